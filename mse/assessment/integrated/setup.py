"""The integrated model as a problem to fit, with starting values taken from the data."""

from typing import Any

import numpy as np

from mse.assessment.fitting.problem import Parameter, Problem, Tree
from mse.assessment.integrated.inputs import Inputs, Prior
from mse.assessment.integrated.model import COMPOSITIONS, INDICES, Integrated
from mse.population.biology import length_key, logistic

#: The bounds of log F. The lower stands for no fishing.
LOG_F = (-25.0, 1.0)
_BLOCKS = {"selectivity": "", "survey_selectivity": "survey_"}


def build(inputs: Inputs, active_steps: int | None = None) -> Problem:
    """The problem of the first `active_steps` steps, in the shapes of the whole series."""
    settings, series = inputs.settings, inputs.series
    active = np.arange(len(series)) < (active_steps or len(series))
    data = _data(inputs, active)
    priors = _with_guesses(inputs)
    parameters = _life_and_gear(inputs, priors, data)
    parameters |= _scale_and_fishing(inputs, priors, data, parameters)
    parameters["deviations"] = Parameter(0.0 * active, free=active & settings.deviations, phase=2)
    data["priors"] = {
        name: (
            np.log(prior.value + 1e-10 * (name in ("a0", "cv"))),
            prior.free / (prior.sd or 1) ** 2,
        )
        for name, prior in priors.items()
    }
    covariate = settings.covariate
    if covariate:
        parameters["tau"] = Parameter(0.0, phase=3)
        data["covariate"] = inputs.anomalies
        data["covariate_weight"] = (active & series["covariate"].notna()) / covariate.sigma
    model = Integrated(settings.ages, settings.lag, covariate.acts_on if covariate else None)
    return Problem(model, data, parameters)


def _data(inputs: Inputs, active: np.ndarray) -> Tree:
    settings, series, bins = inputs.settings, inputs.series, inputs.midpoints
    weight, half = settings.weight.at(bins), (bins[1] - bins[0]) / 2
    data: Tree = {
        "active": active.astype(float),
        "edges": np.append(bins - half, bins[-1] + half),
        "weight": weight,
        "spawning_weight": weight * logistic(bins, settings.maturity.l50, settings.maturity.l95),
    }
    for name in ("sigma_r", "target", "spawning_time", "cpue_time", "survey_time"):
        data[name] = float(getattr(settings, name))
    for kind in (*_BLOCKS, "catchability"):
        data[kind] = inputs.block_of_step(kind)
    for name in INDICES:
        seen = active & (series[name].to_numpy() > 0)
        data[f"log_{name}"] = np.log(np.where(seen, series[name], 1))
        data[f"{name}_weight"] = seen / np.where(seen, series[f"{name}_cv"], 1)
    for name, size in zip(COMPOSITIONS, ("sample_size", "survey_sample_size"), strict=True):
        counts = getattr(inputs, name)
        proportions = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)
        data[name] = (active * series[size].to_numpy())[:, None] * proportions
        if name in inputs.told_apart:
            data[f"{name}_lumping"] = inputs.lumping(name)
            data[name] = data[name] @ inputs.lumping(name)
    return data


def _with_guesses(inputs: Inputs) -> dict[str, Prior]:
    """The priors. Selectivity that has none gets a loose one, about the commonest length."""
    priors = {name: prior for name, prior in inputs.settings.parameters if prior}
    for prefix in _BLOCKS.values():
        pooled = getattr(inputs, f"{prefix}lengths").sum(axis=0)
        mode = float(inputs.midpoints[pooled.argmax()]) if pooled.any() else priors["peak"].value
        priors.setdefault(f"{prefix}peak", Prior(value=mode, sd=0.5))
        priors.setdefault(f"{prefix}left", Prior(value=priors[f"{prefix}peak"].value / 7, sd=0.5))
    return priors


def _life_and_gear(inputs: Inputs, priors: dict[str, Prior], data: Tree) -> dict[str, Parameter]:
    def parameter(name: str, phase: int, free: Any = True, size: int = 0) -> Parameter:
        value = np.log(priors[name].value or 1e-10)
        low, high = (np.log(0.201), 0.0) if name == "steepness" else (-np.inf, np.inf)
        start = np.full(size, value) if size else value
        return Parameter(start, low, high, np.logical_and(free, priors[name].free), phase)

    life = ("l_inf", "k", "recruit_length", "a0", "cv", "natural_mortality", "steepness")
    found = {name: parameter(name, 3) for name in life}
    found["cpue_exponent"] = parameter("cpue_exponent", 3, data["cpue_weight"].any())
    for kind, prefix in _BLOCKS.items():
        blocks = len(inputs.block_starts(kind))
        used = not prefix or data["survey_weight"].any() or data["survey_lengths"].any()
        for name in ("peak", "left", "right"):
            found[prefix + name] = parameter(prefix + name, 2, used, blocks)
    return found


def _scale_and_fishing(
    inputs: Inputs, priors: dict[str, Prior], data: Tree, known: dict[str, Parameter]
) -> dict[str, Parameter]:
    """A stock that the heaviest year's catch would fish at about M, and F and q to match."""
    v = {name: np.exp(np.ravel(parameter.start)[0]) for name, parameter in known.items()}
    age, m = np.arange(inputs.settings.ages), v["natural_mortality"]
    length = v["l_inf"] - (v["l_inf"] - v["recruit_length"]) * np.exp(-v["k"] * age)
    key = length_key(length[:, None], (v["a0"] + v["cv"] * length)[:, None], inputs.midpoints)
    numbers = np.exp(-m * age) / np.where(age == age[-1], -np.expm1(-m), 1)
    selectivity = np.exp(-0.5 * (np.minimum(length - v["peak"], 0) / v["left"]) ** 2)
    per_recruit = (numbers * selectivity) @ (data["weight"] @ key[..., 0]) / 2
    fished, catch = data["catch_weight"] > 0, np.exp(data["log_catch"])
    biomass = np.quantile(catch[fished], 0.9) / min(m, 0.5)
    if "r0" in priors:
        biomass = priors["r0"].value * per_recruit

    def level(name: str, rows: np.ndarray, exponent: float = 1.0) -> float:
        return data[f"log_{name}"][rows].mean() - exponent * np.log(biomass) if rows.any() else 0.0

    def stated(name: str, guess: Any, has_data: Any) -> Parameter:
        if name in priors and not priors[name].free:
            return Parameter(np.full(np.shape(guess), np.log(priors[name].value)), free=False)
        return Parameter(guess, free=has_data)

    blocks = range(len(inputs.block_starts("catchability")))
    indexed = [(data["cpue_weight"] > 0) & (data["catchability"] == block) for block in blocks]
    q = np.array([level("cpue", rows, v["cpue_exponent"]) for rows in indexed])
    surveyed = data["survey_weight"] > 0
    survey_q = level("survey", surveyed) if surveyed.any() else np.log(priors["survey_q"].value)
    log_f = np.where(fished, np.minimum(np.log(catch / biomass), 0), LOG_F[0])
    return {
        "r0": stated("r0", np.log(biomass / per_recruit), True),
        "q": stated("q", q, np.any(indexed, axis=1)),
        "survey_q": stated("survey_q", survey_q, surveyed.any()),
        "f": Parameter(log_f, *LOG_F, free=fished),
    }


def warm_start(problem: Problem, last: np.ndarray, known_steps: int) -> np.ndarray:
    """An earlier fit's estimates, with the F of each new step set to take its catch."""
    x = np.where(problem.free, last, problem.start)
    log_f, free = problem.unpack(x)["f"], problem.unpack(problem.free)["f"]
    new = free & (np.arange(len(log_f)) >= known_steps)
    log_f[new] = np.median(log_f[free & ~new])
    for _ in range(2):
        log_f[new] += (np.asarray(problem.data["log_catch"]) - np.log(problem.report(x)["catch"]))[
            new
        ]
        log_f[new] = np.clip(log_f[new], LOG_F[0], LOG_F[1] - 0.5)
    return x
