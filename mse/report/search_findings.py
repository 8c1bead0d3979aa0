"""What a search found, in plain sentences and one table, for the terminal and the page."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from mse.notices import Notice
from mse.performance.search.found import Search
from mse.performance.search.screening import Figure
from mse.performance.statistics import SIGNIFICANT
from mse.performance.verdict import is_met
from mse.report import terminal
from mse.report.language import Language
from mse.report.naming import Names
from mse.report.tables import Cell
from mse.study.objectives import Objective


def key_in_words(key: str, t: Language) -> str:
    """Without "rule", which goes without saying, and with a list's items counted from 1."""
    parts = key.removeprefix("rule.").split(".")
    return t.key(".".join(str(int(part) + 1) if part.isdecimal() else part for part in parts))


def in_words(values: Mapping[str, float], t: Language) -> str:
    return "; ".join(f"{key_in_words(key, t)} = {t.short(value)}" for key, value in values.items())


class Row(NamedTuple):
    heading: str
    note: str
    #: On the search's futures, and on fresh ones.
    cells: list[Cell]


@dataclass(frozen=True)
class SearchFindings:
    search: Search
    names: Names

    @property
    def headline(self) -> str:
        t, search = self.names.t, self.search
        meets = search.tried[search.best].meets
        kind = "best" if search.met else "untested" if meets else "none"
        return t(f"search.{kind}", values=in_words(search.values, t))

    @property
    def reasons(self) -> Iterator[str]:
        t, search = self.names.t, self.search
        outcomes = search.tried.values()
        yield t("search.based_on", kind=t.term(search.kind), name=search.procedure)
        yield t(
            "search.tried",
            count=t.number(len(outcomes), 0),
            meeting=t.number(sum(each.meets for each in outcomes), 0),
            front=t.number(len(search.on_front), 0),
        )
        if problems := [each.problem for each in outcomes if each.problem]:
            yield t("search.invalid", count=t.number(len(problems), 0), problem=problems[0])
        if search.met:
            yield self._fresh_verdict()
        for each, value in zip(search.ranges, search.best, strict=True):
            if value in each.open_ends:
                yield t("search.at_end", key=key_in_words(each.key, t), value=t.short(value))

    @property
    def warning(self) -> Notice | None:
        """For beside the verdict, which knows only the futures that the winner was picked on."""
        search, names = self.search, self.names
        if search.met_fresh or search.winner not in names.rules or not search.met:
            return None
        rule = names.quoted(search.winner)
        return names.t.notice("missed-on-fresh-futures", "search.warning", rule=rule).about(
            search.winner
        )

    def _fresh_verdict(self) -> str:
        fresh, t = self.search.on_fresh_futures, self.names.t
        if fresh.problem:
            return t("search.fresh_problem", problem=fresh.problem)
        if fresh.meets:
            return t("search.holds")
        # Both figures are noisy, and the search pressed the first against the bound.
        is_slight = all(
            is_met(objective, value) or abs(value - objective.bound) < SIGNIFICANT * 2**0.5 * error
            for objective, (value, error) in zip(self._objectives, fresh.objectives, strict=True)
        )
        return t(
            "search.slips" if is_slight and math.isfinite(fresh.choice.error) else "search.fails"
        )

    @property
    def _objectives(self) -> list[Objective]:
        return list(self.names.evaluation.judging.all_objectives().values())

    @property
    def rows(self) -> Iterator[Row]:
        names, search = self.names, self.search
        both = [
            each for each in (search.tried[search.best], search.on_fresh_futures) if each.objectives
        ]
        for place, objective in enumerate(self._objectives):
            yield Row(
                names.heading(objective.indicator),
                f"{names.bound(objective)}, {names.years(objective.window)}",
                [
                    self._cell(objective.indicator, each.objectives[place], objective)
                    for each in both
                ],
            )
        indicator, window = names.evaluation.chosen_by, names.evaluation.judging.choice.window
        cells = [self._cell(indicator, each.choice, None) for each in both]
        yield Row(names.heading(indicator), names.years(window), cells)

    def _cell(self, indicator: str, figure: Figure, objective: Objective | None) -> Cell:
        names, (value, error) = self.names, figure
        noise = (
            f"± {names.difference(indicator, SIGNIFICANT * error)}" if 0 < error < math.inf else ""
        )
        if objective is None:
            window = names.evaluation.judging.choice.window
            return Cell(names.value(indicator, value, span=window), value, None, noise)
        text = names.value(indicator, value, objective.bound, objective.window)
        return Cell(text, value, is_met(objective, value), noise)


def print_search(findings: SearchFindings) -> None:
    t, rows = findings.names.t, list(findings.rows)
    terminal.say(f"\n{findings.headline}", "bold")
    for sentence in findings.reasons:
        terminal.say(f"- {sentence}")
    lines = [
        [row.heading, row.note, *(f"{c.text} {c.note}{' *' * (c.met is False)}" for c in row.cells)]
        for row in rows
    ]
    terminal.print_rows(
        ["", "", t("search.own_futures"), t("search.fresh_futures")], lines, names=2
    )
    if any(cell.met is False for row in rows for cell in row.cells):
        terminal.say(t("verdict.starred"))
