"""Statistics over futures, gathered a chunk at a time, with their Monte Carlo errors."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mse.performance.definitions import Terms

#: Standard errors for a difference at the 5% level, and to find one four times in five.
SIGNIFICANT, _POWERED = 1.96, 2.8
#: What a running sum of weights may be off by.
_ROUNDING = 1e-5


class Statistic(NamedTuple):
    value: float
    #: How far each of the first replicates pulls it. Rules share futures, so these pair up.
    pulls: np.ndarray

    def error(self, replicates: int) -> float:
        return standard_error(self.pulls, replicates)


def standard_error(pulls: np.ndarray, replicates: int) -> float:
    """The spread comes from the first replicates, and shrinks with the count of them all."""
    return float(pulls.std(ddof=1) / np.sqrt(replicates)) if len(pulls) > 1 else np.inf


class Gap(NamedTuple):
    """Between two rules, with its standard error from paired futures."""

    size: float
    error: float
    replicates: int

    @property
    def is_noise(self) -> bool:
        return self.size <= SIGNIFICANT * self.error

    @property
    def replicates_needed(self) -> int | None:
        """About how many would tell the two apart, if the gap is real; None if none would."""
        if not self.size:
            return None
        needed = max(1.0, self.replicates * (_POWERED * self.error / self.size) ** 2)
        unit = 10 ** max(0, int(math.log10(needed)) - 1)
        return math.ceil(needed / unit) * unit


def gap_between(first: Statistic, second: Statistic, replicates: int) -> Gap:
    if math.isclose(first.value, second.value, rel_tol=1e-9, abs_tol=1e-12):
        return Gap(0.0, 0.0, replicates)
    error = standard_error(first.pulls - second.pulls, replicates)
    return Gap(abs(first.value - second.value), error if math.isfinite(error) else 0.0, replicates)


class Ratio:
    """Σa/Σb over replicates, from a first chunk on. `a` may have a column for each year."""

    def __init__(self, terms: Terms) -> None:
        a, b = _parts(terms)
        self._count, self._sums = len(a), np.zeros((5, a.shape[1]))
        self._sums[0], self._sums[1] = a.sum(axis=0), (whole := b.sum())
        # Squares are taken about the first chunk's ratio, to keep precision.
        self._first = self._sums[0] / whole if whole else np.zeros(a.shape[1])
        self.pulls = (a - self._first * b) / (whole / len(b)) if whole else np.zeros(a.shape)
        #: Squares wait until they are needed, since a search never asks for them.
        self._unsquared: tuple[np.ndarray, np.ndarray] | None = a, b

    def add(self, terms: Terms) -> None:
        self._square()
        a, b = self._unsquared = _parts(terms)
        self._count += len(a)
        self._sums[0] += a.sum(axis=0)
        self._sums[1] += b.sum(axis=0)

    def _square(self) -> None:
        if self._unsquared is not None:
            (a, b), self._unsquared = self._unsquared, None
            gap = a - self._first * b
            for sums, part in zip(self._sums[2:], (gap * gap, gap * b, b * b), strict=True):
                sums += part.sum(axis=0)

    @property
    def numerator(self) -> float:
        return float(self._sums[0, 0])

    @property
    def values(self) -> np.ndarray:
        a, b = self._sums[:2]
        return a / b if b[0] else np.full(len(a), np.nan)

    @property
    def errors(self) -> np.ndarray:
        self._square()
        _, b, gap2, gap_b, b2 = self._sums
        shift, n = self.values - self._first, self._count
        squares = np.maximum(gap2 - 2 * shift * gap_b + shift**2 * b2, 0.0)
        return np.sqrt(squares * n / (n - 1)) / b if n > 1 and b.all() else shift * np.nan


def _parts(terms: Terms) -> tuple[np.ndarray, np.ndarray]:
    a, b = terms if isinstance(terms, tuple) else (terms, np.ones(len(terms)))
    return np.asarray(a, float).reshape(len(a), -1), np.asarray(b, float)[:, None]


def quantile(
    samples: Sequence[np.ndarray], shares: Sequence[float], level: float, whole: bool = False
) -> Statistic:
    """Of the mixture of some scenarios' futures. If `whole`, it is one of their own values."""
    values, count = np.concatenate(samples), len(samples[0])
    order = np.argsort(values)
    values, weights = values[order], np.repeat(shares, count)[order] / count
    # Hall and Sheather's (1988) width, for the slope of the quantile function.
    z = ndtri(level)
    width = (5.76 * np.exp(-(z**2)) / (2 * np.pi) / (2 * z**2 + 1) / count) ** (1 / 3)
    levels = np.clip([level - width, level, level + width], 0, 1)
    edges = np.r_[0, np.cumsum(weights)] / (weights @ weights)
    low, value, high = (_at(values, edges, each, whole and each == level) for each in levels)
    above = np.asarray(shares) @ (np.array(samples) > value)
    return Statistic(float(value), (above - above.mean()) * (high - low) / (levels[2] - levels[0]))


def _at(values: np.ndarray, edges: np.ndarray, level: float, whole: bool) -> float:
    """Akinshin's (2023) weighted quantile, which with equal weights is NumPy's.

    The sorted values lie between `edges`, which run up to the effective count of them.
    """
    start = level * (edges[-1] - 1)
    first = np.searchsorted(edges, start + _ROUNDING) - 1
    last = min(np.searchsorted(edges, start + 1 - _ROUNDING), len(values))
    near, parts = values[first:last], np.diff(np.clip(edges[first : last + 1] - start, 0, 1))
    return float(near[-1] if whole else near[0] + parts @ (near - near[0]))
