"""Figures that compare procedures by the 2025 study's scores."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mse.errors import InputError, suggest
from mse.messages import tr
from mse.performance.scores import DIMENSIONS
from mse.report.figures import style
from mse.report.figures.view import View, figure_of_result

#: More outlines than this on one radar cannot be followed.
_MOST_OVERLAID = 6


@figure_of_result
def radar(view: View, dimension: str = "conservation") -> Figure:
    """The `conservation` or `fishery` scores: by scenario or, for many procedures, by procedure."""
    if dimension not in DIMENSIONS:
        raise InputError(
            tr(
                "There is no radar of '{dimension}'. {cure}",
                dimension=dimension,
                cure=suggest(dimension, DIMENSIONS),
            )
        )
    t, scores = view.t, view.evaluation.scores
    scores = scores[[name for name in DIMENSIONS[dimension] if name in scores]]
    title, polar = t(f"figure.radar_{dimension}.title"), {"projection": "polar"}
    labels = [t(f"score.{name}") for name in scores]
    if len(view.procedures) <= _MOST_OVERLAID:
        figure, panels = view.scenario_panels(title, 3.3, subplot_kw=polar)
        for axes, scenario in zip(panels, view.scenarios, strict=True):
            _web(axes, labels, view, 11, axes.get_title("left"))
            for name in view.procedures:
                _outline(axes, scores.loc[scenario, name], markersize=6, **view.look(name))
        view.legend(figure)
        return figure
    means = view.across_scenarios(scores)
    figure, panels = style.panels(len(means), 4, 2.7, view.titled(title), subplot_kw=polar)
    for axes, name in zip(panels, view.procedures, strict=True):
        _web(axes, labels, view, 9, style.wrapped(view.rule(name), 24))
        _outline(axes, means.max(), color=style.MUTED, linewidth=1, linestyle=":")
        axes.fill(
            *_outline(axes, means.loc[name], color=view.colour(name)),
            color=view.colour(name),
            alpha=0.25,
        )
    style.legend(
        figure, [Line2D([], [], color=style.MUTED, linewidth=1, linestyle=":")], [t("key.best")]
    )
    return figure


def _web(axes: Any, labels: list[str], view: View, size: int, title: str) -> None:
    axes.set_title("")
    axes.set_title(title, loc="center", fontweight="bold", fontsize=size + 2)
    axes.figure.get_layout_engine().set(wspace=0.06, hspace=0.05)
    axes.set(theta_offset=np.pi / 2, theta_direction=-1, ylim=(0, 1.03))
    angles = np.linspace(0, 2 * np.pi, len(labels), endpoint=False)
    axes.set_xticks(
        angles, [style.wrapped(label, 11) for label in labels], fontsize=size, color=style.INK
    )
    axes.set_yticks([0.25, 0.5, 0.75, 1], ["", view.t.short(0.5), "", "1"], fontsize=size - 1)
    axes.set_rlabel_position(180 / len(labels))
    axes.tick_params(axis="x", pad=size + 6)
    axes.grid(color=style.FAINT)
    axes.spines["polar"].set_visible(False)


def _outline(axes: Any, scores: pd.Series, **look: Any) -> tuple[np.ndarray, np.ndarray]:
    closed = np.linspace(0, 2 * np.pi, len(scores) + 1), np.append(scores, scores.iloc[0])
    axes.plot(*closed, **look)
    return closed


@figure_of_result
def best_scores(view: View) -> Figure:
    """How often each procedure scores best, over indicators and scenarios. Ties all count."""
    t, count = view.t, len(view.procedures)
    counted = [s for s in view.scenarios if s not in view.evaluation.robustness] or view.scenarios
    scores = view.evaluation.scores.loc[pd.MultiIndex.from_product([counted, view.procedures])]
    best = scores >= scores.groupby(level=0).transform("max") - 1e-9
    figure, panels = style.panels(
        2,
        2,
        0.8 + 0.4 * count,
        view.titled(t("figure.best_scores.title")),
        sharex=True,
        sharey=True,
    )
    for axes, (dimension, names) in zip(panels, DIMENSIONS.items(), strict=True):
        own = best[[name for name in names if name in best]]
        wins = own.groupby(level=1).sum().sum(axis=1)[view.procedures]
        bars = axes.barh(
            range(count), wins, 0.65, color=[view.colour(name) for name in view.procedures]
        )
        axes.bar_label(bars, padding=4)
        axes.set_title(t(f"dimension.{dimension}"))
        axes.set_xlabel(t("label.times_best", total=own.shape[1] * len(counted)))
        axes.grid(False, axis="y")
        axes.margins(x=0.1)
        style.whole_steps(axes, 6)
    view.name_rows(panels[0])
    panels[0].invert_yaxis()
    return figure


@figure_of_result
def score_table(view: View) -> Figure:
    """Mean scores by scenario and dimension, shaded from each column's worst to its best."""
    t, scores, count = view.t, view.evaluation.scores, len(view.procedures)
    names, means = [*DIMENSIONS, "overall"], view.across_scenarios(scores)
    columns = 3 if len(view.scenarios) <= 3 else 1
    height = 1.1 + 0.38 * count
    figure, panels = style.panels(
        3, columns, height, view.titled(t("figure.score_table.title")), sharey=True
    )
    figure.set_figwidth(style.WIDTH)
    headings = [
        style.wrapped(name, 10) for name in (*map(view.scenario, view.scenarios), t("label.mean"))
    ]
    for axes, name in zip(panels, names, strict=True):
        table = scores[name].unstack("om").loc[view.procedures, view.scenarios].to_numpy()
        table = np.column_stack([table, means[name]])
        # Shades span at least a twentieth, so that a hair's difference does not look like a gulf.
        shade = 1 - (table.max(axis=0) - table) / np.maximum(np.ptp(table, axis=0), 0.05)
        axes.imshow(shade, cmap="Greens", vmin=-0.1, vmax=1.25, aspect="auto")
        for (row, column), value in np.ndenumerate(table):
            ink = "white" if shade[row, column] > 0.75 else style.INK
            weight = "bold" if column == len(view.scenarios) else "normal"
            axes.text(
                column,
                row,
                t.number(value, 2),
                ha="center",
                va="center",
                color=ink,
                fontweight=weight,
            )
        axes.set_xticks(range(len(headings)), headings, fontsize=11 if len(headings) < 9 else 9)
        axes.set_title(t(f"dimension.{name}"), fontweight="bold")
        axes.tick_params(length=0, labeltop=True, labelbottom=False, colors=style.INK)
        axes.spines[:].set_visible(False)
        axes.grid(False)
    view.name_rows(panels[0])
    return figure
