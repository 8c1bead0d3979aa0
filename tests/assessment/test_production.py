import json

import numpy as np
import pandas as pd
import pytest

import mse
from benchmarks.production import simulated
from mse.assessment.production.batch import Batch
from mse.assessment.production.inputs import read_series
from mse.formats.toml import read_toml
from scripts import simulate

pytest.importorskip("jax")
#: The simulation's r·K/4.
MSY = {"msy_neutral": 12_250, "msy_warm": 19_250, "msy_cold": 7_000}


def test_a_series_without_noise_gives_back_its_parameters(tmp_path):
    simulate.production_series(sigma=0, error=0).to_csv(tmp_path / "series.csv", index=False)
    fit = mse.fit("production", tmp_path / "series.csv")
    expected = MSY | {"k_neutral": 7e5, "p_neutral": 2, "b_msy_warm": 3.5e5}
    assert fit.converged and {name: fit.summary[name] for name in expected} == pytest.approx(
        expected, rel=2e-3
    )


def test_an_index_and_a_climate_series_in_files_of_their_own(tmp_path):
    table = simulate.production_series(sigma=0.002, error=0.01)
    table[["step", "catch"]].to_csv(tmp_path / "catch.csv", index=False)
    table[["step", "climate"]].to_csv(tmp_path / "enso.csv", index=False)
    index = table.assign(period=table["step"], index=table["biomass"] / 1e6, cv=0.005).drop([4, 50])
    index[["period", "index", "cv"]].to_csv(tmp_path / "index.csv", index=False)
    found = mse.fit(
        "production",
        tmp_path / "catch.csv",
        index=tmp_path / "index.csv",
        climate=tmp_path / "enso.csv",
    ).summary
    for name, true in (MSY | {"q": 1e-6}).items():
        assert abs(found[name] - true) < 3 * found[f"{name}_se"] < true


def test_a_stock_too_small_for_its_catch_is_said(tmp_path):
    table = simulate.production_series()
    table = table.assign(index=table["biomass"])[["step", "catch", "index", "climate"]]
    table.loc[len(table) - 1, "catch"] = 1e9
    table.to_csv(tmp_path / "series.csv", index=False)
    fit = mse.fit("production", tmp_path / "series.csv", fix={"q": 1})
    assert not fit.converged and f"the catch in step {len(table)}." in " ".join(fit.warnings)


def test_a_fit_becomes_an_operating_model_that_runs(cli, tmp_path):
    found = cli(
        "fit", "production", "mahi-simulated-biomass", "--out", tmp_path / "fit", "--json"
    ).json
    cli("condition", tmp_path / "fit", "--out", tmp_path / "study", "--steps-per-year", 12)
    model, points = (
        read_toml(tmp_path / "study/operating_model.toml"),
        mse.check(tmp_path / "study").iloc[0],
    )
    assert len(model["fleets"]) == 6 and set(model["production"]["regimes"]) == {
        "neutral",
        "warm",
        "cold",
    }
    assert points["msy"] == pytest.approx(found["msy_neutral"], rel=0.1)
    assert np.isfinite(mse.run(tmp_path / "study", replicates=5)["catch"]).all()


def test_it_reads_a_depletion_fit_and_inherits_its_doubts(tmp_path):
    table, pulses, _ = simulate.six_fleets()
    table.to_csv(tmp_path / "six.csv", index=False)
    source = mse.fit(
        "depletion",
        tmp_path / "six.csv",
        pulses=pulses,
        fix={"N0": 1, "P": 1},
        out=tmp_path / "fit",
    )
    assert not source.converged
    series = source.tables["series"].assign(
        biomass=np.linspace(5e5, 4e5, 180) * np.random.default_rng(1).lognormal(0, 0.05, 180)
    )
    series.to_csv(tmp_path / "fit/series.csv", index=False)
    fit = mse.fit("production", tmp_path / "fit")
    assert not fit.converged and "comes from a fit that did not converge" in fit.warnings[0]
    assert len(fit.state["fleet_catch"]) == 6


def two_indices(path, p=2.0):
    """A simulated stock with K = 1000, a CPUE, and a sharper survey every other year."""
    catch, biomass = (values[:, 0] for values in simulated(1, p=p))
    errors = np.random.default_rng(3).lognormal(0, [[0.25], [0.05]], (2, len(catch)))
    cpue, survey = errors * [[0.01], [3.0]] * biomass
    survey[::2] = np.nan
    table = pd.DataFrame({"year": 1981 + np.arange(40), "catch": catch, "cpue": cpue})
    table.assign(survey=survey).to_csv(path, index=False)
    return catch, np.log(np.column_stack([cpue, survey]))


def test_schaefers_msy_is_near_spicts(reference):
    folder = reference / "procedures"
    key = json.loads((folder / "spict.json").read_text(encoding="utf-8"))
    fit = mse.fit("production", folder / key["data"], shape="schaefer", diagnostics=False)
    assert fit.converged
    assert fit.summary["msy"] == pytest.approx(key["schaefer"]["computed"]["msy"], rel=0.1)


@pytest.mark.parametrize("p", [0.84, 1.0, 2.0])
def test_a_batch_finds_what_the_fit_finds(tmp_path, p):
    catch, logs = two_indices(tmp_path / "series.csv")
    priors = {"k": (1200, 0.5), "msy": (90, 0.4), "depletion": (0.9, 0.2), "r": (0.5, 1.0)}
    fit = mse.fit(
        "production", tmp_path / "series.csv", fix={"p": p}, priors=priors, diagnostics=False
    )
    batch, last = Batch(catch[:, None], logs[..., None], p, priors), fit.tables["series"].iloc[-1]
    expected = fit.summary | dict(last[["biomass", "biomass_se"]])
    for name, values in batch.fit()._asdict().items():
        assert float(values[0]) == pytest.approx(float(expected[name]), rel=5e-3), name
    assert batch.fit(following=True).biomass[0] == pytest.approx(fit.state["biomass"], rel=1e-3)


def test_a_fox_fit_to_two_indices_becomes_a_model_with_their_history(cli, tmp_path):
    catch, logs = two_indices(tmp_path / "series.csv", p=1)
    found = cli(
        *("fit", "production", tmp_path / "series.csv", "--shape", "fox", "--no-diagnostics"),
        *("--prior", "K=1000:0.5", "--draws", 20, "--sampler", "laplace"),
        *("--out", tmp_path / "fit", "--json"),
    ).json
    true = {"r": 0.2, "msy": 200 / np.e, "q": 0.01, "q_survey": 3, "observation_sigma": 0.25}
    assert {name: found[name] for name in true} == pytest.approx(true, rel=0.2)
    assert found["observation_sigma_survey"] < 0.12
    made = mse.condition(tmp_path / "fit", tmp_path / "study")
    model = read_toml(made.operating_model)
    data = pd.read_csv(made.operating_model.parent / model["history"]["data"])
    np.testing.assert_allclose(data[["cpue", "survey_index"]], np.exp(logs))
    np.testing.assert_allclose(data["catch"], catch)
    survey = model["observation"]["indices"]["survey_index"]
    assert survey["catchability"] == pytest.approx(found["q_survey"], rel=1e-3)
    points = mse.check(tmp_path / "study").iloc[0]
    assert points["believed_f_target"] == pytest.approx(found["f_msy"], rel=1e-4)
    assert np.isfinite(mse.run(tmp_path / "study", replicates=5)["catch"]).all()


def test_a_column_beside_the_index_is_one_only_if_it_says_so(tmp_path):
    def read(header):
        rows = "".join(f"{2000 + i},{10 + i},{20 - i},7,0.3\n" for i in range(9))
        (tmp_path / "series.csv").write_text(f"year,catch,{header}\n{rows}", encoding="utf-8")
        return read_series(tmp_path / "series.csv", None, None, 0.5, None, None)

    assert read("index,index2,index2_cv").others["index2"].cv[0] == 0.3
    assert list(read("longline,acoustic,cv").others) == ["acoustic"]
    series = read("index,temperature,cv")
    assert not series.others and "'temperature' was not used" in series.warnings[0]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"shape": "foxx"}, "fox"),
        ({"shape": "fox", "fix": {"p": 2}}, "disagree"),
        ({"priors": {"q": (1, 1)}}, "there is no 'q'"),
        ({"priors": {"r": (0.3, 0)}}, "above zero"),
        ({"priors": {"r": (0.3, 1)}, "fix": {"r": 0.3}}, "held by --fix"),
    ],
)
def test_bad_shapes_and_priors_are_named(tmp_path, options, said):
    two_indices(tmp_path / "series.csv")
    with pytest.raises(mse.InputError, match=said):
        mse.fit("production", tmp_path / "series.csv", **options)
