"""Mistakes in a command line itself, which Typer words only in English."""

import re
from typing import Any

import typer
from typer.core import TyperGroup

from mse.errors import InputError
from mse.messages import ENGLISH, current_language, speaking, template, tr

#: Typer does not export it, and some of its releases have their own in the place of Click's.
_UsageError: Any = typer.BadParameter.__base__
_VALUE = r"Invalid value for '(?P<name>[^']+)'.*?: .*a valid "
_MISTAKES = {
    r"Missing (?:option|argument) '(?P<name>[^']+)'": template("'{name}' is missing."),
    _VALUE + "int": template("{name}: should be a whole number."),
    _VALUE + "(?:float|number)": template(
        "{name}: should be a number. Write decimals with a point."
    ),
    r"No such option:? '?(?P<name>[\w-]+)": template("There is no option {name}."),
    r"No such command '(?P<name>[^']+)'": template("There is no command '{name}'."),
    r"Option '(?P<name>[^']+)' requires an argument": template("{name} needs a value."),
    r"Option '(?P<name>[^']+)' requires (?P<count>\d+)": template("{name} needs {count} values."),
    r"Got unexpected extra argument\S* \((?P<words>.*)\)": template(
        "Left over: {words}. Put a name that has spaces in quotes."
    ),
}


class Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        # The parser may give up before it comes to --lang.
        stated = re.search(r"(?:^|\0)--lang[=\0]([^\0]+)", "\0".join(ctx.args))
        try:
            return super().invoke(ctx)
        except _UsageError as error:
            with speaking(stated[1] if stated else None):
                if current_language() != ENGLISH:
                    _reword(error.format_message(), (error.ctx or ctx).command_path)
            raise


def _reword(message: str, command: str) -> None:
    for pattern, wording in _MISTAKES.items():
        if found := re.match(pattern, message):
            mistake = tr(wording, **found.groupdict())
            raise InputError(
                tr("{mistake} See `{command} --help`.", mistake=mistake, command=command)
            )
