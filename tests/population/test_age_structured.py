import numpy as np
import pytest

import mse
from benchmarks.plain_grid import run_grid
from mse.plain.stocks import Assessment
from mse.population.age_structured import age_stock
from mse.population.stock import State
from mse.simulation.streams import Streams
from tests.support import CALM, GEAR, PERFECT, industrial_document, spec


def assert_agrees(result, grid, rtol):
    for (om, procedure), expected in grid.items():
        ours = result.sel(om=om, procedure=procedure).rename(f="fleet_f")
        for name, values in expected.items():
            found = ours[name].squeeze().T
            np.testing.assert_allclose(found, values.squeeze(), rtol, err_msg=f"{om}, {name}")


def test_the_whole_loop_agrees_with_the_plain_version(industrial):
    grid = run_grid("pomada-industrial", 200, Streams(1, 0, 200, 20).normal)
    assert_agrees(industrial, grid, rtol=1e-10)


def test_catch_limits_on_a_posterior_agree_with_the_plain_version():
    result = mse.run("pacific-hake", replicates=8, workers=1)
    rows = result["posterior_row"].isel(om=0).to_numpy()
    assert_agrees(result, run_grid("pacific-hake", 8, Streams(1, 0, 8, 30).normal, rows), rtol=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"recruitment.steepness": 0.7, "recruitment.lag": 2},
        {"recruitment.curve": "ricker", "recruitment.steepness": 0.9},
        {"recruitment.curve": "constant", "biology.ssb_from_age": 2, "steps_per_year": 12},
        {"seasonal_catch": {"gamma": 0.8, "before_spawning": 0.5}, "observation.cpue.timing": 0.2},
    ],
)
@pytest.mark.parametrize(("multiplier", "level"), [(1, "b_target"), (0, "b0")])
def test_a_calm_stock_settles_on_its_reference_point(run, model, multiplier, level):
    rule = {"rule": {"kind": "constant", "multiplier": multiplier}}
    end = run(model=CALM | model, procedure=PERFECT | rule, years=100, replicates=1).isel(step=-1)
    assert end["ssb"].item() == pytest.approx(end[level].item(), rel=1e-9)
    assert end["catch"].item() == pytest.approx(multiplier * end["catch_target"].item(), rel=1e-9)
    if multiplier:
        assert end["cpue"].item() == pytest.approx(end["cpue_target"].item(), rel=1e-9)


def test_two_half_fleets_equal_one_whole_fleet(run):
    half = {"selectivity": GEAR, "seasonal": [1.010, 1.539, 0.655, 0.796], "share": 0.5}
    two = run(model={"fleets": {"industrial": None, "a": half, "b": half}})
    one = run(model={"fleets.industrial.implementation_sigma": 0})
    for name in ("ssb", "f", "cpue", "mean_length"):
        np.testing.assert_allclose(two[name], one[name], rtol=1e-12)
    np.testing.assert_allclose(two["catch"].sum("fleet"), one["catch"], rtol=1e-12)


def test_a_seasonal_catch_follows_mertz_and_myers():
    m, weight = np.array([1.2, 1.0, 0.8]), np.array([2.0, 5.0, 9.0])
    at_age = {"natural_mortality": m.tolist(), "weight": weight.tolist(), "maturity": [0.5, 1, 1]}
    biology = dict.fromkeys(["natural_mortality", "growth", "weight", "maturity", "length_bins"])
    biology |= {
        "ages": 3,
        "first_age": 1,
        "ssb_from_age": 2,
        "spawning_time": 0.8,
        "at_age": at_age,
    }
    gear = {"shape": "at-age", "values": [0.1, 0.6, 1]}
    season = {"gamma": 0.8, "before_spawning": 0.5}
    stock = age_stock(
        spec({"biology": biology, "fleets.industrial.selectivity": gear, "seasonal_catch": season})
    )
    numbers = np.array([100.0, 30.0, 10.0])
    population = stock.population(State(numbers[:, None], np.ones((1, 1)), True), 1, range(1))
    outcome = population.advance(np.array([[0.7]]), 0)
    catch = numbers * (np.exp(-m) - np.exp(-m - 0.7 * np.array(gear["values"]))) / 0.8
    left = (numbers - catch * 0.8 * np.exp(m)) * np.exp(-m)
    assert outcome.catch.item() == pytest.approx(catch @ weight, rel=1e-12)
    assert outcome.ssb.item() == pytest.approx(
        ((numbers * np.exp(-0.8 * m) - 0.5 * catch) * weight)[1:].sum()
    )
    assert population.state().abundance[1:, 0] == pytest.approx([left[0], left[1] + left[2]])


def test_gamma_varies_as_stated(run):
    season = {"seasonal_catch": {"gamma": 0.8, "gamma_sd": 0.03}}
    catch = run(model=CALM | season, years=1, replicates=4000)["catch"].isel(step=0)
    assert (1 / catch).std() / (1 / catch).mean() == pytest.approx(0.03 / 0.8, rel=0.05)


def test_recruitment_has_its_seasons_regimes_sigma_and_autocorrelation(run):
    changes = {
        "autocorrelation": 0.6,
        "sigma": 0.5,
        "shifts": [{"year": 2027, "productivity": 0.5}],
    }
    recruits = run(model={"recruitment": changes}, replicates=8000)["recruits"].to_numpy()[:, 1:]
    step = np.arange(1, 20)
    seasonal = np.array([-0.038, 0.525, 0.061, -0.538])[step % 4]

    r0 = Assessment(industrial_document()).stock.r0
    relative = recruits / (r0 * np.exp(seasonal) * np.where(step >= 8, 0.5, 1))
    np.testing.assert_allclose(relative.mean(axis=0), 1, atol=0.025)
    np.testing.assert_allclose(np.log(relative).std(axis=0), 0.5, atol=0.015)
    assert np.corrcoef(np.log(relative[:, 5:7]).T)[0, 1] == pytest.approx(0.6, abs=0.025)
