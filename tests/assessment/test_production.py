import numpy as np
import pytest

import mse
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
