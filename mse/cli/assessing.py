"""Commands that fit models, standardise CPUE and condition operating models."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import mse
from mse.assessment import progress
from mse.assessment.options import MODELS, CpueOptions
from mse.cli import fit_options
from mse.cli import options as o
from mse.cli.interrupting import interruptible
from mse.messages import figure, tr, word
from mse.report import terminal
from mse.report.wording import in_words

if TYPE_CHECKING:
    from mse.assessment.fit import Fit

fit = typer.Typer(no_args_is_help=True, help="Fit an assessment model.", rich_markup_mode=None)

File = Annotated[str, typer.Argument(help="The data's file, or a bundled dataset's name.")]
Out = Annotated[
    Path | None, o.option("A folder for the tables and figures, which `mse condition` reads.")
]
_PRINTED = (
    "samples",
    "estimates",
    "windows",
    "regimes",
    "sensitivity",
    "likelihoods",
    "deviance",
    "index",
)


#: Columns whose cells are the program's own names.
_WORDED = ("name", "regime", "term")


def _spelt(value: Any) -> str:
    return figure(value, ".7g") if isinstance(value, float) else word(str(value))


def _show(found: "Fit", as_json: bool) -> None:
    """Warnings stand both before and after the numbers, so that none is read bare."""
    from mse.assessment.fit import FREED_RUNS  # here, so that --help does not wait for NumPy

    if as_json:
        o.print_json(found.flat(), [*found.warnings, *found.notes])
    else:
        terminal.warn(found.warnings if not found.converged else ())
        for name in (name for name in _PRINTED if name in found.tables):
            title = f"{found.source}: {word(name)}"
            title = title if found.converged else tr("{title} (NOT CONVERGED)", title=title)
            table = found.tables[name].replace({"scenario": {run: word(run) for run in FREED_RUNS}})
            terminal.print_frame(table, title, worded=_WORDED, model=found.model)
        listed = set(found.tables["estimates"]["name"]) if "estimates" in found.tables else set()
        for key, value in found.summary.items():
            if key.removesuffix("_se") not in listed:
                terminal.say(
                    f"{in_words(key, found.model)} = {value if key == 'sample' else _spelt(value)}"
                )
    terminal.tell(found.notes, stderr=as_json)
    terminal.warn(found.warnings, stderr=as_json)


def _add_command(model: str, options: type) -> None:
    @fit.command(model)
    @fit_options.taking(options)
    def command(
        file: File,
        *,
        out: Out = None,
        lang: o.Lang = None,
        force: o.Force = False,
        as_json: o.Json = False,
        **typed: object,
    ) -> None:
        fitter: Callable[..., Fit] = mse.fit
        given = fit_options.read(typed)
        with terminal.fitting() as watcher, progress.watched_by(watcher):
            found = interruptible(
                lambda: fitter(model, file, out=out, lang=lang, force=force, **given)
            )
        _show(found, as_json)
        if not as_json:
            terminal.say(
                tr("Tables and figures are in {out}", out=out)
                if out
                else tr("For figures, add --out FOLDER.")
            )


for _model, _options in MODELS.items():
    _add_command(_model, _options)


@fit_options.taking(CpueOptions)
def cpue(
    file: Annotated[Path, typer.Argument(help="A logbook, as CSV or a workbook.")],
    *,
    out: Annotated[
        Path | None, o.option("The index's CSV file. Diagnostics go to a folder beside it.")
    ] = None,
    lang: o.Lang = None,
    force: o.Force = False,
    as_json: o.Json = False,
    **typed: object,
) -> None:
    with terminal.working(tr("Fitting")):
        found = mse.cpue(file, out=out, lang=lang, force=force, **fit_options.read(typed))
    _show(found, as_json)
    if out and not as_json:
        terminal.say(
            tr("The index is in {out}, and its diagnostics in a folder beside it.", out=out)
        )
