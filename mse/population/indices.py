"""Indices of abundance: what each one sees, when, and with what error."""

from dataclasses import dataclass, replace

import numpy as np

from mse.population.age_structured import AgeStock
from mse.population.arrays import draw_count, draws, spread
from mse.population.biology import selectivity_at_age
from mse.population.model_spec import ModelSpec
from mse.population.noise import Noise
from mse.population.observation_spec import Index, NamedIndex, Survey
from mse.population.stock import Gear, Outcome, Population, State, Stock


@dataclass(frozen=True)
class LastValue:
    """The history's last value of an index: its step, from the projection's, and log residual."""

    step: int
    residual: np.ndarray


@dataclass(frozen=True)
class IndexModel:
    """Arrays are (draw,)."""

    name: str
    #: As the file states it, for what cannot vary by draw.
    design: Index
    #: None for one that follows SSB, or a production model's biomass.
    gear: Gear | None
    #: The fleet whose closure leaves it unseen.
    fleet: int | None
    catchability: np.ndarray
    sigma: np.ndarray
    autocorrelation: np.ndarray
    exponent: np.ndarray
    creep: np.ndarray
    last: LastValue | None = None

    def vulnerable(self, outcome: Outcome, population: Population) -> np.ndarray:
        if self.name == "cpue":  # the step has worked it out already
            return outcome.vulnerable
        return population.seen(self.gear) if self.gear else outcome.ssb

    def due(self, steps: int, seasons: int) -> np.ndarray:
        """Whether it is taken in each step. Its gaps keep time with the history's."""
        year, season = np.divmod(np.arange(steps), seasons)
        last_year = self.last.step // seasons if self.last else 0
        in_season = True if self.design.season is None else season == self.design.season - 1
        return in_season & ((year - last_year) % self.design.every == 0) & (not self.design.ended)

    def factors(self, noise: Noise, seasons: int, stock: str) -> np.ndarray:
        """(step, replicate) catchability times error; NaN in a step that has no value."""
        named = "index " if isinstance(self.design, NamedIndex) else ""
        stream, sigma, rho = f"{named}{self.name}:{stock}", self.sigma, self.autocorrelation
        period, step = self.design.steps_of_error(seasons), np.arange(noise.steps)
        if self.last and rho.any():
            last = self.last.residual / np.maximum(sigma, 1e-100)
            normal = noise.following(stream, rho, last, gap=-(self.last.step // period))
            factors = self.catchability * np.exp(sigma * normal)
        else:
            factors = noise.lognormal(stream, sigma, rho, self.catchability)
        if period > 1:
            factors = factors[step // period]
        if self.creep.any():
            factors = factors * np.exp(np.log1p(self.creep) * step[:, None] / seasons)
        due = self.due(noise.steps, seasons)
        return factors if due.all() else np.where(due[:, None], factors, np.nan)


def index_models(spec: ModelSpec, drawn: ModelSpec, stock: Stock) -> list[IndexModel]:
    """CPUE first. `drawn` is `spec` with the posterior's draws in it."""
    models, fleets = [], list(spec.fleets)
    for name, index in drawn.observation.all_indices.items():
        own = getattr(index, "fleet", None) or (fleets[0] if name == "cpue" else None)
        fleet = None if own is None else fleets.index(own)
        keys = ("catchability", "sigma", "autocorrelation", "exponent", "creep")
        values = {key: draws(getattr(index, key)) for key in keys}
        design, gear = spec.observation.all_indices[name], _gear(index, fleet, stock)
        models.append(IndexModel(name, design, gear, fleet, last=None, **values))
    return models


def _gear(index: Index, fleet: int | None, stock: Stock) -> Gear | None:
    if not isinstance(stock, AgeStock) or (isinstance(index, NamedIndex) and index.follows_ssb):
        return None
    in_numbers = isinstance(index, NamedIndex) and index.in_numbers
    if fleet is None:
        assert isinstance(index, Survey | NamedIndex)
        selectivity = selectivity_at_age(index.selectivity, stock.in_step(0).biology.length)
    else:
        selectivity = stock.in_step(0).retained(in_numbers)[fleet]
    return Gear(selectivity, draws(index.timing), fleet, in_numbers)


def first_year(
    index: IndexModel, stock: Stock, start: State, effort: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What an index sees, and SSB, as (season, draw), under a (season, fleet, draw) F."""
    count = draw_count(index, stock, start, effort)
    population = stock.population(start, count, range(len(effort)))
    # By its selectivity, since the stock may not have the index's fleet.
    gear = index.gear and replace(index.gear, fleet=None)
    seen, ssb = [], []
    for season, f in enumerate(spread(effort, count)):
        outcome = population.advance(f, season)
        seen.append(population.seen(gear) if gear else outcome.ssb)
        ssb.append(outcome.ssb)
    return np.array(seen), np.array(ssb)
