"""Statistics over futures, gathered a chunk at a time, with their Monte Carlo errors."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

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
    """Σa/Σb over the replicates of each of some cells, from a first chunk on.

    Its values are (cell, column), since `a` may have a column for each year.
    """

    def __init__(self, terms: Terms, cells: int) -> None:
        a, b = self._first_chunk = _parts(terms, cells)
        self._count, self._sums = a.shape[1], np.zeros((5, cells, a.shape[2]))
        self._sums[0], self._sums[1] = a.sum(axis=1), b.sum(axis=1)
        # Squares are taken about the first chunk's ratio, to keep precision.
        self._first = _over(self._sums[0], self._sums[1], 0.0)
        #: Squares wait until they are needed, since a search never asks for them.
        self._unsquared: tuple[np.ndarray, np.ndarray] | None = a, b

    def add(self, terms: Terms) -> None:
        self._square()
        a, b = self._unsquared = _parts(terms, len(self._first))
        self._count += a.shape[1]
        self._sums[0] += a.sum(axis=1)
        self._sums[1] += b.sum(axis=1)

    def _square(self) -> None:
        if self._unsquared is not None:
            (a, b), self._unsquared = self._unsquared, None
            gap = a - self._first[:, None] * b
            for sums, part in zip(self._sums[2:], (gap * gap, gap * b, b * b), strict=True):
                sums += part.sum(axis=1)

    @property
    def numerators(self) -> np.ndarray:
        return self._sums[0]

    @property
    def values(self) -> np.ndarray:
        return _over(self._sums[0], self._sums[1], np.nan)

    @property
    def pulls(self) -> np.ndarray:
        """(cell, replicate, column), of the first chunk."""
        a, b = self._first_chunk
        return _over(a - self._first[:, None] * b, b.mean(axis=1, keepdims=True), 0.0)

    @property
    def errors(self) -> np.ndarray:
        self._square()
        _, b, gap2, gap_b, b2 = self._sums
        shift, n = self.values - self._first, self._count
        squares = np.maximum(gap2 - 2 * shift * gap_b + shift**2 * b2, 0.0)
        return _over(np.sqrt(squares * n / (n - 1)), b, np.nan) if n > 1 else shift * np.nan


def _parts(terms: Terms, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """As (cell, replicate, column). Contiguous, so that each cell's sums run in one order."""
    a, b = terms if isinstance(terms, tuple) else (terms, np.ones(len(terms)))
    shape = cells, len(b) // cells, -1
    a, b = (np.ascontiguousarray(part, float).reshape(shape) for part in (a, b))
    return a, b


def _over(a: np.ndarray, b: np.ndarray, otherwise: float) -> np.ndarray:
    return np.divide(a, b, out=np.full(a.shape, otherwise), where=b != 0)


def quantile(
    samples: Sequence[np.ndarray], shares: Sequence[float], level: float, whole: bool = False
) -> Statistic:
    """Of the mixture of some scenarios' futures. If `whole`, it is one of their own values."""
    values, count = np.concatenate(samples), len(samples[0])
    order = np.argsort(values)
    values, weights = values[order], np.repeat(shares, count)[order] / count
    value, slope = _with_slope(values, weights, count, level, whole)
    above = np.asarray(shares) @ (np.array(samples) > value)
    return Statistic(float(value), (above - above.mean()) * slope)


def quantiles(samples: np.ndarray, level: float, whole: bool) -> tuple[np.ndarray, np.ndarray]:
    """The same of each row of (cell, replicate) samples alone, with its standard error."""
    count = samples.shape[1]
    values, slopes = _with_slope(np.sort(samples), np.full(count, 1 / count), count, level, whole)
    above = (samples > values[:, None]).mean(axis=1)
    return values, np.sqrt(above * (1 - above) / (count - 1 or np.nan)) * np.abs(slopes)


def _with_slope(
    values: np.ndarray, weights: np.ndarray, count: int, level: float, whole: bool
) -> tuple[np.ndarray, np.ndarray]:
    """A quantile of values that are sorted on their last axis, and its slope against the level."""
    # Hall and Sheather's (1988) width.
    z = NormalDist().inv_cdf(level)
    width = (5.76 * np.exp(-(z**2)) / (2 * np.pi) / (2 * z**2 + 1) / count) ** (1 / 3)
    levels = np.clip([level - width, level, level + width], 0, 1)
    edges = np.r_[0, np.cumsum(weights)] / (weights @ weights)
    low, value, high = (_at(values, edges, each, whole and each == level) for each in levels)
    return value, (high - low) / (levels[2] - levels[0])


def _at(values: np.ndarray, edges: np.ndarray, level: float, whole: bool) -> np.ndarray:
    """Akinshin's (2023) weighted quantile, which with equal weights is NumPy's.

    The sorted values lie between `edges`, which run up to the effective count of them.
    """
    start = level * (edges[-1] - 1)
    first = np.searchsorted(edges, start + _ROUNDING) - 1
    last = min(np.searchsorted(edges, start + 1 - _ROUNDING), len(edges) - 1)
    near, parts = values[..., first:last], np.diff(np.clip(edges[first : last + 1] - start, 0, 1))
    return near[..., -1] if whole else near[..., 0] + (parts * (near - near[..., :1])).sum(axis=-1)
