"""The catch-at-age model's settings and its tables by year."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mse import limits
from mse.assessment.catch_at_age.settings import Settings
from mse.errors import InputError
from mse.formats import periods
from mse.formats.ledger import listed
from mse.formats.schema import validate
from mse.formats.tables import Table, read_table
from mse.formats.text import relative, words
from mse.formats.toml import read_toml
from mse.messages import tr
from mse.notices import Notice, note


@dataclass(frozen=True)
class Inputs:
    settings: Settings
    years: np.ndarray
    #: (year, season) tonnes, and the year's total.
    seasonal_catch: np.ndarray
    catch: np.ndarray
    #: (year, season, age) numbers.
    catch_at_age: np.ndarray
    #: (year, age).
    catch_weight: np.ndarray
    stock_weight: np.ndarray
    maturity: np.ndarray
    #: Survey estimates by year; NaN where there was none.
    biomass: np.ndarray
    ssb: np.ndarray
    notes: list[Notice]

    @property
    def mid_season(self) -> np.ndarray:
        seasons = self.seasonal_catch.shape[1]
        return (np.arange(seasons) + 0.5) / seasons

    @property
    def gamma(self) -> np.ndarray:
        """Mertz and Myers' γ by year, with each season's catch taken at its middle."""
        outlived = np.exp(-self.settings.natural_mortality * (1 - self.mid_season))
        return _shares(self.seasonal_catch, 1) @ outlived

    @property
    def lost_by_season(self) -> np.ndarray:
        """The spawners lost for each fish caught: half of it in the season of spawning."""
        time, half = self.settings.spawning_time, self.mid_season[0]
        before = np.exp(-self.settings.natural_mortality * (time - self.mid_season))
        during = np.where(self.mid_season - half < time, 0.5, 0)
        return np.where(self.mid_season + half <= time, before, during)

    @property
    def before_spawning(self) -> np.ndarray:
        """(year, age) spawners lost for each fish caught."""
        # An age that was not caught takes its year's seasons.
        counts = self.catch_at_age + 1e-9 * _shares(self.seasonal_catch, 1)[..., None]
        return np.einsum("ysa,s->ya", _shares(counts, 1), self.lost_by_season)


def _shares(amounts: np.ndarray, axis: int) -> np.ndarray:
    return (amounts + 1e-300) / (amounts + 1e-300).sum(axis=axis, keepdims=True)


def read_inputs(path: Path, decimal: str | None = None) -> Inputs:
    settings = validate(Settings, read_toml(path), path)
    files, ages = settings.data, len(settings.start_weight)

    def table(name: str) -> Table:
        return read_table(relative(path.parent, getattr(files, name)), decimal or files.decimal)

    notes: list[Notice] = []
    landings = table("catch").in_order("year")
    years = landings.series("year")
    if not 5 <= len(years) <= limits.PARAMETERS // 2:
        raise InputError(tr("{source}: a fit needs from 5 to 1,500 years.", source=landings.source))
    columns = _season_columns(landings)
    seasonal = np.array([landings.amounts(column, 0) for column in columns]).T
    catch = seasonal.sum(axis=1) if landings.find("total") is None else landings.amounts("total")
    landings.require(catch > 0, "year", tr("has no catch. The model needs some in every year."))
    agrees = np.abs(seasonal.sum(axis=1) / catch - 1) < 0.05
    landings.require(
        agrees, "year", tr("has seasons that do not add up to its total. Correct them.")
    )
    tables = {name: table(name) for name in ("catch_weight", "stock_weight", "maturity")}
    by_age = {name: _by_year_and_age(own, years, ages, notes) for name, own in tables.items()}
    if by_age["maturity"].max() > 1:
        raise InputError(
            tr("{path}: give proportions, from 0 to 1.", path=path.parent / files.maturity)
        )
    counts = _catch_at_age(caught := table("catch_at_age"), years, len(columns), ages)
    _refuse_shifted_ages([caught, *tables.values()], ages)
    surveys = _surveys(table("surveys"), years)
    return Inputs(settings, years, seasonal, catch, counts, **by_age, **surveys, notes=notes)


def _other_columns(table: Table, *names: str) -> list[int]:
    taken = {table.find(name) for name in (*names, "total")}
    return [i for i in table.columns if i not in taken and table.holds_numbers(i)]


def _numbered(table: Table, columns: list[int]) -> list[int]:
    """The most columns that share a name and count up by one, as age_1, age_2... do; in order."""
    groups = defaultdict(list)
    for column in columns:
        name = table.names[column]
        if number := periods.numbers_in(name)[:1]:
            stem = tuple(word for word in words(name) if word not in ("plus", "mas", "y"))
            groups[stem].append((number[0], column))
    largest = max(map(sorted, groups.values()), key=len, default=[])
    counts_up = (np.diff([number for number, _ in largest]) == 1).all()
    return [column for _, column in largest] if counts_up and len(largest) > 1 else []


def _season_columns(table: Table) -> list[int]:
    columns = _other_columns(table, "year", "catch")
    months = {periods.month_of(table.names[i]): i for i in columns}
    by_month = [months[month] for month in sorted(filter(None, months))]
    whole = [i for i in (table.find("catch"), table.find("total")) if i is not None]
    found = _numbered(table, columns) or (by_month if len(by_month) > 1 else [])
    # Seasons with other names are taken in the table's order, if a total vouches for them.
    if not found and (table.find("total") is not None or (len(columns) == 1 and not whole)):
        found = columns
    if not (found := found or whole[:1]):
        raise InputError(
            tr(
                "{source}: it is not clear which of {names} hold catch. Name them season_1, "
                "season_2..., or name the year's catch `total`.",
                source=table.source,
                names=listed(table.names),
            )
        )
    return [table.use(column, "catch by season") for column in found]


def _age_columns(table: Table, ages: int) -> list[int]:
    others = [i for i in table.columns if i not in map(table.find, ("year", "season", "total"))]
    columns = _numbered(table, others) or others
    if len(columns) != ages:
        raise InputError(
            tr(
                "{source}: there are {count} columns of ages, but start_weight has {ages}. Give "
                "one for each age, named age_1, age_2...",
                source=table.source,
                count=len(columns),
                ages=ages,
            )
        )
    return [table.use(column, "ages") for column in columns]


def _refuse_shifted_ages(tables: list[Table], ages: int) -> None:
    firsts = [(table, table.names[_age_columns(table, ages)[0]]) for table in tables]
    numbered = [(table, name) for table, name in firsts if periods.numbers_in(name)]
    for table, name in numbered[1:]:
        if periods.numbers_in(name)[0] != periods.numbers_in(numbered[0][1])[0]:
            raise InputError(
                tr(
                    "{source}: its ages start at '{name}', but those of {other_source} at "
                    "'{other_name}'. Give the same ages in every table.",
                    source=table.source,
                    name=name,
                    other_source=numbered[0][0].source,
                    other_name=numbered[0][1],
                )
            )


def _rows_of(table: Table, years: np.ndarray, complete: bool = True) -> np.ndarray:
    found = table.whole_numbers("year")
    outside = tr(
        "is not a year of the catch table ({first} to {last}). Line them up.",
        first=years[0],
        last=years[-1],
    )
    table.require(np.isin(found, years), "year", outside)
    for year in np.setdiff1d(years, found) if complete else ():
        raise InputError(
            tr("{source}: the year {year} is missing. Add its row.", source=table.source, year=year)
        )
    return found - years[0]


def _refuse_repeats(table: Table, keys: np.ndarray) -> None:
    first = np.isin(np.arange(len(keys)), np.unique(keys, return_index=True)[1])
    table.require(first, "year", tr("is there twice. Remove one of the rows."))


def _by_year_and_age(table: Table, years: np.ndarray, ages: int, notes: list[Notice]) -> np.ndarray:
    """A missing value takes the mean of its age over the other years."""
    rows, values = _rows_of(table, years), np.empty((len(years), ages))
    _refuse_repeats(table, rows)
    for age, column in enumerate(_age_columns(table, ages)):
        given = table.amounts(column, np.nan)
        if np.isnan(given).all():
            raise table.error(0, column, tr("this age has no value in any year. Fill it in."))
        for row in np.flatnonzero(np.isnan(given)):
            filled = note(
                "missing-value-filled",
                "no value, so the age's mean ({mean:.4g}) stands for it.",
                mean=np.nanmean(given),
            )
            place = table.place(row, column)
            notes.append(filled.at(place.replace(table.source, Path(table.source).name)))
        values[rows, age] = np.nan_to_num(given, nan=np.nanmean(given))
    return values


def _catch_at_age(table: Table, years: np.ndarray, seasons: int, ages: int) -> np.ndarray:
    """A year of zeros has no age composition."""
    rows, counts = _rows_of(table, years), np.zeros((len(years), seasons, ages))
    has_seasons = seasons > 1 or table.find("season") is not None
    season = table.whole_numbers("season") if has_seasons else np.ones(len(table), dtype=int)
    if has_seasons:
        table.require(
            (season >= 1) & (season <= seasons),
            "season",
            tr("is not from 1 to {seasons}.", seasons=seasons),
        )
    _refuse_repeats(table, rows * seasons + season)
    counts[rows, season - 1] = np.array([table.amounts(c, 0) for c in _age_columns(table, ages)]).T
    return counts


def _surveys(table: Table, years: np.ndarray) -> dict[str, np.ndarray]:
    table.refuse_near_misses(["year", "biomass", "ssb"])
    rows = _rows_of(table, years, complete=False)
    _refuse_repeats(table, rows)
    found = {name: np.full(len(years), np.nan) for name in ("biomass", "ssb")}
    for name in [name for name in found if table.find(name) is not None] or ["biomass"]:
        found[name][rows] = values = table.amounts(name, np.nan)
        table.require(
            values != 0, name, tr("is no estimate. Leave the cell empty if there is none.")
        )
    return found
