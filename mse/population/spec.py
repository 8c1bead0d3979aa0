"""The tables of an operating model file that describe the stock. Rates are per step."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mse import limits
from mse.formats.schema import (
    Correlation,
    Fraction,
    KeyProblem,
    NonNegative,
    OpenFraction,
    Positive,
    Sigma,
    Spec,
)
from mse.messages import tr, word

Mortality = Annotated[float, Field(ge=1e-4, le=20)]
#: Of a production curve: 2 is Schaefer's, and 1 is Fox's.
Shape = Annotated[float, Field(ge=0.1, le=20)]
LogFactor = Annotated[float, Field(ge=-50, le=50)]


class Growth(Spec):
    l_inf: Positive
    k: Positive
    recruit_length: Positive | None = None
    t0: float | None = None
    cv: Fraction = 0.1
    a0: NonNegative = 0.0

    def check(self) -> None:
        self.one_of("recruit_length", "t0")
        if self.recruit_length is not None and np.any(self.recruit_length >= self.l_inf):
            raise KeyProblem("recruit_length", tr("should be less than l_inf, in the same unit."))
        if np.any(self.cv + self.a0 <= 0):
            raise KeyProblem("cv", tr("length at age needs some spread: make cv or a0 positive."))

    def first_length(self, first_age: int) -> Any:
        """The mean length of recruits."""
        if self.t0 is None:
            return self.recruit_length
        if np.any(self.t0 >= first_age):
            raise KeyProblem(
                "growth.t0",
                tr(
                    "leaves recruits of age {first_age} with no length. Set first_age to their "
                    "age, in steps as t0 is.",
                    first_age=first_age,
                ),
            )
        return self.l_inf * -np.expm1(-self.k * (first_age - self.t0))

    @property
    def longest(self) -> float:
        """A length that next to no fish passes."""
        return self.l_inf * (1 + 4 * self.cv) + 4 * self.a0

    def spanning_bins(self, width: float | None = None) -> "LengthBins":
        """From zero to the longest fish; by default, of a round width that gives some fifty."""
        width = width or float(f"{self.l_inf / 40:.1g}")
        last = width * (round(self.longest / width) + 0.5)
        return LengthBins(first=width / 2, last=round(last, 10), width=width)


class Weight(Spec):
    """a·length^b."""

    log_a: LogFactor | None = None
    a: Positive | None = None
    b: Annotated[float, Field(gt=0, le=10)]

    def check(self) -> None:
        self.one_of("a", "log_a")

    def at(self, length: np.ndarray) -> np.ndarray:
        return (self.a if self.log_a is None else np.exp(self.log_a)) * length**self.b


class Maturity(Spec):
    l50: Positive
    l95: Positive

    def check(self) -> None:
        if np.any(self.l95 <= self.l50):
            raise KeyProblem("l95", tr("should be greater than l50."))


class LengthBins(Spec):
    """Midpoints of equal classes."""

    first: NonNegative
    last: Positive
    width: Positive

    def check(self) -> None:
        gaps = (self.last - self.first) / self.width
        if not np.all((gaps >= 1) & (gaps < limits.LENGTH_BINS)):
            raise KeyProblem(
                "width", tr("should give from 2 to {most} bins.", most=limits.LENGTH_BINS)
            )
        if np.any(np.abs(gaps - np.round(gaps)) > 1e-3):
            raise KeyProblem("last", tr("should lie a whole number of widths above first."))

    @property
    def midpoints(self) -> np.ndarray:
        return self.first + self.width * np.arange(round((self.last - self.first) / self.width) + 1)


class AtAge(Spec):
    """Schedules given directly, in place of those that follow from length."""

    weight: list[NonNegative] | None = None
    catch_weight: list[NonNegative] | None = None
    maturity: list[Fraction] | None = None
    spawning_output: list[NonNegative] | None = None
    natural_mortality: list[Mortality] | None = None


class Biology(Spec):
    ages: Annotated[int, Field(ge=2, le=limits.AGES)]
    first_age: Annotated[int, Field(ge=0)] = 0
    ssb_from_age: Annotated[int, Field(ge=0)] | None = None
    natural_mortality: Mortality | None = None
    spawning_time: Fraction = 0.0
    f_before_spawning: Fraction | None = None
    growth: Growth | None = None
    weight: Weight | None = None
    maturity: Maturity | None = None
    length_bins: LengthBins | None = None
    at_age: AtAge = AtAge()

    @model_validator(mode="after")
    def _with_default_bins(self) -> Self:
        if self.growth and self.length_bins is None:
            return self.model_copy(update={"length_bins": self.growth.spanning_bins()})
        return self

    @property
    def recruit_length(self) -> Any:
        assert self.growth
        return self.growth.first_length(self.first_age)

    def with_recruit_length(self) -> "Biology":
        """The same, with any t0 turned into the length that a fit estimates."""
        assert self.growth
        update = {"recruit_length": float(self.recruit_length), "t0": None}
        return self.model_copy(update={"growth": self.growth.model_copy(update=update)})

    def check(self) -> None:
        for key, values in self.at_age:
            check_length(f"at_age.{key}", values, self.ages, word("age"))
        for key in ("natural_mortality", "weight", "maturity"):
            if (getattr(self, key) is None) == (getattr(self.at_age, key) is None):
                raise KeyProblem(key, tr("give exactly one of {key} and at_age.{key}.", key=key))
        if (self.weight or self.maturity) and self.growth is None:
            raise KeyProblem("growth", tr("this key is missing: anything by length needs it."))
        if self.growth:
            self._check_units(self.growth, self.length_bins or self.growth.spanning_bins())
        if self.at_age.catch_weight and not np.all(sum(self.at_age.catch_weight) > 0):
            raise KeyProblem(
                "at_age.catch_weight", tr("is all zeros. Give the weights, or remove it.")
            )
        if (self.ssb_from_age or 0) >= self.first_age + self.ages:
            raise KeyProblem("ssb_from_age", tr("is past the last age."))

    def _check_units(self, growth: Growth, bins: LengthBins) -> None:
        if np.any(bins.last <= self.recruit_length) or np.any(bins.first >= growth.l_inf):
            raise KeyProblem(
                "length_bins", tr("lie outside the fish's lengths. Use growth's unit.")
            )
        if self.maturity and np.any(self.maturity.l50 > 1.5 * growth.l_inf):
            raise KeyProblem("maturity.l50", tr("is far above l_inf. Use growth's unit."))


class Shift(Spec):
    """A change of regime: productivity from the start of `year` on."""

    year: int
    productivity: NonNegative


class Recruitment(Spec):
    curve: Literal["beverton-holt", "ricker", "constant", "segmented"] = "beverton-holt"
    unfished_ssb: Positive | None = None
    unfished_recruits: Positive | None = None
    steepness: Annotated[float, Field(gt=0.2, le=10)] = 1.0
    breakpoint: Positive | None = None
    depensation: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    sigma: Sigma = 0.0
    autocorrelation: Correlation = 0.0
    seasonal: list[LogFactor] | None = None
    shares: list[Fraction] | None = None
    productivity: Annotated[float, Field(ge=0, le=1000)] = 1.0
    shifts: list[Shift] = Field(default_factory=list)
    lag: Annotated[int, Field(ge=0, le=limits.AGES)] = 0
    same_step: bool = False

    def check(self) -> None:
        self.one_of("unfished_ssb", "unfished_recruits")
        if (self.curve == "segmented") != (self.breakpoint is not None):
            raise KeyProblem("breakpoint", tr('goes with curve = "segmented". Give both.'))
        if self.curve == "segmented" and np.any(self.steepness != 1):
            raise KeyProblem("steepness", tr("has no effect on a segmented curve. Set it to 1."))
        if self.same_step and self.lag:
            raise KeyProblem("lag", tr("should be 0 where same_step is true."))
        if self.shares is not None:
            self.one_of("shares", "seasonal")
            if np.any(np.abs(sum(self.shares) - 1) > 0.011):
                raise KeyProblem("shares", tr("should add up to 1."))
        if self.curve != "ricker" and np.any(self.steepness > 1):
            raise KeyProblem("steepness", tr("should be at most 1, except on a Ricker curve."))
        if self.curve == "constant" and np.any(self.steepness != 1):
            raise KeyProblem(
                "steepness", tr("has no effect on constant recruitment. Change curve.")
            )


class SeasonalCatch(Spec):
    """Mertz and Myers (1996): γ is the chance that a caught fish would have outlived the step."""

    gamma: Annotated[float, Field(gt=0, le=1)]
    gamma_sd: Fraction = 0.0
    before_spawning: Fraction = 0.0
    before_spawning_slope: float = 0.0


class Regime(Spec):
    """A state of the climate: what it changes, and the chance of each regime at the next step."""

    r: Positive | None = None
    k: Positive | None = None
    p: Shape | None = None
    transitions: dict[str, Fraction]

    def check(self) -> None:
        if np.any(np.abs(sum(self.transitions.values()) - 1) > 1e-3):
            raise KeyProblem("transitions", tr("should add up to 1."))


class Production(Spec):
    """Pella–Tomlinson surplus production."""

    r: Positive
    k: Positive
    p: Shape = 2.0
    sigma: Sigma = 0.0
    autocorrelation: Correlation = 0.0
    productivity: NonNegative = 1.0
    regimes: dict[str, Regime] = Field(default_factory=dict)

    def check(self) -> None:
        for name, regime in self.regimes.items():
            for following in regime.transitions.keys() - self.regimes.keys():
                raise KeyProblem(f"regimes.{name}.transitions.{following}", tr("is not a regime."))


class ReferenceSpec(Spec):
    basis: Literal["depletion", "spr", "msy", "stated"] = "depletion"
    target: OpenFraction = 0.4
    limit: OpenFraction = 0.2
    regime: str | None = None
    f_target: Annotated[float, Field(gt=0, le=20)] | None = None
    b_target: Positive | None = None
    b_limit: Positive | None = None

    def check(self) -> None:
        for key in ("f_target", "b_target", "b_limit"):
            if (self.basis == "stated") != (getattr(self, key) is not None):
                raise KeyProblem(key, tr('goes with basis = "stated". Give both.'))
        if (self.b_limit or 0) > (self.b_target or 0):
            raise KeyProblem("b_limit", tr("should not be above the target."))
        if self.basis != "msy" and np.any(self.limit > self.target):
            raise KeyProblem("limit", tr("should not be above the target."))


class Start(Spec):
    b_over_target: Positive | None = None
    numbers: list[NonNegative] | None = None
    biomass: Positive | None = None
    f_over_target: Annotated[float, Field(ge=0, le=1000)] | None = None
    f: Annotated[float, Field(ge=0, le=1000)] | None = None
    previous_ssb: list[NonNegative] | None = None
    deviation: Annotated[float, Field(ge=-10, le=10)] | None = None
    regime: str | None = None

    def check(self) -> None:
        if self.f is not None:
            self.one_of("f", "f_over_target")
        if self.numbers is not None or self.biomass is not None:
            self.one_of("b_over_target", "numbers", "biomass")


def check_length(key: str, values: list | None, expected: int, unit: str) -> None:
    if values is not None and len(values) != expected:
        raise KeyProblem(
            key,
            tr(
                "has {count} values, but needs {expected}: one for each {unit}.",
                count=len(values),
                expected=expected,
                unit=unit,
            ),
        )
