"""The integrated model's settings: the stock, its fleets and their priors."""

import re
from typing import Annotated, Any, Literal

from pydantic import Field

from mse import limits
from mse.formats.schema import Fraction, KeyProblem, NonNegative, OpenFraction, Positive, Spec, Text
from mse.formats.text import plain
from mse.messages import tr
from mse.population.spec import Biology, Growth, LengthBins, Maturity, Weight

#: With one of these in its name, a fleet's catch or F would be headed as something else is.
_TAKEN = re.compile(
    r"(^|_)(cv|se|exponent|predicted|residual|last|ratio|target)(_|$)|^(fleet|survey)$"
)


def of(name: str, fleet: str) -> str:
    """A fleet's column or parameter, such as catch_industrial. A lone fleet has no name."""
    return f"{name}_{fleet}" if fleet else name


class Prior(Spec):
    """A value: estimated under a lognormal prior if it has an `sd`, unless `fixed`."""

    value: NonNegative
    sd: Positive | None = None
    fixed: bool = False

    @property
    def free(self) -> bool:
        return self.sd is not None and not self.fixed


class FleetPriors(Spec):
    cpue_exponent: Prior = Prior(value=1)
    peak: Prior | None = None
    left: Prior | None = None
    right: Prior = Prior(value=1e6)
    q: Prior | None = None

    def check(self) -> None:
        for name, prior in self:
            if prior is not None and prior.value == 0 and name not in ("a0", "cv"):
                raise KeyProblem(f"{name}.value", tr("should be above zero."))


class Priors(FleetPriors):
    """The stock's and the survey's, with those of a lone fleet."""

    l_inf: Prior
    k: Prior
    recruit_length: Prior
    a0: Prior = Prior(value=0)
    cv: Prior = Prior(value=0.1)
    natural_mortality: Prior
    steepness: Prior = Prior(value=1)
    survey_peak: Prior | None = None
    survey_left: Prior | None = None
    survey_right: Prior = Prior(value=1e6)
    survey_q: Prior = Prior(value=1, sd=10)
    r0: Prior | None = None

    def check(self) -> None:
        super().check()
        if not 0.2 < self.steepness.value <= 1:
            raise KeyProblem("steepness.value", tr("should be above 0.2 and at most 1."))
        if self.recruit_length.value >= self.l_inf.value:
            raise KeyProblem("recruit_length.value", tr("should be less than l_inf."))
        if self.a0.value + self.cv.value == 0:
            raise KeyProblem("cv.value", tr("length at age needs some spread: raise cv or a0."))


class FleetBlocks(Spec):
    """The steps at which each block begins. The first step always begins one."""

    selectivity: list[int] = Field(default_factory=list)
    catchability: list[int] = Field(default_factory=list)


class Blocks(FleetBlocks):
    survey_selectivity: list[int] = Field(default_factory=list)


class Fleet(Spec):
    parameters: FleetPriors = FleetPriors()
    blocks: FleetBlocks = FleetBlocks()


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
    fleets: dict[str, Fleet] = Field(default_factory=dict, max_length=limits.FLEETS)
    covariate: Covariate | None = None

    def check(self) -> None:
        spellings = [plain(name) for name in self.fleets]
        for name, spelling in zip(self.fleets, spellings, strict=True):
            wellformed = re.fullmatch(r"[^\W_][\w-]{0,39}", name)
            if not wellformed or _TAKEN.search(spelling) or spellings.count(spelling) > 1:
                raise KeyProblem(
                    f"fleets.{name}",
                    tr(
                        "rename this fleet. A name is up to 40 letters, digits and hyphens, unlike "
                        "any other fleet's, and not a word such as cv, target or survey."
                    ),
                )
        for table, defaults in Fleet() if self.fleets else ():
            for key, default in defaults:
                if getattr(getattr(self, table), key) != default:
                    raise KeyProblem(
                        f"{table}.{key}",
                        tr("each fleet has its own. Move it to fleets.NAME.{table}.", table=table),
                    )

    @property
    def fleet_names(self) -> tuple[str, ...]:
        return tuple(self.fleets) or ("",)

    def places(self, table: Literal["parameters", "blocks"]) -> dict[str, tuple[str, ...]]:
        """Where each parameter or list of blocks is in the file, by its name in a fit."""
        own = type(getattr(Fleet(), table)).model_fields
        shared = [name for name in type(getattr(self, table)).model_fields if name not in own]
        return {name: (table, name) for name in shared} | {
            of(name, fleet): ("fleets", fleet, table, name) if fleet else (table, name)
            for fleet in self.fleet_names
            for name in own
        }

    @property
    def priors(self) -> dict[str, Prior]:
        found = {name: self._at(key) for name, key in self.places("parameters").items()}
        return {name: prior for name, prior in found.items() if prior}

    @property
    def block_steps(self) -> dict[str, list[int]]:
        return {name: self._at(key) for name, key in self.places("blocks").items()}

    def _at(self, key: tuple[str, ...]) -> Any:
        *fleet, table, name = key
        return getattr(getattr(self.fleets[fleet[1]] if fleet else self, table), name)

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
