"""The closed loop: the true stock is fished, an emulator estimates it, and a rule gives advice."""

from typing import Any

import numpy as np

from mse.plain.arrays import TINY, Errors, Normal, over_ages, proportions
from mse.plain.fishing import Advice, Fishery
from mse.plain.manager import Manager, effort
from mse.plain.rules import RULES
from mse.plain.schedules import default_bins
from mse.plain.stocks import Assessment, State, stock_of
from mse.plain.values import (
    MODEL_KEYS,
    PROCEDURE_KEYS,
    NotCovered,
    Values,
    overridden,
    require_stated,
    with_draws,
)

#: A scenario that sets one of these changes the assessment, and not just the truth.
_ASSESSED = ("start", "reference")
_CPUE_KEYS = {"catchability", "sigma", "autocorrelation", "timing", "exponent", "creep", "fleet"}


class OperatingModel:
    """The tables of a model's file, less its `scenarios`, `posterior` and `history`.

    `draws` has each replicate's value of each of the posterior's columns. `history` may have
    `ssb`, and `catch` or `landings` and `discards`, for each past step; and `advice`, by year.
    `belief` is the model that an experiment has managers believe, if it names one.
    """

    def __init__(
        self,
        model: Values,
        normal: Normal,
        draws: dict[str, np.ndarray] | None = None,
        history: Values | None = None,
        belief: Values | None = None,
    ) -> None:
        self.model, self.errors = _checked(model), Errors(normal)
        self.draws, self.history = draws or {}, history or {}
        self.belief = None if belief is None else Assessment(_checked(belief))
        self._assessments: dict[str, tuple[Assessment, Assessment]] = {}

    def assessments(self, scenario: Values) -> tuple[Assessment, Assessment]:
        """That of the file's own values, and that of each replicate's draw."""
        keys = {key: scenario[key] for key in _ASSESSED if key in scenario}
        if str(keys) not in self._assessments:
            own = drawn = Assessment(overridden(self.model, keys))
            if self.draws:
                drawn = Assessment(overridden(with_draws(self.model, self.draws), keys))
            self._assessments[str(keys)] = own, drawn
        return self._assessments[str(keys)]

    def run(self, scenario: Values, procedure: Values, years: int) -> dict[str, np.ndarray]:
        """Each series as (step, replicate), or as (step, fleet, replicate)."""
        _check_cell(self.model, scenario, procedure)
        own, drawn = self.assessments(scenario)
        keeps_r0 = not any(key.startswith("unfished") for key in scenario.get("recruitment", {}))
        r0 = getattr(drawn.stock, "r0", None) if keeps_r0 else None
        stock = stock_of(overridden(drawn.model, scenario), procedure, self.errors, r0)
        manager = Manager(self.belief or own, procedure, self.history)
        truth = Fishery(stock, drawn, procedure)
        uncovered = any(truth.follows[name] for name in truth.fleets.keys() - manager.covered)
        if manager.sets_catch and uncovered and not manager.estimates:
            raise NotCovered("the F of a fleet outside the limit, where there is no estimator")
        return closed_loop(truth, drawn, manager, years, self._f_scale(own, drawn))

    def _f_scale(self, own: Assessment, drawn: Assessment) -> Any:
        """Two readings of the starting F are the same days at sea, which advice moves alike."""
        belief = self.belief or own
        starts = [each.model.get("start", {}) for each in (drawn, belief)]
        stated = [start.get("f", start.get("f_over_target")) for start in starts]
        is_other = belief.model != own.model and all(f is not None for f in stated)
        if (is_other or np.ndim(stated[0])) and belief.start_f.all():
            return drawn.start_f / belief.start_f
        return 1.0


def closed_loop(
    truth: Fishery, drawn: Assessment, manager: Manager, years: int, f_scale: Any
) -> dict[str, np.ndarray]:
    assert truth.stock.errors
    replicates = truth.stock.errors.replicates
    seasons, lag, believed_start = manager.seasons, manager.lag, manager.belief.start
    fixed, assessed = manager.calendar(years)
    advice, status = manager.starting_advice(assessed[0]), np.full(1, np.nan)
    state, states = drawn.start, {}
    in_force: list[Advice | None] = []
    given = followed = None
    record: dict[str, Any] = {}
    for step in range(years * seasons):
        year, season = divmod(step, seasons)
        if manager.forecasts and (step + lag) % seasons == 0:
            states[step] = state
        if season == 0 and year < len(fixed):
            amount = np.full(1, float(fixed[year]))
            given = advice = effort(amount)
            if manager.sets_catch:
                ahead = manager.project(believed_start, range(step), in_force)
                given = advice = manager.limit_of(ahead, step, amount)
        elif season == 0 and year in assessed:
            end = step - lag
            ssb, ahead = emulate(
                truth, drawn, manager, record.get("ssb"), states.pop(end, None), end
            )
            if manager.forecasts:
                ahead = manager.project(ahead, range(max(end, 0), step), in_force)
            status = ssb / manager.belief.points["b_target"]
            given = advice = manager.advise(ahead, step, status, advice)
        if season == 0 and given:
            followed = Advice(given.amount, given.f * f_scale, true_shares(given, manager, truth))
        in_force.append(given)
        state, outcome = truth.step(state, step, followed)
        row = observe(truth, step, outcome) | {"advice": advice.amount, "estimate": status}
        for name, value in row.items():
            if name not in record:
                record[name] = np.zeros((years * seasons, *value.shape[:-1], replicates))
            record[name][step] = value
    return record


def emulate(
    truth: Fishery, drawn: Assessment, manager: Manager, ssb: Any, state: State | None, end: int
) -> tuple[np.ndarray, State]:
    """The estimated mean SSB of the year before `end`, and the stock that a forecast starts from.

    The estimate of each step is exp(intercept + slope·ln SSB + error). Before the projection,
    the SSB is that of the model's own assessment, and there is no error.
    """
    keys, start = manager.procedure.get("estimator", {}), manager.belief.start
    if not manager.estimates:
        return np.full(1, np.nan), start
    bias, slope = np.exp(keys.get("intercept", 0)), keys.get("slope", 1)
    if end <= 0:
        own = manager.assessed_ssb(-end)
        return bias * own**slope, start.times(bias * own ** (slope - 1))
    assert truth.stock.errors
    year = slice(max(0, end - manager.seasons), end)
    errors = truth.stock.errors("estimate", keys.get("sigma", 0), keys.get("autocorrelation", 0))
    estimate = bias * (ssb[year] ** slope * errors[year]).mean(axis=0)
    if state is None:
        return estimate, start
    state = state.times(estimate / np.maximum(ssb[year].mean(axis=0), 1e-300))
    # The true numbers are turned into as many believed fish as would give the same SSB.
    true, believed = (
        over_ages(stock.in_step(0).spawning_weight, drawn.start.numbers)
        for stock in (drawn.stock, manager.forecast.stock)
    )
    return estimate, state._replace(numbers=state.numbers * (true / np.maximum(believed, TINY)))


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


def observe(truth: Fishery, step: int, outcome: Values) -> dict[str, np.ndarray]:
    """What is kept of a step. CPUE is left out where it has gaps, or errors by the year."""
    stock, s, f, met = truth.stock, truth.stock.in_step(step), outcome["f"], outcome["met"]
    row = {"ssb": outcome["ssb"], "fleet_f": f, "catch": f * over_ages(s.landed, met)}
    if s.discarded.max() > 1e-12 * s.landed.max():
        row["discards"] = f * over_ages(s.discarded, met)
    if biology := stock.model.get("biology"):
        row["recruits"] = outcome["numbers"][0]
    if biology and "growth" in biology:
        length, count = (
            (f * over_ages(s.selectivity * each, met)).sum(axis=0)
            for each in (s.retained_length, s.retention)
        )
        row["mean_length"] = length / np.where(count > 0, count, np.nan)
    cpue = stock.model.get("observation", {}).get("cpue", {})
    if cpue.keys() <= _CPUE_KEYS and truth.procedure.get("monitoring", True):
        assert stock.errors
        i = list(truth.fleets).index(cpue["fleet"]) if "fleet" in cpue else 0
        alive = outcome["numbers"] * outcome["survival"] ** (
            cpue.get("timing", 0.5) if biology else 0
        )
        seen = over_ages(s.selectivity[i] * s.retention_by_weight[i] * s.weight, alive)
        q = cpue.get("catchability", 1) * (1 + cpue.get("creep", 0)) ** (step / stock.seasons)
        errors = stock.errors(
            f"cpue:{stock.name}", cpue.get("sigma", 0), cpue.get("autocorrelation", 0)
        )
        row["cpue"] = q * seen ** cpue.get("exponent", 1) * errors[step]
    return row


def _checked(model: Values) -> Values:
    require_stated(model, MODEL_KEYS)
    biology = model.get("biology", {})
    if "growth" in biology and "length_bins" not in biology:
        return overridden(model, {"biology": {"length_bins": default_bins(biology["growth"])}})
    return model


def _check_cell(model: Values, scenario: Values, procedure: Values) -> None:
    estimator = procedure.get("estimator", {}).get("kind", "none")
    if estimator not in ("none", "perfect", "shortcut"):
        raise NotCovered(f"the estimator {estimator}")
    if procedure["rule"]["kind"] not in RULES:
        raise NotCovered(f"the rule {procedure['rule']['kind']}")
    require_stated(procedure, PROCEDURE_KEYS)
    require_stated(scenario, MODEL_KEYS)
    if scenario.get("biology", {}).keys() & {"ages", "growth"}:
        raise NotCovered("a scenario with other ages or growth")
    if "exponent" in scenario.get("observation", {}).get("cpue", {}):
        raise NotCovered("a scenario that bends CPUE about its target")
    if procedure.get("allocation", {}).keys() - model["fleets"].keys():
        raise NotCovered("an allocation to a fleet that only a scenario has")
