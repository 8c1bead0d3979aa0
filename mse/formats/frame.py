"""Where in a grid the table lies: under its titles, header and units, and above its total."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mse.errors import InputError
from mse.formats import numbers
from mse.formats.grid import Cell, Grid, label
from mse.formats.ledger import listed
from mse.formats.text import plain
from mse.messages import tr
from mse.notices import Notice, note

#: What a row or a column of sums is called.
TOTALS = {"total", "totales", "totals", "sum", "suma", "total_general", "grand_total"}
#: What R and pandas call a column of row numbers that has no name.
_UNNAMED = {"", "X", "X.1", "...1", "Unnamed: 0"}
_TITLE_ROWS = 20
_LONGEST_UNIT = 30


@dataclass(frozen=True)
class Frame:
    names: list[str]
    cells: np.ndarray
    lines: list[int]
    has_header: bool
    numbered: bool
    notes: list[Notice]


def framed(grid: Grid) -> Frame:
    if grid.fault:
        raise InputError(f"{grid.source}: {grid.fault}")
    first, notes = _first_row(grid.rows), []
    rows, lines = grid.rows[first:], grid.lines[first:]
    if not rows:
        raise InputError(tr("{source}: the file is empty.", source=grid.source))
    if len(rows) > 2 and plain(label(next(cell for cell in rows[-1] if cell != ""))) in TOTALS:
        notes.append(
            note("total-row-skipped", "Line {line} was passed over as a total.", line=lines[-1])
        )
        rows, lines = rows[:-1], lines[:-1]
    cells = _rectangle(rows)
    top = list(cells[0])
    has_header = top[0] == "" or not all(map(_is_datum, top))
    names = [label(cell) if has_header else "" for cell in top]
    if has_header:
        cells, lines = cells[1:], lines[1:]
        if len(cells) > 1 and _is_units(cells[0], cells[1:]):
            units = listed([cell for cell in cells[0] if cell])
            notes.append(
                note(
                    "units-row-skipped",
                    "Line {line} was passed over as units: {units}.",
                    line=lines[0],
                    units=units,
                )
            )
            cells, lines = cells[1:], lines[1:]
    if not lines:
        raise InputError(tr("{source}: the table has a header but no rows.", source=grid.source))
    if has_header and not names[-1] and _counts_rows(cells[:, 0]) and _all_longer(rows):
        names = ["", *names[:-1]]  # R's write.table gives its row numbers no header
    _refuse_overflow(grid.source, names, cells, lines)
    numbered = has_header and len(names) > 1 and names[0] in _UNNAMED and _numbers_rows(cells[:, 0])
    numbered |= len(names) > 1 and names[0] == "index" and _counts_rows(cells[:, 0])  # from pandas
    names = [name or str(position + 1) for position, name in enumerate(names)]
    if numbered:
        names[0] = tr("row numbers")
    return Frame(names, cells, lines, has_header, numbered, notes)


def _is_datum(cell: Cell) -> bool:
    return numbers.is_number(cell) or numbers.is_missing(cell)


def _rectangle(rows: list[list[Cell]]) -> np.ndarray:
    width = max(map(len, rows))
    padded = [row if len(row) == width else [*row, *[""] * (width - len(row))] for row in rows]
    cells = np.array(padded, dtype=object)
    return cells[:, (cells != "").any(axis=0)]


def _is_units(row: np.ndarray, below: np.ndarray) -> bool:
    """A few letters at the head of columns of numbers, and no number anywhere in the row."""
    if any(map(numbers.is_number, row)) or max(map(len, row)) > _LONGEST_UNIT:
        return False
    numeric = [all(map(_is_datum, c)) and any(map(numbers.is_number, c)) for c in below[:50].T]
    worded = [not numbers.is_missing(cell) for cell in row]
    over_numbers = sum(a and b for a, b in zip(numeric, worded, strict=True))
    return over_numbers > 0 and 2 * over_numbers >= sum(worded)


def _whole(column: np.ndarray) -> np.ndarray | None:
    texts = [label(cell) for cell in column]
    if all(text.isascii() and text.isdigit() and len(text) < 10 for text in texts):
        return np.array(list(map(int, texts)))
    return None


def _counts_rows(column: np.ndarray) -> bool:
    values = _whole(column)
    return values is not None and values[0] <= 1 and bool((np.diff(values) == 1).all())


def _numbers_rows(column: np.ndarray) -> bool:
    """Rows that were chosen or sorted keep their old numbers. Those of length classes, under the
    empty corner of a table, are evenly spaced too, so the reader of lengths looks again."""
    values = _whole(column)
    return values is not None and len(np.unique(values)) == len(values)


def _all_longer(rows: list[list[Cell]]) -> bool:
    return all(len(row) == len(rows[0]) + 1 for row in rows[1:])


def _refuse_overflow(source: str, names: list[str], cells: np.ndarray, lines: list[int]) -> None:
    """A row longer than the header has a stray separator, so its values are in wrong columns."""
    if not names[-1] and any(names):
        line = lines[int(np.argmax(cells[:, -1] != ""))]
        raise InputError(
            tr(
                "{source}, line {line}: the row has more values than the header has names. Name "
                "every column; if commas are both decimal marks and separators, save with "
                "semicolons.",
                source=source,
                line=line,
            )
        )


def _first_row(rows: Sequence[list[Cell]]) -> int:
    """The header, or the first row of numbers: titles and notes above it are passed over."""
    filled = [[cell for cell in row if cell != ""] for row in rows[: 3 * _TITLE_ROWS]]
    width = max(map(len, filled), default=0)
    numeric = any(numbers.is_number(cell) for row in filled for cell in row)
    for position, row in enumerate(filled[:_TITLE_ROWS]):
        words = not all(map(numbers.is_number, row))
        below = filled[position + 1] if position + 1 < len(filled) else None
        # A header lies on data. Words on more words of at least their width are a title.
        on_words = bool(below) and not any(map(numbers.is_number, below or ()))
        titled = on_words and ((width == 1 and numeric) or len(row) < len(below or ()))
        narrow = len(row) <= width // 2 and not (rows[position][0] == "" and len(row) == width - 1)
        if not (
            (str(row[0]).startswith("#") and len(row) < width) or (words and (narrow or titled))
        ):
            return position
    return 0
