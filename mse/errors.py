"""Errors that a user can mend. The command line prints them without a traceback and exits 2."""

import errno
import warnings
from collections.abc import Iterable
from difflib import get_close_matches

from mse.messages import ENGLISH, current_language, template, tr
from mse.notices import Notice, as_notice


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cure."""


class ProcedureError(InputError):
    """A rule or estimator raised an error, or returned something that is not advice."""


class FileInUse(InputError):
    """A file that another program holds, which is no fault of the file."""

    def __init__(self, path: object) -> None:
        super().__init__(
            tr(
                "{path}: another program has this file open, or you lack permission to use it. "
                "Close it there, and give the same command again.",
                path=path,
            )
        )


class StudyWarning(UserWarning):
    """Something in a study is legal, but is probably not what its author meant."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.notice = as_notice(message)
        self.code, self.level, self.place = self.notice.code, self.notice.level, self.notice.place


def warn(notice: Notice, stacklevel: int = 1) -> None:
    """Raise a notice as a Python warning. `stacklevel` counts as that of `warnings.warn` does."""
    warnings.warn(StudyWarning(notice), stacklevel=stacklevel + 1)


#: Python has the system's reasons only in English.
_OS_REASONS = {
    errno.EACCES: template("Permission denied"),
    errno.EEXIST: template("File exists"),
    errno.EIO: template("Input/output error"),
    errno.EISDIR: template("Is a directory"),
    errno.ENAMETOOLONG: template("File name too long"),
    errno.ENOENT: template("No such file or directory"),
    errno.ENOSPC: template("No space left on device"),
    errno.ENOTDIR: template("Not a directory"),
    errno.EPERM: template("Operation not permitted"),
    errno.EROFS: template("Read-only file system"),
}


def os_reason(error: Exception) -> str:
    """Why the system refused, in the user's language if it is one of the usual reasons."""
    known = _OS_REASONS.get(getattr(error, "errno", None) or 0)
    if known and current_language() != ENGLISH:
        return tr(known)
    return str(getattr(error, "strerror", None) or error)


def suggest(name: str, known: Iterable[str]) -> str:
    """The cure for a misspelt name: the nearest known one, or else all of them."""
    choices = list(known)
    nearest = get_close_matches(name.lower(), choices, n=1)
    if nearest:
        return tr("Did you mean '{nearest}'?", nearest=nearest[0])
    more = ", ..." if len(choices) > 30 else ""
    return tr("Choose from: {names}{more}.", names=", ".join(choices[:30]), more=more)
