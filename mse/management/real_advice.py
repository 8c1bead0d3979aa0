"""Real advice: this year's figures, put through the same `decide` as every simulated year's."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from mse.errors import InputError, ProcedureError
from mse.formats.schema import placing
from mse.management.advice import Advice, effort_advice
from mse.management.belief import assessed_ssb, believe, has_state
from mse.management.estimate import Estimate
from mse.management.figures import Figures
from mse.management.manager import Assessment, decide
from mse.management.plan import Past, Plan, check_allocation, make_plan
from mse.management.procedure import Procedure
from mse.management.registry import BUILT_IN
from mse.management.risk import Posterior
from mse.management.rules import Rule
from mse.management.sheet import AdviceSheet, write_up
from mse.messages import tr
from mse.population.model import Assessed
from mse.population.model_spec import ModelSpec
from mse.population.stock import State

_MOST_DRAWS = 1_000_000


@dataclass(frozen=True)
class AssessedStock:
    """An operating model as a real assessment, whose data end where its projection starts."""

    spec: ModelSpec
    believed: Assessed
    #: The same in each posterior draw, and the F that a unit of advised F is there.
    drawn: Assessed
    draws: int
    f_scale: np.ndarray
    past: Past
    #: The folder of the model's file.
    folder: Path

    @cached_property
    def last_ssb(self) -> float:
        past = self.past.assessed.get("ssb", np.empty(0))
        return assessed_ssb(believe(self.spec, self.believed, None), past)


def advise(
    name: str,
    procedure: Procedure,
    stated: Figures,
    stock: AssessedStock | None = None,
    futures: int = 10_000,
    seed: int = 1,
) -> AdviceSheet:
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
    if stock:
        plan, figures = plan_on(stock, procedure, stated)
        data = _assessment(plan, stock, stated, _estimate(plan, figures), futures, seed)
    elif procedure.forecasts or procedure.rule.spr is not None:
        raise needs_dynamics(name)
    else:
        plan, figures = Plan(procedure, stated.reference()), stated
        data = Assessment(0, _estimate(plan, figures))
    last = last_advice(procedure, figures, data.steps)
    try:
        return write_up(name, plan, figures, data, decide(plan, data, last))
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
    figures = stated.over(Figures(ssb=stock.last_ssb, f=float(stock.believed.start_f[0]), **points))
    # Days can be advised without a calendar, but have no risk.
    dated = "steps_per_year" not in stock.spec.sources.assumed or not stock.spec.relative
    forecasts = plan.forecasts or procedure.control == "catch" or dated
    forecasts &= procedure.estimates and not procedure.on_own_stock
    return replace(plan, reference=reference, forecasts=forecasts), figures


def _assessment(
    plan: Plan, stock: AssessedStock, stated: Figures, estimate: Estimate, futures: int, seed: int
) -> Assessment:
    """The estimate with the stock behind it: the model's start, moved to any stated size."""
    procedure, belief = plan.procedure, plan.believed
    estimate = replace(estimate, sigma=procedure.estimator.log_error(stock.spec))
    ssb = estimate.status * plan.reference.b_target
    status_alone = stated.status is not None and not procedure.estimator.estimates_state
    # A start at equilibrium has no seasons in it, so it cannot stand for a stock in one of them.
    is_stated = stated.status is not None or stated.ssb is not None
    if status_alone or (is_stated and belief.seasons > 1 and not has_state(stock.spec)):
        # As for a simulated manager, whose data end in this season.
        steps = -procedure.lag_steps % belief.seasons
        size = stock.drawn.start_ssb / np.maximum(stock.believed.start_ssb, 1e-100)
        drawn: State = belief.typical(ssb * size, steps)
    else:
        factor = ssb / max(stock.last_ssb, 1e-100)
        steps, drawn = 0, stock.drawn.start.scaled(factor)
        estimate = replace(estimate, state=belief.start.scaled(factor))
    if stock.draws == 1:
        return Assessment(steps, estimate)
    by_draw = replace(believe(stock.spec, stock.drawn, procedure), start=drawn)
    return Assessment(
        steps, estimate, Posterior(by_draw, stock.f_scale, stock.draws, futures, seed)
    )


def _estimate(plan: Plan, figures: Figures) -> Estimate:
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
    return Estimate(np.array([float(status)]), ratio)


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


def last_advice(procedure: Procedure, figures: Figures, step: int) -> Advice:
    """It is taken to have stood since the data ended."""
    why, builds_on_last = (
        tr("since the procedure limits or builds on the last advice"),
        procedure.rule.builds_on_last,
    )
    if procedure.control == "catch":
        by_f = builds_on_last and procedure.rule.gives == "f"
        f = figures.need("f", why) if by_f else figures.f
        # A rule that reads the catches can fall back on them.
        needed = procedure.bounds_change and not procedure.rule.reads
        catch = figures.need("last_catch", why) if needed else figures.last_catch
        amount = np.array([np.nan if catch is None else float(catch)])
        return Advice(step, amount, np.array([f or 0.0]), is_limit=catch is not None)
    amounts = procedure.cap, procedure.min_change_amount, procedure.max_change_amount
    if builds_on_last and figures.f is None and amounts == (None,) * 3:
        return effort_advice(step, np.ones(1))  # such a rule works on effort in any unit
    f = figures.need("f", why) if procedure.needs_last else figures.f
    return effort_advice(step, np.array([np.nan if f is None else float(f)]))
