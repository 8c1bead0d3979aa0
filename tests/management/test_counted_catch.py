"""The history, the limit, the rules, the sheet and the monitor mean the same catch."""

import numpy as np
import pytest

import mse
from tests import groundfish as fish
from tests.groundfish import DISCARDING, GEAR, PERFECT, RETENTION, F, codes, table

DEAD = fish.caught().sum()
LANDED = fish.caught() @ RETENTION
COLUMNS = {"catch": DEAD, "landings": LANDED, "discards": DEAD - LANDED}
ON_INDEX = {"rule": {"kind": "index-ratio"}}


def history(*names):
    return {"data": table(cpue=5.0, **{name: COLUMNS[name] for name in names})}


@pytest.mark.parametrize("counts", ["landings", "dead"])
@pytest.mark.parametrize(
    "names",
    [
        "landings discards",
        "catch discards",
        "catch landings",
        "catch landings discards",
        "landings",
    ],
)
def test_a_flat_index_keeps_f_whichever_catch_the_table_and_the_limit_hold(tmp_path, names, counts):
    procedure, tables = ON_INDEX | {"limit_counts": counts}, history(*names.split())
    result = fish.run(tmp_path, DISCARDING, procedure, tables)
    limit = LANDED if counts == "landings" else DEAD
    np.testing.assert_allclose(result["advice"], limit, rtol=1e-6)
    np.testing.assert_allclose(result["f"], F, rtol=1e-6)
    assert fish.advise(tmp_path, tables["data"]).summary["catch"] == pytest.approx(limit)


def test_the_user_is_told_which_catch_was_taken(tmp_path):
    path = fish.write(tmp_path, DISCARDING, ON_INDEX, history("landings", "discards"))
    assert "discards-left-out" in codes(mse.check(path).attrs["warnings"])
    path = fish.write(
        tmp_path, DISCARDING, ON_INDEX | {"limit_counts": "dead"}, history("landings")
    )
    assert "discards-added" in codes(mse.check(path).attrs["warnings"])


@pytest.mark.parametrize(("counts", "last"), [("landings", 400), ("dead", 500)])
def test_advice_in_two_parts_is_counted_as_the_limit_is(tmp_path, counts, last):
    tables = {"data": table(landings=LANDED, advice_landings=400, advice_discards=100)}
    procedure = PERFECT | {"limit_counts": counts, "max_increase": 0.0, "max_decrease": 0.0}
    assert fish.run(tmp_path, DISCARDING, procedure, tables)["advice"][0] == last


def test_a_whole_that_is_less_than_its_part_is_refused(tmp_path):
    path = fish.write(tmp_path, DISCARDING, ON_INDEX, {"data": table(catch=80, discards=90)})
    with pytest.raises(mse.InputError, match="data.csv.*less than its landings and its discards"):
        mse.check(path)


def two_fleets(share, **other):
    return {
        "fleets.trawl.share": 1 - share,
        "fleets.other": {"selectivity": GEAR, "share": share, **other},
    }


@pytest.mark.parametrize("share", [0.0, 0.3])
def test_changes_count_from_the_last_catch_of_the_fleets_that_are_bound(tmp_path, share):
    procedure, tables = PERFECT | {"max_decrease": 0.1}, {"data": table(catch=3000.0)}
    result = fish.run(tmp_path, two_fleets(share, follows_advice=False), procedure, tables)
    assert result["advice"][0] == pytest.approx(0.9 * 3000 * (1 - share))
    sheet = fish.advise(tmp_path, table(catch=3000.0, ssb=fish.ssb()))
    assert sheet.summary["catch"] == pytest.approx(0.9 * 3000 * (1 - share))


@pytest.mark.parametrize("kind", ["index-ratio", "two-over-three", "index-steps"])
def test_a_fleet_that_ignores_advice_does_not_come_on_top_of_a_rule_on_series(tmp_path, kind):
    model, procedure = two_fleets(0.3, follows_advice=False), {"rule": {"kind": kind}}
    result = fish.run(tmp_path, model, procedure, history("catch"))
    np.testing.assert_allclose(result["f"], F, rtol=1e-6)
    np.testing.assert_allclose(result["advice"], 0.7 * DEAD, rtol=1e-6)


NOTHING = [0.0] * 8
BYCATCH = {"retention": {"values": NOTHING}, "discard_mortality": 1.0}


@pytest.mark.parametrize(
    "model",
    [
        two_fleets(0.25, **BYCATCH),
        two_fleets(0.25, catch_weight=NOTHING),
        two_fleets(0.25, discard_mortality=1.0)
        | {"by_year": {"years": [2032], "fleets": {"other": {"retention": [NOTHING]}}}},
    ],
)
def test_a_fleet_that_lands_nothing_has_its_share_of_the_target_f(tmp_path, model):
    result = fish.run(tmp_path, model | {"start": None})
    expected = np.broadcast_to(result["f_target"].item() * np.array([0.75, 0.25]), (4, 2))
    np.testing.assert_allclose(result["fleet_f"], expected, rtol=1e-6)
    assert not result["shortfall"].any()


def test_a_fleet_that_lands_nothing_goes_on_under_a_rule_with_no_estimator(tmp_path):
    procedure = {"control": "catch", "rule": {"kind": "constant-catch", "catch": 0.75 * DEAD}}
    model = two_fleets(0.25, **BYCATCH) | {"reference": {"target": fish.ssb() / fish.ssb(0)}}
    result = fish.run(tmp_path, model, procedure)
    np.testing.assert_allclose(result["fleet_f"][-1], [0.75 * F, 0.25 * F], rtol=1e-4)


def test_a_fleet_that_lands_nothing_cannot_have_a_share_of_the_landings(tmp_path):
    procedure = PERFECT | {"allocation": {"trawl": 0.8, "other": 0.2}}
    with pytest.raises(mse.InputError, match="allocation.other.*lands nothing"):
        mse.check(fish.write(tmp_path, two_fleets(0.25, **BYCATCH), procedure))


def test_live_discards_are_refused_in_a_models_limit(tmp_path):
    rule = {"kind": "chr", "harvest_rate": 1, "discard_survival": 0.5, "discard_share": 0.2}
    with pytest.raises(mse.InputError, match="discard_survival.*discards that live"):
        mse.check(fish.write(tmp_path, DISCARDING, {"rule": rule}, history("catch")))


@pytest.mark.parametrize("error", [0.0, 0.01])
@pytest.mark.parametrize(
    ("counts", "names", "tested"),
    [
        ("dead", "catch", DEAD),
        ("dead", "landings discards", DEAD),
        ("dead", "landings", LANDED),
        ("landings", "landings discards", LANDED),
    ],
)
def test_the_monitor_sets_a_catch_against_its_own_kind(tmp_path, counts, names, tested, error):
    model = DISCARDING | {"observation.catch_sigma": error}
    procedure = {"rule": {"kind": "index-steps"}, "limit_counts": counts}
    result = mse.run(fish.write(tmp_path, model, procedure, history(*names.split()), replicates=40))
    new = table(np.arange(2010, 2033), cpue=5.0, **{n: COLUMNS[n] for n in names.split()})
    new.to_csv(tmp_path / "new.csv", index=False)
    found = mse.monitor(result, tmp_path / "new.csv")
    catch = found.tests[found.tests["series"] == "catch"]
    np.testing.assert_allclose(catch[["observed", "median"]], tested, rtol=0.01)
    assert not found.flagged


@pytest.mark.parametrize("counts", ["landings", "dead"])
@pytest.mark.parametrize("years", [[19], range(10), range(3, 20)])
@pytest.mark.parametrize(
    "names", ["landings discards", "catch discards", "catch landings", "landings catch"]
)
def test_a_blank_part_is_not_a_zero(tmp_path, names, years, counts):
    tables = history(*names.split())
    tables["data"].loc[list(years), names.split()[1]] = np.nan
    procedure = {"rule": {"kind": "dcac", "decline": 0}, "limit_counts": counts}
    limit = LANDED if counts == "landings" else DEAD
    result = fish.run(tmp_path, DISCARDING, procedure, tables)
    np.testing.assert_allclose(result["advice"], limit, rtol=1e-6)
    sheet = fish.advise(tmp_path, tables["data"])
    assert sheet.summary["catch"] == pytest.approx(limit)
    assert "discards-filled-in" in codes(sheet.warnings)


def test_a_row_is_split_as_the_nearest_one_that_has_both_parts(tmp_path):
    data = table(cpue=5.0, landings=100.0, discards=[10] * 10 + [50] * 8 + [np.nan] * 2)
    fish.write(tmp_path, procedure=ON_INDEX | {"limit_counts": "dead"})
    assert fish.advise(tmp_path, data, model=None).summary["catch"] == pytest.approx(150)


def test_a_catch_below_the_sum_of_its_parts_is_refused(tmp_path):
    fish.write(tmp_path, procedure=ON_INDEX)
    with pytest.raises(mse.InputError, match="less than its landings and its discards"):
        fish.advise(tmp_path, table(cpue=5.0, catch=700, landings=700, discards=300), model=None)


def test_without_a_model_landings_stand_for_the_dead_catch_as_the_table_allows(tmp_path):
    fish.write(tmp_path, procedure={"rule": {"kind": "two-over-three"}, "limit_counts": "dead"})
    data = table(cpue=5.0, landings=700, discards=300, advice_landings=1400)
    assert fish.advise(tmp_path, data, model=None).summary["catch"] == pytest.approx(2000)
    alone = fish.advise(tmp_path, table(cpue=5.0, landings=700), model=None)
    assert "landings-taken-as-dead" in codes(alone.warnings)
