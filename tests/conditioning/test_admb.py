import shutil

import numpy as np
import pandas as pd
import pytest

import mse
from mse.conditioning.patterns import recruitment_pattern
from mse.formats.admb import read_report
from mse.formats.toml import read_toml


def conditioned(source, tmp_path, only=None):
    if only:
        (tmp_path / "admb").mkdir()
        for name in only:
            shutil.copyfile(source / name, tmp_path / "admb" / name)
    made = mse.condition(tmp_path / "admb" if only else source, tmp_path / "study")
    assert np.isfinite(mse.run(made.experiment, replicates=5)["ssb"]).all()
    return (
        read_toml(made.operating_model),
        " ".join(made.warnings),
        tmp_path / "study/operating_model",
    )


@pytest.mark.parametrize("only", [None, ["for_R.rep"]])
def test_r0_leaves_out_the_first_deviation(reference, tmp_path, only):
    model, warnings, tables = conditioned(reference / "mestock/fit", tmp_path, only)
    assert model["recruitment"]["unfished_recruits"] == pytest.approx(723.84, abs=0.005)
    assert "740.015" in warnings and (model["first_year"], model["recruitment"]["lag"]) == (2015, 1)
    report = read_report(reference / "mestock/fit/for_R.rep")
    np.testing.assert_allclose(
        pd.read_csv(tables / "history.csv")["ssb"], report["Biomasa_desovante"][0], rtol=2e-4
    )
    np.testing.assert_allclose(
        model["start"]["numbers"][1:5], (report["N"] * np.exp(-report["Z"]))[-1, :4], rtol=2e-4
    )


def test_after_mcmc_the_chain_is_the_psv_and_the_best_fit_the_par(reference, tmp_path):
    model, warnings, tables = conditioned(reference / "mestock/mcmc", tmp_path)
    posterior = pd.read_csv(tables / "posterior.csv")
    assert len(posterior) == 100 and posterior["start.previous_ssb.1"].iloc[-1] == pytest.approx(
        269_238, abs=1
    )
    assert model["start"]["previous_ssb"][-1] == pytest.approx(327_065, abs=1)
    assert "last proposal" in warnings and "every evaluation" in warnings


def test_an_mcmc_csv_is_used_only_if_it_is_a_true_chain(reference, tmp_path):
    model, warnings, _ = conditioned(
        reference / "mestock/mcmc", tmp_path, ["for_R.rep", "mcmc.csv", "mestockt.par"]
    )
    assert "posterior" not in model and "no true chain" in warnings
    pd.read_csv(tmp_path / "admb/mcmc.csv")[2000::100].to_csv(
        tmp_path / "admb/mcmc.csv", index=False
    )
    mse.condition(tmp_path / "admb", tmp_path / "again")
    assert "fleets.fishery.selectivity.peak" in pd.read_csv(
        tmp_path / "again/operating_model/posterior.csv"
    )


def test_nothing_is_overwritten(cli, reference, tmp_path):
    (tmp_path / "notes.txt").touch()
    assert "--force" in cli("condition", reference / "mestock/fit", "--out", tmp_path, code=2).err
    assert "no fit.json" in cli("condition", tmp_path, "--out", tmp_path / "study", code=2).err


def test_seasons_and_regimes_are_read_from_the_deviations():
    seasonal = np.array([-0.1, 0.5, 0.1, -0.5])
    noise = np.random.default_rng(1).normal(0, 0.01, 82)
    found = recruitment_pattern(
        np.resize(seasonal, 82) + np.where(np.arange(82) < 41, -0.42, 0.42) + noise, 4
    )
    # The series ends in its second season, so the future starts in the third.
    np.testing.assert_allclose(found.seasonal, np.roll(seasonal, -2), atol=0.03)
    assert (found.low, found.high, found.shift) == pytest.approx((0.657, 1.52, 41), abs=0.01)
    assert found.sigma == pytest.approx(0.43, abs=0.01) and found.autocorrelation > 0.9
