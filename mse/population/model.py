"""An operating model ready to run: the assessed stock, and the truth of a scenario."""

from dataclasses import dataclass, replace

import numpy as np

from mse.formats.schema import KeyProblem
from mse.messages import tr
from mse.population.age_structured import AgeStock, age_stock
from mse.population.arrays import draw_count, draws, spread, stack, total
from mse.population.indices import IndexModel
from mse.population.model_spec import Closure, ModelSpec
from mse.population.noise import Noise
from mse.population.production import production_stock
from mse.population.reference import Fishery, Reference, reference_points, solved_points
from mse.population.stock import State, Stock


@dataclass(frozen=True)
class Fleets:
    names: tuple[str, ...]
    follows_advice: tuple[bool, ...]
    #: (fleet, draw): the share of F, the implementation error, and the lasting excess over advice.
    shares: np.ndarray
    sigma: np.ndarray
    overshoot: np.ndarray
    #: (fleet, season, draw): the seasonal pattern, with mean 1 before closures.
    seasonal: np.ndarray

    @property
    def advised_effort(self) -> np.ndarray:
        """The (season, fleet, draw) F that a unit of advised F brings about."""
        shares = self.shares * np.array(self.follows_advice)[:, None]
        return self.seasonal.swapaxes(0, 1) * shares

    def under(self, closure: Closure | None) -> "Fleets":
        """With a closure of every fleet that follows the advice."""
        if closure is None:
            return self
        patterns = [
            close(seasonal, closure) if follows else seasonal
            for seasonal, follows in zip(self.seasonal, self.follows_advice, strict=True)
        ]
        return replace(self, seasonal=stack(patterns))


@dataclass(frozen=True)
class Assessed:
    """The stock of a file with no scenario: in its own values, or in each posterior draw."""

    fishery: Fishery
    fleets: Fleets
    reference: Reference
    #: The stock as the projection starts.
    start: State
    start_f: np.ndarray
    start_ssb: np.ndarray
    start_catch: np.ndarray

    @property
    def start_effort(self) -> np.ndarray:
        """The (season, fleet, draw) F of a year at the starting F."""
        return self.fleets.seasonal.swapaxes(0, 1) * self.fleets.shares * self.start_f


@dataclass(frozen=True)
class Truth:
    """One scenario of the stock. Only the population, the sampler and the indicators read it.

    Every array's last axis is the posterior draw, or has length 1.
    """

    #: The file's values under the scenario, without draws.
    spec: ModelSpec
    draws: int
    #: Each draw before the scenario acts: its start, and the points that it is judged by.
    assessed: Assessed
    #: The F that each draw suffers for a unit of advised F.
    f_scale: np.ndarray
    stock: Stock
    fleets: Fleets
    #: CPUE comes first.
    indices: list[IndexModel]
    catch_sigma: np.ndarray
    catch_bias: np.ndarray
    #: Whether managers believe in its ages, so that an emulator can be shown its numbers.
    has_believed_ages: bool = True


def with_equal_ssb(state: State, true: Stock, believed: Stock, step: int) -> State:
    """A true stock as believed fish: as many as would have had its SSB in a step.

    Managers estimate SSB, and then count the fish by the weights and maturity that they believe.
    """
    if not (isinstance(true, AgeStock) and isinstance(believed, AgeStock)):
        return state
    own, other = (stock.in_step(step).biology.spawning_weight for stock in (true, believed))
    if np.all(own == other):
        return state
    ssb, as_believed = total(state.abundance * own), total(state.abundance * other)
    factor = np.where(as_believed > 0, ssb / np.maximum(as_believed, 1e-100), 1.0)
    return replace(state, abundance=state.abundance * factor)


def assess(spec: ModelSpec) -> Assessed:
    """Reference points and the starting state. Values of `spec` may be arrays of draws."""
    fleets = build_fleets(spec, spec)
    fishery = Fishery(age_stock(spec) if spec.biology else production_stock(spec), fleets.shares)
    reference = reference_points(fishery, spec)
    start = spec.start
    relative_f = 1.0 if start.f_over_target is None else start.f_over_target
    f = relative_f * reference.f_target if start.f is None else draws(start.f)
    state = _starting_state(spec, fishery, reference, f)
    count = draw_count(f, state, fishery)
    population = fishery.stock.population(state, count, range(1))
    first = population.advance(spread(fleets.shares * f, count), 0)
    return Assessed(fishery, fleets, reference, state, f, first.ssb, total(first.catch))


def _starting_state(
    spec: ModelSpec, fishery: Fishery, reference: Reference, f: np.ndarray
) -> State:
    # The ages of a stock that has settled are the work of the years before the projection.
    start, settled = spec.start, fishery.settled(f, -1)
    if start.numbers is not None:
        numbers = stack(start.numbers)
        ssb = _first_ssb(numbers, fishery, f)
        state = State(numbers, settled.structure.previous_ssb * ssb, recruited=True)
    elif start.biomass is not None:
        state = settled.structure.scaled(draws(start.biomass))
    elif start.b_over_target is not None:
        state = _of_one_ssb(fishery, f).scaled(start.b_over_target * reference.b_target)
    elif np.all(settled.ssb > 0):
        state = settled.structure.scaled(settled.ssb)
    else:
        raise KeyProblem(
            "start", tr("no stock lasts at the starting F. Give b_over_target as well.")
        )
    if start.numbers is None:
        state = _born_in_season(state, fishery, f)
    if start.previous_ssb is not None:
        state = State(state.abundance, stack(start.previous_ssb), recruited=False)
    return state if start.deviation is None else replace(state, deviation=draws(start.deviation))


def _born_in_season(settled: State, fishery: Fishery, f: np.ndarray | float) -> State:
    """Each cohort of a settled stock, as strong as the season in which it came."""
    stock = fishery.stock
    if not (isinstance(stock, AgeStock) and stock.variation.has_seasonal_past):
        return settled
    by_season, year = stock.variation.seasonal, stock.in_step(-1)
    seasons, oldest = len(by_season), len(settled.abundance) - 1
    mortality = year.biology.natural_mortality + year.fishing(fishery.shares * f)
    # The oldest class holds cohorts of every season, and fewer of each earlier one.
    left = [np.exp(-earlier * mortality[-1]) for earlier in range(seasons)]
    mixed = total(each * by_season[-(oldest + i) % seasons] for i, each in enumerate(left))
    strength = stack([*(by_season[-age % seasons] for age in range(oldest)), mixed / total(left)])
    return replace(settled, abundance=settled.abundance * strength)


def _first_ssb(numbers: np.ndarray, fishery: Fishery, f: np.ndarray) -> np.ndarray:
    assert isinstance(fishery.stock, AgeStock)
    year = fishery.stock.in_step(0)
    alive = year.biology.to_spawning(year.fishing(fishery.shares * f))
    return total(numbers * year.biology.spawning_weight * alive)


def _of_one_ssb(fishery: Fishery, f: np.ndarray) -> State:
    """A stock that has settled at an F, and whose first step has an SSB of 1."""
    state = fishery.settled(f, -1).structure
    if not (isinstance(fishery.stock, AgeStock) and fishery.stock.changes):
        return state
    count = draw_count(state, fishery, f)
    first = fishery.stock.population(state, count, range(1))
    ssb = first.advance(spread(fishery.shares * f, count), 0).ssb
    return replace(state, abundance=state.abundance / np.maximum(ssb, 1e-100))


def relative_f(drawn: np.ndarray, believed: np.ndarray) -> np.ndarray:
    """Each draw's starting F over the believed one: what the same days at sea do to that draw."""
    return np.where(believed > 0, drawn / np.where(believed > 0, believed, 1), 1.0)


def true_stock(truth: ModelSpec, assessed: Assessed, keeps_r0: bool) -> Stock:
    believed = assessed.fishery.stock
    if isinstance(believed, AgeStock):
        r0 = believed.in_step(0).curve.unfished_recruits
        return age_stock(truth, r0 if keeps_r0 else None)
    return production_stock(truth)


def true_reference(truth: Truth, steps: int) -> Reference:
    """The true stock's points in the last year of a projection; NaN in a draw that has none."""
    stock = truth.stock.as_in(range(steps - truth.spec.steps_per_year, steps))
    shares = truth.fleets.shares / total(truth.fleets.shares)
    fishery = Fishery(stock, shares)
    found = solved_points(fishery, truth.spec)
    exists = np.isfinite(found.f_target) & (found.b_target > 0)
    points = {name: np.where(exists, value, np.nan) for name, value in vars(found).items()}
    if truth.spec.reference.basis == "stated":
        lasts = fishery.at(found.f_target).ssb > 0
        points["catch_target"] = np.where(lasts, found.catch_target, np.nan)
    return Reference(**points | {"b0": found.b0})


def never_fished(truth: Truth, noise: Noise) -> np.ndarray:
    """The (step, replicate) SSB of a stock that starts unfished, and meets the same futures."""
    unfished, steps = truth.assessed.fishery.settled(0.0, -1), range(noise.steps)
    fished, settled = truth.assessed.start, unfished.structure.scaled(unfished.ssb)
    settled = _born_in_season(settled, truth.assessed.fishery, 0.0)
    start = replace(fished, abundance=settled.abundance, previous_ssb=settled.previous_ssb)
    population = truth.stock.population(start, noise.replicates, steps, noise)
    closed = np.zeros((len(truth.fleets.names), noise.replicates))
    return np.array([population.advance(closed, step).ssb for step in steps])


def build_fleets(spec: ModelSpec, assessed: ModelSpec) -> Fleets:
    """The fleets of `spec`. A scenario may add fleets whose shares come on top of the whole."""
    stated = [fleet.share for fleet in assessed.fleets.values() if fleet.share is not None]
    whole = total(stack(stated)) if stated else np.ones(1)
    shares, seasonal = [], []
    for name, fleet in spec.fleets.items():
        if fleet.share is None and (stated or name not in assessed.fleets):
            raise KeyProblem(
                f"fleets.{name}.share", tr("this key is missing. Give its share of F.")
            )
        shares.append(1 / len(assessed.fleets) if fleet.share is None else fleet.share / whole)
        pattern = stack(fleet.seasonal or [1.0] * spec.steps_per_year)
        seasonal.append(close(pattern / (total(pattern) / len(pattern)), fleet.closure))
    if np.any(np.abs(whole - 1) > 0.011):
        raise KeyProblem(
            "fleets",
            tr("the shares add up to {total:g}. Make them add up to 1.", total=whole.max()),
        )
    return Fleets(
        names=tuple(spec.fleets),
        follows_advice=tuple(fleet.follows_advice for fleet in spec.fleets.values()),
        shares=stack(shares),
        sigma=stack(fleet.implementation_sigma for fleet in spec.fleets.values()),
        overshoot=stack(fleet.overshoot for fleet in spec.fleets.values()),
        seasonal=stack(seasonal),
    )


def close(seasonal: np.ndarray, closure: Closure | None) -> np.ndarray:
    """A (season, draw) pattern of effort under a closure."""
    if closure is None:
        return seasonal
    left = seasonal * (1 - stack(closure.closed))
    if closure.effort == "lost":
        return left
    return left * (total(seasonal) / np.maximum(total(left), 1e-100))
