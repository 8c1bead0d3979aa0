"""A stated belief holds in every scenario, and every truth goes on from the history it has."""

import numpy as np
import pytest

import mse
from tests import groundfish as fish
from tests.groundfish import WEIGHT, YEARS, codes, table
from tests.support import CUBE, changed

NOISE = np.exp(0.1 * np.random.default_rng(1).standard_normal(len(YEARS)))
HISTORY = {"data": table(catch=fish.caught().sum(), cpue=5 * NOISE)}
ON_CPUE = {"control": "catch", "estimator": {"kind": "cpue"}, "rule": {"kind": "ramp"}}
LIGHTER = (0.7 * WEIGHT).tolist()
HYPOTHESES = {
    "depleted": {"start": {"b_over_target": 0.45, "f": 0.4}},
    "other target": {"reference.target": 0.5, "start.b_over_target": 0.6},
    "lighter by table": {"by_year": {"years": [2020], "weight": [LIGHTER]}},
    "lighter by change": {"changes.light": {"of": "weight", "factor": 0.7}},
}


def both_ways(folder, hypothesis, model=None):
    """The base, the hypothesis as a scenario, and the same as a file."""
    scenarios = {"scenarios": {"base": {}, "scenario": changed({}, hypothesis)}}
    others = {"file": hypothesis | {"scenarios": None}}
    return fish.run(
        folder, (model or {}) | scenarios, ON_CPUE, HISTORY, others, belief="model.toml"
    )


@pytest.mark.parametrize("model", [{}, {"observation.cpue.catchability": 0.001}])
@pytest.mark.parametrize("hypothesis", HYPOTHESES.values(), ids=HYPOTHESES)
def test_a_hypothesis_is_the_same_as_a_scenario_and_as_a_file(tmp_path, hypothesis, model):
    result = both_ways(tmp_path, hypothesis, model)
    for name in ("estimate", "advice"):
        assert len(set(result[name][:, 0].to_numpy())) == 1
    if "start" in changed({}, hypothesis):  # or else only the file's start allows for the change
        for name in CUBE:
            np.testing.assert_allclose(result[name][1], result[name][2], rtol=1e-9)


@pytest.mark.parametrize("idle", [{}, {"changes.idle": {"of": "weight", "factor": 1.0}}])
@pytest.mark.parametrize(
    "truth",
    [
        *HYPOTHESES.values(),
        {"biology.at_age.weight": LIGHTER},
        {"history": None, "recruitment.unfished_recruits": 400.0},
        {"history.data": "rescaled.csv"},
    ],
)
def test_every_truths_index_goes_on_from_the_history_that_managers_read(tmp_path, truth, idle):
    HISTORY["data"].assign(cpue=100 * NOISE).to_csv(tmp_path / "rescaled.csv", index=False)
    scenario = {key: value for key, value in truth.items() if not key.startswith("history")}
    model = idle | {"scenarios": {"base": {}, "scenario": changed({}, scenario)}}
    waiting = ON_CPUE | {"control": "effort", "fixed_advice": [fish.F]}
    others = {"file": truth | {"scenarios": None}}
    result = fish.run(tmp_path, model, waiting, HISTORY, others, belief="model.toml")
    np.testing.assert_allclose(result["cpue"][:, 0], result["cpue"][0, 0], rtol=1e-9)
    assert result["cpue"][0, 0] == pytest.approx(5, rel=0.15)


def test_a_change_in_a_later_year_shows_in_the_index(tmp_path):
    later = {"changes": {"light": {"of": "weight", "factor": 0.7, "year": 2031}}}
    procedure = ON_CPUE | {"control": "effort", "fixed_advice": [fish.F] * 2}
    result = fish.run(tmp_path, {"scenarios.light": later}, procedure, HISTORY)
    assert result["cpue"][1] / result["cpue"][0] == pytest.approx(0.7)


def test_without_a_stated_belief_a_scenarios_start_is_another_assessment(tmp_path):
    model = {"scenarios.depleted.start.b_over_target": 0.45}
    assert fish.run(tmp_path, model, fish.PERFECT, HISTORY)["estimate"][0] == pytest.approx(0.45)


def test_a_scenarios_points_that_no_rule_sees_are_named(tmp_path):
    model = {"scenarios.higher.reference.target": 0.5}
    path = fish.write(tmp_path, model, belief="model.toml")
    assert "belief-holds" in codes(mse.check(path).attrs["warnings"])


@pytest.mark.parametrize("slope", [1.0, 0.9])
def test_a_shortcut_has_its_bias_from_the_first_advice_on(tmp_path, slope):
    estimator = {"kind": "shortcut", "intercept": 0.5, "slope": slope}
    result = fish.run(tmp_path, None, fish.PERFECT | {"estimator": estimator}, HISTORY)
    biased = np.exp(0.5) * fish.ssb() ** slope
    np.testing.assert_allclose(result["estimate"][:2] * result["b_target"], biased)
    unbiased = fish.run(tmp_path, None, fish.PERFECT, HISTORY)["advice"][0]
    assert result["advice"][0] / unbiased == pytest.approx(biased / fish.ssb(), rel=0.02)
