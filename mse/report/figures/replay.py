"""An outside assessment's history beside its replay by the operating model."""

from matplotlib.figure import Figure

from mse.conditioning.outside.check import Check
from mse.conditioning.outside.replay import gaps
from mse.report.figures import style
from mse.report.language import Language


def replay(check: Check, t: Language) -> Figure:
    title = t("replay.title", source=check.source.resolve().name)
    figure, panels = style.panels(4, 2, 2.6, title, sharex=True)
    for column, (name, (source, model)) in enumerate(check.series.items()):
        values, gap = panels[column], panels[column + 2]
        values.plot(
            check.years, source, "o", color=style.INK, markersize=3, label=t("replay.source")
        )
        values.plot(check.years, model, color=style.BLUE, label=t("replay.model"))
        values.set(title=t(f"replay.{name}"), ylim=(0, None))
        differences = gaps(model, source)
        reach = max(0.01, 1.1 * abs(differences).max())
        gap.axhline(0, color=style.FAINT)
        gap.plot(check.years, differences, color=style.ORANGE)
        gap.set(title=t("replay.gap"), ylim=(-reach, reach))
        style.percent_axis(gap.yaxis, t)
        style.whole_steps(gap, 6)
    return style.finish(style.keyed(figure), t)
