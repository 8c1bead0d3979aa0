"""Emulators of an assessment: the only estimators that are handed true SSB."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from mse.formats.schema import Correlation, Sigma
from mse.management.data import Observations
from mse.management.estimate import ESTIMATORS, Estimate, Estimator
from mse.population.arrays import total
from mse.population.model_spec import ModelSpec
from mse.population.spec import LogFactor
from mse.population.vectormath import mean_power


def _emulated(data: Observations, mean_ssb: np.ndarray, sigma: float) -> Estimate:
    """The estimate of a stock whose every age is out by the same factor as its SSB."""
    state = data.true_state()
    if state is not None:
        true = data.last("true_ssb")
        state = state.scaled(mean_ssb / np.maximum(total(true) / len(true), 1e-300))
    return Estimate(mean_ssb / data.reference.b_target, state=state, sigma=sigma)


@ESTIMATORS.register("perfect")
class Perfect(Estimator):
    """The true mean SSB of the last year."""

    reads = ("true_ssb",)
    estimates_state = True

    def __call__(self, data: Observations) -> Estimate:
        true = data.last("true_ssb")
        return _emulated(data, total(true) / len(true), 0.0)


@ESTIMATORS.register("shortcut")
class Shortcut(Estimator):
    """The last year's mean of exp(intercept + slope·ln SSB + error), with an error each step."""

    reads = ("true_ssb",)
    estimates_state = True
    intercept: LogFactor = 0.0
    """The bias: 0.1 overestimates SSB by about 10%. Unless `slope` is 1, it depends on SSB's unit.
    Unit: log scale."""
    slope: Annotated[float, Field(gt=0, le=5)] = 1.0
    """Below 1, the estimate moves less than the stock. Unit: exponent."""
    sigma: Sigma = 0.0
    """The standard deviation of each step's error, which has a median of 1. Unit: log scale."""
    autocorrelation: Correlation = 0.0
    """Of that error, from one step to the next. Unit: correlation."""

    def __call__(self, data: Observations) -> Estimate:
        true = data.last("true_ssb")
        errors = data.errors(self.sigma, self.autocorrelation, math.exp(self.intercept))
        mean_ssb = mean_power(np.ascontiguousarray(true), self.slope, errors[-len(true) :])
        return _emulated(data, mean_ssb, self._sigma_of_mean(len(true)))

    def systematic_error(self, ssb: np.ndarray) -> np.ndarray:
        return np.exp(self.intercept + (self.slope - 1) * np.log(np.maximum(ssb, 1e-100)))

    def log_error(self, spec: ModelSpec) -> float:
        return self._sigma_of_mean(spec.steps_per_year)

    def _sigma_of_mean(self, steps: int) -> float:
        pairs = sum((steps - lag) * self.autocorrelation**lag for lag in range(1, steps))
        return self.sigma * math.sqrt(steps + 2 * pairs) / steps
