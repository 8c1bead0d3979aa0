import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import mse
from mse.simulation import variates
from mse.simulation.grid import Grid
from mse.simulation.streams import Streams
from tests.support import assert_same_numbers


def test_workers_other_procedures_and_more_replicates_change_nothing():
    whole = mse.run("pomada-industrial", replicates=1000, workers=1)
    assert_same_numbers(mse.run("pomada-industrial", replicates=1000, workers=2), whole)
    assert_same_numbers(
        mse.run("pomada-industrial", replicates=100), whole.isel(replicate=slice(100))
    )
    fewer = ["linear", "power"]
    assert_same_numbers(
        mse.run("pomada-industrial", replicates=1000, procedures=fewer), whole.sel(procedure=fewer)
    )


@pytest.mark.parametrize(
    "name", ["pomada-industrial", "pomada-artisanal", "anchovy", "mahi", "small-pelagics"]
)
def test_the_size_of_a_block_changes_nothing(monkeypatch, name):
    whole = mse.run(name, replicates=8)
    monkeypatch.setattr(Grid, "block_size", lambda self, cell: 7)
    assert_same_numbers(mse.run(name, replicates=8), whole)


def test_a_block_of_several_tiles_gives_what_small_blocks_give(monkeypatch):
    whole = mse.run("anchovy", replicates=600, procedures=["report"])
    monkeypatch.setattr(Grid, "block_size", lambda self, cell: 130)
    assert_same_numbers(mse.run("anchovy", replicates=600, procedures=["report"]), whole)


def test_neighbouring_seeds_purposes_and_steps_share_nothing():
    tables = [Streams(seed, 0, 2000, 5).normal(purpose) for seed in (1, 2, 3) for purpose in "ab"]
    rows = np.concatenate(tables)
    assert len(np.unique(rows)) == rows.size
    assert np.abs(np.corrcoef(rows) - np.eye(len(rows))).max() < 0.1
    assert stats.kstest(rows.ravel(), "norm").pvalue > 0.01


@given(st.integers(0, 50), st.integers(1, 50), st.integers(1, 5))
def test_any_block_is_a_slice_of_the_whole(first, count, width):
    whole = Streams(7, 0, 100, 3).uniform("a", 2, width)
    assert np.array_equal(
        Streams(7, first, count, 9).uniform("a", 2, width), whole[:, first : first + count]
    )


def test_normal_variates_are_scipys_quantiles_out_to_the_last_word():
    powers = np.uint64(1) << np.arange(64, dtype=np.uint64)
    words = np.r_[np.random.PCG64(1).random_raw(5000), powers, ~powers]
    variates.normal(words, out := np.empty(len(words)))
    np.testing.assert_allclose(out, special.ndtri(variates.uniform(words)), rtol=1e-13, atol=1e-15)
