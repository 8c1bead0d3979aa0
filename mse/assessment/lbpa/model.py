"""LBPA set up for one stock. Real data and the closed loop both fit it through `Lbpa.fit`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from mse.assessment.lbpa import likelihood, optimiser
from mse.assessment.lbpa.likelihood import PARAMETERS, Life
from mse.formats.schema import NonNegative, Spec
from mse.population.biology import logistic
from mse.population.recruitment import Curve
from mse.population.reference import MAX_F
from mse.population.spec import Biology, SeasonalCatch

Name = Literal["l50", "slope", "f", "recruit_length", "a0", "cv"]
#: Stands for a prior of zero, whose logarithm is not finite.
_NEARLY_ZERO = 1e-5
#: A log standard deviation this wide leaves a parameter to the data.
VAGUE = 10.1


class Prior(Spec):
    """A lognormal prior. A key that is left out keeps the default prior's."""

    value: NonNegative | None = None
    """Its median. Unit: the parameter's. If absent: the default prior's."""
    sd: NonNegative | None = None
    """Its standard deviation. 0 holds the parameter at `value`. Unit: log scale. If absent: the
    default prior's."""


class Fitted(NamedTuple):
    """For each fit of a batch."""

    x: np.ndarray
    objective: np.ndarray
    #: Equilibrium SSB over unfished SSB, which LBPA calls SPR.
    spr: np.ndarray
    outcome: np.ndarray


@dataclass(frozen=True)
class Shape:
    """What a recruitment curve has beside its steepness. Its SSBs are shares of B0."""

    curve: str = "beverton-holt"
    depensation: float = 0.0
    breakpoint: float | None = None


@dataclass(frozen=True)
class Conditions:
    """How the stock and its fishing stand when it is sampled, where that is known to differ from
    the benchmark biology under one logistic gear that keeps all it meets."""

    #: M at each age, and the factor on each age's spawning output.
    mortality: np.ndarray
    output: np.ndarray
    #: As in the kernels' `Life`.
    killed: np.ndarray
    sampled: np.ndarray


@dataclass(frozen=True)
class Lbpa:
    biology: Biology
    steepness: float
    #: Each parameter's prior median and log standard deviation.
    priors: dict[str, tuple[float, float]]
    #: The first and last bins that the samples tell apart, if not all.
    told_apart: tuple[int, int] | None = None
    shape: Shape = Shape()
    seasonal_catch: SeasonalCatch | None = None
    conditions: Conditions | None = None

    @cached_property
    def midpoints(self) -> np.ndarray:
        assert self.biology.length_bins
        return self.biology.length_bins.midpoints

    @cached_property
    def free(self) -> np.ndarray:
        return np.array([self.priors[name][1] > 0 for name in PARAMETERS])

    @cached_property
    def benchmark(self) -> Conditions:
        b, bins = self.biology, len(self.midpoints)
        mortality = np.full(b.ages, b.at_age.natural_mortality or b.natural_mortality, float)
        killed = np.array([np.ones(b.ages), np.zeros(b.ages)])
        return Conditions(mortality, np.ones(b.ages), killed, np.repeat(killed[..., None], bins, 2))

    def _life(self, conditions: Conditions) -> Life:
        b, bins, season = self.biology, self.midpoints, self.seasonal_catch
        assert b.growth
        width = bins[1] - bins[0]
        classes = bins[0] - width / 2, width, *(self.told_apart or (0, len(bins) - 1))
        f_before = b.spawning_time if b.f_before_spawning is None else b.f_before_spawning
        catch = (season.gamma, season.before_spawning) if season else (0, 0)
        constants = [b.growth.l_inf, b.growth.k, *classes, b.spawning_time, f_before, *catch]
        arrays = constants, conditions.mortality, conditions.killed, conditions.sampled
        return Life(*(np.array(values, dtype=float, order="C") for values in arrays))

    @cached_property
    def _unfished(self) -> tuple[Life, np.ndarray]:
        """The life that B0 is of, and its (age, bin) spawning output."""
        return self._life(self.benchmark), _spawning_output(self.biology, self.midpoints)

    @cached_property
    def packed(self) -> tuple[Life, np.ndarray, np.ndarray, np.ndarray]:
        """Life history, spawning output, priors and bounds, as the kernels take them."""
        assert self.biology.growth
        l_inf, conditions = self.biology.growth.l_inf, self.conditions or self.benchmark
        median, sd = np.array([self.priors[name] for name in PARAMETERS]).T
        mean = np.log(np.where(median > 0, median, _NEARLY_ZERO))
        lowest = np.log([1e-3 * l_inf, 1e-4 * l_inf, 1e-6, 1e-3 * l_inf, 1e-12, 1e-12])
        highest = np.log([2 * l_inf, 2 * l_inf, MAX_F, 0.999 * l_inf, l_inf, 1.0])
        return (
            self._life(conditions),
            self._unfished[1] * conditions.output[:, None],
            np.array([mean, self.free / np.where(self.free, sd, 1) ** 2]),
            np.where(self.free, [lowest, highest], mean),
        )

    def fit(self, counts: np.ndarray, starts: np.ndarray | None = None) -> Fitted:
        """Fit each row of (fit, bin) `counts`: proportions times effective sample size."""
        life, _, priors, bounds = self.packed
        first = np.empty((len(counts), len(PARAMETERS)))
        first[:] = np.minimum(
            np.maximum(priors[0] if starts is None else starts, bounds[0]), bounds[1]
        )
        x, values, outcome = optimiser.fit_batch(
            first, np.ascontiguousarray(counts), life, priors, bounds
        )
        return Fitted(x, values, np.where(np.isnan(values), np.nan, self.spr(x)), outcome)

    def spr(self, points: np.ndarray) -> np.ndarray:
        """Equilibrium SSB over B0, at each row of (point, 6) log parameters."""
        return self.depletion(self.per_recruit(points))

    def per_recruit(self, points: np.ndarray) -> np.ndarray:
        """SSB per recruit over its unfished value, at such points."""
        points = np.ascontiguousarray(points)
        fished = optimiser.spawning(points, *self.packed[:2], True)
        unfished = optimiser.spawning(points, *self._unfished, False)
        return fished / np.maximum(unfished, 1e-300)

    def depletion(self, per_recruit_ratio: np.ndarray) -> np.ndarray:
        """Equilibrium SSB over B0, from SSB per recruit over its unfished value."""
        return per_recruit_ratio * self._curve.equilibrium_recruits(per_recruit_ratio)

    @cached_property
    def _curve(self) -> Curve:
        """With an R0 and a B0 of 1."""
        one, shape = np.ones(1), self.shape
        return Curve(
            shape.curve,
            one,
            one,
            self.steepness * one,
            breakpoint=None if shape.breakpoint is None else shape.breakpoint * one,
            depensation=shape.depensation * one if shape.depensation else None,
        )

    def _work(self) -> np.ndarray:
        return np.empty((likelihood.WORK_ROWS, len(self.midpoints) + 1))

    def predict(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        """The catch's proportions at length, and the SPR, at log parameters `x`."""
        work = self._work()
        likelihood.predict(np.ascontiguousarray(x), self.packed[0], work)
        return work[likelihood.PROPORTION, :-1], float(self.spr(x[None])[0])

    def objective(self, x: np.ndarray, counts: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective and its gradient."""
        gradient = np.empty(len(PARAMETERS))
        life, _, priors, _ = self.packed
        value = likelihood.objective(
            np.ascontiguousarray(x), counts, life, priors, self._work(), gradient
        )
        return value, gradient


def _spawning_output(biology: Biology, bins: np.ndarray) -> np.ndarray:
    """What a fish of each (age, bin) adds to SSB."""
    given, mature = biology.at_age, biology.maturity
    weight = biology.weight.at(bins) if biology.weight else np.c_[given.weight]
    maturity = logistic(bins, mature.l50, mature.l95) if mature else np.c_[given.maturity]
    output = np.c_[given.spawning_output] if given.spawning_output else weight * maturity
    counted = biology.first_age + np.arange(biology.ages) >= (biology.ssb_from_age or 0)
    return output * np.ones(len(bins)) * counted[:, None]


def with_priors(
    defaults: dict[str, tuple[float, float]], given: dict[Any, Prior]
) -> dict[str, tuple[float, float]]:
    priors = dict(defaults)
    for name, prior in given.items():
        value, sd = priors[name]
        priors[name] = (
            value if prior.value is None else prior.value,
            sd if prior.sd is None else prior.sd,
        )
    return priors
