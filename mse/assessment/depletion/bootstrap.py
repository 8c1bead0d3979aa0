"""The depletion estimator's bias, measured on catches simulated from the fit, and removed.

Each catch is both a response and a predictor of later ones. With a free pulse every few steps,
noise then passes for depletion, and the stock comes out too small. The bias is greater in a
larger stock, so a few refits first move the parameters to where it is then measured.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mse.assessment.depletion.model import MOST_TAKEN
from mse.assessment.fitting.optimiser import refit
from mse.assessment.fitting.problem import Problem
from mse.assessment.fitting.solution import Solution

#: A refit this near its optimum is within a tenth of a standard error of it.
_TOLERANCE = 1e-2
#: The share of refits dropped at each end, since a few run off to a bound.
_TRIMMED = 0.1


@dataclass(frozen=True)
class Correction:
    """The corrected series, and their standard errors."""

    values: dict[str, np.ndarray]
    errors: dict[str, np.ndarray]
    #: Corrected over uncorrected abundance, by step.
    factor: np.ndarray
    #: The refits that converged.
    refits: int


def correct(
    solution: Solution, names: tuple[str, ...], refits: int, seed: int
) -> Correction | None:
    """None if most of the refits fail."""
    problem, fitted = solution.problem, solution.optimum.x
    rng, few = np.random.default_rng([seed, 3]), 2 * max(refits // 8, 1)
    first = [found for _, found in _refits(problem, fitted, _noise(solution, few, rng))]
    if not first:
        return None
    x = np.clip(2 * fitted - np.median(first, axis=0), problem.lower, problem.upper)
    x, misses = np.where(problem.free, x, fitted), []
    for again, found in _refits(problem, x, _noise(solution, refits - few, rng)):
        estimate, truth = again.report(found), again.report(x)
        misses.append({name: _log_ratio(estimate[name], truth[name]) for name in names})
    if len(misses) < max((refits - few) / 2, 2):
        return None
    by_name = {name: np.array([miss[name] for miss in misses]) for name in names}
    factors = {name: np.exp(-_trimmed_mean(miss)) for name, miss in by_name.items()}
    # What the catches reveal is the share of the stock that they take. The error of that share
    # stays as it was, so the cv of a stock that is found to be larger grows in proportion.
    widening = np.maximum(factors["abundance"], 1)
    values, errors = {}, {}
    for name, miss in by_name.items():
        values[name] = solution.values[name] * factors[name]
        fitted = (solution.errors[name].T * widening).T * factors[name]
        errors[name] = np.hypot(fitted, values[name] * _trimmed_error(miss))
        if name.endswith("exploitation_rate"):
            values[name] = np.minimum(values[name], 1)
    return Correction(values, errors, factors["abundance"], len(first) + len(misses))


def _refits(
    problem: Problem, x: np.ndarray, noise: np.ndarray
) -> Iterator[tuple[Problem, np.ndarray]]:
    """The problem on each set of catches simulated from `x`, and its estimates if it converges."""
    for catch in simulated_catches(problem, x, noise):
        again = problem.with_data(catch=catch, log_catch=np.log(np.where(catch > 0, catch, 1)))
        if (found := refit(again, x, _TOLERANCE)).converged:
            yield again, found.x


def _noise(solution: Solution, refits: int, rng: np.random.Generator) -> np.ndarray:
    """(refit, step, fleet) errors as large as each fleet's, in opposite pairs that cancel."""
    residuals = solution.values["residuals"]
    spent = solution.problem.free.sum() / residuals.shape[1]
    freedom = np.maximum(np.count_nonzero(residuals, axis=0) - spent, 1)
    normal = rng.standard_normal((-(-refits // 2), *residuals.shape))
    paired = np.concatenate([normal, -normal])[:refits]
    return paired * np.sqrt((residuals**2).sum(axis=0) / freedom)


def simulated_catches(problem: Problem, x: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """(refit, step, fleet) numbers that the real effort takes from the stock that `x` describes.

    A catch that the likelihood passes over, or that had no effort, stays as it was.
    """
    data = {name: np.asarray(values) for name, values in problem.data.items()}
    fitted, p = problem.report(x), problem.unpack(np.exp(x))
    m, shared, lognormal = fitted["m"], data["shared"], data["lognormal"]
    modelled = (data["fishing"] > 0) & ((data["catch"] > 0) | ~lognormal)
    power = fitted["k"] * np.exp(p["alpha"] * data["log_effort"] - m / 2)
    numbers, catches = p["N0"], np.empty_like(noise)
    for step, error in enumerate(noise.swapaxes(0, 1)):
        numbers = numbers * np.exp(-m) + fitted["pulses"][step] @ shared
        present = np.maximum(numbers, data["floor"])
        expected = power[step] * present ** p["beta"]
        catch = np.where(lognormal, expected * np.exp(error * lognormal), expected + error)
        catch = np.where(modelled[step], np.maximum(catch, 0), data["catch"][step])
        most = MOST_TAKEN * present * np.exp(-m / 2)
        catches[:, step] = catch = catch * most / np.maximum(catch @ shared, most)
        numbers = numbers - catch @ shared * np.exp(m / 2)
    return catches


def _log_ratio(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Zero where there is nothing to estimate, as in a step without a pulse or a catch."""
    both = (estimate > 0) & (truth > 0)
    return np.log(np.divide(estimate, truth, out=np.ones_like(truth), where=both))


def _trimmed_mean(values: np.ndarray) -> np.ndarray:
    dropped = int(_TRIMMED * len(values))
    return np.sort(values, axis=0)[dropped : len(values) - dropped].mean(axis=0)


def _trimmed_error(values: np.ndarray) -> np.ndarray:
    """The Monte Carlo error of that mean, from the winsorised values (Tukey and McLaughlin)."""
    winsorised = np.clip(values, *np.quantile(values, [_TRIMMED, 1 - _TRIMMED], axis=0))
    return winsorised.std(axis=0, ddof=1) / (1 - 2 * _TRIMMED) / np.sqrt(len(values))
