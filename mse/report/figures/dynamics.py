"""Figures of what happens over time and in single replicates."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.ndimage import gaussian_filter

from mse.errors import InputError, suggest
from mse.performance.indicators import statuses
from mse.report import findings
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
            style.wrapped(t("label.no_curve", names=", ".join(others)), 85),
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
        raise InputError(f"There is no trajectory of '{variable}'. {suggest(variable, _VARIABLES)}")
    t, target = view.t, _VARIABLES[variable]
    if relative is None:
        targets = np.concatenate([view.read(s, view.procedures[0])(target) for s in view.scenarios])
        relative = np.ptp(targets) > 1e-6 * targets.max() or (
            variable != "f" and view.evaluation.catch_name != "catch"
        )
    figure, cells = view.cell_panels(
        t(f"figure.trajectory_{variable}.title"), 2.3, sharex=True, sharey=True
    )
    highest, time = [], _thinned(view, view.time)
    for axes, scenario, procedure in cells:
        read, colour = view.read(scenario, procedure), view.colour(procedure)
        scale = read(target) if relative else np.ones((1, 1))
        values = _thinned(view, read(variable) / scale)
        outer, low, median, high, top = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
        axes.fill_between(time, outer, top, color=colour, alpha=0.16, linewidth=0)
        axes.fill_between(time, low, high, color=colour, alpha=0.3, linewidth=0)
        axes.plot(time, values[:paths].T, color=style.MUTED, linewidth=0.6, alpha=0.8)
        axes.plot(time, median, color=colour)
        axes.axhline(np.median(read(target) / scale), **_TARGET)
        if variable == "ssb":
            axes.axhline(np.median(read("b_limit") / scale), **_LIMIT)
        past = _history(view, axes, scenario, variable, float(np.median(scale)))
        highest += [np.quantile(top, 0.9), median.max(), past, np.median(read(target) / scale)]
        style.whole_steps(axes, 3)
    axes.set_ylim(0, 1.1 * max(highest))
    unit = view.evaluation.models[view.scenarios[0]]["units"]["biomass"]
    step = findings.step_name(view.evaluation, t)
    figure.supylabel(
        t(
            f"label.{variable}_relative" if relative else f"label.{variable}_absolute",
            unit=unit,
            step=step,
        )
    )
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
    figure, panels = style.panels(count, 3, 2.6, t("figure.status.title"), sharex=True, sharey=True)
    for row, scenario in enumerate(view.scenarios):
        own = panels[3 * row : 3 * row + 3]
        own[0].set_ylabel(view.scenario_title(scenario, 5))
        for procedure in view.procedures:
            found = statuses(view.read(scenario, procedure))
            for axes, name in zip(own, names, strict=True):
                chance = found[name].mean(axis=0).reshape(len(years), -1).mean(axis=1)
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
def kobe(view: View) -> Figure:
    """The density of the scored steps on the Kobe plot, with each quadrant's share of them."""
    t, scored = view.t, view.evaluation.window.steps
    figure, cells = view.cell_panels(t("figure.kobe.title"), 2.6, sharex=True, sharey=True)
    clouds = [
        (
            axes,
            s,
            p,
            view.ratio(s, p, "ssb")[:, scored].ravel(),
            view.ratio(s, p, "f")[:, scored].ravel(),
        )
        for axes, s, p in cells
    ]
    right, top = (max(style.reach(cloud[i], 0.9) for cloud in clouds) for i in (3, 4))
    for axes, scenario, procedure, b, f in clouds:
        style.kobe_background(axes, right, top)
        colour, every = view.colour(procedure), max(1, len(b) // 250) | 1
        axes.plot(
            b[::every], f[::every], ".", color=colour, markersize=2.5, alpha=0.45, rasterized=True
        )
        _density(axes, b, f, right, top, colour)
        axes.plot(
            np.median(b),
            np.median(f),
            markersize=9,
            markeredgecolor="white",
            **view.look(procedure),
        )
        p = view.evaluation.indicators.loc[scenario, procedure]
        red = p["p_overfished"] + p["p_overfishing"] + p["p_green"] - 1
        shares = {
            (1, 0): p["p_green"],
            (0, 0): p["p_overfished"] - red,
            (1, 1): p["p_overfishing"] - red,
            (0, 1): red,
        }
        for (x, y), share in shares.items():
            corner = {
                "ha": ("left", "right")[x],
                "va": ("bottom", "top")[y],
                "transform": axes.transAxes,
            }
            backing = {"facecolor": "white", "alpha": 0.7, "pad": 1, "linewidth": 0}
            label = t.percent(round(max(share, 0), 9))
            axes.text(
                0.02 + 0.96 * x,
                0.02 + 0.96 * y,
                label,
                fontweight="bold",
                fontsize=11,
                bbox=backing,
                **corner,
            )
    figure.supxlabel(t("label.ssb_relative"))
    figure.supylabel(t("label.f_relative"))
    return figure


def _density(
    axes: Any, b: np.ndarray, f: np.ndarray, right: float, top: float, colour: str
) -> None:
    """Contours around 80% and 50% of the points."""
    counts, x, y = np.histogram2d(b, f, 60, [[0, right], [0, top]])
    density = gaussian_filter(counts, 2.0).T
    ordered = np.sort(density, axis=None)[::-1]
    enclosing = np.searchsorted(np.cumsum(ordered), np.array([0.8, 0.5]) * len(b))
    levels = np.unique(ordered[enclosing[enclosing < len(ordered)]])
    if len(b) >= 50 and levels.size and levels[0] > 0:
        axes.contour(
            (x[1:] + x[:-1]) / 2,
            (y[1:] + y[:-1]) / 2,
            density,
            levels,
            colors=colour,
            linewidths=1.6,
        )


@figure_of_result
def boxplots(view: View) -> Figure:
    """Each replicate's mean SSB, F and catch over their targets, in the scored years."""
    t, scored, count = view.t, view.evaluation.window.steps, len(view.procedures)
    height, title = 0.6 + 0.32 * count, t("figure.boxplots.title")
    figure, panels = style.panels(
        3 * len(view.scenarios), 3, height, title, sharex="col", sharey=True
    )
    for place, axes in enumerate(panels):
        scenario, name = view.scenarios[place // 3], list(_VARIABLES)[place % 3]
        for row, procedure in enumerate(view.procedures):
            means = view.ratio(scenario, procedure, name)[:, scored].mean(axis=1)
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
            axes.set_xlim(left=0)
    view.name_rows(panels[0])
    panels[0].set_ylim(count - 0.4, -0.6)
    return figure


@figure_of_result
def estimates(view: View) -> Figure:
    """The status that each assessment found, against the true mean of the year that it saw."""
    t, count = view.t, len(view.procedures)
    title, columns = t("figure.estimates.title"), style.columns_for(count, 5)
    figure, panels = style.panels(count, columns, 3.0, title, sharex=True, sharey=True)
    pairs = [_true_and_estimated(view, procedure) for procedure in view.procedures]
    end = style.reach(np.concatenate(pairs, axis=1), 0.99)
    for axes, procedure, (true, estimated) in zip(panels, view.procedures, pairs, strict=True):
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
        axes.set_title(style.wrapped(procedure, 100 // columns - 2))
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
        true, estimated = (
            view.ratio(scenario, procedure, "ssb"),
            view.read(scenario, procedure)("estimate"),
        )
        for step in steps:
            seen = true[:, max(0, step - lag - view.seasons) : step - lag].mean(axis=1)
            pairs.append(np.array([seen, estimated[:, step]]))
    joined = np.concatenate(pairs, axis=1)
    return joined[:, np.isfinite(joined[1])]
