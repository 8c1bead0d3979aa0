"""The compiled search for the F at which every fleet takes its catch limit.

A fleet's catch is F·V(F), where V is the biomass that it takes per unit of F, so the answer is a
fixed point of T(F) = limit/V(F). Newton's method finds it for all fleets together. Where T adds
up to more than the maximum F, it is scaled down to that, and all fleets fall short alike.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from mse.population.compiling import bare_kernel, inlined
from mse.population.kernels import (
    GAMMA,
    MORTALITY,
    TILE,
    at,
    clear,
    fishing_at_age,
    pulse_catch,
)
from mse.population.vectormath import exp

#: A replicate has settled after a Newton step, or a plain one, that moves F by less than this.
_NEWTON_TOLERANCE, _PLAIN_TOLERANCE = 1e-5, 1e-11
#: Newton's method mostly needs four rounds. Plain iteration, slow but sure, takes any rest.
_NEWTON_ROUNDS = 30
#: After each of these rounds the search goes on with the unsettled replicates alone.
_STAGES = (0, 4, 8, _NEWTON_ROUNDS, 3000)


@inlined
def _catch_rates(m: Any, season: np.ndarray, start: int, n: int, work: np.ndarray) -> None:
    """From F at age in work[0]: the catch per fish and unit of F, and its slope against F."""
    fishing, taken, slope = work[0], work[1], work[2]
    if len(season) == 0:
        for i in range(n):
            z = at(m, start + i) + fishing[i]
            survival, inverse = exp(-z), 1 / z
            taken[i] = (1 - survival) * inverse
            slope[i] = (survival - taken[i]) * inverse
        return
    gamma = season[GAMMA, start:]
    for i in range(n):
        taken[i] = pulse_catch(at(m, start + i), fishing[i], gamma[i])
    for i in range(n):
        exact = (exp(-at(m, start + i) - fishing[i]) / gamma[i] - taken[i]) / fishing[i]
        slope[i] = exact if fishing[i] > 1e-6 else -0.5 * taken[i]


@inlined
def _accumulate(
    fish: np.ndarray,
    yields: np.ndarray,
    selectivity: np.ndarray,
    age: int,
    start: int,
    space: tuple,
) -> None:
    """Add one age to V, (fleet, tile), and to its slopes, (fleet, fleet, tile)."""
    work, available, slopes = space[:3]
    taken, slope, exposed = work[1], work[2], work[3]
    for fleet in range(len(available)):
        weight, v = yields[fleet, age], available[fleet]
        for i in range(len(fish)):
            exposed[i] = fish[i] * at(weight, start + i)
            v[i] += exposed[i] * taken[i]
        for other in range(len(available)):
            theirs, dv = selectivity[other, age], slopes[fleet, other]
            for i in range(len(fish)):
                dv[i] += exposed[i] * at(theirs, start + i) * slope[i]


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
def _linearise(
    f: np.ndarray, limit: np.ndarray, limited: np.ndarray, start: int, n: int, space: tuple
) -> None:
    """T, and Newton's equations for the step that makes F − T zero."""
    _, available, slopes, target, step = space
    for fleet in range(len(f)):
        now, wanted, v = f[fleet, start:], limit[fleet, start:], available[fleet]
        t, d, free = target[fleet], step[fleet], limited[fleet]
        for i in range(n):
            v[i] = 1 / (v[i] + 1e-300)
        for i in range(n):
            aim = wanted[i] * v[i]
            t[i] = (aim if aim < 1e100 else 1e100) if free else now[i]
            d[i] = t[i] - now[i]
        for other in range(len(f)):
            jacobian, identity = slopes[fleet, other], 1.0 if other == fleet else 0.0
            for i in range(n):
                jacobian[i] = identity + (t[i] * (jacobian[i] * v[i]) if free else 0.0)


@inlined
def _move(
    f: np.ndarray,
    limited: np.ndarray,
    max_f: float,
    newton: bool,
    start: int,
    moving: np.ndarray,
    space: tuple,
) -> bool:
    """One step for a tile. Settled replicates stay put, so the others cannot change them."""
    work, _, slopes, target, step = space
    n, scale, tolerance, far = len(moving), work[0], work[1], work[2]
    _solve(slopes, step, n)
    _cap(target, limited, max_f, n, scale)
    for i in range(n):
        tolerance[i], far[i] = _NEWTON_TOLERANCE, 0.0
    for fleet in range(len(f)):
        now, t, d = f[fleet, start:], target[fleet], step[fleet]
        for i in range(n if limited[fleet] else 0):
            ahead = now[i] + d[i] if t[i] > 0 else 0.0
            trusted = newton & (scale[i] == 1.0) & (ahead >= 0) & (ahead < 1e100)
            d[i] = ahead if trusted else t[i]
            tolerance[i] = tolerance[i] if trusted else _PLAIN_TOLERANCE
    _cap(step, limited, max_f, n, scale)
    for fleet in range(len(f)):
        now, d = f[fleet, start:], step[fleet]
        for i in range(n if limited[fleet] else 0):
            allowed = tolerance[i] if scale[i] == 1.0 else _PLAIN_TOLERANCE
            far[i] = 1.0 if abs(d[i] - now[i]) > allowed * d[i] else far[i]
            now[i] = d[i] if moving[i] > 0 else now[i]
    unsettled = 0
    for i in range(n):
        moving[i] *= far[i]
        unsettled += moving[i] > 0
    return unsettled > 0


@bare_kernel
def _search(
    numbers: np.ndarray,
    f: np.ndarray,
    limit: np.ndarray,
    season: np.ndarray,
    selectivity: np.ndarray,
    yields: np.ndarray,
    at_age: np.ndarray,
    settings: tuple,
    moving: np.ndarray,
    space: tuple,
) -> None:
    limited, new_rates, max_f, first_round, last_round = settings
    work, available, slopes = space[:3]
    for start in range(0, len(moving), TILE):
        n = min(TILE, len(moving) - start)
        for attempt in range(first_round, last_round):
            for fleet in range(len(f)):
                clear(available[fleet])
                for other in range(len(f)):
                    clear(slopes[fleet, other])
            for age in range(len(numbers)):
                if new_rates[age]:
                    fishing_at_age(f, selectivity, age, start, work[0, :n])
                    _catch_rates(at_age[MORTALITY, age], season, start, n, work)
                fish = numbers[age, start : start + n]
                _accumulate(fish, yields, selectivity, age, start, space)
            _linearise(f, limit, limited, start, n, space)
            newton = attempt < _NEWTON_ROUNDS
            if not _move(f, limited, max_f, newton, start, moving[start : start + n], space):
                break


def solve_f(
    numbers: np.ndarray,
    f: np.ndarray,
    limit: np.ndarray,
    limited: np.ndarray,
    max_f: float,
    parameters: tuple[np.ndarray, ...],
    season: np.ndarray,
) -> None:
    """Set the F of the `limited` fleets, which comes in as a guess. Shapes are as in `advance`."""
    (selectivity, yields, at_age, _, new_rates), fleets = parameters, len(f)
    shapes = ((4,), (fleets,), (fleets, fleets), (fleets,), (fleets,))
    space = tuple(np.empty((*shape, TILE)) for shape in shapes)
    by_replicate = [numbers, f, limit, season, selectivity, yields, at_age]
    varying = [True, True, True, season.size > 0, *[at_age.ndim > 2] * 3]
    places = np.arange(f.shape[1])
    for first, last in pairwise(_STAGES):
        moving = np.ones(len(places))
        _search(*by_replicate, (limited, new_rates, float(max_f), first, last), moving, space)
        if first:
            f[:, places] = by_replicate[1]
        left = np.flatnonzero(moving)
        if not left.size:
            return
        places = places[left]
        by_replicate = [
            a.take(left, -1) if v else a for a, v in zip(by_replicate, varying, strict=True)
        ]
