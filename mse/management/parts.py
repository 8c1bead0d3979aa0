"""The parts that rules on series are built from. Each puts its lines on the advice sheet.

A mean passes over missing years, as cat3advice and DLMtool do. One with no value at all is NaN.
"""

import math

import numpy as np

from mse.formats.series import AMOUNTS
from mse.management.data import Lacking, Observations, mean_of_known
from mse.management.estimate import Estimate
from mse.messages import tr, word
from mse.population.arrays import total

Span = list[int] | None


def _years(first: int, last: int) -> str:
    return str(last) if first == last else f"{first}–{last}"


def _stretch(
    estimate: Estimate, data: Observations, name: str, years: int | None, skip: int = 0
) -> tuple[np.ndarray, str]:
    """Some years of a series that end `skip` years before the data do, and their name."""
    wanted = None if years is None else years + skip
    values = data.yearly(name, wanted) if name in data else np.empty((0, 1))
    if len(values) < (wanted or 1):
        raise Lacking(
            tr(
                "the rule needs {wanted} year(s) of {name} up to {year}, and there are {found}.",
                wanted=wanted or 1,
                name=word(name),
                year=str(data.last_year),
                found=len(values),
            )
        )
    values, last = values[: len(values) - skip], data.last_year - skip
    estimate.working.read.append((name, last - len(values) + 1, last))
    if name in AMOUNTS and data.limited_share != 1:
        # The rule's catch becomes a limit, and other fleets will fish on top of that.
        values = values * estimate.show("limited_share", data.limited_share)
    return values, _years(last - len(values) + 1, last)


def recent_mean(estimate: Estimate, line: str, name: str, years: int, skip: int = 0) -> np.ndarray:
    values, when = _stretch(estimate, estimate.data, name, years, skip)
    return estimate.show(line, mean_of_known(values), years=when)


def past(
    estimate: Estimate, name: str, years: int | None = None, span: Span = None
) -> tuple[np.ndarray, str]:
    """The history's last `years`, or its years in `span`, or else all of it."""
    history, estimate.working.fixes = estimate.data.history, True
    if span is None:
        return _stretch(estimate, history, name, years)
    if not span[0] <= span[1] <= history.last_year:
        raise Lacking(
            tr(
                "the rule names the years {years}, but the history ends in {year}.",
                years=_years(*span),
                year=str(history.last_year),
            )
        )
    return _stretch(estimate, history, name, span[1] - span[0] + 1, history.last_year - span[1])


def past_mean(
    estimate: Estimate, line: str, name: str, years: int | None, span: Span = None
) -> np.ndarray:
    values, when = past(estimate, name, years, span)
    return estimate.show(line, mean_of_known(values), years=when)


def known(stated: float | None, believed: float, key: str) -> float:
    """A key's value, or else what the operating model says of it."""
    if stated is None and math.isnan(believed):
        raise Lacking(
            tr("rule.{key} is needed, as no operating model gives it. State it.", key=key)
        )
    return believed if stated is None else stated


def trend(estimate: Estimate, recent: int, earlier: int) -> np.ndarray:
    """The index of the latest years over that of the years before."""
    now = recent_mean(estimate, "index_recent", "index", recent)
    before = recent_mean(estimate, "index_earlier", "index", earlier, skip=recent)
    return estimate.show("index_ratio", now / before, now=now, before=before)


def slope(estimate: Estimate, years: int) -> np.ndarray:
    """Of the log index, by least squares over the years that have a value."""
    values, when = _stretch(estimate, estimate.data, "index", years)
    logs = np.log(values)
    time = np.where(np.isnan(logs), np.nan, np.arange(years)[:, None])
    time = time - mean_of_known(time)
    return estimate.show(
        "index_slope", mean_of_known(time * logs) / mean_of_known(time**2), years=when
    )


def latest(estimate: Estimate, name: str, years: int) -> np.ndarray:
    """The last value that there is, within some years."""
    values, when = _stretch(estimate, estimate.data, name, min(years, _count(estimate, name)) or 1)
    value = values[-1]
    for earlier in values[-2::-1]:
        if not np.isnan(value).any():
            break
        value = np.where(np.isnan(value), earlier, value)
    if not np.isnan(values[-1]).any():
        year = estimate.data.last_year
        estimate.working.read[-1], when = (name, year, year), str(year)
    return estimate.show(f"{name}_last", value, years=when)


def _count(estimate: Estimate, name: str) -> int:
    return len(estimate.data.yearly(name, 10)) if name in estimate.data else 0


def lowest_trigger(estimate: Estimate, multiple: float) -> np.ndarray:
    values, when = past(estimate, "index")
    lowest = np.fmin.reduce(values)
    return estimate.show("trigger", multiple * lowest, multiple=multiple, lowest=lowest, years=when)


def lognormal_trigger(estimate: Estimate) -> np.ndarray:
    """The fifth percentile of a lognormal distribution fitted to the history."""
    values, when = past(estimate, "index")
    logs = np.log(values[~np.isnan(values)])
    trigger = np.exp(logs.mean() - 1.645 * logs.std(ddof=1)) if len(logs) > 1 else np.nan
    return estimate.show("low_trigger", trigger, years=when)


def safeguard(estimate: Estimate, index: np.ndarray, trigger: np.ndarray | float) -> np.ndarray:
    estimate.working.status = index / trigger
    return estimate.show("safeguard", np.minimum(1, index / trigger), index=index, trigger=trigger)


def reference_length(estimate: Estimate, stated: float | None, l_inf: float | None) -> float:
    """The mean length of a stock fished at F = M, if M is 1.5 k."""
    if stated is not None:
        return stated
    life = estimate.data.life
    l_inf, lc = known(l_inf, life.l_inf, "l_inf"), known(None, life.lc, "lc")
    if lc >= l_inf:
        raise Lacking(
            tr(
                "lc is {lc:g}, but l_inf is {l_inf:g}. Give the lengths and growth in one unit.",
                lc=lc,
                l_inf=l_inf,
            )
        )
    return estimate.show("reference_length", 0.75 * lc + 0.25 * l_inf, lc=lc, l_inf=l_inf)


def length_ratio(estimate: Estimate, reference: float) -> np.ndarray:
    length = latest(estimate, "mean_length", 3)
    if (wrong := (length > 4 * reference) | (length < reference / 4)).any():
        raise Lacking(
            tr(
                "the mean length is {length:.4g}, against a reference of {reference:.4g}. Give "
                "both in one unit.",
                length=length[wrong][0],
                reference=reference,
            )
        )
    return estimate.show("length_ratio", length / reference, length=length, reference=reference)


def past_harvest_rate(
    estimate: Estimate, span: Span, above_length: float | None, discard_survival: float
) -> np.ndarray:
    """Dead catch over the index, in the years of `span`, or in those when fish were large."""
    (catch, when), (index, _) = (past(estimate, name, span=span) for name in ("catch", "index"))
    if discard_survival:
        catch = catch - discard_survival * past(estimate, "discards", span=span)[0]
    rates = catch[-len(index) :] / index[-len(catch) :]
    if above_length is not None:
        length = past(estimate, "mean_length")[0]
        large = np.flatnonzero((length[-len(rates) :] > above_length) & ~np.isnan(rates))
        if not large.size:
            raise Lacking(
                tr(
                    "in no year of the history was the mean length above {length:.4g}. State "
                    "rule.rate_years or rule.harvest_rate.",
                    length=above_length,
                )
            )
        first = estimate.data.history.last_year - len(rates) + 1
        rates, when = rates[large], ", ".join(str(first + row) for row in large)
    return estimate.show("harvest_rate", mean_of_known(rates), years=when)


def base_catch(estimate: Estimate, stated: float | None, years: int, cut: float) -> np.ndarray:
    if stated is not None:
        return np.full(1, stated)
    mean = past_mean(estimate, "past_catch", "catch", years)
    return estimate.show("base_catch", (1 - cut) * mean, mean=mean, cut=cut) if cut else mean


def toward_target(
    estimate: Estimate, name: str, recent: int, past_years: int, threshold: float, target: float
) -> np.ndarray:
    """A half at `threshold` times the history's mean, and 1 at `target` times it."""
    if threshold >= target:
        raise Lacking(tr("rule.target should be above rule.threshold."))
    now = recent_mean(estimate, f"{name}_recent", name, recent)
    usual = past_mean(estimate, f"{name}_past", name, past_years)
    low, high = threshold * usual, target * usual
    factor = np.where(now >= low, 1 + (now - low) / (high - low), (now / low) ** 2) / 2
    return estimate.show("toward_target", factor, now=now, low=low, high=high)


def whole_catch(estimate: Estimate) -> tuple[np.ndarray, int]:
    """The history's catches added up, and their number."""
    values, when = past(estimate, "catch")
    values = values[~np.isnan(values[:, 0])]
    whole = total(values) if len(values) else np.full(1, np.nan)
    return estimate.show("whole_catch", whole, years=when), len(values)
