"""The closed loop, for every population model, estimator, rule and number of fleets."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mse.errors import ProcedureError
from mse.management.advice import Advice, effort_advice
from mse.management.data import Observations
from mse.management.implementation import Implementation
from mse.management.manager import Decision, by_replicate, decide, starting_advice
from mse.management.observation import Sampler
from mse.management.plan import Plan
from mse.messages import tr
from mse.population.model import Truth, relative_f
from mse.population.noise import Noise
from mse.simulation.record import Arrays, Record

#: The decision at a step, given the last advice.
Manager = Callable[[int, Advice], Decision]


def simulate(
    truth: Truth, plan: Plan, noise: Noise, record: Record, steering: Arrays | None = None
) -> None:
    """Fill `record` for one block of replicates. `steering` is the record of a stock to follow."""
    procedure, start, steps = plan.procedure, truth.assessed, range(noise.steps)
    truth = replace(truth, fleets=truth.fleets.under(procedure.closure))
    seasons = truth.spec.steps_per_year
    assessments = procedure.assessment_steps(noise.steps, seasons)
    population = truth.stock.population(start.start, noise.replicates, steps, noise)
    fleets = Implementation(plan, truth.fleets, start.start_f, steps, noise.replicates, noise)
    sampler, manager = _management(truth, plan, noise, record.arrays, steering)
    f_scale = _f_scale(truth, plan, steered=steering is not None)
    decision = Decision(starting_advice(plan, noise.replicates))
    record.add_decision(slice(0, assessments.start), decision, 0)

    for step in steps:
        if step in assessments:
            try:
                decision = manager(step, decision.advice)
            except ProcedureError as error:
                year = truth.spec.first_year + step // seasons
                raise ProcedureError(
                    tr("at step {step} (year {year}), {error}", step=step, year=year, error=error)
                ) from error.__cause__
            fleets.follow(decision.advice, f_scale)
            cycle = slice(step, step + assessments.step)
            record.add_decision(cycle, decision, step - procedure.lag_steps)
        f = fleets.fish(step, population)
        outcome = population.advance(f, step, record.slot(step))
        sampler.sample(step, f, outcome, population)
        record.add_fishing(step, f, outcome.catch, fleets.limit)


def _f_scale(truth: Truth, plan: Plan, steered: bool) -> np.ndarray:
    """The true F for a unit of advised F."""
    if steered:
        return relative_f(truth.assessed.start_f, plan.believed.start_f)
    return np.ones(1) if plan.procedure.knows == "draw" else truth.f_scale


def _management(
    truth: Truth, plan: Plan, noise: Noise, recorded: Arrays, steering: Arrays | None
) -> tuple[Sampler, Manager]:
    procedure, spec = plan.procedure, plan.believed.spec
    if steering is not None:
        return Sampler(truth, noise, (), recorded, procedure.monitoring), _follower(plan, steering)
    assessments = procedure.assessment_steps(noise.steps, spec.steps_per_year)
    forecast_from = {step - procedure.lag_steps for step in assessments if plan.forecasts}
    sampler = Sampler(truth, noise, plan.reads, recorded, procedure.monitoring, forecast_from)
    bins = spec.biology and spec.biology.length_bins
    data = Observations(
        steps=0,
        steps_per_year=spec.steps_per_year,
        reference=by_replicate(plan.reference, noise.replicates),
        midpoints=tuple(bins.midpoints) if bins else (),
        setup=plan.setup[0],
        _series=sampler.series,
        _states=sampler.states,
        _noise=noise,
    )
    return sampler, lambda step, last: decide(plan, data.until(step - procedure.lag_steps), last)


def _follower(plan: Plan, steering: Arrays) -> Manager:
    """Moves this stock's F as the steering stock's advice moves the fleet's effort."""

    def follow(step: int, last: Advice) -> Decision:
        f = plan.believed.start_f * (steering["advice"][step] / steering["advice"][0])
        return Decision(effort_advice(step, f), failed=steering["failed"][step])

    return follow
