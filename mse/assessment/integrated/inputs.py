"""The integrated model's settings and data."""

from dataclasses import dataclass, field, replace
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from mse import limits
from mse.errors import InputError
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
from mse.formats.toml import Document, merge
from mse.messages import tr
from mse.population.spec import Biology, Growth, LengthBins, Maturity, Weight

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
                raise KeyProblem(f"{name}.value", tr("should be above zero."))
        if not 0.2 < self.steepness.value <= 1:
            raise KeyProblem("steepness.value", tr("should be above 0.2 and at most 1."))
        if self.recruit_length.value >= self.l_inf.value:
            raise KeyProblem("recruit_length.value", tr("should be less than l_inf."))
        if self.a0.value + self.cv.value == 0:
            raise KeyProblem("cv.value", tr("length at age needs some spread: raise cv or a0."))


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

    @property
    def biology(self) -> Biology:
        """The stock at its priors' values, as an operating model would have it."""
        value = {name: prior.value for name, prior in self.parameters if prior}
        growth = {key: value[key] for key in ("l_inf", "k", "recruit_length", "cv", "a0")}
        return Biology.model_construct(
            ages=self.ages,
            natural_mortality=value["natural_mortality"],
            growth=Growth.model_construct(None, **growth),
            weight=self.weight,
            length_bins=self.length_bins,
        )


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
    #: For samples with an open class, such as 80+: the first and last bins that they tell apart.
    told_apart: dict[str, list[int]] = field(default_factory=dict)

    def lumping(self, name: str) -> np.ndarray:
        """The (bin, bin) matrix that puts every length in the class that a sample gives it."""
        bins = np.arange(len(self.midpoints))
        return np.eye(len(bins))[np.clip(bins, *self.told_apart.get(name, (0, bins[-1])))]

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
            raise InputError(
                tr("{where}: length_bins: these are the data's. Remove the key.", where=where)
            )
        settings = validate(Settings, merge(self.settings.model_dump(), overrides), where)
        return replace(self, settings=settings).checked(where)

    def checked(self, where: object) -> "Inputs":
        with placing(where):
            first, last = self.series["step"].iloc[[0, -1]]
            for kind, starts in self.settings.blocks:
                for start in (start for start in starts if not first <= start <= last):
                    raise KeyProblem(
                        f"blocks.{kind}",
                        tr(
                            "{start} is outside {first} to {last}.",
                            start=start,
                            first=first,
                            last=last,
                        ),
                    )
            if len(self.series) < 3 or not self.series["catch"].any():
                raise KeyProblem("data", tr("a fit needs at least three steps, and some catch."))
            if self.settings.covariate and self.series["covariate"].count() < 3:
                raise KeyProblem("covariate", tr("the series needs a column named covariate."))
            if not self.lengths.any() and self.settings.parameters.peak is None:
                raise KeyProblem("parameters.peak", tr("without lengths, give the selectivity."))
        return self

    def tables(self) -> dict[str, pd.DataFrame]:
        """The data as the tables that `read_assessment` reads."""
        found = {"series": self.series.dropna(axis=1, how="all")}
        for name in ("lengths", "survey_lengths"):
            counts = pd.DataFrame(
                getattr(self, name), columns=[f"{m:.10g}" for m in self.midpoints]
            )
            if name in self.told_apart:
                counts = _with_open_classes(counts, *self.told_apart[name])
            sampled = counts.any(axis=1)
            counts.insert(0, "step", self.series["step"].to_numpy())
            if sampled.any():
                found[name] = counts[sampled]
        return found

    def stored(self) -> Document:
        series = self.series.to_dict("list")
        return vars(self) | {"settings": self.settings.model_dump(), "series": series}


def _with_open_classes(counts: pd.DataFrame, lowest: int, highest: int) -> pd.DataFrame:
    names = list(counts.columns)
    opened = {names[lowest]: f"<{names[lowest]}"} if lowest else {}
    opened |= {names[highest]: f"{names[highest]}+"} if highest < len(names) - 1 else {}
    return counts.iloc[:, lowest : highest + 1].rename(columns=opened)


def from_stored(stored: Document) -> Inputs:
    series = pd.DataFrame(stored["series"], dtype=float).astype({"step": int})
    lengths = (np.array(stored[name], dtype=float) for name in ("lengths", "survey_lengths"))
    return Inputs(
        Settings.model_validate(stored["settings"]),
        series,
        next(lengths),
        next(lengths),
        told_apart=stored.get("told_apart", {}),
    )
