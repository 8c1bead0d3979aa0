"""The Kobe plot of a result."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from mse.report.figures import style
from mse.report.figures.view import View, figure_of_result

#: The bands above and below the points, for the quadrants' shares; as a part of the F axis.
_BAND = 0.17


@figure_of_result
def kobe(view: View) -> Figure:
    """The density of the scored years on the Kobe plot, with each quadrant's share of them."""
    t, sharex = view.t, len(view.stocks) == 1
    figure, cells = view.cell_panels(t("figure.kobe.title"), 2.8, sharex=sharex)
    panels = {(scenario, procedure): axes for axes, scenario, procedure in cells}
    for stock in view.stocks:
        clouds = {
            cell: [view.ratio(*cell, name).ravel() for name in ("ssb", "f")]
            for cell in panels
            if view.evaluation.stock_of(cell[0]) == stock
        }
        right, top = (max(style.reach(cloud[i], 0.9) for cloud in clouds.values()) for i in (0, 1))
        for cell, (b, f) in clouds.items():
            axes, colour = panels[cell], view.colour(cell[1])
            style.kobe_background(axes, right, top)
            shown = np.flatnonzero(f <= top)[:: max(1, len(b) // 250) | 1]
            dots = {"markersize": 2.5, "alpha": 0.45, "rasterized": True}
            axes.plot(b[shown], f[shown], ".", color=colour, **dots)
            _density(axes, b, f, right, top, colour)
            middle = np.median(b), np.median(f)
            axes.plot(*middle, markersize=9, markeredgecolor="white", **view.look(cell[1]))
            _shares(axes, view, view.evaluation.indicators.loc[cell], top)
    figure.supxlabel(t("label.ssb_relative"))
    figure.supylabel(t("label.f_relative"))
    return figure


def _shares(axes: Any, view: View, p: pd.Series, top: float) -> None:
    axes.set_yticks([tick for tick in axes.get_yticks() if 0 <= tick <= top])
    axes.set_ylim(-_BAND * top, (1 + _BAND) * top)
    red = p["p_overfished"] + p["p_overfishing"] + p["p_green"] - 1
    shares = {
        (1, 0): p["p_green"],
        (0, 0): p["p_overfished"] - red,
        (1, 1): p["p_overfishing"] - red,
        (0, 1): red,
    }
    for (x, y), share in shares.items():
        corner = {"ha": ("left", "right")[x], "va": ("bottom", "top")[y]}
        label = view.t.percent(round(max(share, 0), 9))
        place = 0.02 + 0.96 * x, 0.01 + 0.98 * y
        axes.text(*place, label, fontweight="bold", fontsize=11, transform=axes.transAxes, **corner)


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
