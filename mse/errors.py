"""Errors that a user can mend. The command line prints them without a traceback and exits 2."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cure."""


class ProcedureError(InputError):
    """A rule or estimator raised an error, or returned something that is not advice."""


class FileInUse(InputError):
    """A file that another program holds, which is no fault of the file."""

    def __init__(self, path: object) -> None:
        super().__init__(
            f"{path}: another program has this file open, or you lack permission to use it. "
            "Close it there, and give the same command again."
        )


class StudyWarning(UserWarning):
    """Something in a study is legal, but is probably not what its author meant."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The cure for a misspelt name: the nearest known one, or else all of them."""
    choices = list(known)
    nearest = get_close_matches(name.lower(), choices, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    more = ", ..." if len(choices) > 30 else ""
    return f"Choose from: {', '.join(choices[:30])}{more}."
