"""Real advice from a user's own table, which takes the place of one replicate's simulated data."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mse.errors import InputError
from mse.formats.ledger import listed
from mse.formats.schema import placing
from mse.formats.series import Series
from mse.management import real_advice
from mse.management.access import awaited, history_steps, what_is_read, with_past
from mse.management.advice import Advice
from mse.management.data import Lacking, Observations
from mse.management.estimate import Estimator
from mse.management.figures import Figures
from mse.management.manager import Assessment, Decision, by_replicate, decide
from mse.management.plan import Plan, prepared, set_up
from mse.management.procedure import Procedure
from mse.management.real_advice import AssessedStock
from mse.management.sheet import AdviceSheet, write_up
from mse.messages import tr, word


def with_table(stated: Figures, procedure: Procedure, series: Series) -> Figures:
    """What the table says of the advice in force and, for an emulator, of the assessed SSB."""
    if stated.last_catch is None and series.advice and procedure.control == "catch":
        stated = replace(stated, last_catch=series.advice[max(series.advice)])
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
    last = _with_earlier(_last_advice(procedure, figures, data), series, plan)
    try:
        decision = decide(plan, data, last)
    except Lacking as lack:
        raise InputError(f"{series.source}: {lack}") from None
    assert decision.estimate
    doubts = [
        *decision.estimate.working.doubts,
        *_gaps(decision, data),
        *_of_calendar(plan, series, stock),
    ]
    if procedure.needs_last and np.isnan(decision.estimate.working.stages["previous"][0]):
        stated.need("last_catch", tr("since the procedure limits or builds on the last advice"))
    if decision.estimate.working.fixes and not (
        procedure.history_years or (stock and stock.past.observed)
    ):
        doubts.append(_moving_history())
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
    return replace(plan, access=with_past(access, procedure, plan.belief, series)), figures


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


def _last_advice(procedure: Procedure, figures: Figures, data: Observations) -> Advice:
    """Until there has been a limit, changes count from the last year's catch, as in the loop."""
    if procedure.control == "catch" and figures.last_catch is None and "catch" in data:
        catch = data.last("catch").sum(axis=0)
        if not procedure.rule.reads and np.isfinite(catch[0]):
            as_limit = replace(figures, last_catch=float(catch[0]))
            return replace(real_advice.last_advice(procedure, as_limit, data.steps), is_limit=False)
    return real_advice.last_advice(procedure, figures, data.steps)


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


def _gaps(decision: Decision, data: Observations) -> Iterator[str]:
    """The missing years among those that were read."""
    assert decision.estimate
    read = decision.estimate.working.read or [(name, 0, data.last_year) for name in data.indices]
    missing: dict[str, set[int]] = {}
    for series, first, last in read:
        for name in data.indices if series == "index" else [series]:
            values = data.yearly(name)[:, 0]
            years = data.last_year + 1 - len(values) + np.flatnonzero(np.isnan(values))
            missing.setdefault(name, set()).update(int(y) for y in years if first <= y <= last)
    for name, gaps in missing.items():
        if data.last_year in gaps:
            yield tr(
                "The last value of {name}, that of {year}, is missing, so the advice rests on "
                "earlier ones.",
                name=word(name),
                year=str(data.last_year),
            )
        if gaps - {data.last_year}:
            yield tr(
                "{name} is missing in {years}. Such years are left out of means and fits, as the "
                "rules' own programs leave them out.",
                name=word(name),
                years=", ".join(map(str, sorted(gaps - {data.last_year}))),
            )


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


def _moving_history() -> str:
    return tr(
        "The values that the rule fixes once were taken from the whole table, so they will move as "
        "it grows. To keep them as simulated, give the procedure history_years, or add --model."
    )


def _of_calendar(plan: Plan, series: Series, stock: AssessedStock | None) -> Iterator[str]:
    procedure, access = plan.procedure, plan.access
    year, season = divmod(access.end + procedure.lag_steps, series.seasons)
    if season:
        yield tr(
            "The data end in {last}, so after the procedure's lag the advice year starts in season "
            "{season}. In simulation it starts in the first.",
            last=series.name_of(series.end - 1),
            season=season + 1,
        )
    if procedure.assessment_years and access.first_year + year not in procedure.assessment_years:
        yield tr(
            "{year} is not among the procedure's assessment_years, so the last advice would stand.",
            year=str(access.first_year + year),
        )
    if not series.dated and stock is None and series.seasons == 1:
        yield tr("Each step is taken as a year. For months, add --steps-per-year 12.")
