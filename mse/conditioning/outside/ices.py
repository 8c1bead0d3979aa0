"""Tables by year and age as an assessed stock."""

from dataclasses import replace

import numpy as np

from mse.conditioning.outside import curves
from mse.conditioning.outside.age_tables import (
    AgeTables,
    known_weights,
    with_catch_weights,
    with_plus_group,
)
from mse.conditioning.outside.assessed import (
    DRAWS,
    RESAMPLED_YEARS,
    Assessment,
    History,
    Index,
    Reported,
    Schedules,
    Uncertainty,
    ratio,
    typical,
)
from mse.conditioning.outside.choices import Choices
from mse.conditioning.outside.replay import gaps, replay
from mse.errors import InputError
from mse.formats.lowestoft import Survey
from mse.messages import figure, tr
from mse.notices import notice

#: The future has the mean biology and selectivity of these last years.
RECENT_YEARS = 3
_FEWEST_PAIRS = 6
#: F at any age may be up to this many times the mean F.
_MOST_SELECTED = 20
#: A survey's year counts if the ages that it has make up this share of the index.
_LEAST_SEEN = 0.5


def from_age_tables(tables: AgeTables, choices: Choices) -> Assessment:
    tables = with_plus_group(with_catch_weights(tables))
    # A last year without a catch was still under way: the projection starts with its numbers.
    recruited = bool(
        np.isnan(tables.observed_catch[-1]) and np.isfinite(tables.observed_catch).any()
    )
    past, notes = slice(len(tables.years) - recruited), tables.notes
    time, yearly = _schedules(tables)
    schedules = yearly[past]
    ssb = tables.ssb_at_age.sum(axis=1) if tables.ssb is None else tables.ssb
    numbers = tables.numbers[past]
    history = History(schedules, numbers, ssb[past], schedules.catch(numbers), "numbers")
    weighed = _schedules(replace(tables, weight=known_weights(tables.weight)))[1]
    benchmark = weighed[past][-RECENT_YEARS:].each(_mean_year)
    coming = yearly[-1:].each(_mean_year).then(benchmark) if recruited else benchmark
    ages = _ages_of_f(tables, choices, benchmark)
    mean_f = np.median(yearly.f(ages)[:, 0], axis=-1)
    own_f = tables.mean_f if choices.f_ages in (None, tables.mean_f_ages) else None
    curve, columns = _curve(tables, history, benchmark.per_recruit(0, time)[0], choices.curve)
    recruitment = {"curve": curve.kind, "lag": max(tables.ages[0] - 1, 0)} | curve.best()
    _note(tables, history, time)
    return Assessment(
        path=tables.path,
        program=tables.program,
        years=tables.years[past],
        first_age=tables.ages[0],
        fleets=["fishery"],
        spawning_time=time,
        history=history,
        benchmark=benchmark,
        coming=coming,
        discard_mortality=np.ones(1),
        next_numbers=typical(_next_numbers(tables, recruited), coming.fecundity[0, :, 0]),
        recruited=recruited,
        recruitment=recruitment,
        reference=choices.reference(ssb),
        indices=[_index(survey, tables, past) for survey in tables.surveys],
        uncertainty=_uncertainty(tables, recruited, columns),
        reported=Reported(
            next_ssb=float(np.median(ssb[-1])) if recruited else None,
            next_f=float(mean_f[-1]) if recruited else None,
            mean_f=(mean_f if own_f is None else own_f)[past],
        ),
        notes=notes,
        observed_catch=tables.observed_catch[past],
        deviation=round(curve.residual(*_last_recruits(tables, ssb)), 4),
        mean_f_ages=ages,
        varied_years=RESAMPLED_YEARS,
    )


def _last_recruits(tables: AgeTables, ssb: np.ndarray) -> tuple[float, float]:
    """The SSB that gave the latest recruits, and their number."""
    return float(np.median(ssb[-1 - tables.ages[0]])), float(np.median(tables.numbers[-1, 0]))


def _ages_of_f(tables: AgeTables, choices: Choices, benchmark: Schedules) -> slice:
    """The places of the ages whose mean is F."""
    (low, high), first = choices.f_ages or tables.mean_f_ages, tables.ages[0]
    ages = slice(low - first, high - first + 1)
    inside = low in tables.ages and high in tables.ages and low <= high
    if not (inside and benchmark.f().sum() < _MOST_SELECTED * benchmark.f(ages).sum()):
        raise InputError(
            tr(
                "{path}: F cannot be the mean over ages {low} to {high}. Give --f-ages the "
                "youngest and then the oldest of some well-fished ages, from {first} to {last}.",
                path=tables.path,
                low=low,
                high=high,
                first=first,
                last=tables.ages[-1],
            )
        )
    tables.notes.assumed.append(
        tr("Every F is the mean over ages {low} to {high}.", low=low, high=high)
    )
    return ages


def _note(tables: AgeTables, history: History, time: float) -> None:
    notes, fitted = tables.notes, np.median(history.catch, axis=-1)
    notes.assumed.append(
        tr(
            "The future has the mean biology and selectivity of the last {count} years.",
            count=RECENT_YEARS,
        )
    )
    apart = np.nan_to_num(np.abs(ratio(fitted, tables.observed_catch[: len(fitted)], 1.0) - 1))
    if apart.max() > 0.01:
        notes.assumed.append(
            tr(
                "The history has the catch that the estimates imply, and the data the reported "
                "one. They are up to {gap:.0%} apart.",
                gap=apart.max(),
            )
        )
    free = replay(replace(history, given="f"), time)
    if (drift := np.abs(gaps(free.ssb, history.ssb)).max()) > 0.01:
        notes.left_out.append(
            tr(
                "Process error in survival. Each year is replayed from the source's own numbers; "
                "from the first year's alone, SSB would drift by up to {drift:.0%}.",
                drift=drift,
            )
        )


def _schedules(tables: AgeTables) -> tuple[float, Schedules]:
    """The model has one spawning time. It is F's, and what is left over goes into fecundity."""
    f, m = tables.fishing, tables.natural_mortality
    spawners = tables.ssb_at_age[-RECENT_YEARS:]
    time = round(float(np.sum(spawners * tables.f_before[-RECENT_YEARS:]) / spawners.sum()), 6)
    left_over = np.exp(f * (time - tables.f_before) + m * (time - tables.m_before))
    fecundity = tables.weight * tables.maturity * left_over
    of_fleet = (values[:, None] for values in (f, tables.catch_weight, tables.landed))
    return time, Schedules(m, tables.weight, fecundity, *of_fleet)


def _mean_year(values: np.ndarray) -> np.ndarray:
    """That of the median draw."""
    return np.median(values.mean(axis=0, keepdims=True), axis=-1, keepdims=True)


def _next_numbers(tables: AgeTables, recruited: bool) -> np.ndarray:
    numbers = tables.numbers[-1]
    if recruited:
        return numbers
    left = numbers * np.exp(-tables.fishing[-1] - tables.natural_mortality[-1])
    usual = np.exp(np.log(tables.numbers[-10:, 0]).mean(axis=0))
    return np.vstack([usual, left[:-2], left[-2:].sum(axis=0)])


def _curve(
    tables: AgeTables, history: History, per_recruit: float, kind: str | None
) -> tuple[curves.Profile, dict[str, np.ndarray]]:
    """The curve through the median estimates, and draws of it through each iteration's."""
    lag = tables.ages[0]
    ssb, recruits = history.ssb[: max(len(history.ssb) - lag, 0)], history.numbers[lag:, 0]
    middle = curves.Pairs(np.median(ssb, axis=-1), np.median(recruits, axis=-1), per_recruit)
    fits = curves.ranked(middle) if len(ssb) >= _FEWEST_PAIRS else []
    if not fits:
        raise InputError(
            tr(
                "{path}: no stock–recruit curve can be fitted. It needs {count} years or more of "
                "SSB and recruits above zero, from a stock that can replace itself.",
                path=tables.path,
                count=_FEWEST_PAIRS,
            )
        )
    best = next((fit for fit in fits if kind in (None, fit.kind)), None)
    if best is None:
        raise InputError(
            tr(
                "{path}: no {kind} curve fits these recruits. Give --curve one of: {others}.",
                path=tables.path,
                kind=kind,
                others=", ".join(fit.kind for fit in fits),
            )
        )
    rng, iterations, drawn = np.random.default_rng(1), ssb.shape[-1], []
    for iteration, count in zip(
        *np.unique(_iteration_of_draws(iterations), return_counts=True), strict=True
    ):
        own = curves.profile(
            best.kind, curves.Pairs(ssb[:, iteration], recruits[:, iteration], per_recruit)
        )
        drawn.append((own if np.isfinite(own.aic) else best).drawn(count, rng))
    tables.notes.assumed.append(
        tr(
            "The stock–recruit curve is {kind}, fitted to {count} years (AIC: {scores}).",
            kind=best.kind,
            count=len(ssb),
            scores="; ".join(f"{fit.kind} {figure(fit.aic, '.1f')}" for fit in fits),
        )
    )
    columns = {f"recruitment.{key}": np.concatenate([d[key] for d in drawn]) for key in drawn[0]}
    return best, columns


def _iteration_of_draws(iterations: int) -> np.ndarray:
    return np.repeat(np.arange(iterations), max(DRAWS // iterations, 1))


def _uncertainty(tables: AgeTables, recruited: bool, columns: dict[str, np.ndarray]) -> Uncertainty:
    iterations = tables.numbers.shape[-1]
    if tables.last_factors:
        on_numbers, on_f = tables.last_factors
        drawn = replace(
            tables, numbers=tables.numbers[-10:] * on_numbers, fishing=tables.fishing[-1:] * on_f
        )
        origin = tr("the covariance of the last year's numbers and F, and the fit of the curve")
        error = tables.ssb_error if recruited else None
        return Uncertainty(
            origin, columns, numbers=_next_numbers(drawn, recruited), ssb_error=error
        )
    if iterations == 1:
        tables.notes.warnings.append(
            notice(
                "no-starting-uncertainty",
                "The stock has one iteration, so every replicate starts from the same numbers and "
                "the first years' risks are understated. Give it iterations, if you have them.",
            )
        )
        return Uncertainty(tr("the fit of the stock–recruit curve alone"), columns)
    of_draws = _iteration_of_draws(iterations)
    m = tables.natural_mortality[-RECENT_YEARS:].mean(axis=(0, 1))
    last = tables.ssb_at_age[-1].sum(axis=0)
    return Uncertainty(
        origin=tr("{count} iterations, and the fit of the curve to each", count=iterations),
        columns=columns,
        numbers=_next_numbers(tables, recruited)[:, of_draws],
        last_ssb=(last / np.median(last))[of_draws],
        mortality=(m / np.median(m))[of_draws] if np.ptp(m) > 0 else None,
    )


def _index(survey: Survey, tables: AgeTables, past: slice) -> Index:
    """A survey at age becomes one of biomass, with each age's catchability as its gear."""
    years = tables.years[past]
    if survey.table.ages[0] < 0:
        observed = survey.table.over(years, survey.table.ages)[:, 0]
        return Index(survey.name, np.where(observed > 0, observed, np.nan), survey.timing, None)
    seen = survey.table.over(years, tables.ages)
    z = tables.fishing + tables.natural_mortality
    there = np.median(tables.numbers * np.exp(-survey.timing * z), axis=-1)[past]
    logs = np.ma.masked_invalid(np.log(seen / there))
    catchability = np.exp(logs.mean(axis=0)).filled(0)
    weight = np.median(tables.weight, axis=-1)[past] * (catchability > 0)
    # A year that lacks some ages is raised by the share of the index that is expected of them.
    expected = there * catchability * weight
    share = ratio((expected * np.isfinite(seen)).sum(axis=1), expected.sum(axis=1))
    biomass = ratio(np.nansum(seen * weight, axis=1), share) * (share >= _LEAST_SEEN)
    if count := int(np.sum((share >= _LEAST_SEEN) & (share < 1 - 1e-9))):
        tables.notes.assumed.append(
            tr(
                "The survey {name} lacks some ages in {count} years. Their index is raised by the "
                "share that is expected of those ages.",
                name=survey.name,
                count=count,
            )
        )
    gear = np.broadcast_to(ratio(catchability, catchability.max()), seen.shape)
    return Index(survey.name, np.where(biomass > 0, biomass, np.nan), survey.timing, gear)
