"""Rows of cells, as from a CSV file, before any meaning is given to them."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Any

from mse.errors import InputError
from mse.formats.numbers import is_number
from mse.messages import tr

#: Text, or a number that a workbook stored as a number. An empty cell is "".
Cell = str | float

_SINGLE_COLUMN = "\x1f"
_SAMPLE_LINES = 200


@dataclass(frozen=True)
class Grid:
    """The rows that hold anything, each with its line number in the file."""

    source: str
    rows: list[list[Cell]]
    lines: list[int]
    delimiter: str | None = None
    #: Why it cannot be used, which matters only if this is the sheet that is wanted.
    fault: str = ""

    @property
    def holds_numbers(self) -> bool:
        """A cover or a page of notes does not."""
        return any(is_number(cell) for row in self.rows[:50] for cell in row)


def label(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def read_delimited(text: str, source: object, decimal: str | None) -> Grid:
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(source, text, decimal)
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    # Equal cells share one string, so a long logbook takes little memory.
    shared: dict[str, str] = {}
    rows = (
        (reader.line_num, [shared.get(c) or shared.setdefault(c, _trim(c)) for c in row])
        for row in reader
    )
    try:
        return grid_of(str(source), rows, delimiter)
    except csv.Error as error:
        raise InputError(
            tr(
                "{source}, line {line_num}: {error}. Check the quotes.",
                source=source,
                line_num=reader.line_num,
                error=error,
            )
        ) from None


def _trim(cell: str) -> str:
    cell = cell.replace("\u200b", "").strip()
    # Excel's way to keep a value as text.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def grid_of(source: str, numbered_rows: Any, delimiter: str | None = None) -> Grid:
    rows, lines = [], []
    for line, row in numbered_rows:
        if row.count("") < len(row):
            rows.append(row)
            lines.append(line)
    return Grid(source, rows, lines, delimiter)


def _delimiter(source: object, text: str, decimal: str | None) -> str:
    """The separator that most of the first lines share. A comma comes last: it may be decimal."""
    lines = list(islice((line for line in io.StringIO(text) if line.strip()), _SAMPLE_LINES))
    bare = [re.sub(r'"[^"]*"', "x", line).strip(" \n") for line in lines]
    for delimiter in "\t;|":
        if sum(delimiter in line for line in bare) > len(bare) / 2:
            return delimiter
    if _one_column_of_decimals(source, bare, decimal):
        return _SINGLE_COLUMN
    if any("," in line for line in bare[-len(bare) // 2 :]) or (bare[:1] and "," in bare[0]):
        return ","
    widths = Counter(len(line.split()) for line in bare)
    return " " if bare and widths.most_common(1)[0][0] > 1 else _SINGLE_COLUMN


def _one_column_of_decimals(source: object, lines: list[str], decimal: str | None) -> bool:
    """Is 41,5 one number or two?"""
    heading = [line for line in lines[:5] if not any(map(is_number, line.split(",")))]
    body = lines[len(heading) :]
    if not any("," in line for line in body) or (heading and "," in heading[-1]):
        return False
    if not all(re.fullmatch(r"-?\d+(,\d+)?", line) for line in body):
        return False
    if decimal:
        return decimal == ","
    wholes = [int(line.split(",")[0]) for line in body]
    gaps = {later - earlier for earlier, later in pairwise(wholes)}
    if all("," in line for line in body) and len(gaps) == 1 and min(gaps) > 0:
        return False  # evenly spaced classes, each with its count
    if heading:
        return True
    example = next(line for line in body if "," in line)
    raise InputError(
        tr(
            "{source}: '{example}' may be one number with a decimal comma, or two columns. Add "
            "--decimal , for the first or --decimal . for the second.",
            source=source,
            example=example,
        )
    )
