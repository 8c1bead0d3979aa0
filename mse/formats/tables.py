"""The one reader of users' tables, from CSV or a workbook, and the writer of CSV files."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mse.errors import InputError, suggest
from mse.formats import numbers
from mse.formats.frame import framed
from mse.formats.grid import Cell, Grid, label, read_delimited
from mse.formats.ledger import Reading, listed, note_table
from mse.formats.text import folded, plain, read_text, write_text
from mse.formats.workbooks import is_workbook, read_workbook
from mse.messages import tr
from mse.notices import Notice, note

_TIME = ("anio", "yr", "years", "anos", "time", "tiempo")
#: Other names that a column may go by, without case or accents.
SYNONYMS: Mapping[str, tuple[str, ...]] = {
    "step": ("paso", "period", "periodo", "year", "ano", *_TIME),
    "period": ("periodo", "step", "paso", "year", "ano", *_TIME),
    "year": ("ano", *_TIME),
    "season": ("temporada", "cuatrimestre", "trimestre", "quarter"),
    "fleet": ("flota",),
    "catch": ("captura", "capturas", "desembarque", "desembarques", "catches", "landings"),
    "landings": ("desembarque", "desembarques"),
    "discards": ("descarte", "descartes"),
    "advice": ("tac", "quota", "cuota", "consejo", "recomendacion", "cba", "cmp"),
    "mean_length": ("talla_media", "longitud_media", "lmean"),
    "effort": ("esfuerzo",),
    "mean_weight": ("peso_medio",),
    "biomass": ("biomasa",),
    "index": ("indice", "cpue"),
    "cv": ("index_cv", "cv_index", "cpue_cv", "cv_cpue", "cv_indice", "indice_cv"),
    "survey": ("crucero",),
    **{f"{name}_cv": (f"cv_{name}",) for name in ("catch", "cpue", "survey")},
    "climate": ("clima",),
}
_MOST_NOTES = 10


@dataclass(frozen=True)
class Table:
    """Cells under a header. Every error names the file, the line and the column."""

    source: str
    names: list[str]
    cells: np.ndarray
    lines: list[int]
    has_header: bool
    #: What is made of its columns, for the user to be told.
    reading: Reading
    decimal: str | None = None
    delimiter: str | None = None
    #: Whether the first column only numbers the rows, as R's `write.csv` does.
    numbered: bool = False

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> int | None:
        """The position of a column, whatever its case, accents, language or unit in brackets."""
        for found in ([plain(n) for n in self.names], [without_unit(n) for n in self.names]):
            for candidate in (plain(name), *SYNONYMS.get(name, ())):
                if found.count(candidate) > 1:
                    raise InputError(
                        tr(
                            "{source}: two columns are named '{name}'. Rename one.",
                            source=self.source,
                            name=name,
                        )
                    )
                if candidate in found:
                    return found.index(candidate)
        return None

    def use(self, column: str | int, role: str = "") -> int:
        """The position of a column that serves as `role`. One asked for by name serves as that."""
        position = self.position(column)
        if role:
            self.reading.roles[position] = role
        elif isinstance(column, str):
            self.reading.roles.setdefault(position, column)
        return position

    def note(self, told: Notice) -> None:
        self.reading.notes.append(told)

    @property
    def columns(self) -> range:
        """The positions of those that may hold data."""
        return range(self.numbered, len(self.names))

    def position(self, column: str | int) -> int:
        found = column if isinstance(column, int) else self.find(column)
        if found is None:
            raise InputError(
                tr(
                    "{source}: there is no column '{column}'. The columns found are: {names}.",
                    source=self.source,
                    column=column,
                    names=", ".join(self.names[:40]),
                )
            )
        return found

    def refuse_near_misses(self, known: Sequence[str]) -> None:
        """A misspelt optional column would otherwise be passed over, and its data with it."""
        used = {self.find(name) for name in known}
        absent = [name for name in known if self.find(name) is None]
        for position, name in enumerate(self.names):
            if position not in used and (near := get_close_matches(plain(name), absent, 1, 0.75)):
                raise InputError(
                    tr(
                        "{source}: unknown column '{name}'. Did you mean '{near}'?",
                        source=self.source,
                        name=name,
                        near=near[0],
                    )
                )

    def place(self, row: Any, column: str | int) -> str:
        return tr(
            "{source}, line {line}, column '{name}'",
            source=self.source,
            line=self.lines[row],
            name=self.names[self.position(column)],
        )

    def error(self, row: Any, column: str | int, problem: str) -> InputError:
        return InputError(f"{self.place(row, column)}: {problem}")

    def require(self, good: np.ndarray, column: str | int, problem: str) -> None:
        """Refuse the first row that is not `good`, quoting its value."""
        if not good.all():
            row = int(np.argmin(good))
            value = label(self.cells[row, self.position(column)]) or tr("the empty cell")
            raise self.error(row, column, f"{value} {problem}")

    def labels(self, column: str | int) -> np.ndarray:
        """A column as text. Labels that differ only in accents, case, spacing or a final full
        stop take the first spelling."""
        position = self.use(column)
        codes, distinct = pd.factorize(self.cells[:, position])
        spellings: dict[str, list[str]] = {}
        texts = [self._label(cell) for cell in distinct]
        for text in dict.fromkeys(texts):
            spellings.setdefault(folded(text), []).append(text)
        if position in self.reading.roles:
            for alike in [alike for alike in spellings.values() if len(alike) > 1][:_MOST_NOTES]:
                self.note(
                    note("labels-merged", "Taken as one label: {names}.", names=listed(alike))
                )
        return np.array([spellings[folded(text)][0] for text in texts], dtype=object)[codes]

    def _label(self, cell: Cell) -> str:
        """A year that was formatted as an amount, such as 2,004.0, is still 2004."""
        if numbers.is_missing(cell):
            return ""
        if isinstance(cell, str) and not cell.isdigit() and numbers.is_number(cell):
            with suppress(ValueError):
                cell = value if (value := self._number(cell, None)).is_integer() else cell
        return " ".join(label(cell).split())

    def holds_numbers(self, column: int) -> bool:
        return any(map(numbers.is_number, self.cells[:, column]))

    def rows(self, kept: Any) -> "Table":
        return replace(self, cells=self.cells[kept], lines=np.array(self.lines)[kept].tolist())

    def numbers(self, column: str | int, missing: float | None = None) -> np.ndarray:
        """A column as floats. An empty cell or a dash is `missing`, or an error without it."""
        codes, distinct = pd.factorize(self.cells[:, self.use(column)])
        values = numbers.plain_values(distinct if self.decimal != "," else [""] * len(distinct))
        for code in np.flatnonzero(~np.isfinite(values)):
            try:
                values[code] = self._number(distinct[code], missing)
            except ValueError as problem:
                raise self.error(np.argmax(codes == code), column, str(problem)) from None
        return values[codes]

    def whole_numbers(self, column: str | int) -> np.ndarray:
        values = self.numbers(column)
        whole = (values == np.round(values)) & (np.abs(values) < 2**53)
        self.require(whole, column, tr("should be a whole number."))
        return values.astype(np.int64)

    def amounts(self, column: str | int, missing: float | None = None) -> np.ndarray:
        values = self.numbers(column, missing)
        self.require(~(values < 0), column, tr("is negative. Correct it."))
        return values

    def in_order(self, column: str | int) -> "Table":
        """With its rows sorted by a column of steps or years."""
        order = np.argsort(self.whole_numbers(column), kind="stable")
        if (np.diff(order) > 0).all():
            return self
        self.note(
            note(
                "rows-sorted",
                "The rows were put in order of '{name}'.",
                name=self.names[self.position(column)],
            )
        )
        return self.rows(order)

    def series(self, column: str | int) -> np.ndarray:
        """A column of steps or years, which must go up by one with no gap."""
        steps = self.whole_numbers(column)
        broken = np.flatnonzero(np.diff(steps) != 1)
        if broken.size:
            before, after = steps[broken[0] : broken[0] + 2]
            problem = tr(
                "{after} follows {before}. Give one row to each, with no gap.",
                after=after,
                before=before,
            )
            raise self.error(broken[0] + 1, column, problem)
        return steps

    def _number(self, cell: Cell, missing: float | None) -> float:
        if not isinstance(cell, str):
            return cell
        if numbers.is_missing(cell):
            if missing is None:
                raise ValueError(tr("the value is missing. Fill it in."))
            return missing
        found = numbers.readings(cell)
        if not found:
            raise ValueError(
                tr("'{cell}' is not a number. Correct it, or remove the row.", cell=cell)
            )
        if self.decimal and self.decimal not in found:
            raise ValueError(
                tr(
                    "'{cell}' is not a number with '{decimal}' as decimal mark.",
                    cell=cell,
                    decimal=self.decimal,
                )
            )
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        mark = self.decimal or self._evident_mark
        if mark is None:
            low, high = sorted(found.values(), key=abs)
            raise ValueError(
                tr(
                    "'{cell}' may be {low:g} or {high:g}. Say which mark is the decimal one: add "
                    '--decimal , or --decimal . to the command (in a study file, decimal = "," '
                    'or ".").',
                    cell=cell,
                    low=low,
                    high=high,
                )
            )
        return found[mark]

    @cached_property
    def _evident_mark(self) -> str | None:
        """The decimal mark, if the other numbers of the table leave no doubt about it."""
        marks: set[str] = set()
        columns = [[c for c in pd.unique(column) if isinstance(c, str)] for column in self.cells.T]
        for column in columns:
            found = [reading for reading in map(numbers.readings, column) if reading]
            # In a column of names or codes, "1.5" says nothing about how numbers are written.
            if 2 * len(found) >= len(column):
                marks.update(*(reading for reading in found if len(reading) == 1))
        if not marks and self.delimiter == "," and any(map(_all_with_points, columns)):
            return "."
        return marks.pop() if len(marks) == 1 else None


def _all_with_points(column: list[str]) -> bool:
    return bool(column) and all("." in cell and numbers.is_number(cell) for cell in column)


def without_unit(name: str) -> str:
    """A plain header, less a last part in brackets, as in "Captura (t)"."""
    return plain(re.sub(r"\s*[(\[][^()\[\]]*[)\]]\s*$", "", name))


def read_table(path: Path, decimal: str | None = None, sheet: str | None = None) -> Table:
    """The table in a CSV file or on a worksheet, less titles, empty rows and a last total."""
    if decimal not in (None, *numbers.MARKS):
        raise InputError(
            tr(
                "--decimal: '{decimal}' is no decimal mark. Give a point or a comma.",
                decimal=decimal,
            )
        )
    if not is_workbook(path):
        return from_grid(read_delimited(read_text(path), path, decimal), decimal)
    sheets = read_workbook(path, decimal)
    tables = {n: grid for n, grid in sheets.items() if grid.holds_numbers or grid.fault} or sheets
    if sheet is None and len(tables) == 1:
        return from_grid(next(iter(tables.values())), decimal)
    for name, grid in sheets.items():
        if sheet is not None and plain(name) == plain(sheet):
            return from_grid(grid, decimal)
    if not sheets:
        raise InputError(tr("{path}: the workbook is empty.", path=path))
    raise InputError(
        tr(
            "{path}: say which sheet to read with --sheet. {cure}",
            path=path,
            cure=suggest(sheet or "", tables),
        )
    )


def from_grid(grid: Grid, decimal: str | None = None) -> Table:
    frame = framed(grid)
    reading = note_table(Reading(grid.source, frame.names, notes=frame.notes))
    return Table(
        source=grid.source,
        names=frame.names,
        cells=frame.cells,
        lines=frame.lines,
        has_header=frame.has_header,
        reading=reading,
        decimal=decimal,
        delimiter=grid.delimiter,
        numbered=frame.numbered,
    )


def as_text(value: Any) -> Any:
    """Users' text, made so that a spreadsheet does not run it as a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky and not numbers.is_number(value) else value


def write_csv(path: Path, table: pd.DataFrame) -> None:
    safe = table.rename(columns=as_text)
    for position, dtype in enumerate(safe.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(position, safe.iloc[:, position].map(as_text))
    text = safe.to_csv(index=False, lineterminator="\n")
    # Excel shows accents only behind a byte-order mark, which plain files are better without.
    write_text(path, text, "utf-8" if text.isascii() else "utf-8-sig")
