"""LBPA's compiled objective, with its gradient and Fisher information in the log parameters."""

import math
from typing import NamedTuple

import numpy as np

from mse.population.compiling import inlined, kernel
from mse.population.vectormath import exp

PARAMETERS = ("l50", "slope", "f", "recruit_length", "a0", "cv")
L50, SLOPE, F, RECRUIT_LENGTH, A0, CV = range(6)
# Entries of `Life.constants`. LOWEST and HIGHEST are the first and last bins that the samples tell
# apart. GAMMA and BEFORE_SPAWNING are those of a seasonal catch; GAMMA is 0 under Baranov's.
L_INF, K, FIRST_EDGE, BIN_WIDTH, LOWEST, HIGHEST = range(6)
SPAWNING_TIME, F_BEFORE_SPAWNING, GAMMA, BEFORE_SPAWNING = range(6, 10)
# Rows of `Life.killed` and `Life.sampled`: a factor on the fitted logistic curve, and a remainder.
FACTOR, REMAINDER = range(2)
# Rows of `work`, each as long as the bins' edges. The first six are the slopes of PROPORTION.
PROPORTION, _TAIL, _DENSITY, _DEVIATE, _KEY, _WEIGHT = range(6, 12)
WORK_ROWS = 12
#: Keeps a fish that the model cannot explain from making the objective infinite.
FLOOR = 1e-30
_LN19 = math.log(19)


class Life(NamedTuple):
    """What the fit takes as known."""

    constants: np.ndarray
    #: M at each age.
    mortality: np.ndarray
    #: (2, age): the selectivity of the deaths from fishing.
    killed: np.ndarray
    #: (2, age, bin): the selectivity of the fish that are sampled.
    sampled: np.ndarray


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
def _length_key(length: float, sd: float, constants: np.ndarray, work: np.ndarray) -> float:
    """One age's chance of each bin into work[_KEY], not yet scaled to 1. Returns the sum."""
    tail, density, deviate, key = work[_TAIL], work[_DENSITY], work[_DEVIATE], work[_KEY]
    first, gap = (constants[FIRST_EDGE] - length) / sd, constants[BIN_WIDTH] / sd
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
def _scale_to_one(work: np.ndarray) -> None:
    """Numbers at length, and their slopes, become those of proportions."""
    bins, p, total = work.shape[1] - 1, work[PROPORTION], 1e-300
    for b in range(bins):
        total += p[b]
    for b in range(bins):
        p[b] /= total
    for j in range(6):
        row, d_total = work[j], 0.0
        for b in range(bins):
            d_total += row[b]
        for b in range(bins):
            row[b] = (row[b] - p[b] * d_total) / total


@inlined
def _lump_open_classes(lowest: int, highest: int, work: np.ndarray) -> None:
    """A class such as 80+ holds the proportions, and their slopes, of all the bins beyond it."""
    bins = work.shape[1] - 1
    for b in range(bins if lowest > 0 or highest < bins - 1 else 0):
        into = min(max(b, lowest), highest)
        for row in range(PROPORTION + 1 if into != b else 0):
            work[row, into] += work[row, b]
            work[row, b] = 0.0


@inlined
def _exposed(m: float, fishing: float, gamma: float) -> tuple[float, float]:
    """The share of an age that a unit of F meets in a step, and its logarithm's slope in F."""
    rate = max(fishing, 1e-6) if gamma > 0 else m + fishing
    left = exp(-rate)
    met = (1 - left) / rate * (exp(-m) / gamma if gamma > 0 else 1.0)
    return met, left / (1 - left) - 1 / rate


@kernel
def predict(x: np.ndarray, life: Life, work: np.ndarray) -> None:
    """The samples' proportions at length, and their slopes, into `work`."""
    l50, slope, f, recruit = exp(x[L50]), exp(x[SLOPE]), exp(x[F]), exp(x[RECRUIT_LENGTH])
    a0, cv, known, ages = exp(x[A0]), exp(x[CV]), life.constants, len(life.mortality)
    bins, p = work.shape[1] - 1, work[PROPORTION]
    density, deviate, key, weight = work[_DENSITY], work[_DEVIATE], work[_KEY], work[_WEIGHT]
    work[: PROPORTION + 1] = 0.0
    slopes = np.zeros((2, 6))
    d_selected, d_numbers, numbers = slopes[0], slopes[1], 1.0
    for age in range(ages):
        decay, m, plus = exp(-known[K] * age), life.mortality[age], age == ages - 1
        length = known[L_INF] - (known[L_INF] - recruit) * decay
        sd, d_length = a0 + cv * length, recruit * decay
        logit = _LN19 * (length - l50) / slope
        selected = 1 / (1 + exp(min(-logit, 200.0)))
        rise = selected * (1 - selected)
        d_selected[L50], d_selected[SLOPE] = -rise * _LN19 * l50 / slope, -rise * logit
        d_selected[RECRUIT_LENGTH] = rise * _LN19 * d_length / slope
        fishing = f * (selected * life.killed[FACTOR, age] + life.killed[REMAINDER, age])
        survival = exp(-m - fishing)
        met, d_met = _exposed(m, fishing, known[GAMMA])
        d_met -= plus * survival / (1 - survival)

        whole = _length_key(length, sd, known, work)
        share = numbers * met / (1 - survival * plus) / whole
        factor, remainder = life.sampled[FACTOR, age], life.sampled[REMAINDER, age]
        for b in range(bins):
            weight[b] = share * (selected * factor[b] + remainder[b])
            p[b] += weight[b] * key[b]
        for j in range(6):
            d_fishing = fishing if j == F else f * d_selected[j] * life.killed[FACTOR, age]
            by_mean = d_length / sd if j == RECRUIT_LENGTH else 0.0
            by_sd = cv * by_mean + (a0 if j == A0 else cv * length if j == CV else 0.0) / sd
            ends = density[0] * (by_mean + by_sd * deviate[0])
            ends -= density[bins] * (by_mean + by_sd * deviate[bins])
            scale, by_gear = d_numbers[j] + d_fishing * d_met - ends / whole, share * d_selected[j]
            row = work[j]
            for b in range(bins):
                below = density[b] * (by_mean + by_sd * deviate[b])
                above = density[b + 1] * (by_mean + by_sd * deviate[b + 1])
                row[b] += weight[b] * (scale * key[b] + below - above)
                row[b] += by_gear * factor[b] * key[b]
            d_numbers[j] -= d_fishing
        numbers *= survival
    _scale_to_one(work)
    _lump_open_classes(int(known[LOWEST]), int(known[HIGHEST]), work)


@kernel
def ssb_per_recruit(
    x: np.ndarray, f: float, life: Life, output: np.ndarray, work: np.ndarray
) -> float:
    """Under an F, at the other log parameters of `x`. `output` is each (age, bin) fish's SSB."""
    l50, slope, recruit = exp(x[L50]), exp(x[SLOPE]), exp(x[RECRUIT_LENGTH])
    known, ages, numbers, ssb = life.constants, len(life.mortality), 1.0, 0.0
    for age in range(ages):
        length = known[L_INF] - (known[L_INF] - recruit) * exp(-known[K] * age)
        selected = 1 / (1 + exp(min(-_LN19 * (length - l50) / slope, 200.0)))
        fishing = f * (selected * life.killed[FACTOR, age] + life.killed[REMAINDER, age])
        m = life.mortality[age]
        survival, spawning = exp(-m - fishing), exp(-known[SPAWNING_TIME] * m)
        if known[GAMMA] > 0:
            caught = fishing * _exposed(m, fishing, known[GAMMA])[0]
            spawning = max(spawning - known[BEFORE_SPAWNING] * caught, 0.0)
        else:
            spawning *= exp(-known[F_BEFORE_SPAWNING] * fishing)
        whole, each = _length_key(length, exp(x[A0]) + exp(x[CV]) * length, known, work), 0.0
        for b in range(output.shape[1]):
            each += work[_KEY, b] / whole * output[age, b]
        ssb += each * numbers * spawning / (1 - survival * (age == ages - 1))
        numbers *= survival
    return ssb


@kernel
def objective(
    x: np.ndarray,
    counts: np.ndarray,
    life: Life,
    priors: np.ndarray,
    work: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """−Σ counts·ln p + ½·Σ((x − mean)/sd)², where `priors` holds the means and 1/sd²."""
    predict(x, life, work)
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
