import numpy as np
import pandas as pd
import pytest

import mse
from mse.assessment.integrated.dat import read_inputs
from mse.conditioning.integrated import _ended_cpue
from mse.conditioning.replay import indexed_fleet, replay
from mse.population.model import assess
from mse.study.models import ModelFile
from scripts import simulate

pytest.importorskip("jax")


@pytest.fixture(scope="module")
def assessed(tmp_path_factory):
    path, ssb, fleets = simulate.two_fleets(tmp_path_factory.mktemp("fleets"))
    return mse.fit("integrated", path, diagnostics=False), ssb, fleets


@pytest.fixture(scope="module")
def study(assessed, tmp_path_factory):
    return mse.condition(assessed[0], tmp_path_factory.mktemp("conditioned") / "study")


def test_two_fleets_are_recovered(assessed):
    fit, ssb, fleets = assessed
    series = fit.tables["series"]
    assert fit.converged and len(series) == len(ssb)
    assert (np.abs(series["ssb"] - ssb) < 2.5 * series["ssb_se"]).mean() > 0.9
    for name, fleet in fleets.items():
        for key in ("peak", "left", "q"):
            error = fit.summary[f"{key}_{name}_se"]
            assert abs(fit.summary[f"{key}_{name}"] - getattr(fleet, key)) < 3 * error
        fished = fleet.f > 0
        assert np.median(series[f"f_{name}"][fished] / fleet.f[fished]) == pytest.approx(1, abs=0.2)
        assert (series[f"f_{name}"][~fished] < 1e-9).all()


def test_the_conditioned_fleets_replay_the_fit_and_have_its_target(assessed, study):
    fit, _, fleets = assessed
    spec = ModelFile(study.operating_model).scenario("base", {}).truth.spec
    written = study.operating_model.with_suffix("") / "assessment.toml"
    past, series = replay(read_inputs(written), spec, fit.state["best"]), fit.tables["series"]
    np.testing.assert_allclose(past.ssb[:, 0], series["ssb"], rtol=1e-8)
    predicted = series[[f"catch_{name}_predicted" for name in fleets]]
    np.testing.assert_allclose(past.fleet_catch[..., 0], predicted, rtol=1e-8)
    assert assess(spec).reference.f_target == pytest.approx(fit.summary["f_target"], rel=1e-6)
    again = mse.fit("integrated", written, diagnostics=False)
    assert again.summary["objective"] == pytest.approx(fit.summary["objective"], abs=1e-6)
    result = mse.run(study.experiment, replicates=5, scenarios=["base"], procedures=["ramp"])
    assert list(result["fleet"]) == list(fleets) and (result["catch"] > 0).all()


def test_the_future_is_not_observed_through_a_fleet_that_has_stopped(study):
    inputs = read_inputs(study.operating_model.with_suffix("") / "assessment.toml")
    assert indexed_fleet(inputs) == "industrial"
    inputs.series.loc[inputs.series.index[-4:], "catch_industrial"] = 0.0
    assert indexed_fleet(inputs) == "artisanal" and not _ended_cpue(inputs)
    inputs.series["cpue_artisanal"] = 0.0
    assert "industrial, which no longer fishes" in _ended_cpue(inputs)[0]


def test_the_embedded_assessment_refuses_several_fleets(study):
    procedures = 'estimator = { kind = "integrated" }\nrule = { kind = "ramp" }\n'
    folder = study.experiment.parent
    (folder / "full.toml").write_text(procedures, encoding="utf-8")
    text = study.experiment.read_text(encoding="utf-8").replace("procedures.toml", "full.toml")
    (folder / "other.toml").write_text(text, encoding="utf-8")
    with pytest.raises(mse.InputError, match="assesses fleets apart.*Use the shortcut"):
        mse.run(folder / "other.toml", replicates=1)


def test_each_fleet_has_its_own_priors_and_spanish_columns(assessed, tmp_path):
    own = {"industrial": {}, "artisanal": {"parameters": {"left": {"value": 0.7}}}}
    path = simulate.two_fleets(tmp_path, settings={"fleets": own})[0]
    series = pd.read_csv(tmp_path / "series.csv")
    series = series.assign(captura=series["catch_industrial"] + series["catch_artisanal"])
    series.columns = series.columns.str.replace("catch_", "Captura ")
    series.to_csv(tmp_path / "series.csv", index=False)
    fit = mse.fit("integrated", path, fix={"peak_industrial": 7.0}, diagnostics=False)
    held = [fit.summary[name] for name in ("left_artisanal", "peak_industrial")]
    assert held == pytest.approx([0.7, 7.0])
    assert fit.summary["parameters"] == assessed[0].summary["parameters"] - 2


@pytest.mark.parametrize(
    ("columns", "settings", "message"),
    [
        ({"catch_artisanal": "landed"}, {}, "no column 'catch_artisanal'"),
        ({"cpue_artisanal": "cpue"}, {}, "column 'cpue' is no fleet's"),
        ({"cpue_artisanal": "cpue_artesanal"}, {}, "column 'cpue_artesanal' is no fleet's"),
        ({"cpue_artisanal": "cpeu_artisanal"}, {}, "column 'cpeu_artisanal' is no fleet's"),
        ({"cpue_artisanal": "catch"}, {}, "is not the sum of the fleets' catches"),
        ({}, {"blocks": {"selectivity": [9]}}, "blocks.selectivity: each fleet has its own"),
        ({}, {"fleets": {"industrial": {}, "cv": {}}}, "fleets.cv: rename this fleet"),
        ({}, {"fleets": {"industrial": {}}}, "lengths_artisanal: unknown key"),
        ({}, {"data": {"series": "series.csv"}}, "fleets.industrial.parameters.peak: without"),
        (
            {},
            {"fleets": {"industrial": {}, "artisanal": {"blocks": {"catchability": [99]}}}},
            "fleets.artisanal.blocks.catchability: 99 is outside",
        ),
    ],
)
def test_bad_input_is_named(tmp_path, columns, settings, message):
    path = simulate.two_fleets(tmp_path, years=3, settings=settings)[0]
    series = pd.read_csv(tmp_path / "series.csv").rename(columns=columns)
    series.to_csv(tmp_path / "series.csv", index=False)
    with pytest.raises(mse.InputError, match=message):
        read_inputs(path)
