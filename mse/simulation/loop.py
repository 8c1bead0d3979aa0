"""The closed loop, for every population model, estimator, rule and number of fleets."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mse.errors import ProcedureError
from mse.management.access import Access
from mse.management.advice import Advice, effort_advice
from mse.management.implementation import Implementation
from mse.management.last_advice import fixed_advice, starting_advice
from mse.management.manager import Decision, by_replicate, decide
from mse.management.observation import Sampler, storage
from mse.management.plan import Plan
from mse.messages import tr
from mse.population.model import Truth, relative_f, with_equal_ssb
from mse.population.noise import Noise, Repeated
from mse.population.stock import State, side_by_side
from mse.simulation.record import Arrays, Record

#: The decision at a step, given the last advice.
Manager = Callable[[int, Advice], Decision]


class Steering(NamedTuple):
    """The plan and the record of a stock to follow."""

    plan: Plan
    arrays: Arrays


def simulate(
    plan: Plan,
    scenarios: Sequence[tuple[Truth, Record]],
    noise: Noise,
    steering: Steering | None = None,
) -> None:
    """Fill each scenario's record for one block of replicates.

    Advice takes little longer for many replicates than for few. So the scenarios go abreast, and
    the manager sees all their replicates side by side.
    """
    replicates, seasons = noise.replicates * len(scenarios), plan.believed.seasons
    lag, schedule = plan.procedure.lag_steps, (steering.plan if steering else plan).schedule
    renewals = [*range(0, noise.steps, seasons)[: len(schedule.fixed)], *schedule.assessments]
    until = dict(zip(renewals, [*renewals[1:], noise.steps], strict=False))
    series = storage(Access() if steering else plan.access, noise.steps, replicates)
    worlds = [
        World(truth, record, place, plan, series, noise, steered=steering is not None)
        for place, (truth, record) in enumerate(scenarios)
    ]
    manager = _follower(plan, steering) if steering else _manager(plan, worlds, series, noise)
    decision = Decision(starting_advice(plan, replicates))
    for world in worlds:
        world.note(decision, slice(0, min(renewals, default=None)), observed_until=0)

    for step in range(noise.steps):
        if step in until:
            try:
                decision = manager(step, decision.advice)
            except ProcedureError as error:
                year = scenarios[0][0].spec.first_year + step // seasons
                raise ProcedureError(
                    tr("at step {step} (year {year}), {error}", step=step, year=year, error=error)
                ) from error.__cause__
        for world in worlds:
            if step in until:
                world.follow(decision, slice(step, until[step]), step - lag)
            world.live(step)


class World:
    """One scenario's true stock, with the fleets that fish it and the people who sample it."""

    def __init__(
        self,
        truth: Truth,
        record: Record,
        place: int,
        plan: Plan,
        series: Arrays,
        noise: Noise,
        steered: bool,
    ) -> None:
        procedure, start = plan.procedure, truth.assessed
        count, steps = noise.replicates, range(noise.steps)
        truth = replace(truth, fleets=truth.fleets.under(procedure.closure))
        self._record, self._counts_dead = record, procedure.limit_counts == "dead"
        self._columns = slice(place * count, (place + 1) * count)
        self._population = truth.stock.population(start.start, count, steps, noise)
        self._fleets = Implementation(
            plan, truth.stock, truth.fleets, start.start_f, steps, count, noise
        )
        self._f_scale = _f_scale(truth, plan, steered)
        own = {name: values[..., self._columns] for name, values in series.items()}
        self._sampler = Sampler(
            truth, noise, plan.access, own, record.observed(own), procedure.monitoring
        )
        #: The true stock where each assessment's data end, if an emulator forecasts from it.
        self.states: dict[int, State] = {}
        self._state_steps = set()
        if plan.forecasts and "true_ssb" in series and truth.has_believed_ages:
            self._state_steps = {step - procedure.lag_steps for step in plan.schedule.assessments}
        self._stocks = truth.stock, plan.believed.fishery.stock

    def note(self, decision: Decision, steps: slice, observed_until: int) -> Advice:
        """Keep this scenario's part of a decision, which stands for `steps`."""
        own = decision.for_replicates(self._columns)
        self._record.add_decision(steps, own, observed_until)
        return own.advice

    def follow(self, decision: Decision, steps: slice, observed_until: int) -> None:
        self._fleets.follow(self.note(decision, steps, observed_until), self._f_scale)

    def live(self, step: int) -> None:
        population, record = self._population, self._record
        f = self._fleets.fish(step, population)
        outcome = population.advance(f, step, record.slot(step))
        self._sampler.sample(step, f, outcome, population)
        record.add_fishing(step, f, outcome.catch, self._fleets.limit)
        record.add_discards(step, outcome.discards, self._counts_dead)
        if step + 1 in self._state_steps:
            self.states[step + 1] = with_equal_ssb(population.state(), *self._stocks, step)


def _f_scale(truth: Truth, plan: Plan, steered: bool) -> np.ndarray:
    """The true F for a unit of advised F."""
    if steered:
        return relative_f(truth.assessed.start_f, plan.believed.start_f)
    return np.ones(1) if plan.procedure.knows == "draw" else truth.f_scale


def _manager(plan: Plan, worlds: list[World], series: Arrays, noise: Noise) -> Manager:
    shared = Repeated(noise, len(worlds)) if len(worlds) > 1 else noise
    reference = by_replicate(plan.reference, shared.replicates)
    data = plan.access.observations(series, reference, plan.setup[0], _noise=shared)

    def manage(step: int, last: Advice) -> Decision:
        if step not in plan.schedule.assessments:
            return Decision(fixed_advice(plan, step, last))
        end = step - plan.procedure.lag_steps
        states = [world.states.pop(end) for world in worlds if end in world.states]
        return decide(plan, data.until(end, side_by_side(states) if states else None), last)

    return manage


def _follower(plan: Plan, steering: Steering) -> Manager:
    """Moves this stock's F as the steering stock's advice moves the fleet's effort."""

    def follow(step: int, last: Advice) -> Decision:
        change = steering.arrays["advice"][step] / steering.plan.believed.start_f
        f = plan.believed.start_f * change
        return Decision(effort_advice(step, f), failed=steering.arrays["failed"][step])

    return follow
