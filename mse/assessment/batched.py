"""Newton's method within bounds, for many small fits at once.

Derivatives are differences, so that a model need only say what its objective is. Each fit takes
its own path, whatever others are in the batch.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mse.population.arrays import total

#: The (point, fit) objective at (parameter, point, fit) values, for the fits in `rows`.
Objective = Callable[[np.ndarray, np.ndarray], np.ndarray]

_DIFFERENCE, _ROUNDS, _SHORTENINGS = 1e-4, 80, 12
#: The Newton decrement at which a fit has converged, and that which will do if no step helps.
_TOLERANCE, _LOOSE = 1e-8, 1e-4
#: Parameters are logarithms, so a longer step than this is a leap in the dark.
_LONGEST_STEP = 1.5


class Minima(NamedTuple):
    #: (parameter, fit).
    x: np.ndarray
    objective: np.ndarray
    converged: np.ndarray
    #: (fit, parameter, parameter): the inverse Hessian, with zeros for a parameter on a bound.
    covariance: np.ndarray


def minimise(
    objective: Objective,
    start: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    central: bool = False,
) -> Minima:
    """From a (parameter, fit) start, within bounds that broadcast to it.

    `central` takes the cross differences both ways too. It takes longer, but in a narrow valley
    one way alone misleads both the steps and the covariance.
    """
    lower, upper = (np.broadcast_to(bound, start.shape) for bound in (lower, upper))
    x, (count, fits) = np.clip(start, lower, upper), start.shape
    found = Minima(x, np.full(fits, np.nan), np.zeros(fits, bool), np.zeros((fits, count, count)))
    rows = np.arange(fits)
    for _ in range(_ROUNDS):
        value, gradient, hessian = _derivatives(objective, x[:, rows], rows, central)
        held = np.where(gradient > 0, x[:, rows] <= lower[:, rows], x[:, rows] >= upper[:, rows])
        inverse = _inverse(hessian, held)
        step = -total(inverse[:, :, i].T * gradient[i] for i in range(count))
        decrement = np.where(np.isfinite(value), -total(step * gradient), np.nan)
        found.objective[rows], found.covariance[rows] = value, inverse
        found.converged[rows] = decrement < _LOOSE
        going = decrement >= _TOLERANCE
        rows = _descend(objective, x, rows[going], step[:, going], value[going], (lower, upper))
        if not rows.size:
            break
    return found


def _derivatives(
    objective: Objective, x: np.ndarray, rows: np.ndarray, central: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The value, the (parameter, fit) gradient and the (fit, parameter, parameter) Hessian."""
    count, unit, pairs = len(x), np.eye(len(x)), list(combinations(range(len(x)), 2))
    corners = [unit[i] + unit[j] for i, j in pairs]
    opposite = [-corner for corner in corners] if central else []
    offsets = np.array([0 * unit[0], *unit, *-unit, *corners, *opposite])
    values = objective(x[:, None] + _DIFFERENCE * offsets.T[..., None], rows)
    is_defined = np.isfinite(values).all(axis=0)
    values = np.where(is_defined, values, 0.0)
    centre, above, below = values[0], values[1 : count + 1], values[count + 1 : 2 * count + 1]
    hessian = np.empty((count, count, len(rows)))
    hessian[np.diag_indices(count)] = above - 2 * centre + below
    for row, (i, j) in enumerate(pairs, start=2 * count + 1):
        cross = values[row] - above[i] - above[j] + centre
        if central:
            cross = (cross + values[row + len(pairs)] - below[i] - below[j] + centre) / 2
        hessian[i, j] = hessian[j, i] = cross
    gradient = (above - below) / (2 * _DIFFERENCE)
    return np.where(is_defined, centre, np.nan), gradient, hessian.T / _DIFFERENCE**2


def _inverse(hessian: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Where the surface curves down, its mirror image still points downhill."""
    moving = ~(held.T[:, None] | held.T[..., None])
    values, vectors = np.linalg.eigh(np.where(moving, hessian, np.eye(len(held))))
    scaled = vectors / np.maximum(np.abs(values), 1e-6)[:, None]
    return moving * total(scaled[:, :, None, k] * vectors[:, None, :, k] for k in range(len(held)))


def _descend(
    objective: Objective,
    x: np.ndarray,
    rows: np.ndarray,
    step: np.ndarray,
    value: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """Moves `x`, by shorter steps until they help. Returns the rows that moved."""
    step = step / np.maximum(1, np.abs(step).max(axis=0, initial=0) / _LONGEST_STEP)
    stuck = rows
    for _ in range(_SHORTENINGS):
        if not stuck.size:
            break
        trial = np.clip(x[:, stuck] + step, *(bound[:, stuck] for bound in bounds))
        better = objective(np.ascontiguousarray(trial[:, None]), stuck)[0] < value
        x[:, stuck[better]] = trial[:, better]
        stuck, step, value = stuck[~better], step[:, ~better] / 3, value[~better]
    return np.setdiff1d(rows, stuck, assume_unique=True)
