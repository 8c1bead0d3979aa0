"""The compiled search for the F at which every fleet takes its catch limit.

A fleet's catch is F·V(F), where V is the biomass that it takes per unit of F, so the answer is a
fixed point of T(F) = limit/V(F). Where T adds up to more than the maximum F, it is scaled down to
that, and all fleets fall short alike. Newton's method finds the point for all fleets together.

Where a value may stay as it is, the loops multiply by a truth value. Given a condition, the
compiler would mask the store, which takes some processors twenty times as long.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from mse.population.arrays import aligned
from mse.population.compiling import bare_kernel, inlined
from mse.population.kernels import (
    GAMMA,
    TILE,
    at,
    clear,
    fishing_at_age,
    pulse_catch,
)
from mse.population.vectormath import cubic, exp, mul_add

#: A replicate has settled after a Newton step, or a plain one, that moves F by less than this.
_NEWTON_TOLERANCE, _PLAIN_TOLERANCE = 1e-5, 1e-11
#: Newton's method mostly needs three rounds. Plain iteration, slow but sure, takes any rest.
_NEWTON_ROUNDS = 30
#: After each of these rounds the search goes on with the unsettled replicates alone.
_STAGES = (0, 3, 6, _NEWTON_ROUNDS, 3000)
#: The terms of the [9/9] Padé approximant of e^z, which is within 1e-12 of Baranov's catch up to
#: this Z. It is (E + z·O)/(E − z·O), where E = 2·O + z²·W, and O and W are polynomials in z².
_PADE_REACH = 4.0
_PADE = [math.comb(9, k) / math.perm(18, k) for k in range(10)]
_O, _W = tuple(_PADE[1::2]), tuple(_PADE[k] - 2 * _PADE[k + 1] for k in range(2, 10, 2))


@inlined
def _baranov(m: Any, start: int, n: int, work: np.ndarray) -> None:
    """(1 − e^−Z)/Z and its slope. A ratio of polynomials is quicker than the exponential."""
    fishing, taken, slope, beyond = work[0], work[1], work[2], 0
    for i in range(n):
        z = at(m, start + i) + fishing[i]
        odd, rest = mul_add(cubic(_O, 1, z * z), z * z, _O[0]), z * cubic(_W, 0, z * z)
        inverse = 1 / mul_add(z, rest + odd, odd + odd)
        taken[i], slope[i] = (odd + odd) * inverse, (rest - odd) * inverse
        beyond += z > _PADE_REACH
    for i in range(n if beyond else 0):
        z = at(m, start + i) + fishing[i]
        if z > _PADE_REACH:
            survival = exp(-z)
            taken[i] = (1 - survival) / z
            slope[i] = (survival - taken[i]) / z


@inlined
def _catch_rates(m: Any, season: np.ndarray, start: int, n: int, work: np.ndarray) -> None:
    """From F at age in work[0]: the catch per fish and unit of F, and its slope against F."""
    fishing, taken, slope = work[0], work[1], work[2]
    if len(season) == 0:
        _baranov(m, start, n, work)
        return
    gamma = season[GAMMA, start:]
    for i in range(n):
        taken[i] = pulse_catch(at(m, start + i), fishing[i], gamma[i])
    for i in range(n):
        exact = (exp(-at(m, start + i) - fishing[i]) / gamma[i] - taken[i]) / fishing[i]
        slope[i] = exact if fishing[i] > 1e-6 else -0.5 * taken[i]


@inlined
def _pool(
    numbers: np.ndarray, yields: np.ndarray, new_rates: np.ndarray, start: int, exposed: np.ndarray
) -> None:
    """A tile's (group, fleet) biomass that counts as catch. A group's ages die alike."""
    group = -1
    for age in range(len(numbers)):
        fish = numbers[age, start : start + TILE]
        group += new_rates[age]
        for fleet in range(len(yields)):
            weight, biomass = yields[fleet, age], exposed[group, fleet]
            if new_rates[age]:
                clear(biomass)
            for i in range(len(fish)):
                biomass[i] = mul_add(fish[i], at(weight, start + i), biomass[i])


@inlined
def _accumulate(
    exposed: np.ndarray, selectivity: np.ndarray, age: int, start: int, n: int, space: tuple
) -> None:
    """Add one group to V, (fleet, tile), and to its slopes, (fleet, fleet, tile)."""
    work, available, slopes = space[:3]
    taken, slope = work[1], work[2]
    for fleet in range(len(available)):
        biomass, v = exposed[fleet], available[fleet]
        for i in range(n):
            v[i] = mul_add(biomass[i], taken[i], v[i])
        for other in range(len(available)):
            theirs, dv = selectivity[other, age], slopes[fleet, other]
            for i in range(n):
                dv[i] = mul_add(biomass[i] * at(theirs, start + i), slope[i], dv[i])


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
def _cap(f: np.ndarray, limited: np.ndarray, max_f: float, n: int, scale: np.ndarray) -> bool:
    """Scale the limited fleets' F down to a total of `max_f`.

    Returns whether any was above it, and only then is the factor left in `scale`.
    """
    clear(scale)
    for fleet in range(len(f)):
        if limited[fleet]:
            own = f[fleet]
            for i in range(n):
                scale[i] += own[i]
    above = 0
    for i in range(n):
        above += scale[i] > max_f
    if not above:
        return False
    for i in range(n):
        scale[i] = max_f / scale[i] if scale[i] > max_f else 1.0
    for fleet in range(len(f)):
        if limited[fleet]:
            own = f[fleet]
            for i in range(n):
                own[i] *= scale[i]
    return True


@inlined
def _aim(
    f: np.ndarray, limit: np.ndarray, limited: np.ndarray, start: int, n: int, space: tuple
) -> None:
    """T before any scaling down, and in `slopes` its own against each F, with the sign turned."""
    _, available, slopes, target, _ = space
    for fleet in range(len(f)):
        now, wanted, v = f[fleet, start:], limit[fleet, start:], available[fleet]
        t, free = target[fleet], limited[fleet]
        for i in range(n):
            v[i] = 1 / (v[i] + 1e-300)
        for i in range(n):
            aim = wanted[i] * v[i]
            t[i] = (aim if aim < 1e100 else 1e100) if free else now[i]
        for other in range(len(f)):
            slope = slopes[fleet, other]
            for i in range(n):
                slope[i] = t[i] * (slope[i] * v[i]) if free else 0.0


@inlined
def _hold_to_maximum(limited: np.ndarray, max_f: float, n: int, space: tuple) -> None:
    """Scale T down to the maximum. One fleet's T then grows at the others' cost."""
    work, _, slopes, target, _ = space
    joint, scale = work[0], work[3]
    if not _cap(target, limited, max_f, n, scale):
        return
    for other in range(len(target)):
        clear(joint)
        for fleet in range(len(target)):
            slope = slopes[fleet, other]
            for i in range(n):
                joint[i] += slope[i] * (scale[i] < 1.0)
        for fleet in range(len(target)):
            slope, t, per_f = slopes[fleet, other], target[fleet], limited[fleet] / max_f
            for i in range(n):
                slope[i] = scale[i] * (slope[i] - t[i] * per_f * joint[i])


@inlined
def _newton_step(f: np.ndarray, start: int, n: int, space: tuple) -> None:
    """The step that would make F − T zero, if T were straight."""
    _, _, slopes, target, step = space
    for fleet in range(len(f)):
        now, t, d, own = f[fleet, start:], target[fleet], step[fleet], slopes[fleet, fleet]
        for i in range(n):
            d[i] = t[i] - now[i]
        for i in range(n):
            own[i] += 1.0
    _solve(slopes, step, n)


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
    work, _, _, target, step = space
    n, scale, plain, far = len(moving), work[0], work[1], work[2]
    clear(plain)
    clear(far)
    for fleet in range(len(f)):
        now, t, d = f[fleet, start:], target[fleet], step[fleet]
        for i in range(n if limited[fleet] else 0):
            aim, stepped = t[i], now[i] + d[i]
            ahead = stepped if aim > 0 else 0.0
            trusted = newton & (ahead >= 0) & (ahead < 1e100)
            d[i] = ahead if trusted else aim
            plain[i] += not trusted
    if _cap(step, limited, max_f, n, scale):
        for i in range(n):  # a step that the maximum cut short is no longer Newton's
            plain[i] += scale[i] < 1 - 1e-14
    for fleet in range(len(f)):
        now, d = f[fleet, start:], step[fleet]
        for i in range(n if limited[fleet] else 0):
            tolerance = _PLAIN_TOLERANCE if plain[i] else _NEWTON_TOLERANCE
            far[i] += abs(d[i] - now[i]) > tolerance * d[i]
            now[i] = moving[i] * d[i] + (1 - moving[i]) * now[i]
    unsettled = 0
    for i in range(n):
        moving[i] *= far[i] > 0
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
    mortality: np.ndarray,
    settings: tuple,
    moving: np.ndarray,
    exposed: np.ndarray,
    space: tuple,
) -> None:
    limited, new_rates, max_f, first_round, last_round = settings
    work, available, slopes = space[:3]
    for start in range(0, len(moving), TILE):
        n = min(TILE, len(moving) - start)
        _pool(numbers, yields, new_rates, start, exposed)
        for attempt in range(first_round, last_round):
            for fleet in range(len(f)):
                clear(available[fleet])
                for other in range(len(f)):
                    clear(slopes[fleet, other])
            group = 0
            for age in range(len(numbers)):
                if new_rates[age]:
                    fishing_at_age(f, selectivity, age, start, work[0, :n])
                    _catch_rates(mortality[age], season, start, n, work)
                    _accumulate(exposed[group], selectivity, age, start, n, space)
                    group += 1
            _aim(f, limit, limited, start, n, space)
            _hold_to_maximum(limited, max_f, n, space)
            _newton_step(f, start, n, space)
            newton = attempt < _NEWTON_ROUNDS
            if not _move(f, limited, max_f, newton, start, moving[start : start + n], space):
                break


class Solver:
    """It keeps its working space from one step to the next."""

    def __init__(self, ages: int, fleets: int) -> None:
        shapes = ((4,), (fleets,), (fleets, fleets), (fleets,), (fleets,))
        self._space = tuple(aligned(*shape, TILE) for shape in shapes)
        self._exposed = aligned(ages, fleets, TILE)

    def solve(
        self,
        numbers: np.ndarray,
        f: np.ndarray,
        limit: np.ndarray,
        limited: np.ndarray,
        max_f: float,
        rates: tuple[np.ndarray, ...],
        season: np.ndarray,
    ) -> None:
        """Set the F of the `limited` fleets, which comes as a guess. Shapes are as in `advance`."""
        selectivity, yields, mortality, new_rates = rates
        by_replicate = [numbers, f, limit, season, selectivity, yields, mortality]
        varying = [True, True, True, season.size > 0, *[yields.ndim > 2] * 2, mortality.ndim > 1]
        places = np.arange(f.shape[1])
        for first, last in pairwise(_STAGES):
            moving, settings = np.ones(len(places)), (limited, new_rates, float(max_f), first, last)
            _search(*by_replicate, settings, moving, self._exposed, self._space)
            if first:
                f[:, places] = by_replicate[1]
            (left,) = (moving > 0).nonzero()
            if not left.size:
                return
            places = places[left]
            by_replicate = [
                a.take(left, -1) if v else a for a, v in zip(by_replicate, varying, strict=True)
            ]
