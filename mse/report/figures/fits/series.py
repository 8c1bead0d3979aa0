"""A fit's estimates over time, and how well they hold."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mse.assessment.fit import Fit, interval
from mse.report.figures import style
from mse.report.figures.style import BLUE, INK, ORANGE
from mse.report.language import Language

_SERIES = (
    "ssb",
    "biomass",
    "abundance",
    "recruits",
    "recruitment",
    "f",
    "exploitation_rate",
    "dynamic_spr",
)


def series(fit: Fit, t: Language) -> Figure:
    table = fit.tables["series"]
    names = [
        name
        for name in _SERIES
        if name in table and not (name == "biomass" and "dynamic_spr" in table)
    ]
    figure, panels = style.panels(len(names), 2, 2.8, t("fit.series"), sharex=True)
    corrected = "biomass_uncorrected" in table
    for axes, name in zip(panels, names, strict=True):
        top = 0.0
        if corrected:
            top = _estimate(axes, table, f"{name}_uncorrected", ORANGE, "--", t("fit.uncorrected"))
        top = max(top, _estimate(axes, table, name, BLUE, "-", t("fit.corrected")))
        axes.set(ylim=(0, top or 1), title=t(f"fit.{name}"))
        style.whole_steps(axes, 6)
    return style.keyed(figure) if corrected else figure


def _estimate(
    axes: Any, table: pd.DataFrame, name: str, colour: str, dash: str, label: str
) -> float:
    """Draws a series with its interval, and gives the height that it needs."""
    steps, values = table["step"], table[name]
    low, high = interval(values, table.get(f"{name}_se", 0))
    if name.startswith("recruitment"):
        axes.vlines(steps, low, high, color=colour, alpha=0.4)
        axes.plot(steps, values.where(values > 0), "o", color=colour, markersize=4)
    else:
        axes.fill_between(steps, low, high, color=colour, alpha=0.2, linewidth=0)
        axes.plot(steps, values, dash, color=colour, label=label)
    return min(style.reach(high, 1, least=0), 3 * values.max())


def retrospective(fit: Fit, t: Language) -> Figure | None:
    if "retrospective" not in fit.tables:
        return None
    figure, panels = style.panels(3, 3, 3.6, t("fit.retrospective"), sharex=True)
    for axes, name in zip(panels, ("ssb", "f", "recruits"), strict=True):
        for peel, rows in fit.tables["retrospective"].groupby("peel"):
            colour = style.COLOURS[int(str(peel)) % 7] if peel else INK
            axes.plot(rows["step"], rows[name], "o-", color=colour, linewidth=1.5, markevery=[-1])
        rho = t.number(fit.summary.get(f"mohn_rho_{name}", np.nan), 2)
        axes.set(ylim=(0, None), title=f"{t(f'fit.{name}')}\n{t('fit.mohn', rho=rho)}")
        style.whole_steps(axes)
    return figure


def profiles(fit: Fit, t: Language) -> Figure | None:
    if "profiles" not in fit.tables:
        return None
    groups = fit.tables["profiles"].groupby("name")
    figure, panels = style.panels(len(groups), 3, 2.8, t("fit.profiles"), sharey=True)
    for axes, (name, rows) in zip(panels, groups, strict=True):
        axes.plot(rows["value"], rows["rise"], "o-", color=BLUE, markersize=4)
        axes.axhline(1.92, color=INK, linestyle="--", linewidth=1.2)
        axes.set(title=name, ylim=(0, 4))
        axes.locator_params(axis="x", nbins=3)
    figure.supylabel(t("fit.rise"))
    return figure
