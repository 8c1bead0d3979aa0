"""The production model and its extended Kalman filter, element by element.

Log biomass has process error and is seen with observation error. `maths` is a namespace with exp,
log, maximum and softplus, so that JAX traces the very lines that Numba compiles for a batch.

Growth is r·B·(1 − x^(p − 1)) at x = B/K. At p = 1 the bracket is Fox's −ln x, and below 1 its sign
turns, as in the operating model.
"""

import math
from collections.abc import Mapping
from typing import Any, Literal

#: What may have a lognormal prior. `depletion` is the first biomass over K.
PriorName = Literal["r", "k", "msy", "depletion", "sigma", "observation_sigma"]
#: (median, log sd). Where the series has little to say, these keep both errors finite; and an
#: index alone cannot say how depleted the stock was at first.
WEAK_PRIORS = {"sigma": (0.05, 2.0), "observation_sigma": (0.05, 2.0), "depletion": (1.0, 1.0)}
SHAPES = {"fox": 1.0, "schaefer": 2.0}
FEWEST_OBSERVED = 8
#: An error whose variance is below this one's is as good as none. It keeps the filter defined.
_LEAST_SIGMA = 1e-4


def variance_of(maths: Any, log_sigma: Any) -> Any:
    return maths.exp(2 * log_sigma) + _LEAST_SIGMA**2


def update(maths: Any, mean: Any, variance: Any, value: Any, seen: Any, error: Any) -> Any:
    """Log biomass's mean and variance, given ln(index/q) with an `error` variance if `seen` is 1.

    Then the gain, the variance of the surprise, and the negative log likelihood.
    """
    spread, surprise = variance + error, seen * (value - mean)
    gain = seen * variance / spread
    misfit = 0.5 * (seen * maths.log(spread) + surprise * surprise / spread)
    return mean + gain * surprise, (1 - gain) * variance, gain, spread, misfit


def predict(
    maths: Any, mean: Any, variance: Any, catch: Any, r: Any, log_k: Any, p: Any, process: Any
) -> Any:
    """The next step's median log biomass, its variance, and its slope on this step's."""
    sign, is_fox = 1.0 * (p > 1) - 1.0 * (p < 1), 1.0 * (p == 1)
    power, harvest = maths.exp((p - 1) * (mean - log_k)), catch * maths.exp(-mean)
    left = 1 + r * (sign * (1 - power) - is_fox * (mean - log_k)) - harvest
    rise = (left > -5) * (harvest - r * (sign * (p - 1) * power + is_fox))
    # Smoothly above zero, so that a stock too small for its catch still has a slope.
    sharp = 50 * maths.maximum(left, -5.0)
    smooth = maths.softplus(sharp)
    slope = 1 + 50 * rise * maths.exp(sharp - smooth) / smooth
    return mean + maths.log(smooth / 50), slope * slope * variance + process, slope


def at_msy(p: Any) -> tuple[Any, Any]:
    """B_MSY over K, and MSY over B_MSY for each unit of r."""
    is_fox = 1.0 * (p == 1)
    return p ** (1 / (1 - p + is_fox)) / math.e**is_fox, (abs(p - 1) + is_fox) / p


def prior_misfit(logs: Mapping[str, Any], priors: Mapping[str, tuple[Any, Any]]) -> Any:
    """The negative log prior. `priors` has log medians and sds, and `logs` a row for each value."""
    return sum(
        0.5 * ((row - median) / sd) ** 2
        for name, (median, sd) in priors.items()
        for row in logs[name]
    )
