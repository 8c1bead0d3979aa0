"""Whether the settings of an integrated assessment say what managers believe of the stock."""

import math
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from mse.formats.schema import KeyProblem
from mse.formats.toml import Document, flatten
from mse.messages import tr
from mse.population.model_spec import ModelSpec
from mse.population.spec import Weight

if TYPE_CHECKING:
    from mse.assessment.integrated.settings import Settings


class Pair(NamedTuple):
    """A key of the settings with its value, and the believed model's."""

    setting: str
    assumed: float
    key: str
    believed: float


def check_agreement(
    settings: "Settings", spec: ModelSpec, stated: Document, path: Path, excused: Collection[str]
) -> None:
    """Refuses a fixed value that is not the believed one, unless the procedure has `stated` it.

    Either file may be the one that was edited, so neither is taken to be right.
    """
    on_purpose = [key.removesuffix(".fixed") for key, _ in flatten(stated)]
    for pair in (*_structure(settings, spec), *_fixed_parameters(settings, spec)):
        is_stated = any(pair.setting == key or pair.setting == f"{key}.value" for key in on_purpose)
        # An assessment's own program may have rounded what it reported.
        is_alike = math.isclose(pair.assumed, pair.believed, rel_tol=1e-3, abs_tol=1e-4)
        if not (is_alike or is_stated or pair.key in excused):
            raise KeyProblem(
                f"settings.{pair.setting}",
                tr(
                    "is {assumed:g} in {path}, but the believed model has {key} = {believed:g}. "
                    "Give this key the value that the assessment should assume.",
                    assumed=pair.assumed,
                    path=path,
                    key=pair.key,
                    believed=pair.believed,
                ),
            )


def _structure(settings: "Settings", spec: ModelSpec) -> list[Pair]:
    biology = spec.biology
    assert biology
    pairs = [
        Pair("ages", settings.ages, "biology.ages", biology.ages),
        Pair(
            "spawning_time", settings.spawning_time, "biology.spawning_time", biology.spawning_time
        ),
    ]
    for name, value in biology.maturity or ():
        assumed = getattr(settings.maturity, name)
        pairs.append(Pair(f"maturity.{name}", assumed, f"biology.maturity.{name}", value))
    return pairs + (_weight(settings.weight, biology.weight) if biology.weight else [])


def _weight(assumed: Weight, believed: Weight) -> list[Pair]:
    """Its scale is compared as a logarithm, whichever way the files give it."""
    own, other = (
        math.log(each.a) if each.a else float(each.log_a or 0) for each in (assumed, believed)
    )
    return [
        Pair("weight.a" if assumed.a else "weight.log_a", own, "biology.weight.log_a", other),
        Pair("weight.b", assumed.b, "biology.weight.b", believed.b),
    ]


def _fixed_parameters(settings: "Settings", spec: ModelSpec) -> list[Pair]:
    biology = spec.biology
    assert biology and spec.recruitment
    growth = biology.with_recruit_length().growth
    believed = {
        name: (f"biology.growth.{name}", getattr(growth, name))
        for name in ("l_inf", "k", "recruit_length", "a0", "cv")
    } | {
        "natural_mortality": ("biology.natural_mortality", biology.natural_mortality),
        "steepness": ("recruitment.steepness", spec.recruitment.steepness),
    }
    priors = settings.priors
    return [
        Pair(f"parameters.{name}.value", priors[name].value, key, value)
        for name, (key, value) in believed.items()
        if value is not None and not priors[name].free
    ]
