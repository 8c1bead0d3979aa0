"""The tables of an operating model file that make biology and selectivity change with time."""

from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from mse.formats.schema import Correlation, Fraction, KeyProblem, NonNegative, Sigma, Spec
from mse.messages import tr
from mse.population.fishing_spec import Selected
from mse.population.spec import Mortality, check_length

Table = list[list[float]]


class Change(Spec):
    """A factor on a schedule from `year` on: at once or by `until`, and with random variation."""

    of: Literal["natural_mortality", "weight", "spawning_output", "selectivity"]
    """The schedule that changes. `weight` acts in the stock, the catch and SSB."""
    fleet: str | None = None
    """The fleet whose selectivity changes. If absent: every fleet."""
    ages: Annotated[list[int], Field(min_length=2, max_length=2)] | None = None
    """The youngest and the oldest age that it acts on, counted as `first_age` counts them. Unit:
    steps. If absent: all."""
    year: int | None = None
    """The first year that differs. Unit: calendar year. If absent: the projection's first."""
    until: int | None = None
    """Makes it a straight trend, which reaches `factor` in this year and stays there. Unit:
    calendar year. If absent: all at once."""
    factor: Annotated[float, Field(ge=0.01, le=20)] = 1.0
    """Multiplies the schedule. Give this, `sigma` or both. Unit: factor."""
    sigma: Sigma = 0.0
    """The standard deviation of a factor of mean 1, drawn once a year for all those ages. Unit: log
    scale."""
    autocorrelation: Correlation = 0.0
    """Of that factor, from one year to the next. Unit: correlation."""

    def check(self) -> None:
        if self.fleet is not None and self.of != "selectivity":
            raise KeyProblem("fleet", tr("belongs to a change of selectivity. Remove it."))
        if self.until is not None and (self.year is None or self.until <= self.year):
            raise KeyProblem("until", tr("ends a trend, so it needs an earlier year."))
        if not {"factor", "sigma"} & self.model_fields_set:
            raise KeyProblem("factor", tr("this key is missing. Add it."))
        if np.any(self.autocorrelation) and "sigma" not in self.model_fields_set:
            raise KeyProblem("sigma", tr("this key is missing. Add it."))


class FleetByYear(Spec):
    """A fleet's schedules, with a row for each of `years` and a value for each age."""

    selectivity: list[list[Selected]] | None = None
    """Its selectivity. Unit: multiple of the fleet's F. If absent: the fleet's own."""
    catch_weight: list[list[NonNegative]] | None = None
    """The weight of a fish in its catch. Unit: weight. If absent: the fleet's own."""
    retention: list[list[Fraction]] | None = None
    """The fish that it keeps. Unit: share of those caught. If absent: the fleet's own."""


class ByYear(Spec):
    """Schedules with a row for each of `years` and a value for each age."""

    years: Annotated[list[int], Field(min_length=1, max_length=1000)]
    """The year in which each row starts. A row holds until the next. Unit: calendar years. If
    absent: give `file`."""
    until: int | None = None
    """The last year in which the table holds. The model's own schedules then return. Unit: calendar
    year. If absent: the last row holds for ever."""
    resample: bool = False
    """Each projected year of each future takes one whole row at random."""
    natural_mortality: list[list[Mortality]] | None = None
    """M. Unit: per step. If absent: as in `biology`."""
    weight: list[list[NonNegative]] | None = None
    """The weight of a fish in the stock. Unit: weight. If absent: as in `biology`."""
    catch_weight: list[list[NonNegative]] | None = None
    """The weight of a fish in the catch. Unit: weight. If absent: `biology.at_age.catch_weight`,
    or else that year's weight in the stock."""
    maturity: list[list[Fraction]] | None = None
    """The mature fish. Unit: share of each age. If absent: as in `biology`."""
    spawning_output: list[list[NonNegative]] | None = None
    """Each fish's part in SSB. Unit: SSB for each fish. If absent: as in `biology`."""
    fleets: dict[str, FleetByYear] = Field(default_factory=dict)
    """The fleets' own schedules, by name."""

    def of_biology(self) -> dict[str, Table]:
        return {key: rows for key, rows in self if key in BIOLOGY_TABLES and rows is not None}

    def tables(self) -> Iterator[tuple[str, Table]]:
        yield from self.of_biology().items()
        for name, fleet in self.fleets.items():
            yield from ((f"fleets.{name}.{key}", rows) for key, rows in fleet if rows is not None)

    def check(self) -> None:
        if self.years != sorted(set(self.years)):
            raise KeyProblem("years", tr("should rise, with each year once."))
        if self.until is not None and (self.resample or self.until < self.years[-1]):
            problem = tr("should not come before the last row's year, or go with resample.")
            raise KeyProblem("until", problem)
        if not list(self.tables()):
            raise KeyProblem("years", tr("has no schedule beside it. Add one, such as weight."))
        for key, rows in self.tables():
            check_length(key, rows, len(self.years), tr("year of the table"))


#: The keys of `by_year` that say how its tables are used, and the tables of biology.
TABLE_SETTINGS = ("until", "resample")
BIOLOGY_TABLES = [k for k in ByYear.model_fields if k not in ("years", "fleets", *TABLE_SETTINGS)]
