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
    fleet: str | None = None
    ages: Annotated[list[int], Field(min_length=2, max_length=2)] | None = None
    year: int | None = None
    until: int | None = None
    factor: Annotated[float, Field(ge=0.01, le=20)] = 1.0
    sigma: Sigma = 0.0
    autocorrelation: Correlation = 0.0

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
    selectivity: list[list[Selected]] | None = None
    catch_weight: list[list[NonNegative]] | None = None
    retention: list[list[Fraction]] | None = None


class ByYear(Spec):
    """Schedules with a row for each of `years` and a value for each age."""

    years: Annotated[list[int], Field(min_length=1, max_length=1000)]
    resample: bool = False
    natural_mortality: list[list[Mortality]] | None = None
    weight: list[list[NonNegative]] | None = None
    catch_weight: list[list[NonNegative]] | None = None
    maturity: list[list[Fraction]] | None = None
    spawning_output: list[list[NonNegative]] | None = None
    fleets: dict[str, FleetByYear] = Field(default_factory=dict)

    def of_biology(self) -> dict[str, Table]:
        others = ("years", "resample", "fleets")
        return {key: rows for key, rows in self if key not in others and rows is not None}

    def tables(self) -> Iterator[tuple[str, Table]]:
        yield from self.of_biology().items()
        for name, fleet in self.fleets.items():
            yield from ((f"fleets.{name}.{key}", rows) for key, rows in fleet if rows is not None)

    def check(self) -> None:
        if self.years != sorted(set(self.years)):
            raise KeyProblem("years", tr("should rise, with each year once."))
        if not list(self.tables()):
            raise KeyProblem("years", tr("has no schedule beside it. Add one, such as weight."))
        for key, rows in self.tables():
            check_length(key, rows, len(self.years), tr("year of the table"))
