"""Figures of a fitted model, drawn from its tables."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import ndtri

from mse.assessment.fit import Fit
from mse.report.figures import style
from mse.report.figures.style import BLUE, GREEN, INK, MUTED, ORANGE
from mse.report.language import Language

_MOST_SAMPLES = 24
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
Drawing = Callable[[Fit, Language], Figure | None]


def _observed_and_predicted(axes: Any, x: Any, observed: Any, predicted: Any, t: Language) -> None:
    axes.plot(x, observed, "o", color=INK, markersize=4, label=t("fit.observed"))
    axes.plot(x, predicted, color=BLUE, label=t("fit.predicted"))
    axes.set_ylim(bottom=0)


def _keyed(figure: Figure) -> Figure:
    style.legend(figure, *figure.axes[0].get_legend_handles_labels())
    return figure


def _groups(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    return [
        (str(name), rows)
        for name, rows in table.groupby("sample" if "sample" in table else "step", sort=False)
    ]


def _of_gear(fit: Fit, gear: str) -> pd.DataFrame:
    table = fit.tables.get("compositions", pd.DataFrame())
    return (
        table[table["gear"] == gear] if "gear" in table else table[: len(table) * (gear == "fleet")]
    )


def compositions(fit: Fit, t: Language, gear: str = "fleet") -> Figure | None:
    table = _of_gear(fit, gear)
    if table.empty:
        return None
    x, samples = "length" if "length" in table else "age", _groups(table)[-_MOST_SAMPLES:]
    columns, title = style.columns_for(len(samples), 5), t(f"fit.compositions_{gear}")
    figure, panels = style.panels(
        len(samples), columns, 2.0 if columns > 1 else 4.5, title, sharex=True, sharey=True
    )
    for axes, (name, rows) in zip(panels, samples, strict=True):
        axes.fill_between(rows[x], rows["observed"], step="mid", color="#b8c2cc", linewidth=0)
        axes.plot(rows[x], rows["predicted"], color=BLUE)
        axes.set_title(style.wrapped(name, 20, 1))
    panels[0].set_ylim(bottom=0)
    figure.supxlabel(t(f"fit.{x}"))
    figure.supylabel(t("fit.proportion"))
    return figure


def composition_residuals(fit: Fit, t: Language) -> Figure | None:
    gears = {gear: rows for gear in ("fleet", "survey") if len(rows := _of_gear(fit, gear))}
    if not gears:
        return None
    figure, panels = style.panels(len(gears), 2, 5, t("fit.composition_residuals"), sharey=True)
    for axes, (gear, table) in zip(panels, gears.items(), strict=True):
        samples = _groups(table)
        place = np.concatenate([np.full(len(rows), i) for i, (_, rows) in enumerate(samples)])
        size = np.minimum(table["residual"].abs(), 6) * min(30, 500 / len(samples))
        for sign, colour, label in ((1, BLUE, "fit.above"), (-1, ORANGE, "fit.below")):
            own = (np.sign(table["residual"]) == sign).to_numpy()
            axes.scatter(
                place[own],
                table["length"][own],
                size[own],
                colour,
                alpha=0.7,
                linewidths=0,
                label=t(label),
            )
        ticks = range(0, len(samples), -(-len(samples) // 9))
        axes.set_xticks(ticks, [style.wrapped(samples[i][0], 10, 1) for i in ticks], fontsize=10)
        axes.set_title(t(f"fit.{gear}"))
    panels[0].set_ylabel(t("fit.length"))
    return _keyed(figure)


def selectivity(fit: Fit, t: Language) -> Figure:
    table = fit.tables["at_length"]
    figure, (curves, catch) = style.panels(2, 2, 4, t("fit.selectivity_title"))
    for name, colour, dash in (("selectivity", BLUE, "-"), ("maturity", ORANGE, "--")):
        curves.plot(table["length"], table[name], dash, color=colour, label=t(f"fit.{name}"))
    catch.fill_between(
        table["length"],
        table["observed"],
        step="mid",
        color="#b8c2cc",
        linewidth=0,
        label=t("fit.observed"),
    )
    for name, colour, dash in (("predicted", BLUE, "-"), ("at_target", GREEN, "--")):
        catch.plot(table["length"], table[name], dash, color=colour, label=t(f"fit.{name}"))
    for axes in (curves, catch):
        axes.set(xlabel=t("fit.length"), ylabel=t("fit.proportion"))
        axes.legend()
    return figure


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
    return _keyed(figure)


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
    return _keyed(figure)


def series(fit: Fit, t: Language) -> Figure:
    table = fit.tables["series"]
    names = [
        name
        for name in _SERIES
        if name in table and not (name == "biomass" and "dynamic_spr" in table)
    ]
    figure, panels = style.panels(len(names), 2, 2.8, t("fit.series"), sharex=True)
    for axes, name in zip(panels, names, strict=True):
        values = table[name]
        spread = np.exp(np.minimum(1.96 * table.get(f"{name}_se", 0) / values.where(values > 0), 3))
        if name == "recruitment":
            axes.vlines(table["step"], values / spread, values * spread, color=BLUE, alpha=0.4)
            axes.plot(table["step"], values.where(values > 0), "o", color=BLUE, markersize=4)
        else:
            axes.fill_between(
                table["step"], values / spread, values * spread, color=BLUE, alpha=0.2, linewidth=0
            )
            axes.plot(table["step"], values, color=BLUE)
        top = min(style.reach(values * spread, 1, least=0), 3 * values.max())
        axes.set(ylim=(0, top or 1), title=t(f"fit.{name}"))
        style.whole_steps(axes, 6)
    return figure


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
        return [
            (
                t("fit.index"),
                table["step"],
                table["observed"],
                table["predicted"],
                table["residual"],
            )
        ]
    pairs = {name: (name, f"{name}_predicted") for name in ("catch", "cpue", "survey")}
    pairs |= {name: (f"{name}_survey", name) for name in ("biomass", "ssb")}
    return [
        (
            t(f"fit.{name}"),
            table["step"],
            table[seen],
            table[model],
            table.get(f"{name}_residual", np.log(table[seen] / table[model])),
        )
        for name, (seen, model) in pairs.items()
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
    return _keyed(figure)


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


def production_curves(fit: Fit, t: Language) -> Figure:
    figure, (axes,) = style.panels(1, 1, 4.5, t("fit.production"))
    colours = {"neutral": GREEN, "warm": ORANGE, "cold": BLUE}
    for dash, (_, row) in zip(style.DASHES, fit.tables["regimes"].iterrows(), strict=False):
        share, colour = np.linspace(0, 1, 100), colours[row["regime"]]
        surplus = row["r"] * row["k"] * share * (1 - share ** (row["p"] - 1))
        axes.plot(row["k"] * share, surplus, dash, color=colour, label=t(f"regime.{row['regime']}"))
        axes.plot(row["b_msy"], row["msy"], "o", color=colour)
    axes.set(xlabel=t("fit.biomass"), ylabel=t("fit.surplus"), xlim=(0, None), ylim=(0, None))
    return _keyed(figure)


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
    return _keyed(figure)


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


def survey_compositions(fit: Fit, t: Language) -> Figure | None:
    return compositions(fit, t, "survey")


DRAWINGS: dict[str, tuple[Drawing, ...]] = {
    "lbpa": (compositions, composition_residuals, selectivity, per_recruit, kobe),
    "integrated": (
        series,
        data,
        residuals,
        compositions,
        survey_compositions,
        composition_residuals,
        kobe,
        retrospective,
    ),
    "catch-at-age": (series, data, residuals, compositions, profiles, kobe),
    "depletion": (series, data, residuals),
    "production": (series, data, residuals, production_curves, kobe),
    "cpue": (cpue_index, cpue_residuals),
}


def fit_figures(fit: Fit, t: Language) -> Iterator[tuple[str, Figure]]:
    for draw in DRAWINGS[fit.model]:
        with style.styled():
            figure = draw(fit, t)
            if figure and not fit.converged:
                figure.text(
                    0.995,
                    0.995,
                    t("fit.unconverged"),
                    color="#a61b1b",
                    fontweight="bold",
                    ha="right",
                    va="top",
                )
        if figure:
            yield draw.__name__, style.finish(figure, t)
