"""LBPA's compiled objective, with its gradient and Fisher information in the log parameters."""

import math

import numpy as np

from mse.population.compiling import inlined, kernel
from mse.population.vectormath import exp

PARAMETERS = ("l50", "slope", "f", "recruit_length", "a0", "cv")
L50, SLOPE, F, RECRUIT_LENGTH, A0, CV = range(6)
# Entries of `life`. The last two are the first and last bins that the samples tell apart.
L_INF, K, M, SPAWNING_TIME, AGES, FIRST_EDGE, BIN_WIDTH, LOWEST, HIGHEST = range(9)
# Rows of `work`, each as long as the bins' edges. The first six are the slopes of PROPORTION.
PROPORTION, _TAIL, _DENSITY, _DEVIATE, _KEY = range(6, 11)
WORK_ROWS = 11
#: Keeps a fish that the model cannot explain from making the objective infinite.
FLOOR = 1e-30
_LN19 = math.log(19)


@inlined
def _mills(x: float) -> float:
    """The upper normal tail over exp(−x²/2), by Hart's (1968) rational function 5666."""
    top = 0.0352624965998911
    for term in (0.700383064443688, 6.37396220353165, 33.912866078383):
        top = top * x + term
    top = ((top * x + 112.079291497871) * x + 221.213596169931) * x + 220.206867912376
    bottom = ((0.0883883476483184 * x + 1.75566716318264) * x + 16.064177579207) * x
    bottom = ((bottom + 86.7807322029461) * x + 296.564248779674) * x + 637.333633378831
    return top / ((bottom * x + 793.826512519948) * x + 440.413735824752)


@inlined
def _length_key(length: float, sd: float, life: np.ndarray, work: np.ndarray) -> float:
    """One age's chance of each bin into work[_KEY], not yet scaled to 1. Returns the sum."""
    tail, density, deviate, key = work[_TAIL], work[_DENSITY], work[_DEVIATE], work[_KEY]
    first, gap = (life[FIRST_EDGE] - length) / sd, life[BIN_WIDTH] / sd
    for edge in range(len(tail)):
        x = first + gap * edge
        x = 26.0 if x > 26.0 else -26.0 if x < -26.0 else x
        height = exp(-0.5 * x * x)
        deviate[edge], density[edge] = x, height * (1 / math.sqrt(2 * math.pi))
        # Φ below the mean and Φ − 1 above it, so that both tails keep their precision.
        tail[edge] = height * (_mills(abs(x)) * (1.0 if x < 0 else -1.0))
    for b in range(len(tail) - 1):
        key[b] = tail[b + 1] - tail[b] + (1.0 if (deviate[b] < 0) & (deviate[b + 1] >= 0) else 0.0)
    return tail[-1] - tail[0] + (1.0 if deviate[0] < 0 <= deviate[-1] else 0.0) + 1e-200


@inlined
def _lump_open_classes(lowest: int, highest: int, work: np.ndarray) -> None:
    """A class such as 80+ holds the proportions, and their slopes, of all the bins beyond it."""
    bins = work.shape[1] - 1
    for b in range(bins if lowest > 0 or highest < bins - 1 else 0):
        into = min(max(b, lowest), highest)
        for row in range(PROPORTION + 1 if into != b else 0):
            work[row, into] += work[row, b]
            work[row, b] = 0.0


@kernel
def predict(
    x: np.ndarray, life: np.ndarray, spawning_weight: np.ndarray, work: np.ndarray
) -> float:
    """The catch's proportions at length, and their slopes, into `work`. Returns SSB per recruit
    over its unfished value, or 0 if `spawning_weight` (by bin) is empty."""
    l50, slope, f, recruit = exp(x[L50]), exp(x[SLOPE]), exp(x[F]), exp(x[RECRUIT_LENGTH])
    a0, cv, m, ages = exp(x[A0]), exp(x[CV]), life[M], int(life[AGES])
    bins, p = work.shape[1] - 1, work[PROPORTION]
    density, deviate, key = work[_DENSITY], work[_DEVIATE], work[_KEY]
    work[: PROPORTION + 1] = 0.0
    slopes = np.zeros((3, 6))
    d_fishing, d_numbers, d_total = slopes[0], slopes[1], slopes[2]
    numbers, total, fished, unfished = 1.0, 0.0, 0.0, 0.0
    for age in range(ages):
        decay = exp(-life[K] * age)
        length = life[L_INF] - (life[L_INF] - recruit) * decay
        sd, d_length, plus = a0 + cv * length, recruit * decay, age == ages - 1
        logit = _LN19 * (length - l50) / slope
        selected = 1 / (1 + exp(min(-logit, 200.0)))
        fishing = f * selected
        z = m + fishing
        survival = exp(-z)
        catch = numbers * fishing / z * (1.0 if plus else 1 - survival)
        d_z = fishing * ((0.0 if plus else survival / (1 - survival)) - 1 / z)
        d_fishing[L50] = -(1 - selected) * _LN19 * l50 / slope
        d_fishing[SLOPE], d_fishing[F] = -(1 - selected) * logit, 1.0
        d_fishing[RECRUIT_LENGTH] = (1 - selected) * _LN19 * d_length / slope

        whole = _length_key(length, sd, life, work)
        share = catch / whole
        total += catch
        for b in range(bins):
            p[b] += share * key[b]
        for j in range(6):
            d_catch = d_numbers[j] + d_fishing[j] * (1 + d_z)
            d_numbers[j] -= fishing * d_fishing[j]
            d_total[j] += catch * d_catch
            by_mean = d_length / sd if j == RECRUIT_LENGTH else 0.0
            by_sd = cv * by_mean + (a0 if j == A0 else cv * length if j == CV else 0.0) / sd
            ends = density[0] * (by_mean + by_sd * deviate[0])
            ends -= density[bins] * (by_mean + by_sd * deviate[bins])
            scale, row = d_catch - ends / whole, work[j]
            for b in range(bins):
                below = density[b] * (by_mean + by_sd * deviate[b])
                above = density[b + 1] * (by_mean + by_sd * deviate[b + 1])
                row[b] += share * (scale * key[b] + below - above)

        spawners = 0.0
        for b in range(len(spawning_weight)):
            spawners += key[b] / whole * spawning_weight[b]
        fished += spawners * numbers * exp(-life[SPAWNING_TIME] * z) / (1 - survival * plus)
        unfished += spawners * exp(-m * (age + life[SPAWNING_TIME])) / (1 - exp(-m) * plus)
        numbers *= survival
    for b in range(bins):
        p[b] /= total
    for j in range(6):
        row = work[j]
        for b in range(bins):
            row[b] = (row[b] - p[b] * d_total[j]) / total
    _lump_open_classes(int(life[LOWEST]), int(life[HIGHEST]), work)
    return fished / unfished if unfished > 0 else 0.0


@kernel
def objective(
    x: np.ndarray,
    counts: np.ndarray,
    life: np.ndarray,
    priors: np.ndarray,
    work: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """−Σ counts·ln p + ½·Σ((x − mean)/sd)², where `priors` holds the means and 1/sd²."""
    predict(x, life, counts[:0], work)
    p, value = work[PROPORTION], 0.0
    for j in range(6):
        gradient[j] = (x[j] - priors[0, j]) * priors[1, j]
        value += 0.5 * (x[j] - priors[0, j]) * gradient[j]
    for b in range(len(counts)):
        if counts[b] > 0:
            value -= counts[b] * math.log(p[b] + FLOOR)
            pull = counts[b] / (p[b] + FLOOR)
            for j in range(6):
                gradient[j] -= pull * work[j, b]
    return value


@kernel
def information(size: float, priors: np.ndarray, work: np.ndarray, out: np.ndarray) -> None:
    """The expected Hessian, for a sample of `size`, where `objective` was last taken."""
    out[:] = 0.0
    for b in range(work.shape[1] - 1):
        weight = size / (work[PROPORTION, b] + FLOOR)
        for j in range(6):
            for k in range(6):
                out[j, k] += weight * work[j, b] * work[k, b]
    for j in range(6):
        out[j, j] += priors[1, j]
