"""The files that are made from a result."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from mse.formats.output import Destination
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


#: The files of a report. The votes' totals are kept too, so that a page made again has them.
REPORT = (
    WORKBOOK,
    PAGE,
    *(f"{FIGURES}/{name}.{kind}" for name in _FIGURES for kind in ("png", "svg")),
)
TALLY = "votes-tally.json"


def write_indicators(evaluation: Evaluation, destination: Destination) -> None:
    with destination.staging() as folder:
        write_csv(folder / INDICATORS, evaluation.indicators.reset_index())


def write_report(
    evaluation: Evaluation,
    destination: Destination,
    t: Language,
    votes: Path | None = None,
    decimal: str | None = None,
) -> Path:
    """The figures, the workbook and the page. Returns the page's path."""
    from mse.report.figures import comparison, dynamics, style
    from mse.report.page.build import render_page
    from mse.report.votes import read_votes, stored_tally
    from mse.report.workbook import write_workbook

    tally, scored = None, list(evaluation.slopes.columns)
    if votes:
        tally = read_votes(votes, evaluation.procedures, scored, decimal)
    elif destination.is_current(TALLY):
        tally = stored_tally(destination.folder / TALLY)
        # A report of only some of the rules is not the page that was voted on.
        tally = tally if set(tally.overall_approvals.index) <= set(evaluation.procedures) else None
    functions: dict[str, Callable[..., Any]] = vars(comparison) | vars(dynamics)
    with destination.staging() as folder:
        figures = {
            name: style.save(
                functions[function](evaluation, *arguments, lang=t.code), folder / FIGURES, name
            )
            for name, (function, *arguments) in _FIGURES.items()
        }
        write_text(folder / PAGE, render_page(evaluation, t, figures, tally))
        write_workbook(evaluation, t, folder / WORKBOOK)
        if votes and tally:
            write_text(folder / TALLY, tally.stored())
    return destination.folder / PAGE
