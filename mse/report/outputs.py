"""The files that are made from a result."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from mse.formats.tables import write_csv
from mse.formats.text import write_text
from mse.performance.evaluation import Evaluation
from mse.report.language import Language

INDICATORS, WORKBOOK, PAGE, FIGURES = "indicators.csv", "indicators.xlsx", "report.html", "figures"
#: Each figure's file, in the page's order, with its function and that function's argument.
_FIGURES = {
    "rules": ("rules",),
    "trajectory_ssb": ("trajectories", "ssb"),
    "trajectory_f": ("trajectories", "f"),
    "trajectory_catch": ("trajectories", "catch"),
    "status": ("status_probabilities",),
    "kobe": ("kobe",),
    "boxplots": ("boxplots",),
    "trade_off": ("trade_off",),
    "radar_conservation": ("radar", "conservation"),
    "radar_fishery": ("radar", "fishery"),
    "best_scores": ("best_scores",),
    "score_table": ("score_table",),
    "estimates": ("estimates",),
}


def derived_files(folder: Path) -> list[Path]:
    """Those in a folder that describe its result, and must not outlive it."""
    figures = [folder / FIGURES / f"{name}.{kind}" for name in _FIGURES for kind in ("png", "svg")]
    return [
        path
        for path in (folder / INDICATORS, folder / WORKBOOK, folder / PAGE, *figures)
        if path.exists()
    ]


def write_indicators(evaluation: Evaluation, folder: Path) -> None:
    write_csv(folder / INDICATORS, evaluation.indicators.reset_index())


def write_report(
    evaluation: Evaluation,
    folder: Path,
    t: Language,
    votes: Path | None = None,
    decimal: str | None = None,
) -> Path:
    """The figures, the workbook and the page. Returns the page's path."""
    from mse.report.figures import comparison, dynamics, style
    from mse.report.page.build import render_page
    from mse.report.votes import read_votes
    from mse.report.workbook import write_workbook

    scored = list(evaluation.slopes.columns)
    tally = read_votes(votes, evaluation.procedures, scored, decimal) if votes else None
    functions: dict[str, Callable[..., Any]] = vars(comparison) | vars(dynamics)
    figures = {
        name: style.save(
            functions[function](evaluation, *arguments, lang=t.code), folder / FIGURES, name
        )
        for name, (function, *arguments) in _FIGURES.items()
    }
    write_text(folder / PAGE, render_page(evaluation, t, figures, tally))
    write_workbook(evaluation, t, folder / WORKBOOK)
    return folder / PAGE
