"""Real advice from a user's own table, which takes the place of one replicate's simulated data."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mse.errors import InputError
from mse.formats.ledger import listed
from mse.formats.schema import placing
from mse.formats.series import Series, named_by_years
from mse.management import data_doubts, real_advice, stock_now
from mse.management.access import (
    awaited,
    check_history,
    history_steps,
    what_is_read,
    with_past,
)
from mse.management.advice import Advice
from mse.management.counted_catch import CountedCatch, limit_before
from mse.management.data import Lacking, Observations
from mse.management.estimate import Estimate, Estimator, NoEstimator
from mse.management.figures import Figures
from mse.management.last_advice import advice_on_record
from mse.management.manager import Assessment, Decision, by_replicate, decide
from mse.management.plan import Plan, prepared, set_up
from mse.management.procedure import Procedure
from mse.management.replay import replayed
from mse.management.sheet import AdviceSheet, write_up
from mse.management.stock_now import AssessedStock
from mse.messages import tr
from mse.notices import Notice, notice

#: An estimate that is this many times the model's own status, or as many less, is worth a warning.
_DISAGREEMENT = 1.25


def advise(
    name: str,
    procedure: Procedure,
    stated: Figures,
    series: Series | None = None,
    stock: AssessedStock | None = None,
) -> AdviceSheet:
    """From a table; or else from the stated figures, and the model's history or start."""
    if series is None and (procedure.rule.reads or procedure.on_own_stock):
        if stock is None or stock.past.observed is None:
            raise InputError(tr("'{name}' works on a series. Add --data FILE.", name=name))
        series = stock.past.observed.less(procedure.lag_steps)
        if _emulates(procedure) and stated.ssb is None and stated.status is None:
            stated = replace(stated, ssb=stock.last_ssb(procedure.lag_steps))
    if series is None:
        sheet = real_advice.from_stated(name, procedure, stated, stock)
        notices = list(data_doubts.of_model_alone(procedure, stated, stock)) if stock else []
        return replace(sheet, warnings=[*sheet.warnings, *notices])
    series = series.starting(_origin(procedure, series, stock))
    notices = list(data_doubts.of_figures(procedure, stated, series))
    procedure, stated = _with_assessed_ssb(procedure, stated, series)
    sheet = _from_table(name, procedure, stated, series, stock)
    return replace(sheet, warnings=[*sheet.warnings, *notices])


def _emulates(procedure: Procedure) -> bool:
    return "true_ssb" in procedure.estimator.reads


def _last_ssb(series: Series) -> float:
    end = series.end - series.origin
    return float(series["ssb"].between(max(end - series.seasons, series["ssb"].first), end).mean())


def _with_assessed_ssb(
    procedure: Procedure, stated: Figures, series: Series
) -> tuple[Procedure, Figures]:
    """An emulator stands for an assessment that is made elsewhere, so it reads the table's SSB."""
    if procedure.on_own_stock and (stated.f_target or stated.b_target or stated.b_limit):
        raise InputError(tr("This procedure estimates its own reference points. Leave yours out."))
    is_stated, ssb = stated.ssb is not None or stated.status is not None, _last_ssb(series)
    if is_stated and not _emulates(procedure):
        raise InputError(tr("This procedure goes by the data. Leave out --ssb and --status."))
    if is_stated or not _emulates(procedure):
        return procedure, stated
    if np.isfinite(ssb):
        return procedure, replace(stated, ssb=ssb)
    if procedure.needs_status:
        raise InputError(
            tr(
                "{source}: this procedure's estimator stands for an assessment that is made "
                "elsewhere. Give its last year's SSB in a column 'ssb', or with --ssb.",
                source=series.source,
            )
        )
    return procedure.model_copy(update={"estimator": NoEstimator(kind="none")}), stated


def _from_table(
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
    plan, figures, notices = _with_advice_on_record(plan, stated, figures, series, stock)
    last = _with_earlier(real_advice.stated_advice(procedure, figures, data.steps), plan)
    assessed = _assessed_elsewhere(plan, figures, series, stock) if _emulates(procedure) else None
    try:
        decision = decide(plan, replace(assessed, series=data) if assessed else data, last)
    except Lacking as lack:
        raise InputError(f"{series.source}: {lack}") from None
    assert decision.estimate
    real_advice.check_last_known(procedure, figures, decision.estimate.working.stages["previous"])
    notices += _notices(plan, decision, data, series, stock)
    if assessed is None:
        figures = _as_estimated(figures, decision)
    at_risk = None
    if stock and stock.futures and real_advice.has_risk(plan):
        at_risk = assessed or _stock_at_risk(plan, decision, series, stock, notices)
    if stock and (assessed or at_risk) and _has_calendar(series, stock):
        notices += data_doubts.of_catch_since_start(plan, series, assessed is not None)
    sheet = write_up(name, plan, figures, decision, at_risk)
    return replace(sheet, data_end=series.name_of(series.end - 1), warnings=notices)


def _with_advice_on_record(
    plan: Plan, stated: Figures, figures: Figures, series: Series, stock: AssessedStock | None
) -> tuple[Plan, Figures, list[Notice]]:
    """The latest earlier advice is the last one, unless the user has stated that."""
    procedure, is_dated = plan.procedure, bool(stock and _has_calendar(series, stock))
    # With neither a model nor a lag, nothing says which year the new advice is for.
    has_lag = stock is not None or "lag_steps" in procedure.model_fields_set
    earlier = advice_on_record(plan, is_dated, has_lag)
    if procedure.control == "catch":
        plan = replace(plan, access=replace(plan.access, real_limits=earlier))
    name = "last_catch" if procedure.control == "catch" else "f"
    if is_dated and stated.f is None and plan.access.end > 0:
        figures = replace(figures, f=_last_f(plan, figures, series))
    if not earlier or getattr(stated, name) is not None:
        return plan, figures, []
    last = max(earlier)
    notices = data_doubts.of_last_advice(plan, series, last, has_lag)
    figures = replace(figures, **{name: earlier[last]})
    return plan, figures, list(notices) if procedure.needs_last else []


def _last_f(plan: Plan, figures: Figures, series: Series) -> float | None:
    """That of the table's last year, since the model's starting F is of an earlier one."""
    procedure, end = plan.procedure, plan.access.end
    by_effort = procedure.control == "effort" and procedure.needs_last
    if not (by_effort or procedure.rule.builds_on_last or procedure.lag_steps):
        return figures.f
    ssb = figures.ssb if _emulates(procedure) and figures.ssb else _last_ssb(series)
    has_catch = np.isfinite(plan.access.real_catch.between(end - series.seasons, end)).all()
    if has_catch and (np.isfinite(ssb) or not by_effort):
        return float(replayed(plan, series, ssb)[1][0])
    return None if by_effort else figures.f


def _assessed_elsewhere(
    plan: Plan, figures: Figures, series: Series, stock: AssessedStock | None
) -> Assessment:
    estimate = real_advice.estimate_of(plan, figures)
    if stock is None:
        return Assessment(plan.access.end, estimate)
    if _has_calendar(series, stock):
        return stock_now.from_table(plan, stock, estimate, series)
    return stock_now.from_figures(plan, stock, estimate, status_alone=False, is_stated=True)


def _stock_at_risk(
    plan: Plan, decision: Decision, series: Series, stock: AssessedStock, notices: list[Notice]
) -> Assessment | None:
    """The latest assessment that there is. It is the same under every rule, unless the procedure's
    own estimator is all that has seen the latest data."""
    assert decision.estimate
    end, ssb, found = plan.access.end, _last_ssb(series), decision.estimate
    if np.isnan(ssb) and stock.past.observed and -plan.procedure.lag_steps <= end <= 0:
        ssb = stock.last_ssb(-end)
    if np.isfinite(ssb) and _has_calendar(series, stock):
        estimate = Estimate(ssb / plan.reference.b_target, sigma=found.sigma)
        notices += _disagreement(found, estimate)
        if end + plan.procedure.lag_steps < 0:  # the model's own ages are those of a later year
            return stock_now.from_size_alone(plan, stock, estimate, end)
        return stock_now.from_table(plan, stock, estimate, series)
    if plan.procedure.estimates and found.state is not None:
        return stock_now.with_own_ages(plan, stock, found, end)
    if plan.procedure.estimates:
        return stock_now.from_size_alone(plan, stock, found, end)
    notices.append(
        notice(
            "risk-unknown",
            "This advice has no risk, since no assessment goes up to {last}. Give the assessed "
            "SSB in a column 'ssb', or condition the model again.",
            last=series.name_of(series.end - 1),
        )
    )
    return None


def _disagreement(found: Estimate, assessed: Estimate) -> Iterator[Notice]:
    own = (found.status if found.size is None else found.size)[0]
    if own * _DISAGREEMENT < assessed.status[0] or own > _DISAGREEMENT * assessed.status[0]:
        yield notice(
            "estimate-off-assessment",
            "The risk rests on the assessed stock, at {assessed:.2f} of its target, but the "
            "procedure's estimator finds {own:.2f}. If the estimator is right, the risk is not.",
            assessed=assessed.status[0],
            own=own,
        )


def _as_estimated(figures: Figures, decision: Decision) -> Figures:
    assert decision.estimate
    status = None if np.isnan(decision.status).any() else float(np.ravel(decision.status)[0])
    ratio = decision.estimate.catch_ratio
    catch_ratio = None if ratio is None else float(ratio[0])
    return replace(figures, ssb=None, status=status, catch_ratio=catch_ratio)


def _notices(
    plan: Plan, decision: Decision, data: Observations, series: Series, stock: AssessedStock | None
) -> Iterator[Notice]:
    assert decision.estimate
    procedure, working = plan.procedure, decision.estimate.working
    if np.any(decision.failed):
        yield _failure(decision, series)
    yield from working.doubts
    yield from data_doubts.of_calendar(plan, series, stock)
    yield from data_doubts.of_scale(plan, series)
    yield from data_doubts.of_counted_catch(procedure, plan.counted, series)
    yield from data_doubts.gaps(decision, data)
    if working.fixes and not (procedure.history_years or (stock and stock.past.observed)):
        yield data_doubts.moving_history()


def _plan(
    name: str, procedure: Procedure, stated: Figures, series: Series, stock: AssessedStock | None
) -> tuple[Plan, Figures]:
    """The plan that was simulated, with the table in place of its history."""
    steps, seasons = series.end - series.origin, series.seasons
    if stock is None:
        prepares = type(procedure.estimator).prepare is not Estimator.prepare
        prepares = prepares and not procedure.estimator.works_unprepared
        if procedure.forecasts or procedure.rule.spr is not None or prepares:
            raise real_advice.needs_dynamics(name)
        counted = CountedCatch(procedure.limit_counts)
        plan, figures = Plan(procedure, stated.reference(), counted=counted), stated
    else:
        plan, figures = real_advice.plan_on(stock, procedure, stated)
    if not procedure.on_own_stock:
        real_advice.check_points(procedure.rule, figures)
    if stock and stock.past.observed:
        plan = prepared(plan, stock.past, max(steps, 0) + procedure.lag_steps + 1, stock.folder)
        access = plan.access
    else:
        setup = set_up(plan, max(steps, 1), stock.folder) if stock else None
        plan, access = (
            replace(plan, setup=(setup,)),
            what_is_read(procedure, stock.spec if stock else None, series),
        )
        access = replace(access, seasons=seasons, first_year=series.origin // seasons, end=steps)
        access = replace(access, history=history_steps(procedure, access, steps))
    access = with_past(access, procedure, plan.belief, plan.counted, series)
    check_history(procedure, access)
    return replace(plan, access=access), figures


def _by_first_year(series: Series, stock: AssessedStock) -> bool:
    """Whether the table's years and the model's `first_year` are on one calendar."""
    first_year, last_year = stock.spec.first_year, series.end // series.seasons
    is_stated = series.dated and "first_year" in stock.spec.model_fields_set
    return is_stated and named_by_years(first_year) == named_by_years(last_year)


def _has_calendar(series: Series, stock: AssessedStock) -> bool:
    """Whether it is known where the table's rows lie in the model's projection."""
    return _by_first_year(series, stock) or stock.past.observed is not None


def _origin(procedure: Procedure, series: Series, stock: AssessedStock | None) -> int:
    """The table's step at which the model's projection starts, or one that will do for it."""
    history = stock.past.observed if stock else None
    if stock and _by_first_year(series, stock):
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


def _with_earlier(last: Advice, plan: Plan) -> Advice:
    """A lag of over a year passes through earlier limits too, if the table gives them."""
    ahead, seasons, limits = plan.procedure.lag_steps, plan.access.seasons, plan.access.real_limits
    if not (last.is_limit and limits and ahead > seasons):
        return last
    chain = None
    for back in reversed(range(seasons, ahead + seasons, seasons)):
        step = plan.access.end + ahead - back
        limit = limit_before(limits, step + seasons)
        amount = np.full(1, limit or 0.0)
        own = last if back == seasons else Advice(step, amount, last.f, is_limit=limit is not None)
        chain = replace(own, step=step, earlier=chain)
    return chain or last


def _failure(decision: Decision, series: Series) -> Notice:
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
    return notice(
        "no-new-advice",
        "NO NEW ADVICE: {why}. The last advice is kept, as it was in simulation.",
        why=why,
    )
