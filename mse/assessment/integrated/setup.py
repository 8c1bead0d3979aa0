"""The integrated model as a problem to fit, with starting values taken from the data."""

from typing import Any

import numpy as np

from mse.assessment.fitting.problem import Parameter, Problem, Tree
from mse.assessment.integrated.inputs import Inputs, cv_columns
from mse.assessment.integrated.model import Integrated
from mse.assessment.integrated.settings import Prior, of
from mse.population.biology import length_key, logistic

#: The bounds of log F. The lower stands for no fishing.
LOG_F = (-25.0, 1.0)
_LIFE = ("l_inf", "k", "recruit_length", "a0", "cv", "natural_mortality", "steepness")
#: Series are padded to one of these lengths, or else to a multiple of 32.
_SIZES = (24, 32, 48)


def padded_size(steps: int) -> int:
    """Few sizes, so that next year's data seldom need compiling for."""
    return next((size for size in _SIZES if size >= steps), -(-steps // 32) * 32)


def build(inputs: Inputs, active_steps: int | None = None, pad: bool = True) -> Problem:
    """The problem of the first `active_steps` steps, in the shapes of the whole series."""
    settings, steps = inputs.settings, len(inputs.series)
    active = np.arange(padded_size(steps) if pad else steps) < (active_steps or steps)
    data = _data(inputs, active)
    priors = _with_guesses(inputs)
    parameters = _life_and_gear(inputs, priors, data)
    parameters |= _scale_and_fishing(inputs, priors, data, parameters)
    parameters["deviations"] = Parameter(0.0 * active, free=active & settings.deviations, phase=2)
    data["priors"] = {
        name: (
            np.log(_medians(inputs, name, prior.value) + 1e-10 * (name in ("a0", "cv"))),
            prior.free / (prior.sd or 1) ** 2,
        )
        for name, prior in priors.items()
    }
    covariate = settings.covariate
    if covariate:
        parameters["tau"] = Parameter(0.0, phase=3)
        data["covariate"] = _like(active, inputs.anomalies)
        known = active & _like(active, inputs.series["covariate"].notna())
        data["covariate_weight"] = known / covariate.sigma
    acts_on = covariate.acts_on if covariate else None
    model = Integrated(settings.ages, settings.lag, acts_on, settings.fleet_names)
    return Problem(model, data, parameters, steps)


def _like(active: np.ndarray, by_step: Any) -> np.ndarray:
    """Padded to the same length, with its last row."""
    return np.asarray(by_step)[np.minimum(np.arange(len(active)), len(by_step) - 1)]


def _data(inputs: Inputs, active: np.ndarray) -> Tree:
    settings, series, bins = inputs.settings, inputs.series, inputs.midpoints
    weight, half = settings.weight.at(bins), (bins[1] - bins[0]) / 2
    data: Tree = {
        "active": active.astype(float),
        "recent": active * _like(active, inputs.last_year_fished(active.sum())).astype(float),
        "edges": np.append(bins - half, bins[-1] + half),
        "weight": weight,
        "spawning_weight": weight * logistic(bins, settings.maturity.l50, settings.maturity.l95),
    }
    for name in ("sigma_r", "target", "spawning_time", "cpue_time", "survey_time"):
        data[name] = float(getattr(settings, name))
    for kind in settings.block_steps:
        data[kind] = _like(active, inputs.block_of_step(kind))
    for name, cv in cv_columns(settings).items():
        observed = _like(active, series[name])
        seen = active & (observed > 0)
        data[f"log_{name}"] = np.log(np.where(seen, observed, 1))
        data[f"weight_of_{name}"] = seen / np.where(seen, _like(active, series[cv]), 1)
    for name, counts in inputs.samples.items():
        proportions = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)
        data[name] = active[:, None] * _like(active, inputs.sizes(name)[:, None] * proportions)
        if name in inputs.told_apart:
            data[f"lumping_of_{name}"] = inputs.lumping(name)
            data[name] = data[name] @ inputs.lumping(name)
    return data | _measures(inputs, active)


def _measures(inputs: Inputs, active: np.ndarray) -> Tree:
    """What is known of a new gear and of a size limit, in each step."""
    if inputs.measures is None:
        return {}
    gear, retention, data = inputs.measures.gear, inputs.measures.retention, {}
    holds = _like(active, inputs.series["step"] >= inputs.measures.start)[:, None]
    if gear:
        data["gear_factor"] = np.where(holds, gear.factor, 1.0)
        data["gear_remainder"] = np.where(holds, gear.remainder, 0.0)
    if retention:
        data["kept"] = np.where(holds, retention.kept, 1.0)
        data["discard_mortality"] = np.array(retention.discard_mortality)
        data["counted_discards"] = data["discard_mortality"] * retention.counts_discards
    return data


def _medians(inputs: Inputs, name: str, usual: float) -> Any:
    """A prior's median. In the blocks of a new gear, it is that gear's own."""
    measures = inputs.measures
    if not (measures and measures.gear and name in measures.gear.bell):
        return usual
    is_new = np.array(inputs.block_starts("selectivity")) >= measures.start
    return np.where(is_new, measures.gear.bell[name], usual)


def _gears(inputs: Inputs) -> list[str]:
    """The pattern of each gear's names, such as {}_industrial and survey_{}."""
    return [*(of("{}", fleet) for fleet in inputs.settings.fleet_names), "survey_{}"]


def _with_guesses(inputs: Inputs) -> dict[str, Prior]:
    """The priors. Selectivity that has none gets a loose one, about the commonest length."""
    priors, gears = inputs.settings.priors, _gears(inputs)
    for gear in gears:
        peak, pooled = gear.format("peak"), inputs.samples[gear.format("lengths")].sum(axis=0)
        if peak not in priors:
            commonest = float(inputs.midpoints[pooled.argmax()])
            mode = commonest if pooled.any() else priors[gears[0].format("peak")].value
            priors[peak] = Prior(value=mode, sd=0.5)
        priors.setdefault(gear.format("left"), Prior(value=priors[peak].value / 7, sd=0.5))
    return priors


def _life_and_gear(inputs: Inputs, priors: dict[str, Prior], data: Tree) -> dict[str, Parameter]:
    def parameter(name: str, phase: int, free: Any = True, size: int = 0) -> Parameter:
        prior = priors[name]
        value = np.log(_medians(inputs, name, prior.value or 1e-10))
        low, high = (np.log(0.201), 0.0) if name == "steepness" else (-np.inf, np.inf)
        start = np.full(size, value) if size else value
        return Parameter(start, low, high, np.logical_and(free, prior.free), phase)

    found = {name: parameter(name, 3) for name in _LIFE}
    for fleet in inputs.settings.fleet_names:
        indexed, name = data[of("weight_of_cpue", fleet)].any(), of("cpue_exponent", fleet)
        found[name] = parameter(name, 3, indexed)
    surveyed = data["weight_of_survey"].any() or data["survey_lengths"].any()
    for gear in _gears(inputs):
        blocks = len(inputs.block_starts(gear.format("selectivity")))
        for name in map(gear.format, ("peak", "left", "right")):
            found[name] = parameter(name, 2, surveyed or gear != "survey_{}", blocks)
    return found


def _vulnerable_per_recruit(inputs: Inputs, v: dict[str, float], data: Tree) -> dict[str, float]:
    """The biomass that each fleet meets, in a stock at half its unfished size."""
    age, m = np.arange(inputs.settings.ages), v["natural_mortality"]
    length = v["l_inf"] - (v["l_inf"] - v["recruit_length"]) * np.exp(-v["k"] * age)
    key = length_key(length[:, None], (v["a0"] + v["cv"] * length)[:, None], inputs.midpoints)
    numbers = np.exp(-m * age) / np.where(age == age[-1], -np.expm1(-m), 1)
    found = {}
    for fleet in inputs.settings.fleet_names:
        below = np.minimum(length - v[of("peak", fleet)], 0) / v[of("left", fleet)]
        found[fleet] = (numbers * np.exp(-0.5 * below**2)) @ (data["weight"] @ key[..., 0]) / 2
    return found


def _scale_and_fishing(
    inputs: Inputs, priors: dict[str, Prior], data: Tree, known: dict[str, Parameter]
) -> dict[str, Parameter]:
    """A stock that the heaviest year's catch would fish at about M, and F and q to match."""
    v = {name: np.exp(np.ravel(parameter.start)[0]) for name, parameter in known.items()}
    per_recruit = _vulnerable_per_recruit(inputs, v, data)
    fished = {fleet: data[of("weight_of_catch", fleet)] > 0 for fleet in per_recruit}
    # Each fleet's F, if the recruits were one.
    pressure = {f: np.exp(data[of("log_catch", f)]) / per_recruit[f] for f in per_recruit}
    together = np.sum([pressure[fleet] * fished[fleet] for fleet in per_recruit], axis=0)
    r0 = np.quantile(together[together > 0], 0.9) / min(v["natural_mortality"], 0.5)
    r0 = priors["r0"].value if "r0" in priors else r0

    def level(name: str, rows: np.ndarray, fleet: str, exponent: float = 1.0) -> float:
        log_biomass = np.log(r0 * per_recruit[fleet])
        return data[f"log_{name}"][rows].mean() - exponent * log_biomass if rows.any() else 0.0

    def stated(name: str, guess: Any, has_data: Any) -> Parameter:
        if name in priors and not priors[name].free:
            return Parameter(np.full(np.shape(guess), np.log(priors[name].value)), free=False)
        return Parameter(guess, free=has_data)

    found = {"r0": stated("r0", np.log(r0), True)}
    for fleet in per_recruit:
        cpue, kind, q = (of(name, fleet) for name in ("cpue", "catchability", "q"))
        blocks = range(len(inputs.block_starts(kind)))
        indexed = [(data[f"weight_of_{cpue}"] > 0) & (data[kind] == block) for block in blocks]
        levels = [level(cpue, rows, fleet, v[of("cpue_exponent", fleet)]) for rows in indexed]
        found[q] = stated(q, np.array(levels), np.any(indexed, axis=1))
    surveyed, survey_q = data["weight_of_survey"] > 0, np.log(priors["survey_q"].value)
    if surveyed.any():
        survey_q = level("survey", surveyed, inputs.settings.fleet_names[0])
    found["survey_q"] = stated("survey_q", survey_q, surveyed.any())
    for fleet in per_recruit:
        log_f = np.where(fished[fleet], np.minimum(np.log(pressure[fleet] / r0), 0), LOG_F[0])
        found[of("f", fleet)] = Parameter(log_f, *LOG_F, free=fished[fleet])
    return found


def warm_start(problem: Problem, last: np.ndarray, known_steps: int) -> np.ndarray:
    """An earlier fit's estimates, with a lone fleet's F in each new step set to take its catch."""
    x = np.where(problem.free, last, problem.start)
    _carry_catchability(problem, x, known_steps)
    log_f, free = problem.unpack(x)["f"], problem.unpack(problem.free)["f"]
    new = np.flatnonzero(free[known_steps:]) + known_steps
    log_f[new] = np.median(log_f[:known_steps][free[:known_steps]])
    for _ in range(2):
        wanted, taken = np.asarray(problem.data["log_catch"]), problem.report(x)["catch"]
        log_f[new] += wanted[new] - np.log(taken[new])
        log_f[new] = np.clip(log_f[new], LOG_F[0], LOG_F[1] - 0.5)
    return x


def _carry_catchability(problem: Problem, x: np.ndarray, known_steps: int) -> None:
    """A block that had no CPUE at the earlier fit starts from the catchability of the last."""
    blocks = np.asarray(problem.data["catchability"])[:known_steps]
    seen = blocks[np.asarray(problem.data["weight_of_cpue"])[:known_steps] > 0]
    log_q, free = problem.unpack(x)["q"], problem.unpack(problem.free)["q"]
    if seen.size:
        log_q[free & (np.arange(len(log_q)) > seen[-1])] = log_q[seen[-1]]
