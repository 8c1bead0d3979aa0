"""Figures of what happens over time and in single replicates."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mse.errors import InputError, suggest
from mse.messages import tr
from mse.report.figures import style
from mse.report.figures.view import View, figure_of_result

_VARIABLES = {"ssb": "b_target", "f": "f_target", "catch": "catch_target"}
_TARGET = {"color": style.INK, "linestyle": "--", "linewidth": 1.2}
_LIMIT = {"color": "#a61b1b", "linestyle": ":", "linewidth": 1.8}


@figure_of_result
def rules(view: View) -> Figure:
    """Each rule's F against the estimated status. Rules that are no such curve are named."""
    t, curves = view.t, view.result["rule_curve"]
    figure, (axes,) = style.panels(1, 1, 4.6, t("figure.rules.title"))
    if len(view.procedures) > 8:
        figure.set_figwidth(style.WIDTH)
    drawn = [name for name in view.procedures if curves.sel(procedure=name).notnull().all()]
    for order, name in enumerate(drawn):
        # Staggered markers and ever thinner lines keep rules visible where they lie on one another.
        every = (5 + order * 25 // len(drawn), 25)
        width = 2.0 + max(0, 4 - len(drawn) // 6) * (1 - order / max(1, len(drawn) - 1)) ** 2
        look = view.look(name) | {"markevery": every, "linewidth": width, "markersize": 4 + width}
        axes.plot(curves["status"], curves.sel(procedure=name), **look)
    axes.axvline(1, **_TARGET)
    axes.set(xlabel=t("label.estimated_status"), ylabel=t("label.advised_f"), xlim=(0, 2))
    axes.set_ylim(bottom=-0.02)
    if others := [name for name in view.procedures if name not in drawn]:
        axes.set_title(
            style.wrapped(t("label.no_curve", names=", ".join(map(view.rule, others))), 85),
            color=style.MUTED,
            fontsize=11,
        )
    view.legend(figure, drawn)
    return figure


@figure_of_result
def trajectories(
    view: View, variable: str = "ssb", relative: bool | None = None, paths: int = 2
) -> Figure:
    """Fans of `ssb`, `f` or `catch`, after the assessed history where there is one.

    By default they are relative to the target where that differs by replicate or by stock.
    """
    if variable not in _VARIABLES:
        raise InputError(
            tr(
                "There is no trajectory of '{variable}'. {cure}",
                variable=variable,
                cure=suggest(variable, _VARIABLES),
            )
        )
    t, target = view.t, _VARIABLES[variable]
    if relative is None:
        targets = [view.read(s, view.procedures[0])[target].ravel() for s in view.scenarios]
        relative = np.ptp(np.concatenate(targets)) > 1e-6 * np.max(targets) or (
            variable != "f" and view.evaluation.catch_name != "catch"
        )
    figure, cells = view.cell_panels(t(f"figure.trajectory_{variable}.title"), 2.3, sharex=True)
    heights: dict[str, list[tuple[Any, float]]] = {stock: [] for stock in view.stocks}
    for axes, scenario, procedure in cells:
        height = _fan(view, axes, (scenario, procedure), variable, bool(relative), paths)
        heights[view.evaluation.stock_of(scenario)].append((axes, height))
    for own in heights.values():
        for axes, _ in own:
            axes.set_ylim(0, 1.1 * max(height for _, height in own))
    unit = view.evaluation.models[view.scenarios[0]]["units"]["biomass"]
    kind = "relative" if relative else "absolute"
    figure.supylabel(t(f"label.{variable}_{kind}", unit=unit, step=view.names.step))
    keys = {
        "median": Line2D([], [], color=style.MUTED),
        "half": Patch(color=style.MUTED, alpha=0.45),
        "most": Patch(color=style.MUTED, alpha=0.16),
        "path": Line2D([], [], color=style.MUTED, linewidth=0.6),
        "target": Line2D([], [], **_TARGET),  # type: ignore[arg-type]
    } | ({"limit": Line2D([], [], **_LIMIT)} if variable == "ssb" else {})  # type: ignore[arg-type]
    if f"history_{variable}" in view.result:
        keys["history"] = Line2D([], [], color=style.INK, linewidth=1.4)
    style.legend(figure, list(keys.values()), [t(f"key.{name}") for name in keys])
    return figure


def _fan(
    view: View, axes: Any, cell: tuple[str, str], variable: str, relative: bool, paths: int
) -> float:
    """Draws one panel, and returns the height that it needs."""
    futures, colour, time = view.read(*cell), view.colour(cell[1]), _thinned(view, view.time)
    target = futures[_VARIABLES[variable]]
    scale = target if relative else np.ones((1, 1))
    values = _thinned(view, futures[variable] / scale)
    outer, low, median, high, top = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    axes.fill_between(time, outer, top, color=colour, alpha=0.16, linewidth=0)
    axes.fill_between(time, low, high, color=colour, alpha=0.3, linewidth=0)
    axes.plot(time, values[:paths].T, color=style.MUTED, linewidth=0.6, alpha=0.8)
    axes.plot(time, median, color=colour)
    axes.axhline(np.median(target / scale), **_TARGET)
    if variable == "ssb":
        axes.axhline(np.median(futures["b_limit"] / scale), **_LIMIT)
    past = _history(view, axes, cell[0], variable, float(np.median(scale)))
    style.whole_steps(axes, 3)
    return max(np.quantile(top, 0.9), median.max(), past, np.median(target / scale))


def _thinned(view: View, values: np.ndarray) -> np.ndarray:
    """Steps shorter than a quarter as each year's mean: their seasons would hide the trend."""
    years = values.shape[-1] // view.seasons
    if view.seasons <= 4 or len(view.time) < 3 * view.seasons:
        return values
    whole = values[..., values.shape[-1] - years * view.seasons :]
    return whole.reshape(*values.shape[:-1], years, view.seasons).mean(axis=-1)


def _history(view: View, axes: Any, scenario: str, variable: str, scale: float) -> float:
    """Draws as much of the past as there is future, and returns its usual height."""
    if f"history_{variable}" not in view.result:
        return 0.0
    past = view.result[f"history_{variable}"].sel(om=scenario).to_numpy()[-len(view.time) :] / scale
    start = view.time[0] - int(view.result["step"][0]) / view.seasons
    time, past = (
        _thinned(view, start + np.arange(-len(past), 0) / view.seasons),
        _thinned(view, past),
    )
    axes.plot(time, past, color=style.INK, linewidth=1.4)
    axes.axvline(start, color=style.MUTED, linewidth=0.8)
    return style.reach(past, 0.9, least=0)


@figure_of_result
def status_probabilities(view: View) -> Figure:
    """By year, the chances of being overfished, below the limit, and in the green quadrant."""
    t, names, years = (
        view.t,
        ("p_overfished", "p_collapse", "p_green"),
        np.unique(view.result["year"]),
    )
    count = len(names) * len(view.scenarios)
    figure, panels = style.panels(
        count, 3, 2.6, view.titled(t("figure.status.title")), sharex=True, sharey=True
    )
    for row, scenario in enumerate(view.scenarios):
        own = panels[3 * row : 3 * row + 3]
        own[0].set_ylabel(view.scenario_title(scenario, 5))
        for procedure in view.procedures:
            futures = view.read(scenario, procedure)
            for axes, name in zip(own, names, strict=True):
                chance = futures.yearly_share(name).mean(axis=0)
                axes.plot(
                    years,
                    chance,
                    markevery=max(1, len(years) // 6),
                    markersize=5,
                    **view.look(procedure),
                )
    for axes, name in zip(panels, names, strict=False):
        axes.set_title(style.wrapped(t(f"indicator.{name}"), 30))
    panels[0].set_ylim(-0.03, 1.03)
    style.percent_axis(panels[0].yaxis, t)
    style.whole_steps(panels[0])
    view.legend(figure)
    return figure


@figure_of_result
def boxplots(view: View) -> Figure:
    """Each replicate's mean SSB, F and catch over their targets, in the scored years."""
    t, count = view.t, len(view.procedures)
    height, title = 0.6 + 0.32 * count, view.titled(t("figure.boxplots.title"))
    figure, panels = style.panels(
        3 * len(view.scenarios),
        3,
        height,
        title,
        sharex=len(view.stocks) == 1 and "col",
        sharey=True,
    )
    for place, axes in enumerate(panels):
        scenario, name = view.scenarios[place // 3], list(_VARIABLES)[place % 3]
        for row, procedure in enumerate(view.procedures):
            means = view.ratio(scenario, procedure, name).mean(axis=1)
            end, low, median, high, other_end = np.quantile(means, [0.05, 0.25, 0.5, 0.75, 0.95])
            axes.plot([end, other_end], [row, row], color=view.colour(procedure), linewidth=1.6)
            axes.barh(row, high - low, 0.6, low, color=view.colour(procedure), zorder=3)
            axes.plot(
                median, row, "o", color="white", markeredgecolor=style.INK, markersize=6, zorder=4
            )
        axes.axvline(1, **_TARGET)
        if place % 3 == 0:
            axes.set_title(view.scenario_title(scenario, 3))
        if place >= len(panels) - 3:
            axes.set_xlabel(t(f"label.{name}_relative"))
        if place >= len(panels) - 3 or len(view.stocks) > 1:
            axes.set_xlim(left=0)
    view.name_rows(panels[0])
    panels[0].set_ylim(count - 0.4, -0.6)
    return figure


@figure_of_result
def estimates(view: View) -> Figure:
    """The status that each assessment found, against the true mean of the year that it saw."""
    shown = [n for n in view.procedures if n in view.evaluation.with_estimators] or view.procedures
    t, count = view.t, len(shown)
    title, columns = view.titled(t("figure.estimates.title")), style.columns_for(count, 5)
    figure, panels = style.panels(count, columns, 3.0, title, sharex=True, sharey=True)
    pairs = [_true_and_estimated(view, procedure) for procedure in shown]
    end = style.reach(np.concatenate(pairs, axis=1), 0.99)
    for axes, procedure, (true, estimated) in zip(panels, shown, pairs, strict=True):
        every = max(1, len(true) // 1200) | 1
        colour = view.colour(procedure)
        axes.plot(
            true[::every],
            estimated[::every],
            ".",
            color=colour,
            markersize=3,
            alpha=0.4,
            rasterized=True,
        )
        axes.axline((0, 0), slope=1, **_TARGET)
        axes.set(xlim=(0, end), ylim=(0, end))
        axes.set_title(style.wrapped(view.rule(procedure), 100 // columns - 2))
    figure.supxlabel(t("label.true_status"))
    figure.supylabel(style.wrapped(t("label.estimated_status"), 30))
    return figure


def _true_and_estimated(view: View, procedure: str) -> np.ndarray:
    lag = view.evaluation.experiment["procedures"][procedure]["lag_steps"]
    steps = [
        s for s in np.flatnonzero(view.result["assessment"].sel(procedure=procedure)) if s > lag
    ]
    pairs = [np.empty((2, 0))]
    for scenario in view.scenarios:
        # An estimator aims at the assessed target, whatever the study judges by.
        read = view.read(scenario, procedure).read
        true, estimated = read("ssb") / read("b_target"), read("estimate")
        for step in steps:
            seen = true[:, max(0, step - lag - view.seasons) : step - lag].mean(axis=1)
            pairs.append(np.array([seen, estimated[:, step]]))
    joined = np.concatenate(pairs, axis=1)
    return joined[:, np.isfinite(joined[1])]
