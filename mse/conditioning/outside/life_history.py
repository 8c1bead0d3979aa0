"""A stock with no assessment: ranges of its life history become the draws of a model."""

import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field
from scipy.stats import qmc

from mse import limits
from mse.conditioning.draft import Draft, varying, words
from mse.conditioning.outside import ready
from mse.conditioning.outside.assessed import DRAWS
from mse.formats.schema import KeyProblem, Spec, Text, placing, validate, with_draws
from mse.formats.toml import Document, builtin, merge, nest, read_toml
from mse.messages import tr
from mse.population.age_structured import age_stock
from mse.population.model_spec import ModelSpec
from mse.population.reference import Fishery

#: The plus group starts where this share of an unfished cohort is left.
_LEFT_AT_LAST_AGE = 0.01
#: Maturity and selectivity go from 50% to 95% over this share of their length.
_SPREAD = 0.15
_TARGET, _LIMIT = 0.4, 0.2


def _ends(value: Any) -> Any:
    return value if isinstance(value, list) else [value, value]


def _ordered(ends: list[float]) -> list[float]:
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ValueError(tr("should be one number, or a range as [lowest, highest]"))
    return ends


_Ends, _Ordered = BeforeValidator(_ends), AfterValidator(_ordered)
Range = Annotated[list[Annotated[float, Field(gt=0, le=1e12)]], _Ends, _Ordered]


class LifeHistory(Spec):
    """Rates are per year. Each range is [lowest, highest], or one number."""

    title: Text = ""
    """The stock's name on the page, as a string or by language."""
    first_year: Annotated[int, Field(ge=-(10**6), le=10**6)] = 1
    """The calendar year in which the projection starts."""
    natural_mortality: Annotated[list[Annotated[float, Field(ge=0.01, le=3)]], _Ends, _Ordered]
    """The rate of natural death at every age, per year."""
    l_inf: Range
    """Von Bertalanffy's asymptotic length, in the unit of every other length."""
    k: Annotated[list[Annotated[float, Field(ge=0.01, le=5)]], _Ends, _Ordered]
    """Von Bertalanffy's growth rate, per year."""
    t0: Annotated[list[Annotated[float, Field(ge=-20, lt=1)]], _Ends, _Ordered] = Field([0.0, 0.0])
    """Von Bertalanffy's age at zero length, in years."""
    length_at_maturity: Range
    """The length at which half the fish are mature, in l_inf's unit."""
    length_at_capture: Range | None = None
    """The length at which the gear selects half the fish, in l_inf's unit; else as maturity."""
    steepness: Annotated[list[Annotated[float, Field(gt=0.2, le=1)]], _Ends, _Ordered]
    """The share of the unfished recruits that 20% of B0 gives, on a Beverton–Holt curve."""
    depletion: Annotated[list[Annotated[float, Field(gt=0, le=1)]], _Ends, _Ordered]
    """SSB as the projection starts, as a share of the unfished SSB."""
    recruitment_sigma: Annotated[list[Annotated[float, Field(ge=0, le=2)]], _Ends, _Ordered] = (
        Field([0.6, 0.6])
    )
    """The standard deviation of log recruitment about its curve."""
    weight_exponent: Annotated[float, Field(ge=1, le=5)] = 3.0
    """The power of length to which weight is proportional."""
    catch: Range | None = None
    """The recent catch in tonnes a year, which sizes the stock; without it results are relative."""
    index_sigma: Annotated[float, Field(gt=0, le=2)] = 0.3
    """The standard deviation of the log error in catch rates."""

    def check(self) -> None:
        for key in ("length_at_maturity", "length_at_capture"):
            if (ends := getattr(self, key)) and ends[1] >= self.l_inf[0]:
                raise KeyProblem(key, tr("should be less than l_inf, in the same unit."))


def from_life_history(path: Path) -> Draft:
    life = validate(LifeHistory, read_toml(path), path)
    ranges = {key: ends for key, ends in life if isinstance(ends, list)}
    shares = qmc.LatinHypercube(len(ranges), seed=1).random(DRAWS).T
    # The first column is the middle of every range, which is what managers believe.
    values = {
        key: low + (high - low) * np.r_[0.5, share]
        for (key, (low, high)), share in zip(ranges.items(), shares, strict=True)
    }
    model, columns = _frame(life), _columns(values)
    with placing(path):
        columns |= _state(_filled(model, columns), columns, values, path)
    model = _filled(model, columns)
    model["scenarios"] = ready.scenarios(model)
    defaults = [key for key in LifeHistory.model_fields if key not in life.model_fields_set]
    posterior = varying({key: drawn[1:] for key, drawn in columns.items()})
    if "biology.natural_mortality" in posterior:
        model["scenarios"]["higher-m"] = ready.higher_mortality(life.natural_mortality[1])
    return Draft(
        model=model,
        posterior=posterior,
        procedures={},
        provenance=[
            (tr("source"), tr("life history alone")),
            (
                tr("uncertainty"),
                tr("{count} draws, even and independent over each range", count=DRAWS),
            ),
            (tr("assumed"), tr("The stock has settled at its depletion, under a steady F.")),
            (tr("assumed"), tr("Catch rates are relative to today's, which is 1 in every draw.")),
            (tr("assumed"), tr("The target is 40% of the unfished SSB, and the limit 20%.")),
            *(
                (tr("assumed"), _default(life, key))
                for key in defaults
                if key not in ("title", "first_year")
            ),
        ],
    )


def _default(life: LifeHistory, key: str) -> str:
    if key == "catch":
        return tr("There is no catch, so biomass and catch are relative.")
    if key == "length_at_capture":
        return tr("Fish are first caught at the length at which they mature.")
    return f"{key} = {np.ravel(getattr(life, key))[0]:g}"


def _frame(life: LifeHistory) -> Document:
    """All that is the same in every draw."""
    ages = math.ceil(-math.log(_LEFT_AT_LAST_AGE) / life.natural_mortality[0])
    longest = 1.4 * life.l_inf[1]
    width = float(f"{longest / 40:.1g}")
    return {
        "title": life.title
        or words(
            "A stock known by its life history", "Una población conocida por su historia de vida"
        ),
        "first_year": life.first_year,
        "relative": life.catch is None,
        "biology": {
            "ages": min(max(ages, 4), limits.AGES // 10),
            "first_age": 1,
            "weight": {"a": 1e-5, "b": life.weight_exponent},
            "length_bins": {
                "first": width / 2,
                "last": round(width * (round(longest / width) + 0.5), 10),
                "width": width,
            },
        },
        "recruitment": {"unfished_ssb": 1000.0},
        "fleets": {"fishery": {"selectivity": {"shape": "logistic"}, "implementation_sigma": 0.1}},
        "observation": {"cpue": {"sigma": life.index_sigma}},
        "reference": {"target": _TARGET, "limit": _LIMIT},
        "sources": {
            "assumed": ["biology", "recruitment", "fleets", "observation", "reference", "start"],
            "note": words(
                "Built from ranges of life history, with no assessment.",
                "Construido con rangos de historia de vida, sin evaluación.",
            ),
        },
    }


def _columns(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    mature = values["length_at_maturity"]
    caught = values.get("length_at_capture", mature)
    return {f"biology.growth.{key}": values[key] for key in ("l_inf", "k", "t0")} | {
        "biology.natural_mortality": values["natural_mortality"],
        "biology.maturity.l50": mature,
        "biology.maturity.l95": mature * (1 + _SPREAD),
        "fleets.fishery.selectivity.l50": caught,
        "fleets.fishery.selectivity.l95": caught * (1 + _SPREAD),
        "recruitment.steepness": values["steepness"],
        "recruitment.sigma": values["recruitment_sigma"],
    }


def _filled(model: Document, columns: dict[str, np.ndarray]) -> Document:
    for key, drawn in columns.items():
        model = merge(model, nest(key, float(f"{drawn[0]:.8g}")))
    return model


def _state(
    model: Document, columns: dict[str, np.ndarray], values: dict[str, np.ndarray], path: Path
) -> dict[str, np.ndarray]:
    """For each draw, the F that holds it at its depletion, the size at which that F takes the
    catch, and the catchability at which its catch rate is 1."""
    spec = with_draws(validate(ModelSpec, builtin(model), path), columns)
    fishery, b0 = Fishery(age_stock(spec), np.ones((1, 1))), model["recruitment"]["unfished_ssb"]
    f = fishery.f_at("ssb", np.minimum(values["depletion"], 0.999) * b0)
    if np.isnan(f[0]):
        raise KeyProblem(
            "depletion",
            tr(
                "no fishing brings the stock so low, as fish spawn before they are caught. "
                "Raise it, or lower length_at_capture."
            ),
        )
    today = fishery.at(np.nan_to_num(f))
    size = values["catch"] / today.catch if "catch" in values else np.ones_like(f)
    # With one catchability for all, a catch rate would tell a rule which draw is true.
    catchability = 1 / (size * today.vulnerable)
    return {
        "start.f": f,
        "recruitment.unfished_ssb": b0 * size,
        "observation.cpue.catchability": catchability,
    }
