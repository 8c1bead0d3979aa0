"""One look for every figure: large type for a projector, and colour-blind-safe colours."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, MaxNLocator, ScalarFormatter

from mse.formats.text import replacing
from mse.report.language import Language

#: Okabe and Ito's palette, then Paul Tol's. Past eight no palette is enough, so shapes help.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#000000"),
    *("#882255", "#999933", "#44AA99", "#AA4499", "#117733", "#CC6677", "#6699CC", "#997700"),
    *("#004488", "#EE3377", "#777777", "#663333"),
)
MARKERS = "osD^vPX"
DASHES = ("-", "--", "-.", ":")
INK, MUTED, FAINT = "#1f2933", "#52606d", "#d9dee3"
BLUE, ORANGE, GREEN = COLOURS[:3]
#: The Kobe plot's conventional colours, pale enough to write on.
KOBE = {"green": "#cfe9d4", "yellow": "#fdf3c4", "orange": "#fde0c0", "red": "#f6c6c2"}
WIDTH, DPI = 12.0, 130

_RC: Any = {
    "font.size": 12,
    "axes.titlesize": 12.5,
    "axes.titlelocation": "left",
    "figure.titlesize": 16,
    "figure.titleweight": "bold",
    "figure.labelsize": 13,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": MUTED,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8ebee",
    "text.color": INK,
    "axes.labelcolor": INK,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "lines.linewidth": 2.2,
    "legend.frameon": False,
    "figure.facecolor": "white",
    "axes.facecolor": "white",
    "figure.constrained_layout.w_pad": 0.08,
    "figure.constrained_layout.h_pad": 0.07,
    "text.parse_math": False,
    "text.usetex": False,
}


class Picture(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=90)
        return buffer.getvalue()


def styled() -> Any:
    return mpl.rc_context(_RC)


def panels(
    count: int, columns: int, height: float, title: str, extra: float = 1.1, **options: Any
) -> tuple[Picture, list[Any]]:
    """A figure of `count` panels, each `height` inches high, in rows."""
    columns = max(1, min(columns, count))
    rows = math.ceil(count / columns)
    width = WIDTH if columns > 1 else 0.75 * WIDTH
    figure = Picture(figsize=(width, rows * height + extra), layout="constrained")
    figure.suptitle(wrapped(title, round(6.8 * width)), x=0.008, ha="left")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for position in range(count, len(axes)):
        axes[position].remove()
        axes[position - columns].tick_params(labelbottom=True)
    return figure, axes[:count]


def columns_for(count: int, most: int = 4) -> int:
    """The number of columns, up to `most`, that leaves the last row fullest."""
    return math.ceil(count / math.ceil(count / most))


def wrapped(text: str, width: int, lines: int = 3) -> str:
    return textwrap.fill(text, width, max_lines=lines, placeholder="…", break_long_words=width > 15)


def finish(figure: Figure, t: Language) -> Figure:
    """Numbers in the reader's style, and users' text never read as mathematics."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if type(axis.get_major_formatter()) is ScalarFormatter:
                axis.set_major_formatter(FuncFormatter(lambda value, _: t.short(round(value, 12))))
    for text in figure.findobj(Text):
        text.set_parse_math(False)
    return figure


def whole_steps(axes: Axes, count: int = 4) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(count, integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0f}"))


def percent_axis(axis: Any, t: Language) -> None:
    axis.set_major_formatter(
        FuncFormatter(lambda v, _: t("format.percent", value=t.short(round(100 * v, 8))))
    )


def legend(figure: Figure, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Above the panels' own labels, in as many columns as the names allow."""
    labels = [wrapped(label, 40, 2) for label in labels]
    longest = max((len(line) for label in labels for line in label.split("\n")), default=1)
    columns = max(1, min(len(labels), int(figure.get_figwidth() * 9.5 // (longest + 8))))
    if sum(len(label) + 8 for label in labels) < figure.get_figwidth() * 10:
        columns = max(1, len(labels))
    figure.set_figheight(figure.get_figheight() + 0.28 * math.ceil(len(labels) / columns))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns)


def kobe_background(axes: Axes, right: float, top: float) -> None:
    for colour, (x0, x1), (y0, y1) in (
        ("green", (1, right), (0, 1)),
        ("yellow", (0, 1), (0, 1)),
        ("orange", (1, right), (1, top)),
        ("red", (0, 1), (1, top)),
    ):
        axes.fill_between([x0, x1], y0, y1, color=KOBE[colour], linewidth=0, zorder=0)
    axes.set(xlim=(0, right), ylim=(0, top))
    axes.grid(False)


def reach(values: Any, share: float = 0.98, least: float = 2.0) -> float:
    """An axis's end that shows nearly all of some values."""
    finite = np.asarray(values)[np.isfinite(values)]
    return max(least, 1.08 * float(np.quantile(finite, share))) if finite.size else max(least, 1.0)


@contextmanager
def _drawing() -> Iterator[None]:
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "mse"}), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing"
        )  # a name in a script that the font lacks
        yield


def save(figure: Figure, folder: Path, name: str) -> Path:
    """As PNG and SVG. Returns the PNG's path."""
    with _drawing():
        # Laid out once, here: with an engine still set, each file would draw the figure twice.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        with replacing(folder / f"{name}.png") as scratch:
            figure.savefig(scratch, format="png", dpi=DPI, pil_kwargs={"compress_level": 3})
        with replacing(folder / f"{name}.svg") as scratch:
            figure.savefig(scratch, format="svg", dpi=DPI, metadata={"Date": None})
    return folder / f"{name}.png"


def keyed(figure: Figure) -> Figure:
    """Gives the figure a legend of what its first panel labels."""
    legend(figure, *figure.axes[0].get_legend_handles_labels())
    return figure
