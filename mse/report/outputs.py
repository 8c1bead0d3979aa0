"""The files that are made from a result."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib import import_module
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

from mse.formats.text import plain, write_text
from mse.loading import loading
from mse.report.painters import Painters

if TYPE_CHECKING:
    from mse.auditing.findings import Audit
    from mse.formats.output import Destination
    from mse.performance.evaluation import Evaluation
    from mse.report.figures.chart import Chart
    from mse.report.findings import Findings
    from mse.report.tally import Tally

INDICATORS, WORKBOOK, PAGE, FIGURES = "indicators.csv", "indicators.xlsx", "report.html", "figures"
VERDICT, AUDIT = "verdict.csv", "audit.csv"
TABLES = (INDICATORS, VERDICT)
#: The votes' totals are kept, so that a page made again has them.
TALLY = "votes-tally.json"
#: And so is what a search found.
SEARCH = ".search.json"
#: Each figure's file, in the page's order, with its function and that function's argument.
_FIGURES = {
    "rules": ("rules",),
    "trade_off": ("trade_off",),
    "trajectory_ssb": ("trajectories", "ssb"),
    "trajectory_f": ("trajectories", "f"),
    "trajectory_catch": ("trajectories", "catch"),
    "status": ("status_probabilities",),
    "kobe": ("kobe",),
    "boxplots": ("boxplots",),
    "estimates": ("estimates",),
    "radar_conservation": ("radar", "conservation"),
    "radar_fishery": ("radar", "fishery"),
    "best_scores": ("best_scores",),
    "score_table": ("score_table",),
}


def figure_files(stocks: Iterable[str]) -> dict[tuple[str, str], str]:
    """Each stock's figures, with their files' names. Those of the first stock have no ending."""
    files: dict[tuple[str, str], str] = {}
    for place, stock in enumerate(dict.fromkeys(stocks)):
        ending = f"-{place + 1}-{plain(stock)[:40]}" if place else ""
        files |= {(stock, name): name + ending for name in _FIGURES if name != "rules" or not place}
    return files


def report_files(stocks: Iterable[str] = ("",)) -> list[str]:
    figures = figure_files(stocks).values()
    return [WORKBOOK, PAGE, *(f"{FIGURES}/{n}.{kind}" for n in figures for kind in ("png", "svg"))]


def write_tables(findings: Findings, destination: Destination) -> None:
    from mse.formats.tables import write_csv

    with destination.staging() as folder:
        write_csv(folder / INDICATORS, findings.verdict.evaluation.indicators.reset_index())
        write_csv(folder / VERDICT, findings.verdict.table())
    if findings.audit.audit:
        write_audit(findings.audit.audit, destination)


def write_audit(audit: Audit, destination: Destination) -> None:
    from mse.formats.tables import write_csv

    with destination.staging() as folder:
        write_csv(folder / AUDIT, audit.table())


def _aliases(evaluation: Evaluation, shown: dict[str, str]) -> dict[str, Sequence[str]]:
    """What voters may call each rule: its label or title in any language, or as the page does."""
    aliases: dict[str, Sequence[str]] = {}
    for name in evaluation.procedures:
        texts = [evaluation.experiment["procedures"][name][key] for key in ("label", "title")]
        words = (
            each for text in texts for each in ([text] if isinstance(text, str) else text.values())
        )
        aliases[name] = [shown[name], *filter(None, words)]
    return aliases


def _tally(
    findings: Findings, destination: Destination, votes: Path | Tally | None, decimal: str | None
) -> Tally | None:
    from mse.report.tally import stored_tally

    evaluation = findings.verdict.evaluation
    if isinstance(votes, Path):
        from mse.report.votes import read_votes

        aliases = _aliases(evaluation, findings.names.rules)
        return read_votes(votes, evaluation.procedures, evaluation.scored, decimal, aliases)
    if votes is not None or not destination.is_current(TALLY):
        return votes
    tally = stored_tally(destination.folder / TALLY)
    # A report of only some of the rules is not the page that was voted on.
    return tally if set(tally.overall_approvals.index) <= set(evaluation.procedures) else None


def charts(evaluation: Evaluation, lang: str) -> Iterator[tuple[Chart, str]]:
    """Every figure, with its files' name."""
    from mse.report.figures import comparison, dynamics, kobe, trade_off
    from mse.report.figures.view import View

    functions: dict[str, Callable[..., Chart]] = {}
    for module in (comparison, dynamics, kobe, trade_off):
        functions |= vars(module)
    for stock, files in groupby(figure_files(evaluation.stocks).items(), lambda item: item[0][0]):
        view = View(evaluation, None, None, lang, stock)
        for (_, name), file in files:
            function, *arguments = _FIGURES[name]
            yield functions[function](view, *arguments), file


def _draw(findings: Findings, folder: Path, painters: Painters) -> None:
    evaluation, home = findings.verdict.evaluation, folder / FIGURES
    home.mkdir()
    made = charts(evaluation, findings.names.t.code)
    count = len(figure_files(evaluation.stocks))
    painters.paint(((chart, home / f"{file}.png") for chart, file in made), count, _get_ready)


@loading()
def _get_ready() -> None:
    """For the page and the workbook, in time that would be spent waiting for the figures."""
    from mse.report.page.build import compile_templates

    compile_templates()
    import_module("mse.report.workbook")


def _write_workbook(findings: Findings, folder: Path) -> None:
    from mse.report.workbook import write_workbook

    write_workbook(findings, folder / WORKBOOK)


def pictures_in(folder: Path, evaluation: Evaluation) -> dict[tuple[str, str], Path]:
    """Those for the page. Rules on series alone leave two figures with nothing to show."""
    has_curves = bool(evaluation.result["rule_curve"].notnull().any())
    empty = {"rules": not has_curves, "estimates": not evaluation.with_estimators}
    files = figure_files(evaluation.stocks).items()
    return {key: folder / FIGURES / f"{file}.png" for key, file in files if not empty.get(key[1])}


def write_report(
    findings: Findings,
    destination: Destination,
    votes: Path | Tally | None = None,
    decimal: str | None = None,
    *,
    redraw: bool = True,
    painters: Painters | None = None,
    announce: Callable[[Path], None] | None = None,
) -> Path:
    """The figures, the page and the workbook. Returns the page's path.

    The page does not wait for the workbook, unless it would stand beside an earlier one; `announce`
    is told. Without `redraw`, the figures and workbook that the folder holds are taken to be right.
    """
    from mse.performance.search.found import stored_search

    tally = _tally(findings, destination, votes, decimal)
    search = stored_search(destination.folder / SEARCH) if destination.is_current(SEARCH) else None
    page, is_early = destination.folder / PAGE, redraw and not destination.holds(WORKBOOK)
    with destination.staging() as folder:
        if redraw:
            _draw(findings, folder, painters or Painters(workers=1))
        if redraw and not is_early:
            _write_workbook(findings, folder)
        from mse.report.page.build import render_page

        home = folder if redraw else destination.folder
        figures = pictures_in(home, findings.verdict.evaluation)
        write_text(folder / PAGE, render_page(findings, figures, tally, search))
        if votes and tally:
            write_text(folder / TALLY, tally.stored())
    if is_early:
        if announce:
            announce(page)
        with destination.staging() as folder:
            _write_workbook(findings, folder)
    return page
