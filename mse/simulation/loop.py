"""The closed loop, for every population model, estimator, rule and number of fleets."""

from mse.errors import ProcedureError
from mse.management.implementation import Implementation
from mse.management.manager import (
    Assessor,
    Decision,
    Follower,
    Manager,
    by_replicate,
    starting_advice,
)
from mse.management.observation import Observations, Sampler
from mse.management.plan import Plan
from mse.population.arrays import Noise
from mse.population.model import OperatingModel
from mse.simulation.record import Arrays, Record


def simulate(
    model: OperatingModel, plan: Plan, noise: Noise, record: Record, steering: Arrays | None = None
) -> None:
    """Fill `record` for one block of replicates. `steering` is the record of a stock to follow."""
    procedure, assessed, seasons = plan.procedure, model.assessed, model.spec.steps_per_year
    assessments = procedure.assessment_steps(noise.steps, seasons)
    population = model.stock.population(assessed.start, noise.replicates, noise.steps, noise)
    fleets = Implementation(plan, assessed.start_f, noise)
    sampler, manager = _management(model, plan, noise, record.arrays, steering)
    decision = Decision(starting_advice(plan, assessed, noise.replicates))
    record.add_decision(slice(0, assessments.start), decision, 0)

    for step in range(noise.steps):
        if step in assessments:
            try:
                decision = manager.decide(step, decision.advice)
            except ProcedureError as error:
                when = f"year {model.spec.first_year + step // seasons}"
                raise ProcedureError(f"at step {step} ({when}), {error}") from error.__cause__
            cycle = slice(step, step + assessments.step)
            record.add_decision(cycle, decision, step - procedure.lag_steps)
        f = fleets.fish(decision.advice, step, population)
        outcome = population.advance(f, step, record.slot(step))
        sampler.sample(step, outcome, population)
        record.add_fishing(step, f, outcome.catch, fleets.limit)


def _management(
    model: OperatingModel, plan: Plan, noise: Noise, recorded: Arrays, steering: Arrays | None
) -> tuple[Sampler, Manager]:
    if steering is not None:
        follower = Follower(model.assessed.start_f, steering["advice"], steering["failed"])
        return Sampler(model, noise, (), recorded), follower
    procedure, spec = plan.procedure, model.assessed_spec
    assessments = procedure.assessment_steps(noise.steps, spec.steps_per_year)
    forecast_from = {step - procedure.lag_steps for step in assessments if procedure.forecasts}
    sampler = Sampler(model, noise, plan.reads, recorded, forecast_from)
    bins = spec.biology and spec.biology.length_bins
    observed = Observations(
        steps=0,
        steps_per_year=spec.steps_per_year,
        reference=by_replicate(plan.reference, noise.replicates),
        midpoints=tuple(bins.midpoints) if bins else (),
        setup=plan.setup[0],
        _series=sampler.series,
        _states=sampler.states,
        _noise=noise,
    )
    return sampler, Assessor(plan, model.assessed, observed)
