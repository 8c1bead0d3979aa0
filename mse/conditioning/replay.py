"""The integrated model's parameters as an operating model, replayed over the assessed steps.

The replay runs on the operating model's own kernels, and gives each draw's numbers at age.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mse.assessment.integrated.inputs import Inputs
from mse.assessment.integrated.settings import of
from mse.formats.schema import with_draws
from mse.formats.toml import Document, merge, nest
from mse.population.age_population import AgePopulation
from mse.population.age_structured import age_stock
from mse.population.arrays import spread, stack
from mse.population.biology import selectivity_at_age
from mse.population.equilibrium import PerRecruit
from mse.population.fishing_spec import Selectivity
from mse.population.model_spec import ModelSpec
from mse.population.stock import Gear, State

#: Parameters by the names of the fit's vector, such as `f.3`: each a number, or one for each draw.
Parameters = Mapping[str, Any]
_SHAPE = ("peak", "left", "right")


@dataclass(frozen=True)
class Replay:
    #: (step, draw).
    ssb: np.ndarray
    deviations: np.ndarray
    #: What each index saw, on the scale of its last catchability.
    vulnerable: dict[str, np.ndarray]
    #: (step, fleet, draw).
    fleet_catch: np.ndarray
    fleet_f: np.ndarray
    #: The stock at the start of the step that follows.
    state: State

    @property
    def catch(self) -> np.ndarray:
        return self.fleet_catch.sum(axis=1)

    @property
    def f(self) -> np.ndarray:
        return self.fleet_f.sum(axis=1)


def fleet_key(fleet: str) -> str:
    return f"fleets.{fleet or 'fishery'}"


def still_fishes(inputs: Inputs, fleet: str) -> bool:
    return bool(
        inputs.series[of("catch", fleet)][inputs.last_year_fished(len(inputs.series))].any()
    )


def active_first(inputs: Inputs) -> list[str]:
    """The fleets in their order, but with those that no longer fish last."""
    return sorted(inputs.settings.fleet_names, key=lambda fleet: not still_fishes(inputs, fleet))


def indexed_fleet(inputs: Inputs) -> str:
    """The fleet whose CPUE the operating model goes on with: the first that has any."""
    fleets = active_first(inputs)
    return next((fleet for fleet in fleets if inputs.series[of("cpue", fleet)].any()), fleets[0])


def has_survey(inputs: Inputs) -> bool:
    return bool(inputs.series["survey"].any() or inputs.samples["survey_lengths"].any())


def parameter_keys(inputs: Inputs) -> dict[str, tuple[str, str | None]]:
    """The parameter that sets each key of the operating model, and the blocks that it goes by."""
    growth = ("l_inf", "k", "recruit_length", "a0", "cv")
    keys: dict[str, tuple[str, str | None]] = {f"biology.growth.{n}": (n, None) for n in growth}
    for fleet in inputs.settings.fleet_names:
        blocks = of("selectivity", fleet)
        keys |= {f"{fleet_key(fleet)}.selectivity.{n}": (of(n, fleet), blocks) for n in _SHAPE}
    indexed = indexed_fleet(inputs)
    keys |= {
        "biology.natural_mortality": ("natural_mortality", None),
        "recruitment.unfished_recruits": ("r0", None),
        "recruitment.steepness": ("steepness", None),
        "observation.cpue.catchability": (of("q", indexed), of("catchability", indexed)),
        "observation.cpue.exponent": (of("cpue_exponent", indexed), None),
    }
    if has_survey(inputs):
        for name in _SHAPE:
            keys[f"observation.survey.selectivity.{name}"] = f"survey_{name}", "survey_selectivity"
        keys["observation.survey.catchability"] = "survey_q", None
    return keys


def model_keys(inputs: Inputs, p: Parameters) -> dict[str, Any]:
    """The operating model's keys that the parameters set. Gear is that of the last block."""
    return {
        key: np.exp(p[f"{name}.{inputs.block_of_step(blocks)[-1]}" if blocks else name])
        for key, (name, blocks) in parameter_keys(inputs).items()
    }


def model_document(inputs: Inputs, best: Parameters) -> Document:
    """The stock and its gear. The start and the patterns in time are added once it is replayed."""
    s, gear = inputs.settings, {"selectivity": {"shape": "double-normal"}}
    assert s.length_bins
    document: Document = {
        "biology": {"ages": s.ages, "spawning_time": s.spawning_time}
        | {
            key: getattr(s, key).model_dump(exclude_none=True)
            for key in ("weight", "maturity", "length_bins")
        },
        "recruitment": {"curve": "beverton-holt", "lag": s.lag},
        "observation": {"cpue": {"timing": s.cpue_time}}
        | ({"survey": gear | {"timing": s.survey_time}} if has_survey(inputs) else {}),
        "reference": {"target": s.target, "limit": s.target / 2},
    }
    for fleet in s.fleet_names:
        document = merge(document, nest(fleet_key(fleet), gear))
    if s.fleets:
        document["observation"]["cpue"]["fleet"] = indexed_fleet(inputs)
    for key, value in model_keys(inputs, best).items():
        document = merge(document, nest(key, float(f"{value:.13g}")))
    return document


def replay(inputs: Inputs, spec: ModelSpec, p: Parameters) -> Replay:
    steps, fleets = range(len(inputs.series)), inputs.settings.fleet_names
    stock = age_stock(with_draws(spec, model_keys(inputs, p))).in_step(0)
    draws = max(np.size(values) for values in p.values())

    def by_step(name: str) -> np.ndarray:
        return spread(stack(p[f"{name}.{step}"] for step in steps), draws)

    f = np.exp(np.stack([by_step(of("f", fleet)) for fleet in fleets], axis=1))
    deviations = by_step("deviations")
    deviations -= deviations.mean(axis=0)
    covariate = inputs.settings.covariate
    owners = ("survey_selectivity", *(of("selectivity", fleet) for fleet in fleets))
    blocks = {owner: inputs.block_of_step(owner) for owner in owners}

    def gear(owner: str, names: list[str], step: int) -> np.ndarray:
        block = blocks[owner][step]
        shape = {key: np.exp(p[f"{name}.{block}"]) for key, name in zip(_SHAPE, names, strict=True)}
        curve = Selectivity.model_construct(shape="double-normal", **shape)
        return selectivity_at_age(curve, stock.biology.length)

    def at(step: int) -> Any:
        m = stock.biology.natural_mortality
        if covariate and covariate.acts_on == "natural_mortality":
            m = m * np.exp(p["tau"] * inputs.anomalies[step])
        gears = stack(gear(of("selectivity", f), [of(k, f) for k in _SHAPE], step) for f in fleets)
        biology = replace(stock.biology, natural_mortality=m)
        seen = gears[fleets.index(indexed_fleet(inputs))] * biology.weight
        return replace(stock, selectivity=gears, biology=biology, index_weight=seen)

    first = at(0)
    numbers = PerRecruit(first.biology, first.fishing(f[0])).numbers
    recruits, b0 = stock.curve.unfished_recruits * np.exp(deviations[0]), stock.curve.unfished_ssb
    start = State(numbers * recruits, stack([b0] * (stock.lag + 1)), recruited=True)
    population = AgePopulation(first, start, np.exp(deviations), np.zeros((len(f), 1)))
    outcomes, surveyed = [], []
    for step in steps:
        population.stock = at(step)
        outcomes.append(population.advance(f[step], step))
        if has_survey(inputs):
            own = gear("survey_selectivity", [f"survey_{key}" for key in _SHAPE], step)
            surveyed.append(population.seen(Gear(own, np.full(1, inputs.settings.survey_time))))
    ssb, catch = np.array([o.ssb for o in outcomes]), np.array([o.catch for o in outcomes])
    cpue = np.array([o.vulnerable for o in outcomes]) * _past_catchability(inputs, p)
    vulnerable = {"cpue": cpue} | ({"survey": np.array(surveyed)} if surveyed else {})
    return Replay(ssb, deviations, vulnerable, catch, f, population.state())


def _past_catchability(inputs: Inputs, p: Parameters) -> np.ndarray:
    """As a (step, draw) factor on the biomass that CPUE follows."""
    fleet, covariate = indexed_fleet(inputs), inputs.settings.covariate
    log_q = stack(
        p[f"{of('q', fleet)}.{b}"] for b in inputs.block_of_step(of("catchability", fleet))
    )
    log_q = log_q - log_q[-1]
    if covariate and covariate.acts_on == "catchability":
        log_q = log_q + p["tau"] * inputs.anomalies[:, None]
    return np.exp(log_q / np.exp(p[of("cpue_exponent", fleet)]))
