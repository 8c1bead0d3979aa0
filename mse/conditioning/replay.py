"""The integrated model's parameters as an operating model, replayed over the assessed steps.

The replay runs on the operating model's own kernels, and gives each draw's numbers at age.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mse.assessment.integrated.inputs import Inputs
from mse.formats.schema import with_draws
from mse.formats.toml import Document, merge, nest
from mse.population.age_structured import AgePopulation, AgeStock, age_stock, per_recruit
from mse.population.arrays import spread, stack
from mse.population.biology import selectivity_at_age
from mse.population.model_spec import ModelSpec
from mse.population.spec import Selectivity
from mse.population.stock import Gear, State

FLEET = "fleets.fishery"
#: Parameters by the names of the fit's vector, such as `f.3`: each a number, or one for each draw.
Parameters = Mapping[str, Any]
_SHAPE = ("peak", "left", "right")


@dataclass(frozen=True)
class Replay:
    #: (step, draw).
    ssb: np.ndarray
    catch: np.ndarray
    f: np.ndarray
    deviations: np.ndarray
    #: What each index saw, on the scale of its last catchability.
    vulnerable: dict[str, np.ndarray]
    #: The stock at the start of the step that follows.
    state: State


def has_survey(inputs: Inputs) -> bool:
    return bool(inputs.series["survey"].any() or inputs.survey_lengths.any())


def model_keys(inputs: Inputs, p: Parameters) -> dict[str, Any]:
    """The operating model's keys that the parameters set. Gear is that of the last block."""
    fleet, survey, q = (
        inputs.block_of_step(kind)[-1]
        for kind in ("selectivity", "survey_selectivity", "catchability")
    )
    names = {f"biology.growth.{key}": key for key in ("l_inf", "k", "recruit_length", "a0", "cv")}
    names |= {f"{FLEET}.selectivity.{key}": f"{key}.{fleet}" for key in _SHAPE}
    names |= {
        "biology.natural_mortality": "natural_mortality",
        "recruitment.unfished_recruits": "r0",
        "recruitment.steepness": "steepness",
        "observation.cpue.catchability": f"q.{q}",
        "observation.cpue.exponent": "cpue_exponent",
    }
    if has_survey(inputs):
        names |= {f"observation.survey.selectivity.{k}": f"survey_{k}.{survey}" for k in _SHAPE}
        names["observation.survey.catchability"] = "survey_q"
    return {key: np.exp(p[name]) for key, name in names.items()}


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
    } | nest(FLEET, gear)
    for key, value in model_keys(inputs, best).items():
        document = merge(document, nest(key, float(f"{value:.13g}")))
    return document


def replay(inputs: Inputs, spec: ModelSpec, p: Parameters) -> Replay:
    steps = range(len(inputs.series))
    stock = age_stock(with_draws(spec, model_keys(inputs, p)))
    draws = max(np.size(values) for values in p.values())
    f = spread(np.exp(stack(p[f"f.{step}"] for step in steps)), draws)
    deviations = spread(stack(p[f"deviations.{step}"] for step in steps), draws)
    deviations -= deviations.mean(axis=0)
    covariate = inputs.settings.covariate

    def at(step: int, block: int) -> Any:
        m = stock.biology.natural_mortality
        if covariate and covariate.acts_on == "natural_mortality":
            m = m * np.exp(p["tau"] * inputs.anomalies[step])
        gear, biology = _gear(p, stock, "", block), replace(stock.biology, natural_mortality=m)
        return replace(
            stock, selectivity=gear[None], biology=biology, index_weight=gear * biology.weight
        )

    blocks = inputs.block_of_step("selectivity")
    first = at(0, blocks[0])
    numbers = per_recruit(first.biology, first.fishing(f[:1])).numbers
    recruits, b0 = stock.curve.unfished_recruits * np.exp(deviations[0]), stock.curve.unfished_ssb
    start = State(numbers * recruits, stack([b0] * (stock.lag + 1)), recruited=True)
    population = AgePopulation(first, start, np.exp(deviations), np.zeros((len(f), 1)))
    outcomes, surveyed = [], []
    for step in steps:
        population.stock = at(step, blocks[step])
        outcomes.append(population.advance(f[step : step + 1], step))
        if has_survey(inputs):
            gear = _gear(p, stock, "survey_", inputs.block_of_step("survey_selectivity")[step])
            surveyed.append(population.seen(Gear(gear, np.full(1, inputs.settings.survey_time))))
    ssb, catch = np.array([o.ssb for o in outcomes]), np.array([o.catch[0] for o in outcomes])
    vulnerable = {
        "cpue": np.array([o.vulnerable for o in outcomes]) * _past_catchability(inputs, p)
    }
    vulnerable |= {"survey": np.array(surveyed)} if surveyed else {}
    return Replay(ssb, catch, f, deviations, vulnerable, population.state())


def _gear(p: Parameters, stock: AgeStock, prefix: str, block: int) -> np.ndarray:
    shape = {key: np.exp(p[f"{prefix}{key}.{block}"]) for key in _SHAPE}
    gear = Selectivity.model_construct(shape="double-normal", **shape)
    return selectivity_at_age(gear, stock.biology.length)


def _past_catchability(inputs: Inputs, p: Parameters) -> np.ndarray:
    """As a (step, draw) factor on the biomass that CPUE follows."""
    log_q, covariate = (
        stack(p[f"q.{b}"] for b in inputs.block_of_step("catchability")),
        inputs.settings.covariate,
    )
    log_q = log_q - log_q[-1]
    if covariate and covariate.acts_on == "catchability":
        log_q = log_q + p["tau"] * inputs.anomalies[:, None]
    return np.exp(log_q / np.exp(p["cpue_exponent"]))
