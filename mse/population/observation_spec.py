"""The [observation] table of an operating model: what is seen of the stock, and how well."""

import re
from typing import Annotated

import numpy as np
from pydantic import Field

from mse.formats.schema import Correlation, Fraction, KeyProblem, Positive, Sigma, Spec
from mse.formats.series import is_reserved
from mse.messages import tr
from mse.population.fishing_spec import Selectivity

#: A share too much or, if negative, too little. A larger one is a percentage typed by mistake.
Excess = Annotated[float, Field(gt=-1, le=3)]


class Index(Spec):
    """An index of abundance: catchability·(vulnerable biomass at `timing`)^exponent."""

    catchability: Positive = 1.0
    """The index for each unit of the biomass that it sees, raised to `exponent`. Unit: index per
    biomass. If absent: from the index's history, or else 1."""
    sigma: Sigma = 0.0
    """The standard deviation of its error, which has a median of 1. Unit: log scale. If absent:
    from the index's history, or else 0; a named index then needs it."""
    autocorrelation: Correlation = 0.0
    """Of that error, from one step to the next, or from year to year where a year's steps share it.
    Unit: correlation. If absent: from the index's history, or else 0."""
    timing: Fraction = 0.5
    """When it is taken. An index that follows SSB, or a production model, does not use it. Unit:
    share of the step."""
    exponent: Annotated[float, Field(gt=0, le=5)] = 1.0
    """Below 1 the index is hyperstable: it falls more slowly than the stock. Unit: exponent."""
    creep: Annotated[float, Field(gt=-0.5, lt=0.5)] = 0.0
    """The rise in catchability, compounded. Unit: share per year."""
    every: Annotated[int, Field(ge=1, le=100)] = 1
    """The time between its values. Unit: years. If absent: as in its history, or else 1."""
    season: Annotated[int, Field(ge=1)] | None = None
    """The one step of the year in which it is taken. Unit: step of the year, from 1. If absent: as
    in its history, or else every step."""
    yearly_error: bool = False
    """A year's steps share one error, as do those of an index with a `season`. If absent: true if
    its history is by year, or else false."""
    ended: bool = False
    """It is taken no more, and only its history is read. With false, an index that has stopped is
    taken again. If absent: true if its history has no value in the last five years, and has missed
    two that were due."""

    def steps_of_error(self, seasons: int) -> int:
        """How many steps share one error."""
        return seasons if self.yearly_error or self.season else 1


class Cpue(Index):
    """A fleet's catch rate: catchability·(the biomass that it would keep, at `timing`)^exponent."""

    fleet: str | None = None
    """The fleet whose catch rate it is. If absent: the first."""


class NamedIndex(Cpue):
    """A further index. With neither a fleet nor a selectivity, it follows SSB."""

    fleet: str | None = None
    """The fleet through whose gear it sees the stock. If absent: see `selectivity`."""
    selectivity: Selectivity | None = None
    """A gear of its own. If absent: its fleet's, or else it follows SSB."""
    in_numbers: bool = False
    """It counts fish, and not their weight."""

    @property
    def follows_ssb(self) -> bool:
        return self.fleet is None and self.selectivity is None

    def check(self) -> None:
        if self.follows_ssb and self.in_numbers:
            raise KeyProblem("in_numbers", tr("needs a fleet or a selectivity. Add one."))
        if not self.follows_ssb:
            self.one_of("selectivity", "fleet")


class LengthSamples(Spec):
    """Samples of lengths."""

    sample_size: Annotated[int, Field(ge=1, le=10**7)] = 500
    """The fish that are measured. Unit: fish a step."""
    effective_size: Annotated[float, Field(gt=1)] | None = None
    """The size of a random sample that would be as noisy. Unit: fish a step. If absent:
    `sample_size`."""

    def check(self) -> None:
        if self.effective_size is not None and np.any(self.effective_size > self.sample_size):
            raise KeyProblem("effective_size", tr("should not be above sample_size."))


class CatchLengths(LengthSamples):
    """Samples of the lengths of the fish that are kept."""

    fleet: str | None = None
    """The fleet that is sampled. If absent: all fleets' catch together."""


class Survey(Index):
    """A survey: an index with a gear of its own, and samples of lengths."""

    selectivity: Selectivity
    """Which fish it meets."""
    lengths: LengthSamples = LengthSamples()
    """Its samples of lengths."""


class Observation(Spec):
    """What is seen of the stock, and how well. Only what a procedure reads is sampled."""

    catch_sigma: Sigma = 0.0
    """The standard deviation of the error in each step's reported catch. Unit: log scale."""
    catch_bias: Excess = 0.0
    """Reported catch is the true one times 1 + this. Limits bind the true catch. Unit: share."""
    cpue: Cpue = Cpue()
    """The catch rate, which every model has."""
    lengths: CatchLengths = CatchLengths()
    """The samples of the catch's lengths."""
    survey: Survey | None = None
    """A survey. If absent: none."""
    indices: dict[str, NamedIndex] = Field(default_factory=dict)
    """Further indices, by name."""

    def check(self) -> None:
        for name in self.indices:
            if is_reserved(name) or not re.fullmatch(r"\w[\w -]*", name):
                raise KeyProblem(
                    f"indices.{name}",
                    tr(
                        "this name is taken, or is more than letters, digits and dashes. Rename it."
                    ),
                )

    @property
    def all_indices(self) -> dict[str, Index]:
        return {
            "cpue": self.cpue,
            **({"survey": self.survey} if self.survey else {}),
            **self.indices,
        }

    @property
    def lone_index(self) -> str | None:
        """The one that `index` stands for. Every model has a CPUE, so it comes last."""
        others = list(self.all_indices)[1:]
        if len(self.indices) == 1:
            return others[-1]
        return None if self.indices else (others or ["cpue"])[0]

    def place_of(self, index: str) -> str:
        return f"observation.indices.{index}" if index in self.indices else f"observation.{index}"
