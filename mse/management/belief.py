"""The belief: the stock that managers think they have."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mse.formats.time_series import TimeSeries
from mse.management.measures import under_measures
from mse.population.age_structured import AgeStock
from mse.population.arrays import draw_count, draws, power, spread, total
from mse.population.model import Assessed, Fleets
from mse.population.model_spec import ModelSpec
from mse.population.reference import Fishery, Reference
from mse.population.stock import State

if TYPE_CHECKING:
    from mse.management.procedure import Procedure

#: Lifetimes that a stock is given to fall into its yearly cycle, and the fewest years.
_SETTLING_LIVES, _SETTLING_YEARS = 3, 10


@dataclass(frozen=True)
class Belief:
    """An operating model's own values, with no scenario and no draw.

    Arrays have a last axis of draws only under `knows = "draw"`, and in the futures of real advice.
    """

    spec: ModelSpec
    #: Under the procedure's size limit and gears.
    fishery: Fishery
    #: Under the procedure's closure.
    fleets: Fleets
    reference: Reference
    start: State
    start_f: np.ndarray
    start_ssb: np.ndarray
    #: Steps from the fishing of each season on, to the first SSB that it acts on.
    first_effect: tuple[int, ...]

    @property
    def seasons(self) -> int:
        return self.spec.steps_per_year

    def typical(self, ssb: np.ndarray, step: int) -> State:
        """A stock whose last year had this mean SSB, and the make-up of one fished at the target.

        It stands in where an estimator says how large the stock is, and nothing of its ages.
        """
        year = self.fishery.stock.first_year_like((step - 1) // self.seasons)
        if year not in self._cycles:
            self._cycles[year] = self._cycle(year)
        return self._cycles[year][step % self.seasons].scaled(ssb)

    def first_lengths(self) -> np.ndarray:
        """The share of each length class in the first year's samples, as they are expected."""
        stock, chosen = self.fishery.stock, self.spec.observation.lengths.fleet
        measured = np.array([chosen in (None, name) for name in self.fleets.names])[:, None]
        population, shares = stock.population(self.start, 1, range(self.seasons)), []
        for season in range(self.seasons):
            population.advance(self.fishery.shares * self.start_f, season)
            counts = population.lengths_caught(measured * (self.fishery.shares + 1e-9))[:, 0]
            shares.append(counts / max(counts.sum(), 1e-300))
        return np.mean(shares, axis=0)

    def cpue_target(self, step: int) -> np.ndarray:
        """The CPUE of a stock at its target SSB, through the gear that is in force in a step.

        The history is joined to the first year, so it has that year's, less the procedure's gear.
        """
        if (year := max(step // self.seasons, -1)) not in self._cpue_targets:
            f, exponent = self.reference.f_target, draws(self.spec.observation.cpue.exponent)
            fishery = self.fishery
            if year < 0 and isinstance(fishery.stock, AgeStock) and fishery.stock.earlier:
                fishery = replace(fishery, stock=fishery.stock.earlier)
            usual, now = self.fishery.at(f), fishery.settled(f, max(step, 0))
            seen = now.vulnerable_per_ssb / np.maximum(usual.vulnerable_per_ssb, 1e-100)
            self._cpue_targets[year] = self.reference.cpue_target * power(seen, exponent)
        return self._cpue_targets[year]

    @cached_property
    def _cpue_targets(self) -> dict[int, np.ndarray]:
        return {}

    @cached_property
    def _cycles(self) -> dict[int, list[State]]:
        return {}

    def _cycle(self, year: int) -> list[State]:
        """The stock at the start of each season, for each unit of a year's mean SSB."""
        stock, f = self.fishery.stock.held_at(year * self.seasons), self.reference.f_target
        fishery = replace(self.fishery, stock=stock)
        state = fishery.settled(f, 0).structure.scaled(self.reference.b_target)
        count = draw_count(state, fishery, self.fleets)
        effort = spread(self.fleets.seasonal.swapaxes(0, 1) * fishery.shares * f, count)
        years = max(_SETTLING_YEARS, _SETTLING_LIVES * len(state.abundance) // self.seasons)
        for _ in range(years if self.seasons > 1 else 1):
            population = fishery.stock.population(state, count, range(self.seasons))
            states, ssb = [], []
            for season in range(self.seasons):
                ssb.append(population.advance(effort[season], season).ssb)
                states.append(state := population.state())
        mean = np.maximum(total(ssb) / self.seasons, 1e-100)
        return [state.scaled(1 / mean) for state in (states[-1], *states[:-1])]


def believe(spec: ModelSpec, assessed: Assessed, procedure: "Procedure | None") -> Belief:
    fleets, stock, reference = assessed.fleets, assessed.fishery.stock, assessed.reference
    if procedure:
        fleets, stock = (
            fleets.under(procedure.closure),
            under_measures(stock, spec, procedure, spec),
        )
    fishery = replace(assessed.fishery, stock=stock)
    if procedure and stock is not assessed.fishery.stock:
        reference = _as_measured(spec, assessed, fishery, procedure)
    is_open = fleets.advised_effort.any(axis=(1, 2))
    delay = 0 if stock.fished_before_spawning else 1
    first_effect = tuple(
        int(np.argmax(np.roll(is_open, -season))) + delay for season in range(spec.steps_per_year)
    )
    start = assessed.start, assessed.start_f, assessed.start_ssb
    return Belief(spec, fishery, fleets, reference, *start, first_effect)


def _as_measured(
    spec: ModelSpec, assessed: Assessed, fishery: Fishery, procedure: "Procedure"
) -> Reference:
    """The targets of F and SSB stay. The catch and the CPUE that stand for them are put in the
    procedure's terms: the catch that its limit counts, and the CPUE of the fish that it keeps."""
    points = assessed.reference
    counted = replace(fishery, stock=assessed.fishery.stock.counting(procedure.limit_counts))
    old, new = counted.at(points.f_target), fishery.at(points.f_target)
    seen = new.vulnerable * old.ssb / np.maximum(old.vulnerable * new.ssb, 1e-100)
    factor = power(np.where(new.ssb > 0, seen, 1.0), draws(spec.observation.cpue.exponent))
    return replace(points, catch_target=old.catch, cpue_target=points.cpue_target * factor)


def has_state(spec: ModelSpec) -> bool:
    """Whether its start is an assessed stock, and not one made up at equilibrium."""
    return bool(spec.start.numbers or spec.start.biomass)


def assessed_ssb(belief: Belief, past: TimeSeries, lag: int = 0) -> float:
    """The mean of the year that ends `lag` steps before the start, given any assessed `past`.

    A start that is stated as a status needs no history for it.
    """
    spec, seasons, start = belief.spec, belief.seasons, belief.start
    for year in (past.between(-lag - seasons, -lag), past.between(-seasons, 0)):
        if has_state(spec) and np.isfinite(year).all():
            return float(year.mean())
    year = start.previous_ssb[-seasons:, 0]
    if not has_state(spec) or len(year) == seasons:
        return float(total(year) / len(year))
    # One season is known, which is taken to stand to the year as it does at the target.
    typical = belief.typical(np.ones(1), 0)
    return _first_ssb(belief, start) / max(_first_ssb(belief, typical), 1e-100)


def _first_ssb(belief: Belief, state: State) -> float:
    """Of the fish that are already there, since recruits do not follow the stock's size."""
    if len(state.abundance) > 1:
        state = State(np.vstack([[0.0], state.abundance[1:]]), state.previous_ssb, True)
    population = belief.fishery.stock.population(state, 1, range(1))
    return float(population.advance(0 * belief.fleets.shares, 0).ssb[0])
