import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import PERFECT

STOCK = {
    "production": {"r": 0.3, "k": 1000},
    "fleets": {"a": {}},
    "reference": {"basis": "msy", "limit": 0.1},
}


@settings(max_examples=10)
@given(r=st.floats(0.2, 0.9), p=st.floats(1.3, 3))
def test_without_noise_it_settles_on_its_closed_form_msy(run, r, p):
    model = {"production": {"r": r, "p": p}, "start.b_over_target": 1.5}
    end = run(base=STOCK, model=model, procedure=PERFECT, years=600, replicates=1).isel(step=-1)
    b_msy = 1000 * p ** (1 / (1 - p))
    assert end["ssb"].item() == pytest.approx(b_msy, rel=1e-6)
    assert end["catch"].item() == pytest.approx(r * b_msy * (p - 1) / p, rel=1e-10)


def test_regimes_follow_their_markov_chain(run):
    regimes = {
        "cold": {"r": 0.1, "transitions": {"cold": 0.9, "warm": 0.1}},
        "warm": {"r": 0.2, "transitions": {"cold": 0.3, "warm": 0.7}},
    }
    model = {"production.regimes": regimes, "start.regime": "warm"}
    result = run(base=STOCK, model=model, years=30, replicates=1000)
    b, catch = result["ssb"].to_numpy(), result["catch"].to_numpy()
    r = (np.diff(b) + catch[:, :-1]) / (b * (1 - b / 1000))[:, :-1]
    warm = np.isclose(r, 0.2)
    assert (warm | np.isclose(r, 0.1)).all() and warm[:, 0].all()
    assert warm[:, 1:][warm[:, :-1]].mean() == pytest.approx(0.7, abs=0.02)
    assert warm[:, 1:][~warm[:, :-1]].mean() == pytest.approx(0.1, abs=0.01)
