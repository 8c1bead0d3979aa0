"""A stock with seasons, areas and sexes, and how they are pooled into a year of one stock.

The pooled stock follows the females. Each stands for herself and for the males that were born
with her, so SSB needs no sex ratio, and the males are counted in the weights.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from mse.conditioning.outside.assessed import Schedules, ratio
from mse.population.arrays import fraction_met

#: An equilibrium follows the plus group for this many years.
_PLUS_YEARS = 400
#: The multiples of F between which a slope is taken, and the largest tilt.
_NEARBY, _MOST_TILT = (0.99, 1.01), 1.0


@dataclass(frozen=True)
class Structure:
    """A morph is a sex, a pattern of growth and a season of birth. Places count from 0."""

    #: (season,), in years.
    durations: np.ndarray
    spawning_season: int
    #: The fraction of that season that passes before spawning.
    spawning_timing: float
    #: (morph,).
    female: np.ndarray
    birth_season: np.ndarray
    #: (fleet, area): 1 where the fleet is.
    presence: np.ndarray
    #: Pope's method: the catch is taken all at once, in the middle of the season.
    pope: bool

    def over_season(self, rate: np.ndarray) -> np.ndarray:
        """An annual (…, season, area or fleet, morph, age) rate, for each season's length."""
        return rate * self.durations[:, None, None, None]

    def in_areas(self, by_fleet: np.ndarray) -> np.ndarray:
        return np.einsum("...fma,fr->...rma", by_fleet, self.presence)

    def met_by_fleets(self, by_area: np.ndarray) -> np.ndarray:
        return by_area[..., self.presence.argmax(axis=1), :, :]

    def fate(self, m: np.ndarray, f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The share that outlives a season's M and F, and the share caught by a unit of F."""
        if self.pope:
            return np.exp(-m) * np.maximum(1 - f, 1e-9), np.exp(-m / 2)
        return np.exp(-m - f), fraction_met(m + f)


@dataclass(frozen=True)
class Cells:
    structure: Structure
    #: (year, season, area, morph, age). Numbers are at the season's start, and M is annual.
    numbers: np.ndarray
    mortality: np.ndarray
    #: (year, season, fleet, morph, age): the numbers that fishing kills, and their mean weight.
    caught: np.ndarray
    catch_weight: np.ndarray
    #: The share of that weight that is landed.
    landed: np.ndarray
    #: (year, morph, age): weight as the year starts, and spawning output.
    weight: np.ndarray
    fecundity: np.ndarray

    def survival(self) -> np.ndarray:
        """Through each season, at the F that explains its catch."""
        s = self.structure
        m, taken = s.over_season(self.mortality), ratio(s.in_areas(self.caught), self.numbers)
        f = np.zeros_like(taken)
        for _ in range(200):
            f, before = np.minimum(taken / s.fate(m, f)[1], 20), f
            if np.allclose(f, before, rtol=1e-10, atol=0):
                break
        return s.fate(m, f)[0]

    def spawners(self) -> np.ndarray:
        """(year, morph, age) at the time of spawning. Recruits do not spawn before they settle."""
        s = self.structure
        alive = self.numbers[:, s.spawning_season]
        if s.spawning_timing:
            alive = alive * self.survival()[:, s.spawning_season] ** s.spawning_timing
        spawners = alive.sum(axis=1) * s.female[:, None]
        spawners[:, s.birth_season >= s.spawning_season, 0] = 0
        return spawners

    def ssb_at_age(self) -> np.ndarray:
        return (self.spawners() * self.fecundity).sum(axis=1)

    def pooled(self, female_share: float, spawning_time: float) -> tuple[Schedules, np.ndarray]:
        """Yearly schedules, and numbers, that give the same survivors, SSB and catch."""
        s = self.structure
        females = self.numbers * s.female[:, None]
        # A cohort that has yet to settle is given the rates that it would have met.
        weights = np.where(females.sum((2, 3), keepdims=True) > 0, females, s.female[:, None])

        def rate(survival: np.ndarray) -> np.ndarray:
            return -np.log((weights * survival).sum((2, 3)) / weights.sum((2, 3)))

        m, z = rate(np.exp(-s.over_season(self.mortality))), rate(self.survival())
        caught = (self.caught * s.female[:, None]).sum(axis=3)
        shares = ratio(caught, caught.sum(axis=2, keepdims=True))
        fishing = (np.maximum(z - m, 0)[:, :, None] * shares).sum(axis=1)
        alive = females.sum((2, 3)) / female_share
        numbers = alive[:, 0].copy()
        numbers[:, 0] = alive[:, -1, 0] * np.exp(z[:, :-1, 0].sum(axis=1))
        m, z = m.sum(axis=1), z.sum(axis=1)
        biomass = (self.numbers[:, 0].sum(axis=1) * self.weight).sum(axis=1)
        weight = ratio(biomass, numbers)
        dead = (numbers * fraction_met(z))[:, None] * fishing
        catch = self.caught * self.catch_weight
        catch_weight = ratio(catch.sum((1, 3)), dead, weight[:, None])
        landed = ratio((catch * self.landed).sum((1, 3)), catch.sum((1, 3)), 1.0)
        fecundity = ratio(self.ssb_at_age(), numbers * np.exp(-spawning_time * z))
        by_year = (m, weight, fecundity, fishing, catch_weight, landed)
        return Schedules(*(values[..., None] for values in by_year)), numbers[..., None]


@dataclass(frozen=True)
class Benchmark:
    """The conditions of an equilibrium. Arrays are as in `Cells`, without the year."""

    structure: Structure
    #: (area, morph) shares of the recruits.
    recruits: np.ndarray
    #: (season, morph, age, from area, to area) shares that move as a season ends.
    movement: np.ndarray
    mortality: np.ndarray
    #: The (season, fleet, morph, age) F of each season, up to a factor.
    fishing: np.ndarray
    catch_weight: np.ndarray
    landed: np.ndarray
    weight: np.ndarray
    fecundity: np.ndarray

    @property
    def fished_before_spawning(self) -> float:
        """The share of the year's F."""
        s, f = self.structure, self.fishing.sum(axis=(1, 2, 3))
        before = f[: s.spawning_season].sum() + s.spawning_timing * f[s.spawning_season]
        return float(ratio(before, f.sum()))

    def settled(self, factor: float) -> Cells:
        """A year of the stock that one recruit a year gives, under this multiple of F."""
        s, ages = self.structure, self.fecundity.shape[-1]
        fishing = factor * self.fishing
        survival, exposed = s.fate(s.over_season(self.mortality), s.in_areas(fishing))
        numbers, cohort = np.zeros_like(survival), np.zeros_like(self.recruits)
        for lived in range(ages + _PLUS_YEARS):
            age = min(lived, ages - 1)
            for season in range(len(s.durations)):
                if lived == 0:
                    cohort = cohort + self.recruits * (s.birth_season == season)
                numbers[season, ..., age] += cohort
                cohort = cohort * survival[season, ..., age]
                cohort = np.einsum("rm,mrt->tm", cohort, self.movement[season, :, age])
            if lived >= ages and cohort.sum() < 1e-12:
                break
        caught = s.met_by_fleets(numbers * exposed) * fishing
        catch = (caught, self.catch_weight, self.landed)
        parts = (numbers, self.mortality, *catch, self.weight, self.fecundity)
        return Cells(s, *(part[None] for part in parts))

    def pooled(self, spr: float, female_share: float) -> "Pooled":
        """Schedules that are exact unfished, and at this SPR."""
        unfished, time = self.settled(0.0), self.fished_before_spawning
        wanted = spr * unfished.ssb_at_age().sum()

        def excess(factor: float) -> float:
            return float(self.settled(factor).ssb_at_age().sum() - wanted)

        highest = (0.999 if self.structure.pope else 10) / self.fishing.sum(axis=1).max()
        factor = brentq(excess, 0, highest, xtol=1e-8) if excess(highest) < 0 else highest / 2
        fished, _ = self.settled(factor).pooled(female_share, time)
        biology, numbers = unfished.pooled(female_share, time)
        kept = {"natural_mortality": biology.natural_mortality, "fecundity": biology.fecundity}
        nearby = [self.settled(factor * step) for step in _NEARBY]
        slope = _slope([(c.ssb_at_age().sum(), np.sum(c.caught * c.catch_weight)) for c in nearby])
        schedules, tilt = _with_slope(replace(fished, **kept), slope, time)
        return Pooled(schedules, float(numbers[0, 0, 0]), tilt)


@dataclass(frozen=True)
class Pooled:
    schedules: Schedules
    #: The numbers as a year starts that stand for one recruit, whenever it settles.
    recruits: float
    #: The power of a fish's weight by which its catch weight was multiplied.
    tilt: float


def _slope(ssb_and_catch: list[tuple[float, float]]) -> float:
    """Of log catch on log SSB, between two equilibria."""
    ssb, catch = np.diff(np.log(ssb_and_catch), axis=0)[0]
    return float(catch / ssb)


def _with_slope(pooled: Schedules, slope: float, time: float) -> tuple[Schedules, float]:
    """More F shifts the catch among areas and sexes, which moves MSY. In a pool the catch can
    shift only among ages, so their weights are tilted until it changes with SSB just as fast."""
    size = np.maximum(pooled.weight, 1e-3 * pooled.weight.max())[:, None]

    def tilted(power: float) -> Schedules:
        trial = replace(pooled, catch_weight=pooled.catch_weight * size**power)
        scale = pooled.per_recruit(1, time)[1] / trial.per_recruit(1, time)[1]
        return replace(trial, catch_weight=scale * trial.catch_weight)

    def excess(power: float) -> float:
        return _slope([tilted(power).per_recruit(step, time) for step in _NEARBY]) - slope

    nearest = minimize_scalar(lambda power: excess(power) ** 2, bounds=(-_MOST_TILT, _MOST_TILT))
    return tilted(power := round(nearest.x, 3)), power
