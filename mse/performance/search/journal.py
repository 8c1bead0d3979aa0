"""Each candidate's outcome, on disk as soon as it is known, so that a stopped search goes on."""

import json
from contextlib import suppress
from pathlib import Path

from mse.errors import InputError
from mse.formats.text import accessing, write_text
from mse.messages import tr
from mse.performance.front import Place
from mse.performance.search.screening import Figure, Outcome
from mse.performance.search.space import Point

FILE_NAME = ".search.jsonl"


class Journal:
    """A line for the fingerprint of the search, and then one for each candidate."""

    def __init__(self, folder: Path | None, fingerprint: str, force: bool) -> None:
        self._path = folder / FILE_NAME if folder else None
        self.known: dict[Point, Outcome] = {}
        self._first_line, lines = fingerprint, []
        if self._path and self._path.exists():
            with accessing(self._path):
                lines = self._path.read_text(encoding="ascii", errors="replace").splitlines()
        self.is_resumed = lines[:1] == [fingerprint]
        if len(lines) > 1 and not self.is_resumed and not force:
            raise InputError(
                tr(
                    "{folder}: this folder holds a different search (another experiment, range, "
                    "seed, plugin or version). Choose another folder, or add --force to replace "
                    "it.",
                    folder=folder,
                )
            )
        for line in lines[1:] if self.is_resumed else ():
            with suppress(ValueError, TypeError):  # a kill may have cut it short
                point, outcome = _parsed(line)
                self.known[point] = outcome

    def begin(self) -> None:
        if self._path:
            write_text(self._path, f"{self._first_line}\n{_lines(self.known)}")

    def add(self, found: dict[Point, Outcome]) -> None:
        self.known |= found
        if self._path:
            with accessing(self._path), self._path.open("a", encoding="ascii") as file:
                file.write(_lines(found))


def _lines(found: dict[Point, Outcome]) -> str:
    return "".join(f"{json.dumps(pair)}\n" for pair in found.items())


def _parsed(line: str) -> tuple[Point, Outcome]:
    point, outcome = json.loads(line)
    return tuple(point), outcome_from(outcome)


def outcome_from(stored: list) -> Outcome:
    problem, miss, is_untested, choice, objectives, place = stored
    figures = tuple(Figure(*figure) for figure in objectives)
    return Outcome(problem, miss, is_untested, Figure(*choice), figures, Place(*place))
