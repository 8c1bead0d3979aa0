"""ADMB's files: free-format data, reports and saved chains."""

import math
import re
from pathlib import Path

import numpy as np

from mse.errors import InputError
from mse.formats.lengths import uneven_at
from mse.formats.text import check_file, read_text
from mse.messages import tr


class DatReader:
    """Reads a .dat file's numbers in order, as ADMB does, but stops where they do not fit.

    ADMB ignores line ends, so one number too few shifts all the rest in silence. Here a group of
    numbers may run over several lines but has to end where a line ends.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._tokens: list[tuple[int, str]] = [
            (number, token)
            for number, line in enumerate(read_text(path).split("\n"), start=1)
            for token in re.split(r'[\s;"]+', line.partition("#")[0])
            if token
        ]
        self._next = 0
        self.line = 1

    def error(self, problem: str) -> InputError:
        return InputError(
            tr("{path}, line {line}: {problem}", path=self.path, line=self.line, problem=problem)
        )

    def require(self, good: np.ndarray | float, problem: str) -> None:
        if not np.all(good):
            raise self.error(problem)

    def row(self, count: int, what: str, ends_line: bool = True) -> np.ndarray:
        tokens = self._tokens[self._next : self._next + count]
        if len(tokens) < count:
            self.line = self._tokens[-1][0] if self._tokens else 1
            raise self.error(
                tr(
                    "the file ends before {what} ({count} expected, {found} found). It is cut "
                    "short, or a count above is too large.",
                    what=what,
                    count=count,
                    found=len(tokens),
                )
            )
        values = np.array([self._number(line, token, what) for line, token in tokens])
        self._next += count
        following = self._tokens[self._next : self._next + 1]
        if tokens and ends_line and following and following[0][0] == self.line:
            self.line = tokens[0][0]
            found = sum(line == self.line for line, _ in self._tokens)
            raise self.error(
                tr(
                    "expected {what} ({count} numbers), but the line has {found}. A number is "
                    "missing or left over, or the file is laid out for another release of the "
                    "program.",
                    what=what,
                    count=count,
                    found=found,
                )
            )
        return values

    def _number(self, line: int, token: str, what: str) -> float:
        self.line = line
        try:
            value = float(token.replace("−", "-"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(
                tr(
                    "'{token}' is not a number (expected {what}). Write decimals with a point, "
                    "and start comments with #.",
                    token=token,
                    what=what,
                )
            )
        return value

    def rows(self, count: int, width: int, what: str) -> np.ndarray:
        """Rows of amounts, none of which may be negative."""
        found = []
        for index in range(count):
            found.append(self.row(width, tr("row {row} of {what}", row=index + 1, what=what)))
            self.require(
                found[-1] >= 0,
                tr("row {row} of {what} has a negative value.", row=index + 1, what=what),
            )
        return np.array(found).reshape(count, width)

    def midpoints(self, count: int) -> np.ndarray:
        midpoints = self.row(count, tr("the length bins"))
        if (place := uneven_at(midpoints)) is not None:
            before, after = midpoints[place - 1 : place + 1]
            raise self.error(
                tr(
                    "the length bins are uneven: {after:g} follows {before:g}.",
                    after=after,
                    before=before,
                )
            )
        return midpoints

    def integer(self, what: str, low: int, high: int) -> int:
        value = self.row(1, what, ends_line=False)[0]
        good = value == round(value) and low <= value <= high
        self.require(
            good,
            tr(
                "{what} should be a whole number from {low} to {high}, not {value:g}.",
                what=what,
                low=low,
                high=high,
                value=value,
            ),
        )
        return int(value)

    def finish(self) -> None:
        left = self._tokens[self._next :]
        if left:
            self.line = left[0][0]
            raise self.error(
                tr(
                    "{count} numbers are left over after the last entry. Remove them, or check "
                    "the counts above.",
                    count=len(left),
                )
            )


def read_report(path: Path) -> dict[str, np.ndarray]:
    """A report of names, each above its rows of numbers, as a matrix for each name."""
    entries: dict[str, list[list[float]]] = {}
    name = ""
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        words = line.split()
        try:
            row = [float(word) for word in words]
        except ValueError:
            name = words[0]
            continue
        rows = entries.setdefault(name, [])
        if row and rows and len(row) != len(rows[0]):
            raise InputError(
                tr(
                    "{path}, line {number}: '{name}' is cut short. Run ADMB again.",
                    path=path,
                    number=number,
                    name=name,
                )
            )
        if row:
            rows.append(row)
    return {name: np.array(rows) for name, rows in entries.items() if rows}


def read_par(path: Path) -> dict[str, np.ndarray]:
    """A .par file's estimates by name, with its `objective` and largest `gradient`."""
    text = read_text(path)
    top = re.search(r"value = (\S+)\s+Maximum gradient component = (\S+)", text)
    entries = re.findall(r"^# (\w+):\s*\n([^#]*)", text, re.MULTILINE)
    try:
        if top is None:
            raise ValueError
        entries += [("objective", top[1]), ("gradient", top[2])]
        return {name: np.array(values.split(), dtype=float) for name, values in entries}
    except ValueError:
        raise InputError(
            tr("{path}: not a whole ADMB .par file. Run ADMB again.", path=path)
        ) from None


def read_std_names(path: Path) -> list[str]:
    """The name on each row of a .std file. The free parameters come first."""
    rows = (line.split() for line in read_text(path).split("\n")[1:])
    return [row[1] for row in rows if len(row) > 1]


def read_psv(path: Path) -> np.ndarray:
    """A saved chain, (draws, parameters): an int32 count, then rows of float64."""
    check_file(path)
    data = path.read_bytes()
    count = int.from_bytes(data[:4], "little", signed=True)
    if count <= 0 or len(data) <= 4 or (len(data) - 4) % (8 * count):
        raise InputError(
            tr("{path}: the chain is empty or cut short. Run ADMB's -mcmc again.", path=path)
        )
    return np.frombuffer(data, "<f8", offset=4).reshape(-1, count)
