"""What conditioning carries from a fit, what it assumes, and advice by either way."""

import json
import shutil

import numpy as np
import pytest

import mse
from mse.formats.toml import read_toml
from tests.support import ROOT

FITS = ROOT / "tests/released/0.1.0/fits"
TARGET_CATCH = {"control": "catch", "estimator": {"kind": "perfect"}, "rule.kind": "constant"}


@pytest.mark.parametrize(
    ("fit", "keys"),
    [
        ("lbpa", ["recruitment.steepness", "recruitment.sigma", "biology.natural_mortality"]),
        ("integrated", ["recruitment.steepness", "biology.growth.l_inf", "reference.limit"]),
        ("catch-at-age", ["recruitment.steepness", "fleets.fishery.implementation_sigma"]),
        ("production", ["reference.limit", "observation.catch_sigma"]),
    ],
)
def test_every_assumed_value_is_told_and_marked(tmp_path, fit, keys):
    made = mse.condition(FITS / fit, tmp_path / "study")
    model = read_toml(made.operating_model)
    told = {what.partition(" = ")[0] for what, why in made.provenance if why.startswith("assumed")}
    assert set(keys) <= told & set(model["sources"]["assumed"])
    assert model["observation"]["cpue"]["sigma"] > 0


def test_a_production_model_is_observed_with_the_fits_error(tmp_path):
    summary = json.loads((FITS / "production/fit.json").read_text(encoding="utf-8"))["summary"]
    made = mse.condition(FITS / "production", tmp_path / "study")
    result = mse.run(made.experiment, replicates=200, procedures=["ramp"], scenarios=["base"])
    error = np.log(result["cpue"] / result["ssb"]).std().item()
    assert error == pytest.approx(summary["observation_sigma"], rel=0.05)


@pytest.mark.parametrize("fit", ["lbpa", "integrated", "catch-at-age", "production"])
def test_advice_from_a_fit_and_from_its_model_agree(study, tmp_path, fit):
    path = study(procedure={} if fit == "lbpa" else TARGET_CATCH).with_name("procedure.toml")
    model = mse.condition(FITS / fit, tmp_path / "model.toml").operating_model
    by_fit, by_model = (
        mse.advise(path, days=100, draws=500, **way)
        for way in ({"fit": FITS / fit}, {"model": model})
    )
    assert by_fit.summary == by_model.summary


def test_the_last_years_catch_is_not_put_back_in_the_sea(study):
    stored = json.loads((FITS / "production/fit.json").read_text(encoding="utf-8"))
    path = study(procedure=TARGET_CATCH).with_name("procedure.toml")
    found = mse.advise(path, fit=FITS / "production").summary
    harvest = -np.expm1(-stored["summary"]["f_msy"])
    assert found["catch"] == pytest.approx(stored["state"]["biomass"] * harvest, rel=1e-6)
    assert found["status"] == pytest.approx(stored["summary"]["b_ratio"], rel=1e-6)


def test_advice_never_guesses_the_calendar(cli, study, tmp_path):
    stored = json.loads((FITS / "production/fit.json").read_text(encoding="utf-8"))
    stored["tables"]["series"]["step"] = list(range(1, 25))
    (tmp_path / "fit.json").write_text(json.dumps(stored), encoding="utf-8")
    path = study(procedure=TARGET_CATCH).with_name("procedure.toml")
    assert "--steps-per-year" in cli("advise", path, "--fit", tmp_path, code=2).err
    month, year = (
        cli(
            "advise", path, "--fit", tmp_path, "--steps-per-year", steps, "--draws", 50, "--json"
        ).json
        for steps in (1, 12)
    )
    assert year["catch"] / month["catch"] == pytest.approx(12, rel=0.15)
    model = mse.condition(tmp_path, tmp_path / "model.toml").operating_model
    assert "assumed to be years" in " ".join(mse.advise(path, model=model, draws=50).warnings)


def test_the_steepness_that_admb_moves_off_its_bound_is_warned_of(reference, tmp_path):
    folder = shutil.copytree(
        reference / "mestock/fit", tmp_path / "admb", copy_function=shutil.copyfile
    )
    assert "0.447" not in " ".join(mse.condition(folder, tmp_path / "sound").warnings)
    for name, old, new in (
        ("mestockt.par", b"-0.287682072452", b"-0.804594"),
        ("datos.dat", b"0.45       0.75", b"0.45       1.0"),
    ):
        (folder / name).write_bytes((folder / name).read_bytes().replace(old, new))
    made = mse.condition(folder, tmp_path / "study", force=True)
    assert "have a steepness of 0.447" in " ".join(made.warnings)
    assessment = read_toml(tmp_path / "study/operating_model/assessment.toml")
    assert assessment["parameters"]["steepness"]["value"] == pytest.approx(0.4473, abs=1e-4)


def test_data_that_end_in_mid_year_do_not_move_a_closure_in_silence(study, tmp_path):
    closure = {"closure.closed": [1, 0, 0, 0, 0]}
    path = study(procedure=TARGET_CATCH | closure).with_name("procedure.toml")
    made = mse.condition(FITS / "production", tmp_path / "model.toml", steps_per_year=5)
    assert "starts in season 5" in " ".join(made.warnings)
    for way in ({"model": made.operating_model}, {"fit": FITS / "production", "steps_per_year": 5}):
        assert "closes season 5" in " ".join(mse.advise(path, draws=50, **way).warnings)
