"""An assessment by year and age, as ICES keeps them, and the gaps that such tables have."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mse.conditioning.outside.assessed import Notes, ratio
from mse.formats.lowestoft import Survey
from mse.messages import tr

#: The M of an age that stands for fish which have left the stock.
_GONE = 5.0


@dataclass(frozen=True)
class AgeTables:
    """Arrays are (year, age, draw). The last year may have numbers, but no catch."""

    path: Path
    program: str
    years: range
    ages: range
    mean_f_ages: tuple[int, int]
    numbers: np.ndarray
    fishing: np.ndarray
    natural_mortality: np.ndarray
    weight: np.ndarray
    catch_weight: np.ndarray
    #: The share of the catch's weight that is landed.
    landed: np.ndarray
    maturity: np.ndarray
    #: The shares of F and of M that come before spawning.
    f_before: np.ndarray
    m_before: np.ndarray
    #: (year,). NaN where there is none.
    observed_catch: np.ndarray
    surveys: list[Survey]
    notes: Notes
    #: The source's own (year, draw) SSB and (year,) mean F, if it keeps them.
    ssb: np.ndarray | None = None
    mean_f: np.ndarray | None = None
    #: Where a covariance stands in for iterations: (age, draw) factors on the last year's
    #: numbers and F, and the error of its SSB.
    last_factors: tuple[np.ndarray, np.ndarray] | None = None
    ssb_error: float | None = None
    #: Whether the last age holds all older fish. None where the source does not say.
    plus_group: bool | None = True

    @property
    def ssb_at_age(self) -> np.ndarray:
        before = self.fishing * self.f_before + self.natural_mortality * self.m_before
        return self.numbers * self.weight * self.maturity * np.exp(-before)


def landed_share(landings: np.ndarray, discards: np.ndarray) -> np.ndarray:
    """From their weights. Where either is unknown, all is landed."""
    landings, discards = np.maximum(landings, 0), np.maximum(discards, 0)
    return ratio(landings, landings + discards, 1.0)


def known_weights(weight: np.ndarray) -> np.ndarray:
    """An age that was not sampled has a weight of zero, or none. It takes its nearest year's."""
    filled, years = np.where(weight > 0, weight, 0.0), np.arange(len(weight))
    for age in range(weight.shape[1]):
        known = np.flatnonzero((filled[:, age] > 0).all(axis=-1))
        if known.size:
            filled[:, age] = filled[known[np.abs(years[:, None] - known).argmin(axis=1)], age]
    return filled


def or_stock_weight(catch_weight: np.ndarray, stock_weight: np.ndarray) -> np.ndarray:
    return np.where(catch_weight > 0, catch_weight, stock_weight)


def with_catch_weights(tables: AgeTables) -> AgeTables:
    """Of an age that was never weighed in the catch, that is its weight in the stock."""
    weight = known_weights(tables.catch_weight)
    unweighed = ~(tables.catch_weight > 0) & (tables.fishing > 0)
    if (unweighed | (~(tables.weight > 0) & (known_weights(tables.weight) > 0))).any():
        tables.notes.assumed.append(
            tr("A weight at age that is zero or missing is taken from the nearest year with one.")
        )
    return replace(tables, catch_weight=or_stock_weight(weight, tables.weight))


def with_plus_group(tables: AgeTables) -> AgeTables:
    """The model always has one. If the source has none, it is one more age, with no weight."""
    survivors = tables.numbers * np.exp(-tables.fishing - tables.natural_mortality)
    if tables.plus_group is None and _gathers_older_fish(tables.numbers, survivors):
        tables.notes.assumed.append(
            tr("The last age is a plus group, though the stock names none.")
        )
        return tables
    if tables.plus_group:
        return tables
    tables.notes.assumed.append(
        tr(
            "There is no plus group, so fish leave the stock after age {age}. The model's last "
            "age holds them, with no weight.",
            age=tables.ages[-1],
        )
    )

    def extended(values: np.ndarray, last: np.ndarray | float, axis: int = 1) -> np.ndarray:
        return np.concatenate([values, np.zeros_like(values.take([0], axis)) + last], axis)

    nothing = ("fishing", "weight", "catch_weight", "maturity", "f_before", "m_before")
    longer = {name: extended(getattr(tables, name), 0.0) for name in nothing}
    factors = tables.last_factors
    return replace(
        tables,
        ages=range(tables.ages.start, tables.ages.stop + 1),
        numbers=extended(tables.numbers, np.roll(survivors[:, -1:], 1, axis=0)),
        natural_mortality=extended(tables.natural_mortality, _GONE),
        landed=extended(tables.landed, 1.0),
        last_factors=factors and (extended(factors[0], 1.0, 0), extended(factors[1], 1.0, 0)),
        **longer,  # type: ignore[arg-type]
    )


def _gathers_older_fish(numbers: np.ndarray, survivors: np.ndarray) -> bool:
    """Whether the last age is nearer to the survivors of the two oldest than of the younger."""
    alone, gathered = (
        np.median(np.abs(ratio(fish, numbers[1:, -1], 1.0) - 1))
        for fish in (survivors[:-1, -2], survivors[:-1, -2:].sum(axis=1))
    )
    return bool(gathered <= 2 * alone)
