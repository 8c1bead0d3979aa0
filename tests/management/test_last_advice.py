"""Real advice starts from the same last advice as the loop does."""

import numpy as np
import pytest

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
