"""Real advice from a user's own table, which takes the place of one replicate's simulated data."""

from dataclasses import replace

import numpy as np

from mse.errors import InputError
from mse.formats.ledger import listed
from mse.formats.schema import placing
from mse.formats.series import Series
from mse.management import data_doubts, real_advice
from mse.management.access import (
    Access,
    awaited,
    check_history,
    history_steps,
    what_is_read,
    with_past,
)
from mse.management.advice import Advice
from mse.management.data import Lacking, Observations
from mse.management.estimate import Estimator
from mse.management.figures import Figures
from mse.management.manager import Assessment, Decision, by_replicate, decide, starting_advice
from mse.management.plan import Plan, prepared, set_up
from mse.management.procedure import Procedure
from mse.management.real_advice import AssessedStock
from mse.management.sheet import AdviceSheet, write_up
from mse.messages import tr


def with_table(stated: Figures, procedure: Procedure, series: Series) -> Figures:
    """What the table says of the advice in force and, for an emulator, of the assessed SSB."""
    if stated.last_catch is None and series.advice and procedure.control == "catch":
        stated = replace(stated, last_catch=series.advice[max(series.advice)])
    if procedure.on_own_stock and (stated.f_target or stated.b_target or stated.b_limit):
        raise InputError(tr("This procedure estimates its own reference points. Leave yours out."))
    is_stated = stated.ssb is not None or stated.status is not None
    if "true_ssb" not in procedure.estimator.reads:
        if is_stated:
            raise InputError(tr("This procedure goes by the data. Leave out --ssb and --status."))
        return stated
    ssb = series.columns.get("ssb", np.full(1, np.nan))[-series.seasons :].mean()
    if not is_stated and np.isnan(ssb) and procedure.rule.needs_estimate:
        raise InputError(
            tr(
                "{source}: this procedure's estimator stands for an assessment that is made "
                "elsewhere. Give its last year's SSB in a column 'ssb', or with --ssb.",
                source=series.source,
            )
        )
    return stated if is_stated or np.isnan(ssb) else replace(stated, ssb=float(ssb))


def advise(
    name: str, procedure: Procedure, stated: Figures, series: Series, stock: AssessedStock | None
) -> AdviceSheet:
    with placing(tr("the procedure")):
        plan, figures = _plan(name, procedure, stated, series, stock)
    if missing := awaited(procedure, plan.access, series):
        raise InputError(
            tr(
                "{source}: the procedure reads {names}, and there are no such data. Add the "
                "column; for lengths, add --lengths FILE.",
                source=series.source,
                names=listed(missing),
            )
        )
    data = plan.access.observations({}, by_replicate(plan.reference, 1), plan.setup[0])
    last = _with_earlier(_last_advice(plan, figures, data), series, plan)
    try:
        decision = decide(plan, data, last)
    except Lacking as lack:
        raise InputError(f"{series.source}: {lack}") from None
    assert decision.estimate
    doubts = [
        *decision.estimate.working.doubts,
        *data_doubts.of_calendar(plan, series, stock),
        *data_doubts.of_scale(plan, series),
        *data_doubts.gaps(decision, data),
    ]
    if procedure.needs_last and np.isnan(decision.estimate.working.stages["previous"][0]):
        stated.need("last_catch", tr("since the procedure limits or builds on the last advice"))
    if decision.estimate.working.fixes and not (
        procedure.history_years or (stock and stock.past.observed)
    ):
        doubts.append(data_doubts.moving_history())
    if np.any(decision.failed):
        doubts.insert(0, _failure(decision, series))
    status = None if np.isnan(decision.status).any() else float(np.ravel(decision.status)[0])
    ratio = decision.estimate.catch_ratio
    figures = replace(
        figures, ssb=None, status=status, catch_ratio=None if ratio is None else float(ratio[0])
    )
    sheet = write_up(name, plan, figures, Assessment(data.steps, decision.estimate), decision)
    return replace(sheet, data_end=series.name_of(series.end - 1), warnings=doubts)


def _plan(
    name: str, procedure: Procedure, stated: Figures, series: Series, stock: AssessedStock | None
) -> tuple[Plan, Figures]:
    """The plan that was simulated, with the table in place of its history."""
    origin = _origin(procedure, series, stock)
    steps, seasons = series.end - origin, series.seasons
    if stock is None:
        prepares = type(procedure.estimator).prepare is not Estimator.prepare
        if procedure.forecasts or procedure.rule.spr is not None or prepares:
            raise real_advice.needs_dynamics(name)
        plan, figures = Plan(procedure, stated.reference()), stated
    else:
        plan, figures = real_advice.plan_on(stock, procedure, stated)
    if not procedure.on_own_stock:
        real_advice.check_points(procedure.rule, figures)
    if stock and stock.past.observed:
        plan = prepared(plan, stock.past, max(steps, 0) + procedure.lag_steps + 1, stock.folder)
        access = replace(plan.access, end=steps)
    else:
        setup = set_up(plan, max(steps, 1), stock.folder) if stock else None
        plan, access = (
            replace(plan, setup=(setup,)),
            what_is_read(procedure, stock.spec if stock else None, series),
        )
        access = replace(access, seasons=seasons, first_year=origin // seasons, end=steps)
        access = replace(access, history=history_steps(procedure, access, steps))
    access = with_past(access, procedure, plan.belief, series)
    access = replace(access, past=_after_history(access, plan.access.past))
    check_history(procedure, access)
    return replace(plan, access=access), figures


def _after_history(access: Access, history: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The table's rows, after any of the model's history that it does not go back to."""
    past = dict(access.past)
    for name, rows in history.items():
        if name not in past and name in access.reads:
            continue
        own = past.get(name, rows[:0])
        first = access.end - len(own)
        between = np.full((max(first, 0), *rows.shape[1:]), 0.0 if name == "lengths" else np.nan)
        past[name] = np.concatenate([rows[: max(0, len(rows) + min(first, 0))], between, own])
    return past


def _origin(procedure: Procedure, series: Series, stock: AssessedStock | None) -> int:
    """The table's step at which the model's projection starts, or one that will do for it."""
    history = stock.past.observed if stock else None
    if stock and series.dated and "first_year" in stock.spec.model_fields_set:
        return stock.spec.first_year * series.seasons
    if history and history.dated != series.dated:
        raise InputError(
            tr(
                "{source}: name the rows as {history} does, so that the two can be matched.",
                source=series.source,
                history=history.source,
            )
        )
    if history:
        return history.end
    return series.end - (series.end if series.dated else -procedure.lag_steps) % series.seasons


def _last_advice(plan: Plan, figures: Figures, data: Observations) -> Advice:
    """Until there has been a limit, changes count from the same catch as in the loop."""
    procedure, catch = plan.procedure, np.nan
    if procedure.control == "catch" and figures.last_catch is None and not procedure.rule.reads:
        if plan.belief is None or plan.covers_all:
            catch = data.last("catch").sum() if "catch" in data else np.nan
        elif data.steps + procedure.lag_steps == 0:
            catch = starting_advice(plan, 1).amount[0]
    if np.isnan(catch):
        return real_advice.last_advice(procedure, figures, data.steps)
    as_limit = replace(figures, last_catch=float(catch))
    return replace(real_advice.last_advice(procedure, as_limit, data.steps), is_limit=False)


def _with_earlier(last: Advice, series: Series, plan: Plan) -> Advice:
    """A lag of over a year passes through earlier limits too, if the table gives them."""
    ahead, seasons = plan.procedure.lag_steps, series.seasons
    if not (last.is_limit and series.advice and ahead > seasons):
        return last
    chain = None
    for back in reversed(range(seasons, ahead + seasons, seasons)):
        limit = series.advice_before(series.end + ahead - back + seasons)
        step, amount = plan.access.end + ahead - back, np.full(1, limit or 0.0)
        own = last if back == seasons else Advice(step, amount, last.f, is_limit=limit is not None)
        chain = replace(own, step=step, earlier=chain)
    return chain or last


def _failure(decision: Decision, series: Series) -> str:
    assert decision.estimate
    lines = decision.estimate.working.lines.values()
    empty = [
        line.inputs["years"] for line in lines if np.isnan(line.value[0]) and "years" in line.inputs
    ]
    why = tr("the estimate failed")
    if empty:
        why = tr("the rule has no value to go on in {years}", years=empty[0])
    if np.isnan(decision.advice.amount[0]):
        raise InputError(tr("{source}: {why}. Check the data.", source=series.source, why=why))
    return tr("NO NEW ADVICE: {why}. The last advice is kept, as it was in simulation.", why=why)
