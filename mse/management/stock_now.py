"""This year's stock, for real advice: the model's, brought to where the data end."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mse.formats.series import Series
from mse.management.belief import Belief, assessed_ssb, believe, has_state
from mse.management.estimate import Estimate
from mse.management.manager import Assessment
from mse.management.past import Past
from mse.management.plan import Plan
from mse.management.replay import replayed
from mse.management.risk import Posterior
from mse.population.model import Assessed, with_equal_ssb
from mse.population.model_spec import ModelSpec
from mse.population.stock import State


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
    posterior = _posterior(plan, stock, lambda draws: draws.start.scaled(factor))
    return Assessment(max(end, -plan.procedure.lag_steps), estimate, posterior, stands_at=0)


def from_size_alone(plan: Plan, stock: AssessedStock, estimate: Estimate, end: int) -> Assessment:
    """A typical stock of the estimated size, as for a simulated manager who knows no ages."""
    size = estimate.status if estimate.size is None else estimate.size
    ssb = size * plan.reference.b_target * stock.relative_sizes
    return Assessment(end, estimate, _posterior(plan, stock, lambda draws: draws.typical(ssb, end)))


def with_own_ages(plan: Plan, stock: AssessedStock, estimate: Estimate, end: int) -> Assessment:
    """The stock of an estimator that finds the numbers at age."""
    assert estimate.state
    believed, sized = plan.believed.fishery.stock, estimate.state.scaled(stock.relative_sizes)

    def start_of(draws: Belief) -> State:
        return with_equal_ssb(sized, believed, draws.fishery.stock, end)

    return Assessment(end, estimate, _posterior(plan, stock, start_of))


def from_figures(
    plan: Plan, stock: AssessedStock, estimate: Estimate, status_alone: bool, is_stated: bool
) -> Assessment:
    """Figures have no date, so they stand where the model's projection starts."""
    belief = plan.believed
    # A start at equilibrium has no seasons in it, so it cannot stand for a stock in one of them.
    if status_alone or (is_stated and belief.seasons > 1 and not has_state(stock.spec)):
        return from_size_alone(plan, stock, estimate, -plan.procedure.lag_steps % belief.seasons)
    return at_the_start(plan, stock, estimate)


def from_table(plan: Plan, stock: AssessedStock, estimate: Estimate, series: Series) -> Assessment:
    """The model's stock after the table's catches, at each size that was assessed on the way."""
    if (end := plan.access.end) <= 0:
        return at_the_start(plan, stock, estimate, end)
    state, _ = replayed(plan, series, float((estimate.status * plan.reference.b_target)[0]))
    return with_own_ages(plan, stock, replace(estimate, state=state), end)


def _posterior(
    plan: Plan, stock: AssessedStock, start_of: Callable[[Belief], State]
) -> Posterior | None:
    """`start_of` gives each draw's stock, which has that draw's own weights and maturity."""
    if stock.draws == 1:
        return None
    by_draw = believe(stock.spec, stock.drawn, plan.procedure)
    by_draw = replace(by_draw, start=start_of(by_draw))
    # As in a verdict, each draw is judged by its own limit, unless the user has stated another.
    if not np.array_equal(plan.reference.b_limit, plan.believed.reference.b_limit):
        stated = replace(by_draw.reference, b_limit=plan.reference.b_limit)
        by_draw = replace(by_draw, reference=stated)
    return Posterior(by_draw, stock.f_scale, stock.draws, stock.futures, stock.seed)
