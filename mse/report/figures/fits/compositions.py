"""Samples of lengths or ages, beside what a fit predicts."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mse.assessment.fit import Fit, interval
from mse.report.figures import style
from mse.report.figures.style import BLUE, GREEN, ORANGE
from mse.report.language import Language

_MOST_SAMPLES = 24
_OBSERVED = "#b8c2cc"


def _groups(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    return [
        (str(name), rows)
        for name, rows in table.groupby("sample" if "sample" in table else "step", sort=False)
    ]


def _name_samples(axes: Axes, names: list[str]) -> None:
    ticks = range(0, len(names), -(-len(names) // 9))
    axes.set_xticks(ticks, [style.wrapped(names[i], 10, 1) for i in ticks], fontsize=10)


def _by_gear(fit: Fit) -> dict[str, pd.DataFrame]:
    """The samples of the survey, and of each named fleet or of the lone one, "fleet"."""
    table = fit.tables.get("compositions")
    if table is None:
        return {}
    if "gear" not in table:
        return {"fleet": table}
    return {str(gear): rows for gear, rows in table.groupby("gear", sort=False)}


def compositions(fit: Fit, t: Language, gear: str = "fleet") -> Figure | None:
    tables = {g: rows for g, rows in _by_gear(fit).items() if (g == "survey") == (gear == "survey")}
    if not tables:
        return None
    samples = [
        (name if own == gear else f"{name}, {own}", rows)
        for own, table in tables.items()
        for name, rows in _groups(table)[-max(_MOST_SAMPLES // len(tables), 1) :]
    ]
    x = "length" if "length" in samples[0][1] else "age"
    columns, title = style.columns_for(len(samples), 5), t(f"fit.compositions_{gear}")
    figure, panels = style.panels(
        len(samples), columns, 2.0 if columns > 1 else 4.5, title, sharex=True, sharey=True
    )
    for axes, (name, rows) in zip(panels, samples, strict=True):
        axes.fill_between(rows[x], rows["observed"], step="mid", color=_OBSERVED, linewidth=0)
        axes.plot(rows[x], rows["predicted"], color=BLUE)
        axes.set_title(style.wrapped(name, 20, 1))
    panels[0].set_ylim(bottom=0)
    figure.supxlabel(t(f"fit.{x}"))
    figure.supylabel(t("fit.proportion"))
    return figure


def survey_compositions(fit: Fit, t: Language) -> Figure | None:
    return compositions(fit, t, "survey")


def composition_residuals(fit: Fit, t: Language) -> Figure | None:
    gears = _by_gear(fit)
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
        _name_samples(axes, [name for name, _ in samples])
        axes.set_title(t(f"fit.{gear}") if gear in ("fleet", "survey") else gear)
    panels[0].set_ylabel(t("fit.length"))
    return style.keyed(figure)


def selectivity(fit: Fit, t: Language) -> Figure:
    table, sample = fit.tables["at_length"], style.wrapped(fit.summary.get("sample", ""), 30, 1)
    title = t("fit.selectivity_of", sample=sample) if sample else t("fit.selectivity_title")
    figure, (curves, catch) = style.panels(2, 2, 4, title)
    for name, colour, dash in (("selectivity", BLUE, "-"), ("maturity", ORANGE, "--")):
        curves.plot(table["length"], table[name], dash, color=colour, label=t(f"fit.{name}"))
    catch.fill_between(
        table["length"],
        table["observed"],
        step="mid",
        color=_OBSERVED,
        linewidth=0,
        label=t("fit.observed"),
    )
    for name, colour, dash in (("predicted", BLUE, "-"), ("at_target", GREEN, "--")):
        if name in table:
            catch.plot(table["length"], table[name], dash, color=colour, label=t(f"fit.{name}"))
    for axes in (curves, catch):
        axes.set(xlabel=t("fit.length"), ylabel=t("fit.proportion"))
        axes.legend()
    return figure


def by_sample(fit: Fit, t: Language) -> Figure:
    table = fit.tables["samples"]
    figure, panels = style.panels(3, 1, 2.1, t("fit.series"), sharex=True)
    drawn = (
        ("spr", BLUE, "o"),
        ("f_over_m", BLUE, "o"),
        ("sl50", BLUE, "o"),
        ("sl95", ORANGE, "s"),
    )
    for axes, (name, colour, marker) in zip([*panels, panels[-1]], drawn, strict=True):
        low, high = interval(table[name], table[f"{name}_se"])
        high = np.minimum(high, 1) if name == "spr" else high
        axes.vlines(table.index, low, high, color=colour, alpha=0.5)
        axes.plot(table.index, table[name], marker, color=colour, label=t(f"fit.{name}"))
    for axes, name in zip(panels, ("spr", "f_over_m", "length"), strict=True):
        axes.set(ylabel=t(f"fit.{name}"), ylim=(0, 1.05 if name == "spr" else None))
    panels[-1].legend(ncols=2)
    _name_samples(panels[-1], list(table["sample"]))
    return figure
