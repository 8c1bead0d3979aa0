"""The one way from belief, data and the last advice to the next advice: simulated or real."""

from dataclasses import dataclass, field, fields, replace

import numpy as np

from mse.management.advice import Advice, effort_advice
from mse.management.buffers import capped_f
from mse.management.data import Observations, read_only
from mse.management.estimate import Estimate
from mse.management.forecast import Forecast, forecast_from
from mse.management.plan import Plan
from mse.management.procedure import checked_estimate, checked_rule
from mse.management.risk import SLACK, Posterior, futures_of_estimate, futures_of_posterior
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


@dataclass(frozen=True)
class Decision:
    """One assessment's outcome. `status` is NaN, and `failed` true, where the estimate failed."""

    advice: Advice
    status: np.ndarray | float = np.nan
    failed: np.ndarray | bool = False
    ssb: np.ndarray | None = None
    #: The value after each stage of the procedure that applied, and the forecast behind them.
    working: dict[str, np.ndarray] = field(default_factory=dict)
    forecast: Forecast | None = None


def decide(plan: Plan, data: Observations | Assessment, last: Advice) -> Decision:
    """The advice for the year that starts `lag_steps` after the data end."""
    procedure, replicates = plan.procedure, len(last.amount)
    if isinstance(data, Assessment):
        found = data.estimate
    else:
        found = checked_estimate(procedure.estimator, data, replicates)
    failed = ~((found.status >= 0) & (found.status < np.inf))
    if found.catch_ratio is not None:
        failed |= np.isnan(found.catch_ratio)
    estimate = _usable(found, failed, by_replicate(plan.reference, replicates))
    step, last = data.steps + procedure.lag_steps, last.since(data.steps)
    forecast = _forecast(plan, estimate, data.steps, last) if plan.forecasts else None

    working: dict[str, np.ndarray] = {}
    value = _ruled(plan, estimate, last, working)
    if procedure.rule.max_risk is not None:
        assert forecast
        value = working["risk"] = _within_risk(forecast, value, estimate, data)
    if procedure.control == "effort":
        advice = effort_advice(step, procedure.bounded(value, last.amount, working))
    else:
        advice = _catch_limit(plan, forecast, step, value, last, working)

    if procedure.rule.needs_estimate:
        advice = _kept_where(failed, last, advice, procedure.cap)
    advice = replace(advice, earlier=last)
    status = np.where(failed, np.nan, found.status)
    return Decision(advice, status, failed, found.ssb, working, forecast)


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
            sigma=np.nan_to_num(estimate.sigma),
        )
    return replace(estimate, status=read_only(estimate.status), reference=reference)


def _forecast(plan: Plan, estimate: Estimate, step: int, last: Advice) -> Forecast:
    ssb, replicates = estimate.status * plan.reference.b_target, len(estimate.status)
    state = estimate.state or plan.believed.typical(ssb, step)
    advice_step = step + plan.procedure.lag_steps
    unknown = last.shares is None or (estimate.state is None and plan.is_shared)
    if advice_step > step and last.is_limit and unknown:
        # Who knows only a status and the last tonnage shares it out as a new one would be.
        shared = forecast_from(plan, state, replicates, step, step, None).limit_of(
            last.amount, last.f
        )
        last = replace(last, f=shared.f, shares=shared.shares)
    return forecast_from(plan, state, replicates, step, advice_step, last)


def _ruled(
    plan: Plan, estimate: Estimate, last: Advice, working: dict[str, np.ndarray]
) -> np.ndarray:
    """The F, or the catch, that the rule asks for."""
    rule = plan.procedure.rule
    previous = read_only(last.f if rule.gives == "f" else last.amount)
    value = working["rule"] = checked_rule(rule, estimate, previous)
    if rule.multiplier != 1:
        value = working["multiplier"] = value * rule.multiplier
    return value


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
    working: dict[str, np.ndarray],
) -> Advice:
    """The limit that the rule's `value` comes to, with the F behind the final tonnage."""
    procedure = plan.procedure
    if procedure.rule.gives == "catch":
        amount = procedure.bounded(value, last.amount, working)
        if forecast is None:
            return Advice(step, amount, np.full_like(amount, np.nan), True, last.shares)
        return forecast.limit_of(amount, last.f)
    assert forecast
    advice = forecast.advice_at(value)
    working["catch"] = advice.amount
    amount = procedure.bounded(advice.amount, last.amount, working)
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


def starting_advice(plan: Plan, replicates: int) -> Advice:
    """The believed starting F and, under catch control, the catch that is expected of it."""
    belief = plan.believed
    advice = effort_advice(0, spread(belief.start_f, replicates))
    if plan.procedure.control == "effort":
        return advice
    expected = forecast_from(plan, belief.start, replicates, 0, 0, None).advice_at(advice.f)
    return replace(expected, is_limit=False)


def by_replicate(reference: Reference, replicates: int) -> Reference:
    """Read-only reference points with a value for every replicate, as users' code expects."""
    values = (getattr(reference, point.name) for point in fields(reference))
    return Reference(*(np.broadcast_to(value, replicates) for value in values))
