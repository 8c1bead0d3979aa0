"""The compiled step of the age-structured population.

Replicates are the innermost axis and go a tile at a time, so the loops are vectorised and stay in
the processor's fastest cache. A parameter's last axis has an entry for each replicate or, where
all replicates are alike, one tile of copies.
"""

import numpy as np

from mse.population.vectormath import exp, inlined, kernel

TILE = 256

# Rows of `at_age`, (row, age, replicate).
MORTALITY, SPAWNING_WEIGHT, CATCH_WEIGHT, INDEX_WEIGHT, LENGTH = range(5)
# Rows of `constants`, (row, replicate).
SPAWNING_TIME, INDEX_TIME, ALPHA, BETA = range(4)
# Rows of `season`, (row, replicate): Mertz and Myers' γ, and the catch's share in lost spawners.
GAMMA, BEFORE_SPAWNING = range(2)
CURVES = {"beverton-holt": 0, "ricker": 1, "constant": 2}


@inlined
def tile(parameter: np.ndarray, start: int, count: int) -> np.ndarray:
    first = start if len(parameter) > TILE else 0
    return parameter[first : first + count]


@kernel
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
    out[:] = 0.0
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
    """From F at age in work[0]: survival to the step's end, to spawning and to the index, and
    the catch for each fish and unit of F."""
    n = len(m)
    fishing, survival, spawning, indexed, taken = work[0], work[1], work[2], work[3], work[4]
    spawning_time = tile(constants[SPAWNING_TIME], start, n)
    index_time = tile(constants[INDEX_TIME], start, n)
    for i in range(n):
        indexed[i] = exp(-0.5 * (m[i] + fishing[i]))
    for i in range(n):
        survival[i] = indexed[i] * indexed[i]
        taken[i] = (1 - survival[i]) / (m[i] + fishing[i])
    unusual = 0
    for i in range(n):
        unusual += index_time[i] != 0.5
    if unusual:
        for i in range(n):
            indexed[i] = exp(-index_time[i] * (m[i] + fishing[i]))
    if len(season) == 0:
        for i in range(n):
            spawning[i] = exp(-spawning_time[i] * (m[i] + fishing[i]))
        return
    gamma, before = season[GAMMA, start:], season[BEFORE_SPAWNING, start:]
    for i in range(n):
        taken[i] = pulse_catch(m[i], fishing[i], gamma[i])
    for i in range(n):
        left = exp(-spawning_time[i] * m[i]) - before[i] * taken[i] * fishing[i]
        spawning[i] = left if left > 0 else 0.0


@inlined
def _add_product(out: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] += a[i] * b[i] * c[i]


@inlined
def _survive(numbers: np.ndarray, survival: np.ndarray, older: np.ndarray, add: bool) -> None:
    for i in range(len(older)):
        older[i] = numbers[i] * survival[i] + (older[i] if add else 0.0)


@kernel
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
) -> None:
    """Fish (age, replicate) `numbers` at a (fleet, replicate) F; the rest move up in `survivors`.

    `selectivity` is (fleet, age, replicate). `new_rates` is false for an age that dies at the same
    rates as the one before it. `season` has no rows where the catch follows Baranov's equation.
    """
    ages, replicates = numbers.shape
    work = np.empty((7, TILE))
    fishing, survival, spawning, indexed, taken = work[0], work[1], work[2], work[3], work[4]
    exposed, count = work[5], work[6]
    for start in range(0, replicates, TILE):
        n = min(TILE, replicates - start)
        stop = start + n
        ssb, vulnerable = outcome[0][start:stop], outcome[3][start:stop]
        catch, length = outcome[2], outcome[4][start:stop]
        for i in range(n):
            outcome[1][start + i] = numbers[0, start + i]
            ssb[i] = vulnerable[i] = length[i] = count[i] = 0.0
        for fleet in range(len(f)):
            catch[fleet, start:stop] = 0.0
        for age in range(ages):
            if new_rates[age]:
                fishing_at_age(f, selectivity, age, start, fishing[:n])
                _rates(tile(at_age[MORTALITY, age], start, n), constants, season, start, work)
            fish = numbers[age, start:stop]
            _add_product(ssb, fish, spawning, tile(at_age[SPAWNING_WEIGHT, age], start, n))
            _add_product(vulnerable, fish, indexed, tile(at_age[INDEX_WEIGHT, age], start, n))
            size = tile(at_age[LENGTH, age], start, n)
            weight = tile(at_age[CATCH_WEIGHT, age], start, n)
            for i in range(n):
                caught = fish[i] * taken[i] * fishing[i]
                count[i] += caught
                length[i] += caught * size[i]
            for i in range(n):
                exposed[i] = fish[i] * taken[i] * weight[i]
            for fleet in range(len(f)):
                selected = tile(selectivity[fleet, age], start, n)
                _add_product(catch[fleet, start:stop], exposed, selected, f[fleet, start:stop])
            _survive(fish, survival, survivors[min(age + 1, ages - 1), start:stop], age == ages - 1)
        for i in range(n):
            length[i] /= count[i]  # 0/0: a step with no catch has no mean length
