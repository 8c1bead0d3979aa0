"""The plain version refuses what it does not state, and its catch solver takes each limit."""

import re

import numpy as np
import pytest

from mse.plain import NotCovered, OperatingModel
from mse.plain.arrays import over_ages
from mse.plain.fishing import solve_f
from mse.plain.schedules import baranov, schedules
from tests.fisheries import COD, gear, ogive
from tests.support import PERFECT, changed


@pytest.mark.parametrize(
    ("model", "scenario", "procedure", "named"),
    [
        ({"recruitment.depensation": 0.1}, {}, {}, "recruitment.depensation"),
        ({"fleets.trawl.a_new_key": 1}, {}, {}, "fleets.trawl.a_new_key"),
        ({}, {"seasonal_catch.gamma": 0.9}, {}, "seasonal_catch.gamma"),
        ({}, {}, {"rule.max_risk": 0.1}, "rule.max_risk"),
        ({}, {}, {"rule.kind": "rb"}, "the rule rb"),
        ({}, {}, {"estimator.kind": "cpue"}, "the estimator cpue"),
    ],
)
def test_a_feature_that_it_does_not_state_is_named(model, scenario, procedure, named):
    procedure = changed(PERFECT | {"rule": {"kind": "ramp"}}, procedure)
    with pytest.raises(NotCovered, match=re.escape(named)):
        plain = OperatingModel(changed(COD, model), lambda purpose: np.zeros((3, 1)))
        plain.run(changed({}, scenario), procedure, years=3)


@pytest.mark.parametrize("fleets", [1, 2, 3])
def test_the_solver_takes_each_limit_or_else_all_fall_short_alike(fleets):
    rng, max_f = np.random.default_rng(fleets), 3.0
    gears = {str(i): {"selectivity": gear(ogive(2 + 2 * i))} for i in range(fleets + 1)}
    s, numbers = schedules(COD | {"fleets": gears}, {}), rng.lognormal(0, 1, (20, 200))

    def solved(f, excess):
        catch = f * over_ages(s.landed, numbers * baranov(s.m + s.f_at_age(f))[1])
        return solve_f(s, s.landed, numbers, f, dict(enumerate(excess * catch[:-1])), max_f)

    # The last fleet has no limit.
    at_most = np.vstack([max_f * rng.dirichlet(np.ones(fleets), 200).T, np.full(200, 0.1)])
    within = at_most * rng.random(200)
    np.testing.assert_allclose(solved(within, 1), within, rtol=1e-8)
    np.testing.assert_allclose(solved(at_most, 1 + rng.lognormal(-2, 2, 200)), at_most, rtol=1e-8)
