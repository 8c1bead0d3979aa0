"""The catch-at-age model in JAX: equations 2 to 25 of Orlando and others (2024)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mse.assessment.catch_at_age.inputs import Inputs
from mse.assessment.fitting.backend import jax, jnp
from mse.assessment.fitting.problem import Parameter, Problem, Tree

#: The quantities that a likelihood profile can pin.
PROFILED = ("tau", "alpha", "beta", "age_50", "biomass_last")
_SURVEYS = ("biomass", "ssb")


@dataclass(frozen=True)
class CatchAtAge:
    def _curve(self, p: Tree, data: Tree) -> Tree:
        recruits = jnp.exp(p["unfished_biomass"]) / data["unfished_biomass_per_recruit"]
        ssb, tau = recruits * data["unfished_ssb_per_recruit"], jnp.exp(p["tau"])
        alpha, beta = jnp.e * recruits / (tau * ssb), (1 - p["tau"]) / ssb
        return {"tau": tau, "alpha": alpha, "beta": beta, "unfished_ssb": ssb}

    def _first_numbers(self, p: Tree, data: Tree) -> Any:
        """A pseudo-cohort, thinned by the first year's catch."""
        numbers = [jnp.exp(p["first_recruits"])]
        deviations = p["first_deviations"] - p["first_deviations"].mean()
        for age in range(len(deviations)):
            alive = numbers[-1] * jnp.exp(-data["m"])
            left = jnp.maximum(alive - data["first_catch"][age] * data["gamma"][0], 1e-3 * alive)
            numbers.append(left * jnp.exp(deviations[age]))
        return jnp.stack(numbers)

    def report(self, p: Tree, data: Tree) -> Tree:
        m, curve, first = data["m"], self._curve(p, data), self._first_numbers(p, data)
        rising = jax.nn.sigmoid(jnp.log(19.0) * (data["ages"] - p["age_50"]) / p["age_95_less_50"])
        selectivity = rising.at[-2].set(1.0).at[-1].set(p["last_selectivity"])
        fishing = jnp.exp(p["f"])[:, None] * selectivity
        caught = jnp.exp(-m) * -jnp.expm1(-fishing) / data["gamma"][:, None]
        spawning = jnp.exp(-m * data["spawning_time"]) - data["before_spawning"] * caught
        # The last year's recruits are on the curve, as are those of the year after.
        deviations = p["deviations"] - p["deviations"].mean() - data["sigma_r"] ** 2 / 2
        factors = jnp.exp(jnp.append(deviations, jnp.zeros(2)))

        def advance(numbers: Any, year: Any) -> Any:
            survival, spawners, factor = year
            ssb, left = numbers @ spawners, numbers * survival
            recruits = curve["alpha"] * ssb * jnp.exp(-curve["beta"] * ssb) * factor
            return jnp.concatenate([recruits[None], left[:-2], left[-2:-1] + left[-1:]]), numbers

        spawners = spawning * data["stock_weight"] * data["maturity"]
        following, numbers = jax.lax.scan(
            advance, first, (jnp.exp(-m - fishing), spawners, factors)
        )
        biomass = (numbers * spawning * data["stock_weight"]).sum(axis=1)
        ssb = (numbers * spawners).sum(axis=1)
        return curve | {
            "age_50": p["age_50"],
            "selectivity": selectivity,
            "f": jnp.exp(p["f"]),
            "recruits": numbers[:, 0],
            "following": following,
            "biomass": biomass,
            "ssb": ssb,
            "counted_ssb": (numbers * spawners) @ data["counted"],
            "catch": (numbers * caught * data["catch_weight"]).sum(axis=1),
            "proportions": numbers * caught / (numbers * caught).sum(axis=1, keepdims=True),
            "mean_biomass": biomass.mean(),
            "mean_ssb": ssb.mean(),
            "biomass_last": biomass[-1],
            "start_biomass_last": numbers[-1] @ data["start_weight"],
        }

    def objective(self, p: Tree, data: Tree) -> Any:
        s, observed = self.report(p, data), data["proportions"]
        value = 0.5 * (((data["catch"] / s["catch"] - 1) / data["catch_cv"]) ** 2).sum()
        log_ratio = jnp.log(s["proportions"]) - jnp.log(jnp.where(observed > 0, observed, 1))
        value -= data["composition_weight"] @ (observed * log_ratio).sum(axis=1)
        for name in _SURVEYS:
            residuals = (data[f"log_{name}"] - jnp.log(s[name])) * data[f"{name}_weight"]
            value += 0.5 * (residuals**2).sum()
        value += 0.5 * ((s["tau"] - data["tau"][0]) / data["tau"][1]) ** 2
        # Deviations are centred, so their mean is free: hold it at zero, as ADMB does.
        value += 1000 * (p["deviations"].mean() ** 2 + p["first_deviations"].mean() ** 2)
        pinned = jnp.log(jnp.stack([s[name] for name in PROFILED]))
        return value + 0.5 * (data["pin_weight"] * (pinned - data["pin"]) ** 2).sum()


def _data(inputs: Inputs) -> Tree:
    s, m = inputs.settings, inputs.settings.natural_mortality
    ages = s.first_age + np.arange(len(s.start_weight))
    unfished = np.exp(-m * (ages - ages[0])) / np.where(ages == ages[-1], -np.expm1(-m), 1)
    spawning_weight = inputs.stock_weight.mean(axis=0) * inputs.maturity.mean(axis=0)
    counts, weights = inputs.catch_at_age.sum(axis=1), np.ones(len(inputs.years))
    for year in sorted(s.composition_weights, key=int):
        weights[inputs.years >= int(year)] = s.composition_weights[year]
    data: Tree = {
        "m": m,
        "ages": ages.astype(float),
        "counted": (ages >= (s.reference.ssb_from_age or 0)).astype(float),
        "spawning_time": s.spawning_time,
        "sigma_r": s.sigma_r,
        "start_weight": np.array(s.start_weight),
        "unfished_biomass_per_recruit": unfished @ s.start_weight,
        "unfished_ssb_per_recruit": unfished @ spawning_weight * np.exp(-m * s.spawning_time),
        "first_catch": counts[0],
        "proportions": counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300),
        "composition_weight": s.composition_size * weights / weights.mean(),
        "catch_cv": s.cv.catch,
        "tau": np.array([s.tau.mean, s.tau.sd]),
        "pin": np.zeros(len(PROFILED)),
        "pin_weight": np.zeros(len(PROFILED)),
    }
    for name in ("gamma", "before_spawning", "catch", "catch_weight", "stock_weight", "maturity"):
        data[name] = getattr(inputs, name)
    for name in _SURVEYS:
        values, sigma = getattr(inputs, name), np.sqrt(np.log1p(getattr(s.cv, name) ** 2))
        data[f"log_{name}"] = np.log(np.nan_to_num(values, nan=1))
        data[f"{name}_weight"] = np.isfinite(values) / sigma
    return data


def build(inputs: Inputs, pin: tuple[str, float] | None = None) -> Problem:
    """The problem. `pin` holds one of PROFILED at a value, by a steep penalty."""
    data, bounds, years = _data(inputs), inputs.settings.bounds, len(inputs.years)
    if pin:
        data["pin"][:], data["pin_weight"][PROFILED.index(pin[0])] = np.log(pin[1]), 1e5
    surveyed = np.concatenate([inputs.biomass, inputs.ssb])
    biomass = 1.5 * np.nanmean(surveyed) if np.isfinite(surveyed).any() else 10 * inputs.catch.max()
    recruits, ages = biomass / data["unfished_biomass_per_recruit"], data["ages"]

    def logged(start: Any, stated: list[float] | None, phase: int = 1) -> Parameter:
        low, high = np.log(stated or [np.min(start) / 100, np.max(start) * 100])
        return Parameter(np.log(start), low, high, phase=phase)

    def within(stated: list[float], start: float) -> Parameter:
        return Parameter(start, stated[0], stated[1], phase=2)

    def deviations(count: int, bound: float) -> Parameter:
        return Parameter(np.zeros(count), -bound, bound, phase=2)

    commonest = float(ages[data["proportions"].sum(axis=0).argmax()])
    parameters = {
        "tau": logged(data["tau"][0], [0.01, 2.7], phase=2),
        "unfished_biomass": logged(biomass, bounds.unfished_biomass),
        "first_recruits": logged(recruits, bounds.first_recruits),
        "first_deviations": deviations(len(ages) - 1, bounds.first_year_deviations),
        "deviations": deviations(years - 2, bounds.recruitment_deviations),
        "f": logged(2 * inputs.catch / biomass, bounds.f),
        "age_50": within(bounds.age_50 or [0.01, ages[-1]], commonest),
        "age_95_less_50": within(bounds.age_95_less_50, 1.0),
        "last_selectivity": within(bounds.last_selectivity, 0.9),
    }
    return Problem(CatchAtAge(), data, parameters)
