"""The manager: from an estimate of SSB to advice, by way of a forecast of the believed stock."""

from typing import Any

import numpy as np

from mse.plain.arrays import TINY, first_f, proportions, rows
from mse.plain.fishing import Advice, Fishery
from mse.plain.rules import SHARE_OF_TARGET_F, bounded
from mse.plain.stocks import Assessment, State, f_at_spr, stock_of
from mse.plain.values import NotCovered, Values


def effort(f: np.ndarray) -> Advice:
    return Advice(f, f, {})


class Manager:
    """It knows the belief, the procedure and the real history, and nothing of the truth."""

    def __init__(
        self, belief: Assessment, procedure: Values, history: Values, gives_f: bool
    ) -> None:
        """`gives_f` says that a fleet outside any limit follows the F behind the advice."""
        self.needs_f = gives_f or procedure["rule"]["kind"] == "effort-ratio"
        self.belief, self.procedure, self.history = belief, procedure, history
        self.forecast = believed = Fishery(stock_of(belief.model, procedure), belief, procedure)
        self.rule, self.seasons = procedure["rule"], believed.stock.seasons
        self.sets_catch = procedure.get("control") == "catch"
        self.lag = procedure.get("lag_steps", 0)
        self.f_target = belief.points["f_target"]
        if "spr" in self.rule:
            self.f_target = f_at_spr(believed.stock, belief.shares, self.rule["spr"])
        # A limit covers the fleets that follow advice, and have a catch of the kind that it counts.

        counted = believed.counted(believed.stock.in_step(0))
        self.covered = {
            name: i
            for i, name in enumerate(believed.fleets)
            if believed.follows[name] and counted[i].any()
        }
        #: Whether a limit goes whole to one fleet and one season.
        self.is_whole = self.seasons * len(believed.fleets) == 1
        self.estimates = procedure.get("estimator", {}).get("kind", "none") != "none"
        self.forecasts = self.sets_catch or self.rule["kind"] == "escapement"

    def calendar(self, years: int) -> tuple[list[float], list[int]]:
        """The advice of the first years that is settled already, and the years of assessments."""
        keys, limits = self.procedure, self.history.get("advice", {}) if self.sets_catch else {}
        first_year, past = self.forecast.stock.year(0), len(self.real_catch())
        if max(limits, default=0) >= first_year:
            raise NotCovered("limits that the history gives for projected years")
        fixed = keys.get("fixed_advice", [])
        first = max((self.lag - past) // self.seasons + 1, len(fixed), 0)
        assessed = list(range(first, years + first + 1, keys.get("interval_years", 1)))
        if "assessment_years" in keys:
            assessed = [year - first_year for year in keys["assessment_years"]]
        if assessed[0] and limits and not fixed:
            fixed = [limits[max(limits)]]
        return fixed, assessed

    def real_catch(self) -> np.ndarray:
        """The history's catch in each step, of the kind that the limit counts."""
        catch = np.array(self.history.get("catch", self.history.get("landings", [])))
        is_dead = self.procedure.get("limit_counts") == "dead" and "landings" in self.history
        return catch + self.history.get("discards", 0) if is_dead else catch

    def starting_advice(self, first_assessment: int) -> Advice:
        """What changes count from: the last limit, the last catch, or the catch expected."""
        f = self.belief.start_f
        if not self.sets_catch:
            return effort(f)
        advice, real = self.limit_at(self.belief.start, 0, f), self.real_catch()
        if limits := self.history.get("advice"):
            return advice._replace(amount=np.atleast_1d(limits[max(limits)]))
        unseen = max(0, self.lag - first_assessment * self.seasons)
        if self.history.get("yearly") and unseen % self.seasons:
            raise NotCovered("a part of a year's catch")
        year = real[: len(real) - unseen][-self.seasons :]
        if len(year) < self.seasons:
            return advice
        # The history is of all fleets, and was fished without the procedure's measures.
        counts = {"limit_counts": self.procedure.get("limit_counts")}
        as_before = Fishery(self.belief.stock, self.belief, counts)
        catch = as_before.catch(self.belief.start, 0, None).sum(axis=1)
        share = catch[list(self.covered.values())].sum(axis=0) / (catch.sum(axis=0) + TINY)
        return advice._replace(amount=year.sum() * share)

    def assessed_ssb(self, lag: int) -> np.ndarray:
        """The mean SSB of the year that ends `lag` steps before the projection."""
        year, past = self.belief.start.ssb[-self.seasons :], self.history.get("ssb", [])
        if self.belief.model.get("start", {}).keys() & {"numbers", "biomass"}:
            year = list(past[: len(past) - lag][-self.seasons :]) or year
            if len(year) < self.seasons:
                raise NotCovered("a year's mean SSB from the numbers of one season")
        return rows(year).mean(axis=0)

    def project(self, state: State, steps: range, in_force: list[Advice | None]) -> State:
        """The believed stock after some steps, under the advice in force in each."""
        for step in steps:
            state = self.forecast.step(state, step, in_force[step])[0]
        return state

    def advise(self, state: State, step: int, status: np.ndarray, last: Advice) -> Advice:
        """The advice for the year from `step`, when the stock is forecast to be in `state`."""
        if self.rule["kind"] == "constant-catch":
            wanted = np.full_like(status, self.rule.get("multiplier", 1) * self.rule["catch"])
            amount = bounded(wanted, last.amount, status, self.procedure)
            if not self.estimates:
                return last._replace(amount=amount)  # shared as the first year's catch is
            return self.limit_of(state, step, amount)
        f = self.rule_f(state, step, status, last)
        if not self.sets_catch:
            return effort(bounded(f, last.amount, status, self.procedure))
        advice = self.limit_at(state, step, f)
        amount = bounded(advice.amount, last.amount, status, self.procedure)
        if np.all(amount == advice.amount):
            return advice
        return self.limit_of(state, step, amount, np.where(amount == advice.amount, f, np.nan))

    def rule_f(self, state: State, step: int, status: np.ndarray, last: Advice) -> np.ndarray:
        rule, points = self.rule, self.belief.points
        if rule["kind"] == "effort-ratio":
            return rule.get("multiplier", 1) * last.f * status
        limit = points["b_limit"] / points["b_target"]
        share = SHARE_OF_TARGET_F[rule["kind"]](status, limit, rule)
        f = rule.get("multiplier", 1) * rule.get("f_cap", self.f_target) * share
        if rule["kind"] != "escapement":
            return f
        least = rule.get("biomass", points["b_target"])
        return first_f(lambda f: self.ssb_after_year(state, step, f) < least, f)

    def ssb_after_year(self, state: State, start: int, f: np.ndarray) -> np.ndarray:
        for step in range(start, start + self.seasons + 1):
            state, outcome = self.forecast.step(state, step, effort(f))
        return outcome["ssb"]

    def limit_at(self, state: State, step: int, f: np.ndarray) -> Advice:
        """The catch that the covered fleets would take at an F, shared as they would take it."""
        believed, allocation = self.forecast, self.procedure.get("allocation")
        catch = believed.catch(state, step, effort(f))[list(self.covered.values())]
        if self.is_whole:
            return Advice(catch.sum(axis=(0, 1)), f, dict.fromkeys(self.covered, np.ones((1, 1))))
        usual = rows(believed.share[n] * believed.seasonal[n].sum(axis=0) for n in self.covered)
        by_fleet = proportions(catch.sum(axis=1), proportions(usual))
        if allocation:
            by_fleet = proportions(rows(allocation[name] for name in self.covered))
        shares = {
            name: share * proportions(own, proportions(believed.seasonal[name]))
            for name, share, own in zip(self.covered, by_fleet, catch, strict=True)
        }
        return Advice(catch.sum(axis=(0, 1)), f, shares)

    def limit_of(self, state: State, step: int, amount: np.ndarray, known: Any = np.nan) -> Advice:
        """A tonnage, shared at the F that would take it. That F is `known` in some replicates."""
        believed, covered = self.forecast, list(self.covered.values())
        if self.is_whole and not self.needs_f:
            # There is nothing to share, and nothing else reads the F.
            return Advice(amount, self.f_target, dict.fromkeys(self.covered, np.ones((1, 1))))
        busiest = sum(
            believed.share[name] * believed.seasonal[name] * believed.follows[name]
            for name in believed.fleets
        )
        f = first_f(
            lambda f: believed.catch(state, step, effort(f))[covered].sum(axis=(0, 1)) >= amount,
            self.procedure.get("max_f", 3) / np.max(busiest),
        )
        f = np.where(np.isnan(known), f, known)
        return self.limit_at(state, step, f)._replace(amount=amount)
