"""One belief for several operating models of a stock, so that no rule knows which is true."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mse.errors import suggest
from mse.formats.schema import KeyProblem
from mse.formats.text import plain
from mse.messages import template, tr
from mse.notices import Notice, notice
from mse.population.model import relative_f
from mse.population.model_spec import ModelSpec
from mse.study.models import ModelFile, Scenario
from mse.study.view import View

_MOST_B0_RATIO = 10
_OTHER_FLEETS = template(
    "{file} has other fleets, which could not follow that advice. Give the models the same fleets "
    "in the same order, and observe the same ones, or remove this key."
)
_OTHER_UNIT = template(
    "{file} has its biomass in another unit, so advice would be read on the wrong scale. Give the "
    "models the same units.biomass and relative, or remove this key."
)


def stated_belief(files: list[ModelFile], entries: list[str], belief: str | None) -> View | None:
    """The own values of the file that an experiment's `belief` names among its `entries`."""
    if belief is None:
        return None
    if belief not in entries:
        problem = tr("should be one of operating_models. {cure}", cure=suggest(belief, entries))
        raise KeyProblem("belief", problem)
    return files[entries.index(belief)].view


def as_managed(scenario: Scenario) -> Scenario:
    """With what advice from another assessment than its own does to its truth."""
    own, believed = scenario.own.spec, scenario.view.spec
    if scenario.own is scenario.view:
        return scenario
    if problem := obstacle(own, believed):
        raise KeyProblem("belief", tr(problem, file=scenario.path.name))
    same_ages = _ages_of(own) == _ages_of(believed)
    truth = replace(scenario.truth, f_scale=_f_scale(scenario), has_believed_ages=same_ages)
    return replace(scenario, truth=truth)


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


def belief_notices(scenario: Scenario) -> Iterator[Notice]:
    """A label cannot show that one model's SSB is eggs, say, and the other's tonnes."""
    if scenario.own is scenario.view:
        return
    ratio = scenario.own.assessed.reference.b0[0] / scenario.view.assessed.reference.b0[0]
    if not 1 / _MOST_B0_RATIO < ratio < _MOST_B0_RATIO:
        yield notice(
            "belief-on-another-scale",
            "{file}: its B0 is {ratio:.3g} times that of {believed}, which managers believe. Check "
            "that both count SSB in the same unit.",
            file=scenario.path.name,
            ratio=ratio,
            believed=scenario.view.path.name,
        )
    for key in sorted(scenario.overrides.keys() & {"reference", "history"}):
        yield notice(
            "belief-holds",
            "{file}: a scenario sets {key}, but rules go by that of {believed}, which managers "
            "believe. To give rules the scenario's, remove belief from the experiment.",
            file=scenario.path.name,
            key=key,
            believed=scenario.view.path.name,
        )


def _f_scale(scenario: Scenario) -> np.ndarray:
    """Two stated Fs are readings of the same days at sea, which advice moves in proportion."""
    starts = scenario.own.spec.start, scenario.view.spec.start
    if all(start.f is not None or start.f_over_target is not None for start in starts):
        return relative_f(scenario.truth.assessed.start_f, scenario.view.assessed.start_f)
    return np.ones(1)
