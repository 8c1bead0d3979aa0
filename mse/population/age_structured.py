"""The age-structured stock through time: its benchmark, and how each year differs from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from mse.formats.catches import CatchKind
from mse.formats.schema import KeyProblem
from mse.messages import tr
from mse.population.age_population import AgePopulation
from mse.population.age_year import AgeYear
from mse.population.arrays import draw_count, draws, spread, stack, total
from mse.population.biology import schedules, selectivity_at_age
from mse.population.changes import Changes, changes_of
from mse.population.equilibrium import CatchSeason, PerRecruit
from mse.population.fates import fates_of
from mse.population.model_spec import ModelSpec
from mse.population.noise import Noise
from mse.population.recruitment import Curve, Variation, variation
from mse.population.spec import Recruitment, SeasonalCatch
from mse.population.stock import State


@dataclass(frozen=True)
class AgeStock:
    """It has no schedules of its own: ask `in_step` for those that are in force."""

    #: The schedules on which reference points are solved, and from which every year departs.
    benchmark: AgeYear
    variation: Variation
    changes: Changes | None = None
    #: The stock before the projection, if a procedure has changed how it is fished.
    earlier: "AgeStock | None" = None

    def population(
        self, state: State, replicates: int, steps: range, noise: Noise | None = None
    ) -> AgePopulation:
        calm = np.zeros((len(steps), 1))
        factors = self.variation.factors(steps, state, noise)
        in_step = self._through(steps, noise) if self.changes or self.earlier else None
        if noise is None:
            return AgePopulation(self.benchmark, state, spread(factors, replicates), calm, in_step)
        deviates = noise.normal("seasonal catch") if self.benchmark.season else calm
        return AgePopulation(self.benchmark, state, factors, deviates, in_step)

    def in_step(self, step: int) -> AgeYear:
        if step < 0 and self.earlier:
            return self.earlier.in_step(step)
        if self.changes is None:
            return self.benchmark
        year = min(step // self.changes.seasons, self.changes.settled)
        if self._expected is None:
            return self.benchmark.under(self.changes.in_year(year))
        if year not in self._expected:
            self._expected[year] = self.benchmark.under(self.changes.in_year(year))
        return self._expected[year]

    def held_at(self, step: int) -> "AgeStock":
        return AgeStock(self.in_step(step), self.variation)

    def first_year_like(self, year: int) -> int:
        if year < 0 and (self.changes or self.earlier):
            return year
        return min(year, self.changes.settled) if self.changes else 0

    @cached_property
    def _expected(self) -> dict[int, AgeYear] | None:
        """Kept for the next forecast, unless draws make every year large."""
        return {} if draw_count(self) == 1 else None

    def _through(self, steps: range, noise: Noise | None) -> Callable[[int], AgeYear]:
        """The stock at each position in `steps`."""
        changes = self.changes
        if changes is None:
            return lambda position: self.in_step(steps[position])

        is_random = noise is not None and bool(changes.resampling or changes.sigma.any())
        last = max(steps.stop, 0) if is_random else changes.settled

        @lru_cache(maxsize=1)
        def in_year(year: int) -> AgeYear:
            if year < 0 or not is_random:
                return self.in_step(year * changes.seasons)
            return self.benchmark.under(
                changes.in_year(year, noise, year - steps.start // changes.seasons)
            )

        return lambda position: in_year(min(steps[position] // changes.seasons, last))

    def as_in(self, steps: range) -> "AgeStock":
        year, mean = self.in_step(steps[-1]), total(self.variation.expected(steps)) / len(steps)
        unfished = PerRecruit(year.biology, np.zeros((1, 1)), year.season).ssb
        curve = replace(year.curve, productivity=mean)
        return AgeStock(replace(year, curve=curve, unfished_per_recruit=unfished), self.variation)

    def conditions(self, steps: range) -> np.ndarray:
        expected = self.variation.expected(steps)
        if self.changes is None:
            return expected
        year = np.minimum(np.array(steps) // self.changes.seasons, self.changes.settled)
        return np.column_stack([expected, year])

    def counting(self, kind: CatchKind) -> "AgeStock":
        if kind == self.benchmark.counts:
            return self
        return replace(self, benchmark=replace(self.benchmark, counts=kind))

    def fleets_with_catch(self, steps: range) -> np.ndarray:
        fleets = len(self.benchmark.selectivity)
        if self.changes is None or not self.changes.years:
            return np.broadcast_to(self.benchmark.has_catch, (len(steps), fleets))
        rows = [self.changes.rows_in(step // self.changes.seasons) for step in steps]
        return np.array([self._has_catch_by_row[each].any(axis=0) for each in rows])

    @cached_property
    def _has_catch_by_row(self) -> np.ndarray:
        """Only a table by year can take a fleet's catch away, since no factor is zero."""
        assert self.changes
        rows = map(self.changes.row, range(len(self.changes.years) + 1))
        return np.array([self.benchmark.under(row).has_catch for row in rows])

    @property
    def fished_before_spawning(self) -> bool:
        return self.benchmark.fished_before_spawning


def age_stock(spec: ModelSpec, unfished_recruits: np.ndarray | None = None) -> AgeStock:
    """The stock of a file. A scenario passes the assessed stock's R0 in order to keep it."""
    assert spec.biology and spec.recruitment
    biology, recruitment = schedules(spec.biology), spec.recruitment
    season = _catch_season(spec.seasonal_catch)
    unfished = PerRecruit(biology, np.zeros((1, 1)), season).ssb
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
    fleets, changes = list(spec.fleets.values()), changes_of(spec)
    has_fates = any(f.discard_mortality is not None or f.catch_weight for f in fleets)
    benchmark = AgeYear(
        biology=biology,
        selectivity=stack(selectivity.values()),
        curve=_curve(recruitment, r0, r0 * unfished),
        lag=recruitment.lag,
        season=season,
        index_weight=selectivity[cpue.fleet or next(iter(selectivity))] * biology.weight,
        index_time=draws(cpue.timing),
        index_fleet=list(selectivity).index(cpue.fleet) if cpue.fleet else 0,
        unfished_per_recruit=unfished,
        same_step=recruitment.same_step,
        fates=fates_of(fleets, biology) if has_fates or changes else None,
    )
    output = changes.table.spawning_weight[:, 0] if changes else biology.spawning_weight[0]
    if benchmark.same_step and (benchmark.fished_before_spawning or output.any()):
        problem = tr("needs recruits that do not spawn, and no fishing before spawning. Use lag.")
        raise KeyProblem("recruitment.same_step", problem)
    in_time = variation(recruitment, spec.first_year, spec.steps_per_year, spec.stock)
    return AgeStock(benchmark, in_time, changes)


def _curve(spec: Recruitment, r0: np.ndarray, b0: np.ndarray) -> Curve:
    bend = None if spec.breakpoint is None else draws(spec.breakpoint)
    if bend is not None and np.any(bend >= b0):
        raise KeyProblem("recruitment.breakpoint", tr("should lie below the unfished SSB."))
    depensation = draws(spec.depensation) if np.any(spec.depensation) else None
    return Curve(spec.curve, r0, b0, draws(spec.steepness), 1.0, bend, depensation)


def _catch_season(spec: SeasonalCatch | None) -> CatchSeason | None:
    return CatchSeason(**{key: draws(value) for key, value in spec}) if spec else None
