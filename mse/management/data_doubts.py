"""What the sheet must say about a user's table: its gaps, its scale and its calendar."""

from collections.abc import Iterator

import numpy as np

from mse.formats.series import Series
from mse.formats.time_series import TimeSeries
from mse.management.counted_catch import CountedCatch
from mse.management.data import Observations
from mse.management.figures import Figures
from mse.management.manager import Decision
from mse.management.plan import Plan
from mse.management.procedure import Procedure
from mse.management.registry import BUILT_IN
from mse.management.stock_now import AssessedStock
from mse.messages import word
from mse.notices import Notice, note, notice

#: How far a table's past may be from the one that was simulated on, before it counts as revised.
_REVISED = 0.03


def revised(name: str, now: TimeSeries, then: TimeSeries) -> Iterator[Notice]:
    """Two versions of a series, in the steps before the projection that both have."""
    logs = np.log(now.between(then.first, 0) / then.between(then.first, 0))
    if np.isfinite(logs).any() and abs(np.nanmean(logs)) > _REVISED:
        yield notice(
            "series-revised",
            "Before the projection, {name} is now {ratio:.3g} times what the simulation was given. "
            "Put the table on the old scale, or simulate again with the new one.",
            name=word(name),
            ratio=np.exp(np.nanmean(logs)),
        )


def of_counted_catch(
    procedure: Procedure, counted: CountedCatch, series: Series | None
) -> Iterator[Notice]:
    """Where the catch that a procedure means is not simply the one in the table."""
    if procedure.control != "catch":
        return
    has_discards = series is not None and series.catches.discards is not None
    if has_discards and "limit_counts" not in procedure.model_fields_set:
        yield notice(
            "discards-left-out",
            "The limit counts landings, so the table's discards are left out of its catch and "
            'advice. Say which you mean, with limit_counts = "landings" or "dead".',
        )
    if series and counted.adds_discards_to(series):
        yield notice(
            "discards-added",
            "The limit counts dead discards, and the table has landings alone. The model's "
            "discards are added, at {extra:.0%} of the landings. Give the real ones in a column "
            "'discards'.",
            extra=counted.dead_per_landed - 1,
        )
    has_model = bool(counted.fleets)
    if series and not has_model and series.catches.kind_for(counted.kind) != counted.kind:
        yield notice(
            "landings-taken-as-dead",
            "The limit counts dead discards, but the table has landings alone, so they are taken "
            "as the whole catch. Give a column 'discards', or add --model.",
        )
    if counted.share == 1 or not (procedure.rule.reads or procedure.on_own_stock):
        return
    if procedure.rule.origin == BUILT_IN:
        yield notice(
            "catch-shared-with-others",
            "The data hold the catch of all fleets, but the limit binds only some. The procedure "
            "takes their part to be {share:.0%}, as in the model's first year.",
            share=counted.share,
        )
    else:
        yield notice(
            "catch-of-all-fleets",
            "Your rule reads the catch of all fleets, but its limit binds only some, so the "
            "others' catch comes on top. Multiply the catch by estimate.data.limited_share.",
        )


def of_scale(plan: Plan, series: Series) -> Iterator[Notice]:
    history = plan.past[0].observed
    for name in (*series.indices, "mean_length"):
        if history and name in plan.access.past:
            yield from revised(name, series[name], history[name])
    is_joined = history and "cpue" in history.columns
    if plan.belief and plan.procedure.estimator.kind == "cpue" and not is_joined:
        yield notice(
            "cpue-not-joined",
            "The model has no history of CPUE, so nothing ties your catch rates to its own. The "
            "status is yours over {target:.4g}, its CPUE at the target: use this advice only if "
            "they have one unit. In a model from life history, CPUE is 1 as the projection starts.",
            target=plan.reference.cpue_target[0],
        )


def gaps(decision: Decision, data: Observations) -> Iterator[Notice]:
    """The missing years among those that were read."""
    assert decision.estimate
    read = decision.estimate.working.read or [(name, 0, data.last_year) for name in data.indices]
    missing: dict[str, set[int]] = {}
    for series, first, last in read:
        is_index = series == "index" or series in data.indices
        for name, rows in (
            data.each_index() if is_index else {series: data.yearly(series)}
        ).items():
            values = rows[:, 0]
            years = data.last_year + 1 - len(values) + np.flatnonzero(np.isnan(values))
            missing.setdefault(name, set()).update(int(y) for y in years if first <= y <= last)
    yield from _missing_seasons(read, data)
    for name, absent in missing.items():
        if data.last_year in absent:
            yield notice(
                "last-value-missing",
                "The last value of {name}, that of {year}, is missing, so the advice rests on "
                "earlier ones.",
                name=word(name),
                year=str(data.last_year),
            )
        if absent - {data.last_year}:
            yield notice(
                "values-missing",
                "{name} is missing in {years}. Such years are left out of means and fits, as the "
                "rules' own programs leave them out.",
                name=word(name),
                years=", ".join(map(str, sorted(absent - {data.last_year}))),
            )


def _missing_seasons(read: list[tuple[str, int, int]], data: Observations) -> Iterator[Notice]:
    """Years that lack a season which the index usually has."""
    seasons = data.steps_per_year
    for name in data.indices if seasons > 1 else ():
        values = data[name][len(data[name]) % seasons :, 0].reshape(-1, seasons)
        seen, years = ~np.isnan(values), data.last_year + 1 + np.arange(-len(values), 0)
        usual = 2 * seen.sum(axis=0) > seen.any(axis=1).sum()
        partial = years[seen.any(axis=1) & (usual & ~seen).any(axis=1)]
        if used := [str(y) for y in partial if any(first <= y <= last for _, first, last in read)]:
            yield notice(
                "season-missing",
                "{name} lacks a season in {years}. The year's mean is of the others, which biases "
                "it if the seasons differ.",
                name=word(name),
                years=", ".join(used),
            )


def moving_history() -> Notice:
    return notice(
        "history-moves",
        "The values that the rule fixes once were taken from the whole table, so they will move as "
        "it grows. To keep them as simulated, give the procedure history_years, or add --model.",
    )


def of_calendar(plan: Plan, series: Series, stock: AssessedStock | None) -> Iterator[Notice]:
    procedure, access = plan.procedure, plan.access
    year, season = divmod(access.end + procedure.lag_steps, series.seasons)
    if season:
        yield notice(
            "advice-starts-mid-year",
            "The data end in {last}, so after the procedure's lag the advice year starts in season "
            "{season}. In simulation it starts in the first.",
            last=series.name_of(series.end - 1),
            season=season + 1,
        )
    yield from _out_of_turn(plan, year, dated=bool(stock and stock.past.observed))
    if not series.dated and stock is None and series.seasons == 1:
        yield notice(
            "steps-taken-as-years",
            "Each step is taken as a year. For months, add --steps-per-year 12.",
        )


def _out_of_turn(plan: Plan, year: int, dated: bool) -> Iterator[Notice]:
    """Only with a model's history is it known where the procedure's cycle stands."""
    procedure, schedule, named = plan.procedure, plan.schedule, plan.access.first_year + year
    if dated and 0 <= year < len(schedule.fixed):
        yield _fixed(str(named), schedule.fixed[year])
    elif named not in (procedure.assessment_years or [named]) or (
        dated and year >= 0 and year * plan.access.seasons not in schedule.assessments
    ):
        yield notice(
            "no-assessment-this-year",
            "NOT THIS YEAR'S ADVICE: the procedure gives none in {year}, so the last one stands.",
            year=str(named),
        )
    elif procedure.fixed_advice and not dated:
        yield notice(
            "first-advice-fixed",
            "The procedure fixes the advice of its first years. This is the rule's own.",
        )


def of_last_advice(plan: Plan, series: Series, step: int, has_lag: bool) -> Iterator[Notice]:
    """`step` is the one from which the last advice on record was given."""
    new = plan.access.end + plan.procedure.lag_steps
    named = series.name_of(series.origin + step)
    if any(step < each < new for each in plan.schedule.assessments):
        yield notice(
            "last-advice-is-old",
            "The last advice on record is that of {last}, and the procedure has given advice "
            "since. Add it to the table's column 'advice', or give --last-catch.",
            last=named,
        )
    if step >= new and not has_lag:
        yield note(
            "last-advice-after-data",
            "The advice of {last}, after the table's last data, is taken as the last one. If that "
            "is the advice which you are working out, remove it from the table.",
            last=named,
        )


def of_catch_since_start(plan: Plan, series: Series, is_advised_on: bool) -> Iterator[Notice]:
    """For a stock that is carried through the table's catches, whether for advice or for risk."""
    missing = np.flatnonzero(np.isnan(plan.access.real_catch.between(0, plan.access.end)))
    if missing.size and (is_advised_on or np.isfinite(series["ssb"].values).any()):
        years = dict.fromkeys(series.name_of(series.origin + int(step)) for step in missing)
        yield notice(
            "catch-assumed",
            "The table has no catch for {years}, so the forecast takes that time as fished at the "
            "F before it. Give the real catch.",
            years=", ".join(years),
        )


def of_model_alone(procedure: Procedure, stated: Figures, stock: AssessedStock) -> Iterator[Notice]:
    """Where the status is the model's own, and the data are taken to end with its history."""
    if stated.ssb is not None or stated.status is not None:
        return
    year, season = divmod(procedure.lag_steps, stock.spec.steps_per_year)
    named, fixed = str(stock.spec.first_year + year), procedure.fixed_advice or ()
    if year < len(fixed):
        yield _fixed(named, fixed[year])
    if procedure.lag_steps and "first_year" in stock.spec.model_fields_set:
        yield note(
            "advice-after-lag",
            "The model's data end before {first}, so after the procedure's lag this advice and its "
            "risk are for the year that starts in {when}.",
            first=str(stock.spec.first_year),
            when=f"{named}-{season + 1}" if season else named,
        )
    if stock.past.observed and procedure.estimates and "true_ssb" not in procedure.estimator.reads:
        yield notice(
            "status-from-model",
            "The status is the model's own, and not that of the estimator '{kind}'. To run the "
            "estimator, add --data FILE.",
            kind=procedure.estimator.kind,
        )


def _fixed(year: str, amount: float) -> Notice:
    return notice(
        "advice-is-fixed",
        "NOT THIS YEAR'S ADVICE: that of {year} is fixed at {amount:,.6g}.",
        year=year,
        amount=amount,
    )


def of_figures(procedure: Procedure, stated: Figures, series: Series) -> Iterator[Notice]:
    if (
        procedure.control == "effort"
        and series.advice_steps
        and procedure.needs_last
        and not stated.f
    ):
        yield notice(
            "table-advice-unused",
            "Under effort control the table's advice is not used. Give the F in force with --f.",
        )
    if "true_ssb" in procedure.estimator.reads and procedure.forecasts:
        yield notice(
            "ages-from-model",
            "The table has SSB, but no ages, so the forecast takes the model's. Where ages matter, "
            "condition the model on the latest assessment.",
        )
