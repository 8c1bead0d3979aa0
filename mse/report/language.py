"""Words and numbers in the reader's language. The words are data, in locales/."""

import math
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

from mse.errors import InputError, suggest
from mse.formats.toml import flatten, read_toml
from mse.messages import VARIABLE, code_of, current_language, speaking, tr
from mse.notices import Level, Notice, verbatim

LOCALES = Path(__file__).parent / "locales"
#: Tables whose keys are the user's own names.
_NAMED = ("fleets", "regimes", "transitions", "allocation", "objectives")


P = ParamSpec("P")
R = TypeVar("R")


def languages() -> list[str]:
    return sorted({path.parent.name for path in LOCALES.glob("*/*.toml")})


def chosen(lang: str | None) -> str:
    """The code of the language that was asked for; for None, of the one in force or MSE_LANG."""
    code = current_language() if lang is None else code_of(lang)
    if code not in languages():
        option, name = (VARIABLE, code) if lang is None else ("--lang", lang)
        raise InputError(
            tr(
                "{option}: there is no language '{name}'. {cure}",
                option=option,
                name=name,
                cure=suggest("", languages()),
            )
        )
    return code


def follows_lang(function: Callable[P, R]) -> Callable[P, R]:
    """All that the function says, its errors included, is in the language of its `lang=`."""

    @wraps(function)
    def spoken(*args: P.args, **options: P.kwargs) -> R:
        with speaking(chosen(cast(str | None, options.get("lang")))):
            return function(*args, **options)

    return spoken


class Language:
    def __init__(self, code: str) -> None:
        self.code = code = chosen(code)
        files = sorted((LOCALES / code).glob("*.toml"))
        self.words: dict[str, str] = dict(item for f in files for item in flatten(read_toml(f)))

    def __call__(self, key: str, /, **values: Any) -> str:
        return self.words[key].format(**values)

    def notice(self, code: str, key: str, level: Level = "warning", /, **values: Any) -> Notice:
        """The words of a key, as a notice. Give it a place with `about`."""
        return verbatim(code, level, "", self(key, **values))

    def section(self, name: str) -> dict[str, str]:
        prefix = f"{name}."
        return {
            key.removeprefix(prefix): text
            for key, text in self.words.items()
            if key.startswith(prefix)
        }

    def text(self, text: str | dict[str, str]) -> str:
        """A user's own words, which a study file may give in several languages."""
        if isinstance(text, str):
            return text
        return text.get(self.code) or next(iter(text.values()), "")

    def number(self, value: float, decimals: int | None = None, digits: int = 3) -> str:
        """To some decimals, or else to about `digits` significant ones."""
        if not math.isfinite(value):
            return "–"
        if decimals is None:
            magnitude = math.floor(math.log10(abs(value))) if value else 0
            if not -5 < magnitude < 15:
                return self._marked(f"{value:.{digits - 1}e}")
            decimals = max(0, digits - 1 - magnitude) if value else 0
        return self._marked(f"{round(value, decimals) + 0.0:,.{decimals}f}")

    def short(self, value: float, digits: int = 6) -> str:
        """Without trailing zeros, as for a tick or a figure that the user typed."""
        text, mark = self.number(value, digits=digits), self.words["format.decimal"]
        digits_shown, e, exponent = text.partition("e")
        return digits_shown.rstrip("0").rstrip(mark) + e + exponent if mark in text else text

    def percent(self, share: float) -> str:
        """A chance that is not nought or certain is never rounded to either."""
        shown = (
            "<1"
            if 0 < share < 0.005
            else ">99"
            if 0.995 <= share < 1
            else self.number(100 * share, 0)
        )
        return self("format.percent", value=shown) if math.isfinite(share) else "–"

    def key(self, key: str) -> str:
        """A study file's key in words. Users' own names, as of fleets, stay as they are."""
        parts = key.split(".")
        words = [
            part if before in _NAMED else self.term(part)
            for before, part in zip(["", *parts], parts, strict=False)
        ]
        text = " › ".join(words)
        return text[:1].upper() + text[1:]

    def term(self, word: str) -> str:
        return self.words.get(f"term.{word}") or self.words.get(f"indicator.{word}", word)

    def _marked(self, text: str) -> str:
        marks = {",": self.words["format.thousands"], ".": self.words["format.decimal"]}
        return "".join(marks.get(character, character) for character in text)


_loaded = cache(Language)


def language(lang: str | None = None) -> Language:
    return _loaded(chosen(lang))
