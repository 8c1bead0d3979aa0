"""Catches and indices beside their predictions, and the residuals."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtri

from mse.assessment.fit import Fit
from mse.assessment.integrated.settings import of
from mse.report.figures import style
from mse.report.figures.style import BLUE, INK, ORANGE
from mse.report.language import Language


def _observed_and_predicted(axes: Any, x: Any, observed: Any, predicted: Any, t: Language) -> None:
    axes.plot(x, observed, "o", color=INK, markersize=4, label=t("fit.observed"))
    axes.plot(x, predicted, color=BLUE, label=t("fit.predicted"))
    axes.set_ylim(bottom=0)


def _fitted_series(fit: Fit, t: Language) -> list[tuple[str, Any, Any, Any, Any]]:
    """Each data series: its name, steps, observations, predictions and residuals."""
    table = fit.tables["series"]
    if fit.model == "depletion":
        fleets = fit.tables["fleets"].groupby("fleet", sort=False)
        return [
            (
                str(name),
                r["step"],
                r["observed"],
                r["predicted"],
                r["residuals"] / (r["residuals"].std() or 1),
            )
            for name, r in fleets
        ]
    if fit.model == "production":
        ends = ["", *(f"_{name}" for name in fit.state.get("other_indices", ()))]
        return [
            (
                end[1:] or t("fit.index"),
                table["step"],
                table[f"observed{end}"],
                table[f"predicted{end}"],
                table[f"residual{end}"],
            )
            for end in ends
        ]
    fleets = fit.state.get("inputs", {}).get("settings", {}).get("fleets") or [""]
    kinds = [*((kind, fleet) for fleet in fleets for kind in ("catch", "cpue")), ("survey", "")]
    pairs = {
        t(f"fit.{kind}") + (fleet and f", {fleet}"): (
            of(kind, fleet),
            f"{of(kind, fleet)}_predicted",
        )
        for kind, fleet in kinds
    } | {t(f"fit.{name}"): (f"{name}_survey", name) for name in ("biomass", "ssb")}
    return [
        (
            title,
            table["step"],
            table[seen],
            table[model],
            table.get(f"{seen}_residual", np.log(table[seen] / table[model])),
        )
        for title, (seen, model) in pairs.items()
        if seen in table and model in table and table[seen].count()
    ]


def data(fit: Fit, t: Language) -> Figure:
    found = _fitted_series(fit, t)
    figure, panels = style.panels(
        len(found), 2, 2.8 if len(found) > 1 else 4.5, t("fit.data"), sharex=True
    )
    for axes, (name, steps, observed, predicted, _) in zip(panels, found, strict=True):
        _observed_and_predicted(axes, steps, observed, predicted, t)
        axes.set_title(style.wrapped(name, 45))
        style.whole_steps(axes, 6)
    return style.keyed(figure)


def _against_normal(axes: Any, residuals: Any, t: Language) -> None:
    ordered = np.sort(residuals.dropna())
    axes.plot(
        ndtri((np.arange(len(ordered)) + 0.5) / len(ordered)),
        ordered,
        ".",
        color=BLUE,
        rasterized=True,
    )
    axes.axline((0, 0), slope=float(np.std(ordered)), color=INK, linewidth=1)
    axes.set_xlabel(t("fit.normal_quantile"))


def residuals(fit: Fit, t: Language) -> Figure:
    found = _fitted_series(fit, t)
    figure, panels = style.panels(
        2 * len(found), 2, 2.6, t("fit.residuals"), sharey="row", width_ratios=[2, 1]
    )
    for over_time, normal, (name, steps, _, _, values) in zip(
        panels[::2], panels[1::2], found, strict=True
    ):
        over_time.bar(steps, values, color=BLUE)
        over_time.axhline(0, color=INK, linewidth=1)
        over_time.set_title(style.wrapped(name, 60))
        style.whole_steps(over_time, 6)
        _against_normal(normal, values, t)
    return figure


def cpue_index(fit: Fit, t: Language) -> Figure:
    table = fit.tables["index"]
    figure, (axes,) = style.panels(1, 1, 4.5, t("fit.cpue_index"))
    place, spread = np.arange(len(table)), np.exp(1.96 * table["cv"])
    axes.fill_between(
        place, table["index"] / spread, table["index"] * spread, color=BLUE, alpha=0.2, linewidth=0
    )
    axes.plot(place, table["index"], "o-", color=BLUE, markersize=4, label=t("fit.standardised"))
    axes.plot(place, table["nominal"], "--", color=ORANGE, label=t("fit.nominal"))
    every = -(-len(table) // 8)
    axes.set_xticks(
        place[::every], [style.wrapped(str(name), 10, 1) for name in table["period"][::every]]
    )
    axes.set(ylabel=t("fit.relative_rate"), ylim=(0, None))
    return style.keyed(figure)


def cpue_residuals(fit: Fit, t: Language) -> Figure:
    table = fit.tables["residuals"]
    figure, (fitted, counts, normal) = style.panels(3, 3, 3.8, t("fit.residuals"), sharey=True)
    fitted.plot(
        table["fitted"],
        table["residual"],
        ".",
        color=BLUE,
        markersize=3,
        alpha=0.3,
        rasterized=True,
    )
    fitted.axhline(0, color=INK, linewidth=1)
    fitted.set_xlabel(t("fit.predicted"))
    counts.hist(table["residual"], 40, orientation="horizontal", color=BLUE)
    counts.set_xlabel(t("fit.rows"))
    _against_normal(normal, table["residual"], t)
    return figure
