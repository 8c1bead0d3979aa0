import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mse.population.arrays import spread
from mse.population.model import assess
from mse.population.model_spec import ModelSpec
from mse.study.catalogue import locate
from mse.study.models import ModelFile
from tests.support import spec

MAX_F, COUNT = 5.0, 300


def fishery(rng, fleets, kind):
    if kind == "production":
        document = {
            "production": {"r": 0.9, "k": 1000},
            "fleets": {str(i): {} for i in range(fleets)},
        }
        return assess(ModelSpec.model_validate(document))
    gears = {
        str(i): {
            "selectivity": {
                "shape": "at-age",
                "values": (rng.random(6) ** 3 + 1e-3).clip(0, 1).tolist(),
            }
        }
        for i in range(fleets)
    }
    season = {"gamma": 0.75} if kind == "seasonal" else None
    return assess(
        spec(
            {
                "fleets": {"industrial": None} | gears,
                "seasonal_catch": season,
                "reference.target": 0.9,
            }
        )
    )


def take_limits(assessed, state, limit, f, limited):
    population = assessed.fishery.stock.population(state, limit.shape[1], range(1))
    population.solve_f(f, limit, limited, MAX_F, 0)
    return population.advance(f, 0), population.state()


@settings(max_examples=100)
@given(
    st.integers(0, 10**6),
    st.integers(1, 4),
    st.sampled_from(["baranov", "seasonal", "production"]),
    st.booleans(),
)
def test_a_feasible_limit_is_taken_exactly(seed, fleets, kind, unregulated):
    """Limits are the catches of known Fs, so all are feasible, up to the very maximum."""
    rng = np.random.default_rng(seed)
    assessed, limited = (
        fishery(rng, fleets + unregulated, kind),
        np.arange(fleets + unregulated) < fleets,
    )
    true_f = rng.dirichlet(np.ones(len(limited)), COUNT).T * MAX_F * rng.random(COUNT) ** 2
    true_f[0, :10] = 0
    state = assessed.start.scaled(rng.lognormal(0, 2, COUNT))
    limit = assessed.fishery.stock.population(state, COUNT, range(1)).advance(true_f, 0).catch
    f = np.ascontiguousarray(true_f * ~limited[:, None])
    outcome, _ = take_limits(assessed, state, limit * limited[:, None], f, limited)
    np.testing.assert_allclose(outcome.catch[limited], limit[limited], rtol=1e-8)
    np.testing.assert_allclose(f, true_f, rtol=1e-5)


@given(
    st.integers(0, 10**6), st.integers(1, 4), st.sampled_from(["baranov", "seasonal", "production"])
)
def test_an_impossible_limit_is_taken_up_to_the_maximum_f(seed, fleets, kind):
    rng = np.random.default_rng(seed)
    assessed, size = (
        fishery(rng, fleets, kind),
        np.r_[0, 1e-300, 10 ** rng.uniform(-12, 0, COUNT - 2)],
    )
    limit, f = 10 ** rng.uniform(5, 12, (fleets, COUNT)), np.zeros((fleets, COUNT))
    outcome, state = take_limits(
        assessed, assessed.start.scaled(size), limit, f, np.ones(fleets, bool)
    )
    np.testing.assert_allclose(f.sum(axis=0), MAX_F)
    for values in (outcome.ssb, outcome.catch, state.abundance, f, limit - outcome.catch):
        assert (values >= 0).all()


@given(st.integers(0, 10**6), st.integers(2, 4), st.sampled_from(["baranov", "seasonal"]))
def test_past_the_stocks_reach_all_fleets_fall_short_alike(seed, fleets, kind):
    """Limits are those of known Fs at the very maximum, raised by a little or by much."""
    rng = np.random.default_rng(seed)
    assessed = fishery(rng, fleets, kind)
    true_f = np.ascontiguousarray(rng.dirichlet(np.ones(fleets), COUNT).T * MAX_F)
    state = assessed.start.scaled(np.ones(COUNT))
    most = assessed.fishery.stock.population(state, COUNT, range(1)).advance(true_f, 0).catch
    limit, f = most * (1 + 10 ** rng.uniform(-6, 1, COUNT)), rng.random((fleets, COUNT))
    outcome, _ = take_limits(assessed, state, limit, f, np.ones(fleets, bool))
    np.testing.assert_allclose(outcome.catch, most, rtol=1e-8)
    np.testing.assert_allclose(f, true_f, rtol=1e-7)


@pytest.mark.parametrize("tonnes", [1e5, 1e7, 1e12])
def test_no_limit_breaks_any_draw_of_the_anchovy(tonnes):
    model = ModelFile(locate("anchovy", "operating_models")).scenario("base", {}).truth
    population = model.stock.population(model.assessed.start, model.draws, range(30))
    for step in range(30):
        f, limit = np.zeros((1, model.draws)), spread(np.array([[tonnes]]), model.draws)
        population.solve_f(f, limit, np.array([True]), MAX_F, step)
        outcome = population.advance(f, step)
        assert (outcome.ssb >= 0).all() and (population.state().abundance >= 0).all()
        assert (np.isclose(outcome.catch, tonnes, rtol=1e-8) | np.isclose(f, MAX_F)).all()


@pytest.mark.parametrize("m", [0.01, 0.6, 3.9])
def test_the_f_is_baranovs_on_both_sides_of_the_rational_formulas_reach(m):
    gear = {"shape": "at-age", "values": [1.0] * 6}
    assessed = assess(spec({"biology.natural_mortality": m, "fleets.industrial.selectivity": gear}))
    true_f, state = np.geomspace(1e-9, 4.9, COUNT)[None], assessed.start.scaled(np.ones(COUNT))
    unit = (
        assessed.fishery.stock.population(state, COUNT, range(1)).advance(true_f * 0 + 1, 0).catch
    )
    biomass = unit * (m + 1) / -np.expm1(-m - 1)
    limit, f = biomass * true_f / (m + true_f) * -np.expm1(-m - true_f), np.zeros((1, COUNT))
    take_limits(assessed, state, limit, f, np.array([True]))
    np.testing.assert_allclose(f, true_f, rtol=2e-9)
