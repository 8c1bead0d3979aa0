"""The risk of advice: how often, over many futures, the forecast SSB is below the limit."""

import zlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from mse.management.advice import Advice
from mse.management.belief import Belief
from mse.management.forecast import Forecast
from mse.population.arrays import spread, take
from mse.population.noise import Noise
from mse.population.reference import ON_REFERENCE
from mse.population.search import TOLERANCE, highest

#: A buffer may miss the cap by this much before real advice is worked out again without it.
SLACK = 0.01
#: The futures of a risk that has no posterior behind it.
FUTURES = 4000


class Stratified(Noise):
    """Futures in which every error takes each of its quantiles once: a Latin hypercube."""

    def __init__(self, futures: int, steps: int, seed: int = 1) -> None:
        super().__init__(futures, steps)
        self._seed = seed

    def _kept(self, key: Hashable, make: Callable[[], np.ndarray]) -> np.ndarray:
        """All are kept, as every forecast meets them again. So threads may share them too."""
        if key not in self._tables:
            self._tables[key] = make()
        return self._tables[key]

    def _shuffled(self, purpose: str, step: int, rows: int) -> np.ndarray:
        generator = np.random.default_rng([self._seed, zlib.crc32(purpose.encode()), step])
        quantiles = (np.arange(self.replicates) + 0.5) / self.replicates
        return generator.permuted(np.tile(quantiles, (rows, 1)), axis=1)

    def uniform(self, purpose: str, step: int, width: int = 1) -> np.ndarray:
        return self._kept((purpose, step, width), lambda: self._shuffled(purpose, step, width))

    def _independent(self, purpose: str) -> np.ndarray:
        return scipy.special.ndtri(self._shuffled(purpose, 0, self.steps))


@dataclass(frozen=True)
class Posterior:
    """A real assessment's draws, each starting where the data end."""

    stock: Belief
    f_scale: np.ndarray
    draws: int
    futures: int
    seed: int


@dataclass(frozen=True)
class Futures:
    """What may come of one replicate's forecast."""

    expected: Forecast
    possible: Forecast
    #: The limit SSB: one for all futures, or that of each one's posterior draw.
    limit: np.ndarray

    def risk(self, advice: Advice) -> float:
        """As `p_collapse` counts it."""
        return float(np.mean(self.possible.judged_ssb(advice) < self.limit * (1 - ON_REFERENCE)))

    def safe_f(
        self, wanted: np.ndarray, risk: float, guess: np.ndarray | None = None
    ) -> np.ndarray:
        """The highest F, up to `wanted`, whose advice has no more than this risk."""
        return highest(lambda f, _: self.margin(f, risk), wanted, guess)

    def margin(self, f: np.ndarray, risk: float) -> np.ndarray:
        """How far above the limit SSB stays, in all but a share `risk` of futures and steps."""
        in_limits = (self.possible.judged_ssb(self.expected.advice_at(f)) / self.limit).ravel()
        rank = int(risk * len(in_limits))
        return to_spare(np.partition(in_limits, rank)[rank : rank + 1], 1.0)


def to_spare(ssb: np.ndarray, required: np.ndarray | float) -> np.ndarray:
    """On a log scale, where F acts nearly in a line; less a hair, so that a search ends safe."""
    return np.log(np.maximum(ssb, 1e-100) / np.maximum(required, 1e-100)) - 3 * TOLERANCE


def noise_for(forecast: Forecast, futures: int = FUTURES, seed: int = 1) -> Stratified:
    return Stratified(futures, forecast.judged_steps.stop - forecast.step, seed)


def futures_of_estimate(forecast: Forecast, sigma: float, noise: Noise | None = None) -> Futures:
    """The stock is the estimate with a lognormal error of `sigma`."""
    noise = noise or noise_for(forecast)
    state = forecast.state.scaled(noise.lognormal("stock", sigma)[0])
    possible = replace(forecast, state=state, noise=noise)
    return Futures(forecast, possible, forecast.plan.reference.b_limit)


def futures_of_posterior(forecast: Forecast, posterior: Posterior) -> Futures:
    noise = noise_for(forecast, posterior.futures, posterior.seed)
    drawn = take(posterior, (noise.uniform("draw", 0)[0] * posterior.draws).astype(int))
    start = drawn.stock.start
    state = replace(start, abundance=spread(start.abundance, noise.replicates))
    possible = replace(forecast, stock=drawn.stock, state=state, f_scale=drawn.f_scale, noise=noise)
    return Futures(forecast, possible, drawn.stock.reference.b_limit)
