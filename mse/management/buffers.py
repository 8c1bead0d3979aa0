"""The risk cap for thousands of replicates at once.

To run every replicate's futures would be too slow. So they are run once, for typical stocks of a
few sizes, to find the buffer that the expected SSB must keep above the limit, as Bpa does above
Blim. Each replicate then needs only its expected path.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from mse.management.advice import effort_advice
from mse.management.forecast import Forecast, forecast_from
from mse.management.plan import Plan
from mse.management.risk import futures_of_estimate, noise_for, to_spare
from mse.population.arrays import total
from mse.population.noise import Noise
from mse.population.search import highest

#: The typical stocks where the data end, in B0.
_SIZES = np.geomspace(0.04, 2.5, 22)
#: Their fishing during the lag, in target Fs. A catch already taken magnifies an error of size.
_LAG_LEVELS = np.array([0, 0.5, 1, 1.6, 2.4, 3.5, 5, 8, 14])
#: The spread of log SSB that stands for none, and the share of the limit that stands for no SSB.
_CERTAIN, _NOTHING = 1e-7, 1e-3


@dataclass(frozen=True)
class _Case:
    """All that a buffer depends on."""

    step: int
    lag: int
    sigma: float
    size: float = 1.0
    lag_level: float = 0.0
    lag_is_limit: bool = False


def capped_f(forecast: Forecast, wanted: np.ndarray, sigma: np.ndarray | float) -> np.ndarray:
    """The highest F, up to `wanted`, whose advice keeps to the rule's `max_risk`."""
    at_cap, at_higher = _needed(forecast, sigma) * forecast.plan.reference.b_limit
    cap, higher = _two_risks(forecast.plan)
    # Near these risks, each step's log SSB is taken to be normal, with this spread.
    spread = np.maximum(np.log(at_cap / at_higher) / (higher - cap), _CERTAIN)

    def margin(f: np.ndarray, rows: np.ndarray) -> np.ndarray:
        ssb = forecast.of(rows).judged_ssb(effort_advice(forecast.advice_step, f))
        spare = to_spare(ssb, at_cap[:, rows])
        if len(ssb) == 1:
            return spare[0]
        log_risks = scipy.special.log_ndtr(cap - spare / spread[:, rows])
        log_mean = np.logaddexp.reduce(log_risks) - np.log(len(ssb))
        return (cap - scipy.special.ndtri_exp(np.minimum(log_mean, -1e-12))) * spread[:, rows].max(
            axis=0
        )

    return highest(margin, wanted)


def _judged(plan: Plan) -> int:
    """How many values of SSB a year's risk counts."""
    return 1 if plan.risk_by_year else plan.believed.seasons


def _two_risks(plan: Plan) -> tuple[float, float]:
    """As normal scores: the cap, and about what one step may risk if the others risk nothing."""
    risk = plan.procedure.rule.max_risk
    assert risk
    return scipy.special.ndtri(risk), max(
        scipy.special.ndtri(min(risk * _judged(plan), 0.5)),
        scipy.special.ndtri(risk) + 0.25,
    )


def _size(forecast: Forecast) -> np.ndarray:
    """The mean SSB that is expected from the data's end on, with no more fishing; in limits."""
    steps = range(forecast.step, forecast.judged_steps.stop)
    closed = effort_advice(forecast.step, np.zeros(forecast.replicates))
    unfished = replace(forecast, advice_step=forecast.step, in_force=None).ssb(closed, steps)
    return total(unfished) / len(steps) / forecast.plan.reference.b_limit


def _needed(forecast: Forecast, sigma: np.ndarray | float) -> np.ndarray:
    """The (risk, step, replicate) SSB to keep, in limits, between those of the nearest cases."""
    plan, size = forecast.plan.without_draws or forecast.plan, _size(forecast)
    step, lag = _first_like(plan, forecast), forecast.advice_step - forecast.step
    by_limit = bool(lag and forecast.in_force and forecast.in_force.is_limit)
    lag_level = forecast.after_lag.lag_f / forecast.plan.believed.reference.f_target
    # An estimator may give each replicate an error of its own. Near ones share a buffer.
    sigmas = np.broadcast_to(np.round(sigma, 2) if np.ndim(sigma) else sigma, size.shape)
    typical = _kept(plan, _typical_sizes, _Case(step, lag, 0.0))
    logs = np.zeros((2, _judged(plan), len(size)))
    for each in np.unique(sigmas):
        for level, by_level in _nearest(lag_level, _LAG_LEVELS):
            for place, by_size in _nearest(np.log(size + _NOTHING), np.log(typical + _NOTHING)):
                weight = by_level * by_size * (sigmas == each)
                if weight.any():
                    fished = _LAG_LEVELS[level], by_limit and level > 0
                    case = _Case(step, lag, float(each), _SIZES[place], *fished)
                    logs += weight * _kept(plan, _log_buffer, case)
    return np.exp(logs)


def _nearest(values: np.ndarray, grid: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """The points of a grid that lie next to any value, each with its weight in every value."""
    position = np.interp(values, grid, np.arange(len(grid)))
    for point in range(int(position.min()), int(np.ceil(position.max())) + 1):
        yield point, np.maximum(1 - np.abs(position - point), 0)


def _kept(plan: Plan, work_out: Callable[[Plan, _Case], Any], case: _Case) -> Any:
    key = work_out.__name__, case
    if key not in plan.buffers:
        plan.buffers[key] = work_out(plan, case)
    return plan.buffers[key]


def _first_like(plan: Plan, forecast: Forecast) -> int:
    """The first step, of this season, from which the same is expected of productivity."""
    belief, span = plan.believed, forecast.judged_steps.stop - forecast.step
    if forecast.step < 0:  # the data end before the projection starts
        return forecast.step
    conditions = belief.fishery.stock.conditions(range(forecast.step + span))
    return next(
        step
        for step in range(forecast.step % belief.seasons, forecast.step + 1, belief.seasons)
        if np.array_equal(conditions[step : step + span], conditions[forecast.step :])
    )


def _typical_sizes(plan: Plan, case: _Case) -> np.ndarray:
    """The `_size` of each typical stock, up to any that is so crowded that it falls of itself."""
    state = plan.believed.typical(_SIZES * plan.reference.b0, case.step)
    sizes = _size(forecast_from(plan, state, len(_SIZES), case.step, case.step + case.lag, None))
    return sizes[: np.argmax(sizes) + 1]


def _typical(plan: Plan, case: _Case) -> Forecast:
    state = plan.believed.typical(case.size * plan.reference.b0, case.step)
    f, advice_step = case.lag_level * plan.believed.reference.f_target, case.step + case.lag
    in_force = effort_advice(case.step, f)
    for year in range(case.step, advice_step, plan.believed.seasons) if case.lag_is_limit else ():
        limit = forecast_from(plan, state, 1, case.step, year, in_force).advice_at(f)
        in_force = replace(limit, earlier=in_force)
    return forecast_from(plan, state, 1, case.step, advice_step, in_force)


def _noise(plan: Plan, case: _Case) -> Noise:
    return noise_for(_typical(plan, case))


def _log_buffer(plan: Plan, case: _Case) -> np.ndarray:
    """Expected over low SSB, as (risk, step, 1), at the highest F that keeps to the cap."""
    risk, expected = plan.procedure.rule.max_risk, _typical(plan, case)
    assert risk
    noise = _kept(plan, _noise, _Case(case.step, case.lag, 0.0))
    futures = futures_of_estimate(expected, case.sigma, noise)
    f = futures.safe_f(plan.highest_f, risk, guess=np.zeros(1))
    low = np.quantile(
        futures.possible.judged_ssb(expected.advice_at(f)),
        scipy.special.ndtr(_two_risks(plan)),
        axis=1,
    )
    nothing = _NOTHING * plan.reference.b_limit
    ssb = expected.judged_ssb(effort_advice(expected.advice_step, f))
    return np.log((ssb + nothing) / (low[..., None] + nothing))
