"""Length classes as people write them: 21.5, 20-23, (20,23], 80+, or limits in two columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mse.formats import numbers
from mse.formats.grid import Cell
from mse.formats.tables import Table
from mse.messages import tr
from mse.notices import note

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_UNIT = r"(?:\s*[cm]m)?"
_RANGE = re.compile(rf"[(\[]?\s*{_NUMBER}\s*(?:[-–—;]|a|to)\s*{_NUMBER}\s*[)\]\[]?{_UNIT}")
#: As R's `cut` writes it, where a comma can only part the two limits.
_CUT = re.compile(r"[(\[](\d+(?:\.\d+)?|-inf),\s*(\d+(?:\.\d+)?|inf)[)\]]")
_MORE = r"(?:[yoó]\s*|and |or )?(?:\+|plus|m[aá]s|more|over)"
_PLUS = re.compile(
    rf"(?:>=?|≥|\+|m[aá]s de|mayor(?:es)? (?:de|a|que)|over)\s*{_NUMBER}{_UNIT}"
    rf"|{_NUMBER}{_UNIT}[ _]*{_MORE}"
)
_MINUS = re.compile(rf"(?:<=?|≤|menos de|menor(?:es)? (?:de|a|que)|under)\s*{_NUMBER}{_UNIT}")
#: A class as a header: X20.5 from R, l20 or f20 from Stock Synthesis.
_PREFIXED = re.compile(rf"(?:[xlfm]|len|length|talla)?[ _]?{_NUMBER}{_UNIT}")
_PAIR = re.compile(r"\d{1,6}\.\d{1,6}")


@dataclass(frozen=True)
class Classes:
    """The class of each row, or of each header."""

    midpoints: np.ndarray
    open_ends: tuple[float | None, float | None] = (None, None)


def _float(text: str) -> float:
    return float(text.replace(",", "."))


def limits_of(cell: Cell) -> tuple[float, float] | None:
    """Of a class that is written as a range. An open end is infinite."""
    text = cell.lower().strip() if isinstance(cell, str) else ""
    if found := _CUT.fullmatch(text) or _RANGE.fullmatch(text):
        return _float(found[1]), _float(found[2])
    if found := _PLUS.fullmatch(text):
        return _float(found[1] or found[2]), np.inf
    if found := _MINUS.fullmatch(text):
        return -np.inf, _float(found[1])
    return None


def header_as_class(name: str) -> str | None:
    """The class that a header names, without any letter before it."""
    if limits_of(name) or numbers.is_number(name):
        return name
    text = name.lower().strip()
    if found := re.fullmatch(r"x(\d+(?:\.\d+)?)\.", text):  # R's read.csv makes this of 45+
        return f"{found[1]}+"
    if limits_of(bare := text.removeprefix("x")):
        return bare
    found = _PREFIXED.fullmatch(text)
    return found[1] if found else None


def headers_as_classes(names: Sequence[str]) -> list[str]:
    """R's read.csv makes X10.12 and X12.14 of the ranges 10-12 and 12-14."""
    classes = [header_as_class(name) or "" for name in names]
    plain = [name for name in classes if not limits_of(name)]
    pairs = [[int(part) for part in name.split(".")] for name in plain if _PAIR.fullmatch(name)]
    spans = {high - low for low, high in pairs}
    if len(pairs) == len(plain) > 2 and len(spans) == 1 and min(spans) > 0:
        return [name if limits_of(name) else name.replace(".", "-") for name in classes]
    return classes


def classes_in(table: Table, column: int, as_lower_limits: bool = False) -> Classes:
    """From one column of midpoints, of lower limits, or of ranges."""
    ranges = [limits_of(cell) for cell in table.cells[:, column]]
    is_plain = np.array([found is None for found in ranges])
    limits = np.array([found or (np.nan, np.nan) for found in ranges]).reshape(-1, 2)
    limits[is_plain] = table.rows(is_plain).amounts(column)[:, None]
    closed = np.isfinite(limits).all(axis=1)
    if is_plain.any() and (closed & ~is_plain).any():
        table.require(
            ~is_plain, column, tr("is one number, where other classes are ranges. Mend it.")
        )
    if as_lower_limits and is_plain.any():
        table.note(note("class-limits-assumed", "The classes are taken as lower limits."))
    return _from_limits(table, column, limits, shifted=as_lower_limits or not is_plain.any())


def classes_up_to(table: Table, column: int) -> Classes:
    """From one column of upper limits."""
    upper = table.amounts(column)
    gaps = np.diff(np.unique(upper))
    table.require(np.full(len(upper), len(gaps) > 0), column, tr("is one of too few classes."))
    table.note(note("class-limits-assumed", "The classes are taken as upper limits."))
    return Classes(upper - gaps.min() / 2)


def classes_between(table: Table, lower: int, upper: int) -> Classes:
    """From two columns of limits. A last class with no upper one is open."""
    limits = np.column_stack([table.amounts(lower), table.amounts(upper, np.inf)])
    return _from_limits(table, lower, limits, shifted=True)


def _from_limits(table: Table, column: int, limits: np.ndarray, shifted: bool) -> Classes:
    """Where lower limits are `shifted` to midpoints, a class runs up to the next one's."""
    lower, upper = limits.T
    below, above = np.isinf(lower), np.isinf(upper)
    closed = ~(below | above)
    if closed.all() and not shifted:
        return Classes(lower)
    starts = np.unique(lower[closed])
    table.require(np.full(len(lower), len(starts) > 1), column, tr("is one of too few classes."))
    width, spans = np.diff(starts).min(), np.where(closed, upper - lower, np.nan)
    even = (
        ~(spans > 1.001 * width)
        & ~(spans < 0)
        & ~(np.abs(spans - np.nanmedian(spans)) > 0.01 * width)
    )
    table.require(even, column, tr("is not as wide as the other classes. Make them all alike."))
    midpoints = lower + shifted * width / 2
    if 0 < np.nanmedian(spans) < 0.999 * width:
        table.note(
            note(
                "class-limits-assumed",
                "Each class is taken to run up to the next one's lower limit.",
            )
        )
    ends = [midpoints[closed].min() - width, midpoints[closed].max() + width]
    for is_open, limit, end in ((below, upper, ends[0]), (above, lower, ends[1])):
        near = ~is_open | (np.abs(limit - end) < 1.001 * width)
        table.require(near, column, tr("does not adjoin the other classes. Give every class."))
        midpoints[is_open] = end
    if not closed.all():
        table.note(
            note(
                "open-length-class",
                "An open class is fitted as all the lengths that it stands for.",
            )
        )
    return Classes(midpoints, (ends[0] if below.any() else None, ends[1] if above.any() else None))
