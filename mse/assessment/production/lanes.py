"""The filter of `equations`, compiled to run along many series side by side."""

from typing import NamedTuple

import numba
import numpy as np

from mse.assessment.production import equations, lane_maths
from mse.population.compiling import INLINE, kernel

_update, _predict, _variance_of = (
    numba.njit(error_model="numpy", **INLINE)(equation)
    for equation in (equations.update, equations.predict, equations.variance_of)
)


class Filtered(NamedTuple):
    """Each is (point, fit). Means and variances are of log biomass, in the last year and after."""

    misfit: np.ndarray
    #: How sharply the data fix the common scale of the catchabilities, in logs.
    information: np.ndarray
    last: np.ndarray
    last_variance: np.ndarray
    following: np.ndarray
    following_variance: np.ndarray


@kernel
def filtered(
    stock: np.ndarray,
    gears: np.ndarray,
    catch: np.ndarray,
    indices: np.ndarray,
    p: float,
    first_variance: float,
    correction: float,
) -> np.ndarray:
    """The rows of `Filtered`.

    All but the (year, fit) catch are logs. `stock` is r, K, first biomass and process error, each
    (point, fit); `gears` is q and observation error, each (index, point, fit); and `indices` is
    (year, index, fit). A `first_variance` of NaN stands for the process's. `correction` is the
    share of the process variance that is taken off each step's log biomass.
    """
    points, fits = stock.shape[1:]
    found = np.zeros((6, points, fits))
    r, process, errors = np.empty(fits), np.empty(fits), np.empty((gears.shape[1], fits))
    # The slope of the mean on the common log q.
    shift = np.empty(fits)
    for point in range(points):
        misfit, information = found[0, point], found[1, point]
        mean, variance, log_k = found[4, point], found[5, point], stock[1, point]
        for i in range(fits):
            r[i] = lane_maths.exp(stock[0, point, i])
            process[i] = _variance_of(lane_maths, stock[3, point, i])
            mean[i], shift[i] = stock[2, point, i], 0.0
            variance[i] = process[i] if np.isnan(first_variance) else first_variance
            for index in range(len(errors)):
                errors[index, i] = _variance_of(lane_maths, gears[1, index, point, i])
        for year in range(len(catch)):
            for index in range(len(errors)):
                values, q, error = indices[year, index], gears[0, index, point], errors[index]
                for i in range(fits):
                    seen = 0.0 if np.isnan(values[i]) else 1.0
                    value = values[i] - q[i] if seen else 0.0
                    mean[i], variance[i], gain, spread, cost = _update(
                        lane_maths, mean[i], variance[i], value, seen, error[i]
                    )
                    misfit[i] += cost
                    information[i] += seen * (1 + shift[i]) * (1 + shift[i]) / spread
                    shift[i] -= gain * (1 + shift[i])
            for i in range(fits if year == len(catch) - 1 else 0):
                found[2, point, i], found[3, point, i] = mean[i], variance[i]
            taken = catch[year]
            for i in range(fits):
                ahead, variance[i], slope = _predict(
                    lane_maths, mean[i], variance[i], taken[i], r[i], log_k[i], p, process[i]
                )
                mean[i] = ahead - correction * process[i]
                shift[i] *= slope
    return found
