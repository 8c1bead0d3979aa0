"""Figures of one procedure: its calibration, the risk of its advice, and its monitoring."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mse.management.sheet import AdviceSheet
from mse.performance.calibration import Calibration
from mse.performance.monitoring import Monitoring
from mse.report.figures import style
from mse.report.language import Language

_COMPARED = ("p_overfished", "p_overfishing", "p_collapse", "p_green", "b_ratio", "catch_ratio")
#: A new observation, by whether it is flagged.
_OBSERVED: dict[bool, dict[str, Any]] = {
    False: {"marker": "o", "color": style.INK, "linestyle": ""},
    True: {"marker": "X", "color": style.ORANGE, "linestyle": "", "markersize": 12},
}


def calibration_figure(calibration: Calibration, t: Language) -> Figure:
    with style.styled():
        figure, (regression, agreement) = style.panels(2, 2, 4.8, t("calibration.title"))
        pairs = calibration.pairs[:: max(1, len(calibration.pairs) // 3000)]
        regression.plot(
            pairs["true"], pairs["estimated"], ".", color=style.BLUE, alpha=0.35, rasterized=True
        )
        true = np.linspace(0, pairs["true"].max(), 100)
        line = np.exp(calibration.intercept) * true**calibration.slope
        regression.plot(true, line, color=style.ORANGE, label=t("calibration.line"))
        regression.legend()
        numbers = {
            key: t.short(value, 3) for key, value in calibration.estimator.items() if key != "kind"
        }
        regression.set(xlabel=t("calibration.true"), ylabel=t("calibration.estimated"))
        regression.set_title(t("calibration.numbers", **numbers), fontsize=11)
        assert calibration.comparison is not None
        for name, colour, marker in zip(_COMPARED, style.COLOURS, style.MARKERS, strict=False):
            rows = calibration.comparison[calibration.comparison["indicator"] == name]
            agreement.plot(
                rows["full"], rows["shortcut"], marker, color=colour, label=t(f"indicator.{name}")
            )
        agreement.set(xlabel=t("calibration.full"), ylabel=t("calibration.shortcut"))
        style.legend(figure, *agreement.get_legend_handles_labels())
        for axes in (regression, agreement):
            axes.axline((0, 0), slope=1, color=style.INK, linestyle="--", linewidth=1.2)
    return style.finish(figure, t)


def risk_figure(sheet: AdviceSheet, t: Language) -> Figure:
    curve, summary = sheet.risk_curve, sheet.summary
    with style.styled():
        figure, (axes,) = style.panels(1, 1, 4.5, t("advice.figure"))
        axes.plot(curve["catch"], curve["risk"], color=style.BLUE)
        catch = summary.get(
            "catch", np.interp(summary.get("f_advice", 0), curve["f"], curve["catch"])
        )
        axes.axvline(catch, color=style.ORANGE, label=t("advice.advised"))
        for key, _, inputs in sheet.stages:
            if key == "after_risk":
                axes.axhline(
                    inputs["max_risk"],
                    color=style.INK,
                    linestyle="--",
                    linewidth=1.2,
                    label=t("advice.ceiling"),
                )
        axes.set(
            xlabel=t(sheet.catch_label),
            ylabel=t("indicator.p_collapse"),
            xlim=(0, None),
            ylim=(0, None),
        )
        axes.locator_params(axis="x", nbins=5)
        style.percent_axis(axes.yaxis, t)
        style.legend(figure, *axes.get_legend_handles_labels())
    return style.finish(figure, t)


def monitoring_figure(found: Monitoring, t: Language) -> Figure:
    groups = found.tests.groupby("series", sort=False)
    title = t("monitor.flagged" if found.flagged else "monitor.clear")
    with style.styled():
        figure, panels = style.panels(len(groups), 2, 3.2, title, sharex=True)
        for axes, (name, tests) in zip(panels, groups, strict=True):
            past = found.past[found.past["series"] == name].tail(max(12, 2 * len(tests))).dropna()
            time, width = tests["time"], 0.6 * min(np.diff(tests["time"]), default=1, key=abs)
            heights = tests["high"] - tests["low"]
            axes.bar(time, heights, min(width, 0.6), tests["low"], color=style.BLUE, alpha=0.22)
            axes.plot(
                time, tests["median"], "_", color=style.BLUE, markersize=12, markeredgewidth=2
            )
            axes.plot(past["time"], past["observed"], ".-", color=style.MUTED, linewidth=1)
            for flagged, look in _OBSERVED.items():
                rows = tests[tests["flagged"] == flagged]
                axes.plot(rows["time"], rows["observed"], **look)
            axes.use_sticky_edges = False
            axes.set(title=t.words.get(f"monitor.series.{name}", str(name)), ylim=(0, None))
            style.whole_steps(axes, 6)
        keys = {
            t("monitor.expected", share=t.percent(1 - found.false_alarm)): Patch(
                color=style.BLUE, alpha=0.22
            ),
            t("key.median"): Line2D([], [], color=style.BLUE),
            t("key.history"): Line2D([], [], color=style.MUTED, marker=".", linewidth=1),
            t("monitor.inside"): Line2D([], [], **_OBSERVED[False]),
            t("monitor.outside"): Line2D([], [], **_OBSERVED[True]),
        }
        style.legend(figure, list(keys.values()), list(keys))
    return style.finish(figure, t)
