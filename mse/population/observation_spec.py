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
    sigma: Sigma = 0.0
    autocorrelation: Correlation = 0.0
    timing: Fraction = 0.5
    exponent: Annotated[float, Field(gt=0, le=5)] = 1.0
    creep: Annotated[float, Field(gt=-0.5, lt=0.5)] = 0.0
    every: Annotated[int, Field(ge=1, le=100)] = 1
    season: Annotated[int, Field(ge=1)] | None = None
    yearly_error: bool = False

    def steps_of_error(self, seasons: int) -> int:
        """How many steps share one error."""
        return seasons if self.yearly_error or self.season else 1


class Cpue(Index):
    fleet: str | None = None


class NamedIndex(Cpue):
    """With neither a fleet nor a selectivity, it follows SSB."""

    selectivity: Selectivity | None = None
    in_numbers: bool = False

    @property
    def follows_ssb(self) -> bool:
        return self.fleet is None and self.selectivity is None

    def check(self) -> None:
        if self.follows_ssb and self.in_numbers:
            raise KeyProblem("in_numbers", tr("needs a fleet or a selectivity. Add one."))
        if not self.follows_ssb:
            self.one_of("selectivity", "fleet")


class LengthSamples(Spec):
    sample_size: Annotated[int, Field(ge=1, le=10**7)] = 500
    effective_size: Annotated[float, Field(gt=1)] | None = None

    def check(self) -> None:
        if self.effective_size is not None and np.any(self.effective_size > self.sample_size):
            raise KeyProblem("effective_size", tr("should not be above sample_size."))


class CatchLengths(LengthSamples):
    fleet: str | None = None


class Survey(Index):
    selectivity: Selectivity
    lengths: LengthSamples = LengthSamples()


class Observation(Spec):
    catch_sigma: Sigma = 0.0
    catch_bias: Excess = 0.0
    cpue: Cpue = Cpue()
    lengths: CatchLengths = CatchLengths()
    survey: Survey | None = None
    indices: dict[str, NamedIndex] = Field(default_factory=dict)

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
