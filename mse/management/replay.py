"""The believed stock, carried through the real catches since the projection's start."""

from dataclasses import dataclass, replace

import numpy as np

from mse.formats.series import Series
from mse.management.advice import Advice, effort_advice
from mse.management.forecast import Projection, forecast_from
from mse.management.plan import Plan
from mse.population.arrays import total
from mse.population.search import highest
from mse.population.stock import State

#: The most rounds in which a stock's size, or the spread of a year's F over its steps, is found.
_ROUNDS = 6
_SIZE_TOLERANCE, _SPREAD_TOLERANCE = 1e-6, 1e-4


def replayed(plan: Plan, series: Series, last_ssb: float = np.nan) -> tuple[State, np.ndarray]:
    """The stock where the table ends, and the F of its last year.

    Each year has the table's catch and mean SSB. `last_ssb` is stated for the last one.
    """
    belief, end = plan.believed, plan.access.end
    state, f = belief.start, belief.start_f
    for stop in reversed(range(end, 0, -belief.seasons)):
        steps = range(max(stop - belief.seasons, 0), stop)
        ssb = series["ssb"].between(steps.start, stop).mean()
        if (
            stop == end
            and np.isfinite(last_ssb)
            and (len(steps) == belief.seasons or np.isnan(ssb))
        ):
            ssb = last_ssb
        catch = plan.access.real_catch.between(steps.start, stop)
        catch = catch / (1 + belief.spec.observation.catch_bias)
        year = _Year(plan, state, steps, ssb, spread=np.ones(len(steps)))
        if np.isfinite(catch).all():
            year, f = _taking(year, catch, f, by_step=not series.yearly)
        state = year.fished(f).population.state()
    return state, f


@dataclass(frozen=True)
class _Year:
    plan: Plan
    start: State
    steps: range
    #: Its mean, or NaN where it was not assessed.
    ssb: float
    #: Each step's F over the year's, apart from the fleets' usual seasons.
    spread: np.ndarray

    def fished(self, f: np.ndarray) -> Projection:
        """From the size that gives the assessed SSB. The year's own recruits are not scaled with
        the stock, so that takes several rounds."""
        start, advice = self.start, self._advice(f)
        for _ in range(_ROUNDS + 1):
            forecast = forecast_from(self.plan, start, 1, self.steps.start, self.steps.start, None)
            path = forecast.project(advice, self.steps.stop)
            found = total(each.ssb for each in path.outcomes.values()) / len(self.steps)
            factor = self.ssb / np.maximum(found, 1e-100)
            if not abs(factor[0] - 1) > _SIZE_TOLERANCE:
                break
            start = start.scaled(factor)
        return path

    def catch(self, f: np.ndarray) -> np.ndarray:
        """Of all fleets, in each step."""
        return np.array([each.catch.sum() for each in self.fished(f).outcomes.values()])

    def f_taking(self, catch: float, guess: np.ndarray) -> np.ndarray:
        def left(f: np.ndarray, _: np.ndarray) -> np.ndarray:
            return catch - self.catch(f).sum(keepdims=True)

        return highest(left, self.plan.highest_f, guess)

    def _advice(self, f: np.ndarray) -> Advice:
        advice = None
        for step, factor in zip(self.steps, self.spread, strict=True):
            advice = replace(effort_advice(step, f * factor), earlier=advice)
        assert advice
        return advice


def _taking(
    year: _Year, catch: np.ndarray, f: np.ndarray, by_step: bool
) -> tuple[_Year, np.ndarray]:
    """The F that takes the year's catch; and its spread, where the table has each step's."""
    f = year.f_taking(catch.sum(), f)
    for _ in range(_ROUNDS if by_step and len(catch) > 1 else 0):
        taken = year.catch(f)
        # Where the model has nobody fishing, the other steps take that catch.
        ratio = np.divide(catch, taken, out=np.ones(len(catch)), where=taken > 0)
        spread = year.spread * ratio
        if np.abs(ratio - 1).max() < _SPREAD_TOLERANCE or not spread.any():
            break
        year = replace(year, spread=spread / spread.mean())
        f = year.f_taking(catch.sum(), f)
    return year, f
