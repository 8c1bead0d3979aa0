"""The one way from belief, data and the last advice to the next advice: simulated or real."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from mse.management.advice import Advice, effort_advice
from mse.management.buffers import capped_f
from mse.management.data import Observations, read_only
from mse.management.estimate import Estimate
from mse.management.forecast import Forecast, forecast_from
from mse.management.last_advice import or_recent_catch
from mse.management.plan import Plan
from mse.management.procedure import checked_estimate, checked_rule
from mse.management.risk import SLACK, Posterior, futures_of_estimate, futures_of_posterior
from mse.management.working import Working
from mse.population.arrays import spread
from mse.population.reference import Reference
from mse.population.stock import State


@dataclass(frozen=True)
class Assessment:
    """Real data that were assessed elsewhere: the finding takes the place of the estimator's."""

    #: Where the data end.
    steps: int
    estimate: Estimate
    posterior: Posterior | None = None
    #: The step at which the estimate's stock stands, if it is not where the data end.
    stands_at: int | None = None
    #: The user's table, for a rule that reads series.
    series: Observations | None = None

    @property
    def begins(self) -> int:
        return self.steps if self.stands_at is None else self.stands_at


@dataclass(frozen=True)
class Decision:
    """One assessment's outcome. `failed` is true where the estimate, or a rule's data, failed."""

    advice: Advice
    #: NaN where there is no estimate.
    status: np.ndarray | float = np.nan
    failed: np.ndarray | bool = False
    ssb: np.ndarray | None = None
    #: What the rule was given, with the working of the sum; and the forecast behind it.
    estimate: Estimate | None = None
    forecast: Forecast | None = None

    def for_replicates(self, columns: slice) -> "Decision":
        """What some of the replicates are to follow, and to keep on record."""

        def part(values: Any) -> Any:
            is_by_replicate = isinstance(values, np.ndarray) and values.shape[-1] > 1
            return values[..., columns] if is_by_replicate else values

        all_of = self.advice
        advice = Advice(
            all_of.step, part(all_of.amount), part(all_of.f), all_of.is_limit, part(all_of.shares)
        )
        return Decision(advice, part(self.status), part(self.failed), part(self.ssb))


def decide(plan: Plan, data: Observations | Assessment, last: Advice) -> Decision:
    """The advice for the year that starts `lag_steps` after the data end."""
    procedure, rule, replicates = plan.procedure, plan.procedure.rule, len(last.amount)
    if isinstance(data, Observations):
        data = _with_points_in_force(plan, data)
    found, begins = _finding(plan, data, replicates)
    failed = ~((found.status >= 0) & (found.status < np.inf)) & procedure.estimates
    if found.catch_ratio is not None:
        failed |= np.isnan(found.catch_ratio)
    status = np.where(failed, np.nan, found.status)
    own = found.own if procedure.on_own_stock else None
    series = data.series if isinstance(data, Assessment) else data
    if own or isinstance(data, Assessment):
        reference = by_replicate(own.reference if own else plan.reference, replicates)
    else:
        reference = data.reference
    estimate = _usable(found, failed, reference)
    if rule.reads and series:
        estimate = replace(estimate, data=series.for_rule())
    step = data.steps + procedure.lag_steps
    last = or_recent_catch(plan, last.since(begins), data.steps, estimate)
    forecast = forecast_of(plan, estimate, begins, step, last) if plan.forecasts else None

    value = _ruled(plan, estimate, last)
    keeps = np.isnan(value) | (failed & rule.needs_estimate)
    if rule.reads:
        failed, value = failed | keeps, np.nan_to_num(value)
    if forecast:
        value = _within_bounds_on_stock(forecast, value, estimate, data)
    if procedure.control == "effort":
        advice = effort_advice(step, _bounded(plan, estimate, value, last))
    else:
        advice = _catch_limit(plan, forecast, step, value, last, estimate)
    advice = replace(_kept_where(keeps, last, advice, procedure.cap), earlier=last)
    return Decision(advice, status, failed, found.ssb, estimate, forecast)


def _with_points_in_force(plan: Plan, data: Observations) -> Observations:
    """Where a gear is known to change, a stock at its target gives another CPUE."""
    belief, procedure = plan.belief, plan.procedure
    if not (belief and "cpue" in plan.access.reads):
        return data
    if not (belief.spec.changes or belief.spec.by_year or procedure.gear or procedure.size_limit):
        return data
    in_force = replace(data.reference, cpue_target=belief.cpue_target(data.steps - 1))
    reference = by_replicate(in_force, len(data.reference.b0))
    return replace(data, reference=reference, _cpue_target=belief.cpue_target)


def _finding(plan: Plan, data: Observations | Assessment, replicates: int) -> tuple[Estimate, int]:
    """The estimate, and the step at which its stock stands."""
    estimator = plan.procedure.estimator
    if isinstance(data, Assessment):
        return data.estimate, data.begins
    if not plan.procedure.estimates:
        return Estimate(np.full(replicates, np.nan)), data.steps
    if data.steps > 0 or "true_ssb" not in plan.access.reads:
        return checked_estimate(estimator, data, replicates), data.steps
    # Before the projection, the model's own assessment stands for the truth that is emulated.
    belief, assessed = plan.believed, spread(plan.assessed_status(-data.steps), replicates)
    bias = estimator.systematic_error(assessed * plan.reference.b_target)
    state, sigma = belief.start.scaled(bias), estimator.log_error(belief.spec)
    return Estimate(assessed * bias, state=state, sigma=sigma), 0


def _usable(estimate: Estimate, failed: np.ndarray, reference: Reference) -> Estimate:
    """The rule never meets a failed estimate, and what it says of the stand-in is not used."""
    if failed.any():
        ratio, state = estimate.catch_ratio, estimate.state
        if state is not None:
            state = State(
                np.nan_to_num(state.abundance), np.nan_to_num(state.previous_ssb), state.recruited
            )
        estimate = replace(
            estimate,
            status=np.where(failed, 1.0, estimate.status),
            catch_ratio=None if ratio is None else np.where(failed, 1.0, ratio),
            state=state,
            size=None if estimate.size is None else np.where(failed, 1.0, estimate.size),
            sigma=np.nan_to_num(estimate.sigma),
        )
    status, own = read_only(estimate.status), estimate.working
    working = Working(dict(own.lines), doubts=list(own.doubts))
    return replace(estimate, status=status, reference=reference, working=working)


def forecast_of(
    plan: Plan, estimate: Estimate, step: int, advice_step: int, last: Advice
) -> Forecast:
    """The forecast of an estimated stock that stands at `step`."""
    belief, replicates = plan.believed, len(estimate.status)
    size = estimate.status if estimate.size is None else estimate.size
    ssb = np.where(np.isnan(size), belief.start_ssb, size * plan.reference.b_target)
    state = estimate.state or belief.typical(ssb, step)
    is_unknown = estimate.state is None and plan.is_shared

    def shared(advice: Advice) -> Advice:
        """Who knows only a status and the tonnages in force shares them out as a new one."""
        advice = replace(advice, earlier=advice.earlier and shared(advice.earlier))
        if not (advice.is_limit and (is_unknown or advice.shares is None)):
            return advice
        if not is_unknown and step % belief.seasons and (advice.f > 0).all():
            # A limit that is under way was shared out at its own F, from its year's first season.
            first = step - step % belief.seasons
            then = forecast_from(plan, belief.typical(ssb, first), replicates, first, first, None)
            return replace(advice, shares=then.advice_at(advice.f).shares)
        now = forecast_from(plan, state, replicates, step, step, None)
        found = now.limit_of(advice.amount, advice.f)
        return replace(advice, f=found.f, shares=found.shares)

    last = shared(last) if advice_step > step else last
    return forecast_from(plan, state, replicates, step, advice_step, last)


def _ruled(plan: Plan, estimate: Estimate, last: Advice) -> np.ndarray:
    """The F, or the catch, that the rule asks for."""
    rule, stages = plan.procedure.rule, estimate.working.stages
    stages["previous"] = last.amount
    previous = read_only(last.f if rule.gives == "f" else last.amount)
    value = stages["rule"] = checked_rule(rule, estimate, previous)
    if rule.multiplier != 1:
        value = stages["multiplier"] = value * rule.multiplier
    return value


def _bounded(plan: Plan, estimate: Estimate, value: np.ndarray, last: Advice) -> np.ndarray:
    working = estimate.working
    status = estimate.status if working.status is None else working.status
    return plan.procedure.bounded(value, last.amount, status, working)


def _within_bounds_on_stock(
    forecast: Forecast, f: np.ndarray, estimate: Estimate, data: Observations | Assessment
) -> np.ndarray:
    rule, stages = forecast.plan.procedure.rule, estimate.working.stages
    if (ssb := rule.ssb_to_leave(estimate.reference)) is not None:
        f = stages["escapement"] = forecast.f_leaving(ssb, f)
    if rule.max_risk is not None:
        f = stages["risk"] = _within_risk(forecast, f, estimate, data)
    return f


def _within_risk(
    forecast: Forecast, wanted: np.ndarray, estimate: Estimate, data: Observations | Assessment
) -> np.ndarray:
    cap = forecast.plan.procedure.rule.max_risk
    assert cap
    if isinstance(data, Assessment) and data.posterior:
        return futures_of_posterior(forecast, data.posterior).safe_f(wanted, cap)
    f = capped_f(forecast, wanted, estimate.sigma)
    if isinstance(data, Assessment):
        # Real advice is one replicate, so it can afford to make sure.
        futures = futures_of_estimate(forecast, float(estimate.sigma))
        if futures.risk(forecast.advice_at(f)) > cap + SLACK:
            return futures.safe_f(f, cap)
    return f


def _catch_limit(
    plan: Plan,
    forecast: Forecast | None,
    step: int,
    value: np.ndarray,
    last: Advice,
    estimate: Estimate,
) -> Advice:
    """The limit that the rule's `value` comes to, with the F behind the final tonnage."""
    procedure, stages = plan.procedure, estimate.working.stages
    if procedure.on_own_stock and procedure.rule.gives == "f":
        assert estimate.own
        value = stages["own_catch"] = np.nan_to_num(estimate.own.biomass) * -np.expm1(-value)
        if plan.counted.share != 1:
            value = stages["share"] = value * plan.counted.share
    if procedure.rule.gives == "catch" or procedure.on_own_stock:
        amount = _bounded(plan, estimate, value, last)
        if forecast is None:
            return Advice(step, amount, np.full_like(amount, np.nan), True, last.shares)
        return forecast.limit_of(amount, last.f)
    assert forecast
    advice = forecast.advice_at(value)
    stages["catch"] = advice.amount
    amount = _bounded(plan, estimate, advice.amount, last)
    rows = np.flatnonzero(amount != advice.amount)
    if rows.size:
        guess = value[rows] * amount[rows] / np.maximum(advice.amount[rows], 1e-100)
        changed = forecast.of(rows).limit_of(amount[rows], guess)
        assert advice.shares is not None
        f, shares = advice.f.copy(), advice.shares.copy()
        f[rows], shares[..., rows] = changed.f, changed.shares
        advice = replace(advice, amount=amount, f=f, shares=shares)
    return advice


def _kept_where(failed: np.ndarray, last: Advice, advice: Advice, cap: float | None) -> Advice:
    """A failed estimate keeps the last advice, as far as the cap allows."""
    if not failed.any():
        return advice
    if cap is not None:
        amount = np.minimum(last.amount, cap)
        f = np.where(
            amount < last.amount, last.f * amount / np.maximum(last.amount, 1e-300), last.f
        )
        last = replace(last, amount=amount, f=f)
    names = [name for name in ("amount", "f", "shares") if getattr(advice, name) is not None]
    kept = {name: np.where(failed, getattr(last, name), getattr(advice, name)) for name in names}
    return replace(advice, **kept)


def by_replicate(reference: Reference, replicates: int) -> Reference:
    """Read-only reference points with a value for every replicate, as users' code expects."""
    values = (getattr(reference, point.name) for point in fields(reference))
    return Reference(*(np.broadcast_to(value, replicates) for value in values))
