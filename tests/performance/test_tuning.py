import pytest

import mse
from tests.support import CALM, PERFECT

SCENARIOS = {"scenarios": {"a": {"weight": 3}, "b": {"recruitment": {"productivity": 1.5}}}}


def test_the_tuned_value_meets_the_target_across_weighted_scenarios(study):
    found = mse.tune(study(model=SCENARIOS, replicates=300), "rule.multiplier", "p_green", 0.6)
    again = mse.indicators(
        mse.run(study(model=SCENARIOS, procedure={"rule.multiplier": found.value}, replicates=300))
    )
    assert found.met and again["p_green"] @ [0.75, 0.25] == pytest.approx(0.6, abs=0.002)


def test_tuning_finds_a_known_answer(study):
    path = study(
        model=CALM,
        procedure=PERFECT | {"rule.kind": "constant"},
        years=30,
        indicators={"last_years": 1},
    )
    assert mse.tune(
        path, "rule.multiplier", "b_ratio", 1.0, bounds=(0.2, 3)
    ).value == pytest.approx(1, abs=1e-3)
    assert mse.tune(path, "cap", "f_ratio", 0.5).value == pytest.approx(0.31, abs=1e-3)
    # Without noise the chance jumps from 1 to 0, and nothing gives a half.
    assert not mse.tune(path, "rule.multiplier", "p_overfishing", 0.5, bounds=(0.2, 3)).met


def test_a_target_out_of_reach_is_said(cli, study):
    said = cli("tune", study(), "--target", "p_green=0.999", "--json", code=1)
    assert said.json["met"] is False and "cannot be met" in said.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--target", "p_gren=0.5"], "Did you mean 'p_green'"),
        (["--target", "p_green=60"], "from 0 to 1"),
        (["--target", "p_green"], "NAME=VALUE"),
        (["--target", "p_green=0.5", "--parameter", "rule.multipler"], "Did you mean 'multiplier'"),
    ],
)
def test_bad_requests(cli, study, options, message):
    assert message in cli("tune", study(), *options, code=2).err
