"""The `mse` command."""

import codecs
import io
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Annotated

import typer

from mse.cli import (
    assessing,
    auditing,
    conditioning,
    managing,
    monitoring,
    searching,
    studies,
    usage,
)
from mse.errors import InputError, StudyWarning, os_reason
from mse.formats.ledger import recording
from mse.loading import as_a_command
from mse.messages import tr
from mse.notices import as_notice
from mse.report import terminal
from mse.version import __version__

app = typer.Typer(
    cls=usage.Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"fishery-mse {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_version)
    ] = False,
) -> None:
    """Fisheries management strategy evaluation. Try: mse run pomada-industrial --out results"""


_COMMANDS: dict[str, Callable[..., None]] = {
    "run": studies.run,
    "report": studies.report,
    "list": studies.list_studies,
    "new": studies.new,
    "check": studies.check,
    "audit": auditing.audit,
    "tune": managing.tune,
    "search": searching.search,
    "workshop": searching.workshop,
    "advise": managing.advise,
    "monitor": monitoring.monitor,
    "calibrate": managing.calibrate,
    "condition": conditioning.condition,
    "cpue": assessing.cpue,
}
for _name, _command in _COMMANDS.items():
    app.command(_name)(_command)
app.add_typer(assessing.fit, name="fit")


def _plainer(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return _PLAINER.get(error.object[error.start], "?"), error.start + 1


_PLAINER = dict(zip("“”«»–›\u00a0", '""""-> ', strict=True))
codecs.register_error("plainer", _plainer)


def main(arguments: list[str] | None = None) -> None:
    as_a_command()
    # A Windows console or pipe may lack some characters, which is no reason to lose a run.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="plainer")
    with ExitStack() as stack:
        try:
            _perform(arguments, stack)
        except InputError as error:
            _stop(str(error))
        except OSError as error:
            place = f"{error.filename2 or error.filename}: " if error.filename else ""
            _stop(
                tr(
                    "{place}{reason}. Check the path, the free space and your permissions, and "
                    "close the file if another program has it open.",
                    place=place,
                    reason=os_reason(error),
                )
            )


def _perform(arguments: list[str] | None, stack: ExitStack) -> None:
    with recording() as ledger, terminal.telling_once(), _warnings_in_words():
        try:
            app(arguments, prog_name="mse", obj=stack)
        except SystemExit:
            terminal.tell(ledger.notes)
            raise


@contextmanager
def _warnings_in_words() -> Iterator[None]:
    """Without the line of our source that Python would show."""
    with warnings.catch_warnings(action="always", category=StudyWarning):
        warnings.showwarning = _show_warning
        yield


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    said = message.notice if isinstance(message, StudyWarning) else as_notice(str(message))
    terminal.warn([said], stderr=True)


def _stop(message: str) -> None:
    typer.echo(tr("Error: {message}", message=message), err=True)
    sys.exit(2)
