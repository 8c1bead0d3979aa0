"""One rule's futures as the panel shows them: its fans, its objectives, its place on the front."""

from dataclasses import dataclass, replace

import numpy as np

from mse.notices import Notice
from mse.performance.evaluation import Evaluation
from mse.performance.front import axes_of, place_of
from mse.performance.futures import CellReader, Futures
from mse.report import tables
from mse.report.findings import Findings
from mse.report.page.front import drawable

_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
#: A fan is of the first futures only, as the report's figures are.
_MOST_FUTURES = 2000


@dataclass(frozen=True)
class Tile:
    heading: str
    note: str
    text: str
    #: None where it has none, as JSON has no NaN.
    value: float | None
    met: bool | None
    #: The stock or scenario in which it is worst.
    where: str


@dataclass(frozen=True)
class Fans:
    """One stock's (level, year) quantiles, over its reference scenarios by their weights."""

    stock: list[list[float]]
    catch: list[list[float]]
    #: Over the target.
    limit: float


@dataclass(frozen=True)
class Outlook:
    #: A key of the words for it.
    standing: str
    tiles: list[Tile]
    fans: list[Fans]
    place: dict[str, float]
    #: Where the standing would not hold.
    doubts: list[Notice]


def outlooks(findings: Findings) -> dict[str, Outlook]:
    verdict, evaluation = findings.verdict, findings.verdict.evaluation
    columns, axes = list(tables.verdict_columns(findings)), axes_of(evaluation)
    return {
        rule: Outlook(
            standing=_standing(findings, rule),
            tiles=[_tile(column, rule) for column in columns],
            fans=[_fans(evaluation, rule, shares) for shares in evaluation.counted.values()],
            place=drawable(place_of(verdict, rule, axes)),
            doubts=_doubts(findings, rule),
        )
        for rule in evaluation.procedures
    }


def _standing(findings: Findings, rule: str) -> str:
    """By its own futures alone: which rule is best is for the verdict to say."""
    standing = tables.standing(findings, rule)
    return "meets" if standing in ("chosen", "tied") else standing


def _tile(column: tables.Column, rule: str) -> Tile:
    cell = column.cells[rule]
    value = cell.value if np.isfinite(cell.value) else None
    return Tile(column.heading, column.note, cell.text, value, cell.met, cell.note)


def _doubts(findings: Findings, rule: str) -> list[Notice]:
    verdict, names = findings.verdict, findings.names
    if not verdict.meets(rule):
        return []
    fragile = [
        names.t("label.quoted", name=names.scenario(scenario))
        for scenario in verdict.evaluation.robustness
        if not all(verdict.trial(rule, name, scenario).met for name in verdict.objectives)
    ]
    doubts = []
    if any(trial.is_close for trial in verdict.worst_trials(rule)):
        doubts.append(names.t.notice("close-call", "panel.close_call"))
    if fragile:
        trials = names.joined(fragile)
        doubts.append(names.t.notice("fails-robustness-trial", "panel.fragile", trials=trials))
    return [doubt.about(rule) for doubt in doubts]


def _fans(evaluation: Evaluation, rule: str, shares: dict[str, float]) -> Fans:
    lens, result = evaluation.window().lens, evaluation.result
    lens = replace(lens, years=range(result.sizes["step"] // lens.seasons))
    place, rows = evaluation.procedures.index(rule), slice(_MOST_FUTURES)
    oms = map(evaluation.scenarios.index, shares)
    cells = [Futures(CellReader(result, om, place, rows), lens) for om in oms]
    is_relative = evaluation.catch_name == "catch_ratio"
    stock = [each.yearly("ssb") / each.yearly("b_target") for each in cells]
    catch = [
        each.yearly("catch") / (each.yearly("catch_target") if is_relative else 1) for each in cells
    ]
    limit = np.median(cells[0]["b_limit"] / cells[0]["b_target"])
    return Fans(_quantiles(stock, shares), _quantiles(catch, shares), float(limit))


def _quantiles(series: list[np.ndarray], shares: dict[str, float]) -> list[list[float]]:
    weights = np.repeat(list(shares.values()), len(series[0]))
    values = np.nan_to_num(np.concatenate(series))
    return np.quantile(values, _LEVELS, axis=0, weights=weights, method="inverted_cdf").tolist()
