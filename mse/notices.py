"""The one way to warn: a notice has a stable code, a level, a place and a message."""

from collections.abc import Iterable
from typing import Any, Literal

from mse.messages import speaking, tr

#: A `note` tells what was done. A `warning` says that a number may not be what the user meant.
#: A `failure` says that a number contradicts the study.
Level = Literal["note", "warning", "failure"]
_GRAVEST_FIRST = ("failure", "warning", "note")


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
        cls,
        code: str,
        level: Level,
        place: str,
        template: str,
        values: dict[str, Any],
        is_led_by_place: bool = False,
    ) -> "Notice":
        message = tr(template, **values)
        self = super().__new__(cls, f"{place}: {message}" if is_led_by_place else message)
        self.code, self.level, self.place = code, level, place
        self._template, self._values, self._is_led_by_place = template, values, is_led_by_place
        return self

    def __getnewargs__(self) -> Any:
        parts = self._template, self._values, self._is_led_by_place
        return self.code, self.level, self.place, *parts

    def at(self, place: object) -> "Notice":
        """The same notice about a place, which then leads its message."""
        whole = f"{place}: {self.place}" if self._is_led_by_place else str(place)
        return Notice(self.code, self.level, whole, self._template, self._values, True)

    def in_language(self, lang: str) -> "Notice":
        with speaking(lang):
            return Notice(*self.__getnewargs__())


def notice(code: str, english: str, /, **values: Any) -> Notice:
    """A warning, written as for `tr`. Its place is the first of the values that name one."""
    return Notice(code, "warning", _place_in(values), english, values)


def note(code: str, english: str, /, **values: Any) -> Notice:
    """A notice that only tells what was done."""
    return Notice(code, "note", _place_in(values), english, values)


def _place_in(values: dict[str, Any]) -> str:
    names = ("where", "file", "path", "source", "place", "variant")
    return next((str(values[name]) for name in names if name in values), "")


def gravest_first(notices: Iterable[Notice]) -> list[Notice]:
    """Each once. Those of one level keep their order."""
    return sorted(dict.fromkeys(notices), key=lambda each: _GRAVEST_FIRST.index(each.level))
