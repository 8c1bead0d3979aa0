"""The advice that a new one starts from, and what stands for it where there has been none."""

from dataclasses import replace

import numpy as np

from mse.management.advice import Advice, effort_advice
from mse.management.counted_catch import limit_before
from mse.management.estimate import Estimate
from mse.management.forecast import forecast_from
from mse.management.parts import recent_mean
from mse.management.plan import Plan
from mse.management.registry import BUILT_IN
from mse.population.arrays import spread


def or_recent_catch(plan: Plan, last: Advice, end: int, estimate: Estimate | None = None) -> Advice:
    """Until there has been a limit, the recent catch of the fleets that it will bind stands for it.

    The data `end` at this step. Without any catch in them, `last` is left as it is.
    """
    if plan.procedure.control != "catch" or last.is_limit:
        return last
    if estimate and estimate.data and "catch" in estimate.data:
        catch = _as_the_rule_counts(plan, estimate)
    else:
        real, seasons = plan.access.real_catch, plan.access.seasons
        stop = min(end, real.stop)
        catch = plan.counted.share * real.between(stop - seasons, stop).sum(keepdims=True)
    return replace(last, amount=np.where(np.isnan(catch), last.amount, catch))


def _as_the_rule_counts(plan: Plan, estimate: Estimate) -> np.ndarray:
    """A rule on series says how many years it takes, and has the sum shown on the sheet."""
    rule = plan.procedure.rule
    if not plan.procedure.needs_last and rule.origin == BUILT_IN:
        return np.full(1, np.nan)
    years = min(rule.catch_years, len(estimate.data.yearly("catch", rule.catch_years)))
    catch = recent_mean(estimate, "no_advice", "catch", years or 1)
    if cut := rule.cut_before_advice:
        return estimate.show("base_catch", (1 - cut) * catch, mean=catch, cut=cut)
    return catch


def starting_advice(plan: Plan, replicates: int) -> Advice:
    """The believed starting F. Under catch control, the history's last limit; or else its last
    catch, or the one that is expected of that F."""
    belief = plan.believed
    advice = effort_advice(0, spread(belief.start_f, replicates))
    if plan.procedure.control == "effort":
        return advice
    expected = forecast_from(plan, belief.start, replicates, 0, 0, None).advice_at(advice.f)
    if (limit := limit_before(plan.access.real_limits, 0)) is not None:
        return replace(expected, amount=np.full(replicates, limit))
    end = min(plan.schedule.assessments, default=0) - plan.procedure.lag_steps
    return or_recent_catch(plan, replace(expected, is_limit=False), end)


def advice_on_record(plan: Plan, is_dated: bool, has_lag: bool) -> dict[int, float]:
    """For real advice: the earlier limits, or fixed Fs, by the step from which each held.

    A table's own come first. Until the procedure has given any advice itself, the history's and
    the fixed ones stand in for those that the table lacks, as they do in simulation.
    """
    procedure, seasons, history = plan.procedure, plan.access.seasons, plan.past[0].observed
    new, is_limit = plan.access.end + procedure.lag_steps, procedure.control == "catch"
    fixed = plan.schedule.fixed or procedure.fixed_advice or ()
    is_first = new <= min(plan.schedule.assessments, default=len(fixed) * seasons)
    record = {}
    if is_dated and is_first:
        record = plan.counted.limits_in(history) if history and is_limit else {}
        record |= {year * seasons: amount for year, amount in enumerate(fixed)}
    record |= plan.access.real_limits if is_limit else {}
    return {step: amount for step, amount in record.items() if step < new or not has_lag}


def fixed_advice(plan: Plan, step: int, last: Advice) -> Advice:
    """That of one of the first years, which was settled before the procedure began."""
    belief, replicates = plan.believed, len(last.amount)
    amount = np.full(replicates, plan.schedule.fixed[step // belief.seasons], dtype=float)
    if plan.procedure.control == "effort":
        return replace(effort_advice(step, amount), earlier=last)
    advice = forecast_from(plan, belief.start, replicates, 0, step, last).limit_of(amount, last.f)
    return replace(advice, earlier=last)
