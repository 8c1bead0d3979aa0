"""The compiled, batched LBPA fit: Fisher scoring from afar, then BFGS, within bounds."""

import numpy as np

from mse.assessment.lbpa.likelihood import (
    WORK_ROWS,
    F,
    Life,
    information,
    objective,
    ssb_per_recruit,
)
from mse.population.compiling import kernel
from mse.population.vectormath import exp

CONVERGED, ON_BOUND, FAILED = range(3)
_ITERATIONS = 300
#: The Newton decrement at which a fit has converged, and that which will do if no step helps.
_TOLERANCE, _LOOSE = 1e-9, 1e-5


@kernel
def _newton_step(
    hessian: np.ndarray, gradient: np.ndarray, moving: np.ndarray, work: np.ndarray
) -> np.ndarray:
    """Solves hessian·step = −gradient for the parameters that are `moving`."""
    for j in range(6):
        for k in range(6):
            work[j, k] = hessian[j, k] if moving[j] and moving[k] else 1.0 * (j == k)
        work[j, j] = work[j, j] * (1 + 1e-12) + 1e-12
        work[j, 6] = -gradient[j] if moving[j] else 0.0
    for j in range(6):
        for row in range(6):
            factor = work[row, j] / work[j, j] if row != j else 0.0
            for k in range(j, 7):
                work[row, k] -= factor * work[j, k]
    for j in range(6):
        work[6, j] = work[j, 6] / work[j, j]
    return work[6, :6]


@kernel
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for j in range(6):
        total += a[j] * b[j]
    return total


@kernel
def _total(counts: np.ndarray) -> float:
    """To load a kernel that calls `sum`, Numba would import SciPy's linear algebra."""
    total = 0.0
    for count in counts:
        total += count
    return total


@kernel
def _bfgs(hessian: np.ndarray, step: np.ndarray, change: np.ndarray, bent: np.ndarray) -> bool:
    for j in range(6):
        bent[j] = _dot(hessian[j], step)
    curvature, expected = _dot(step, change), _dot(step, bent)
    if not (expected > 0 and curvature > 1e-4 * expected):
        return False
    for j in range(6):
        for k in range(6):
            hessian[j, k] += change[j] * change[k] / curvature - bent[j] * bent[k] / expected
    return True


@kernel
def _fit_one(
    x: np.ndarray,
    counts: np.ndarray,
    life: Life,
    priors: np.ndarray,
    bounds: np.ndarray,
    work: np.ndarray,
) -> tuple[float, int]:
    hessian, scratch, vectors = np.empty((6, 6)), np.empty((7, 7)), np.empty((6, 6))
    gradient, trial, new, moved, change = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    moving, size, fresh = np.empty(6, np.bool_), _total(counts), True
    value = objective(x, counts, life, priors, work, gradient)
    information(size, priors, work, hessian)
    for _ in range(_ITERATIONS):
        outcome = CONVERGED
        for j in range(6):
            held = x[j] <= bounds[0, j] if gradient[j] > 0 else x[j] >= bounds[1, j]
            moving[j] = bounds[0, j] < bounds[1, j] and not held
            outcome = ON_BOUND if bounds[0, j] < bounds[1, j] and held else outcome
        step = _newton_step(hessian, gradient, moving, scratch)
        decrement, longest = -_dot(gradient, step), 1.0
        if 0 <= decrement < _TOLERANCE:
            return value, outcome
        for j in range(6):
            longest = max(longest, abs(step[j]))
        length, lower = 1 / longest, value
        while length * longest > 1e-8:
            for j in range(6):
                trial[j] = min(max(x[j] + length * step[j], bounds[0, j]), bounds[1, j])
                moved[j] = trial[j] - x[j]
            lower = objective(trial, counts, life, priors, work, new)
            if lower < value + 1e-4 * min(_dot(gradient, moved), 0.0):
                break
            length, lower = length / 3, value
        if not lower < value:
            if fresh or 0 <= decrement < _LOOSE:
                return value, outcome if 0 <= decrement < _LOOSE else FAILED
            objective(x, counts, life, priors, work, gradient)
            fresh = True
        else:
            for j in range(6):
                x[j], change[j], gradient[j] = trial[j], new[j] - gradient[j], new[j]
            fresh = value - lower > 5 or not _bfgs(hessian, moved, change, vectors[5])
            value = lower
        if fresh:
            information(size, priors, work, hessian)
    return value, FAILED


@kernel
def objectives(
    points: np.ndarray, counts: np.ndarray, life: Life, priors: np.ndarray
) -> np.ndarray:
    """One sample's, at each row of (point, 6) log parameters."""
    values, gradient = np.empty(len(points)), np.empty(6)
    work = np.empty((WORK_ROWS, len(counts) + 1))
    for i in range(len(points)):
        values[i] = objective(points[i], counts, life, priors, work, gradient)
    return values


@kernel
def fit_batch(
    starts: np.ndarray, counts: np.ndarray, life: Life, priors: np.ndarray, bounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row of `starts` (fit, 6) and `counts` (fit, bin): the log parameters, the
    objective and the outcome."""
    x, fits = starts.copy(), len(starts)
    values, outcomes = np.full(fits, np.nan), np.full(fits, FAILED)
    work = np.empty((WORK_ROWS, counts.shape[1] + 1))
    for i in range(fits):
        if _total(counts[i]) > 0:
            values[i], outcomes[i] = _fit_one(x[i], counts[i], life, priors, bounds, work)
    return x, values, outcomes


@kernel
def spawning(points: np.ndarray, life: Life, output: np.ndarray, is_fished: bool) -> np.ndarray:
    """SSB per recruit at each row of (point, 6) log parameters, under its F or under none."""
    values, work = np.empty(len(points)), np.empty((WORK_ROWS, output.shape[1] + 1))
    for i in range(len(points)):
        f = exp(points[i, F]) if is_fished else 0.0
        values[i] = ssb_per_recruit(points[i], f, life, output, work)
    return values
