"""What each indicator takes from each future."""

from collections.abc import Callable

import numpy as np

from mse.errors import InputError
from mse.management.registry import describe
from mse.messages import tr
from mse.performance.futures import Futures
from mse.population.reference import ON_REFERENCE
from mse.study.own_indicators import OwnIndicator

#: A future's value or, for a ratio of sums, its parts in the numerator and the denominator.
Terms = np.ndarray | tuple[np.ndarray, np.ndarray]
Definition = Callable[[Futures], Terms]


def _mean(name: str, over: str | None = None) -> Definition:
    def terms(futures: Futures) -> Terms:
        if over and futures[over].shape[1] > 1:
            return (futures[name] / futures[over]).mean(axis=1)
        return futures[name].mean(axis=1) / (futures[over][:, 0] if over else 1)

    return terms


def _chance(event: str) -> Definition:
    return lambda futures: futures.happened(event).mean(axis=1)


def _where_known(name: str) -> Definition:
    def terms(futures: Futures) -> Terms:
        values = futures[name]
        sums, counts = values.sum(axis=1), np.full(len(values), values.shape[1])
        gaps = np.isnan(sums)  # few futures have any, and to pass over them is slow
        sums[gaps], counts[gaps] = np.nansum(values[gaps], 1), (~np.isnan(values[gaps])).sum(1)
        return sums, counts

    return terms


def _variation(name: str) -> Definition:
    """Between the window's years. A window of one year is set against the year before."""

    def terms(futures: Futures) -> Terms:
        years = futures.lens.years
        first = max(0, min(years.start, years.stop - 2))
        steps = slice(first * futures.lens.seasons, years.stop * futures.lens.seasons)
        annual = futures.by_year(futures.whole(name)[:, steps])
        return np.abs(np.diff(annual)).sum(axis=1), annual[:, 1:].sum(axis=1)

    return terms


def _high_cpue(futures: Futures) -> Terms:
    stated = futures.lens.cpue_threshold
    threshold = futures["cpue_target"] if stated is None else stated
    return (futures["cpue"] > threshold * (1 + ON_REFERENCE)).mean(axis=1)


def _discard_share(futures: Futures) -> Terms:
    discards = futures["discards"].sum(axis=1)
    return discards, discards + futures["catch"].sum(axis=1)


def _failed(futures: Futures) -> Terms:
    failures = futures.whole("failed").sum(axis=1)
    return failures, np.full(len(failures), len(futures.assessments))


def _closed(futures: Futures) -> Terms:
    """By the advice, whatever unregulated fleets do; or by a closure of the whole year."""
    return ((futures.yearly("advice") == 0) | (futures.yearly("f") == 0)).mean(axis=1)


def _yearly_status(futures: Futures) -> np.ndarray:
    return futures.yearly("ssb") / futures.yearly("b_target")


def _limit_change(futures: Futures) -> Terms:
    """From cycle to cycle within the window or, if it has none, into the cycle that it lies in."""
    steps, window, advice = futures.assessments[1:], futures.lens.steps, futures.whole("advice")
    steps = steps[steps < window.stop]
    steps = steps[steps >= window.start] if (steps >= window.start).any() else steps[-1:]
    old, new = advice[:, steps - 1], advice[:, steps]
    # To reopen counts as much as to close.
    change = np.abs(new - old) / np.where(old > 0, old, np.where(new > 0, new, 1))
    return change.sum(axis=1) / max(1, len(steps))


def _years_to_rebuild(futures: Futures) -> Terms:
    """A future that never does counts the whole window, which no objective may allow."""
    rebuilt = _yearly_status(futures) >= 1 - ON_REFERENCE
    return np.where(rebuilt.any(axis=1), rebuilt.argmax(axis=1), rebuilt.shape[1])


DEFINITIONS: dict[str, Definition] = {
    "b_ratio": _mean("ssb", "b_target"),
    "f_ratio": _mean("f", "f_target"),
    "catch_ratio": _mean("catch", "catch_target"),
    **{name: _chance(name) for name in ("p_overfished", "p_overfishing", "p_collapse", "p_green")},
    "catch": _mean("catch"),
    "discards": _mean("discards"),
    "discard_share": _discard_share,
    "cpue": _where_known("cpue"),
    "mean_length": _where_known("mean_length"),
    "p_high_cpue": _high_cpue,
    "catch_variation": _variation("catch"),
    "effort_variation": _variation("f"),
    "catch_change": lambda futures: (futures.yearly("catch")[:, -1], futures["catch_start"][:, 0]),
    "risk_ever": lambda futures: futures.happened("p_collapse").max(axis=1),
    # By year: the worst is found once the futures, and any scenarios, are pooled.
    "risk_max": lambda futures: futures.yearly_share("p_collapse"),
    "shortfall": _mean("shortfall"),
    "p_shortfall": lambda futures: (futures["shortfall"] > 0).mean(axis=1),
    "p_failed": _failed,
    "p_closed": _closed,
    "dynamic_depletion": _mean("ssb", "dynamic_b0"),
    "lowest_depletion": lambda futures: (futures.judged("ssb") / futures.judged("b_target")).min(1),
    "final_status": lambda futures: _yearly_status(futures)[:, -1],
    "limit_change": _limit_change,
    "years_to_rebuild": _years_to_rebuild,
}


def checked(name: str, indicator: OwnIndicator) -> Definition:
    """A user's function, with its faults in plain words."""

    def terms(futures: Futures) -> Terms:
        try:
            values = np.asarray(indicator.function(futures), dtype=float)
        except Exception as error:
            raise InputError(
                tr("The indicator '{name}' failed: {error}", name=name, error=describe(error))
            ) from error
        count = len(futures["ssb"])
        if values.shape not in ((count,), (count, 1)) or not np.isfinite(values).all():
            raise InputError(
                tr(
                    "The indicator '{name}' should return one finite number for each replicate, "
                    'as futures["catch"].mean(axis=1) does.',
                    name=name,
                )
            )
        return values.reshape(count)

    return terms
