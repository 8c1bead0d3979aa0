"""Real advice: this year's figures, put through the same `decide` as every simulated year's."""

from dataclasses import replace

import numpy as np

from mse.errors import InputError, ProcedureError
from mse.formats.schema import placing
from mse.management.advice import Advice, effort_advice
from mse.management.estimate import Estimate
from mse.management.figures import Figures
from mse.management.manager import Assessment, decide
from mse.management.plan import Plan, check_allocation, make_plan
from mse.management.procedure import Procedure
from mse.management.registry import BUILT_IN
from mse.management.rules import Rule
from mse.management.sheet import AdviceSheet, write_up
from mse.management.stock_now import AssessedStock, from_figures
from mse.messages import tr

_MOST_DRAWS = 1_000_000


def check_futures(futures: int, seed: int) -> None:
    if not 1 <= futures <= _MOST_DRAWS:
        raise InputError(
            tr(
                "--draws: should be from 1 to {most:,}, not {futures}.",
                most=_MOST_DRAWS,
                futures=futures,
            )
        )
    if not 0 <= seed < 2**32:
        raise InputError(tr("--seed: should be from 0 to 4,294,967,295."))


def from_stated(
    name: str, procedure: Procedure, stated: Figures, stock: AssessedStock | None
) -> AdviceSheet:
    if stock:
        plan, figures = plan_on(stock, procedure, stated)
        status_alone = stated.status is not None and not procedure.estimator.estimates_state
        is_stated = stated.status is not None or stated.ssb is not None
        data = from_figures(plan, stock, estimate_of(plan, figures), status_alone, is_stated)
    elif procedure.forecasts or procedure.rule.spr is not None:
        raise needs_dynamics(name)
    else:
        plan, figures = Plan(procedure, stated.reference()), stated
        data = Assessment(0, estimate_of(plan, figures))
    last = stated_advice(procedure, figures, data.steps)
    check_last_known(procedure, figures, last.amount)
    try:
        decision = decide(plan, data, last)
        return write_up(name, plan, figures, decision, data if has_risk(plan) else None)
    except ProcedureError as error:
        cure = (
            tr("State it, or add --model NAME or --fit FOLDER.")
            if stock is None
            else tr("State it.")
        )
        raise ProcedureError(
            tr(
                "{error} A figure that was not given is NaN to the rule. {cure}",
                error=error,
                cure=cure,
            )
        ) from error


def plan_on(stock: AssessedStock, procedure: Procedure, stated: Figures) -> tuple[Plan, Figures]:
    """The plan that was simulated, but for the stated points; and the figures, filled in."""
    with placing(tr("the procedure")):
        plan = make_plan(procedure, stock.spec, stock.believed)
        check_allocation(plan, stock.spec)
    if procedure.rule.spr is not None:
        stated = replace(stated, f_target=None)
    reference = stated.reference(plan.reference)
    points = {n: float(getattr(reference, n)[0]) for n in ("b_target", "b_limit", "f_target")}
    figures = stated.over(
        Figures(ssb=stock.last_ssb(), f=float(stock.believed.start_f[0]), **points)
    )
    # The sheet gives the F behind a tonnage, which the loop may not need.
    has_view = procedure.estimates and not procedure.on_own_stock
    forecasts = plan.forecasts or (procedure.control == "catch" and has_view)
    plan = replace(plan, reference=reference, forecasts=forecasts, risk_by_year=stock.risk_by_year)
    return plan, figures


def estimate_of(plan: Plan, figures: Figures) -> Estimate:
    rule, status = plan.procedure.rule, figures.status
    if status is None and rule.gives == "catch" and figures.ssb is None and rule.origin == BUILT_IN:
        status = 1.0
    elif status is None:
        ssb = figures.need(
            "ssb", tr("(or --status, --cpue-ratio or --fit) to know the stock's status")
        )
        status = ssb / figures.need("b_target", tr("with --ssb"))
    if rule.needs_catch_ratio:
        figures.need("catch_ratio", tr("by this rule"))
    check_points(rule, figures)
    ratio = None if figures.catch_ratio is None else np.array([float(figures.catch_ratio)])
    sigma = plan.procedure.estimator.log_error(plan.belief.spec) if plan.belief else 0.0
    return Estimate(np.array([float(status)]), ratio, sigma=sigma)


def has_risk(plan: Plan) -> bool:
    """Days can be advised without a model or a calendar, but then have no risk."""
    if plan.belief is None:
        return False
    spec = plan.belief.spec
    has_calendar = "steps_per_year" not in spec.sources.assumed or not spec.relative
    return has_calendar or plan.forecasts or plan.procedure.control == "catch"


def check_last_known(procedure: Procedure, figures: Figures, last: np.ndarray) -> None:
    by_catch = procedure.bounds_change or (procedure.needs_last and procedure.rule.gives == "catch")
    if procedure.control == "catch" and by_catch and np.isnan(last[0]):
        figures.need("last_catch", tr("since the procedure limits or builds on the last advice"))


def check_points(rule: Rule, figures: Figures) -> None:
    if rule.gives == "f" and not rule.builds_on_last:
        figures.need("f_target", tr("by this rule"))
    if rule.needs_limit:
        figures.need("b_limit", tr("by this rule"))
        figures.need("b_target", tr("by this rule"))


def needs_dynamics(name: str) -> InputError:
    return InputError(
        tr("'{name}' needs the stock's dynamics. Add --model NAME or --fit FOLDER.", name=name)
    )


def stated_advice(procedure: Procedure, figures: Figures, step: int) -> Advice:
    """The last advice, which is taken to have stood since the data ended. A catch may be NaN."""
    why, builds_on_last = (
        tr("since the procedure limits or builds on the last advice"),
        procedure.rule.builds_on_last,
    )
    if procedure.control == "catch":
        by_f = builds_on_last and procedure.rule.gives == "f"
        f = figures.need("f", why) if by_f else figures.f
        catch = figures.last_catch
        amount = np.array([np.nan if catch is None else float(catch)])
        return Advice(step, amount, np.array([f or 0.0]), is_limit=catch is not None)
    amounts = procedure.cap, procedure.min_change_amount, procedure.max_change_amount
    if builds_on_last and figures.f is None and amounts == (None,) * 3:
        return effort_advice(step, np.ones(1))  # such a rule works on effort in any unit
    f = figures.need("f", why) if procedure.needs_last else figures.f
    return effort_advice(step, np.array([np.nan if f is None else float(f)]))
