"""The part of a result that a figure shows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import wraps
from inspect import Parameter, signature
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mse.errors import InputError, suggest
from mse.messages import tr, word
from mse.performance.evaluation import Evaluation, evaluated
from mse.performance.futures import CellReader, Futures
from mse.performance.verdict import Verdict
from mse.report.figures import style
from mse.report.language import follows_lang, language
from mse.report.naming import Names as DisplayNames

Source = Evaluation | xr.Dataset | str | Path
Names = Sequence[str] | str | None

#: Without a selection, a figure shows the best procedures and the likeliest scenarios up to these.
MOST_PROCEDURES, MOST_SCENARIOS, MOST_PANELS = 20, 12, 60
#: Figures of single replicates use the first ones only, so their cost does not grow with a run.
_MOST_REPLICATES, _MOST_VALUES = 2000, 200_000


def _chosen(names: Names, known: list[str], by_merit: list[str], most: int, noun: str) -> list[str]:
    if not names:
        return [name for name in known if name in by_merit[:most]]
    for name in (names := [names] if isinstance(names, str) else list(names)):
        if name not in known:
            raise InputError(
                tr(
                    "There is no {noun} '{name}' in this result. {cure}",
                    noun=word(noun),
                    name=name,
                    cure=suggest(name, known),
                )
            )
    return names


def position(evaluation: Evaluation, procedure: str) -> int:
    """In the whole experiment, so that a procedure looks the same whatever is selected."""
    return list(evaluation.experiment["procedures"]).index(procedure)


def colour(evaluation: Evaluation, procedure: str) -> str:
    return style.COLOURS[position(evaluation, procedure) % len(style.COLOURS)]


class View:
    def __init__(
        self,
        source: Source,
        scenarios: Names,
        procedures: Names,
        lang: str | None,
        stock: str | None = None,
    ) -> None:
        self.evaluation = evaluation = evaluated(source)
        self.result, self.t = evaluation.result, language(lang)
        self.names, ranked = DisplayNames(evaluation, self.t), evaluation.procedures
        if not procedures and len(ranked) > MOST_PROCEDURES:
            ranked = Verdict(evaluation).order
        if stock is not None and stock not in evaluation.stocks:
            raise InputError(
                tr(
                    "There is no stock '{stock}'. {cure}",
                    stock=stock,
                    cure=suggest(stock, evaluation.stocks),
                )
            )
        known = evaluation.scenarios if stock is None else evaluation.stocks[stock]
        self.procedures = _chosen(
            procedures, evaluation.procedures, ranked, MOST_PROCEDURES, "procedure"
        )
        likeliest = sorted(known, key=lambda name: -evaluation.scenario_weights[name])
        most = max(1, min(MOST_SCENARIOS, MOST_PANELS // len(self.procedures)))
        self.scenarios = _chosen(scenarios, known, likeliest, most, "scenario")
        self.stocks = list(dict.fromkeys(map(evaluation.stock_of, self.scenarios)))
        affordable = max(100, _MOST_VALUES // self.result.sizes["step"])
        self.replicates = min(evaluation.replicates, _MOST_REPLICATES, affordable)
        self.seasons = int(self.result["season"].max())
        self.time = (self.result["year"] + (self.result["season"] - 1) / self.seasons).to_numpy()

    def rule(self, name: str) -> str:
        return self.names.rules[name]

    def scenario(self, name: str) -> str:
        return self.names.scenario(name, with_stock=len(self.stocks) > 1)

    def titled(self, title: str) -> str:
        """With the stock's name, where it is one of several."""
        is_one = self.names.several_stocks and len(self.stocks) == 1
        return f"{self.names.stock(self.stocks[0])}. {title}" if is_one else title

    def read(self, scenario: str, procedure: str, scored: bool = False) -> Futures:
        """The first futures, over all the years or only the scored ones."""
        evaluation, lens = self.evaluation, self.evaluation.window().lens
        place = evaluation.scenarios.index(scenario), evaluation.procedures.index(procedure)
        years = lens.years if scored else range(len(self.time) // lens.seasons)
        reader = CellReader(self.result, *place, slice(self.replicates))
        return Futures(reader, replace(lens, years=years))

    def ratio(self, scenario: str, procedure: str, name: str) -> np.ndarray:
        """SSB, F or catch over its target, in the steps or years that are scored."""
        futures = self.read(scenario, procedure, scored=True)
        target = "b_target" if name == "ssb" else f"{name}_target"
        return futures.judged(name) / futures.judged(target)

    def across_scenarios(self, table: pd.DataFrame) -> pd.DataFrame:
        """The weighted mean over the scenarios that are shown."""
        weights = pd.Series(self.evaluation.scenario_weights)[self.scenarios]
        weights = weights if weights.any() else weights + 1
        return self.evaluation.across_scenarios(table, weights / weights.sum()).loc[self.procedures]

    def colour(self, procedure: str) -> str:
        return colour(self.evaluation, procedure)

    def look(self, procedure: str) -> dict[str, Any]:
        place = position(self.evaluation, procedure)
        return {
            "color": self.colour(procedure),
            "marker": style.MARKERS[place % len(style.MARKERS)],
            "linestyle": style.DASHES[place // 5 % len(style.DASHES)],
        }

    def legend(
        self, figure: Figure, procedures: Sequence[str] | None = None, *more: Line2D
    ) -> None:
        names = self.procedures if procedures is None else procedures
        handles = [Line2D([], [], markersize=8, **self.look(name)) for name in names]
        style.legend(
            figure,
            [*handles, *more],
            [*map(self.rule, names), *(str(line.get_label()) for line in more)],
        )

    def name_rows(self, axes: Any) -> None:
        """A procedure on each row. A long name loses its middle: a sweep's differ at the end."""
        names = [
            n if len(n) <= 48 else f"{n[:18]}…{n[-29:]}" for n in map(self.rule, self.procedures)
        ]
        axes.set_yticks(range(len(names)), names, fontsize=12 if max(map(len, names)) < 25 else 10)

    def cell_panels(
        self, title: str, height: float, **options: Any
    ) -> tuple[Figure, Iterator[Any]]:
        """A panel for each scenario and procedure, with its names."""
        cells = [(scenario, name) for scenario in self.scenarios for name in self.procedures]
        columns = style.columns_for(
            len(self.procedures) if len(self.procedures) > 1 else len(cells), 5
        )
        shared = {"sharey": len(self.stocks) == 1} | options
        figure, panels = style.panels(len(cells), columns, height, self.titled(title), **shared)
        width = 100 // columns
        shown = [(self.rule(name), self.scenario(scenario)) for scenario, name in cells]
        fits = all(len(rule) + len(scenario) + 3 <= width for rule, scenario in shown)
        for axes, pair in zip(panels, shown, strict=True):
            parts = (style.wrapped(part, width, 2) for part in pair)
            axes.set_title((" · " if fits else "\n").join(parts), fontsize=12 if fits else 11)
        return figure, ((axes, *cell) for axes, cell in zip(panels, cells, strict=True))

    def scenario_panels(
        self, title: str, height: float, **options: Any
    ) -> tuple[Figure, list[Any]]:
        columns = style.columns_for(len(self.scenarios), 3)
        figure, panels = style.panels(
            len(self.scenarios), columns, height, self.titled(title), **options
        )
        for axes, scenario in zip(panels, self.scenarios, strict=True):
            axes.set_title(self.scenario_title(scenario, columns))
        return figure, panels

    def scenario_title(self, scenario: str, columns: int) -> str:
        kind = "trial" if scenario in self.evaluation.robustness else "scenario"
        return style.wrapped(self.t(f"label.{kind}", name=self.scenario(scenario)), 100 // columns)


def figure_of_result(draw: Callable[..., Figure]) -> Callable[..., Figure]:
    """Gives a drawing of a View the public signature: the result, a selection and a language."""

    @wraps(draw)
    def public(
        result: Source,
        *args: Any,
        scenarios: Names = None,
        procedures: Names = None,
        stock: str | None = None,
        lang: str | None = None,
        **options: Any,
    ) -> Figure:
        view = View(result, scenarios, procedures, lang, stock)
        with style.styled():
            return style.finish(draw(view, *args, **options), view.t)

    own = list(signature(draw).parameters.values())[1:]
    shared = list(signature(public, follow_wrapped=False).parameters.values())
    keywords = [parameter for parameter in shared if parameter.kind is Parameter.KEYWORD_ONLY]
    public.__signature__ = signature(draw).replace(parameters=[shared[0], *own, *keywords])  # type: ignore[attr-defined]
    return follows_lang(public)
