"""A procedure fitted to one operating model: everything that is worked out before the run."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mse.errors import suggest
from mse.formats.schema import KeyProblem
from mse.management.estimate import Setting
from mse.management.observation import SERIES
from mse.management.procedure import Procedure
from mse.population.arrays import draws, stack, total
from mse.population.model import Assessed, Fleets, OperatingModel, close
from mse.population.model_spec import ModelSpec
from mse.population.reference import Reference
from mse.population.spec import check_length


@dataclass(frozen=True)
class Plan:
    procedure: Procedure
    reads: tuple[str, ...]
    #: The reference points as the rule sees them.
    reference: Reference
    #: The true fleets, and the assessed ones, under the procedure's closure.
    fleets: Fleets
    assessed_fleets: Fleets
    #: (fleet, draw) shares of a catch limit.
    allocation: np.ndarray
    #: What the estimator prepared, in a tuple because it does not vary by draw.
    setup: tuple[Any]


def make_plan(procedure: Procedure, model: OperatingModel, steps: int, folder: Path) -> Plan:
    spec, assessed = model.assessed_spec, model.assessed
    if procedure.closure:
        check_length(
            "closure.closed", procedure.closure.closed, spec.steps_per_year, "step of the year"
        )
    reads = procedure.estimator.series(spec)
    for believed_or_true in (spec, model.spec):
        _check_reads(reads, believed_or_true)
    if "lengths" in reads and _bins(spec) != _bins(model.spec):
        raise KeyProblem("estimator", "reads lengths, so a scenario cannot change length_bins.")
    try:
        setup = procedure.estimator.prepare(
            Setting(spec, float(np.median(assessed.start_f)), steps, folder)
        )
    except KeyProblem as problem:
        raise KeyProblem(f"estimator.{problem.key}", str(problem)) from None
    return Plan(
        procedure=procedure,
        reads=reads,
        reference=rule_reference(procedure, assessed, spec),
        fleets=under_closure(model.fleets, procedure),
        assessed_fleets=under_closure(assessed.fleets, procedure),
        allocation=_allocation(procedure, model.fleets),
        setup=(setup,),
    )


def _bins(spec: ModelSpec) -> object:
    return spec.biology and spec.biology.length_bins


def _check_reads(reads: tuple[str, ...], spec: ModelSpec) -> None:
    for name in reads:
        if name not in SERIES:
            raise KeyProblem("estimator", f"cannot read '{name}'. {suggest(name, SERIES)}")
        if name.endswith("lengths") and not (spec.biology and spec.biology.growth):
            raise KeyProblem("estimator", "reads lengths: the model needs biology.growth.")
        if name.startswith("survey") and not spec.observation.survey:
            raise KeyProblem("estimator", "reads a survey: the model needs observation.survey.")


def rule_reference(procedure: Procedure, assessed: Assessed, spec: ModelSpec) -> Reference:
    if procedure.rule.spr is None:
        return assessed.reference
    f = assessed.fishery.f_at("spr", draws(procedure.rule.spr))
    if spec.production or not np.isfinite(f).all():
        raise KeyProblem("rule.spr", "no F gives this SPR in the operating model.")
    return replace(assessed.reference, f_target=f)


def under_closure(fleets: Fleets, procedure: Procedure) -> Fleets:
    patterns = [
        close(seasonal, procedure.closure) if follows else seasonal
        for seasonal, follows in zip(fleets.seasonal, fleets.follows_advice, strict=True)
    ]
    return replace(fleets, seasonal=stack(patterns))


def _allocation(procedure: Procedure, fleets: Fleets) -> np.ndarray:
    follows = np.array(fleets.follows_advice)
    shares = fleets.shares * follows[:, None]
    if procedure.allocation is not None:
        regulated = [name for name, yes in zip(fleets.names, follows, strict=True) if yes]
        for name in procedure.allocation:
            if name not in fleets.names:
                raise KeyProblem(f"allocation.{name}", f"no such fleet. {suggest(name, regulated)}")
        for name in regulated:
            if name not in procedure.allocation:
                raise KeyProblem(f"allocation.{name}", "this fleet is missing. Give its share.")
        # A fleet that ignores the advice leaves its share untaken: the others do not inherit it.
        stated = stack(procedure.allocation.get(name, 0.0) for name in fleets.names)
        return stated / total(stated) * follows[:, None]
    return shares / np.maximum(total(shares), 1e-300)
