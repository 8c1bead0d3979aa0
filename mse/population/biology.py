"""Growth, weight, maturity and selectivity as schedules at age. Shapes are (age, draw)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mse.population.arrays import draws, stack, total
from mse.population.fishing_spec import Selectivity
from mse.population.spec import Biology
from mse.population.vectormath import normal_cdf


def logistic(x: Any, x50: Any, x95: Any) -> np.ndarray:
    with np.errstate(over="ignore"):  # far below x50, it is nought
        return 1 / (1 + np.exp(-math.log(19) * (x - x50) / (x95 - x50)))


def length_key(length: np.ndarray, sd: np.ndarray, midpoints: np.ndarray) -> np.ndarray:
    """The (bin, age, draw) chance of each length class at each age, scaled to 1 over classes."""
    half = (midpoints[1] - midpoints[0]) / 2
    # Mirrored into the lower tail, where the normal integral keeps its precision.
    distance = -np.abs(midpoints[:, None, None] - length)
    key = normal_cdf((distance + half) / sd) - normal_cdf((distance - half) / sd) + 1e-300
    return key / total(key)


@dataclass(frozen=True)
class Schedules:
    natural_mortality: np.ndarray
    #: In the stock, in the catch, and of the mature part that counts as SSB.
    weight: np.ndarray
    catch_weight: np.ndarray
    spawning_weight: np.ndarray
    #: The share of each age that is mature.
    maturity: np.ndarray
    #: The shares of a step's M, and of its F, that come before spawning.
    spawning_time: np.ndarray
    f_before_spawning: np.ndarray
    #: Mean and standard deviation at age, and the mean over the length classes; NaN if unknown.
    length: np.ndarray
    length_sd: np.ndarray
    binned_length: np.ndarray
    midpoints: tuple[float, ...]
    #: (class, 1, draw) weights, up to a factor; ones where weight is given by age.
    class_weight: np.ndarray

    @property
    def ages(self) -> int:
        return len(self.weight)

    @property
    def adult_mortality(self) -> np.ndarray:
        """The mean M over the ages, each weighted by its maturity."""
        m = self.natural_mortality
        if not np.diff(m, axis=0).any():
            return m[0]
        return total(m * self.maturity) / np.maximum(total(self.maturity), 1e-100)

    def to_spawning(self, fishing: np.ndarray) -> np.ndarray:
        """The share of each age that lives to spawn, under an (age, draw) fishing mortality."""
        natural = self.spawning_time * self.natural_mortality
        return np.exp(-natural - self.f_before_spawning * fishing)

    def key(self) -> np.ndarray:
        return length_key(self.length, self.length_sd, np.array(self.midpoints))


def schedules(biology: Biology) -> Schedules:
    age = np.arange(biology.ages)[:, None]
    given = biology.at_age
    length = sd = np.full(age.shape, np.nan)
    midpoints, key = np.array([np.nan]), np.ones((1, *age.shape))
    if biology.growth and biology.length_bins:
        growth, midpoints = biology.growth, biology.length_bins.midpoints
        length = growth.l_inf - (growth.l_inf - biology.recruit_length) * np.exp(-growth.k * age)
        sd = growth.a0 + growth.cv * length
        key = length_key(length, sd, midpoints)
    bins = midpoints[:, None, None]

    weight = biology.weight.at(bins) if biology.weight else stack(given.weight or ())
    if biology.maturity:
        maturity = logistic(bins, biology.maturity.l50, biology.maturity.l95)
    else:
        maturity = stack(given.maturity or ())
    counted = age + biology.first_age >= (biology.ssb_from_age or 0)
    weight_at_age = total(key * weight)
    output = stack(given.spawning_output) if given.spawning_output else None
    f_before = biology.f_before_spawning
    return Schedules(
        natural_mortality=stack(given.natural_mortality or [biology.natural_mortality] * len(age)),
        weight=weight_at_age,
        catch_weight=stack(given.catch_weight) if given.catch_weight else weight_at_age,
        spawning_weight=(total(key * (weight * maturity)) if output is None else output) * counted,
        maturity=total(key * maturity),
        spawning_time=draws(biology.spawning_time),
        f_before_spawning=draws(biology.spawning_time if f_before is None else f_before),
        length=length,
        length_sd=sd,
        binned_length=total(key * bins),
        midpoints=tuple(midpoints.tolist()) if biology.growth else (),
        class_weight=weight + 1e-100 if biology.weight else np.ones((1, 1, 1)),
    )


def selectivity_at_age(spec: Selectivity | None, length: np.ndarray) -> np.ndarray:
    """Selectivity, taken at each age's mean length."""
    assert spec is not None
    if spec.values is not None:
        return stack(spec.values)
    if spec.shape == "logistic":
        return logistic(length, spec.l50, spec.l95)
    peak = draws(spec.peak)
    width = np.where(length < peak, draws(spec.left), np.inf if spec.right is None else spec.right)
    return np.exp(-0.5 * ((length - peak) / width) ** 2)
