"""The compiled step of the age-structured population.

Replicates are the innermost axis and go a tile at a time, so the loops are vectorised and stay in
the processor's fastest cache. Parameters have a last axis of replicates only where a posterior
makes them differ; `at` reads either kind, and Numba compiles a kernel for each.
"""

from typing import Any

import numba
import numpy as np
from numba.extending import overload

from mse.population.compiling import INLINE, bare_kernel, inlined
from mse.population.vectormath import exp

TILE = 256

# Rows of `at_age`, (row, age).
MORTALITY, SPAWNING_WEIGHT, INDEX_WEIGHT, LENGTH = range(4)
# Rows of `constants`.
SPAWNING_TIME, F_BEFORE_SPAWNING, INDEX_TIME, ALPHA, BETA = range(5)
# Rows of `season`, (row, replicate): Mertz and Myers' γ, and the catch's share in lost spawners.
GAMMA, BEFORE_SPAWNING = range(2)
# Where each row starts in `work`, a tile's scratch space. Fixed offsets into one flat array show
# the compiler that rows cannot overlap. Those from _SSB on are sums over ages.
_FISHING, _SURVIVAL, _SPAWNING, _INDEXED, _TAKEN, _EXPOSED = range(0, 6 * TILE, TILE)
_SSB, _VULNERABLE, _COUNT, _LENGTH, WORK_SIZE = range(6 * TILE, 11 * TILE, TILE)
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
    curve: int, constants: np.ndarray, ssb: np.ndarray, factor: np.ndarray, recruits: np.ndarray
) -> None:
    alpha, beta = constants[ALPHA], constants[BETA]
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
    clear(out)
    for fleet in range(len(f)):
        effort, selected = f[fleet, start:], selectivity[fleet, age]
        for i in range(len(out)):
            out[i] += effort[i] * at(selected, start + i)


@inlined
def pulse_catch(m: float, fishing: float, gamma: float) -> float:
    """Mertz and Myers' catch for each fish and unit of F: e^−M·(1 − e^−F)/(γ·F)."""
    series = 1 - fishing * (1 / 2 - fishing * (1 / 6 - fishing / 24))
    return exp(-m) / gamma * (series if fishing < 1e-3 else (1 - exp(-fishing)) / fishing)


@inlined
def _rates(
    m: Any, constants: np.ndarray, season: np.ndarray, start: int, n: int, work: np.ndarray
) -> None:
    """From F at age: survival to the step's end, to spawning and to the index, and the catch for
    each fish and unit of F."""
    spawning_time, index_time, off_centre = constants[SPAWNING_TIME], constants[INDEX_TIME], 0
    f_before = constants[F_BEFORE_SPAWNING]
    for i in range(n):
        natural, fishing = at(m, start + i), work[_FISHING + i]
        z = natural + fishing
        early = at(spawning_time, start + i) * natural + at(f_before, start + i) * fishing
        half, spawning = exp(-0.5 * z), exp(-early)
        work[_INDEXED + i], work[_SPAWNING + i] = half, spawning
        work[_SURVIVAL + i], work[_TAKEN + i] = half * half, (1 - half * half) / z
    for i in range(n):
        off_centre += at(index_time, start + i) != 0.5
    for i in range(n if off_centre else 0):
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
def _add_age(fish: np.ndarray, at_age: np.ndarray, age: int, start: int, work: np.ndarray) -> None:
    """Add one age to the tile's sums, and leave the fish that it gives for each unit of F."""
    spawning_weight, index_weight = at_age[SPAWNING_WEIGHT, age], at_age[INDEX_WEIGHT, age]
    length = at_age[LENGTH, age]
    for i in range(len(fish)):
        taken = fish[i] * work[_TAKEN + i]
        caught = taken * work[_FISHING + i]
        work[_SSB + i] += fish[i] * work[_SPAWNING + i] * at(spawning_weight, start + i)
        work[_VULNERABLE + i] += fish[i] * work[_INDEXED + i] * at(index_weight, start + i)
        work[_COUNT + i] += caught
        work[_LENGTH + i] += caught * at(length, start + i)
        work[_EXPOSED + i] = taken


@inlined
def _add_catch(catch: np.ndarray, f: np.ndarray, weight: Any, start: int, work: np.ndarray) -> None:
    for i in range(len(catch)):
        catch[i] += work[_EXPOSED + i] * at(weight, start + i) * f[i]


@inlined
def _survive(fish: np.ndarray, older: np.ndarray, plus_group: bool, work: np.ndarray) -> None:
    for i in range(len(fish)):
        older[i] = fish[i] * work[_SURVIVAL + i] + (older[i] if plus_group else 0.0)


@inlined
def _close_tile(recruits: np.ndarray, outcome: tuple, start: int, work: np.ndarray) -> None:
    ssb, recruited = outcome[0][start:], outcome[1][start:]
    vulnerable, length = outcome[3][start:], outcome[4][start:]
    for i in range(len(recruits)):
        ssb[i], vulnerable[i] = work[_SSB + i], work[_VULNERABLE + i]
    for i in range(len(recruits)):
        recruited[i] = recruits[i]
        length[i] = work[_LENGTH + i] / work[_COUNT + i]  # 0/0: no catch, no mean length


@bare_kernel
def advance(
    numbers: np.ndarray,
    survivors: np.ndarray,
    f: np.ndarray,
    selectivity: np.ndarray,
    yields: np.ndarray,
    at_age: np.ndarray,
    constants: np.ndarray,
    new_rates: np.ndarray,
    season: np.ndarray,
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
                _rates(at_age[MORTALITY, age], constants, season, start, len(fish), work)
            _add_age(fish, at_age, age, start, work)
            for fleet in range(len(f)):
                own = catch[fleet, start:stop]
                _add_catch(own, f[fleet, start:], yields[fleet, age], start, work)
            _survive(fish, survivors[min(age + 1, ages - 1), start:], age == ages - 1, work)
        _close_tile(numbers[0, start:stop], outcome, start, work)
