import numpy as np
import pytest
from scipy.special import ndtr

from mse.population.arrays import total
from mse.population.vectormath import exp, log, mean_power, normal_cdf, scaled_exp


def test_exp_and_log_are_within_two_units_in_the_last_place():
    x = np.r_[np.random.default_rng(1).uniform(-700, 700, 3000), np.linspace(-2, 2, 1001)]
    np.testing.assert_array_max_ulp(
        scaled_exp(np.ones((1, 1)), np.ones_like(x), x[None])[0], np.exp(x), 2
    )
    np.testing.assert_array_max_ulp(np.array([log(v) for v in np.exp(x)]), np.log(np.exp(x)), 2)


def test_a_vector_lane_gives_the_bits_of_a_lone_value():
    x = np.random.default_rng(2).normal(0, 3, 101)
    assert scaled_exp(np.ones((1, 1)), np.ones_like(x), x[None])[0].tolist() == [exp(v) for v in x]


def test_a_power_of_zero_is_zero():
    assert mean_power(np.array([[0.0, 4.0]]), 0.5, np.ones((1, 2))).tolist() == [0, 2]


@pytest.mark.parametrize("shape", [(40,), (40, 1), (40, 1, 1), (40, 2), (40, 3, 1), (40, 300)])
def test_a_total_adds_row_after_row_whatever_the_shape(shape):
    values = np.random.default_rng(1).lognormal(0, 5, shape)
    for rows in (values, np.asfortranarray(values), values[::-1]):
        expected = rows[0]
        for row in rows[1:]:
            expected = expected + row
        assert np.array_equal(total(rows), expected)


def test_the_normal_integral_is_scipys_far_into_the_tails():
    values = np.linspace(-30, 8, 600).reshape(20, 30).T
    np.testing.assert_allclose(normal_cdf(values), ndtr(values), rtol=1e-12)
