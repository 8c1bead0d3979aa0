import numpy as np
import pytest
from scipy import stats

from mse.management.observation import length_sample
from mse.population.observation_spec import LengthSamples
from mse.simulation.streams import Streams

P = np.array([0, 0.001, 0.2, 0.5, 0.299, 0])


def sample(**design):
    expected = np.repeat(7 * P[:, None], 20_000, axis=1)
    return length_sample(expected, LengthSamples(**design), Streams(1, 0, 20_000, 1), "lengths", 0)


@pytest.mark.parametrize(
    ("size", "effective"), [(1, None), (500, None), (10**6, None), (500, 30.0)]
)
def test_samples_have_the_mean_and_variance_of_their_effective_size(size, effective):
    counts = sample(sample_size=size, effective_size=effective)
    variance = P * (1 - P) / (effective or size)
    assert (counts.sum(axis=0) == size).all() and counts.min() == 0
    assert (np.abs(counts.mean(axis=1) / size - P) <= 4 * np.sqrt(variance / 20_000)).all()
    np.testing.assert_allclose((counts / size).var(axis=1)[2:], variance[2:], rtol=0.05)


def test_a_bins_count_is_binomial():
    found = np.bincount(sample(sample_size=8)[3].astype(int))
    assert stats.chisquare(found, 20_000 * stats.binom.pmf(range(9), 8, 0.5)).pvalue > 0.01


def test_no_catch_gives_no_fish():
    assert not length_sample(
        np.zeros((4, 3)), LengthSamples(), Streams(1, 0, 3, 1), "lengths", 0
    ).any()
