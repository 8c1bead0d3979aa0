"""Commands that make, check, run and report a study."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import mse
from mse.cli import options as o
from mse.errors import StudyWarning
from mse.formats.ledger import notes_so_far
from mse.loading import without_dask_arrays
from mse.messages import tr, word
from mse.report import terminal
from mse.report.language import language


def run(
    experiment: o.Experiment,
    out: Annotated[Path, o.option("The folder for the results.")],
    replicates: o.Replicates = None,
    seed: o.Seed = None,
    scenarios: o.Scenarios = None,
    procedures: Annotated[
        list[str] | None, o.option("Only this procedure. May be repeated.", "--procedure")
    ] = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    plugins: o.Plugins = None,
    lang: o.Lang = None,
    no_report: o.NoReport = False,
    no_audit: Annotated[bool, o.option("Skip the audit.", "--no-audit")] = False,
    force: o.Force = False,
) -> None:
    """Simulate an experiment, score it and draw it."""
    try:
        without_dask_arrays()
        mse.run(
            experiment,
            out=out,
            replicates=replicates,
            seed=seed,
            scenarios=scenarios or (),
            procedures=procedures or (),
            workers=workers,
            scheduler=scheduler,
            plugins=plugins or (),
            lang=lang,
            report=not no_report,
            audit=not no_audit,
            force=force,
            verbose=True,
        ).close()
    except KeyboardInterrupt:
        terminal.say(
            tr("Stopped. Give the same command again to go on from the finished blocks."),
            stderr=True,
        )
        raise typer.Exit(130) from None
    t = language(lang)
    terminal.say(t("summary.written", folder=out))
    if not no_report:
        terminal.say(t("summary.open", page=out / "report.html"))


def report(
    folder: Annotated[Path, typer.Argument(help="A folder that `mse run` wrote.")],
    lang: o.Lang = None,
    votes: Annotated[Path | None, o.option("A form's export of votes or weights.")] = None,
    decimal: o.Decimal = None,
    plugins: o.Plugins = None,
    force: o.Force = False,
) -> None:
    """Make the figures, workbook and page again from a stored result."""
    t = language(lang)
    with terminal.working(t("summary.drawing")):
        page = mse.write_report(
            folder, lang=lang, votes=votes, decimal=decimal, plugins=plugins or (), force=force
        )
    terminal.tell(notes_so_far())
    terminal.say(t("summary.open", page=page))


def list_studies(lang: o.Lang = None) -> None:
    """List the bundled studies."""
    t, entries = language(lang), mse.list_studies()
    for kind in dict.fromkeys(entry.kind for entry in entries):
        terminal.say(word(kind).replace("_", " ").capitalize(), "bold")
        for entry in (entry for entry in entries if entry.kind == kind):
            terminal.say(f"  {entry.name:<27}{t.text(entry.title)}")


def new(
    folder: Annotated[Path, typer.Argument(help="A new folder.")],
    source: Annotated[
        str, typer.Option("--from", help="A bundled experiment.")
    ] = "pomada-industrial",
    lang: o.Lang = None,
) -> None:
    """Copy a bundled experiment, to edit."""
    path = mse.new_study(folder, source)
    terminal.say(
        tr(
            'Edit the files in {folder}, then: mse run "{path}" --out "{results}"',
            folder=folder,
            path=path,
            results=folder / "results",
        )
    )


def check(
    file: Annotated[str, typer.Argument(help="An experiment, operating model or procedure.")],
    plugins: o.Plugins = None,
    lang: o.Lang = None,
    as_json: o.Json = False,
) -> None:
    """Check a study file, and print its reference points."""
    with warnings.catch_warnings(action="ignore", category=StudyWarning):
        table = mse.check(file, plugins=plugins or ())
    doubts, thresholds = table.attrs["warnings"], table.attrs["thresholds"]
    table = table.set_index(table.columns[0])
    if as_json:
        flat = {f"{name}.{key}": v for name, row in table.iterrows() for key, v in row.items()}
        for row in thresholds:
            name = ".".join(filter(None, (row[key] for key in ("procedure", "model", "threshold"))))
            flat |= {f"{name}.{key}": row[key] for key in ("of_target", "biomass", "of_b0")}
        o.print_json(flat | {"warnings": " ".join(doubts)}, doubts)
        terminal.warn(doubts, stderr=True)
        return
    if table.index.name == "procedure":
        terminal.print_frame(table.reset_index(), worded=("estimator", "rule", "control"))
    else:
        # Scenarios mostly share their reference points, so each distinct set is shown once.
        for _, rows in table.groupby(list(table.columns), dropna=False, sort=False):
            points = rows.iloc[0].rename_axis("reference point").reset_index(name="value")
            terminal.print_frame(
                points,
                tr("Scenarios: {names}", names=", ".join(rows.index)),
                worded=("reference point",),
            )
        if table["f_msy"].isna().any():
            terminal.say(tr("Where catch rises with F for ever, there is no MSY to show."))
    _print_thresholds(thresholds)
    terminal.tell(notes_so_far())
    terminal.warn(doubts)
    terminal.say(
        tr("{file}: it can run, but see the warnings.", file=file)
        if doubts
        else tr("{file}: no fault found.", file=file)
    )


def _print_thresholds(thresholds: list[dict[str, Any]]) -> None:
    t = language()
    rows = [
        [
            row["procedure"],
            row["model"],
            word(row["threshold"]),
            t.number(row["of_target"], 2),
            t.number(row["biomass"]),
            t.number(row["of_b0"], 2),
        ]
        for row in thresholds
    ]
    headings = [
        *map(word, ("procedure", "model", "threshold")),
        tr("of the target"),
        tr("SSB (tonnes)"),
        tr("of B0"),
    ]
    if rows:
        terminal.print_rows(headings, rows, names=3, title=tr("Where each rule changes course"))
