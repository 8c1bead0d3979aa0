"""The compiled step of the age-structured population.

Replicates are the innermost axis and go a tile at a time, so the loops are vectorised and stay in
the processor's fastest cache. A parameter's last axis has an entry for each replicate or, where
all replicates are alike, one tile of copies.
"""

import numpy as np

from mse.population.vectormath import bare_kernel, exp, inlined, pasted

TILE = 256

# Rows of `at_age`, (row, age, replicate).
MORTALITY, SPAWNING_WEIGHT, CATCH_WEIGHT, INDEX_WEIGHT, LENGTH = range(5)
# Rows of `constants`, (row, replicate).
SPAWNING_TIME, INDEX_TIME, ALPHA, BETA = range(4)
# Rows of `season`, (row, replicate): Mertz and Myers' γ, and the catch's share in lost spawners.
GAMMA, BEFORE_SPAWNING = range(2)
# Where each row starts in `work`, the scratch space of a tile. Those from _SSB on are sums.
_FISHING, _SURVIVAL, _SPAWNING, _INDEXED, _TAKEN, _EXPOSED = range(0, 6 * TILE, TILE)
_SSB, _VULNERABLE, _COUNT, _LENGTH, WORK_SIZE = range(6 * TILE, 11 * TILE, TILE)
CURVES = {"beverton-holt": 0, "ricker": 1, "constant": 2}


@pasted
def tile(parameter: np.ndarray, start: int, count: int) -> np.ndarray:
    first = start if len(parameter) > TILE else 0
    return parameter[first : first + count]


@inlined
def clear(values: np.ndarray) -> None:
    for i in range(len(values)):
        values[i] = 0.0


@bare_kernel
def recruit(
    curve: int, constants: np.ndarray, ssb: np.ndarray, factor: np.ndarray, recruits: np.ndarray
) -> None:
    for start in range(0, len(ssb), TILE):
        n = min(TILE, len(ssb) - start)
        alpha, beta = tile(constants[ALPHA], start, n), tile(constants[BETA], start, n)
        s, scale, out = ssb[start:], factor[start:], recruits[start:]
        if curve == 0:
            for i in range(n):
                out[i] = scale[i] * alpha[i] * s[i] / (beta[i] + s[i] + 1e-300)
        elif curve == 1:
            for i in range(n):
                out[i] = scale[i] * alpha[i] * s[i] * exp(-beta[i] * s[i])
        else:
            for i in range(n):
                out[i] = scale[i] * alpha[i]


@inlined
def fishing_at_age(
    f: np.ndarray, selectivity: np.ndarray, age: int, start: int, out: np.ndarray
) -> None:
    clear(out)
    for fleet in range(len(f)):
        effort, selected = f[fleet, start:], tile(selectivity[fleet, age], start, len(out))
        for i in range(len(out)):
            out[i] += effort[i] * selected[i]


@inlined
def pulse_catch(m: float, fishing: float, gamma: float) -> float:
    """Mertz and Myers' catch for each fish and unit of F: e^−M·(1 − e^−F)/(γ·F)."""
    series = 1 - fishing * (1 / 2 - fishing * (1 / 6 - fishing / 24))
    return exp(-m) / gamma * (series if fishing < 1e-3 else (1 - exp(-fishing)) / fishing)


@inlined
def _rates(
    m: np.ndarray, constants: np.ndarray, season: np.ndarray, start: int, work: np.ndarray
) -> None:
    """From F at age: survival to the step's end, to spawning and to the index, and
    the catch for each fish and unit of F."""
    n = len(m)
    fishing, spawning = work[_FISHING:], work[_SPAWNING:]
    indexed, taken = work[_INDEXED:], work[_TAKEN:]
    spawning_time = tile(constants[SPAWNING_TIME], start, n)
    index_time = tile(constants[INDEX_TIME], start, n)
    for i in range(n):
        z = m[i] + work[_FISHING + i]
        half, spawning_survival = exp(-0.5 * z), exp(-spawning_time[i] * z)
        work[_INDEXED + i], work[_SPAWNING + i] = half, spawning_survival
        work[_SURVIVAL + i], work[_TAKEN + i] = half * half, (1 - half * half) / z
    unusual = 0
    for i in range(n):
        unusual += index_time[i] != 0.5
    if unusual:
        for i in range(n):
            indexed[i] = exp(-index_time[i] * (m[i] + fishing[i]))
    if len(season) == 0:
        return
    gamma, before = season[GAMMA, start:], season[BEFORE_SPAWNING, start:]
    for i in range(n):
        taken[i] = pulse_catch(m[i], fishing[i], gamma[i])
    for i in range(n):
        left = exp(-spawning_time[i] * m[i]) - before[i] * taken[i] * fishing[i]
        spawning[i] = left if left > 0 else 0.0


@inlined
def _add_age(fish: np.ndarray, at_age: np.ndarray, age: int, start: int, work: np.ndarray) -> None:
    """Add one age to the tile's sums, and leave the weight that it gives for each unit of F."""
    n = len(fish)
    spawning_weight = tile(at_age[SPAWNING_WEIGHT, age], start, n)
    index_weight, size = (
        tile(at_age[INDEX_WEIGHT, age], start, n),
        tile(at_age[LENGTH, age], start, n),
    )
    weight = tile(at_age[CATCH_WEIGHT, age], start, n)
    # Fixed offsets into one flat array show the compiler that the rows cannot overlap.
    for i in range(n):
        taken = fish[i] * work[_TAKEN + i]
        caught = taken * work[_FISHING + i]
        work[_SSB + i] += fish[i] * work[_SPAWNING + i] * spawning_weight[i]
        work[_VULNERABLE + i] += fish[i] * work[_INDEXED + i] * index_weight[i]
        work[_COUNT + i] += caught
        work[_LENGTH + i] += caught * size[i]
        work[_EXPOSED + i] = taken * weight[i]


@inlined
def _add_catch(catch: np.ndarray, f: np.ndarray, selected: np.ndarray, work: np.ndarray) -> None:
    for i in range(len(catch)):
        catch[i] += work[_EXPOSED + i] * selected[i] * f[i]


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
    at_age: np.ndarray,
    constants: np.ndarray,
    new_rates: np.ndarray,
    season: np.ndarray,
    outcome: tuple,
    work: np.ndarray,
) -> None:
    """Fish (age, replicate) `numbers` at a (fleet, replicate) F; the rest move up in `survivors`.

    `selectivity` is (fleet, age, replicate). `new_rates` is false for an age that dies at the same
    rates as the one before it. `season` has no rows where the catch follows Baranov's equation.
    """
    (ages, replicates), catch = numbers.shape, outcome[2]
    for start in range(0, replicates, TILE):
        stop = min(start + TILE, replicates)
        clear(work[_SSB:])
        for fleet in range(len(f)):
            clear(catch[fleet, start:stop])
        for age in range(ages):
            fish, n = numbers[age, start:stop], stop - start
            if new_rates[age]:
                fishing_at_age(f, selectivity, age, start, work[:n])
                _rates(tile(at_age[MORTALITY, age], start, n), constants, season, start, work)
            _add_age(fish, at_age, age, start, work)
            for fleet in range(len(f)):
                selected = tile(selectivity[fleet, age], start, n)
                _add_catch(catch[fleet, start:stop], f[fleet, start:], selected, work)
            _survive(fish, survivors[min(age + 1, ages - 1), start:], age == ages - 1, work)
        _close_tile(numbers[0, start:stop], outcome, start, work)
