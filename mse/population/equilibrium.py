"""One recruit's life under a constant F, and the age-structured stock that such lives make up."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mse.population.arrays import fraction_met, stack, total
from mse.population.biology import Schedules
from mse.population.stock import State

if TYPE_CHECKING:
    from mse.population.age_year import AgeYear


@dataclass(frozen=True)
class CatchSeason:
    """Mertz and Myers' seasonal catch. Arrays are (draw,)."""

    gamma: np.ndarray
    gamma_sd: np.ndarray
    before_spawning: np.ndarray
    before_spawning_slope: np.ndarray

    def at(self, deviate: np.ndarray, natural_mortality: np.ndarray) -> np.ndarray:
        """γ, and the spawners lost for each fish caught, at a standard normal `deviate`."""
        # A catch on the first day has γ = e^−M, and one on the last day has γ = 1.
        earliest = np.exp(-natural_mortality.min(axis=0))
        gamma = np.clip(self.gamma + self.gamma_sd * deviate, earliest, 1)
        before = self.before_spawning + self.before_spawning_slope * (gamma - self.gamma)
        return stack([gamma, np.clip(before, 0, 1)])


class PerRecruit:
    """One recruit's life under an (age, draw) fishing mortality."""

    def __init__(
        self, biology: Schedules, fishing: np.ndarray, season: CatchSeason | None = None
    ) -> None:
        self._m, self._fishing, self._season = biology.natural_mortality, fishing, season
        self.total_mortality = z = self._m + fishing
        self.numbers = np.exp(-np.cumsum(np.concatenate([np.zeros_like(z[:1]), z[:-1]]), axis=0))
        self.numbers[-1] /= -np.expm1(-z[-1])
        if season is None:
            spawning = biology.to_spawning(fishing)
        else:
            lost = season.before_spawning * self.exposed * fishing
            spawning = np.maximum(np.exp(-biology.spawning_time * self._m) - lost, 0)
        self.ssb = total(self.numbers * spawning * biology.spawning_weight)

    @property
    def exposed(self) -> np.ndarray:
        """The share of each age that a unit of F meets in a step."""
        if self._season is None:
            return fraction_met(self.total_mortality)
        return np.exp(-self._m) * fraction_met(self._fishing) / self._season.gamma


class AgeEquilibrium:
    """Under a (fleet, draw) F. A search reads one figure of many, so most wait to be asked for."""

    def __init__(self, stock: "AgeYear", f: np.ndarray) -> None:
        self._stock, self._f = stock, f
        self._life = PerRecruit(stock.biology, stock.fishing(f), stock.season)
        self.spr = self._life.ssb / stock.unfished_per_recruit

    @cached_property
    def _recruits(self) -> np.ndarray:
        return self._stock.curve.equilibrium_recruits(self._life.ssb)

    @property
    def ssb(self) -> np.ndarray:
        return self._recruits * self._life.ssb

    @property
    def catch(self) -> np.ndarray:
        return self._recruits * self._catch_per_recruit

    @property
    def vulnerable(self) -> np.ndarray:
        return self._recruits * self._vulnerable_per_recruit

    @property
    def catch_per_ssb(self) -> np.ndarray:
        return self._catch_per_recruit / np.maximum(self._life.ssb, 1e-100)

    @property
    def vulnerable_per_ssb(self) -> np.ndarray:
        return self._vulnerable_per_recruit / np.maximum(self._life.ssb, 1e-100)

    @property
    def _catch_per_recruit(self) -> np.ndarray:
        life, yields = self._life, total(self._f[:, None] * self._stock.yields)
        return total(life.numbers * life.exposed * yields)

    @property
    def _vulnerable_per_recruit(self) -> np.ndarray:
        life, stock = self._life, self._stock
        alive = life.numbers * np.exp(-stock.index_time * life.total_mortality)
        return total(alive * stock.landed_index_weight)

    @property
    def structure(self) -> State:
        per_ssb = self._life.numbers / np.maximum(self._life.ssb, 1e-100)
        return State(per_ssb, np.ones((self._stock.lag + 1, 1)), recruited=True)
