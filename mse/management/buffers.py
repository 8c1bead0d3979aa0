"""The risk cap for thousands of replicates at once.

To run every replicate's futures would be too slow. So they are run once, for typical stocks of a
few sizes, to find the buffer that the expected SSB must keep above the limit, as Bpa does above
Blim. Each replicate then needs only its expected path.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from mse.management.advice import effort_advice
from mse.management.forecast import Forecast, forecast_from
from mse.management.plan import Plan
from mse.management.risk import futures_of_estimate, noise_for, to_spare
from mse.management.search import highest
from mse.population.arrays import total

#: The typical stocks: in B0 above the least that can be fished at all.
_SIZES = (0, 0.04, 0.1, 0.2, 0.35, 0.55, 0.9, 1.6)
_LARGEST = 10.0
#: Their fishing during the lag, in target Fs. A catch already taken magnifies an error of size.
_LAG_LEVELS = np.array([0, 1, 2.5, 5])
#: The spread of log SSB that stands for none.
_CERTAIN = 1e-7


@dataclass(frozen=True)
class _Case:
    """All that a buffer depends on, but for the stock's size."""

    step: int
    lag: int
    sigma: float
    lag_level: float
    lag_is_limit: bool


@dataclass(frozen=True)
class _Buffer:
    """By the size of the stock, the expected SSB at which each step has each of two risks.

    Sizes are (size,) and the SSBs (risk, step, size), all in limits.
    """

    sizes: np.ndarray
    needed: np.ndarray

    def at(self, size: np.ndarray) -> np.ndarray:
        """Between sizes it is a line, and past the largest it goes on rising along the last."""
        below = np.clip(np.searchsorted(self.sizes, size) - 1, 0, len(self.sizes) - 2)
        gap = np.maximum(self.sizes[below + 1] - self.sizes[below], 1e-100)
        part = np.maximum(size - self.sizes[below], 0) / gap
        low, rise = self.needed[..., below], np.diff(self.needed)[..., below]
        return low + rise * np.where(rise > 0, part, np.minimum(part, 1))


def capped_f(forecast: Forecast, wanted: np.ndarray, sigma: np.ndarray | float) -> np.ndarray:
    """The highest F, up to `wanted`, whose advice keeps to the rule's `max_risk`."""
    at_cap, at_higher = _needed(forecast, sigma) * forecast.plan.reference.b_limit
    cap, higher = _two_risks(forecast.plan)
    # Near these risks, each step's log SSB is taken to be normal, with this spread.
    spread = np.maximum(np.log(at_cap / at_higher) / (higher - cap), _CERTAIN)

    def margin(f: np.ndarray, rows: np.ndarray) -> np.ndarray:
        ssb = forecast.of(rows).ssb(effort_advice(forecast.advice_step, f))
        spare = to_spare(ssb, at_cap[:, rows])
        if len(ssb) == 1:
            return spare[0]
        log_risks = log_ndtr(cap - spare / spread[:, rows])
        log_mean = np.logaddexp.reduce(log_risks) - np.log(len(ssb))
        return (cap - ndtri_exp(np.minimum(log_mean, -1e-12))) * spread[:, rows].max(axis=0)

    return highest(margin, wanted)


def _two_risks(plan: Plan) -> tuple[float, float]:
    """As normal scores: the cap, and about what one step may risk if the others risk nothing."""
    risk = plan.procedure.rule.max_risk
    assert risk
    return ndtri(risk), max(ndtri(min(risk * plan.believed.seasons, 0.5)), ndtri(risk) + 0.25)


def _size(forecast: Forecast) -> np.ndarray:
    """The mean SSB that is expected from the advice year on, were it closed; in limits."""
    steps = range(forecast.advice_step, forecast.judged_steps.stop)
    closed = effort_advice(forecast.advice_step, np.zeros(forecast.replicates))
    return total(forecast.ssb(closed, steps)) / len(steps) / forecast.plan.reference.b_limit


def _needed(forecast: Forecast, sigma: np.ndarray | float) -> np.ndarray:
    """Each replicate's (risk, step, replicate) buffer, from those of the cases nearest to it."""
    plan, size = forecast.plan.without_draws or forecast.plan, _size(forecast)
    step, lag = _first_like(plan, forecast), forecast.advice_step - forecast.step
    by_limit = bool(lag and forecast.in_force and forecast.in_force.is_limit)
    lag_level = forecast.after_lag.lag_f / forecast.plan.believed.reference.f_target
    # An estimator may give each replicate an error of its own. Near ones share a buffer.
    sigmas = np.broadcast_to(np.round(sigma, 2) if np.ndim(sigma) else sigma, size.shape)
    needed = np.zeros((2, plan.believed.seasons, len(size)))
    for each in np.unique(sigmas):
        for level in _LAG_LEVELS:
            weight = np.interp(lag_level, _LAG_LEVELS, level == _LAG_LEVELS) * (sigmas == each)
            if weight.any():
                case = _Case(step, lag, float(each), level, by_limit and level > 0)
                if case not in plan.buffers:
                    plan.buffers[case] = _worked_out(plan, case)
                needed += weight * plan.buffers[case].at(size)
    return needed


def _first_like(plan: Plan, forecast: Forecast) -> int:
    """The first step, of this season, from which the same is expected of productivity."""
    belief, span = plan.believed, forecast.judged_steps.stop - forecast.step
    conditions = belief.fishery.stock.conditions(range(forecast.step + span))
    return next(
        step
        for step in range(forecast.step % belief.seasons, forecast.step + 1, belief.seasons)
        if np.array_equal(conditions[step : step + span], conditions[forecast.step :])
    )


def _typical(plan: Plan, case: _Case, size: np.ndarray) -> Forecast:
    """The forecast of a typical stock, whose `size` is in B0."""
    state = plan.believed.typical(size * plan.reference.b0, case.step)
    in_force = effort_advice(case.step, case.lag_level * plan.believed.reference.f_target)
    if case.lag_is_limit:
        in_force = forecast_from(plan, state, 1, case.step, case.step, None).advice_at(in_force.f)
    return forecast_from(plan, state, 1, case.step, case.step + case.lag, in_force)


def _worked_out(plan: Plan, case: _Case) -> _Buffer:
    risk, f = plan.procedure.rule.max_risk, np.zeros(1)
    assert risk
    noise = noise_for(_typical(plan, case, np.ones(1)))

    def shortfall(size: np.ndarray, _: np.ndarray) -> np.ndarray:
        return -futures_of_estimate(_typical(plan, case, size), case.sigma, noise).margin(f, risk)

    least = highest(shortfall, np.array([_LARGEST]), plan.reference.b_limit / plan.reference.b0)
    sizes: list[np.ndarray] = []
    needed = []
    for extra in _SIZES:
        expected = _typical(plan, case, least + extra)
        if len(sizes) > 1 and _size(expected) <= sizes[-1]:
            break  # so crowded a stock falls of itself
        futures = futures_of_estimate(expected, case.sigma, noise)
        f = futures.safe_f(plan.highest_f, risk, guess=f)
        ssb = futures.possible.ssb(expected.advice_at(f))
        low = np.quantile(ssb, ndtr(_two_risks(plan)), axis=1)
        sizes.append(_size(expected))
        needed.append(
            expected.ssb(effort_advice(expected.advice_step, f)).T / np.maximum(low, 1e-100)
        )
    return _Buffer(np.concatenate(sizes), np.maximum(np.stack(needed, axis=-1), 1e-100))
