"""The closed loop, for every population model, estimator, rule and number of fleets."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mse.errors import ProcedureError
from mse.management.access import Access
from mse.management.advice import Advice, effort_advice
from mse.management.implementation import Implementation
from mse.management.manager import Decision, by_replicate, decide, fixed_advice, starting_advice
from mse.management.observation import Sampler
from mse.management.plan import Plan
from mse.messages import tr
from mse.population.model import Truth, relative_f
from mse.population.noise import Noise
from mse.simulation.record import Arrays, Record

#: The decision at a step, given the last advice.
Manager = Callable[[int, Advice], Decision]


class Steering(NamedTuple):
    """The plan and the record of a stock to follow."""

    plan: Plan
    arrays: Arrays


def simulate(
    truth: Truth, plan: Plan, noise: Noise, record: Record, steering: Steering | None = None
) -> None:
    """Fill `record` for one block of replicates."""
    procedure, start, steps = plan.procedure, truth.assessed, range(noise.steps)
    truth = replace(truth, fleets=truth.fleets.under(procedure.closure))
    seasons, schedule = truth.spec.steps_per_year, (steering.plan if steering else plan).schedule
    renewals = [*range(0, noise.steps, seasons)[: len(schedule.fixed)], *schedule.assessments]
    until = dict(zip(renewals, [*renewals[1:], noise.steps], strict=False))
    population = truth.stock.population(start.start, noise.replicates, steps, noise)
    fleets = Implementation(plan, truth.fleets, start.start_f, steps, noise.replicates, noise)
    sampler, manager = _management(truth, plan, noise, record, steering)
    f_scale = _f_scale(truth, plan, steered=steering is not None)
    decision = Decision(starting_advice(plan, noise.replicates))
    record.add_decision(slice(0, min(renewals, default=None)), decision, 0)

    for step in steps:
        if step in until:
            try:
                decision = manager(step, decision.advice)
            except ProcedureError as error:
                year = truth.spec.first_year + step // seasons
                raise ProcedureError(
                    tr("at step {step} (year {year}), {error}", step=step, year=year, error=error)
                ) from error.__cause__
            fleets.follow(decision.advice, f_scale)
            record.add_decision(slice(step, until[step]), decision, step - procedure.lag_steps)
        f = fleets.fish(step, population)
        outcome = population.advance(f, step, record.slot(step))
        sampler.sample(step, f, outcome, population)
        record.add_fishing(step, f, outcome.catch, fleets.limit)
        record.add_discards(step, outcome.discards, procedure.limit_counts == "dead")


def _f_scale(truth: Truth, plan: Plan, steered: bool) -> np.ndarray:
    """The true F for a unit of advised F."""
    if steered:
        return relative_f(truth.assessed.start_f, plan.believed.start_f)
    return np.ones(1) if plan.procedure.knows == "draw" else truth.f_scale


def _management(
    truth: Truth, plan: Plan, noise: Noise, record: Record, steering: Steering | None
) -> tuple[Sampler, Manager]:
    procedure, recorded = plan.procedure, record.observed(plan.access.reads)
    if steering is not None:
        sampler = Sampler(truth, noise, Access(), record.observed(()), procedure.monitoring)
        return sampler, _follower(plan, steering)
    assessments, lag = plan.schedule.assessments, procedure.lag_steps
    forecast_from = {step - lag for step in assessments if plan.forecasts}
    sampler = Sampler(truth, noise, plan.access, recorded, procedure.monitoring, forecast_from)
    reference = by_replicate(plan.reference, noise.replicates)
    data = plan.access.observations(
        sampler.series, reference, plan.setup[0], _states=sampler.states, _noise=noise
    )

    def manage(step: int, last: Advice) -> Decision:
        if step in assessments:
            return decide(plan, data.until(step - lag), last)
        return Decision(fixed_advice(plan, step, last))

    return sampler, manage


def _follower(plan: Plan, steering: Steering) -> Manager:
    """Moves this stock's F as the steering stock's advice moves the fleet's effort."""

    def follow(step: int, last: Advice) -> Decision:
        change = steering.arrays["advice"][step] / steering.plan.believed.start_f
        f = plan.believed.start_f * change
        return Decision(effort_advice(step, f), failed=steering.arrays["failed"][step])

    return follow
