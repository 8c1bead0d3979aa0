"""A logbook's trips: their catch and effort, and the period, zone and vessel of each."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mse.errors import InputError
from mse.formats.ledger import listed
from mse.formats.periods import calendar_order
from mse.formats.tables import Table
from mse.formats.text import plain
from mse.messages import tr
from mse.notices import Notice, notice


@dataclass(frozen=True)
class Factor:
    name: str
    codes: np.ndarray
    levels: list[str]

    def where(self, kept: np.ndarray) -> "Factor":
        """In the same order, less the levels that have no row left."""
        present, codes = np.unique(self.codes[kept], return_inverse=True)
        return Factor(self.name, codes, [self.levels[level] for level in present])


@dataclass(frozen=True)
class Trips:
    catch: np.ndarray
    effort: np.ndarray
    factors: dict[str, Factor]

    def where(self, kept: np.ndarray) -> "Trips":
        factors = {name: factor.where(kept) for name, factor in self.factors.items()}
        return Trips(self.catch[kept], self.effort[kept], factors)

    @property
    def nominal(self) -> np.ndarray:
        """Each period's catch over its effort, relative to the first that has any."""
        period = self.factors["period"].codes
        rates = np.bincount(period, self.catch) / np.bincount(period, self.effort)
        return rates / rates[np.flatnonzero(rates)[0]]


def read_trips(
    table: Table, catch: str, effort: str, columns: dict[str, str], zeros: bool
) -> tuple[Trips, dict[str, int]]:
    """The trips, with those that caught nothing if `zeros`, and the counts of rows."""
    named = {"catch": catch, "effort": effort} | columns
    if len({table.position(name) for name in named.values()}) < len(named):
        raise InputError(
            tr(
                "{source}: one column is named for two jobs. Give each its own.",
                source=table.source,
            )
        )
    for role, name in named.items():
        table.use(name, role)
    caught, worked = table.amounts(catch, np.nan), table.amounts(effort, np.nan)
    labels = {role: table.labels(name) for role, name in columns.items()}
    missing = np.isnan(caught + worked) | np.any(
        [values == "" for values in labels.values()], axis=0
    )
    used = ~missing & (worked > 0) & ((caught > 0) | zeros)
    factors = {role: _factor(role, values[used]) for role, values in labels.items()}
    if len(np.unique(factors["period"].codes[caught[used] > 0])) < 2:
        raise InputError(
            tr(
                "{source}: an index needs catch and effort in two periods or more.",
                source=table.source,
            )
        )
    rows = {"rows_used": used, "rows_zero": ~used & ~missing, "rows_missing": missing}
    counts = {name: int(among.sum()) for name, among in rows.items()}
    return Trips(caught[used], worked[used], factors), counts


def period_doubts(table: Table, column: str, trips: Trips) -> list[Notice]:
    return _lost_periods(table, column, trips.factors["period"].levels) + _seasons(table, column)


def _seasons(table: Table, period: str) -> list[Notice]:
    """Periods that come round every year would pool the years, and flatten any trend."""
    year, column = table.find("year"), table.position(period)
    if year is None or year == column:
        return []
    years = pd.Series(table.labels(year)).groupby(table.labels(column)).nunique()
    if years.median() <= 2:
        return []
    problem = notice(
        "period-pools-years",
        "{source}: each '{name}' comes in several of '{year}', so an index by it pools the years. "
        "Name the column that you mean with --period.",
        source=table.source,
        name=table.names[column],
        year=table.names[year],
    )
    if period == "period" and plain(table.names[column]) != period:
        raise InputError(problem)
    return [problem]


def _lost_periods(table: Table, column: str, kept: list[str]) -> list[Notice]:
    """A period in which nothing was caught is the strongest signal of all, and has no index."""
    periods, warnings = [name for name in pd.unique(table.labels(column)) if name], []
    if lost := [name for name in periods if name not in set(kept)]:
        warnings.append(
            notice(
                "period-left-out",
                "The index leaves out {names}: no row there has both catch and effort. If boats "
                "fished and caught nothing, the catch rate was zero, which the index hides.",
                names=listed(lost),
            )
        )
    for year in (name.removesuffix(".11") for name in periods if name.endswith(".11")):
        if f"{year}.1" in periods and f"{year}.10" not in periods:
            warnings.append(
                notice(
                    "period-ambiguous",
                    "Period {year}.1 may hold October as well as January, as a spreadsheet drops "
                    "the last zero of {year}.10. Write periods as {year}-10.",
                    year=year,
                )
            )
    return warnings


def _factor(name: str, labels: np.ndarray) -> Factor:
    """Levels such as 7, 2004 or 2004-Q1 are put in order; any others keep the file's."""
    codes, found = pd.factorize(labels)
    levels = list(found)
    levels = [levels[position] for position in calendar_order(levels) or range(len(levels))]
    return Factor(name, pd.Index(levels).get_indexer(found)[codes], levels)
