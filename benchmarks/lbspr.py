"""LBSPR's batch of fits against SciPy on a plain NumPy version, on simulated samples."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from scipy.special import beta, expit

from benchmarks.timing import race, show
from mse.assessment.lbspr.model import Lbspr, LifeHistory

_BATCH, _RIVALS, _FISH = 500, 20, 1000


def plain_shares(life: LifeHistory, edges: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The catch's shares as a function of the log parameters, with no loop in it."""
    deviates = np.linspace(-2, 2, 13)
    asymptotes, recruits = life.l_inf * (1 + life.cv * deviates), np.exp(-(deviates**2) / 2)
    to_grow = np.maximum(asymptotes - edges[:, None], 0)
    ratio, midpoints = to_grow[1:] / np.maximum(to_grow[:-1], 1e-12), (edges[1:] + edges[:-1]) / 2

    def shares(x: np.ndarray) -> np.ndarray:
        sl50, rise, f_over_m = np.exp(x)
        middle, slope = sl50 * life.l_inf, np.log(19) / (rise * life.l_inf)
        z = life.m_over_k * (1 + f_over_m * expit(slope * (edges[:-1] - middle)))
        alive = np.append(recruits.sum(), np.cumprod(ratio ** z[:, None], axis=0) @ recruits)
        caught = (alive[:-1] - alive[1:]) / z * expit(slope * (midpoints - middle))
        return caught / caught.sum()

    return shares


def plain_fit(life: LifeHistory, edges: np.ndarray, counts: np.ndarray) -> OptimizeResult:
    """SciPy's default method, from the R package's start: SL50 at the fullest class.

    Its tolerance is eased to the precision of ours, which nearly triples its speed.
    """
    shares, observed = plain_shares(life, edges), counts / counts.sum() + 1e-6
    constant = beta(5, 0.01)

    def objective(x: np.ndarray) -> float:
        sl50 = min(np.exp(x[0]), 0.9999)
        penalty = sl50**4 * (1 - sl50) ** -0.99 / constant
        return float(-counts @ np.log((shares(x) + 1e-6) / observed) * (1 + penalty))

    mode = edges[np.argmax(counts) :][:2].mean() / life.l_inf
    with np.errstate(all="ignore"):
        return minimize(objective, np.log([mode, 0.2 * mode, 0.5]), tol=1e-2)


def lbspr(folder: Path) -> None:
    """On the life history and classes of the R package's example, with F/M from 0.3 to 3."""
    life, edges = LifeHistory(100, 0.1, 1.5, 66, 70), np.arange(0.0, 131, 5)
    rng, shares = np.random.default_rng(1), plain_shares(life, edges)
    truths = rng.uniform(np.log([0.4, 0.1, 0.3]), np.log([0.6, 0.2, 3]), (_BATCH, 3))
    counts = np.array([rng.multinomial(_FISH, shares(x)) for x in truths], float)

    def ours() -> np.ndarray:
        return Lbspr(life, (edges[1:] - 2.5).tolist()).fit(counts.T).objective

    def theirs() -> list[float]:
        return [plain_fit(life, edges, sample).fun for sample in counts[:_RIVALS]]

    assert np.abs(ours()[:_RIVALS] - theirs()).max() < 1e-4
    scipy, batch = np.divide(race(theirs, ours), (_RIVALS, _BATCH))
    figure = f"{scipy / batch:.0f}× ({1e3 * batch:.3f} against {1e3 * scipy:.1f} ms)"
    show("LBSPR fit in a batch against SciPy on plain NumPy", figure, "at least 100")
