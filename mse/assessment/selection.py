"""A believed selectivity of any shape, in terms of the simple curve that a model fits."""

import math

import numpy as np

from mse.population.fishing_spec import Selectivity

#: How many standard deviations below its peak a bell is at 50%, and at 95%.
_HALF, _MOST = (math.sqrt(-2 * math.log(level)) for level in (0.5, 0.95))


def ascending_limb(gear: Selectivity, length: np.ndarray) -> tuple[float, float]:
    """L50 and L95 − L50. `length` is each age's mean, for a gear that is given by age."""
    if gear.l50 and gear.l95:
        return gear.l50, gear.l95 - gear.l50
    if gear.peak and gear.left:
        half, most = gear.left * _HALF, gear.left * _MOST
        return max(gear.peak - half, 0.1 * gear.peak), half - most
    values = np.array(gear.values)
    rising = np.maximum.accumulate(values) / max(values.max(), 1e-300)
    l50, l95 = (_reaching(level, rising, length) for level in (0.5, 0.95))
    return l50, max(l95 - l50, 0.1 * l50)


def _reaching(level: float, rising: np.ndarray, length: np.ndarray) -> float:
    first = int(np.argmax(rising >= level))
    around = slice(max(first - 1, 0), first + 1)
    return float(np.interp(level, rising[around], length[around]))


def bell(gear: Selectivity, length: np.ndarray) -> dict[str, float]:
    """The `peak`, `left` and `right` of the double-normal curve that rises as a gear does."""
    flat = 1e6
    if gear.peak and gear.left:
        return {"peak": gear.peak, "left": gear.left, "right": gear.right or flat}
    l50, slope = ascending_limb(gear, length)
    left = slope / (_HALF - _MOST)
    return {"peak": l50 + _HALF * left, "left": left, "right": flat}


def split_about(curve: np.ndarray, believed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factor and the remainder by age, such that believed = factor·curve + remainder.

    A fit moves the curve and takes these two as known. The factor is bounded, since a large one on
    the curve's tail would magnify every small move.
    """
    ratio = np.divide(believed, curve, out=np.ones_like(curve), where=curve > 1e-200)
    factor = np.minimum(ratio, max(believed.max(), 1.0))
    return factor, np.maximum(believed - factor * curve, 0)


def over_ages(values: np.ndarray, ages: int) -> np.ndarray:
    """A schedule for a model with more or fewer ages. The oldest age's value goes on."""
    return values[np.minimum(np.arange(ages), len(values) - 1)]
