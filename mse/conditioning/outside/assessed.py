"""An assessed stock in the one form that every source is turned into.

It has one sex, one area and a step of a year. Every array's last axis is the draw, or has length 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from mse.formats.toml import Document
from mse.messages import tr
from mse.notices import Notice
from mse.population.arrays import fraction_met

#: Draws of an uncertainty that is stated as errors, and not as draws.
DRAWS = 500
#: Where biology varies, a trial resamples this many of the last years.
RESAMPLED_YEARS = 10


@dataclass(frozen=True)
class Schedules:
    """Arrays are (year, age, draw), or (year, fleet, age, draw). Rates are per year."""

    natural_mortality: np.ndarray
    weight: np.ndarray
    #: What a fish that lives to the spawning time adds to SSB.
    fecundity: np.ndarray
    #: The F that kills, whether the fish is then landed or not, and the weight of those fish.
    fishing: np.ndarray
    catch_weight: np.ndarray
    #: The share of that weight that is landed.
    landed: np.ndarray

    def __getitem__(self, years: slice) -> "Schedules":
        return self.each(lambda values: values[years])

    def each(self, function: Callable[[np.ndarray], np.ndarray]) -> "Schedules":
        return Schedules(**{name: function(values) for name, values in vars(self).items()})

    def then(self, later: "Schedules") -> "Schedules":
        return Schedules(
            *map(np.vstack, zip(vars(self).values(), vars(later).values(), strict=True))
        )

    @property
    def total_fishing(self) -> np.ndarray:
        return self.fishing.sum(axis=1)

    @property
    def total_mortality(self) -> np.ndarray:
        return self.natural_mortality + self.total_fishing

    @property
    def pooled_catch_weight(self) -> np.ndarray:
        weighed = (self.fishing * self.catch_weight).sum(axis=1)
        return ratio(weighed, self.total_fishing, self.weight)

    def f(self, ages: slice | None = None) -> np.ndarray:
        """(year, fleet, draw): the mean over these ages or, without any, the highest at age."""
        return self.fishing[:, :, ages].mean(axis=2) if ages else self.fishing.max(axis=2)

    def catch(self, numbers: np.ndarray) -> np.ndarray:
        """Baranov's (year, draw) weight of the dead catch."""
        caught = numbers * self.total_fishing * fraction_met(self.total_mortality)
        return (caught * self.pooled_catch_weight).sum(axis=1)

    def landed_share(self, numbers: np.ndarray) -> np.ndarray:
        """(year, draw): of the dead catch."""
        landings = replace(self, catch_weight=self.catch_weight * self.landed).catch(numbers)
        return ratio(landings, self.catch(numbers), 1.0)

    def per_recruit(self, factor: float, spawning_time: float) -> tuple[float, float]:
        """A recruit's SSB and catch in the first year and draw, under this multiple of F."""
        fished = replace(self, fishing=factor * self.fishing)
        z = fished.total_mortality
        alive = np.exp(z - np.cumsum(z, axis=1))
        alive[:, -1] /= -np.expm1(-z[:, -1])
        ssb = (alive * np.exp(-spawning_time * z) * self.fecundity).sum(axis=1)
        return float(ssb[0, 0]), float(fished.catch(alive)[0, 0])


@dataclass(frozen=True)
class History:
    """The assessed years, as the source has them."""

    schedules: Schedules
    #: (year, age, draw), as each year starts. A replay takes the first year's, and the recruits.
    numbers: np.ndarray
    #: (year, draw).
    ssb: np.ndarray
    catch: np.ndarray
    #: What a replay is held to: F; or the catch, where F is not known by draw; or F and each
    #: year's numbers, where survival has process error.
    given: Literal["f", "catch", "numbers"] = "f"


@dataclass(frozen=True)
class Replayed:
    #: (year, draw). `effort` is the multiple of the history's F that the fish met.
    ssb: np.ndarray
    catch: np.ndarray
    effort: np.ndarray
    #: (year, age, draw): as each year starts, and a year older as it ends, without new recruits.
    numbers: np.ndarray
    survivors: np.ndarray


@dataclass(frozen=True)
class Index:
    name: str
    #: (year,), with NaN where there is none.
    observed: np.ndarray
    timing: float
    #: (year, age): the share of the fish, or of their weight, that it sees. None follows SSB.
    gear: np.ndarray | None
    in_numbers: bool = False
    #: The power of the stock that it follows.
    exponent: float = 1.0


@dataclass
class Notes:
    """All in which the model is not the source, in the user's words."""

    pooled: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)


@dataclass(frozen=True)
class Uncertainty:
    #: Where it comes from, in words.
    origin: str
    #: Draws of the model's keys.
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    #: (age, draw) numbers as the projection starts.
    numbers: np.ndarray | None = None
    #: (draw,) multipliers of the last assessed SSB, and of M.
    last_ssb: np.ndarray | None = None
    mortality: np.ndarray | None = None
    #: The source's own standard deviation of the first projected SSB.
    ssb_error: float | None = None
    #: The history of the source's own draws, and its replay.
    replayed: tuple[History, Replayed] | None = None
    #: The median of those draws' first projected SSB.
    ssb_median: float | None = None


@dataclass(frozen=True)
class Reported:
    """The source's own answers, where it has them."""

    b0: float | None = None
    ssb_msy: float | None = None
    #: The dead catch at MSY, and the part of it that is landed, if any is discarded.
    msy: float | None = None
    msy_landed: float | None = None
    #: The first projected year's SSB, and the F that the source lets act before its spawning.
    next_ssb: float | None = None
    next_f: float | None = None
    #: (year,).
    mean_f: np.ndarray | None = None


@dataclass(frozen=True)
class Assessment:
    path: Path
    #: Such as "Stock Synthesis 3.30.18".
    program: str
    years: range
    first_age: int
    fleets: list[str]
    spawning_time: float
    history: History
    #: The one year of biology and fishing that reference points rest on.
    benchmark: Schedules
    #: The biology of the first projected year. It holds, unless the benchmark follows it here.
    coming: Schedules
    #: (fleet,): the share of its discards that die.
    discard_mortality: np.ndarray
    #: (age,) numbers in the first year of the projection.
    next_numbers: np.ndarray
    #: Whether those numbers hold an estimate of that year's recruits.
    recruited: bool
    #: The model's tables of these names.
    recruitment: Document
    reference: Document
    indices: list[Index]
    uncertainty: Uncertainty
    reported: Reported
    notes: Notes
    #: The catch as it was observed, where the assessment does not match it exactly.
    observed_catch: np.ndarray | None = None
    #: The last recruits' log deviation from the curve, where it is known.
    deviation: float | None = None
    #: The places, among the ages, of those whose mean is F. Without them F is the highest at age.
    mean_f_ages: slice | None = None
    #: How many of the last years may be resampled; 0 where biology did not vary.
    varied_years: int = 0

    @property
    def next_fecundity(self) -> np.ndarray:
        return self.coming.fecundity[0, :, 0]


def seasons_pooled(count: int) -> str:
    return tr(
        "{count} seasons, into a year with the same survivors, SSB and catch. So the study cannot "
        "try a closed season, or advice within the year.",
        count=count,
    )


def differ(schedule: np.ndarray, usual: np.ndarray) -> bool:
    """Whether by more than rounding and pooling could make them."""
    return bool(np.abs(schedule - usual).max() > 0.005 * usual.max())


def typical(numbers: np.ndarray, fecundity: np.ndarray) -> np.ndarray:
    """Each age's median over draws, scaled to the median SSB."""
    median = np.median(numbers, axis=-1)
    return median * np.median(fecundity @ numbers) / (fecundity @ median)


def ratio(above: np.ndarray, below: np.ndarray, otherwise: np.ndarray | float = 0.0) -> np.ndarray:
    return np.where(below > 0, above / np.where(below > 0, below, 1), otherwise)


def normal_draws(correlation: np.ndarray) -> np.ndarray:
    """(variable, draw) standard normals, in mirrored pairs so that each median is the estimate."""
    # Correlations that were printed with a few digits need not be quite positive definite.
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    half = np.random.default_rng(1).standard_normal((len(root), DRAWS // 2))
    if len(root) < DRAWS // 2:  # so that the sample has just the correlations that it should
        half = np.linalg.solve(np.linalg.cholesky(half @ half.T / (DRAWS // 2)), half)
    half = root @ half
    return np.stack([half, -half], axis=-1).reshape(len(root), DRAWS)


def lag_one(deviations: np.ndarray) -> float:
    """Their autocorrelation, kept from 0 to 0.9; 0 if they are too few to tell."""
    centred = deviations - deviations.mean() if len(deviations) >= 10 else np.zeros(2)
    return float(np.clip(ratio(centred[1:] @ centred[:-1], centred @ centred), 0, 0.9))
