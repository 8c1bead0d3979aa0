"""Random numbers that depend on the seed, their purpose, the replicate and the step alone.

The seed, purpose and step are hashed into a PCG64 generator, which jumps straight to a replicate's
place in its sequence. So any block of replicates can be drawn at any time, on any worker.
"""

import hashlib
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from mse.population.arrays import draws, spread
from mse.population.vectormath import exp_of_product
from mse.simulation import variates

#: Tables kept for the next cells of a task. A sweep of noise settings must not fill the memory.
_CACHE_BYTES = 64 * 2**20


class Streams:
    """The noise of replicates `first` to `first + replicates`."""

    def __init__(self, seed: int, first: int, replicates: int, steps: int) -> None:
        self.seed, self.first, self.replicates, self.steps = seed, first, replicates, steps
        self._tables: dict[Hashable, np.ndarray] = {}

    def _words(self, purpose: str, step: int, width: int) -> np.ndarray:
        digest = hashlib.blake2b(f"{self.seed}/{step}/{purpose}".encode(), digest_size=16).digest()
        generator = np.random.PCG64DXSM(int.from_bytes(digest, "little"))
        return generator.advance(self.first * width).random_raw(self.replicates * width)

    def uniform(self, purpose: str, step: int, width: int = 1) -> np.ndarray:
        uniform = variates.uniform(self._words(purpose, step, width))
        return np.ascontiguousarray(uniform.reshape(self.replicates, width).T)

    def normal(self, purpose: str, autocorrelation: Any = 0.0) -> np.ndarray:
        rho = draws(autocorrelation)
        if not rho.any():
            return self._kept(purpose, lambda: self._independent(purpose))
        return self._kept((purpose, rho.tobytes()), lambda: _autoregress(self.normal(purpose), rho))

    def lognormal(
        self, purpose: str, sigma: Any, autocorrelation: Any = 0.0, scale: Any = 1.0
    ) -> np.ndarray:
        sigma, rho, scale = draws(sigma), draws(autocorrelation), draws(scale)
        key = (purpose, sigma.tobytes(), rho.tobytes())

        def unscaled() -> np.ndarray:
            if not sigma.any():
                return np.ones((self.steps, self.replicates))
            return exp_of_product(spread(sigma, self.replicates), self.normal(purpose, rho))

        return self._kept(
            (*key, scale.shape, scale.tobytes()), lambda: self._kept(key, unscaled) * scale
        )

    def _independent(self, purpose: str) -> np.ndarray:
        table = np.empty((self.steps, self.replicates))
        for step, row in enumerate(table):
            variates.normal(self._words(purpose, step, 1), row)
        return table

    def _kept(self, key: Hashable, make: Callable[[], np.ndarray]) -> np.ndarray:
        table = self._tables.pop(key, None)
        if table is None:
            table = make()
            table.flags.writeable = False
        self._tables[key] = table
        while len(self._tables) > max(1, _CACHE_BYTES // table.nbytes):
            del self._tables[next(iter(self._tables))]
        return table


def _autoregress(innovations: np.ndarray, rho: np.ndarray) -> np.ndarray:
    series = innovations.copy()
    for step in range(1, len(series)):
        series[step] = rho * series[step - 1] + np.sqrt(1 - rho**2) * innovations[step]
    return series


def posterior_rows(seed: int, first: int, replicates: int, rows: int, stock: str) -> np.ndarray:
    """The posterior row of each replicate, drawn with replacement."""
    if rows == 1:
        return np.zeros(replicates, dtype=np.intp)
    uniform = Streams(seed, first, replicates, 1).uniform(f"posterior:{stock}", 0)[0]
    return (uniform * rows).astype(np.intp)
