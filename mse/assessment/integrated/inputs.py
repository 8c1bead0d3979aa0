"""The integrated model's settings and data, and the TOML file with tables that holds them."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from mse import limits
from mse.errors import InputError
from mse.formats.lengths import check_units, read_lengths
from mse.formats.schema import (
    Fraction,
    KeyProblem,
    NonNegative,
    OpenFraction,
    Positive,
    Spec,
    Text,
    placing,
    validate,
)
from mse.formats.tables import Table, read_table
from mse.formats.text import relative
from mse.formats.toml import Document, merge, named_tables, read_toml
from mse.population.spec import LengthBins, Maturity, Weight

#: The columns of the series after `step` and `catch`, with their values where a table lacks them.
SERIES = {
    "catch_cv": 0.05,
    "cpue": 0.0,
    "cpue_cv": 0.2,
    "survey": 0.0,
    "survey_cv": 0.3,
    "sample_size": 50.0,
    "survey_sample_size": 50.0,
    "covariate": np.nan,
}


class Prior(Spec):
    """A value: estimated under a lognormal prior if it has an `sd`, unless `fixed`."""

    value: NonNegative
    sd: Positive | None = None
    fixed: bool = False

    @property
    def free(self) -> bool:
        return self.sd is not None and not self.fixed


class Priors(Spec):
    l_inf: Prior
    k: Prior
    recruit_length: Prior
    a0: Prior = Prior(value=0)
    cv: Prior = Prior(value=0.1)
    natural_mortality: Prior
    steepness: Prior = Prior(value=1)
    cpue_exponent: Prior = Prior(value=1)
    peak: Prior | None = None
    left: Prior | None = None
    right: Prior = Prior(value=1e6)
    survey_peak: Prior | None = None
    survey_left: Prior | None = None
    survey_right: Prior = Prior(value=1e6)
    survey_q: Prior = Prior(value=1, sd=10)
    r0: Prior | None = None
    q: Prior | None = None

    def check(self) -> None:
        for name, prior in self:
            if prior is not None and prior.value == 0 and name not in ("a0", "cv"):
                raise KeyProblem(f"{name}.value", "should be above zero.")
        if not 0.2 < self.steepness.value <= 1:
            raise KeyProblem("steepness.value", "should be above 0.2 and at most 1.")
        if self.recruit_length.value >= self.l_inf.value:
            raise KeyProblem("recruit_length.value", "should be less than l_inf.")
        if self.a0.value + self.cv.value == 0:
            raise KeyProblem("cv.value", "length at age needs some spread: raise cv or a0.")


class Blocks(Spec):
    """The steps at which each block begins. The first step always begins one."""

    selectivity: list[int] = Field(default_factory=list)
    survey_selectivity: list[int] = Field(default_factory=list)
    catchability: list[int] = Field(default_factory=list)


class Covariate(Spec):
    """An environmental series. It follows recruitment's deviations with error `sigma`, or it
    drives log catchability or log M."""

    acts_on: Literal["recruitment", "catchability", "natural_mortality"]
    sigma: Positive = 0.5


class Settings(Spec):
    title: Text = ""
    first_year: int | None = None
    steps_per_year: Annotated[int, Field(ge=1, le=366)] = 1
    ages: Annotated[int, Field(ge=2, le=limits.AGES)]
    lag: Annotated[int, Field(ge=0, le=limits.AGES)] = 0
    sigma_r: Positive = 0.6
    deviations: bool = True
    target: OpenFraction = 0.4
    spawning_time: Fraction = 0.0
    cpue_time: Fraction = 0.5
    survey_time: Fraction = 0.5
    weight: Weight
    maturity: Maturity
    length_bins: LengthBins | None = None
    parameters: Priors
    blocks: Blocks = Blocks()
    covariate: Covariate | None = None


class DataFiles(Spec):
    series: str
    cpue: str | None = None
    lengths: str | None = None
    survey_lengths: str | None = None
    decimal: Literal[".", ","] | None = None


@dataclass(frozen=True)
class Inputs:
    settings: Settings
    #: A row for each step: `step`, `catch` and the columns of SERIES. An index of 0 is missing.
    series: pd.DataFrame
    #: (step, bin) counts. A row of zeros is a step without a sample.
    lengths: np.ndarray
    survey_lengths: np.ndarray
    #: Sensitivity runs, as overrides of the settings.
    scenarios: dict[str, Document] = field(default_factory=dict)

    @property
    def midpoints(self) -> np.ndarray:
        assert self.settings.length_bins
        return self.settings.length_bins.midpoints

    @property
    def anomalies(self) -> np.ndarray:
        """The covariate about its mean, and zero where it is missing."""
        return (self.series["covariate"] - self.series["covariate"].mean()).fillna(0).to_numpy()

    def block_starts(self, kind: str) -> list[int]:
        return sorted({int(self.series["step"].iloc[0]), *getattr(self.settings.blocks, kind)})

    def block_of_step(self, kind: str) -> np.ndarray:
        return np.searchsorted(self.block_starts(kind), self.series["step"], side="right") - 1

    def changed(self, overrides: Document, where: object) -> "Inputs":
        if "length_bins" in overrides:
            raise InputError(f"{where}: length_bins: these are the data's. Remove the key.")
        settings = validate(Settings, merge(self.settings.model_dump(), overrides), where)
        return replace(self, settings=settings).checked(where)

    def checked(self, where: object) -> "Inputs":
        with placing(where):
            first, last = self.series["step"].iloc[[0, -1]]
            for kind, starts in self.settings.blocks:
                for start in (start for start in starts if not first <= start <= last):
                    raise KeyProblem(f"blocks.{kind}", f"{start} is outside {first} to {last}.")
            if len(self.series) < 3 or not self.series["catch"].any():
                raise KeyProblem("data", "a fit needs at least three steps, and some catch.")
            if self.settings.covariate and self.series["covariate"].count() < 3:
                raise KeyProblem("covariate", "the series needs a column named covariate.")
            if not self.lengths.any() and self.settings.parameters.peak is None:
                raise KeyProblem("parameters.peak", "without lengths, give the selectivity.")
        return self

    def tables(self) -> dict[str, pd.DataFrame]:
        """The data as the tables that `read_assessment` reads."""
        found = {"series": self.series.dropna(axis=1, how="all")}
        for name in ("lengths", "survey_lengths"):
            counts = pd.DataFrame(
                getattr(self, name), columns=[f"{m:.10g}" for m in self.midpoints]
            )
            sampled = counts.any(axis=1)
            counts.insert(0, "step", self.series["step"].to_numpy())
            if sampled.any():
                found[name] = counts[sampled]
        return found

    def stored(self) -> Document:
        series = self.series.to_dict("list")
        return vars(self) | {"settings": self.settings.model_dump(), "series": series}


def from_stored(stored: Document) -> Inputs:
    series = pd.DataFrame(stored["series"], dtype=float).astype({"step": int})
    lengths = (np.array(stored[name], dtype=float) for name in ("lengths", "survey_lengths"))
    return Inputs(Settings.model_validate(stored["settings"]), series, next(lengths), next(lengths))


def read_assessment(path: Path, decimal: str | None = None) -> Inputs:
    document = read_toml(path)
    scenarios = named_tables(document, "scenarios", path)
    files = validate(DataFiles, document.pop("data", {}), f"{path}: data")
    settings = validate(Settings, document, path)

    def table(name: str) -> Table:
        return read_table(relative(path.parent, name), decimal or files.decimal)

    series = _series(table(files.series))
    if files.cpue:
        index = read_index(table(files.cpue), series["step"].to_numpy())
        series["cpue"], series["cpue_cv"] = (
            np.nan_to_num(index[0]),
            np.nan_to_num(index[1], nan=0.2),
        )
    sampled = {n: table(f) for n in ("lengths", "survey_lengths") if (f := getattr(files, n))}
    bins, counts = _compositions(path, settings, sampled, series["step"].to_numpy())
    settings = settings.model_copy(update={"length_bins": bins})
    return Inputs(settings, series, counts[0], counts[1], scenarios).checked(path)


def _series(table: Table) -> pd.DataFrame:
    table.refuse_near_misses(["step", "catch", *SERIES])
    series: dict[str, Any] = {"step": table.series("step"), "catch": table.amounts("catch")}
    for name, default in SERIES.items():
        read = table.numbers if name == "covariate" else table.amounts
        series[name] = default if table.find(name) is None else read(name, default)
    for name in ("catch", "cpue", "survey"):
        good = np.logical_or(series[name] == 0, series[f"{name}_cv"] > 0)
        table.require(good, f"{name}_cv", "is no cv. Give one above zero.")
    return pd.DataFrame(series)


def read_index(table: Table, steps: np.ndarray) -> np.ndarray:
    """The (index, cv) of each step from a table that `mse cpue` wrote; NaN where it has none."""
    periods = table.whole_numbers("period")
    table.require(
        np.isin(periods, steps), "period", f"is not a step from {steps[0]} to {steps[-1]}."
    )
    table.require(~pd.Index(periods).duplicated(), "period", "is there twice. Remove one.")
    found = np.full((2, len(steps)), np.nan)
    found[0, periods - steps[0]] = table.amounts("index", np.nan)
    if table.find("cv") is not None:
        found[1, periods - steps[0]] = cv = table.amounts("cv", np.nan)
        table.require(cv != 0, "cv", "is no cv. Give one above zero.")
    return found


def _compositions(
    path: Path, settings: Settings, tables: dict[str, Table], steps: np.ndarray
) -> tuple[LengthBins, np.ndarray]:
    """The length classes, and (fleet or survey, step, bin) counts."""
    bins, l_inf = settings.length_bins, settings.parameters.l_inf.value
    width = bins.width if bins else float(f"{l_inf / 40:.1g}")
    found = {
        n: read_lengths(t, bins.first if bins else width / 2, width) for n, t in tables.items()
    }
    if bins is None:
        if not found:
            raise InputError(f"{path}: length_bins: with no length samples, give this key.")
        own = next(iter(found.values())).midpoints
        span = np.concatenate([lengths.midpoints for lengths in found.values()]).tolist()
        table = {"first": min(span), "last": max(span), "width": round(float(own[1] - own[0]), 10)}
        bins = validate(LengthBins, table, f"{path}: the length tables' classes")
    counts = np.zeros((2, len(steps), len(bins.midpoints)))
    for name, lengths in found.items():
        check_units(lengths, l_inf)
        place = (lengths.midpoints - bins.first) / bins.width
        columns, used = np.round(place).astype(int), lengths.counts.any(axis=0)
        inside = (columns >= 0) & (columns < len(bins.midpoints))
        if np.abs(place - columns).max() > 1e-3 or (used & ~inside).any():
            raise InputError(f"{lengths.source}: its classes are not those of length_bins.")
        for sample, row in zip(lengths.names, lengths.counts, strict=True):
            if sample not in map(str, steps):
                raise InputError(
                    f"{lengths.source}: sample '{sample}' is not a step of the series."
                )
            counts[int(name != "lengths"), int(sample) - steps[0], columns[inside]] += row[inside]
    return bins, counts
