"""LBPA's and the depletion model's objectives in plain NumPy: yardsticks for speed and numbers."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtr

Objective = Callable[[np.ndarray], float]


def lbpa_objective(path: Path) -> tuple[Objective, np.ndarray]:
    """For an lbpa.dat whose first four parameters are free. Also their starting logarithms."""
    lines = path.read_text(encoding="latin-1").splitlines()
    values = np.array([word for line in lines for word in line.split("#")[0].split()], dtype=float)
    (l_inf, k, m), ages, samples = values[:3], int(values[8]), int(values[9])
    weights, bins = values[10 : 10 + samples], int(values[10 + samples])
    table = values[11 + samples : -21].reshape(samples + 1, bins)
    half, priors, sds = (table[0, 1] - table[0, 0]) / 2, values[-21:-15], values[-15:-11]
    edges, decay = np.append(table[0] - half, table[0, -1] + half), np.exp(-k * np.arange(ages))
    counts = values[-1] * weights @ (table[1:] / table[1:].sum(axis=1, keepdims=True))
    start = np.log(priors[:4])

    def objective(x: np.ndarray) -> float:
        l50, slope, f, recruit = np.exp(x)
        length = l_inf - (l_inf - recruit) * decay
        key = np.diff(ndtr((edges - length[:, None]) / (1e-5 + priors[5] * length[:, None])))
        fishing = f / (1 + np.exp(-np.log(19) * (length - l50) / slope))
        z = m + fishing
        numbers = np.exp(z - np.cumsum(z))
        numbers[-1] /= 1 - np.exp(-z[-1])
        p = (numbers * fishing / z * (1 - np.exp(-z))) @ (key / key.sum(axis=1, keepdims=True))
        return -counts @ np.log(p / p.sum() + 1e-30) + 0.5 * (((x - start) / sds) ** 2).sum()

    return objective, start


def depletion_objective(
    table: pd.DataFrame, pulses: list[tuple[str, int]], group: np.ndarray
) -> Objective:
    """Separate abundances and lognormal errors, of log M, N0, pulses, k, α and β in that order.

    k is taken at each fleet's mean log effort and at the abundances in the vector's last entries.
    """
    names = list(dict.fromkeys(table["fleet"]))
    fleets, groups = len(names), group.max() + 1
    catch = (table["catch"] / table["mean_weight"]).to_numpy().reshape(-1, fleets)
    log_catch, log_effort = np.log(catch), np.log(table["effort"].to_numpy().reshape(-1, fleets))
    log_effort -= log_effort.mean(axis=0)
    place = [step - 1 for _, step in pulses], [names.index(name) for name, _ in pulses]
    floor = 1e-2 * catch.max(axis=0)

    def objective(x: np.ndarray) -> float:
        m, first = np.exp(x[:groups])[group], np.exp(x[groups])
        log_k, alpha, beta, typical = x[-4 * fleets :].reshape(4, fleets)
        flow = np.zeros_like(catch)
        flow[place] = np.exp(x[groups + 1 : -4 * fleets])
        flow[0] += first * np.exp(-m)
        flow[1:] -= catch[:-1] * np.exp(-m / 2)
        numbers = np.column_stack(
            [lfilter([1], [1, -np.exp(-m[f])], flow[:, f]) for f in range(fleets)]
        )
        shortage = np.maximum(floor - numbers, 0) / floor
        numbers = np.where(shortage > 0, floor / (1 + shortage), numbers)
        predicted = (
            log_k + np.exp(alpha) * log_effort + np.exp(beta) * (np.log(numbers) - typical) - m / 2
        )
        squares = ((log_catch - predicted) ** 2).sum(axis=0)
        return (len(catch) - 2) / 2 * np.log(squares).sum() + 10 * (np.log1p(shortage) ** 2).sum()

    return objective
