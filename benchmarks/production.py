"""A batch of production fits against SciPy, on the same model written in plain NumPy."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from benchmarks.timing import race, show
from mse.assessment.production.batch import Batch

_PRIORS = {"r": (0.4, 0.5), "depletion": (0.8, 0.5)}


def simulated(fits: int, years: int = 40, p: float = 2.0) -> tuple[np.ndarray, np.ndarray]:
    """(year, fit) catch and biomass of a stock with K = 1000 that is fished down and rebuilt."""
    rng, stock = np.random.default_rng(1), np.full(fits, 1000.0)
    catch, biomass = np.empty((2, years, fits))
    for year, rate in enumerate(np.interp(range(years), [0, years / 2, years], [0.03, 0.32, 0.1])):
        biomass[year], catch[year] = stock, rate * stock * rng.lognormal(0, 0.1, fits)
        growth = -0.2 * np.log(stock / 1000) if p == 1 else 0.4 * (1 - (stock / 1000) ** (p - 1))
        stock = (stock * (1 + growth) - catch[year]) * rng.lognormal(-(0.05**2) / 2, 0.05, fits)
    return catch, biomass


def plain_objective(x: np.ndarray, catch: np.ndarray, log_index: np.ndarray) -> float:
    """Schaefer's model, at the logs of r, K, first B/K, q·K and the two errors."""
    r, k, _, _, sigma, error = np.exp(x)
    process, observation = sigma**2 + 1e-8, error**2 + 1e-8
    mean, variance, misfit = x[1] + x[2], process, 0.0
    for taken, value in zip(catch, log_index - x[3] + x[1], strict=True):
        spread, surprise = variance + observation, value - mean
        misfit += 0.5 * (np.log(spread) + surprise**2 / spread)
        biomass = np.exp(mean + variance / spread * surprise)
        sharp = 50 * max(1 + r * (1 - biomass / k) - taken / biomass, -5)
        left = np.logaddexp(0, sharp) / 50
        slope = 1 + (taken / biomass - r * biomass / k) / (1 + np.exp(-sharp)) / left
        mean = np.log(biomass * left) - process / 2
        variance = slope**2 * variance * observation / spread + process
    medians, sds = np.array([*_PRIORS.values(), (0.05, 2), (0.05, 2)]).T
    return misfit + 0.5 * (((x[[0, 2, 4, 5]] - np.log(medians)) / sds) ** 2).sum()


def plain_fit(catch: np.ndarray, log_index: np.ndarray) -> float:
    """The least objective, from where the batch starts."""
    start = np.log([0.3, 4 * catch.max() / 0.3, 0.8, np.exp(log_index.max()), 0.1, 0.2])
    with np.errstate(all="ignore"):
        return float(minimize(plain_objective, start, (catch, log_index)).fun)


def production(folder: Path) -> None:
    fits, few = 500, 10
    catch, biomass = simulated(fits)
    log_index = np.log(biomass) + np.random.default_rng(2).normal(0, 0.2, biomass.shape)
    ours = Batch(catch, log_index[:, None], priors=_PRIORS).fit
    plain = [partial(plain_fit, catch[:, i], log_index[:, i]) for i in range(few)]
    assert np.allclose([fit() for fit in plain], ours().objective[:few], rtol=0, atol=1e-4)
    scipy, batch = race(lambda: [fit() for fit in plain], ours, rounds=4)
    scipy, batch = 1e3 * scipy / few, 1e3 * batch / fits
    figure = f"{scipy / batch:.0f}× ({batch:.3f} against {scipy:.1f} ms)"
    show("Production fit against SciPy on plain NumPy", figure, "at least 100")
