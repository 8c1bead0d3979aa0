"""What the program says, in the user's language.

A message is written in English where it is used, as `tr("{path}: no such file.", path=path)`.
The files of locales/CODE/ map each English template to its translation.
"""

import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from numbers import Number
from pathlib import Path
from string import Formatter
from typing import Any

LOCALES = Path(__file__).parent / "locales"
ENGLISH, VARIABLE = "en", "MSE_LANG"
#: The file of single names and number marks. Every other file of a language holds templates.
WORDS = "words.toml"

_own: ContextVar[str | None] = ContextVar("language", default=None)
#: A new thread has an empty context, so it follows the latest `speaking` that is still open.
_open: dict[object, str] = {}


def code_of(name: str) -> str:
    """The language of a locale's name: es for ES, es-EC and es_EC.UTF-8."""
    return re.split(r"[-_.@]", name.strip().lower())[0]


def current_language() -> str:
    """That of the nearest `speaking`, or else of MSE_LANG, or else English."""
    chosen = _own.get() or next(reversed(_open.copy().values()), None)
    return chosen or code_of(os.environ.get(VARIABLE, "")) or ENGLISH


@contextmanager
def speaking(lang: str | None) -> Iterator[None]:
    """Messages made within are in this language, in worker threads too. None changes nothing."""
    code, key = code_of(lang) if lang else current_language(), object()
    token, _open[key] = _own.set(code), code
    try:
        yield
    finally:
        del _open[key]
        _own.reset(token)


def tr(english: str, /, **values: Any) -> str:
    """A template in the current language, filled in. A value is never read as a template.

    Numbers take the language's marks, so pass as text one that the user is to type.
    """
    code = current_language()
    if translated := _templates(code).get(english):
        return _Marking(code).vformat(translated, (), values)
    return english.format(**values)


def template(english: str) -> str:
    """Marks a template that is kept in a variable, to be given to `tr` when it is said."""
    return english


def word(name: str) -> str:
    """One of the program's own names, as of a column, in words. In English it is unchanged."""
    return str(_words(current_language()).get("words", {}).get(name, name))


def figure(value: Any, spec: str = "") -> str:
    """`format`, with the current language's decimal and thousands marks."""
    return _Marking(current_language()).format_field(value, spec)


class _Marking(Formatter):
    def __init__(self, code: str) -> None:
        self._marks = str.maketrans(_words(code).get("marks", {}))

    def format_field(self, value: Any, format_spec: str) -> str:
        text = format(value, format_spec)
        return text.translate(self._marks) if isinstance(value, Number) else text


def _files(code: str) -> list[Path]:
    """Found by listing, since the code may be anything that a user typed."""
    return sorted(path for path in LOCALES.glob("*/*.toml") if path.parent.name == code)


def _read(paths: Iterator[Path]) -> dict[str, Any]:
    tables = (tomllib.loads(path.read_text(encoding="utf-8")) for path in paths)
    return {key: value for table in tables for key, value in table.items()}


@cache
def _templates(code: str) -> dict[str, str]:
    return _read(path for path in _files(code) if path.name != WORDS)


@cache
def _words(code: str) -> dict[str, Any]:
    return _read(path for path in _files(code) if path.name == WORDS)
