"""Length samples from a table: frequencies by class, or the length of each fish."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mse import limits
from mse.errors import InputError
from mse.formats.tables import TOTALS, Table
from mse.formats.text import plain

LAYOUTS = ("frequencies", "raw")
_LENGTH = ("length", "talla", "longitud", "largo", "lmid", "midpoint", "marca", "clase", "bin")
_SAMPLE = {"sample", "muestra", "year", "ano", "anio", "step", "paso", "period", "periodo"}
_SAMPLE |= {"quarter", "trimestre", "month", "mes"}
_COUNT = {"count", "n", "number", "frequency", "frecuencia", "numero", "cantidad", "ejemplares"}


@dataclass(frozen=True)
class Lengths:
    source: str
    names: list[str]
    midpoints: np.ndarray
    #: (sample, bin).
    counts: np.ndarray

    def padded(self, shortest: float, longest: float) -> "Lengths":
        """With empty classes added out to these lengths, and none below zero."""
        first, width = self.midpoints[0], self.midpoints[1] - self.midpoints[0]
        below = max(0, min(round((first - shortest) / width), int(first / width - 0.499)))
        above = max(0, round((longest - self.midpoints[-1]) / width))
        _check_bin_count(self.source, below + len(self.midpoints) + above)
        midpoints = first + width * np.arange(-below, len(self.midpoints) + above)
        return replace(
            self, midpoints=midpoints, counts=np.pad(self.counts, [(0, 0), (below, above)])
        )


def uneven_at(midpoints: np.ndarray) -> int | None:
    """The first class that breaks an even, rising spacing."""
    gaps = np.diff(midpoints)
    usual = np.median(gaps)
    broken = np.flatnonzero((np.abs(gaps - usual) > 1e-3 * abs(usual)) | (gaps <= 0))
    return int(broken[0]) + 1 if broken.size else None


def check_units(lengths: Lengths, l_inf: float) -> None:
    pooled = lengths.counts.sum(axis=0)
    mean = pooled @ lengths.midpoints / pooled.sum()
    if not 0.15 * l_inf < mean < 1.3 * l_inf:
        guess = "millimetres against growth in centimetres" if mean > l_inf else "a larger unit"
        raise InputError(
            f"{lengths.source}: the mean length is {mean:.4g} but l_inf is {l_inf:g}. The lengths "
            f"seem to be in {guess}. Give the lengths and the biology in one unit."
        )


def bins_table(midpoints: np.ndarray) -> dict[str, float]:
    """Even midpoints as a study file gives them."""
    first, last = float(midpoints[0]), float(midpoints[-1])
    ends = {"first": first, "last": last, "width": (last - first) / (len(midpoints) - 1)}
    return {key: round(value, 10) for key, value in ends.items()}


def _check_bin_count(source: str, count: float) -> None:
    if not 2 <= count <= limits.LENGTH_BINS:
        raise InputError(
            f"{source}: {count:.0f} length classes; there should be from 2 to "
            f"{limits.LENGTH_BINS}. Check the lengths' unit and the width of a class."
        )


def read_lengths(
    table: Table, first_midpoint: float, width: float, layout: str | None = None
) -> Lengths:
    """Any of the layouts in the manual. Single fish are counted into classes of `width`."""
    if layout not in (None, *LAYOUTS):
        raise InputError(f"--layout: should be {' or '.join(LAYOUTS)}, not '{layout}'.")
    table = _years_as_header(table)
    names = [plain(name) for name in table.names]
    length = [i for i, name in enumerate(names) if name.startswith(_LENGTH)]
    sample = [i for i, name in enumerate(names) if name in _SAMPLE]
    if len(length) == 1 and sample:
        count = next((i for i, name in enumerate(names) if name in _COUNT), None)
        found = _from_rows(table, length[0], sample, count, first_midpoint, width)
    elif sample == [0] and len(names) > 2:
        found = _from_sample_rows(table)
    elif layout == "frequencies" or (layout is None and _is_frequencies(table, len(length) == 1)):
        found = from_frequencies(table)
    else:
        columns = [table.amounts(i, np.nan) for i in range(len(names))]
        for position, column in enumerate(columns):
            _check_fish(table, position, column, np.concatenate(columns))
        fish = [(column[~np.isnan(column)], None) for column in columns]
        found = _counted(table.source, table.names, fish, first_midpoint, width)
    refuse_empty(found)
    return found


def refuse_empty(lengths: Lengths) -> None:
    for name, counts in zip(lengths.names, lengths.counts, strict=True):
        if not counts.sum():
            raise InputError(
                f"{lengths.source}: sample '{name}' is empty. Remove it or fill it in."
            )


def _years_as_header(table: Table) -> Table:
    """A first row of years, or of 1, 2, 3..., names the samples."""
    if table.has_header:
        return table
    top = [table.rows(slice(1)).labels(column)[0] for column in range(len(table.names))]
    years = all(cell.isdigit() and 1900 <= int(cell) <= 2100 for cell in top)
    if not years and (len(top) < 3 or top != table.names):
        return table
    return replace(table.rows(slice(1, None)), names=top, has_header=True)


def _is_frequencies(table: Table, named_as_length: bool) -> bool:
    if len(table.names) == 1 or named_as_length:
        return len(table.names) > 1
    gaps = np.diff(table.numbers(0, np.nan))
    # Mostly one way is enough, so that classes with a slip are refused and not read as fish.
    return len(gaps) > 1 and bool(max(np.mean(gaps > 0), np.mean(gaps < 0)) > 0.8)


def _even(table: Table, column: int, midpoints: np.ndarray) -> None:
    _check_bin_count(table.source, len(midpoints))
    if (row := uneven_at(midpoints)) is not None:
        raise table.error(
            row,
            column,
            f"the length classes are uneven: {midpoints[row]:g} follows {midpoints[row - 1]:g}. "
            "Give every class, in order, with 0 where there were no fish. (If each value is one "
            "fish, add --layout raw.)",
        )


def from_frequencies(table: Table) -> Lengths:
    """A column of class midpoints, and a column of counts for each sample."""
    names = [plain(name) for name in table.names]
    length = next((i for i, name in enumerate(names) if name.startswith(_LENGTH)), 0)
    # A column of remarks is no sample. An empty one is, so that it is refused.
    remarks = {i for i in range(len(names)) if table.labels(i).any() and not table.holds_numbers(i)}
    columns = [i for i in range(len(names)) if i != length and i not in remarks]
    columns = [i for i in columns if names[i] not in TOTALS] or columns
    if not columns:
        raise InputError(f"{table.source}: frequencies need a column of lengths and one of counts.")
    if (np.diff(table.amounts(length)) < 0).all():
        table = table.rows(slice(None, None, -1))
    midpoints = table.amounts(length)
    _even(table, length, midpoints)
    names = [table.names[i] if table.has_header else str(i) for i in columns]
    return Lengths(table.source, names, midpoints, np.array([table.amounts(i, 0) for i in columns]))


def _from_sample_rows(table: Table) -> Lengths:
    """A row for each sample, under a header of class midpoints."""
    columns = [i for i, name in enumerate(table.names) if i and plain(name) not in TOTALS]
    header = table.header_as_row()
    midpoints = np.array([header.amounts(i)[0] for i in columns])
    _check_bin_count(table.source, len(midpoints))
    if (place := uneven_at(midpoints)) is not None:
        raise header.error(0, columns[place], "the length classes are uneven. Give every class.")
    counts = np.array([table.amounts(i, 0) for i in columns]).T
    return Lengths(table.source, list(table.labels(0)), midpoints, counts)


def _from_rows(
    table: Table, length: int, sample: list[int], count: int | None, first: float, width: float
) -> Lengths:
    """A row for each fish, or for each class of each sample."""
    labels = np.array(["-".join(parts) for parts in zip(*map(table.labels, sample), strict=True)])
    lengths = table.amounts(length)
    names = [str(name) for name in dict.fromkeys(labels)]
    if all(name.replace("-", "").isdigit() for name in names):
        names.sort(key=lambda name: [int(part or 0) for part in name.split("-")])
    counts = None if count is None else table.amounts(count, 0)
    if counts is None:
        _check_fish(table, length, lengths, lengths)
    elif len(classes := np.unique(lengths)) > 1:
        first, width = classes[0], np.diff(classes).min()
    rows = [labels == name for name in names]
    fish = [(lengths[own], None if counts is None else counts[own]) for own in rows]
    return _counted(table.source, names, fish, first, width)


def _check_fish(table: Table, column: int, lengths: np.ndarray, everything: np.ndarray) -> None:
    usual = np.nanmedian(everything) if np.isfinite(everything).any() else np.nan
    table.require(
        lengths != 0, column, "is no length. Leave the cell empty where there is no fish."
    )
    problem = f"is over 6 times the usual length here ({usual:g}). Check its unit or decimal mark."
    table.require(~(lengths > 6 * usual), column, problem)


def _counted(
    source: str,
    names: list[str],
    fish: Sequence[tuple[np.ndarray, np.ndarray | None]],
    first: float,
    width: float,
) -> Lengths:
    # A fish on an edge goes to the longer class, whatever the rounding of the division.
    classes = [np.floor((lengths - first) / width + 0.5 + 1e-9) for lengths, _ in fish]
    every = np.concatenate(classes)
    low, high = (every.min(), max(every.max(), every.min() + 1)) if every.size else (0, 1)
    _check_bin_count(source, high - low + 1)
    counts = [
        np.bincount((own - low).astype(int), weights, minlength=int(high - low) + 1)
        for own, (_, weights) in zip(classes, fish, strict=True)
    ]
    return Lengths(source, names, first + width * np.arange(low, high + 1), np.array(counts, float))
