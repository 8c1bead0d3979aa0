"""Which rules meet every objective for every stock, and which of those is best.

A rule is judged by its own futures alone, so no third rule changes its standing.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mse.performance import reach
from mse.performance.batches import by_scenario
from mse.performance.evaluation import Evaluation, Span
from mse.performance.statistics import SIGNIFICANT, Gap, Statistic, gap_between
from mse.study.objectives import Objective

#: Values this close, relatively, are equal.
_EQUAL = 1e-9
#: A rule whose estimates fail more often than this has not been put to the test.
_MOST_FAILED = 0.5


def shortfall(objective: Objective, value: float) -> float:
    """How far a value falls short, as a share of the bound; negative if it has room to spare."""
    gap = objective.sign * (objective.bound - value)
    return math.inf if math.isnan(gap) else gap / (abs(objective.bound) or 1)


def is_met(objective: Objective, value: float) -> bool:
    return shortfall(objective, value) <= _EQUAL


@dataclass(frozen=True)
class Trial:
    """One rule against one objective, in one stock's pooled scenarios or in one scenario."""

    name: str
    objective: Objective
    stock: str
    scenario: str | None
    statistic: Statistic
    error: float

    @property
    def value(self) -> float:
        return self.statistic.value

    @property
    def miss(self) -> float:
        return shortfall(self.objective, self.value)

    @property
    def met(self) -> bool:
        return is_met(self.objective, self.value)

    @property
    def is_close(self) -> bool:
        """Whether other random numbers could well put it on the other side."""
        return abs(self.value - self.objective.bound) < SIGNIFICANT * self.error < math.inf


def worst(trials: list[Trial]) -> Trial:
    return max(trials, key=lambda trial: trial.miss)


def _by_stock(evaluation: Evaluation, indicator: str, rule: str, span: Span) -> list[Statistic]:
    return [evaluation.pooled(indicator, rule, own, span) for own in evaluation.counted.values()]


def worst_stock(
    evaluation: Evaluation, indicator: str, rule: str, span: Span, sign: int
) -> Statistic:
    found = _by_stock(evaluation, indicator, rule, span)
    return min(found, key=lambda each: -math.inf if math.isnan(each.value) else sign * each.value)


def over_stocks(
    evaluation: Evaluation, indicator: str, rule: str, span: Span, sign: int
) -> Statistic:
    """Catch is added up, and catch over target averaged. Anything else is the worst stock's."""
    if indicator not in ("catch", "catch_ratio"):
        return worst_stock(evaluation, indicator, rule, span, sign)
    found = _by_stock(evaluation, indicator, rule, span)
    count = len(found) if indicator == "catch_ratio" else 1
    pulls = np.sum([each.pulls for each in found], axis=0)
    return Statistic(sum(each.value for each in found) / count, pulls / count)


class Verdict:
    def __init__(self, evaluation: Evaluation) -> None:
        self.evaluation, self.choice = evaluation, evaluation.judging.choice
        self.objectives = evaluation.judging.all_objectives()
        self.indicator = evaluation.chosen_by
        #: By procedure and objective: a trial for each stock, or for each scenario.
        self.trials = {
            rule: {name: list(self._trials(rule, name)) for name in self.objectives}
            for rule in evaluation.procedures
        }
        self._is_untouched: dict[tuple[str, str], bool] = {}
        self.merit = {
            rule: over_stocks(
                evaluation, self.indicator, rule, self.choice.window, self.choice.sign
            )
            for rule in evaluation.procedures
        }

    def trial(self, rule: str, name: str, scenario: str) -> Trial:
        """In one scenario alone."""
        return self._trial(rule, name, {scenario: 1.0}, scenario)

    def is_tested(self, rule: str, name: str, scenario: str) -> bool:
        """Whether a robustness trial could have changed the rule's standing on an objective."""
        evaluation = self.evaluation
        base = reach.base_in(evaluation, scenario)
        if base is None:
            return not reach.audited_as_out_of_reach(evaluation, rule, scenario)
        # The same futures may still be judged otherwise: by other points, or by their CPUE.
        own, usual = (self.trial(rule, name, each).value for each in (scenario, base))
        if not reach.same_values(np.array(own), np.array(usual)):
            return True
        if (rule, scenario) not in self._is_untouched:
            overrides = evaluation.experiment["scenarios"][scenario]["overrides"]
            self._is_untouched[rule, scenario] = "reference" not in overrides and (
                reach.same_futures(evaluation, rule, scenario, base)
            )
        return not self._is_untouched[rule, scenario]

    def _trial(
        self, rule: str, name: str, shares: Mapping[str, float], scenario: str | None
    ) -> Trial:
        objective, evaluation = self.objectives[name], self.evaluation
        found = evaluation.pooled(objective.indicator, rule, shares, objective.window)
        stock = evaluation.stock_of(next(iter(shares)))
        return Trial(name, objective, stock, scenario, found, self.error(found))

    def _trials(self, rule: str, name: str) -> Iterator[Trial]:
        for shares in self.evaluation.counted.values():
            if self.objectives[name].scenarios == "each":
                yield from (self.trial(rule, name, scenario) for scenario in shares)
            else:
                yield self._trial(rule, name, shares, None)

    def error(self, statistic: Statistic) -> float:
        return statistic.error(self.evaluation.replicates)

    def worst_trials(self, rule: str) -> list[Trial]:
        return [worst(trials) for trials in self.trials[rule].values()]

    def meets(self, rule: str) -> bool:
        return all(trial.met for trial in self.worst_trials(rule))

    def miss(self, rule: str) -> float:
        """By how much it falls short of the objectives, all told."""
        return sum(trial.miss for trial in self.worst_trials(rule) if not trial.met)

    def failed_share(self, rule: str) -> float:
        """Of its estimates; none for a rule that needs no estimate."""
        if self.evaluation.experiment["procedures"][rule]["rule"]["kind"] == "constant-catch":
            return 0.0
        return over_stocks(self.evaluation, "p_failed", rule, None, -1).value

    def is_untested(self, rule: str) -> bool:
        return self.failed_share(rule) > _MOST_FAILED

    @cached_property
    def order(self) -> list[str]:
        """Those that meet the objectives, best first; then the others, nearest first."""

        def standing(rule: str) -> tuple[float, ...]:
            merit = self.choice.sign * self.merit[rule].value
            lack = math.inf if math.isnan(merit) else -merit
            return self.miss(rule), self.is_untested(rule), lack

        return sorted(self.evaluation.procedures, key=standing)

    @cached_property
    def meeting(self) -> list[str]:
        return [rule for rule in self.order if self.meets(rule)]

    @cached_property
    def chosen(self) -> list[str]:
        """The best of those that meet the objectives, with all that are within noise of it."""
        known = (rule for rule in self.meeting if not math.isnan(self.merit[rule].value))
        eligible = [rule for rule in known if not self.is_untested(rule)]
        return [rule for rule in eligible if self.gap(eligible[0], rule).is_noise]

    def gap(self, best: str, other: str) -> Gap:
        return gap_between(self.merit[best], self.merit[other], self.evaluation.replicates)

    @cached_property
    def tie(self) -> tuple[list[str], Gap] | None:
        """The first two, if noise hides which is the best or, failing that, the nearest."""
        if self.meeting or len(self.order) < 2:
            return (self.chosen[:2], self.gap(*self.chosen[:2])) if len(self.chosen) > 1 else None
        pairs = zip(*map(self.worst_trials, self.order[:2]), strict=True)
        missed = [pair for pair in pairs if not all(trial.met for trial in pair)]
        gaps = [
            gap_between(a.statistic, b.statistic, self.evaluation.replicates) for a, b in missed
        ]
        # Where they miss by the very same, it is the choice that puts them in order.
        deciding = [gap for gap in gaps if gap.size] or [self.gap(*self.order[:2])]
        return (self.order[:2], deciding[0]) if all(gap.is_noise for gap in deciding) else None

    def table(self) -> pd.DataFrame:
        """Each objective's value is that of the stock, or scenario, where the rule does worst."""
        rows, chosen = [], set(self.chosen)
        for rule in self.order:
            row = {"procedure": rule, "meets": self.meets(rule), "chosen": rule in chosen}
            values = [(trial.name, trial.value, trial.error) for trial in self.worst_trials(rule)]
            values.append(("choice", self.merit[rule].value, self.error(self.merit[rule])))
            for name, value, error in values:
                row |= {name: value, f"{name}_se": error if math.isfinite(error) else math.nan}
            rows.append(row)
        return pd.DataFrame(rows)

    def by_other_points(self) -> "Verdict | None":
        """By the true points if this one goes by the assessed, or the reverse; if they differ."""
        evaluation, result = self.evaluation, self.evaluation.result
        other = "true" if evaluation.settings.reference == "assessed" else "assessed"
        if evaluation.lacks(other):
            return None
        alike = evaluation.settings.reference != "dynamic" and all(
            np.allclose(true, assessed, rtol=1e-7, atol=0)
            for name in ("b_target", "b_limit", "f_target")
            for weight, true, assessed in zip(
                evaluation.scenario_weights.values(),
                by_scenario(result, f"true_{name}"),
                by_scenario(result, name),
                strict=True,
            )
            if weight
        )
        status, years = evaluation.settings.status, evaluation.last_years
        return None if alike else Verdict(Evaluation(result, years, status, other))
