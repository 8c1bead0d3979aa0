"""An age-structured stock under one set of schedules: those of one year, or the benchmark's."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mse.formats.catches import CatchKind
from mse.population.arrays import draw_count, spread, stack, total
from mse.population.biology import Schedules
from mse.population.changes import Year
from mse.population.equilibrium import AgeEquilibrium, CatchSeason
from mse.population.fates import Fates
from mse.population.recruitment import Curve
from mse.population.stock import Equilibrium


class Packed(NamedTuple):
    """The parameters as the kernels take them."""

    killing: np.ndarray
    yields: np.ndarray
    mortality: np.ndarray
    new_rates: np.ndarray
    at_age: np.ndarray
    times: np.ndarray


def _for_kernels(arrays: list[np.ndarray], count: int) -> list[np.ndarray]:
    """With `count` draws each; or, if that is one, with no axis of draws."""
    return [spread(array, count) if count > 1 else array[..., 0].copy() for array in arrays]


@dataclass(frozen=True)
class AgeYear:
    biology: Schedules
    #: (fleet, age, draw).
    selectivity: np.ndarray
    curve: Curve
    lag: int
    season: CatchSeason | None
    #: Selectivity times weight for CPUE, and the fraction of the step at which it is taken.
    index_weight: np.ndarray
    index_time: np.ndarray
    index_fleet: int
    unfished_per_recruit: np.ndarray
    #: Whether recruits come from their own step's SSB.
    same_step: bool
    #: None where every fleet lands all that it meets, at the same weights.
    fates: Fates | None
    #: Which catch it gives, and so which catch a limit on it counts.
    counts: CatchKind = "landings"

    @cached_property
    def killing(self) -> np.ndarray:
        """The selectivity of the deaths from fishing."""
        return self.selectivity * self.fates.killed if self.fates else self.selectivity

    @cached_property
    def yields(self) -> np.ndarray:
        """The (fleet, age, draw) weight that counts as catch, for each fish exposed."""
        if self.fates is None:
            return self.selectivity * self.biology.catch_weight
        if self.counts == "landings":
            return self.selectivity * self.fates.landed
        return self.selectivity * (self.fates.landed + self.fates.discarded)

    @cached_property
    def has_catch(self) -> np.ndarray:
        """Whether each fleet takes any of the catch that is counted."""
        return self.yields.max(axis=(1, 2)) > 0

    def retained(self, in_numbers: bool) -> np.ndarray:
        """The selectivity of the landings."""
        if self.fates is None:
            return self.selectivity
        return self.selectivity * (self.fates.kept if in_numbers else self.fates.kept_weight)

    @property
    def landed_index_weight(self) -> np.ndarray:
        kept = self.fates.kept_weight[self.index_fleet] if self.fates else 1.0
        return self.index_weight * kept

    def fishing(self, f: np.ndarray) -> np.ndarray:
        return total(f[:, None] * self.killing)

    def equilibrium(self, f: np.ndarray) -> Equilibrium:
        return AgeEquilibrium(self, f)

    def under(self, year: Year) -> "AgeYear":
        assert self.fates
        biology = replace(
            self.biology,
            natural_mortality=year.natural_mortality,
            weight=year.weight,
            maturity=year.maturity,
            spawning_weight=year.spawning_weight,
        )
        return replace(
            self,
            biology=biology,
            selectivity=year.selectivity,
            index_weight=year.selectivity[self.index_fleet] * year.weight,
            fates=self.fates.in_year(year.catch_weight, year.retention, year.keeps_by_length),
        )

    @property
    def fished_before_spawning(self) -> bool:
        share = self.season.before_spawning if self.season else self.biology.f_before_spawning
        return bool(share.any())

    @cached_property
    def unfished_output(self) -> np.ndarray:
        """What a fish at the start of a step adds to its SSB, if none is caught before spawning."""
        return self.biology.spawning_weight * self.biology.to_spawning(np.zeros(1))

    @cached_property
    def key(self) -> np.ndarray:
        return self.biology.key()

    @cached_property
    def packed(self) -> Packed:
        b = self.biology
        at_age = stack([b.spawning_weight, self.landed_index_weight, b.binned_length])
        times = stack([b.spawning_time, b.f_before_spawning, self.index_time])
        differs = np.diff(b.natural_mortality, axis=0).any(axis=1)
        differs |= np.diff(self.killing, axis=1).any(axis=(0, 2))
        # M is often all that a posterior varies here, and the rest is then far less to read.
        rest = [self.killing, self.yields, at_age, times]
        killing, yields, at_age, times = _for_kernels(rest, draw_count(*rest))
        (mortality,) = _for_kernels([b.natural_mortality], draw_count(b.natural_mortality, *rest))
        return Packed(killing, yields, mortality, np.r_[True, differs], at_age, times)

    @cached_property
    def packed_curve(self) -> np.ndarray:
        coefficients = stack(self.curve.coefficients())
        return _for_kernels([coefficients], draw_count(coefficients))[0]
