"""The verdict's tables, as the terminal and the page both show them."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mse.performance.verdict import Trial, over_stocks, worst
from mse.report.findings import Findings


class Cell(NamedTuple):
    text: str
    value: float
    #: Whether it meets its objective, if it has one.
    met: bool | None = None
    #: The stock or scenario that it is of, where that varies.
    note: str = ""


class Column(NamedTuple):
    heading: str
    note: str
    #: By procedure.
    cells: dict[str, Cell]


def standing(findings: Findings, rule: str) -> str:
    """A key of the words for it."""
    verdict = findings.verdict
    if rule in verdict.chosen:
        return "tied" if len(verdict.chosen) > 1 else "chosen"
    if not verdict.meets(rule):
        return "fails"
    return "untested" if verdict.is_untested(rule) else "meets"


def _cell(findings: Findings, trial: Trial, placed: bool = False) -> Cell:
    objective = trial.objective
    text = findings.names.value(objective.indicator, trial.value, objective.bound, objective.window)
    return Cell(text, trial.value, trial.met, findings.place(trial) if placed else "")


def verdict_columns(findings: Findings, rules: Sequence[str] = ()) -> Iterator[Column]:
    """Each objective, then what is chosen by, then what else people trade off.

    They have a cell for each of `rules`: by default, for all.
    """
    verdict, names, evaluation = findings.verdict, findings.names, findings.verdict.evaluation
    rules = rules or verdict.order
    for place, objective in enumerate(verdict.objectives.values()):
        trials = {rule: verdict.worst_trials(rule)[place] for rule in rules}
        yield Column(
            names.heading(objective.indicator),
            f"{names.bound(objective)}, {names.years(objective.window)}",
            {rule: _cell(findings, trial, placed=True) for rule, trial in trials.items()},
        )
    shown = {(verdict.indicator, verdict.choice.window): verdict.choice.sign}
    shown |= {(evaluation.catch_name, "short"): 1} if evaluation.has_window("short") else {}
    for key, sign in {("catch_stability", None): 1, ("p_closed", None): -1}.items():
        shown.setdefault(key, sign)
    for (indicator, span), sign in shown.items():
        found = {r: over_stocks(evaluation, indicator, r, span, sign).value for r in rules}
        if indicator != "p_closed" or any(found.values()):
            cells = {
                rule: Cell(names.value(indicator, v, span=span), v) for rule, v in found.items()
            }
            yield Column(names.heading(indicator), names.years(span), cells)


def stock_columns(findings: Findings, objective: str, rules: Sequence[str]) -> Iterator[Column]:
    """One objective, with a column for each stock."""
    verdict = findings.verdict
    for stock in verdict.evaluation.counted:
        cells = {}
        for rule in rules:
            own = [trial for trial in verdict.trials[rule][objective] if trial.stock == stock]
            cells[rule] = _cell(findings, worst(own))
        yield Column(findings.names.stock(stock), "", cells)


def robustness_columns(
    findings: Findings, objective: str, rules: Sequence[str]
) -> Iterator[Column]:
    """One objective, with a column for each robustness scenario."""
    verdict = findings.verdict
    for scenario in verdict.evaluation.robustness:
        cells = {
            rule: _cell(findings, verdict.trial(rule, objective, scenario))
            if verdict.is_tested(rule, objective, scenario)
            else Cell(findings.names.t("verdict.cell_not_tested"), math.nan)
            for rule in rules
        }
        yield Column(findings.names.scenario(scenario), "", cells)


def detail_tables(
    findings: Findings, rules: Sequence[str] = ()
) -> Iterator[tuple[str, list[Column]]]:
    """Each objective by stock and in the robustness trials, where there are any; with captions."""
    names, rules = findings.names, rules or findings.verdict.order
    for kind, columns_of in (("by_stock", stock_columns), ("robustness", robustness_columns)):
        for name, objective in findings.verdict.objectives.items():
            columns = list(columns_of(findings, name, rules))
            if len(columns) > (kind == "by_stock"):
                about = f"{names.heading(objective.indicator)}, {names.bound(objective)}"
                yield names.t(f"verdict.{kind}", objective=about), columns


def headline_indicators(findings: Findings) -> list[str]:
    """Those of the table by scenario."""
    names = ["b_ratio", "p_overfished", "p_overfishing", "p_collapse", "p_green"]
    return [*names, findings.verdict.evaluation.catch_name, "catch_stability"]
