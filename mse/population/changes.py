"""Schedules that change from year to year: by a table, a step, a trend, or at random."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mse.population.arrays import draws, spread, stack, total
from mse.population.biology import schedules, selectivity_at_age
from mse.population.change_spec import Change, FleetByYear
from mse.population.fates import fates_of
from mse.population.fishing_spec import Retention, Selectivity
from mse.population.model_spec import Fleet, ModelSpec
from mse.population.noise import Noise

#: The schedules that a change of each kind multiplies.
_MOVED = {
    "natural_mortality": ("natural_mortality",),
    "weight": ("weight", "catch_weight", "spawning_weight"),
    "spawning_output": ("spawning_weight",),
    "selectivity": ("selectivity",),
}


@dataclass(frozen=True)
class Year:
    """All that can change. The first four are (age, draw), and the rest (fleet, age, draw)."""

    natural_mortality: np.ndarray
    weight: np.ndarray
    maturity: np.ndarray
    spawning_weight: np.ndarray
    selectivity: np.ndarray
    catch_weight: np.ndarray
    retention: np.ndarray
    #: (fleet, 1, 1): 0 where the retention at age replaces any at length, and else 1.
    keeps_by_length: np.ndarray

    def each(self, function: Callable[[np.ndarray], np.ndarray]) -> "Year":
        return Year(**{name: function(values) for name, values in vars(self).items()})


@dataclass(frozen=True)
class _Course:
    """The part of a change that cannot vary by draw. Years count from the projection's first."""

    of: str
    first: int
    full: int
    stream: str


@dataclass(frozen=True)
class Changes:
    seasons: int
    #: With one more axis first: the model's own schedules, and then those of each of `years`.
    table: Year
    years: tuple[int, ...]
    #: The stream that picks a row for each projected year, if they are resampled.
    resampling: str | None
    courses: tuple[_Course, ...]
    #: (change, draw) factors, sigmas and autocorrelations.
    factor: np.ndarray
    sigma: np.ndarray
    autocorrelation: np.ndarray
    #: (change, fleet, age, 1): whether it acts there.
    reach: np.ndarray

    @property
    def settled(self) -> int:
        """The year from which the same is expected of every year."""
        return max([0, *self.years, *(course.full for course in self.courses)])

    def in_year(self, year: int, noise: Noise | None = None, position: int = 0) -> Year:
        """As expected; or as drawn, for the year that is at `position` in `noise`."""
        found = self._tabled(year, noise, position)
        for number, course in enumerate(self.courses):
            if year < course.first:
                continue
            progress = min(1, (year - course.first + 1) / (course.full - course.first + 1))
            factor, sigma = 1 + (self.factor[number] - 1) * progress, self.sigma[number]
            if noise and sigma.any():
                normal = noise.normal(course.stream, self.autocorrelation[number])[position]
                factor = factor * np.exp(sigma * normal - sigma**2 / 2)
            reach = self.reach[number] if course.of == "selectivity" else self.reach[number, 0]
            factor = np.where(reach, factor, 1.0)
            found = replace(found, **{n: getattr(found, n) * factor for n in _MOVED[course.of]})
        return found

    def row(self, position: int) -> Year:
        return self.table.each(lambda rows: rows[position])

    def rows_in(self, year: int) -> slice:
        """The rows of the table that a year may have: one, unless they are resampled."""
        if self.resampling is not None and year >= 0:
            return slice(1, None)
        position = bisect_right(self.years, year)
        return slice(position, position + 1)

    def _tabled(self, year: int, noise: Noise | None, position: int) -> Year:
        if self.resampling is None or year < 0:
            return self.row(self.rows_in(year).start)
        if noise is None:
            return self.table.each(lambda rows: total(rows[1:]) / len(self.years))
        picked = 1 + (noise.uniform(self.resampling, position)[0] * len(self.years)).astype(int)

        def pick(rows: np.ndarray) -> np.ndarray:
            columns = np.arange(len(picked)) % rows.shape[-1]
            return spread(np.moveaxis(rows[picked, ..., columns], 0, -1), len(picked))

        return self.table.each(pick)


def changes_of(spec: ModelSpec) -> Changes | None:
    if not (spec.changes or spec.by_year):
        return None
    years = spec.by_year.years if spec.by_year else []
    rows = [_year(spec), *(_year(_with_row(spec, row)) for row in range(len(years)))]
    if spec.by_year and spec.by_year.until is not None:
        years, rows = [*years, spec.by_year.until + 1], [*rows, rows[0]]
    changes = list(spec.changes.values())
    resamples = spec.by_year is not None and spec.by_year.resample
    return Changes(
        seasons=spec.steps_per_year,
        table=Year(**{name: stack(getattr(row, name) for row in rows) for name in vars(rows[0])}),
        years=tuple(year - spec.first_year for year in years),
        resampling=f"resampled years:{spec.stock}" if resamples else None,
        courses=tuple(_course(name, change, spec) for name, change in spec.changes.items()),
        factor=stack([change.factor for change in changes] or [1.0]),
        sigma=stack([change.sigma for change in changes] or [0.0]),
        autocorrelation=stack([change.autocorrelation for change in changes] or [0.0]),
        reach=np.array([_reach(change, spec) for change in changes] or [draws(0)]),
    )


def _course(name: str, change: Change, spec: ModelSpec) -> _Course:
    first = 0 if change.year is None else change.year - spec.first_year
    full = first if change.until is None else change.until - spec.first_year
    return _Course(change.of, first, full, f"change {name}:{spec.stock}")


def _reach(change: Change, spec: ModelSpec) -> np.ndarray:
    assert spec.biology
    age = spec.biology.first_age + np.arange(spec.biology.ages)
    youngest, oldest = change.ages or (age[0], age[-1])
    fleets = np.array([change.fleet in (None, name) for name in spec.fleets])
    return (fleets[:, None] & (youngest <= age) & (age <= oldest))[..., None]


def _year(spec: ModelSpec) -> Year:
    assert spec.biology
    b, fleets = schedules(spec.biology), list(spec.fleets.values())
    fates = fates_of(fleets, b)
    gears = stack(selectivity_at_age(fleet.selectivity, b.length) for fleet in fleets)
    of_fish = b.natural_mortality, b.weight, b.maturity, b.spawning_weight
    by_length = np.array([[[float(not (f.retention and f.retention.values))]] for f in fleets])
    return Year(*of_fish, gears, fates.catch_weight, fates.retention, by_length)


def _with_row(spec: ModelSpec, row: int) -> ModelSpec:
    """The model with one row of its tables in the place of its own schedules."""
    assert spec.biology and spec.by_year
    given = {key: rows[row] for key, rows in spec.by_year.of_biology().items()}
    replaced = dict.fromkeys(given.keys() & {"weight", "maturity", "natural_mortality"})
    at_age = spec.biology.at_age.model_copy(update=given)
    biology = spec.biology.model_copy(update={**replaced, "at_age": at_age})
    fleets = {
        name: _fleet_with_row(fleet, spec.by_year.fleets.get(name, FleetByYear()), row)
        for name, fleet in spec.fleets.items()
    }
    return spec.model_copy(update={"biology": biology, "fleets": fleets})


def _fleet_with_row(fleet: Fleet, tables: FleetByYear, row: int) -> Fleet:
    # Unchecked, since the values may be arrays of draws.
    given: dict[str, object] = {}
    if tables.selectivity:
        values = tables.selectivity[row]
        given["selectivity"] = Selectivity.model_construct(shape="at-age", values=values)
    if tables.retention:
        given["retention"] = Retention.model_construct(values=tables.retention[row])
    if tables.catch_weight:
        given["catch_weight"] = tables.catch_weight[row]
    return fleet.model_copy(update=given)
