"""The part of a result that a figure shows."""

from collections.abc import Callable, Iterator, Sequence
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
from mse.performance.evaluation import Evaluation, evaluated
from mse.performance.indicators import CellReader
from mse.report.figures import style
from mse.report.language import language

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
            raise InputError(f"There is no {noun} '{name}' in this result. {suggest(name, known)}")
    return names


def position(evaluation: Evaluation, procedure: str) -> int:
    """In the whole experiment, so that a procedure looks the same whatever is selected."""
    return list(evaluation.experiment["procedures"]).index(procedure)


def colour(evaluation: Evaluation, procedure: str) -> str:
    return style.COLOURS[position(evaluation, procedure) % len(style.COLOURS)]


class View:
    def __init__(self, source: Source, scenarios: Names, procedures: Names, lang: str) -> None:
        self.evaluation = evaluation = evaluated(source)
        self.result, self.t = evaluation.result, language(lang)
        ranked = list(evaluation.rank().index)
        self.procedures = _chosen(
            procedures, evaluation.procedures, ranked, MOST_PROCEDURES, "procedure"
        )
        likeliest = sorted(
            evaluation.scenarios, key=lambda name: -evaluation.scenario_weights[name]
        )
        most = max(1, min(MOST_SCENARIOS, MOST_PANELS // len(self.procedures)))
        self.scenarios = _chosen(scenarios, evaluation.scenarios, likeliest, most, "scenario")
        affordable = max(100, _MOST_VALUES // self.result.sizes["step"])
        self.replicates = min(evaluation.replicates, _MOST_REPLICATES, affordable)
        self.seasons = int(self.result["season"].max())
        self.time = (self.result["year"] + (self.result["season"] - 1) / self.seasons).to_numpy()

    def read(self, scenario: str, procedure: str) -> CellReader:
        om, column = (
            self.evaluation.scenarios.index(scenario),
            self.evaluation.procedures.index(procedure),
        )
        return CellReader(self.result, om, column, slice(self.replicates))

    def ratio(self, scenario: str, procedure: str, name: str) -> np.ndarray:
        """(replicate, step) SSB, F or catch over its target."""
        read = self.read(scenario, procedure)
        return read(name) / read("b_target" if name == "ssb" else f"{name}_target")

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
        style.legend(figure, [*handles, *more], [*names, *(str(line.get_label()) for line in more)])

    def name_rows(self, axes: Any) -> None:
        """A procedure on each row. A long name loses its middle: a sweep's differ at the end."""
        names = [n if len(n) <= 48 else f"{n[:18]}…{n[-29:]}" for n in self.procedures]
        axes.set_yticks(range(len(names)), names, fontsize=12 if max(map(len, names)) < 25 else 10)

    def cell_panels(
        self, title: str, height: float, **options: Any
    ) -> tuple[Figure, Iterator[Any]]:
        """A panel for each scenario and procedure, with its names."""
        cells = [(scenario, name) for scenario in self.scenarios for name in self.procedures]
        columns = style.columns_for(
            len(self.procedures) if len(self.procedures) > 1 else len(cells), 5
        )
        figure, panels = style.panels(len(cells), columns, height, title, **options)
        width = 100 // columns
        fits = max(map(len, self.scenarios)) + max(map(len, self.procedures)) + 3 <= width
        for axes, (scenario, name) in zip(panels, cells, strict=True):
            parts = (style.wrapped(part, width, 2) for part in (name, scenario))
            axes.set_title((" · " if fits else "\n").join(parts), fontsize=12 if fits else 11)
        return figure, ((axes, *cell) for axes, cell in zip(panels, cells, strict=True))

    def scenario_panels(
        self, title: str, height: float, **options: Any
    ) -> tuple[Figure, list[Any]]:
        columns = style.columns_for(len(self.scenarios), 3)
        figure, panels = style.panels(len(self.scenarios), columns, height, title, **options)
        for axes, scenario in zip(panels, self.scenarios, strict=True):
            axes.set_title(self.scenario_title(scenario, columns))
        return figure, panels

    def scenario_title(self, scenario: str, columns: int) -> str:
        return style.wrapped(self.t("label.scenario", name=scenario), 100 // columns)


def figure_of_result(draw: Callable[..., Figure]) -> Callable[..., Figure]:
    """Gives a drawing of a View the public signature: the result, a selection and a language."""

    @wraps(draw)
    def public(
        result: Source,
        *args: Any,
        scenarios: Names = None,
        procedures: Names = None,
        lang: str = "en",
        **options: Any,
    ) -> Figure:
        view = View(result, scenarios, procedures, lang)
        with style.styled():
            return style.finish(draw(view, *args, **options), view.t)

    own = list(signature(draw).parameters.values())[1:]
    shared = list(signature(public, follow_wrapped=False).parameters.values())
    keywords = [parameter for parameter in shared if parameter.kind is Parameter.KEYWORD_ONLY]
    public.__signature__ = signature(draw).replace(parameters=[shared[0], *own, *keywords])  # type: ignore[attr-defined]
    return public
