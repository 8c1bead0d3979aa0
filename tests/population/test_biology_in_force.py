"""Only reference points read the benchmark. All else goes by the biology of its own step."""

import numpy as np
import pytest

import mse
from tests import groundfish as fish
from tests.groundfish import PERFECT, SELECTIVITY, WEIGHT, F, M, table
from tests.histories import STOCK
from tests.support import changed

LIGHTER = (0.7 * WEIGHT).tolist()
STATED = {"reference": {"basis": "stated", "f_target": 0.15, "b_target": 3000, "b_limit": 1500}}
IN_FORCE = {
    "table": {"by_year": {"years": [2020], "weight": [LIGHTER]}},
    "change": {"changes.light": {"of": "weight", "factor": 0.7, "year": 2020}},
    "from the start": {"changes.light": {"of": "weight", "factor": 0.7}},
}


@pytest.mark.parametrize("lighter", IN_FORCE.values(), ids=IN_FORCE)
def test_the_stock_starts_at_its_stated_status(tmp_path, lighter):
    model = lighter | {"start.b_over_target": 0.75}
    result = fish.run(tmp_path, model, tables={"data": table(catch=500.0)})
    assert result["ssb"][0] / result["b_target"] == pytest.approx(0.75)
    assert result["estimate"][0] == pytest.approx(0.75)
    assert fish.advise(tmp_path).summary["status"] == pytest.approx(0.75)


def test_a_stock_that_has_settled_did_so_under_the_mortality_in_force(tmp_path):
    model = {"changes.deaths": {"of": "natural_mortality", "factor": 1.4, "year": 2000}}
    result = fish.run(tmp_path, model, indicators={"dynamic_b0": True})
    assert result["ssb"][0] == pytest.approx(fish.ssb(F, 1.4 * M))
    np.testing.assert_allclose(result["dynamic_b0"], fish.ssb(0, 1.4 * M))


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize(
    "truth",
    [
        *IN_FORCE.values(),
        {"biology.at_age.weight": LIGHTER},
        {"changes.light": {"of": "weight", "factor": 0.7, "year": 2031}},
        {"biology.at_age.weight": LIGHTER, "by_year": {"years": [2031], "weight": [list(WEIGHT)]}},
    ],
)
def test_a_perfect_manager_gets_the_f_that_was_asked_for_whatever_fish_weigh(
    tmp_path, truth, as_file
):
    model = STATED | {"start.numbers": fish.numbers().tolist()}
    if as_file:
        result = fish.run(tmp_path, model, others={"true": truth}, belief="model.toml").isel(om=1)
    else:
        result = fish.run(tmp_path, model | {"scenarios.true": changed({}, truth)})
    # The coming recruits, which nobody has seen, keep their believed weight.
    np.testing.assert_allclose(result["f"][2:], 0.15, rtol=0.003)


def test_a_drawn_factor_on_weight_leaves_the_f_that_was_asked_for(tmp_path):
    (tmp_path / "draws.csv").write_text("changes.light.factor\n0.6\n0.8\n1.2\n", encoding="utf-8")
    model = STATED | IN_FORCE["change"] | {"posterior.file": "draws.csv"}
    result = mse.run(fish.write(tmp_path, model, replicates=12))
    np.testing.assert_allclose(result["f"][..., 1:], 0.15, rtol=0.003)


@pytest.mark.parametrize("year", [2020, 2033])
def test_the_cpue_estimator_allows_for_a_gear_that_is_known_to_change(tmp_path, year):
    gear = np.where(np.arange(8) < 4, 0.2, 1) * SELECTIVITY
    model = {"by_year": {"years": [year], "fleets": {"trawl": {"selectivity": [list(gear)]}}}}
    procedure = {"estimator": {"kind": "cpue", "years": 1}, "rule": {"kind": "constant"}}
    last = fish.run(tmp_path, model, procedure, years=60).isel(step=-1)
    np.testing.assert_allclose(last["estimate"], last["ssb"] / last["b_target"], rtol=1e-4)


@pytest.mark.parametrize("factor", [1.0, 1.5])
def test_the_adults_mortality_is_that_of_mature_fish_in_the_first_year(tmp_path, factor):
    seen = []

    @mse.estimator("notes-mortality", reads=["catch"])
    def noting(data):
        seen.append(data.life.natural_mortality)
        return np.ones(data["catch"].shape[1])

    model = {"biology": STOCK["biology"] | {"maturity": {"l50": 42, "l95": 43}}}
    model |= {"biology.at_age": None, "biology.natural_mortality": None}
    model["biology.at_age.natural_mortality"] = [2.0, 1.0] + [0.3] * 10
    model |= {"biology.at_age.weight": None, "biology.at_age.maturity": None}
    model["fleets.trawl.selectivity.values"] = [0.0, 0.5] + [1.0] * 10
    model["changes.deaths"] = {"of": "natural_mortality", "factor": factor, "year": 2020}
    fish.run(tmp_path, model, {"estimator": {"kind": "notes-mortality"}, "rule": {"kind": "ramp"}})
    assert seen[0] == pytest.approx(0.3 * factor, rel=1e-6)


def test_a_stated_limit_falls_with_dynamic_b0_and_no_later_year_moves_it(tmp_path):
    """The limit lies between the SSB and 0.7 times it, so only a wrong limit is crossed."""
    points = {"f_target": F, "b_target": fish.ssb(), "b_limit": 0.9 * fish.ssb()}
    scenarios = {
        "base": {},
        "late": {"recruitment": {"shifts": [{"year": 2039, "productivity": 0.5}]}},
        "low": {"recruitment": {"productivity": 0.7}},
    }
    model = {"reference": {"basis": "stated", **points}, "scenarios": scenarios}
    path = fish.write(tmp_path, model, PERFECT, years=10, indicators={"reference": "dynamic"})
    result = mse.run(path)
    limit = points["b_limit"] * result["dynamic_b0"] / fish.ssb(0)
    expected = (result["ssb"] < limit).mean(["procedure", "replicate", "step"])
    np.testing.assert_allclose(mse.indicators(result, last_years=10)["p_collapse"], expected)
    assert expected[1] == 0


@pytest.mark.parametrize("measures", [{}, {"size_limit": {"minimum": 30}}])
def test_a_row_of_retention_replaces_the_fleets_own_at_length(tmp_path, measures):
    """From 2032 it keeps all that the law allows, as does a fleet that never had a retention."""
    model = {key: STOCK[key] for key in ("biology", "fleets")} | {"biology.at_age": None}
    model |= {"fleets.trawl.selectivity.values": None, "fleets.trawl.discard_mortality": 1.0}
    model |= {"start.numbers": [100.0] * 12, "reference": STATED["reference"]}
    table_of_ones = {"years": [2032], "fleets": {"trawl": {"retention": [[1.0] * 12]}}}
    obliged = {"fleets.trawl.retention.minimum": 40, "by_year": table_of_ones}
    procedure = PERFECT | {"control": "effort"} | measures
    result = fish.run(tmp_path, model, procedure, others={"obliged": obliged})
    for name in ("catch", "discards", "cpue", "mean_length"):
        np.testing.assert_allclose(result[name][1, 2:], result[name][0, 2:], atol=1e-9)
    assert (result["discards"][1, :2] > result["discards"][0, :2]).all()


@pytest.mark.parametrize("season", range(4))
def test_a_settled_start_has_the_cohorts_that_its_seasons_would_give(tmp_path, season):
    """Recruits do not depend on SSB here, so the first year is exactly like every other."""
    shares = np.roll([0.7, 0.3, 0, 0], season).tolist()
    model = {"steps_per_year": 4, "recruitment.shares": shares}
    steady = fish.PERFECT | {"control": "effort", "fixed_advice": [fish.F] * 4}
    result = fish.run(tmp_path, model, steady, indicators={"dynamic_b0": True})
    for name in ("ssb", "dynamic_b0"):
        years = result[name].to_numpy().reshape(4, 4)
        np.testing.assert_allclose(years, years[[-1] * 4], rtol=1e-10)
    assert result["ssb"][:4].mean() == pytest.approx(fish.ssb())


@pytest.mark.parametrize("by_procedure", [False, True])
def test_the_cpue_estimator_does_not_take_a_change_of_gear_for_one_of_the_stock(
    tmp_path, by_procedure
):
    """Half the selectivity halves the CPUE, and the stock has no time to change."""
    half = {"shape": "at-age", "values": (0.5 * SELECTIVITY).tolist()}
    change = {"changes.half": {"of": "selectivity", "factor": 0.5, "year": 2031}}
    model = {"reference.target": fish.ssb() / fish.ssb(0)} | ({} if by_procedure else change)
    procedure = {"estimator": {"kind": "cpue", "years": 3}, "rule": {"kind": "constant"}}
    procedure |= {"gear": {"trawl": half}} if by_procedure else {}
    result = fish.run(tmp_path, model, procedure, {"data": table(catch=700.0, cpue=4.0)})
    assert result["cpue"][1] < 2.4
    np.testing.assert_allclose(result["estimate"][:3], 1.0, rtol=0.06)
