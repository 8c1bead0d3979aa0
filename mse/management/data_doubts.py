"""What the sheet must say about a user's table: its gaps, its scale and its calendar."""

from collections.abc import Iterator

import numpy as np

from mse.formats.series import Series
from mse.management.data import Observations
from mse.management.figures import Figures
from mse.management.manager import Decision
from mse.management.plan import Plan
from mse.management.procedure import Procedure
from mse.management.real_advice import AssessedStock
from mse.messages import tr, word

#: How far a table's past may be from the one that was simulated on, before it counts as revised.
_REVISED = 0.03


def revised(name: str, now: np.ndarray, then: np.ndarray) -> Iterator[str]:
    """Two versions of a series that end in the same step."""
    count = min(len(then), len(now))
    logs = np.log(now[len(now) - count :] / then[len(then) - count :])
    if np.isfinite(logs).any() and abs(np.nanmean(logs)) > _REVISED:
        yield tr(
            "Before the projection, {name} is now {ratio:.3g} times what the simulation was given. "
            "Put the table on the old scale, or simulate again with the new one.",
            name=word(name),
            ratio=np.exp(np.nanmean(logs)),
        )


def of_scale(plan: Plan, series: Series) -> Iterator[str]:
    history, end = plan.past[0].observed, plan.access.end
    for name in (*series.indices, "mean_length"):
        if (
            history
            and name in history.columns
            and name in series.columns
            and name in plan.access.past
        ):
            now = series.less(max(end, 0)).columns[name]
            yield from revised(name, now, history.less(max(-end, 0)).columns[name])
    is_joined = history and "cpue" in history.columns
    if plan.belief and plan.procedure.estimator.kind == "cpue" and not is_joined:
        yield tr(
            "The model has no history of CPUE, so nothing ties your catch rates to its own. The "
            "status is yours over {target:.4g}, its CPUE at the target: use this advice only if "
            "they have one unit. In a model from life history, CPUE is 1 as the projection starts.",
            target=plan.reference.cpue_target[0],
        )


def gaps(decision: Decision, data: Observations) -> Iterator[str]:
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
            yield tr(
                "The last value of {name}, that of {year}, is missing, so the advice rests on "
                "earlier ones.",
                name=word(name),
                year=str(data.last_year),
            )
        if absent - {data.last_year}:
            yield tr(
                "{name} is missing in {years}. Such years are left out of means and fits, as the "
                "rules' own programs leave them out.",
                name=word(name),
                years=", ".join(map(str, sorted(absent - {data.last_year}))),
            )


def _missing_seasons(read: list[tuple[str, int, int]], data: Observations) -> Iterator[str]:
    """Years that lack a season which the index usually has."""
    seasons = data.steps_per_year
    for name in data.indices if seasons > 1 else ():
        values = data[name][len(data[name]) % seasons :, 0].reshape(-1, seasons)
        seen, years = ~np.isnan(values), data.last_year + 1 + np.arange(-len(values), 0)
        usual = 2 * seen.sum(axis=0) > seen.any(axis=1).sum()
        partial = years[seen.any(axis=1) & (usual & ~seen).any(axis=1)]
        if used := [str(y) for y in partial if any(first <= y <= last for _, first, last in read)]:
            yield tr(
                "{name} lacks a season in {years}. The year's mean is of the others, which biases "
                "it if the seasons differ.",
                name=word(name),
                years=", ".join(used),
            )


def moving_history() -> str:
    return tr(
        "The values that the rule fixes once were taken from the whole table, so they will move as "
        "it grows. To keep them as simulated, give the procedure history_years, or add --model."
    )


def of_calendar(plan: Plan, series: Series, stock: AssessedStock | None) -> Iterator[str]:
    procedure, access = plan.procedure, plan.access
    year, season = divmod(access.end + procedure.lag_steps, series.seasons)
    if season:
        yield tr(
            "The data end in {last}, so after the procedure's lag the advice year starts in season "
            "{season}. In simulation it starts in the first.",
            last=series.name_of(series.end - 1),
            season=season + 1,
        )
    yield from _out_of_turn(plan, year, dated=bool(stock and stock.past.observed))
    if not series.dated and stock is None and series.seasons == 1:
        yield tr("Each step is taken as a year. For months, add --steps-per-year 12.")


def _out_of_turn(plan: Plan, year: int, dated: bool) -> Iterator[str]:
    """Only with a model's history is it known where the procedure's cycle stands."""
    procedure, schedule, named = plan.procedure, plan.schedule, plan.access.first_year + year
    if dated and 0 <= year < len(schedule.fixed):
        yield tr(
            "NOT THIS YEAR'S ADVICE: that of {year} is fixed at {amount:,.6g}.",
            year=str(named),
            amount=schedule.fixed[year],
        )
    elif named not in (procedure.assessment_years or [named]) or (
        dated and year >= 0 and year * plan.access.seasons not in schedule.assessments
    ):
        yield tr(
            "NOT THIS YEAR'S ADVICE: the procedure gives none in {year}, so the last one stands.",
            year=str(named),
        )
    elif procedure.fixed_advice and not dated:
        yield tr("The procedure fixes the advice of its first years. This is the rule's own.")


def of_figures(procedure: Procedure, stated: Figures, series: Series) -> Iterator[str]:
    if procedure.control == "effort" and series.advice and procedure.needs_last and not stated.f:
        yield tr(
            "Under effort control the table's advice is not used. Give the F in force with --f."
        )
    if "true_ssb" in procedure.estimator.reads and procedure.forecasts:
        yield tr(
            "The table has SSB, but no ages, so the forecast takes the model's. Where ages matter, "
            "condition the model on the latest assessment."
        )
