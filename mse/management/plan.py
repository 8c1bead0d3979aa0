"""A procedure fitted to what managers believe: everything that is worked out before the run."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mse.errors import suggest
from mse.formats.schema import KeyProblem
from mse.management.access import (
    Access,
    awaited,
    check_history,
    history_steps,
    what_is_read,
    with_past,
)
from mse.management.belief import Belief, assessed_ssb, believe
from mse.management.counted_catch import CountedCatch, counted_catch
from mse.management.estimate import Setting
from mse.management.measures import under_measures
from mse.management.past import Past
from mse.management.procedure import Procedure
from mse.management.schedule import Schedule, schedule_for
from mse.messages import tr
from mse.population.arrays import draws, total
from mse.population.model import Assessed, Truth
from mse.population.model_spec import ModelSpec
from mse.population.reference import Reference
from mse.population.spec import check_length

_OF_LENGTHS = ("lengths", "mean_length")


@dataclass(frozen=True)
class Plan:
    """It holds nothing of the truth, so neither estimator nor rule can reach it from here."""

    procedure: Procedure
    #: The reference points as the rule sees them.
    reference: Reference
    #: None where real advice is given from figures alone.
    belief: Belief | None = None
    #: Whether advice needs a forecast.
    forecasts: bool = False
    counted: CountedCatch = field(default_factory=CountedCatch)
    #: Whether a risk goes by the year's mean SSB, and not by each step's.
    risk_by_year: bool = False
    #: The stated shares of the fleets that a limit covers.
    allocation: dict[str, float] | None = None
    access: Access = field(default_factory=Access)
    schedule: Schedule = field(default_factory=Schedule)
    #: The model's history, in a tuple because it does not vary by draw.
    past: tuple[Past] = (Past(),)
    #: What the estimator prepared, in a tuple because it does not vary by draw.
    setup: tuple[Any] = (None,)
    #: Under `knows = "draw"`, the same plan on the file's own values.
    without_draws: "Plan | None" = None
    #: The risk cap's buffers, kept as they are worked out.
    buffers: dict[Any, Any] = field(default_factory=dict, compare=False)

    @property
    def believed(self) -> Belief:
        assert self.belief
        return self.belief

    @property
    def reads_lengths(self) -> bool:
        return any(name.endswith(_OF_LENGTHS) for name in self.access.reads)

    @property
    def is_shared(self) -> bool:
        """Whether there is a catch limit to be shared among fleets or seasons."""
        parts = self.believed.seasons * len(self.believed.fleets.names)
        return self.procedure.control == "catch" and parts > 1

    @property
    def highest_f(self) -> np.ndarray:
        """The advised F at which the busiest season reaches the procedure's `max_f`."""
        busiest = total(self.believed.fleets.advised_effort.swapaxes(0, 1)).max(axis=0)
        return self.procedure.max_f / np.where(busiest > 0, busiest, np.inf)

    def assessed_status(self, lag: int) -> np.ndarray:
        """That of the model's own assessment, `lag` steps before the projection."""
        own = (self.without_draws or self).believed
        ssb = assessed_ssb(own, self.past[0].ssb, lag)
        size = self.believed.start_ssb / np.maximum(own.start_ssb, 1e-100)
        return ssb * size / self.reference.b_target

    def covers(self, fleet: str) -> bool:
        """Whether a fleet has a share in the catch limit."""
        if fleet in self.believed.fleets.names:
            return fleet in self.counted.fleets
        return fleet in (self.allocation or ())


def make_plan(procedure: Procedure, spec: ModelSpec, assessed: Assessed) -> Plan:
    if procedure.closure:
        check_length(
            "closure.closed", procedure.closure.closed, spec.steps_per_year, tr("step of the year")
        )
    if spec.discarding and procedure.rule.counts_live_discards:
        raise KeyProblem(
            "rule.discard_survival",
            tr(
                "makes the advice count discards that live, but a model's limit counts only those "
                'that die. Remove it, and set limit_counts = "dead".'
            ),
        )
    belief = believe(spec, assessed, procedure)
    counted = counted_catch(procedure.limit_counts, spec, assessed)
    plan = Plan(
        procedure=procedure,
        reference=_rule_reference(procedure, belief),
        belief=belief,
        counted=counted,
        allocation=_allocation(procedure, belief, counted),
    )
    # With no view of the believed stock, a limit is shared as the first year's catch is.
    has_view = procedure.estimates and not procedure.on_own_stock
    return replace(plan, forecasts=procedure.forecasts or (plan.is_shared and has_view))


def prepared(plan: Plan, past: Past, steps: int, folder: Path) -> Plan:
    """The plan with its data, its calendar and its estimator ready for a projection of `steps`."""
    own = plan.without_draws or plan
    procedure, belief, counted, observed = plan.procedure, own.believed, own.counted, past.observed
    access = what_is_read(procedure, belief.spec, observed)
    access = replace(access, seasons=belief.seasons, first_year=belief.spec.first_year)
    _check_reads(plan, access.reads, belief.spec)
    known = len(observed) if observed and not awaited(procedure, access, observed) else 0
    limits = counted.limits_in(observed) if observed else {}
    schedule = schedule_for(procedure, belief.spec, limits, known, steps)
    seen = min(0, min(schedule.assessments, default=steps) - procedure.lag_steps)
    access = replace(access, history=history_steps(procedure, access, seen))
    access = with_past(access, procedure, belief, counted, observed)
    check_history(procedure, access)
    return replace(
        plan,
        counted=counted,
        access=access,
        schedule=schedule,
        past=(past,),
        setup=(set_up(plan, steps, folder),),
    )


def set_up(plan: Plan, steps: int, folder: Path) -> Any:
    procedure, belief = plan.procedure, (plan.without_draws or plan).believed
    limit = procedure.size_limit
    setting = Setting(
        spec=belief.spec,
        start_f=float(np.median(plan.believed.start_f)),
        steps=steps,
        folder=folder,
        fishery=belief.fishery,
        reference=belief.reference,
        gear=procedure.gear,
        size_limit=limit.retention(belief.spec.biology) if limit else None,
        fleets=belief.fleets,
    )
    try:
        return procedure.estimator.prepare(setting)
    except KeyProblem as problem:
        raise KeyProblem(f"estimator.{problem.key}", str(problem)) from None


def for_scenario(plan: Plan, truth: Truth) -> Plan:
    """Refuses a plan that cannot be carried out on a scenario. No advice depends on this."""
    _check_reads(plan, plan.access.reads, truth.spec)
    if plan.reads_lengths and _bins(plan.believed.spec) != _bins(truth.spec):
        raise KeyProblem("estimator", tr("reads lengths, so a scenario cannot change length_bins."))
    for name in plan.access.reads:
        is_index = name in plan.believed.spec.observation.indices
        if is_index and name not in truth.spec.observation.indices:
            problem = tr("reads '{name}', which this model lacks. Add that index.", name=name)
            raise KeyProblem("index", problem)
    check_allocation(plan, truth.spec)
    truth = managed(truth, plan)
    if plan.procedure.control == "catch" and _fishes_outside_limit(truth, plan):
        return replace(plan, forecasts=True)  # for the F that such a fleet follows
    return plan


def _fishes_outside_limit(truth: Truth, plan: Plan) -> bool:
    """Whether a fleet follows the advice, but has no share of the limit in some year."""
    fleets = truth.fleets
    has_catch = truth.stock.fleets_with_catch(truth.spec.years_that_differ).all(axis=0)
    is_bound = np.logical_and(has_catch, [plan.covers(name) for name in fleets.names])
    return bool((fleets.advised_effort.any(axis=(0, 2)) & ~is_bound).any())


def managed(truth: Truth, plan: Plan) -> Truth:
    """The truth under the procedure's size limit and gears."""
    stock = under_measures(truth.stock, truth.spec, plan.procedure, plan.believed.spec)
    return truth if stock is truth.stock else replace(truth, stock=stock)


def check_allocation(plan: Plan, spec: ModelSpec) -> None:
    stated = plan.procedure.allocation
    for name in stated or ():
        if name not in spec.fleets:
            raise KeyProblem(
                f"allocation.{name}", tr("no such fleet. {cure}", cure=suggest(name, spec.fleets))
            )
    for name, fleet in spec.fleets.items():
        if stated and name not in stated and fleet.follows_advice and plan.covers(name):
            raise KeyProblem(f"allocation.{name}", tr("this fleet is missing. Give its share."))


def _bins(spec: ModelSpec) -> object:
    return spec.biology and spec.biology.length_bins


def _check_reads(plan: Plan, reads: tuple[str, ...], spec: ModelSpec) -> None:
    for name in reads:
        part = "rule" if name in plan.procedure.rule.reads else "estimator"
        if name.endswith(_OF_LENGTHS) and not (spec.biology and spec.biology.growth):
            raise KeyProblem(part, tr("reads lengths: the model needs biology.growth."))
        if name in ("survey", "survey_lengths") and not spec.observation.survey:
            raise KeyProblem(part, tr("reads a survey: the model needs observation.survey."))


def _rule_reference(procedure: Procedure, belief: Belief) -> Reference:
    if procedure.rule.spr is None:
        return belief.reference
    f = belief.fishery.f_at("spr", draws(procedure.rule.spr))
    if belief.spec.production or not np.isfinite(f).all():
        raise KeyProblem("rule.spr", tr("no F gives this SPR in the operating model."))
    return replace(belief.reference, f_target=f)


def _allocation(
    procedure: Procedure, belief: Belief, counted: CountedCatch
) -> dict[str, float] | None:
    """The limit leaves out fleets that are known to ignore it, so their shares do not count."""
    if procedure.allocation is None:
        return None
    ignoring = [name for name, fleet in belief.spec.fleets.items() if not fleet.follows_advice]
    shares = {name: share for name, share in procedure.allocation.items() if name not in ignoring}
    for name, share in shares.items():
        if share and name in belief.fleets.names and name not in counted.fleets:
            raise KeyProblem(
                f"allocation.{name}",
                tr(
                    "this fleet lands nothing, so it could never take its share. Remove the key, "
                    'or set limit_counts = "dead".'
                ),
            )
    whole = sum(shares.values())
    if not whole:
        raise KeyProblem(
            "allocation", tr("no fleet that follows the advice has a share. Give one.")
        )
    return {name: share / whole for name, share in shares.items()}
