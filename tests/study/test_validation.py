"""The bundled studies against their reports. The bounds are fixed requirements: never widen one."""

import numpy as np
import pytest

import mse
from mse.performance.evaluation import DIMENSIONS, score, weighted
from scripts import published


def test_the_industrial_study_meets_table_7():
    gaps = published.gaps(
        mse.indicators(mse.run("pomada-industrial", replicates=5000)), published.TABLE_7
    )
    assert all(np.less_equal(list(gaps.values()), [0.07, 0.20, 0.06, 0.22, 0.15, 0.35])), gaps


def test_the_artisanal_study_meets_table_9():
    table = mse.indicators(mse.run("pomada-artisanal", replicates=1000))
    gaps = published.gaps(table, published.TABLE_9)
    assert all(np.less_equal(list(gaps.values())[:3], [0.05, 0.13, 0.10])), gaps
    assert table["p_failed"].max() < 0.005


def test_table_7_scores_as_table_8():
    ours = weighted(score(published.TABLE_7), {}, DIMENSIONS["conservation"])
    np.testing.assert_allclose(ours, published.TABLE_8, atol=0.005)


@pytest.mark.parametrize("stock", published.PELAGICS.index)
def test_each_pelagic_stock_has_its_published_figures(stock):
    ours, theirs = mse.check(f"pelagic-{stock}").iloc[0], published.PELAGICS.loc[stock]
    assert ours[theirs.index].to_dict() == pytest.approx(theirs.to_dict(), rel=0.02)
