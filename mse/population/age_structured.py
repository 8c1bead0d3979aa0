"""The age-structured stock: its parameters, its equilibrium, and its steps through time."""

from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import exprel

from mse.formats.schema import KeyProblem
from mse.messages import tr
from mse.population import catch_limits, kernels
from mse.population.arrays import aligned, draws, spread, stack, total
from mse.population.biology import Schedules, schedules, selectivity_at_age
from mse.population.model_spec import ModelSpec
from mse.population.noise import Noise
from mse.population.recruitment import Curve, Variation, variation
from mse.population.spec import SeasonalCatch
from mse.population.stock import Equilibrium, Gear, Outcome, State, empty_outcome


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


@dataclass(frozen=True)
class PerRecruit:
    numbers: np.ndarray
    ssb: np.ndarray
    catch: np.ndarray
    #: Z, and the share of the fish that is caught in a step, by age.
    total_mortality: np.ndarray
    caught: np.ndarray


def per_recruit(
    biology: Schedules, fishing: np.ndarray, season: CatchSeason | None = None
) -> PerRecruit:
    """One recruit's life under an (age, draw) fishing mortality."""
    m = biology.natural_mortality
    z = m + fishing
    numbers = np.exp(-np.cumsum(np.concatenate([np.zeros_like(z[:1]), z[:-1]]), axis=0))
    numbers[-1] /= -np.expm1(-z[-1])
    if season is None:
        caught = fishing * exprel(-z)
        spawning = np.exp(-biology.spawning_time * z)
    else:
        caught = np.exp(-m) * -np.expm1(-fishing) / season.gamma
        lost = season.before_spawning * caught
        spawning = np.maximum(np.exp(-biology.spawning_time * m) - lost, 0)
    ssb = total(numbers * spawning * biology.spawning_weight)
    return PerRecruit(numbers, ssb, total(numbers * caught * biology.catch_weight), z, caught)


@dataclass(frozen=True)
class AgeStock:
    biology: Schedules
    #: (fleet, age, draw).
    selectivity: np.ndarray
    curve: Curve
    variation: Variation
    lag: int
    season: CatchSeason | None
    #: Selectivity times weight for CPUE, and the fraction of the step at which it is taken.
    index_weight: np.ndarray
    index_time: np.ndarray

    def fishing(self, f: np.ndarray) -> np.ndarray:
        return total(f[:, None] * self.selectivity)

    def equilibrium(self, f: np.ndarray) -> Equilibrium:
        life = per_recruit(self.biology, self.fishing(f), self.season)
        recruits = self.curve.equilibrium_recruits(life.ssb)
        seen = life.numbers * self.index_weight * np.exp(-self.index_time * life.total_mortality)
        per_ssb = life.numbers / np.maximum(life.ssb, 1e-100)
        return Equilibrium(
            ssb=recruits * life.ssb,
            catch=recruits * life.catch,
            vulnerable=recruits * total(seen),
            spr=life.ssb * self.curve.unfished_recruits / self.curve.unfished_ssb,
            structure=State(per_ssb, np.ones((self.lag + 1, 1)), recruited=True),
        )

    def population(
        self, state: State, replicates: int, steps: range, noise: Noise | None = None
    ) -> "AgePopulation":
        calm = np.zeros((len(steps), 1))
        factors = self.variation.factors(steps, state, noise)
        if noise is None:
            return AgePopulation(self, state, spread(factors, replicates), calm)
        deviates = noise.normal("seasonal catch") if self.season else calm
        return AgePopulation(self, state, factors, deviates)

    def as_in(self, steps: range) -> "AgeStock":
        mean = total(self.conditions(steps)) / len(steps)
        return replace(self, curve=replace(self.curve, productivity=mean))

    def conditions(self, steps: range) -> np.ndarray:
        return self.variation.expected(steps)

    @property
    def fished_before_spawning(self) -> bool:
        share = self.season.before_spawning if self.season else self.biology.spawning_time
        return bool(share.any())

    @cached_property
    def key(self) -> np.ndarray:
        return self.biology.key()

    @cached_property
    def packed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The parameters as the kernels take them."""
        b = self.biology
        rows = [b.natural_mortality, b.spawning_weight, b.catch_weight, self.index_weight]
        at_age = stack([*rows, b.binned_length])
        constants = stack([b.spawning_time, self.index_time, *self.curve.coefficients()])
        changes = np.diff(b.natural_mortality, axis=0).any(axis=1)
        changes |= np.diff(self.selectivity, axis=1).any(axis=(0, 2))
        packed = self.selectivity, at_age, constants
        count = max(array.shape[-1] for array in packed)
        selectivity, at_age, constants = (
            spread(array, count) if count > 1 else array[..., 0].copy() for array in packed
        )
        return selectivity, at_age, constants, np.r_[True, changes]


def age_stock(spec: ModelSpec, unfished_recruits: np.ndarray | None = None) -> AgeStock:
    """The stock of a file. A scenario passes the assessed stock's R0 in order to keep it."""
    assert spec.biology and spec.recruitment
    biology, recruitment = schedules(spec.biology), spec.recruitment
    season = _catch_season(spec.seasonal_catch)
    unfished = per_recruit(biology, np.zeros((1, 1)), season).ssb
    if not np.all(unfished > 1e-100):
        raise KeyProblem("biology.maturity", tr("no fish ever spawns. Check weight and maturity."))
    if unfished_recruits is None and recruitment.unfished_ssb is not None:
        unfished_recruits = recruitment.unfished_ssb / unfished
    r0 = draws(recruitment.unfished_recruits if unfished_recruits is None else unfished_recruits)
    selectivity = {
        name: selectivity_at_age(fleet.selectivity, biology.length)
        for name, fleet in spec.fleets.items()
    }
    cpue = spec.observation.cpue
    return AgeStock(
        biology=biology,
        selectivity=stack(selectivity.values()),
        curve=Curve(recruitment.curve, r0, r0 * unfished, draws(recruitment.steepness)),
        variation=variation(recruitment, spec.first_year, spec.steps_per_year, spec.stock),
        lag=recruitment.lag,
        season=season,
        index_weight=selectivity[cpue.fleet or next(iter(selectivity))] * biology.weight,
        index_time=draws(cpue.timing),
    )


def _catch_season(spec: SeasonalCatch | None) -> CatchSeason | None:
    return CatchSeason(**{key: draws(value) for key, value in spec}) if spec else None


class AgePopulation:
    """Numbers at age for a block of replicates. `factors` multiply each step's recruits."""

    def __init__(
        self, stock: AgeStock, state: State, factors: np.ndarray, season_deviates: np.ndarray
    ) -> None:
        self.stock = stock
        self._factors, self._season_deviates = factors, season_deviates
        self._replicates = replicates = factors.shape[1]
        self._numbers = spread(state.abundance, replicates)
        self._fished = aligned(*self._numbers.shape)
        self._f, self._work = np.empty((0, replicates)), aligned(kernels.WORK_SIZE)
        history = spread(state.previous_ssb, replicates)
        # A scenario may have a longer lag than the assessed stock: its oldest SSB then repeats.
        self._ssb = deque([*[history[0]] * stock.lag, *history], maxlen=stock.lag + 1)
        self._recruited = state.recruited

    def _recruit(self, step: int) -> None:
        if not self._recruited:
            curve, constants = kernels.CURVES[self.stock.curve.kind], self.stock.packed[2]
            kernels.recruit(curve, constants, self._ssb[0], self._factors[step], self._numbers[0])
            self._recruited = True

    def _season(self, step: int) -> np.ndarray:
        if self.stock.season is None:
            return _BARANOV
        mortality = self.stock.biology.natural_mortality
        return spread(
            self.stock.season.at(self._season_deviates[step], mortality), self._replicates
        )

    def advance(self, f: np.ndarray, step: int, out: Outcome | None = None) -> Outcome:
        self._recruit(step)
        f = np.ascontiguousarray(f)
        out = out or empty_outcome(len(f), self._replicates)
        numbers, survivors = self._numbers, self._fished
        parameters = *self.stock.packed, self._season(step)
        kernels.advance(numbers, survivors, f, *parameters, tuple(out), self._work)
        self._fished, self._numbers, self._f = numbers, survivors, f
        self._ssb.append(out.ssb)
        self._recruited = False
        return out

    def solve_f(
        self, f: np.ndarray, limit: np.ndarray, limited: np.ndarray, max_f: float, step: int
    ) -> None:
        self._recruit(step)
        parameters = self.stock.packed, self._season(step)
        catch_limits.solve_f(self._numbers, f, limit, limited, max_f, *parameters)

    def state(self) -> State:
        numbers = self._numbers.copy()
        if not self._recruited:
            numbers[0] = 0.0
        return State(numbers, np.array(self._ssb), self._recruited)

    def catch_at_age(self, effort: np.ndarray) -> np.ndarray:
        """The numbers that a (fleet, replicate) effort met in the last step, up to a factor."""
        m, fishing = self.stock.biology.natural_mortality, self.stock.fishing(self._f)
        taken = np.exp(-m) * exprel(-fishing) if self.stock.season else exprel(-m - fishing)
        return self._fished * taken * self.stock.fishing(effort)

    def seen_at_age(self, gear: Gear) -> np.ndarray:
        """The numbers that a gear met during the last step."""
        z = self.stock.biology.natural_mortality + self.stock.fishing(self._f)
        own = gear.selectivity if gear.fleet is None else self.stock.selectivity[gear.fleet]
        return self._fished * own * np.exp(-gear.timing * z)

    def lengths_seen(self, gear: Gear) -> np.ndarray:
        return self._at_length(self.seen_at_age(gear))

    def lengths_caught(self, effort: np.ndarray) -> np.ndarray:
        return self._at_length(self.catch_at_age(effort))

    def _at_length(self, at_age: np.ndarray) -> np.ndarray:
        return total(self.stock.key[:, age] * numbers for age, numbers in enumerate(at_age))

    def seen(self, gear: Gear) -> np.ndarray:
        met = self.seen_at_age(gear)
        return total(met if gear.in_numbers else met * self.stock.biology.weight)


_BARANOV = np.empty((0, 0))
