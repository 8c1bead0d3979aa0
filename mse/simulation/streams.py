"""Random numbers that depend on the seed, their purpose, the replicate and the step alone.

The seed, purpose and step are hashed into a PCG64 generator, which jumps straight to a replicate's
place in its sequence. So any block of replicates can be drawn at any time, on any worker.
"""

import hashlib
from functools import lru_cache
from typing import Any

import numpy as np

from mse.population.noise import Noise
from mse.simulation import variates


@lru_cache(maxsize=4096)
def _first_state(seed: int, purpose: str, step: int) -> Any:
    """Kept for the next block, since seeding takes as long as drawing for thousands."""
    digest = hashlib.blake2b(f"{seed}/{step}/{purpose}".encode(), digest_size=16).digest()
    return np.random.PCG64DXSM(int.from_bytes(digest, "little")).state


class Streams(Noise):
    """The noise of replicates `first` to `first + replicates`."""

    def __init__(self, seed: int, first: int, replicates: int, steps: int) -> None:
        super().__init__(replicates, steps)
        self.seed, self.first = seed, first
        self._generator = np.random.PCG64DXSM(0)

    def _words(self, purpose: str, step: int, width: int) -> np.ndarray:
        self._generator.state = _first_state(self.seed, purpose, step)
        return self._generator.advance(self.first * width).random_raw(self.replicates * width)

    def uniform(self, purpose: str, step: int, width: int = 1) -> np.ndarray:
        uniform = variates.uniform(self._words(purpose, step, width))
        return np.ascontiguousarray(uniform.reshape(self.replicates, width).T)

    def _independent(self, purpose: str) -> np.ndarray:
        table = np.empty((self.steps, self.replicates))
        for step, row in enumerate(table):
            variates.normal(self._words(purpose, step, 1), row)
        return table


def posterior_rows(seed: int, first: int, replicates: int, rows: int, stock: str) -> np.ndarray:
    """The posterior row of each replicate, drawn with replacement."""
    if rows == 1:
        return np.zeros(replicates, dtype=np.intp)
    uniform = Streams(seed, first, replicates, 1).uniform(f"posterior:{stock}", 0)[0]
    return (uniform * rows).astype(np.intp)
