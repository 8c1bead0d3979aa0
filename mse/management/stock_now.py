"""This year's stock, for real advice: the model's, brought to where the data end."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mse.formats.time_series import TimeSeries
from mse.management.advice import effort_advice
from mse.management.belief import Belief, assessed_ssb, believe, has_state
from mse.management.estimate import Estimate
from mse.management.forecast import forecast_from
from mse.management.manager import Assessment
from mse.management.past import Past
from mse.management.plan import Plan
from mse.management.risk import Posterior
from mse.population.arrays import total
from mse.population.model import Assessed
from mse.population.model_spec import ModelSpec
from mse.population.search import highest
from mse.population.stock import State

#: The year's own recruits are not scaled with the stock, so its size is found in several rounds.
_ROUNDS = 6


@dataclass(frozen=True)
class AssessedStock:
    """An operating model as a real assessment, whose data end where its projection starts."""

    spec: ModelSpec
    believed: Assessed
    #: The same in each posterior draw, and the F that a unit of advised F is there.
    drawn: Assessed
    draws: int
    f_scale: np.ndarray
    past: Past
    #: The folder of the model's file.
    folder: Path
    #: How many futures are drawn from the posterior, and with what seed. With none, advice from
    #: a table has no risk.
    futures: int = 10_000
    seed: int = 1
    #: Whether a risk goes by the year's mean SSB, and not by each step's.
    risk_by_year: bool = False

    def last_ssb(self, lag: int = 0) -> float:
        """The mean of the year that ends `lag` steps before the projection."""
        return assessed_ssb(believe(self.spec, self.believed, None), self.past.ssb, lag)

    @property
    def relative_sizes(self) -> np.ndarray:
        """Each draw's SSB over the believed one."""
        return self.drawn.start_ssb / np.maximum(self.believed.start_ssb, 1e-100)


def at_the_start(plan: Plan, stock: AssessedStock, estimate: Estimate, end: int = 0) -> Assessment:
    """The model's starting stock, at the size that was estimated from data that `end` by then."""
    factor = estimate.status * plan.reference.b_target / max(stock.last_ssb(-end), 1e-100)
    estimate = replace(estimate, state=plan.believed.start.scaled(factor))
    posterior = _posterior(plan, stock, stock.drawn.start.scaled(factor))
    return Assessment(max(end, -plan.procedure.lag_steps), estimate, posterior, stands_at=0)


def from_size_alone(plan: Plan, stock: AssessedStock, estimate: Estimate, end: int) -> Assessment:
    """A typical stock of the estimated size, as for a simulated manager who knows no ages."""
    size = estimate.status if estimate.size is None else estimate.size
    drawn = plan.believed.typical(size * plan.reference.b_target * stock.relative_sizes, end)
    return Assessment(end, estimate, _posterior(plan, stock, drawn))


def with_own_ages(plan: Plan, stock: AssessedStock, estimate: Estimate, end: int) -> Assessment:
    """The stock of an estimator that finds the numbers at age."""
    assert estimate.state
    drawn = estimate.state.scaled(stock.relative_sizes)
    return Assessment(end, estimate, _posterior(plan, stock, drawn))


def from_figures(
    plan: Plan, stock: AssessedStock, estimate: Estimate, status_alone: bool, is_stated: bool
) -> Assessment:
    """Figures have no date, so they stand where the model's projection starts."""
    belief = plan.believed
    # A start at equilibrium has no seasons in it, so it cannot stand for a stock in one of them.
    if status_alone or (is_stated and belief.seasons > 1 and not has_state(stock.spec)):
        return from_size_alone(plan, stock, estimate, -plan.procedure.lag_steps % belief.seasons)
    return at_the_start(plan, stock, estimate)


def from_table(plan: Plan, stock: AssessedStock, estimate: Estimate, ssb: TimeSeries) -> Assessment:
    """The model's stock after the table's catches, at each size that was assessed on the way."""
    belief, end = plan.believed, plan.access.end
    if end <= 0:
        return at_the_start(plan, stock, estimate, end)
    state, f = belief.start, belief.start_f
    for stop in reversed(range(end, 0, -belief.seasons)):
        year = range(max(stop - belief.seasons, 0), stop)
        assessed = ssb.between(year.start, stop).mean()
        if stop == end and (len(year) == belief.seasons or np.isnan(assessed)):
            assessed = (estimate.status * plan.reference.b_target)[0]
        state, f = _after_year(plan, state, year, f, assessed)
    return with_own_ages(plan, stock, replace(estimate, state=state), end)


def _after_year(
    plan: Plan, state: State, year: range, f: np.ndarray, ssb: float
) -> tuple[State, np.ndarray]:
    """The stock after some steps with this mean SSB, and their F. With no catch, `f` goes on."""
    catch = plan.access.real_catch.between(year.start, year.stop).sum()
    catch /= 1 + plan.believed.spec.observation.catch_bias

    def fished(start: State, level: np.ndarray) -> tuple[np.ndarray, np.ndarray, State]:
        forecast = forecast_from(plan, start, 1, year.start, year.start, None)
        path = forecast.project(effort_advice(year.start, level), year.stop)
        outcomes = path.outcomes.values()
        taken = total(total(each.catch) for each in outcomes)
        return taken, total(each.ssb for each in outcomes) / len(year), path.population.state()

    def sized(level: np.ndarray) -> State:
        start = state
        for _ in range(_ROUNDS if np.isfinite(ssb) else 0):
            start = start.scaled(ssb / np.maximum(fished(start, level)[1], 1e-100))
        return start

    if np.isfinite(catch):
        f = highest(lambda level, _: catch - fished(sized(level), level)[0], plan.highest_f, f)
    return fished(sized(f), f)[2], f


def _posterior(plan: Plan, stock: AssessedStock, start: State) -> Posterior | None:
    if stock.draws == 1:
        return None
    by_draw: Belief = replace(believe(stock.spec, stock.drawn, plan.procedure), start=start)
    # As in a verdict, each draw is judged by its own limit, unless the user has stated another.
    if not np.array_equal(plan.reference.b_limit, plan.believed.reference.b_limit):
        stated = replace(by_draw.reference, b_limit=plan.reference.b_limit)
        by_draw = replace(by_draw, reference=stated)
    return Posterior(by_draw, stock.f_scale, stock.draws, stock.futures, stock.seed)
