"""Real advice starts from the same last advice as the loop does."""

import numpy as np
import pytest

import mse
from tests import groundfish as fish
from tests.groundfish import PERFECT, codes, table

CATCH = fish.caught().sum()
FROZEN = {"max_increase": 0.0, "max_decrease": 0.0}
ON_INDEX = {"rule": {"kind": "two-over-three"}} | FROZEN


def history(last=2029, **columns):
    return table(np.arange(2010, last + 1), catch=CATCH, cpue=5.0, ssb=fish.ssb(), **columns)


@pytest.mark.parametrize("rule", [PERFECT | FROZEN, ON_INDEX])
@pytest.mark.parametrize("lag", [0, 1])
@pytest.mark.parametrize("columns", [{}, {"advice": 1000.0}])
def test_a_fixed_advice_is_the_last_one_in_the_year_after(tmp_path, rule, lag, columns):
    procedure = rule | {"fixed_advice": [600.0], "lag_steps": lag}
    loop = fish.run(tmp_path, None, procedure, {"data": history(**columns)})
    data = history(2030 - lag).merge(history(**columns), how="left")
    assert fish.advise(tmp_path, data).summary["catch"] == loop["advice"][1] == 600


def test_a_fixed_f_is_too(tmp_path):
    procedure = PERFECT | FROZEN | {"control": "effort", "fixed_advice": [0.07]}
    loop = fish.run(tmp_path, None, procedure, {"data": history()})
    assert fish.advise(tmp_path, history(2030)).summary["f_advice"] == loop["advice"][1] == 0.07


def test_the_historys_limit_stands_in_until_the_procedure_has_given_its_own(tmp_path):
    fish.write(tmp_path, None, ON_INDEX, {"data": history(advice=1400.0)})
    assert fish.advise(tmp_path, history()).summary["catch"] == 1400
    assert fish.advise(tmp_path, history(2032)).summary["catch"] == pytest.approx(CATCH)
    stale = fish.advise(tmp_path, history(2032).merge(history(advice=1400.0), how="left"))
    assert "last-advice-is-old" in codes(stale.warnings)


def test_the_advice_that_is_being_worked_out_is_not_its_own_last_one(tmp_path):
    fish.write(tmp_path, None, ON_INDEX, {"data": history()})
    data = history(advice=1000.0).merge(table([2030], advice=850.0), how="outer")
    assert fish.advise(tmp_path, data).summary["catch"] == 1000
    # With no model and no lag, the row may as well be that of the year before the advice.
    unsure = fish.advise(tmp_path, data, model=None)
    assert unsure.summary["catch"] == 850 and "last-advice-after-data" in codes(unsure.warnings)


def test_a_table_that_ends_before_the_history_still_has_a_risk(tmp_path):
    fish.write(tmp_path, None, ON_INDEX, {"data": history()})
    summary = fish.advise(tmp_path, history(2026)).summary
    assert summary["f_advice"] == pytest.approx(fish.F, rel=1e-3) and summary["risk"] == 0


def after_two_years_at(f):
    """The table of a stock that was fished at this F in 2030 and 2031, worked out by hand."""
    rows, alive, z = [], fish.numbers(), fish.M + f * fish.SELECTIVITY
    for _ in range(2):
        caught = alive * fish.WEIGHT * f * fish.SELECTIVITY / z * -np.expm1(-z)
        rows.append((caught.sum(), alive @ (fish.WEIGHT * fish.MATURITY)))
        left = alive * np.exp(-z)
        alive = np.r_[fish.RECRUITS, left[:-2], left[-2:].sum()]
    catch, ssb = np.transpose(rows)
    return table([2030, 2031], catch=catch, ssb=ssb, cpue=5.0)


def test_the_last_f_is_that_of_the_tables_last_year(tmp_path):
    fish.write(tmp_path, None, PERFECT | FROZEN | {"control": "effort"})
    data = after_two_years_at(0.5)
    assert fish.advise(tmp_path, data).summary["f_advice"] == pytest.approx(0.5, rel=1e-4)
    with pytest.raises(mse.InputError, match="--f is needed"):
        fish.advise(tmp_path, data.drop(columns="catch"))


def test_a_catch_that_had_to_be_assumed_is_named(tmp_path):
    fish.write(tmp_path)
    data = after_two_years_at(0.5)
    assert "catch-assumed" not in codes(fish.advise(tmp_path, data).warnings)
    data.loc[1, "catch"] = np.nan
    said = [each for each in fish.advise(tmp_path, data).warnings if each.code == "catch-assumed"]
    assert "2031" in said[0] and "2030" not in said[0]


@pytest.mark.parametrize(
    ("keys", "code"),
    [
        ({"fixed_advice": [600.0]}, "advice-is-fixed"),
        ({"lag_steps": 1}, "advice-after-lag"),
        ({"estimator": {"kind": "cpue"}}, "status-from-model"),
    ],
)
def test_advice_from_a_model_alone_says_what_it_is(tmp_path, keys, code):
    fish.write(tmp_path, None, PERFECT | keys, {"data": history()})
    assert code in codes(fish.advise(tmp_path).warnings)


def test_the_monitor_holds_a_catch_against_a_fixed_limit(tmp_path):
    procedure, past = ON_INDEX | {"fixed_advice": [600.0]}, history(advice=1000.0)
    result = mse.run(fish.write(tmp_path, None, procedure, {"data": past}, replicates=40))
    new = past.merge(table([2030], catch=630.0, cpue=5.0), how="outer")
    new.to_csv(tmp_path / "new.csv", index=False)
    tests = mse.monitor(result, tmp_path / "new.csv").tests.set_index("series")
    assert tests.loc["catch_over_limit", "observed"] == pytest.approx(1.05)
