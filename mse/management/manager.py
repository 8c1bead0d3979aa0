"""Who sets the advice in a simulation: the stock's own procedure, or another stock's."""

from dataclasses import dataclass, fields, replace
from typing import Protocol

import numpy as np

from mse.management.estimate import Estimate
from mse.management.observation import Observations, read_only
from mse.management.outlook import Forecast
from mse.management.plan import Plan
from mse.management.procedure import Advice, call, per_replicate
from mse.population.arrays import spread
from mse.population.model import Assessed
from mse.population.reference import Reference


@dataclass(frozen=True)
class Decision:
    """One assessment's outcome. `status` is NaN, and `failed` true, where the estimate failed."""

    advice: Advice
    status: np.ndarray | float = np.nan
    failed: np.ndarray | bool = False
    ssb: np.ndarray | None = None


class Manager(Protocol):
    def decide(self, step: int, last: Advice) -> Decision: ...


def starting_advice(plan: Plan, assessed: Assessed, replicates: int) -> Advice:
    f = spread(assessed.start_f, replicates)
    if plan.procedure.control == "effort":
        return Advice(f, f)
    return Advice(Forecast(assessed, plan.assessed_fleets, assessed.start).catch(f), f)


def by_replicate(reference: Reference, replicates: int) -> Reference:
    """Read-only reference points with a value for every replicate, as users' code expects."""
    values = (getattr(reference, field.name) for field in fields(reference))
    return Reference(*(np.broadcast_to(value, replicates) for value in values))


@dataclass(frozen=True)
class Assessor:
    """Estimates the stock's status from its own data, and applies the rule."""

    plan: Plan
    assessed: Assessed
    observed: Observations

    def decide(self, step: int, last: Advice) -> Decision:
        procedure = self.plan.procedure
        estimate = self._estimate(self.observed.until(step - procedure.lag_steps), len(last.f))
        failed = ~((estimate.status >= 0) & (estimate.status < np.inf))
        if estimate.catch_ratio is not None:
            failed |= np.isnan(estimate.catch_ratio)
        any_failed = failed.any()
        # The rule never meets a failed estimate, and what it says of the stand-in is not used.
        status = np.where(failed, 1.0, estimate.status) if any_failed else estimate.status
        usable = replace(estimate, status=read_only(status), reference=self.observed.reference)
        advice = procedure.advise(usable, last, self._outlook(usable))
        if any_failed:
            advice = Advice(*np.where(failed, [last.amount, last.f], [advice.amount, advice.f]))
            status = np.where(failed, np.nan, status)
        return Decision(advice, status, failed, estimate.ssb)

    def _estimate(self, data: Observations, replicates: int) -> Estimate:
        estimator = self.plan.procedure.estimator
        found = call(estimator, "estimator", data)
        estimate = found if isinstance(found, Estimate) else Estimate(found)
        status = per_replicate(estimator, "estimator", estimate.status, replicates)
        ratio = estimate.catch_ratio
        if ratio is not None:
            ratio = per_replicate(estimator, "estimator", ratio, replicates)
        return replace(estimate, status=status, catch_ratio=ratio)

    def _outlook(self, estimate: Estimate) -> Forecast | None:
        if not self.plan.procedure.forecasts:
            return None
        # An estimator that gives only a status is taken to mean the target's age structure.
        state = estimate.state or self.assessed.target.scaled(estimate.status)
        return Forecast(self.assessed, self.plan.assessed_fleets, state, estimate.sigma)


@dataclass(frozen=True)
class Follower:
    """Moves this stock's F as the steering stock's advice moves the fleet's effort."""

    start_f: np.ndarray
    #: The steering stock's (step, replicate) advice, and its failed estimates.
    advice: np.ndarray
    failed: np.ndarray

    def decide(self, step: int, last: Advice) -> Decision:
        f = self.start_f * (self.advice[step] / self.advice[0])
        return Decision(Advice(f, f), failed=self.failed[step])
