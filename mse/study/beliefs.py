"""One belief for several operating models of a stock, so that no rule knows which is true."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mse.errors import suggest
from mse.formats.schema import KeyProblem
from mse.formats.text import plain
from mse.messages import template, tr
from mse.population.model import fish_of_equal_ssb, relative_f
from mse.population.model_spec import ModelSpec
from mse.study.models import ModelFile, Scenario

_MOST_B0_RATIO = 10
_OTHER_FLEETS = template(
    "{file} has other fleets, which could not follow that advice. Give the models the same fleets "
    "in the same order, and observe the same ones, or remove this key."
)
_OTHER_UNIT = template(
    "{file} has its biomass in another unit, so advice would be read on the wrong scale. Give the "
    "models the same units.biomass and relative, or remove this key."
)


def believed_scenario(
    files: list[ModelFile], entries: list[str], belief: str | None
) -> Scenario | None:
    """The own values of the file that an experiment's `belief` names among its `entries`."""
    if belief is None:
        return None
    if belief not in entries:
        problem = tr("should be one of operating_models. {cure}", cure=suggest(belief, entries))
        raise KeyProblem("belief", problem)
    return files[entries.index(belief)].scenario("base", {})


def under_belief(scenario: Scenario, belief: Scenario | None) -> Scenario:
    """A scenario of another file, and of the same stock, is managed by that belief."""
    if belief is None or scenario.path == belief.path:
        return scenario
    if scenario.truth.spec.stock != belief.truth.spec.stock:
        return scenario
    if problem := obstacle(scenario.believed_spec, belief.believed_spec):
        raise KeyProblem("belief", tr(problem, file=scenario.path.name))
    truth = replace(
        scenario.truth,
        f_scale=_f_scale(scenario, belief),
        fish_as_believed=_fish_as_believed(scenario, belief),
    )
    return replace(scenario, truth=truth, other_belief=belief)


def obstacle(true: ModelSpec, believed: ModelSpec) -> str | None:
    """Why one model cannot be managed by a belief in the other, if it cannot."""
    if _fleets_of(true) != _fleets_of(believed):
        return _OTHER_FLEETS
    return _OTHER_UNIT if _unit_of(true) != _unit_of(believed) else None


def _fleets_of(spec: ModelSpec) -> tuple[list[str], str | None, str | None]:
    """In their order, since the first is observed unless another is named."""
    return list(spec.fleets), spec.observation.cpue.fleet, spec.observation.lengths.fleet


def _ages_of(spec: ModelSpec) -> tuple[int, int] | None:
    return (spec.biology.first_age, spec.biology.ages) if spec.biology else None


def _unit_of(spec: ModelSpec) -> str | None:
    return None if spec.relative else plain(spec.units.biomass)


def scale_doubts(scenario: Scenario) -> Iterator[str]:
    """A label cannot show that one model's SSB is eggs, say, and the other's tonnes."""
    if scenario.other_belief is None:
        return
    ratio = scenario.believed.reference.b0[0] / scenario.other_belief.believed.reference.b0[0]
    if not 1 / _MOST_B0_RATIO < ratio < _MOST_B0_RATIO:
        yield tr(
            "{file}: its B0 is {ratio:.3g} times that of {believed}, which managers believe. Check "
            "that both count SSB in the same unit.",
            file=scenario.path.name,
            ratio=ratio,
            believed=scenario.other_belief.path.name,
        )


def _f_scale(scenario: Scenario, belief: Scenario) -> np.ndarray:
    """Two stated Fs are readings of the same days at sea, which advice moves in proportion."""
    starts = scenario.believed_spec.start, belief.believed_spec.start
    if all(start.f is not None or start.f_over_target is not None for start in starts):
        return relative_f(scenario.truth.assessed.start_f, belief.believed.start_f)
    return np.ones(1)


def _fish_as_believed(scenario: Scenario, belief: Scenario) -> np.ndarray | None:
    """As many as have the same SSB, since two models may count and weigh fish in other units."""
    if _ages_of(scenario.believed_spec) != _ages_of(belief.believed_spec):
        return None
    return fish_of_equal_ssb(scenario.truth.assessed, belief.believed)
