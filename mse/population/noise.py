"""Tables of random errors, each stream named by its purpose."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from mse.population.arrays import draws, spread
from mse.population.vectormath import scaled_exp

#: Tables kept for the next cells of a task. A sweep of noise settings must not fill the memory.
_CACHE_BYTES = 64 * 2**20


class Noise(ABC):
    """Random numbers for a block of replicates. A subclass says where they come from."""

    def __init__(self, replicates: int, steps: int) -> None:
        self.replicates, self.steps = replicates, steps
        self._tables: dict[Hashable, np.ndarray] = {}

    @abstractmethod
    def uniform(self, purpose: str, step: int, width: int = 1) -> np.ndarray:
        """(width, replicate) draws from the open unit interval."""

    @abstractmethod
    def _independent(self, purpose: str) -> np.ndarray:
        """(step, replicate) standard normal draws."""

    def normal(self, purpose: str, autocorrelation: Any = 0.0) -> np.ndarray:
        """(step, replicate) draws of variance 1, as a stationary AR(1) series."""
        rho = draws(autocorrelation)
        if not rho.any():
            return self._kept(purpose, lambda: self._independent(purpose))
        return self._kept((purpose, rho.tobytes()), lambda: _autoregress(self.normal(purpose), rho))

    def lognormal(
        self, purpose: str, sigma: Any, autocorrelation: Any = 0.0, scale: Any = 1.0
    ) -> np.ndarray:
        """(step, replicate) draws of scale·exp(sigma·normal), with no bias correction."""
        sigma, rho, scale = draws(sigma), draws(autocorrelation), draws(scale)

        def table() -> np.ndarray:
            by_step = np.empty((self.steps, scale.shape[-1]))
            by_step[:] = scale
            if not sigma.any():
                return spread(by_step, self.replicates)
            return scaled_exp(by_step, spread(sigma, self.replicates), self.normal(purpose, rho))

        key = purpose, sigma.tobytes(), rho.tobytes(), scale.shape, scale.tobytes()
        return self._kept(key, table)

    def following(
        self, purpose: str, autocorrelation: np.ndarray, last: np.ndarray, gap: int, first: int = 0
    ) -> np.ndarray:
        """`normal` from step `first` on, given that it stood at `last`, `gap` steps before."""
        series = self.normal(purpose, autocorrelation).copy()
        carried = powers(autocorrelation, max(gap + 1, len(series)))
        later = series[first:]
        shift = carried[gap] * last + (np.sqrt(1 - carried[gap] ** 2) - 1) * later[:1]
        later += carried[: len(later)] * shift
        return series

    def _kept(self, key: Hashable, make: Callable[[], np.ndarray]) -> np.ndarray:
        table = self._tables.pop(key, None)
        if table is None:
            table = make()
            table.flags.writeable = False
        self._tables[key] = table
        while len(self._tables) > max(1, _CACHE_BYTES // table.nbytes):
            del self._tables[next(iter(self._tables))]
        return table


class Repeated(Noise):
    """The same futures several times over, side by side."""

    def __init__(self, noise: Noise, copies: int) -> None:
        super().__init__(noise.replicates * copies, noise.steps)
        self._noise, self._copies = noise, copies

    def uniform(self, purpose: str, step: int, width: int = 1) -> np.ndarray:
        return np.tile(self._noise.uniform(purpose, step, width), self._copies)

    def _independent(self, purpose: str) -> np.ndarray:
        return np.tile(self._noise.normal(purpose), self._copies)


def powers(base: np.ndarray, count: int) -> np.ndarray:
    """A row for each power from 0, by products, which do not depend on the array's shape."""
    return np.cumprod([np.ones_like(base), *[base] * (count - 1)], axis=0)


def _autoregress(innovations: np.ndarray, rho: np.ndarray) -> np.ndarray:
    series = innovations.copy()
    for step in range(1, len(series)):
        series[step] = rho * series[step - 1] + np.sqrt(1 - rho**2) * innovations[step]
    return series
