from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

import mse
from benchmarks.plain_fits import lbpa_objective
from mse.assessment.lbpa.analysis import best_fit, fishery_at
from mse.assessment.lbpa.inputs import read_inputs
from mse.assessment.lbpa.model import Lbpa
from mse.formats.toml import write_toml
from mse.population.spec import Biology
from scripts.simulate import Life, equilibrium_lengths
from tests.support import CALM, ROOT, industrial_document

TUTORIAL = ROOT / "datasets/pomada-simulated-lengths.csv"
GEAR = {"fleets.industrial.selectivity": {"shape": "logistic", "l50": 7.2, "l95": 8.0}}


def test_admbs_estimates_and_errors(cli, reference):
    found = cli("fit", "lbpa", reference / "lbpa/lbpa.dat", "--json").json
    admb = {
        "f": 0.429988,
        "l50": 48.2899,
        "slope": 8.53971,
        "recruit_length": 37.4451,
        "spr": 0.320733,
    }
    assert {name: found[name] for name in admb} == pytest.approx(admb, rel=1e-5)
    assert found["f_target"] == pytest.approx(0.30268, abs=5e-5)
    assert found["objective"] == pytest.approx(13366.54, abs=0.005) and found["converged"] is True
    assert found["unfished_ssb_per_recruit"] == pytest.approx(183.545, rel=1e-5)
    errors = found["l50_se"] / found["l50"], found["f_se"] / found["f"], found["spr_se"]
    assert errors == pytest.approx((0.010289, 0.066197, 0.0087195), rel=1e-3)


def test_the_r_packages_workbook(reference):
    found = mse.fit("lbpa", reference / "lbpa/lbpa_dat.xlsx").summary
    theirs = {"f": 0.39520, "l50": 46.39, "slope": 3.70, "recruit_length": 38.477, "a0": 6.12}
    assert {name: found[name] for name in theirs} == pytest.approx(theirs, rel=2e-3)
    assert (found["spr"], found["f_target"]) == pytest.approx((0.2318, 0.3005), abs=5e-5)
    assert found["objective"] == pytest.approx(13356.63, abs=0.005)


@pytest.mark.parametrize(
    ("parameters", "spr", "catch"),
    [
        ([7.07241, 0.782308, 4.71384, 5.82307, 1e-5, 0.1], 0.1989, 2.1464),
        ([7.0588, 0.811582, 5.9713, 5.78341, 1e-5, 0.0890116], 0.1697, 2.1549),
    ],
)
def test_tables_11_and_13_of_the_2021_assessment(parameters, spr, catch):
    biology = industrial_document({"biology.growth.l_inf": 10.9, "biology.length_bins.last": 12.9})[
        "biology"
    ]
    names = ("l50", "slope", "f", "recruit_length", "a0", "cv")
    model = Lbpa(
        Biology.model_validate(biology),
        1.0,
        {n: (v, 0) for n, v in zip(names, parameters, strict=True)},
    )
    assert model.predict(np.log(parameters))[1] == pytest.approx(spr, abs=1e-4)
    assert fishery_at(model, np.log(parameters)).at(parameters[2]).catch[0] == pytest.approx(
        catch, abs=1e-4
    )


@given(st.lists(st.floats(-0.25, 0.25), min_size=6, max_size=6))
def test_the_objective_is_plain_numpys_and_the_gradient_its_slope(reference, shifts):
    inputs = read_inputs(reference / "lbpa/lbpa.dat")
    plain, start = lbpa_objective(reference / "lbpa/lbpa.dat")
    x = np.r_[start + shifts[:4], np.log([1e-5, 0.1])]
    assert inputs.model.objective(x, inputs.counts())[0] == pytest.approx(plain(x[:4]), rel=1e-7)
    x[4:] = np.log([2.0, 0.1]) + shifts[4:]
    slope = approx_fprime(x, lambda at: inputs.model.objective(at, inputs.counts())[0], 1e-7)
    np.testing.assert_allclose(
        inputs.model.objective(x, inputs.counts())[1], slope, rtol=1e-4, atol=0.02
    )


@given(
    l_inf=st.floats(8, 300),
    k=st.floats(0.1, 0.6),
    m_over_k=st.floats(0.8, 2.5),
    f_over_m=st.floats(0.3, 2.5),
    mature=st.floats(0.45, 0.7),
    selected=st.floats(0.35, 0.6),
)
def test_spr_is_recovered_without_bias_over_many_life_histories(
    l_inf, k, m_over_k, f_over_m, mature, selected
):
    m, bins = k * m_over_k, np.linspace(0.02, 1.4, 47) * l_inf
    life = Life(
        l_inf,
        k,
        0.25 * l_inf,
        0.1,
        m,
        round(4.6 / m) + 2,
        l50=mature * l_inf,
        l95=1.15 * mature * l_inf,
    )
    proportions, spr = equilibrium_lengths(life, bins, f_over_m * m, selected * l_inf, 0.08 * l_inf)
    biology = {
        "ages": life.ages,
        "natural_mortality": m,
        "spawning_time": life.spawning_time,
        "growth": {"l_inf": l_inf, "k": k, "recruit_length": life.recruit_length},
        "weight": {"log_a": life.log_a, "b": life.b},
        "maturity": {"l50": life.l50, "l95": life.l95},
        "length_bins": {"first": float(bins[0]), "last": float(bins[-1]), "width": 0.03 * l_inf},
    }
    # Priors that know nothing of the true gear or F.
    priors = {"l50": (0.47 * l_inf, 0.3), "slope": (0.07 * l_inf, 0.5), "f": (m, 10.1)}
    priors |= {"recruit_length": (life.recruit_length, 0.1), "a0": (0, 0), "cv": (0.1, 0)}
    model = Lbpa(Biology.model_validate(biology), 1.0, priors)
    assert best_fit(model, 1e6 * proportions).spr == pytest.approx(spr, abs=0.002)
    fitted = model.fit(np.random.default_rng(1).multinomial(4000, proportions, 100).astype(float))
    assert fitted.spr.mean() == pytest.approx(spr, abs=0.015) and not fitted.outcome.any()


@pytest.mark.parametrize("name", ["LFreq_MultiYrHead", "LFreq_SingYr", "LRaw_MultiYrHead"])
def test_lbsprs_layouts(reference, tmp_path, name):
    growth = {"l_inf": 100, "k": 0.2, "recruit_length": 20}
    biology = {
        "ages": 20,
        "natural_mortality": 0.3,
        "growth": growth,
        "maturity": {"l50": 66, "l95": 70},
    }
    write_toml(tmp_path / "fish.toml", {"biology": biology | {"weight": {"log_a": -5, "b": 3}}})
    fit = mse.fit("lbpa", reference / f"lbpa/{name}.csv", biology=tmp_path / "fish.toml", draws=10)
    assert fit.converged and fit.summary["samples"] == (1 if "Sing" in name else 6)
    assert 45 < fit.summary["l50"] < 60


def test_a_window_is_the_fit_of_its_samples_alone(reference):
    inputs = read_inputs(reference / "lbpa/lbpa.dat")
    alone = replace(
        inputs,
        lengths=replace(inputs.lengths, counts=inputs.lengths.counts[-4:]),
        weights=np.ones(4),
    )
    windows = mse.fit("lbpa", reference / "lbpa/lbpa.dat", last=[9, 4], draws=10).tables["windows"]
    assert windows["spr"].tolist() == pytest.approx(
        [0.320733, best_fit(alone.model, alone.counts()).spr], rel=1e-5
    )


def test_draws_have_the_fits_errors(reference):
    fit = mse.fit("lbpa", reference / "lbpa/lbpa.dat", draws=4000)
    assert 0.4 * fit.draws["b_ratio"].std() == pytest.approx(0.0087195, rel=0.1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  20   22   24", "  20   23   24", "line 19: the length bins are uneven: 23 follows 20"),
        ("   26   31   36", "   26  -31   36", "line 22: sample 1 has a negative count"),
        ("   26   31   36", "   26   36", "line 22: expected the counts of sample 1"),
        ("96.450", "9.6450", "millimetres against growth in centimetres"),
        ("500.", "", "the file ends before the effective sample size"),
        ("500.", "500.\n7", "1 numbers are left over"),
    ],
)
def test_a_bad_dat_file_is_refused_at_its_line(cli, reference, tmp_path, old, new, message):
    text = (reference / "lbpa/lbpa.dat").read_text(encoding="latin-1")
    (tmp_path / "bad.dat").write_text(text.replace(old, new, 1), encoding="utf-8")
    assert message in cli("fit", "lbpa", tmp_path / "bad.dat", code=2).err


def test_millimetres_in_a_table_are_refused(cli, tmp_path):
    table = pd.read_csv(TUTORIAL)
    table.assign(length=10 * table["length"]).to_csv(tmp_path / "mm.csv", index=False)
    assert (
        "millimetres"
        in cli("fit", "lbpa", tmp_path / "mm.csv", "--biology", "pomada-artisanal", code=2).err
    )


def test_a_fit_on_a_bound_says_so_and_is_not_conditioned_on(cli, tmp_path):
    (tmp_path / "small.csv").write_text("length,a\n4.5,50\n4.8,400\n5.1,50\n", encoding="utf-8")
    options = [
        "--biology",
        "pomada-artisanal",
        "--fix",
        "recruit_length=5.8",
        "--fix",
        "l50=7",
        "--fix",
        "slope=1",
    ]
    said = cli("fit", "lbpa", tmp_path / "small.csv", *options, "--out", tmp_path / "fit").out
    assert said.startswith("Warning [parameter-at-bound]: The fit ended on a bound of f")
    assert "NOT CONVERGED" in said
    assert "--force" in cli("condition", tmp_path / "fit", "--out", tmp_path / "study", code=2).err


def test_from_a_spreadsheet_to_a_comparison_in_three_commands(cli, tmp_path):
    pd.read_csv(TUTORIAL).to_csv(
        tmp_path / "tallas.csv", sep=";", decimal=",", index=False, encoding="utf-16"
    )
    fit = cli(
        "fit",
        "lbpa",
        tmp_path / "tallas.csv",
        "--biology",
        "pomada-artisanal",
        "--out",
        tmp_path / "fit",
        "--json",
    ).json
    cli("condition", tmp_path / "fit", "--out", tmp_path / "study")
    cli("run", tmp_path / "study", "--out", tmp_path / "results", "--replicates", 30, "--no-report")
    start = mse.check(tmp_path / "study").iloc[0]
    assert (
        start["start_b_ratio"] == pytest.approx(fit["b_ratio"], rel=0.03) and start["draws"] > 950
    )
    assert len(pd.read_csv(tmp_path / "results/indicators.csv")) == 12
    assert len(list((tmp_path / "fit/figures").glob("*.png"))) == 5


def test_in_the_loop_it_finds_the_truth_unless_its_biology_is_wrong(run):
    model = CALM | GEAR | {"start.b_over_target": None, "observation.lengths.sample_size": 10**6}
    variants = {"right": {}, "wrong": {"estimator": {"biology": {"natural_mortality": 0.5}}}}
    result = run(
        model=model, procedure={"estimator": {"kind": "lbpa"}, "variants": variants}, years=2
    )
    ratio = (result["estimate"][..., 4] * 1900 / result["ssb"][..., 3]).mean("replicate")
    assert (
        ratio.sel(procedure="right") == pytest.approx(1, abs=0.002)
        and ratio.sel(procedure="wrong") < 0.85
    )
