"""Random numbers that depend on the seed, their purpose, the replicate and the step alone.

Philox is a counter-based generator: the seed and purpose make its key, and the step and
replicate its counter. So any block of replicates can be drawn at any time, on any worker.
"""

import hashlib
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from scipy.special import ndtri

from mse.population.arrays import draws

#: Philox gives four 64-bit words for each value of its counter.
_WORDS = 4
#: Tables kept for the next cells of a task. A sweep of noise settings must not fill the memory.
_CACHE_BYTES = 64 * 2**20


class Streams:
    """The noise of replicates `first` to `first + replicates`."""

    def __init__(self, seed: int, first: int, replicates: int, steps: int) -> None:
        self.seed, self.first, self.replicates, self.steps = seed, first, replicates, steps
        self._tables: dict[Hashable, np.ndarray] = {}

    def uniform(self, purpose: str, step: int, width: int = 1) -> np.ndarray:
        digest = hashlib.blake2b(f"{self.seed}/{purpose}".encode(), digest_size=16).digest()
        counter, skipped = divmod(self.first * width, _WORDS)
        generator = np.random.Philox(
            key=int.from_bytes(digest, "little"), counter=[counter, step, 0, 0]
        )
        words = generator.random_raw(skipped + self.replicates * width)[skipped:]
        uniform = ((words >> 12).astype(np.int64) + 0.5) * 2.0**-52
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
            return np.exp(sigma * self.normal(purpose, rho))

        return self._kept(
            (*key, scale.shape, scale.tobytes()), lambda: self._kept(key, unscaled) * scale
        )

    def _independent(self, purpose: str) -> np.ndarray:
        table = np.empty((self.steps, self.replicates))
        for step, row in enumerate(table):
            ndtri(self.uniform(purpose, step)[0], out=row)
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
