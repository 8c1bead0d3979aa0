"""Options that several commands share, and the reading of NAME=VALUE."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from mse.errors import InputError
from mse.formats.ledger import notes_so_far, table_notes_so_far
from mse.messages import speaking, tr
from mse.notices import Notice, as_notice, gravest_first
from mse.report import terminal
from mse.report.language import chosen


def option(help: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=help, show_default=False, **settings)


def _speak(context: typer.Context, lang: str | None) -> str:
    """`main` lends its stack, so that the language outlasts the command and reaches its errors."""
    code = chosen(lang)
    enter = context.obj.enter_context if context.obj else context.with_resource
    enter(speaking(code))
    return code


Experiment = Annotated[
    str, typer.Argument(help="A bundled name, an experiment's file, or its folder.")
]
Force = Annotated[bool, option("Replace what is in the output.", "--force")]
NoReport = Annotated[bool, option("Skip the figures, workbook and page.", "--no-report")]
Json = Annotated[bool, option("Print one JSON object and nothing else.", "--json")]
Lang = Annotated[
    str | None,
    option("en or es. By default, MSE_LANG, or else en.", callback=_speak, is_eager=True),
]
Plugins = Annotated[
    list[Path] | None,
    option("A Python file of your own rules, estimators or indicators.", "--plugin"),
]
Replicates = Annotated[int | None, option("In place of the experiment's own.")]
Seed = Annotated[int | None, option("In place of the experiment's own.")]
Scenarios = Annotated[
    list[str] | None, option("Only this scenario. May be repeated.", "--scenario")
]
Workers = Annotated[int | None, option("Threads to use. By default, all cores.")]
Scheduler = Annotated[str | None, option("A Dask scheduler, as tcp://HOST:PORT.")]
Decimal = Annotated[
    str | None, option("The decimal mark, . or , where a table leaves it in doubt.")
]
Sheet = Annotated[str | None, option("The sheet to read, in a workbook or archive of several.")]
StepsPerYear = Annotated[int | None, option("4 for quarters, 12 for months.")]
FirstYear = Annotated[
    int | None, option("The year of the data's first step; for LBPA, the projection's.")
]


def number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(
            tr(
                "{flag}: '{text}' is not a number. Write decimals with a point.",
                flag=flag,
                text=text,
            )
        ) from None


def split(text: str, mark: str, flag: str, form: str) -> tuple[str, str]:
    left, _, right = text.rpartition(mark)
    if not left.strip() or not right.strip():
        raise InputError(
            tr("{flag}: '{text}' should be written {form}.", flag=flag, text=text, form=form)
        )
    return left.strip(), right.strip()


def assignments(texts: list[str] | None, flag: str) -> dict[str, float]:
    pairs = (split(text, "=", flag, tr("NAME=VALUE")) for text in texts or ())
    return {name: number(value, flag) for name, value in pairs}


def print_json(values: dict[str, Any], notices: Iterable[Notice] | None = None) -> None:
    """A command that has `warnings` passes them as `notices` too, so that their codes are shown."""
    from mse.assessment.fit import plain_json

    if notices is not None:
        every = gravest_first(map(as_notice, [*notices, *table_notes_so_far()]))
        values = values | {"notices": [each.record() for each in every]}
    typer.echo(json.dumps(plain_json(values | {"read": " ".join(notes_so_far())})))
    terminal.tell(notes_so_far(), stderr=True)
