"""The closed loop: the true stock is fished, an emulator estimates it, and a rule gives advice."""

from typing import Any

import numpy as np

from mse.plain.arrays import TINY, Errors, over_ages, proportions
from mse.plain.fishing import Advice, Fishery
from mse.plain.manager import Manager, effort
from mse.plain.stocks import State
from mse.plain.values import Values


class ClosedLoop:
    def __init__(self, truth: Fishery, manager: Manager, errors: Errors, years: int) -> None:
        self.truth, self.manager, self.errors = truth, manager, errors
        self.steps, (self.fixed, self.assessed) = years * manager.seasons, manager.calendar(years)
        self.record: dict[str, np.ndarray] = {}
        #: The advice in force in each step so far. It is None until the first is given.
        self.in_force: list[Advice | None] = []
        #: The true stock where an assessment's data may end.
        self.states: dict[int, State] = {}

    def run(self, state: State, f_scale: Any) -> dict[str, np.ndarray]:
        """`f_scale` is the true F for each unit of advised F."""
        manager, given, followed = self.manager, None, None
        advice, status = manager.starting_advice(self.assessed[0]), np.full(1, np.nan)
        for step in range(self.steps):
            year, season = divmod(step, manager.seasons)
            if manager.forecasts and (step + manager.lag) % manager.seasons == 0:
                self.states[step] = state
            if season == 0 and year < len(self.fixed):
                given = advice = self.fixed_advice(step, np.full(1, float(self.fixed[year])))
            elif season == 0 and year in self.assessed:
                status, advice = self.new_advice(step, advice)
                given = advice
            if season == 0 and given:
                shares = true_shares(given, manager, self.truth)
                followed = Advice(given.amount, given.f * f_scale, shares)
            self.in_force.append(given)
            state, outcome = self.truth.step(state, step, followed)
            self.keep(step, {"advice": advice.amount, "estimate": status})
            self.keep(step, self.catches(step, outcome) | self.cpue(step, outcome))
        return self.record

    def fixed_advice(self, step: int, amount: np.ndarray) -> Advice:
        if not self.manager.sets_catch:
            return effort(amount)
        forecast = self.manager.project(self.manager.belief.start, range(step), self.in_force)
        return self.manager.limit_of(forecast, step, amount)

    def new_advice(self, step: int, last: Advice) -> tuple[np.ndarray, Advice]:
        """The estimated status, and the advice. A forecast passes through the lag."""
        manager, end = self.manager, step - self.manager.lag
        ssb, state = self.emulate(end)
        if manager.forecasts:
            state = manager.project(state, range(max(end, 0), step), self.in_force)
        status = ssb / manager.belief.points["b_target"]
        return status, manager.advise(state, step, status, last)

    def emulate(self, end: int) -> tuple[np.ndarray, State]:
        """The estimated mean SSB of the year before `end`, and the stock that it stands for.

        The estimate of each step is exp(intercept + slope·ln SSB + error). Before the projection,
        the SSB is that of the model's own assessment, and there is no error.
        """
        manager, start = self.manager, self.manager.belief.start
        if not manager.estimates:
            return np.full(1, np.nan), start
        keys = manager.procedure["estimator"]
        bias, slope = np.exp(keys.get("intercept", 0)), keys.get("slope", 1)
        if end <= 0:
            own = manager.assessed_ssb(-end)
            return bias * own**slope, start.times(bias * own ** (slope - 1))
        year = slice(max(0, end - manager.seasons), end)
        errors = self.errors("estimate", keys.get("sigma", 0), keys.get("autocorrelation", 0))
        ssb = self.record["ssb"][year]
        estimate = bias * (ssb**slope * errors[year]).mean(axis=0)
        if not manager.forecasts:
            return estimate, start
        state = self.in_believed_fish(self.states.pop(end), end - 1)
        return estimate, state.times(estimate / np.maximum(ssb.mean(axis=0), 1e-300))

    def in_believed_fish(self, state: State, step: int) -> State:
        """As many fish of the believed weight and maturity as would give the true SSB."""
        true = self.truth.stock.expected(step).spawning_weight
        believed = self.manager.forecast.stock.in_step(step).spawning_weight
        if np.array_equal(true, believed):
            return state
        ssb, as_believed = over_ages(true, state.numbers), over_ages(believed, state.numbers)
        return state._replace(numbers=state.numbers * (ssb / np.maximum(as_believed, TINY)))

    def catches(self, step: int, outcome: Values) -> dict[str, np.ndarray]:
        s, f, met = self.truth.stock.in_step(step), outcome["f"], outcome["met"]
        row = {"ssb": outcome["ssb"], "fleet_f": f, "catch": f * over_ages(s.landed, met)}
        if s.discarded.max() > 1e-12 * s.landed.max():
            row["discards"] = f * over_ages(s.discarded, met)
        if biology := self.truth.stock.model.get("biology", {}):
            row["recruits"] = outcome["numbers"][0]
        if "growth" in biology:
            length = (f * over_ages(s.selectivity * s.retained_length, met)).sum(axis=0)
            count = (f * over_ages(s.selectivity * s.retention, met)).sum(axis=0)
            row["mean_length"] = length / np.where(count > 0, count, np.nan)
        return row

    def cpue(self, step: int, outcome: Values) -> dict[str, np.ndarray]:
        """q·(Σ N·selectivity·weight·e^(−timing·Z))^exponent, unless it may miss some steps."""
        stock, s = self.truth.stock, self.truth.stock.in_step(step)
        keys = stock.model.get("observation", {}).get("cpue", {})
        is_monitored = self.truth.procedure.get("monitoring", True)
        if keys.keys() & {"every", "season", "yearly_error", "ended"} or not is_monitored:
            return {}
        i = list(self.truth.fleets).index(keys["fleet"]) if "fleet" in keys else 0
        timing = keys.get("timing", 0.5) if "biology" in stock.model else 0
        alive = outcome["numbers"] * outcome["survival"] ** timing
        seen = over_ages(s.selectivity[i] * s.retention_by_weight[i] * s.weight, alive)
        q = keys.get("catchability", 1) * (1 + keys.get("creep", 0)) ** (step / stock.seasons)
        sigma, rho = keys.get("sigma", 0), keys.get("autocorrelation", 0)
        error = self.errors(f"cpue:{stock.name}", sigma, rho)[step]
        return {"cpue": q * seen ** keys.get("exponent", 1) * error}

    def keep(self, step: int, row: dict[str, np.ndarray]) -> None:
        for name, value in row.items():
            if name not in self.record:
                shape = self.steps, *value.shape[:-1], self.errors.replicates
                self.record[name] = np.zeros(shape)
            self.record[name][step] = value


def true_shares(advice: Advice, manager: Manager, truth: Fishery) -> dict[str, np.ndarray]:
    """Each fleet takes its share of a limit in its own open days, at the forecast catch rates."""
    shares = dict(advice.shares)
    for name, share in advice.shares.items():
        believed, true = manager.forecast.seasonal[name], truth.seasonal[name]
        if not np.array_equal(believed, true):
            usual = share.sum(axis=0) / np.maximum(believed.sum(axis=0), TINY)
            rate = np.where(believed > 0, share / np.maximum(believed, TINY), usual)
            shares[name] = share.sum(axis=0) * proportions(rate * true, proportions(true))
    return shares
