"""Small stocks on which advice has one right value."""

import itertools

import numpy as np
import pytest

import mse
from mse.performance.evaluation import Evaluation
from mse.report.cautions import cautions as told
from mse.report.language import language
from mse.report.naming import Names
from tests.fisheries import COD, SCHAEFER, gear, ogive
from tests.support import CALM, PERFECT

TARGET = PERFECT | {"rule": {"kind": "constant"}, "control": "catch"}
TWINS = {"fleets": {"trawl": None} | {name: {"selectivity": gear(ogive(3))} for name in "ab"}}


@pytest.fixture
def cod(study):
    def run(model=None, procedure=None, years=40, replicates=1, **rest):
        path = study(
            base=COD, model=model, procedure=procedure, years=years, replicates=replicates, **rest
        )
        return mse.run(path)

    return run


def ratio(result, name, target):
    return (result[name] / result[target]).to_numpy()


def cautions(result):
    return " ".join(told(Names(Evaluation(result), language("en"))))


def test_a_limit_is_shared_as_the_forecast_catch_is(cod):
    young = gear([0.6, 1, 0.6, 0.1] + [0] * 16)
    result = cod(
        TWINS | {"fleets.a.selectivity": young, "fleets.b.selectivity": gear(ogive(6))}, TARGET
    )
    np.testing.assert_allclose(ratio(result, "ssb", "b_target"), 1, rtol=1e-7)
    assert result["catch"].sel(fleet="b").mean() > 5 * result["catch"].sel(fleet="a").mean()


@pytest.mark.parametrize("allocation", [None, {"a": 0.5, "b": 0.5}])
@pytest.mark.parametrize("table", ["fleets", "scenarios.unruly.fleets"])
def test_a_fleet_that_ignores_the_limit_neither_shrinks_nor_swells_the_others(
    cod, table, allocation
):
    result = cod(TWINS | {f"{table}.b.follows_advice": False}, TARGET | {"allocation": allocation})
    np.testing.assert_allclose(ratio(result, "f", "f_target"), 1, rtol=1e-7)


@pytest.mark.parametrize(
    "changes",
    [
        {"scenarios.x.fleets.c": {"selectivity": gear(ogive(3)), "share": 0.5}},
        {"fleets.b.follows_advice": False, "scenarios.x.fleets.b.follows_advice": True},
    ],
)
def test_a_fleet_that_follows_advice_outside_the_limit_follows_its_f(cod, changes):
    result = cod(TWINS | changes, TARGET | {"rule.multiplier": 0.5}).squeeze()
    np.testing.assert_allclose((result["fleet_f"][1:, -1] / result["f_target"]), 0.25)


def test_an_allocation_may_name_a_fleet_that_a_scenario_adds(cod):
    added = {"scenarios.x.fleets.c": {"selectivity": gear(ogive(3)), "share": 0.5}}
    rule = {
        "rule": {"kind": "constant-catch", "catch": 1000},
        "allocation": {"trawl": 0.7, "c": 0.3},
    }
    np.testing.assert_allclose(cod(added, TARGET | rule)["catch"].squeeze()[-1], [700, 300])


@pytest.mark.parametrize("whose", ["procedure", "fleet"])
def test_a_closure_counts_once(cod, whose):
    closure = {"closed": [0.5]}
    model = {"fleets.trawl.closure": closure} if whose == "fleet" else None
    procedure = TARGET | ({"closure": closure} if whose == "procedure" else {})
    np.testing.assert_allclose(ratio(cod(model, procedure), "f", "f_target"), 0.5, rtol=1e-7)
    stated = cod(model, procedure | {"rule": {"kind": "constant-catch", "catch": 3000}})
    np.testing.assert_allclose(stated["catch"].squeeze()[1:], 3000)


@pytest.mark.parametrize("key", ["fleets", "scenarios.x.fleets"])
@pytest.mark.parametrize(("closed", "taken"), [([1, 0.5, 1, 0], 1500), ([1] * 4, 0)])
def test_a_tonnage_is_taken_in_the_open_days_or_falls_short(run, key, closed, taken):
    rule = {"rule": {"kind": "constant-catch", "catch": 1500}}
    model = CALM | {f"{key}.industrial.closure.closed": closed}
    year = run(model=model, procedure=TARGET | rule, replicates=1).isel(step=slice(-4, None))
    assert (year["catch"].sum(), year["shortfall"].sum()) == pytest.approx((taken, 1500 - taken))
    assert not year["catch"][np.equal(closed, 1)].any()


@pytest.mark.parametrize("lag", [1, 2])
def test_the_forecast_passes_through_the_lag(cod, lag):
    result = cod({"start": {"b_over_target": 0.4, "f_over_target": 3}}, TARGET | {"lag_steps": lag})
    np.testing.assert_allclose(ratio(result, "f", "f_target")[..., lag + 1 :], 1, rtol=1e-7)


@pytest.mark.parametrize("estimator", ["perfect", "cpue"])
def test_in_a_yearly_cycle_a_lag_loses_nothing(run, estimator):
    model = CALM | {"recruitment.shares": [0.2, 0.45, 0.25, 0.1], "recruitment.steepness": 0.9}
    lags = {"variants": {f"lag{lag}": {"lag_steps": lag} for lag in range(5)}}
    procedure = TARGET | lags | {"estimator": {"kind": estimator}}
    last = run(model=model, procedure=procedure, years=40, replicates=1).isel(step=slice(-4, None))
    np.testing.assert_allclose(
        last["f"] / last["f_target"], 1, rtol=1e-6 if estimator == "perfect" else 0.01
    )


def test_the_f_carried_forward_is_the_one_behind_the_limit_in_force(cod):
    rule = {"estimator": {"kind": "cpue", "years": 1}, "rule": {"kind": "effort-ratio"}}
    limits = {"control": "catch", "max_increase": 0.1, "max_decrease": 0.1}
    result = cod({"start.f_over_target": 0.3}, rule | limits, years=60)
    assert ratio(result, "ssb", "b_target")[..., 30:].mean() == pytest.approx(1.03, abs=0.03)


def test_the_excess_over_the_limit_never_passes_the_target_f(cod):
    model = {"reference.limit": 0.1, "start.b_over_target": 0.9}
    result = cod(model, PERFECT | {"rule": {"kind": "excess-over-limit"}})
    np.testing.assert_allclose(ratio(result, "f", "f_target"), 1)


@pytest.mark.parametrize("sigma", [0.0, 0.3])
def test_a_risk_cap_acts_where_fish_spawn_before_they_are_caught(cod, sigma):
    rule = {
        "rule": {"kind": "constant", "multiplier": 3, "max_risk": 0.05},
        "estimator.sigma": sigma,
    }
    model = {"recruitment.sigma": 0.5, "start.b_over_target": 0.8}
    result = cod(model, rule | {"control": "catch"}, years=30, replicates=300)
    # A stock that fell below the limit may still be there a year on, however little is caught.
    assert 0.02 < mse.indicators(result, last_years=20)["p_collapse"][0] < 0.07
    f = ratio(result, "f", "f_target")
    assert ((f > 0.2) & (f < 2.8)).mean() > 0.25  # not all or nothing


def test_the_report_says_when_a_cap_did_not_hold(cod):
    rule = PERFECT | {"rule": {"kind": "constant", "multiplier": 3, "max_risk": 0.05}}
    model = {"recruitment.sigma": 0.3, "scenarios.x.biology.natural_mortality": 0.3}
    assert "caps the forecast risk at 5%" in cautions(cod(model, rule, replicates=50))


M = np.array([0.12, 0.2, 0.33])


def uncertain(cod, columns, procedure, model=None):
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    files = {"posterior.csv": "\n".join([",".join(columns), *rows])}
    model = {"posterior.file": "posterior.csv"} | (model or {})
    return cod(model, procedure, replicates=30, files=files).squeeze()


def test_a_rule_has_one_target_f_unless_it_knows_its_draw(cod):
    rule, columns = PERFECT | {"rule": {"kind": "constant"}}, {"biology.natural_mortality": M}
    result, believed = uncertain(cod, columns, rule), cod()["f_target"].item()
    assert len(np.unique(result["f_target"])) == 3
    np.testing.assert_allclose(result["f"][:, 1:], believed)
    assert np.ptp(ratio(result, "ssb", "b_target")[:, -1]) > 0.5
    knowing = uncertain(cod, columns, rule | {"knows": "draw"})
    np.testing.assert_allclose(ratio(knowing, "ssb", "b_target"), 1)


def test_a_value_that_only_the_posterior_gives_is_believed_at_its_median(cod):
    rule, columns = PERFECT | {"rule": {"kind": "constant"}}, {"biology.natural_mortality": M}
    result = uncertain(cod, columns, rule, {"biology.natural_mortality": None})
    np.testing.assert_allclose(result["advice"], cod()["f_target"].item())


def test_effort_moves_each_draws_starting_f_in_proportion(cod):
    rule = PERFECT | {"rule": {"kind": "constant"}}
    result = uncertain(cod, {"start.f": [0.1, 0.2, 0.4]}, rule, {"start.f": 0.2})
    assert len(np.unique(result["f"][:, 0])) == 3
    np.testing.assert_allclose(result["f"][:, 1] / result["f"][:, 0], result["f_target"] / 0.2)


@pytest.mark.parametrize("estimator", [{"kind": "cpue", "years": 1}, {"kind": "lbpa"}])
@pytest.mark.parametrize("monitoring", [True, False])
def test_a_closed_fishery_reopens_only_if_it_is_monitored(study, estimator, monitoring):
    rule = {"rule": {"kind": "hockey-stick", "limit": 0.9}, "monitoring": monitoring}
    model = CALM | {"start": {"f_over_target": 2.5}, "recruitment.steepness": 0.8}
    whole = mse.run(study(model=model, procedure=rule | {"estimator": estimator}, replicates=4))
    result = whole.squeeze()
    assert not result["f"][:, 4:8].any()
    assert (result["f"][:, 8:] > 0).any() == monitoring == np.isfinite(result["cpue"][:, 4:8]).all()
    assert ("cannot reopen" in cautions(whole)) != monitoring
    assert mse.indicators(whole)["cpue"][0] == pytest.approx(np.nanmean(result["cpue"]))


@pytest.mark.parametrize("lag", [1, 2])
def test_a_risk_cap_holds_when_a_limit_has_drained_the_stock_during_the_lag(study, lag):
    model = {"production": {"r": 0.5, "sigma": 0.2}, "reference.limit": 0.3}
    rule = {"rule": {"kind": "constant", "multiplier": 4, "max_risk": 0.1}, "lag_steps": lag}
    path = study(base=SCHAEFER, model=model, procedure=TARGET | rule, years=8, replicates=2000)
    files = {"procedures": path.with_name("procedure.toml"), "model": path.with_name("model.toml")}
    for ssb, last_catch in itertools.product([150, 250, 350, 500, 800], [0, 125, 200]):
        found = mse.advise(**files, ssb=ssb, last_catch=last_catch).summary
        assert found["risk"] < 0.11 or found["catch"] == 0
    result = mse.run(path).squeeze()
    opened = (result["advice"][:, lag + 1 : -1] > 0).to_numpy()
    collapsed = (result["ssb"] < result["b_limit"])[:, lag + 2 :].to_numpy()
    assert 0.05 < collapsed[opened].mean() < 0.125


def test_a_failed_estimate_passes_no_cap_and_stops_no_constant_catch(study):
    code = "import mse\nmse.estimator('lost')(lambda data: data['cpue'][-1] * float('nan'))"
    variants = {
        "effort": {"cap": 0.1},
        "catch": {"control": "catch", "cap": 20},
        "constant": {"control": "catch", "rule": {"kind": "constant-catch", "catch": 30}},
    }
    procedure = {"estimator": {"kind": "lost"}, "variants": variants}
    path = study(base=SCHAEFER, procedure=procedure, files={"lost.py": code}, replicates=1)
    result = mse.run(path, plugins=[path.with_name("lost.py")]).squeeze().isel(step=-1)
    assert [result["f"][0], *result["catch"][1:]] == pytest.approx([0.1, 20, 30])
