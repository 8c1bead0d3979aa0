"""Length samples in even classes. `length_tables` reads them from a table."""

from dataclasses import dataclass, replace

import numpy as np

from mse import limits
from mse.errors import InputError
from mse.messages import tr


@dataclass(frozen=True)
class Lengths:
    source: str
    names: list[str]
    midpoints: np.ndarray
    #: (sample, bin).
    counts: np.ndarray
    #: The midpoints of any classes that also hold all shorter, or all longer, fish.
    open_ends: tuple[float | None, float | None] = (None, None)

    @property
    def width(self) -> float:
        return float((self.midpoints[-1] - self.midpoints[0]) / (len(self.midpoints) - 1))

    def samples(self, kept: list[int]) -> "Lengths":
        return replace(self, names=[self.names[i] for i in kept], counts=self.counts[kept])

    def spanning(self, shortest: float, longest: float) -> "Lengths":
        """On the classes from one length to the other, and any others that hold fish or are open.

        So rows of zeros, or their absence, change nothing. No class is added below zero.
        """
        first, width = self.midpoints[0], self.width
        held = [*self.midpoints[self.counts.any(axis=0)], *filter(None, self.open_ends)]
        lowest = max(np.floor((shortest - first) / width + 0.501), np.ceil(0.499 - first / width))
        low = int(min(lowest, round((min(held) - first) / width)))
        high = int(np.floor((max(longest, *held) - first) / width + 0.501))
        check_bin_count(self.source, high - low + 1)
        padded = np.pad(self.counts, [(0, 0), (max(0, -low), max(0, high + 1))])
        counts = padded[:, max(0, low) :][:, : high - low + 1]
        midpoints = (first + width * np.arange(low, high + 1)).round(10)
        return replace(self, midpoints=midpoints, counts=counts)

    def open_classes(self, midpoints: np.ndarray) -> tuple[int, int]:
        """The first and last of some classes that these samples tell apart."""
        low, high = self.open_ends
        return (
            0 if low is None else int(np.abs(midpoints - low).argmin()),
            len(midpoints) - 1 if high is None else int(np.abs(midpoints - high).argmin()),
        )


def uneven_at(midpoints: np.ndarray) -> int | None:
    """The first class that breaks an even, rising spacing."""
    gaps = np.diff(midpoints)
    usual = np.median(gaps)
    broken = np.flatnonzero((np.abs(gaps - usual) > 1e-3 * abs(usual)) | (gaps <= 0))
    return int(broken[0]) + 1 if broken.size else None


def check_units(lengths: Lengths, l_inf: float) -> None:
    pooled = lengths.counts.sum(axis=0)
    mean = pooled @ lengths.midpoints / pooled.sum()
    if not 0.15 * l_inf < mean < 1.3 * l_inf:
        guess = (
            tr("millimetres against growth in centimetres") if mean > l_inf else tr("a larger unit")
        )
        raise InputError(
            tr(
                "{source}: the mean length is {mean:.4g} but l_inf is {l_inf:g}. The lengths seem "
                "to be in {guess}. Give the lengths and the biology in one unit.",
                source=lengths.source,
                mean=mean,
                l_inf=l_inf,
                guess=guess,
            )
        )


def bins_table(midpoints: np.ndarray) -> dict[str, float]:
    """Even midpoints as a study file gives them."""
    first, last = float(midpoints[0]), float(midpoints[-1])
    ends = {"first": first, "last": last, "width": (last - first) / (len(midpoints) - 1)}
    return {key: round(value, 10) for key, value in ends.items()}


def check_bin_count(source: str, count: float) -> None:
    if not 2 <= count <= limits.LENGTH_BINS:
        raise InputError(
            tr(
                "{source}: {count:.0f} length classes; there should be from 2 to {most}. Check "
                "the lengths' unit and the width of a class.",
                source=source,
                count=count,
                most=limits.LENGTH_BINS,
            )
        )


def refuse_empty(lengths: Lengths) -> None:
    if not lengths.counts.any():
        raise InputError(tr("{source}: every sample is empty. Fill one in.", source=lengths.source))
