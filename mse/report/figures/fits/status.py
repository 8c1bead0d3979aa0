"""A fit's reference points, and the stock against them."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mse.assessment.fit import Fit
from mse.report.figures import style
from mse.report.figures.style import BLUE, GREEN, INK, MUTED, ORANGE
from mse.report.language import Language


def per_recruit(fit: Fit, t: Language) -> Figure:
    table = fit.tables["per_recruit"]
    figure, panels = style.panels(2, 2, 4, t("fit.per_recruit"), sharex=True)
    for axes, name in zip(panels, ("spr", "yield"), strict=True):
        axes.plot(table["f"], table[name], color=BLUE)
        axes.axvline(fit.summary["f"], color=ORANGE, label=t("fit.current_f"))
        axes.axvline(
            fit.summary["f_target"], color=INK, linestyle="--", linewidth=1.2, label=t("key.target")
        )
        axes.set(xlabel=t("fit.f"), ylabel=t(f"fit.{name}"), xlim=(0, None), ylim=(0, None))
    return style.keyed(figure)


def production_curves(fit: Fit, t: Language) -> Figure:
    figure, (axes,) = style.panels(1, 1, 4.5, t("fit.production"))
    colours = {"neutral": GREEN, "warm": ORANGE, "cold": BLUE}
    for dash, (_, row) in zip(style.DASHES, fit.tables["regimes"].iterrows(), strict=False):
        share, colour = np.linspace(1e-9, 1, 100), colours[row["regime"]]
        growth = -np.log(share) if row["p"] == 1 else np.abs(1 - share ** (row["p"] - 1))
        surplus = row["r"] * row["k"] * share * growth
        axes.plot(row["k"] * share, surplus, dash, color=colour, label=t(f"regime.{row['regime']}"))
        axes.plot(row["b_msy"], row["msy"], "o", color=colour)
    axes.set(xlabel=t("fit.biomass"), ylabel=t("fit.surplus"), xlim=(0, None), ylim=(0, None))
    return style.keyed(figure)


def kobe(fit: Fit, t: Language) -> Figure:
    figure, (axes,) = style.panels(1, 1, 5.5, t("fit.kobe"))
    path = fit.tables.get("series", pd.DataFrame([fit.summary]))
    cloud = fit.tables.get("status", path[:0])
    ends = (
        max(style.reach(path[n].astype(float), 1), style.reach(cloud[n].astype(float)))
        for n in ("b_ratio", "f_ratio")
    )
    style.kobe_background(axes, *ends)
    if len(cloud):
        axes.plot(
            cloud["b_ratio"],
            cloud["f_ratio"],
            ".",
            color=MUTED,
            markersize=3,
            alpha=0.3,
            rasterized=True,
            label=t("fit.draws"),
        )
    if len(path) > 1:
        axes.plot(
            path["b_ratio"], path["f_ratio"], ".-", color=INK, linewidth=1, label=t("key.history")
        )
        for row in (0, -1):
            axes.annotate(
                str(path["step"].iloc[row]),
                path[["b_ratio", "f_ratio"]].iloc[row],
                (7, 7),
                textcoords="offset points",
                fontweight="bold",
            )
    axes.plot(
        *path[["b_ratio", "f_ratio"]].iloc[-1],
        "o",
        color=BLUE,
        markersize=12,
        markeredgecolor="white",
        label=t("fit.latest"),
    )
    axes.set(xlabel=t("label.ssb_relative"), ylabel=t("label.f_relative"))
    return style.keyed(figure)
