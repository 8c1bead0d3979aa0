import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mse.formats.schema import with_draws
from mse.plain.stocks import Assessment
from mse.population.age_structured import age_stock
from mse.population.equilibrium import PerRecruit
from mse.population.model import assess
from mse.population.model_spec import ModelSpec
from tests.fisheries import SCHAEFER
from tests.support import industrial_document, spec

FLAT = {"fleets.industrial.selectivity": {"shape": "at-age", "values": [1] * 6}}


def test_the_industrial_stock_has_the_published_reference_points():
    reference = assess(spec()).reference
    assert reference.f_target[0] == pytest.approx(0.62, abs=1e-4)
    plain = Assessment(industrial_document()).points
    assert reference.f_target == pytest.approx(plain["f_target"], rel=1e-12)
    assert (reference.b_target[0], reference.b_limit[0]) == pytest.approx((1900, 950))
    assert reference.catch_target[0] == pytest.approx(1247, abs=0.5)


@given(st.integers(3, 40), st.floats(0, 3))
def test_numbers_per_recruit_do_not_depend_on_where_the_plus_group_starts(ages, f):
    def numbers(count):
        stock = age_stock(spec({"biology.ages": count})).benchmark
        return PerRecruit(stock.biology, stock.fishing(np.array([[f]]))).numbers.sum()

    assert numbers(ages) == pytest.approx(numbers(2), rel=1e-12)


@pytest.mark.parametrize("curve", ["beverton-holt", "ricker"])
@given(st.floats(0.25, 1))
def test_steepness_is_the_share_of_recruits_at_a_fifth_of_b0(curve, steepness):
    found = age_stock(
        spec({"recruitment.curve": curve, "recruitment.steepness": steepness})
    ).benchmark.curve
    shares = found.recruits(4750 * np.array([0.2, 1])) / found.unfished_recruits
    assert shares == pytest.approx([steepness, 1])


def test_an_spr_target_and_msy_match_their_closed_forms():
    """With equal weights and full selection, SSB per recruit is 1/(1 − e^−Z)."""
    at_age = {"weight": [1] * 6, "maturity": [1] * 6}
    simple = FLAT | {"biology.at_age": at_age, "biology.weight": None, "biology.maturity": None}
    simple |= {"biology.spawning_time": 0, "recruitment.steepness": 0.6}
    by_spr = assess(
        spec(simple | {"reference": {"basis": "spr", "target": 0.6, "limit": 0.5}})
    ).reference
    assert by_spr.f_target[0] == pytest.approx(-np.log(1 - (1 - np.exp(-0.64)) / 0.6) - 0.64)
    assert by_spr.b_limit[0] == pytest.approx(4750 * (4 * 0.6 * 0.5 - 0.4) / 2)
    f = np.linspace(0.01, 5, 500_000)
    # Spawning after the fishing, so that the catch has a maximum.
    spr = np.exp(-f) * (1 - np.exp(-0.64)) / (1 - np.exp(-0.64 - f))
    catch = (2.4 - 0.4 / spr) / 2 * 4750 * (np.exp(0.64) - 1) * f / (0.64 + f)
    by_msy = assess(
        spec(simple | {"biology.spawning_time": 1, "reference": {"basis": "msy"}})
    ).reference
    assert by_msy.f_target[0] == pytest.approx(f[catch.argmax()], abs=1e-4)
    assert by_msy.catch_target[0] == pytest.approx(catch.max(), rel=1e-9)


def test_a_draw_that_collapses_at_a_stated_f_is_kept_and_has_the_catch_of_a_stock_at_the_limit():
    reference = {"basis": "stated", "f_target": 0.3, "b_target": 400, "b_limit": 100}
    model = ModelSpec.model_validate(SCHAEFER | {"reference": reference, "start": {"biomass": 500}})
    points = assess(with_draws(model, {"production.r": np.array([0.4, 0.2])})).reference
    harvest = 1 - np.exp(-0.3)
    assert points.catch_target == pytest.approx(harvest * np.r_[1000 * (1 - harvest / 0.4), 100])
    assert points.cpue_target == pytest.approx(400)
