"""The one way to warn: a notice has a stable code, a level, a place and a message."""

from collections.abc import Iterable
from numbers import Number
from typing import Any, Literal

from mse.messages import speaking, tr

#: A `note` tells what was done. A `warning` says that a number may not be what the user meant.
#: A `failure` says that a number contradicts the study.
Level = Literal["note", "warning", "failure"]
_GRAVEST_FIRST = ("failure", "warning", "note")
#: The code of words that came without one: from a fit of an earlier release, or from a library.
GENERAL = "general"


class Notice(str):
    """It is its own message, so a program may read it as a plain string."""

    code: str
    level: Level
    #: The file, scenario, procedure or key that it is about. It may be empty.
    place: str
    _template: str
    _values: dict[str, Any]
    _is_led_by_place: bool

    def __new__(
        cls, code: str, level: Level, place: str, template: str, values: dict[str, Any]
    ) -> "Notice":
        parts = {"code": code, "level": level, "place": place, "_is_led_by_place": False}
        kept = {name: _portable(value) for name, value in values.items()}
        return _made(tr(template, **values), parts | {"_template": template, "_values": kept})

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy keeps its words, whatever language is spoken where it is made."""
        return _made, (str(self), vars(self))

    def at(self, place: object) -> "Notice":
        """The same notice about a place, which then leads its message."""
        whole = f"{place}: {self.place}" if self._is_led_by_place else str(place)
        return _made(f"{place}: {self}", vars(self) | {"place": whole, "_is_led_by_place": True})

    def about(self, place: object) -> "Notice":
        """The same message, with this place if it had none."""
        return _made(self, vars(self) | {"place": self.place or str(place)})

    def followed_by(self, *sentences: str) -> "Notice":
        """The same notice with more said, such as its cure."""
        parts = {f"part{n}": text for n, text in enumerate((self, *sentences))}
        joined = " ".join(f"{{{name}}}" for name in parts)
        return Notice(self.code, self.level, self.place, joined, parts)

    def in_language(self, lang: str) -> "Notice":
        """Its template is translated. Words that were put into it stay, unless they are notices."""
        values = {
            name: value.in_language(lang) if isinstance(value, Notice) else value
            for name, value in self._values.items()
        }
        with speaking(lang):
            said = Notice(self.code, self.level, self.place, self._template, values)
        return said.at(self.place) if self._is_led_by_place else said

    def record(self) -> dict[str, str]:
        """As JSON has it. `verbatim(**record)` is the way back."""
        return {"code": self.code, "level": self.level, "place": self.place, "message": str(self)}


def _made(message: str, parts: dict[str, Any]) -> Notice:
    made = str.__new__(Notice, message)
    vars(made).update(parts)
    return made


def _portable(value: Any) -> Any:
    """A number or words, so that a notice pickles whatever it was told of."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    return value if isinstance(value, str | Number) else str(value)


def verbatim(code: str, level: Level, place: str, message: str) -> Notice:
    """A notice whose words are already written, and have no template to translate."""
    return Notice(code, level, place, "{message}", {"message": message})


def as_notice(text: str, level: Level = "warning") -> Notice:
    """A notice as it is, and other words under the general code."""
    return text if isinstance(text, Notice) else verbatim(GENERAL, level, "", text)


def notice(code: str, english: str, /, **values: Any) -> Notice:
    """A warning, written as for `tr`. Its place is the first of the values that name one."""
    return Notice(code, "warning", _place_in(values), english, values)


def note(code: str, english: str, /, **values: Any) -> Notice:
    """A notice that only tells what was done."""
    return Notice(code, "note", _place_in(values), english, values)


def failure(code: str, english: str, /, **values: Any) -> Notice:
    """A notice that a number contradicts the study."""
    return Notice(code, "failure", _place_in(values), english, values)


def _place_in(values: dict[str, Any]) -> str:
    names = ("where", "file", "path", "source", "place", "variant")
    return next((str(values[name]) for name in names if name in values), "")


def gravest_first(notices: Iterable[Notice]) -> list[Notice]:
    """Each once. Those of one level keep their order."""
    return sorted(dict.fromkeys(notices), key=lambda each: _GRAVEST_FIRST.index(each.level))
