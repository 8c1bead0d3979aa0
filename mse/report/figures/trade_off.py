"""Two indicators against each other, with every rule named."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox

from mse.errors import InputError, suggest
from mse.messages import tr
from mse.performance.front import unbeaten
from mse.performance.statistics import SIGNIFICANT
from mse.report.figures import style
from mse.report.figures.view import View, figure_of_result
from mse.study.indicator_names import is_chance
from mse.study.own_indicators import better_sign

_FRONT: dict[str, Any] = {
    "color": style.MUTED,
    "linewidth": 6,
    "alpha": 0.25,
    "solid_capstyle": "round",
    "marker": "o",
    "markersize": 19,
    "markeredgewidth": 0,
}
#: More names than this do not fit a panel, so the rules are numbered.
_MOST_NAMED, _LONGEST_NAME = 8, 22


@figure_of_result
def trade_off(view: View, x: str = "p_collapse", y: str | None = None) -> Figure:
    """Two indicators with their 95% Monte Carlo intervals, and the Pareto front. `y` is catch."""
    t, table, y = view.t, view.evaluation.indicators, y or view.evaluation.catch_name
    known = [name for name in table if f"{name}_se" in table]
    for name in (name for name in (x, y) if name not in known):
        raise InputError(
            tr("There is no indicator '{name}'. {cure}", name=name, cure=suggest(name, known))
        )
    figure, panels = view.scenario_panels(t("figure.trade_off.title"), 4.0)
    labels = keys = list(map(view.rule, view.procedures))
    if len(labels) > _MOST_NAMED or max(map(len, labels)) > _LONGEST_NAME:
        labels = [str(number + 1) for number in range(len(keys))]
        keys = [f"{number}. {name}" for number, name in zip(labels, keys, strict=True)]
    for place, (axes, scenario) in enumerate(zip(panels, view.scenarios, strict=True)):
        rows = table.loc[scenario].loc[view.procedures]
        best = rows.iloc[unbeaten(rows[[x, y]].to_numpy() * [better_sign(x), better_sign(y)])]
        axes.plot(best[x], best[y], **_FRONT)
        for name, row in rows.iterrows():
            errors = {"xerr": SIGNIFICANT * row[f"{x}_se"], "yerr": SIGNIFICANT * row[f"{y}_se"]}
            look = view.look(str(name)) | {"elinewidth": 1.3, "capsize": 3, "markersize": 7}
            axes.errorbar(row[x], row[y], **errors, **look)
        axes.locator_params(nbins=4)
        axes.margins(0.18)
        for axis, name in ((axes.xaxis, x), (axes.yaxis, y)):
            if axis is axes.xaxis or place % style.columns_for(len(panels), 3) == 0:
                axis.set_label_text(style.wrapped(view.names.heading(name), 32))
            if is_chance(name):
                _chance_axis(axis, view)
    handles = [Line2D([], [], markersize=8, **view.look(name)) for name in view.procedures]
    front = Line2D([], [], **_FRONT)
    front.set_markersize(13)
    style.legend(figure, [*handles, front], [*keys, t("key.front")])
    colours = list(map(view.colour, view.procedures))
    # Names are placed once the panels have their sizes.
    style.finish(figure, t).draw_without_rendering()
    for axes, scenario in zip(panels, view.scenarios, strict=True):
        _name_points(
            axes, table.loc[scenario].loc[view.procedures, [x, y]].to_numpy(), labels, colours
        )
    return figure


def _chance_axis(axis: Any, view: View) -> None:
    """Its margins pass 0 and 1, but its ticks do not."""
    low, high = axis.get_view_interval()
    axis.set_ticks(
        [tick for tick in axis.get_majorticklocs() if max(low, 0) <= tick <= min(high, 1)]
    )
    style.percent_axis(axis, view.t)


def _name_points(
    axes: Any, points: np.ndarray, labels: Sequence[str], colours: Sequence[str]
) -> None:
    """Each name goes to the nearest place that is free, with a line back to its point."""
    scale, frame = axes.figure.dpi / 72, axes.get_window_extent()
    finite = np.isfinite(points).all(axis=1)
    centres = axes.transData.transform(points[finite])
    taken = [Bbox([centre - 7 * scale, centre + 7 * scale]) for centre in centres]
    angles = np.radians([45, 135, 315, 225, 0, 180, 90, 270])  # first, clear of its own cross
    looks = np.column_stack([labels, colours])[finite]
    for point, centre, (label, colour) in zip(points[finite], centres, looks, strict=True):
        half, options = np.array([3.2 * len(label) + 3, 8.5]), []
        for distance in range(10, 130, 14):
            for direction in np.column_stack([np.cos(angles), np.sin(angles)]):
                offset = direction * distance + np.sign(direction.round(3)) * half
                box = Bbox([centre + (offset - half) * scale, centre + (offset + half) * scale])
                outside = not (frame.contains(*box.min) and frame.contains(*box.max))
                options.append((2 * outside + box.count_overlaps(taken), distance, offset, box))
        *_, offset, box = min(options, key=lambda option: option[:2])
        taken.append(box)
        line = {
            "arrowstyle": "-",
            "color": style.MUTED,
            "linewidth": 0.6,
            "shrinkA": 0,
            "shrinkB": 5,
        }
        place = {
            "textcoords": "offset points",
            "ha": "center",
            "va": "center",
            "arrowprops": line,
        }
        edge = {"facecolor": "white", "edgecolor": colour, "linewidth": 0.8, "pad": 1.5}
        axes.annotate(label, point, offset, fontsize=10, bbox=edge, **place).set_in_layout(False)
