"""Ordinary files as people have them: read rightly, with a word on how, or refused."""

import shutil

import numpy as np
import pandas as pd
import pytest
import tomli_w
import xarray as xr
from scipy.special import ndtr

import mse
from mse import limits
from mse.assessment.catch_at_age.inputs import read_inputs as read_catch_at_age
from mse.assessment.integrated.tables import read_assessment
from mse.assessment.production.inputs import read_series
from mse.formats.toml import read_toml
from tests.fisheries import COD
from tests.support import ROOT, assert_same_numbers, changed

GROWTH = {"l_inf": 100, "k": 0.2, "recruit_length": 20, "cv": 0.1}
HAKE = COD | {
    "biology": {
        "ages": 25,
        "natural_mortality": 0.2,
        "growth": GROWTH,
        "weight": {"log_a": -11.5, "b": 3},
        "maturity": {"l50": 50, "l95": 60},
    },
    "fleets": {"trawl": {"selectivity": {"shape": "logistic", "l50": 40, "l95": 50}}},
}
EDGES = np.arange(0, 151, 5.0)


def lengths_at(f):
    """The expected sample of 5,000 from a stock at equilibrium."""
    length = 100 - 80 * np.exp(-0.2 * np.arange(25))
    gear = 1 / (1 + 19 ** ((40 - length) / 10))
    z = 0.2 + f * gear
    caught = np.exp(-np.cumsum(np.r_[0, z[:-1]])) * gear / z * np.r_[-np.expm1(-z[:-1]), 1]
    shares = caught @ np.diff(ndtr((EDGES - length[:, None]) / (0.1 * length[:, None])))
    return (5000 * shares / shares.sum()).round()


SAMPLES = pd.DataFrame(
    {"length": EDGES[1:] - 2.5, "2024": lengths_at(0.3), "2023": lengths_at(0.1)}
)


@pytest.fixture
def lbpa(tmp_path):
    def fit(table=SAMPLES, biology=None, **options):
        table.to_csv(tmp_path / "lengths.csv", index=False)
        (tmp_path / "biology.toml").write_text(
            tomli_w.dumps(changed(HAKE, biology)), encoding="utf-8"
        )
        options = {"last": 1, "draws": 5, "sample_size": 5000} | options
        return mse.fit(
            "lbpa", tmp_path / "lengths.csv", biology=tmp_path / "biology.toml", **options
        )

    return fit


def test_a_command_says_what_it_read_and_so_does_its_json(cli, lbpa, tmp_path):
    assert lbpa().summary["f"] == pytest.approx(0.3, rel=0.02)  # the latest year, though first
    SAMPLES.assign(peso=1.5).to_csv(tmp_path / "lengths.csv")
    command = ["fit", "lbpa", tmp_path / "lengths.csv", "--biology", tmp_path / "biology.toml"]
    for said in (cli(*command).out, cli(*command, "--json").json["read"]):
        assert said.count("length from 'length'") == 1 and "oldest first: '2023', '2024'" in said
        assert "Passed over: 'row numbers', 'peso'" in said
    assert "history.csv: step from 'step'" in cli("check", "anchovy").out
    assert (
        "draws from"
        in cli("run", "mahi", "--replicates", 2, "--no-report", "--out", tmp_path / "a").out
    )


@pytest.mark.parametrize("bins", [None, {"first": 22.5, "last": 72.5, "width": 5}])
def test_rows_of_zeros_and_short_classes_change_no_length_fit(lbpa, bins):
    seen = SAMPLES[(SAMPLES.iloc[:, 1:] > 0).any(axis=1)]
    assert len(seen) < len(SAMPLES)
    assert lbpa(seen, {"biology.length_bins": bins}).summary == lbpa().summary


def with_open_classes(table, plus=75, minus=30):
    classes = table["length"].clip(minus - 2.5, plus + 2.5)
    lumped = table.drop(columns="length").groupby(classes).sum().reset_index()
    ranges = [f"{middle - 2.5:g}-{middle + 2.5:g}" for middle in lumped["length"]]
    return lumped.assign(length=[f"<{minus}", *ranges[1:-1], f"{plus}+"])


def test_a_plus_class_stands_for_all_the_longer_fish(lbpa):
    lumped = with_open_classes(SAMPLES[["length", "2023"]])
    assert lumped["2023"].iloc[-1] > 1000
    assert lbpa(lumped).summary["f"] == pytest.approx(0.1, rel=0.03)


def test_t0_and_a_are_taken_as_people_have_them(lbpa, study):
    t0 = 1 + np.log(0.8) / 0.2
    given = {"first_age": 1, "growth": {"recruit_length": None, "t0": t0}}
    given = {"biology": given | {"weight": {"log_a": None, "a": np.exp(-11.5)}}}
    assert lbpa(biology=given).summary["spr"] == pytest.approx(lbpa().summary["spr"], rel=1e-6)
    scenario = {"scenarios": {"a": {}, "b": {"biology": {"growth": {"recruit_length": 20}}}}}
    rule = {"estimator": {"kind": "lbpa"}}
    usual = mse.run(study(base=HAKE, procedure=rule))["ssb"].squeeze()
    for ssb in mse.run(study(base=HAKE, model=given | scenario, procedure=rule))["ssb"]:
        np.testing.assert_allclose(ssb.squeeze(), usual, rtol=1e-4)
    with pytest.raises(mse.InputError, match="growth.t0: leaves recruits of age 0 with no length"):
        mse.check(study(base=HAKE, model={"biology.growth": {"recruit_length": None, "t0": 0.0}}))


def test_too_few_ages_and_an_estimate_far_from_its_prior_are_warned_of(lbpa):
    assert not lbpa().warnings
    said = " ".join(lbpa(biology={"biology.ages": 5}).warnings)
    assert "plus group stops growing" in said and "standard deviations from its prior" in said


def test_a_model_that_departs_from_its_fit_is_warned_of(lbpa, tmp_path):
    made = mse.condition(lbpa(), tmp_path / "study")
    assert "biology's file" in dict(made.provenance)["recruitment.steepness = 0.75"]
    assert not mse.check(made.experiment).attrs["warnings"]
    edited = changed(read_toml(made.operating_model), {"recruitment.steepness": 0.6})
    made.operating_model.write_text(tomli_w.dumps(edited), encoding="utf-8")
    advice = mse.advise("pomada-lbpa", "ramp", model=made.operating_model)
    for said in (mse.check(made.experiment).attrs["warnings"], advice.warnings):
        assert "steepness is 0.6, but the fit behind this model held it at 0.75" in " ".join(said)


def test_default_classes_span_the_stock_and_short_ones_are_warned_of(study):
    def check(last):
        bins = last and {"first": 1, "last": last, "width": 2}
        return mse.check(study(base=HAKE, model={"biology.length_bins": bins}))

    assert check(None)["f_target"][0] == pytest.approx(check(201)["f_target"][0], rel=1e-4)
    assert not check(None).attrs["warnings"] and "length_bins" in check(81).attrs["warnings"][0]
    slower = {"scenarios.x.biology.growth.l_inf": 85}
    assert mse.run(study(base=HAKE, model=slower, procedure={"estimator": {"kind": "lbpa"}}))[
        "ssb"
    ].all()


ASSESSMENT = """
ages = 25
first_age = 1
weight = { a = 1e-5, b = 3 }
maturity = { l50 = 50, l95 = 60 }
parameters = { l_inf.value = 100, k.value = 0.2, t0.value = -0.1157, natural_mortality.value = 0.2 }
data = { series = "series.csv", lengths = "lengths.csv" }
"""


def test_the_integrated_model_spans_the_stock_and_lumps_open_classes(tmp_path):
    def read(table):
        table.to_csv(tmp_path / "lengths.csv", index=False)
        return read_assessment(tmp_path / "assessment.toml")

    (tmp_path / "assessment.toml").write_text(ASSESSMENT, encoding="utf-8")
    series = "year,catch,cpue\n" + "".join(f"{year},50,3\n" for year in range(2024, 2012, -1))
    (tmp_path / "series.csv").write_text(series, encoding="utf-8")
    every_year = SAMPLES[["length"]].assign(**{str(y): lengths_at(0.3) for y in range(2013, 2025)})
    short, padded = read(every_year[every_year["2024"] > 0]), read(every_year)
    assert (
        np.array_equal(short.samples["lengths"], padded.samples["lengths"])
        and short.midpoints[-1] > 135
    )
    assert short.settings.parameters.recruit_length.value == pytest.approx(20, abs=0.01)
    whole = mse.fit("integrated", tmp_path / "assessment.toml", diagnostics=False)
    lumped = read(with_open_classes(every_year, plus=60))
    fit = mse.fit("integrated", tmp_path / "assessment.toml", diagnostics=False)
    assert fit.summary["f_last"] == pytest.approx(whole.summary["f_last"], rel=0.05)
    mse.condition(fit, tmp_path / "study")
    again = read_assessment(tmp_path / "study/operating_model/assessment.toml")
    assert again.told_apart == lumped.told_apart and np.array_equal(
        again.samples["lengths"], lumped.samples["lengths"]
    )


def test_a_series_goes_by_its_usual_names_and_an_unused_index_is_warned_of(tmp_path):
    def read(header, last="0.3"):
        rows = "".join(f"{2000 + i},{10 + i},{20 - i},{last}\n" for i in range(9))
        (tmp_path / "series.csv").write_text(f"{header}\n{rows}", encoding="utf-8")
        return read_series(tmp_path / "series.csv", None, None, 0.5, None, None)

    for header in ("year,catch,index,index_cv", "time,Captura (t),CPUE,cv"):
        assert (read(header).cv[0], read(header).observed[0], read(header).warnings) == (
            0.3,
            20,
            [],
        )
    assert list(read("year,catch,index,index2").others) == ["index2"]
    with pytest.raises(mse.InputError, match="'catch_value' would be fleets"):
        read("year,catch,index,catch_value")


def logbook(tmp_path, periods, catch=10.0, **columns):
    table = pd.DataFrame({"period": periods, "effort": 5, "catch": catch} | columns)
    table["catch"] *= 1 + np.arange(len(table)) % 3 / 10
    table.to_csv(tmp_path / "logbook.csv", index=False)
    return tmp_path / "logbook.csv"


def test_a_logbooks_periods_and_labels(tmp_path):
    months = [f"2024.{month}" for month in range(1, 13)]
    found = mse.cpue(logbook(tmp_path, np.repeat(months[::-1], 3)))
    assert found.tables["index"]["period"].tolist() == months
    years = np.repeat([2023, 2024, 2025], 4)
    assert "'2025'" in mse.cpue(logbook(tmp_path, years, 10.0 * (years < 2025))).warnings[0]
    boats = ["María José", "Sur", "maria jose.", "Sur"] * 3
    found = mse.cpue(logbook(tmp_path, years, boat=boats), vessel="boat")
    assert found.tables["deviance"]["df"].iloc[-1] == 1
    assert "Taken as one label: 'María José', 'maria jose.'" in found.notes[0]


def test_rs_counters_in_a_posterior_are_passed_over(study):
    files = {"a.csv": "recruitment.steepness\n0.7\n0.9\n"}
    files["b.csv"] = (
        ",.chain,.iteration,.draw,lp__,recruitment.steepness\n1,1,1,1,-3,0.7\n2,1,2,2,-4,0.9\n"
    )
    a, b = (mse.run(study(model={"posterior.file": name}, files=files)) for name in files)
    assert_same_numbers(a, b)


@pytest.mark.parametrize("weights", [[0] * 20, [1] * 3 + [0] * 17])
def test_catch_weights_that_give_no_catch_are_refused(study, weights):
    model = {"biology.at_age.catch_weight": weights}
    model["fleets.trawl.selectivity.values"] = [0] * 3 + [1] * 17
    with pytest.raises(mse.InputError, match="biology.at_age.catch_weight"):
        mse.check(study(base=COD, model=model))


def test_thresholds_are_shown_in_every_unit_and_one_in_the_wrong_unit_is_caught(cli, study):
    def check(procedure, *options, code=0):
        return cli("check", study(base=COD, procedure=procedure), *options, code=code)

    def stick(limit, trigger):
        return {"rule": {"kind": "hockey-stick", "limit": limit, "trigger": trigger}}

    found = check(stick(0.25, 1.0), "--json").json
    assert found["procedure.model.limit.biomass"] == pytest.approx(10_000) and not found["warnings"]
    assert found["procedure.model.trigger.of_b0"] == pytest.approx(0.4)
    said = check(stick(0.1, 0.4)).out
    assert "16,000" in said and "For 0.4 of B0, write 1." in said
    assert "fractions of the target" in check(stick(20_000, 40_000), code=2).err
    kilos = {"control": "catch", "rule": {"kind": "constant-catch", "catch": 4e6}}
    assert (
        "a year's catch in t" in check(kilos).out
        and "an F for each step" in check({"cap": 900}).out
    )
    assert "write 0.15" in check({"max_increase": 15}).out


@pytest.mark.parametrize(
    "line",
    [
        ".".join("a" * 1500) + " = 1",
        "[" + ".".join("a" * 40_000) + "]",
        "sweep = { " + ".".join(['"a"'] * 1500) + " = [1] }",
        'sweep = { "rule.' + "a b." * 1500 + 'c" = [1] }',
        "x = " + "{ a = " * 1500 + "1" + " }" * 1500,
        "seed = " + "9" * 5000,
        "seed = 0x" + "f" * 5000,
    ],
    ids=range(7),
)
def test_an_absurd_study_file_is_refused_in_a_few_words(cli, study, line):
    path = study()
    path.write_text(path.read_text(encoding="utf-8") + line, encoding="utf-8")
    said = cli("check", path, code=2).err
    assert "experiment.toml" in said and len(said) < 500


def test_a_posterior_that_is_cut_short_is_refused(study):
    path = study(model={"posterior.file": "draws.nc"})
    draws = xr.Dataset({"recruitment.steepness": ("draw", np.linspace(0.6, 0.9, 20))})
    whole = bytes(draws.to_netcdf(engine="scipy"))
    for size in range(4, len(whole), 12):
        path.with_name("draws.nc").write_bytes(whole[:size])
        with pytest.raises(mse.InputError, match="draws.nc"):
            mse.check(path)


def test_the_limit_on_cells_counts_only_those_that_a_sweep_makes(study, monkeypatch):
    monkeypatch.setattr(limits, "CELLS", 12)
    variants = {"variants": {"a": {"rule": {"kind": "power"}}, "b": {}, "c": {}}}
    assert (
        mse.run(study(procedure=variants, sweep={"rule": {"exponent": list(range(10))}})).sizes[
            "procedure"
        ]
        == 12
    )
    with pytest.raises(mse.InputError, match="has 13 cells"):
        mse.check(study(procedure=variants, sweep={"rule": {"exponent": list(range(11))}}))


def test_a_logbook_s_seasons_are_not_taken_for_its_years(tmp_path):
    rows = [
        (year, season, 50 - 9 * (year - 2020) + n, 2)
        for year in range(2020, 2024)
        for season in (1, 2)
        for n in range(3)
    ]
    pd.DataFrame(rows, columns=["año", "periodo", "captura", "esfuerzo"]).to_csv(tmp_path / "t.csv")
    with pytest.raises(mse.InputError, match=r"pools the years.*--period"):
        mse.cpue(tmp_path / "t.csv")
    index = mse.cpue(tmp_path / "t.csv", period="año").tables["index"]["index"]
    assert index.iloc[-1] == pytest.approx(24 / 51, rel=0.01)


def test_row_numbers_from_pandas_are_no_index_of_abundance(tmp_path):
    table = pd.DataFrame({"year": range(2000, 2012), "catch": 5, "cpue": np.linspace(2, 1, 12)})
    table.reset_index().to_csv(tmp_path / "t.csv", index=False)
    series = read_series(tmp_path / "t.csv", None, None, 0.5, None, None)
    np.testing.assert_allclose(series.observed, table["cpue"])


def test_tables_by_age_must_start_at_one_age(tmp_path):
    shutil.copytree(ROOT / "datasets", tmp_path / "d")
    table = pd.read_csv(path := tmp_path / "d/anchovy/maturity.csv")
    table.set_axis(["year", *(f"age_{age}" for age in range(6))], axis=1).to_csv(path, index=False)
    with pytest.raises(mse.InputError, match="its ages start at 'age_0'"):
        read_catch_at_age(tmp_path / "d/anchovy.toml")


def test_the_sd_of_t0_is_in_steps(tmp_path):
    shutil.copytree(ROOT / "operating_models/pomada-full", tmp_path / "d")
    document = read_toml(path := tmp_path / "d/assessment.toml")
    priors = document["parameters"]
    del priors["recruit_length"]
    priors["t0"] = {"value": -2.6, "sd": 0.01}
    path.write_text(tomli_w.dumps(document), encoding="utf-8")
    early, late = (np.log(-np.expm1(priors["k"]["value"] * t0)) for t0 in (-2.605, -2.595))
    prior = dict(read_assessment(path).settings.parameters)["recruit_length"]
    assert prior.sd == pytest.approx(early - late, rel=1e-3)
