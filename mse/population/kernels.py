"""The compiled step of the age-structured population.

Replicates are the innermost axis and go a tile at a time, so the loops are vectorised and stay in
the processor's fastest cache. Parameters have a last axis of replicates only where a posterior
makes them differ; `at` reads either kind, and Numba compiles a kernel for each.
"""

from typing import Any

import numba
import numpy as np
from numba.extending import overload

from mse.population.compiling import INLINE, bare_kernel, inlined, kernel
from mse.population.vectormath import exp, mul_add

TILE = 256

# Rows of `at_age`, (row, age).
SPAWNING_WEIGHT, INDEX_WEIGHT, LENGTH = range(3)
# Rows of `times`.
SPAWNING_TIME, F_BEFORE_SPAWNING, INDEX_TIME = range(3)
# Rows of `season`, (row, replicate): Mertz and Myers' γ, and the catch's share in lost spawners.
GAMMA, BEFORE_SPAWNING = range(2)
# Where each row starts in `work`, a tile's scratch space. Fixed offsets into one flat array show
# the compiler that rows cannot overlap. Those from _SSB on are sums over ages.
_FISHING, _SURVIVAL, _SPAWNING, _INDEXED, _TAKEN = range(0, 5 * TILE, TILE)
_SSB, _VULNERABLE, _COUNT, _LENGTH, WORK_SIZE = range(5 * TILE, 10 * TILE, TILE)
CURVES = {"beverton-holt": 0, "ricker": 1, "constant": 2, "segmented": 3}


def at(parameter: Any, replicate: int) -> float:
    """A parameter's value in one replicate."""
    return parameter[replicate] if np.ndim(parameter) else parameter


@overload(at, jit_options=INLINE)
def _compiled_at(parameter: Any, replicate: int) -> Any:
    def shared(parameter: Any, replicate: int) -> Any:
        return parameter

    def drawn(parameter: Any, replicate: int) -> Any:
        return parameter[
            np.uintp(replicate)
        ]  # unsigned, so there is no test for an index from the end

    return drawn if isinstance(parameter, numba.types.Array) else shared


@inlined
def clear(values: np.ndarray) -> None:
    for i in range(len(values)):
        values[i] = 0.0


@bare_kernel
def recruit(
    curve: int, coefficients: np.ndarray, ssb: np.ndarray, factor: np.ndarray, recruits: np.ndarray
) -> None:
    alpha, beta = coefficients[0], coefficients[1]
    if curve == 0:
        for i in range(len(ssb)):
            recruits[i] = factor[i] * at(alpha, i) * ssb[i] / (at(beta, i) + ssb[i] + 1e-300)
    elif curve == 1:
        for i in range(len(ssb)):
            recruits[i] = factor[i] * at(alpha, i) * ssb[i] * exp(-at(beta, i) * ssb[i])
    elif curve == 3:
        for i in range(len(ssb)):
            recruits[i] = factor[i] * at(alpha, i) * min(ssb[i] / at(beta, i), 1.0)
    else:
        for i in range(len(ssb)):
            recruits[i] = factor[i] * at(alpha, i)


@inlined
def fishing_at_age(
    f: np.ndarray, selectivity: np.ndarray, age: int, start: int, out: np.ndarray
) -> None:
    effort, selected = f[0, start:], selectivity[0, age]
    for i in range(len(out)):
        out[i] = effort[i] * at(selected, start + i)
    for fleet in range(1, len(f)):
        effort, selected = f[fleet, start:], selectivity[fleet, age]
        for i in range(len(out)):
            out[i] = mul_add(effort[i], at(selected, start + i), out[i])


@inlined
def pulse_catch(m: float, fishing: float, gamma: float) -> float:
    """Mertz and Myers' catch for each fish and unit of F: e^−M·(1 − e^−F)/(γ·F)."""
    series = 1 - fishing * (1 / 2 - fishing * (1 / 6 - fishing / 24))
    return exp(-m) / gamma * (series if fishing < 1e-3 else (1 - exp(-fishing)) / fishing)


@inlined
def _all_are(parameter: Any, value: float, start: int, n: int) -> bool:
    others = 0
    for i in range(n):
        others += at(parameter, start + i) != value
    return others == 0


@inlined
def _rates(
    m: Any, times: np.ndarray, season: np.ndarray, start: int, n: int, work: np.ndarray
) -> None:
    """From F at age: survival to the step's end, to spawning and to the index, and the catch for
    each fish and unit of F."""
    spawning_time, f_before = times[SPAWNING_TIME], times[F_BEFORE_SPAWNING]
    for i in range(n):
        z = at(m, start + i) + work[_FISHING + i]
        half = exp(-0.5 * z)
        work[_INDEXED + i], work[_SPAWNING + i] = half, 1.0
        work[_SURVIVAL + i], work[_TAKEN + i] = half * half, (1 - half * half) / z
    # The usual times need no exponential of their own.
    if not (_all_are(spawning_time, 0.0, start, n) and _all_are(f_before, 0.0, start, n)):
        for i in range(n):
            natural = at(spawning_time, start + i) * at(m, start + i)
            work[_SPAWNING + i] = exp(-(natural + at(f_before, start + i) * work[_FISHING + i]))
    index_time = times[INDEX_TIME]
    if not _all_are(index_time, 0.5, start, n):
        for i in range(n):
            z = at(m, start + i) + work[_FISHING + i]
            work[_INDEXED + i] = exp(-at(index_time, start + i) * z)
    if len(season):
        gamma, before = season[GAMMA, start:], season[BEFORE_SPAWNING, start:]
        for i in range(n):
            natural, fishing = at(m, start + i), work[_FISHING + i]
            taken = pulse_catch(natural, fishing, gamma[i])
            left = exp(-at(spawning_time, start + i) * natural) - before[i] * taken * fishing
            work[_TAKEN + i], work[_SPAWNING + i] = taken, left if left > 0 else 0.0


@inlined
def _add_share(out: np.ndarray, fish: np.ndarray, share: np.ndarray, each: Any, start: int) -> None:
    """Add a share of one age's fish, each of which counts for so much."""
    for i in range(len(fish)):
        out[i] = mul_add(fish[i] * share[i], at(each, start + i), out[i])


@inlined
def _add_lengths(fish: np.ndarray, length: Any, start: int, work: np.ndarray) -> None:
    for i in range(len(fish)):
        caught = fish[i] * work[_TAKEN + i] * work[_FISHING + i]
        work[_COUNT + i] += caught
        work[_LENGTH + i] = mul_add(caught, at(length, start + i), work[_LENGTH + i])


@inlined
def _survive(fish: np.ndarray, older: np.ndarray, plus_group: bool, work: np.ndarray) -> None:
    for i in range(len(fish)):
        older[i] = fish[i] * work[_SURVIVAL + i] + (older[i] if plus_group else 0.0)


@inlined
def _close_tile(
    recruits: np.ndarray, f: np.ndarray, outcome: tuple, start: int, work: np.ndarray
) -> None:
    ssb, recruited = outcome[0][start:], outcome[1][start:]
    vulnerable, length = outcome[3][start:], outcome[4][start:]
    for i in range(len(recruits)):
        ssb[i], vulnerable[i] = work[_SSB + i], work[_VULNERABLE + i]
    for i in range(len(recruits)):
        recruited[i] = recruits[i]
        length[i] = work[_LENGTH + i] / work[_COUNT + i]  # 0/0: no catch, no mean length
    for fleet in range(len(f)):
        catch, effort = outcome[2][fleet, start:], f[fleet, start:]
        for i in range(len(recruits)):
            catch[i] *= effort[i]


@bare_kernel
def advance(
    numbers: np.ndarray,
    survivors: np.ndarray,
    f: np.ndarray,
    selectivity: np.ndarray,
    yields: np.ndarray,
    mortality: np.ndarray,
    new_rates: np.ndarray,
    at_age: np.ndarray,
    times: np.ndarray,
    season: np.ndarray,
    with_index: bool,
    with_lengths: bool,
    outcome: tuple,
    work: np.ndarray,
) -> None:
    """Fish (age, replicate) `numbers` at a (fleet, replicate) F; the rest move up in `survivors`.

    `selectivity` is (fleet, age), of the fish that die, and `yields` is the weight that counts as
    catch for each fish exposed. `new_rates` is false for an age that dies at the same rates as
    the one before it. `season` has no rows where the catch follows Baranov's equation.
    """
    (ages, replicates), catch = numbers.shape, outcome[2]
    for start in range(0, replicates, TILE):
        stop = min(start + TILE, replicates)
        clear(work[_SSB:])
        for fleet in range(len(f)):
            clear(catch[fleet, start:stop])
        for age in range(ages):
            fish = numbers[age, start:stop]
            if new_rates[age]:
                fishing_at_age(f, selectivity, age, start, work[: len(fish)])
                _rates(mortality[age], times, season, start, len(fish), work)
            _add_share(work[_SSB:], fish, work[_SPAWNING:], at_age[SPAWNING_WEIGHT, age], start)
            for fleet in range(len(f)):
                _add_share(catch[fleet, start:], fish, work[_TAKEN:], yields[fleet, age], start)
            if with_index:
                weight = at_age[INDEX_WEIGHT, age]
                _add_share(work[_VULNERABLE:], fish, work[_INDEXED:], weight, start)
            if with_lengths:
                _add_lengths(fish, at_age[LENGTH, age], start, work)
            _survive(fish, survivors[min(age + 1, ages - 1), start:], age == ages - 1, work)
        _close_tile(numbers[0, start:stop], f, outcome, start, work)


@bare_kernel
def surviving(
    numbers: np.ndarray,
    f: np.ndarray,
    selectivity: np.ndarray,
    mortality: np.ndarray,
    new_rates: np.ndarray,
    timing: np.ndarray,
    alive: np.ndarray,
    work: np.ndarray,
) -> None:
    """The numbers still `alive` at a (replicate,) `timing` within the step that `advance` makes."""
    for start in range(0, numbers.shape[1], TILE):
        time = timing[start : start + TILE]
        for age in range(len(numbers)):
            if new_rates[age]:
                fishing_at_age(f, selectivity, age, start, work[: len(time)])
                m = mortality[age]
                for i in range(len(time)):
                    work[_SURVIVAL + i] = exp(-time[i] * (at(m, start + i) + work[_FISHING + i]))
            fish, left = numbers[age, start:], alive[age, start:]
            for i in range(len(time)):
                left[i] = fish[i] * work[_SURVIVAL + i]


@kernel
def weighted_total(numbers: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The sum over ages of (age, replicate) numbers times (age, draw) weights."""
    sums = np.zeros(numbers.shape[1])
    for age in range(len(numbers)):
        if weights.shape[1] == 1:
            _add_weighted(sums, numbers[age], weights[age, 0])
        else:
            _add_weighted(sums, numbers[age], weights[age])
    return sums


@inlined
def _add_weighted(sums: np.ndarray, fish: np.ndarray, weight: Any) -> None:
    for i in range(len(fish)):
        sums[i] += fish[i] * at(weight, i)
