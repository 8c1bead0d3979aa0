"""The compiled search for the F at which every fleet takes its catch limit.

A fleet's catch is F·V(F), where V is the biomass that it takes per unit of F, so the answer is a
fixed point of T(F) = limit/V(F). Newton's method finds it for all fleets together. Where T adds
up to more than the maximum F, it is scaled down to that, and all fleets fall short alike.
"""

import numpy as np

from mse.population.kernels import (
    CATCH_WEIGHT,
    GAMMA,
    MORTALITY,
    TILE,
    clear,
    fishing_at_age,
    pulse_catch,
    tile,
)
from mse.population.vectormath import exp, inlined, kernel

_TOLERANCE = 1e-10
#: Newton's method needs three or four rounds. Plain iteration, slow but sure, takes any rest.
_NEWTON_ROUNDS = 30
_ROUNDS = 3000


@inlined
def _catch_rates(m: np.ndarray, season: np.ndarray, start: int, work: np.ndarray) -> None:
    """From F at age in work[0]: the catch per fish and unit of F, and its slope against F."""
    fishing, taken, slope = work[0], work[1], work[2]
    if len(season) == 0:
        for i in range(len(m)):
            z = m[i] + fishing[i]
            survival, inverse = exp(-z), 1 / z
            taken[i] = (1 - survival) * inverse
            slope[i] = (survival - taken[i]) * inverse
        return
    gamma = season[GAMMA, start:]
    for i in range(len(m)):
        taken[i] = pulse_catch(m[i], fishing[i], gamma[i])
    for i in range(len(m)):
        exact = (exp(-m[i] - fishing[i]) / gamma[i] - taken[i]) / fishing[i]
        slope[i] = exact if fishing[i] > 1e-4 else -0.5 * taken[i]


@inlined
def _accumulate(
    fish: np.ndarray,
    weight: np.ndarray,
    selectivity: np.ndarray,
    age: int,
    start: int,
    work: np.ndarray,
    available: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Add one age to V, (fleet, tile), and to its slopes, (fleet, fleet, tile)."""
    n, taken, slope = len(fish), work[1], work[2]
    for fleet in range(len(available)):
        own, v = tile(selectivity[fleet, age], start, n), available[fleet]
        for i in range(n):
            v[i] += fish[i] * weight[i] * own[i] * taken[i]
        for other in range(len(available)):
            theirs, dv = tile(selectivity[other, age], start, n), slopes[fleet, other]
            for i in range(n):
                dv[i] += fish[i] * weight[i] * own[i] * theirs[i] * slope[i]


@inlined
def _solve(matrix: np.ndarray, vector: np.ndarray, n: int) -> None:
    """Gaussian elimination in place, for each replicate. A pivot near zero is past the stock's
    reach: its floor makes the step long, and the maximum F then stops it."""
    size = len(vector)
    for k in range(size):
        pivot, own = matrix[k, k], vector[k]
        for i in range(n):
            pivot[i] = 1 / (pivot[i] if pivot[i] > 1e-9 else 1e-9)
            own[i] *= pivot[i]
        for column in range(k + 1, size):
            for i in range(n):
                matrix[k, column, i] *= pivot[i]
        for row in range(size):
            if row != k:
                for i in range(n):
                    vector[row, i] -= matrix[row, k, i] * own[i]
                for column in range(k + 1, size):
                    for i in range(n):
                        matrix[row, column, i] -= matrix[row, k, i] * matrix[k, column, i]


@inlined
def _cap(f: np.ndarray, limited: np.ndarray, max_f: float, n: int, scale: np.ndarray) -> None:
    """Scale the limited fleets' F down to a total of `max_f`, leaving the factor in `scale`."""
    clear(scale)
    for fleet in range(len(f)):
        if limited[fleet]:
            own = f[fleet]
            for i in range(n):
                scale[i] += own[i]
    for i in range(n):
        scale[i] = max_f / scale[i] if scale[i] > max_f else 1.0
    for fleet in range(len(f)):
        if limited[fleet]:
            own = f[fleet]
            for i in range(n):
                own[i] *= scale[i]


@inlined
def _improve(
    f: np.ndarray,
    limit: np.ndarray,
    limited: np.ndarray,
    max_f: float,
    newton: bool,
    start: int,
    n: int,
    sums: tuple,
) -> bool:
    """One round for a tile. Replicates that have arrived stay put, so the others change nothing."""
    available, slopes, target, step, scale, moving = sums
    for fleet in range(len(f)):
        now, wanted, v = f[fleet, start:], limit[fleet, start:], available[fleet]
        t, d, free = target[fleet], step[fleet], limited[fleet]
        for i in range(n):
            v[i] = 1 / (v[i] + 1e-300)
            aim = wanted[i] * v[i]
            t[i] = (aim if aim < 1e100 else 1e100) if free else now[i]
            d[i] = t[i] - now[i]
        for other in range(len(f)):
            jacobian, identity = slopes[fleet, other], 1.0 if other == fleet else 0.0
            for i in range(n):
                jacobian[i] = identity + (t[i] * (jacobian[i] * v[i]) if free else 0.0)
    _solve(slopes, step, n)
    _cap(target, limited, max_f, n, scale)
    clear(moving)
    for fleet in range(len(f)):
        now, t, d = f[fleet, start:], target[fleet], step[fleet]
        for i in range(n):
            moving[i] += 1.0 if abs(t[i] - now[i]) > _TOLERANCE * t[i] else 0.0
            ahead = now[i] + d[i]
            trusted = newton & (scale[i] == 1.0) & (ahead > 0) & (ahead < 1e100) & (t[i] > 0)
            d[i] = ahead if trusted else t[i]
    _cap(step, limited, max_f, n, scale)
    for fleet in range(len(f)):
        now, d = f[fleet, start:], step[fleet]
        for i in range(n if limited[fleet] else 0):
            now[i] = d[i] if moving[i] > 0 else now[i]
    unsettled = 0
    for i in range(n):
        unsettled += moving[i] > 0
    return unsettled > 0


@kernel
def solve_f(
    numbers: np.ndarray,
    f: np.ndarray,
    limit: np.ndarray,
    limited: np.ndarray,
    max_f: float,
    selectivity: np.ndarray,
    at_age: np.ndarray,
    new_rates: np.ndarray,
    season: np.ndarray,
) -> None:
    """Set the F of the `limited` fleets, which comes in as zero. Shapes are those of `advance`."""
    fleets, replicates = f.shape
    work = np.empty((3, TILE))
    available, slopes = np.empty((fleets, TILE)), np.empty((fleets, fleets, TILE))
    target, step = np.empty((fleets, TILE)), np.empty((fleets, TILE))
    sums = (available, slopes, target, step, np.empty(TILE), np.empty(TILE))
    for start in range(0, replicates, TILE):
        n = min(TILE, replicates - start)
        for attempt in range(_ROUNDS):
            available[:] = 0.0
            slopes[:] = 0.0
            for age in range(len(numbers)):
                if new_rates[age]:
                    fishing_at_age(f, selectivity, age, start, work[0, :n])
                    _catch_rates(tile(at_age[MORTALITY, age], start, n), season, start, work)
                fish = numbers[age, start : start + n]
                weight = tile(at_age[CATCH_WEIGHT, age], start, n)
                _accumulate(fish, weight, selectivity, age, start, work, available, slopes)
            if not _improve(f, limit, limited, max_f, attempt < _NEWTON_ROUNDS, start, n, sums):
                break
