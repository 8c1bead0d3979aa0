import numpy as np
import pytest

import mse
from mse.management.estimate import Estimate
from mse.management.rules import RULES
from mse.population.reference import Reference
from tests.support import CALM, GEAR, PERFECT

STATUS = np.array([0, 0.25, 0.75, 1, 4])
REFERENCE = Reference(*np.array([2.5, 1, 0.6, 2, 1, 1])[:, None] * np.ones(5))
CATCH = {"control": "catch"}


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ({"kind": "ramp"}, [0, 0.25, 0.75, 1, 1]),
        ({"kind": "linear"}, STATUS),
        ({"kind": "constant"}, [1] * 5),
        ({"kind": "power"}, [0, 0.5, 0.75**0.5, 1, 2]),
        ({"kind": "hockey-stick"}, [0, 0, 0.375, 1, 1]),
        (
            {"kind": "hockey-stick", "limit": 0.25, "trigger": 1.25, "floor": 0.2},
            [0.2, 0.2, 0.6, 0.8, 1],
        ),
        ({"kind": "excess-over-limit"}, [0, 0, 0.25, 1, 1]),
    ],
)
def test_rule_shapes(rule, expected):
    assert RULES.build(rule)(
        Estimate(STATUS, reference=REFERENCE), np.ones(5)
    ) / 2 == pytest.approx(expected)


def test_the_buffer_is_the_reports_table_6():
    estimate = Estimate(
        np.array([1.2, 1.2, 0.81, 0.8]), catch_ratio=np.array([0.9, 1.1, 0.98, 1.1])
    )
    assert RULES.build({"kind": "buffered-effort"})(estimate, np.ones(4)).tolist() == [
        1.2,
        1,
        1,
        0.8,
    ]


def test_a_multiplier_near_one_gives_nearly_what_one_gives(run):
    one, near = run(), run(procedure={"rule.multiplier": 0.99999})
    np.testing.assert_allclose(near["ssb"], one["ssb"], rtol=1e-4)
    np.testing.assert_allclose(near["advice"][:, 4], 0.99999 * one["advice"][:, 4], rtol=1e-14)


def estimate_errors(result, step, lag=0):
    seen = result["ssb"].isel(step=slice(step - lag - 4, step - lag)).mean("step")
    return (result["estimate"].isel(step=step) * result["b_target"] / seen).to_numpy()


@pytest.mark.parametrize("autocorrelation", [0, 0.7])
def test_the_management_interval_changes_no_observation_error(run, autocorrelation):
    rule = {"rule": {"kind": "constant"}, "estimator.autocorrelation": autocorrelation}
    yearly, slower = run(procedure=rule), run(procedure=rule | {"interval_years": 3})
    for name, steps in (("cpue", slice(None)), ("estimate", [4, 16])):
        assert np.array_equal(yearly[name][:, steps], slower[name][:, steps])
    assert np.flatnonzero(slower["assessment"]).tolist() == [4, 16]
    assert np.array_equal(slower["estimate"][:, 15], slower["estimate"][:, 4])


def test_a_data_lag_shows_the_estimator_older_steps(run):
    result = run(procedure=PERFECT | {"lag_steps": 5})
    assert np.flatnonzero(result["assessment"]).tolist() == [8, 12, 16]
    np.testing.assert_allclose(estimate_errors(result, 16, lag=5), 1)
    np.testing.assert_allclose(result["advice"][:, :8], 1.77 * result["f_target"][0].item())


def test_the_shortcuts_error_has_its_sigma_and_autocorrelation(run):
    model, estimator = (
        CALM | {"steps_per_year": 1},
        {"estimator": {"sigma": 0.3, "autocorrelation": 0.8}},
    )
    result = run(model=model, procedure=estimator, replicates=5000)
    errors = np.log(result["estimate"].to_numpy()[:, 1:] * 1900 / result["ssb"].to_numpy()[:, :-1])
    assert errors.std() == pytest.approx(0.3, rel=0.03)
    assert np.corrcoef(errors.T)[1, 2] == pytest.approx(0.8, abs=0.02)


def test_changes_in_advice_are_limited_and_capped(run):
    limits = {"rule": {"kind": "linear"}, "max_increase": 0.1, "max_decrease": 0.2, "cap": 1.0}
    advice = run(procedure=limits, years=12, replicates=200)["advice"].to_numpy()[:, ::4]
    change = advice[:, 1:] / advice[:, :-1]
    assert (change.min(), change.max()) == pytest.approx((0.8, 1.1))
    assert advice[:, 1:].max() <= 1


def test_a_limit_on_increases_does_not_keep_a_closed_fishery_closed(run):
    rule = {"rule": {"kind": "hockey-stick", "limit": 0.9}, "max_increase": 0.1}
    advice = run(model=CALM, procedure=PERFECT | rule, replicates=1)["advice"]
    assert advice[4] == 0 and advice[8] > 0


@pytest.mark.parametrize(
    ("effort", "expected"), [("lost", [0.5, 0, 1, 1]), ("moved", [0.8, 0, 1.6, 1.6])]
)
def test_a_closure_of_the_fleet_or_of_the_procedure(run, effort, expected):
    closure = {"closed": [0.5, 1, 0, 0], "effort": effort}
    for result in (
        run(model=CALM, procedure={"closure": closure}),
        run(model=CALM | {"fleets.industrial.closure": closure}),
    ):
        np.testing.assert_allclose((result["f"] / result["advice"])[0, 4:8], expected)


@pytest.mark.parametrize("control", ["effort", "catch"])
def test_an_unregulated_fleet_keeps_its_starting_f(run, control):
    extra = {
        "scenarios.a.fleets.pirate": {"selectivity": GEAR, "share": 0.25, "follows_advice": False}
    }
    result = run(model=CALM | extra, procedure={"rule.multiplier": 0, "control": control})
    np.testing.assert_allclose(result["fleet_f"].sel(fleet="pirate"), 0.25 * 1.77 * 0.62, rtol=1e-4)
    assert not result["catch"].sel(fleet="industrial")[:, 4:].any()
    np.testing.assert_allclose(result["f_target"], 0.62, rtol=1e-4)


def test_implementation_error_is_drawn_afresh_each_step(run):
    result = run(model={"fleets.industrial.seasonal": None}, replicates=4000)
    errors = np.log(result["f"] / result["advice"]).to_numpy()
    np.testing.assert_allclose(errors.std(axis=0), 0.3, atol=0.015)
    assert abs(errors.mean()) < 0.005 and abs(np.corrcoef(errors.T)[5, 6]) < 0.05


def test_a_catch_limit_is_shared_out_and_its_shortfall_recorded(study):
    fleets = {
        "fleets": {
            "industrial": None,
            "a": {"selectivity": GEAR},
            "b": {"selectivity": GEAR | {"peak": 8.0}},
        }
    }
    rule = {
        "rule": {"kind": "constant-catch", "catch": 4000},
        "allocation": {"a": 0.25, "b": 0.75},
        "max_f": 2.0,
    }
    whole = mse.run(study(model=fleets, procedure=CATCH | rule, replicates=200))
    result = whole.squeeze().isel(step=slice(4, None))
    by_year = (result["catch"].sum("fleet") + result["shortfall"]).groupby("year").sum()
    np.testing.assert_allclose(by_year, 4000, rtol=1e-8)
    short = (result["shortfall"] > 0).to_numpy()
    met = (
        result["catch"].groupby("year").sum().where(result["shortfall"].groupby("year").sum() == 0)
    )
    ratios = (met.sel(fleet="b") / met.sel(fleet="a")).to_numpy()
    assert (np.nanmin(ratios), np.nanmax(ratios)) == pytest.approx((3, 3))
    np.testing.assert_allclose(result["f"].to_numpy()[short], 2)
    assert 0 < mse.indicators(whole, last_years=4)["p_shortfall"][0] == pytest.approx(short.mean())


def test_with_perfect_knowledge_a_limit_gives_the_advised_f(run):
    result = run(
        model=CALM,
        procedure=PERFECT | CATCH | {"rule": {"kind": "constant", "spr": 0.5}},
        years=60,
        replicates=1,
    )
    assert result["ssb"][-1].item() == pytest.approx(0.5 * 4750, rel=1e-8)


def test_the_risk_cap_holds_the_risk_at_its_ceiling(run):
    model = CALM | {"steps_per_year": 1, "biology.spawning_time": 1.0, "biology.ssb_from_age": 1}
    rule = {"rule": {"kind": "constant", "multiplier": 10, "max_risk": 0.1}, "estimator.sigma": 0.2}
    result = run(
        model=model | {"start": {"b_over_target": 2.0, "f_over_target": 0.5}},
        procedure=rule,
        years=2,
        replicates=6000,
    )
    assert (result["ssb"][:, 1] < result["b_limit"]).mean() == pytest.approx(0.1, abs=0.012)


@pytest.mark.parametrize("hyperstability", [1, 0.5])
def test_the_cpue_estimator_reads_two_years_of_catch_rates(run, hyperstability):
    result = run(procedure={"estimator": {"kind": "cpue", "hyperstability": hyperstability}})
    expected = ((result["cpue"][:, 4:12] / result["cpue_target"]) ** hyperstability).mean("step")
    np.testing.assert_allclose(result["estimate"][:, 12], expected)


def test_a_scenarios_hyperstability_bends_cpue_about_its_target(run):
    scenarios = {"scenarios": {"a": {}, "b": {"observation": {"cpue": {"exponent": 0.5}}}}}
    result = run(model=CALM | scenarios)
    relative = result["cpue"] / result["cpue_target"]
    np.testing.assert_allclose(relative.sel(om="b") ** 2, relative.sel(om="a"))


def test_other_stocks_follow_the_steering_stock_replicate_by_replicate():
    result = mse.run("small-pelagics", replicates=400, procedures=["buffered"]).squeeze()
    change = result["advice"] / result["advice"].isel(step=0)
    for scenario in ("base", "recent"):
        np.testing.assert_allclose(
            change.sel(om=f"botella:{scenario}"), change.sel(om=f"macarela:{scenario}")
        )
    recruits = np.log(result["recruits"].sel(om=["macarela:base", "botella:base"], step=5))
    assert change.std() > 0.05 and abs(np.corrcoef(recruits)[0, 1]) < 0.15
    alone = mse.run(
        "small-pelagics", replicates=400, procedures=["buffered"], scenarios=["botella:recent"]
    )
    assert np.array_equal(alone["ssb"].squeeze(), result["ssb"].sel(om="botella:recent"))
