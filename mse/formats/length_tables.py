"""Length samples from a table, in any of the layouts of the manual."""

from dataclasses import replace

import numpy as np

from mse.errors import InputError
from mse.formats import length_columns as roles
from mse.formats import periods
from mse.formats.grid import label
from mse.formats.ledger import listed
from mse.formats.length_classes import (
    header_as_class,
    limits_of,
)
from mse.formats.length_columns import Choices
from mse.formats.length_rows import from_rows, from_sample_rows, read_classes
from mse.formats.lengths import Lengths, check_bin_count, refuse_empty, uneven_at
from mse.formats.single_fish import Bins, check_fish, counted, note_edges
from mse.formats.tables import Table
from mse.messages import tr
from mse.notices import note

LAYOUTS = ("frequencies", "raw")


def read_lengths(
    table: Table, first_midpoint: float, width: float, choices: Choices | None = None
) -> Lengths:
    """The samples that hold fish, oldest first where their names tell."""
    choices = choices or Choices()
    if choices.layout not in (None, *LAYOUTS):
        raise InputError(
            tr(
                "--layout: should be {names}, not '{layout}'.",
                names=tr(" or ").join(LAYOUTS),
                layout=choices.layout,
            )
        )
    table = _years_as_header(table)
    found = _read(table, (first_midpoint, width), choices)
    return found.samples(usable_samples(table, found))


def usable_samples(table: Table, lengths: Lengths) -> list[int]:
    """The positions of the samples with fish, in calendar order. The user is told of them."""
    refuse_empty(lengths)
    order = periods.calendar_order(lengths.names)
    kept = [i for i in order or range(len(lengths.names)) if lengths.counts[i].any()]
    how = (
        tr("oldest first") if order else tr("in the table's order, which is taken as oldest first")
    )
    table.note(
        note(
            "sample-order",
            "Samples, {how}: {names}.",
            how=how,
            names=listed([lengths.names[i] for i in kept]),
        )
    )
    if empty := [name for i, name in enumerate(lengths.names) if i not in kept]:
        table.note(
            note("empty-samples-left-out", "Left out as empty: {names}.", names=listed(empty))
        )
    return kept


def _read(table: Table, bins: Bins, choices: Choices) -> Lengths:
    sample, classes = roles.sample_columns(table), roles.class_columns(table, choices)
    headed = [i for i in table.columns if i not in sample and header_as_class(table.names[i])]
    if not classes and len(headed) > 2 and (sample or _first_names_samples(table, headed)):
        return from_sample_rows(table, sample or [0], headed, choices)
    if not classes and roles.has_count(table):
        sample, classes = _unnamed_factors(table, sample)
    if classes and not sample and (roles.has_count(table) or choices.count):
        sample = _labels_of_repeats(table, classes)
    if sample and classes:
        return from_rows(table, _one_role(table, classes), sample, bins, choices)
    if sample and not classes and not _looks_like_classes(table, table.columns[0]):
        names = listed([table.names[i] for i in table.columns if i not in sample])
        raise InputError(
            tr(
                "{source}: any of {names} may be the length. Add --length NAME.",
                source=table.source,
                names=names,
            )
        )
    if choices.fleet is not None:
        raise InputError(
            tr(
                "--fleet: {source} has no rows of samples by fleet. Leave it out.",
                source=table.source,
            )
        )
    if len(classes) > 1 and len({periods.stem(table.names[i]) for i in classes}) == 1:
        return _from_fish(table, classes, bins, choices)  # length_2023, length_2024
    classes = _one_role(table, classes)
    if not classes and choices.layout != "raw":
        classes = _unnamed_classes(table, choices)
    if classes and choices.layout != "raw" and not _lists_fish(table, classes, choices):
        return from_frequencies(table, classes, choices)
    return _from_fish(table, classes or list(table.columns), bins, choices)


def _one_role(table: Table, classes: list[int]) -> list[int]:
    limits = len(classes) == 2 and (
        roles.is_lower_limit(table, classes[0]) or roles.are_limits(table, *classes)
    )
    if len(classes) > 1 and not limits:
        names = listed([table.names[i] for i in classes])
        raise InputError(
            tr(
                "{source}: any of {names} may be the length. Add --length NAME.",
                source=table.source,
                names=names,
            )
        )
    return classes


def _years_as_header(table: Table) -> Table:
    """A first row of years, or of 1, 2, 3..., names the samples."""
    if table.has_header:
        return table
    top = [table.rows(slice(1)).labels(column)[0] for column in table.columns]
    years = all(cell.isdigit() and 1900 <= int(cell) <= 2100 for cell in top)
    if not years and (len(top) < 3 or top != table.names):
        return table
    table.reading.names = top
    return replace(table.rows(slice(1, None)), names=top, has_header=True)


def _first_names_samples(table: Table, headed: list[int]) -> bool:
    """A first column of years or of words, under a header of classes."""
    dated = all(periods.has_year(label(cell)) for cell in table.cells[:, 0])
    worded = table.has_header and not roles.holds_lengths(table, 0) and table.labels(0).all()
    return bool(dated or worded) and not any(periods.has_year(table.names[i]) for i in headed)


def _labels_of_repeats(table: Table, classes: list[int]) -> list[int]:
    """A column of dates names the samples of a tally that gives its classes more than once."""
    cells = table.cells[:, classes[0]]
    return roles.named(table, roles.DATE)[:1] if len(set(cells)) < len(cells) else []


def _unnamed_factors(table: Table, sample: list[int]) -> tuple[list[int], list[int]]:
    """R's `table` calls its columns Var1, Var2 and Freq. One of years names the samples."""
    factors = [i for i in table.columns if periods.stem(table.names[i]) == "var"]
    dated = [i for i in factors if all(periods.has_year(label(c)) for c in table.cells[:, i])]
    return sample + dated, [i for i in factors if i not in dated]


def _unnamed_classes(table: Table, choices: Choices) -> list[int]:
    """The first column, if it holds classes: or the second, after row numbers; or both."""
    if len(table.names) < 2:
        return []
    if table.numbered and _looks_like_classes(table, 1) and not periods.has_year(table.names[1]):
        return [1]
    if not (choices.layout or _looks_like_classes(table, 0)):
        return []
    if table.numbered and float(label(table.cells[0, 0])) <= 1 and not choices.layout:
        raise InputError(
            tr(
                "{source}: the first column may be row numbers, or length classes. For a fish in "
                "each of the other cells, add --layout raw. For classes, add --layout frequencies.",
                source=table.source,
            )
        )
    if table.reading.names[0] == tr("row numbers"):
        table.reading.names = ["1", *table.names[1:]]
    return [0, 1] if len(table.names) > 2 and roles.are_limits(table, 0, 1) else [0]


def _looks_like_classes(table: Table, column: int) -> bool:
    if any(map(limits_of, table.cells[:, column])):
        return True
    gaps = np.diff(table.numbers(column, np.nan)) if table.holds_numbers(column) else np.empty(0)
    # Mostly one way is enough, so that classes with a slip are refused and not read as fish.
    return len(gaps) > 1 and bool(max(np.mean(gaps > 0), np.mean(gaps < 0)) > 0.8)


def _lists_fish(table: Table, classes: list[int], choices: Choices) -> bool:
    """A column of lengths with nothing beside it that could count them."""
    others = [i for i in table.columns if i not in classes and table.holds_numbers(i)]
    return not others and choices.layout is None


def from_frequencies(table: Table, columns: list[int], choices: Choices) -> Lengths:
    """Columns of classes, and a column of counts for each sample, in the table's order."""
    others = [
        i for i in table.columns if i not in columns and not roles.restates(table, i, columns[0])
    ]
    samples = roles.samples_among(table, others, choices, counts=True)
    if not samples:
        raise InputError(
            tr(
                "{source}: frequencies need a column of lengths and one of counts.",
                source=table.source,
            )
        )
    classes = read_classes(table, columns)
    order = np.argsort(classes.midpoints, kind="stable")
    table, midpoints = table.rows(order), classes.midpoints[order]
    check_bin_count(table.source, len(midpoints))
    if (row := uneven_at(midpoints)) is not None:
        raise table.error(
            row,
            columns[0],
            tr(
                "the length classes are uneven: {after:g} follows {before:g}. Give every class "
                "once, with 0 where there were no fish. (If each value is one fish, add --layout "
                "raw.)",
                after=midpoints[row],
                before=midpoints[row - 1],
            ),
        )
    names = [table.names[i] if table.has_header else str(i) for i in samples]
    counts = np.array([table.amounts(table.use(i, "counts"), 0) for i in samples])
    return Lengths(table.source, names, midpoints, counts, classes.open_ends)


def _from_fish(table: Table, columns: list[int], bins: Bins, choices: Choices) -> Lengths:
    """A column for each sample, with a fish in each cell."""
    samples = roles.samples_among(table, columns, choices, counts=False)
    lengths = [table.amounts(table.use(i, "lengths of single fish"), np.nan) for i in samples]
    if not lengths:
        raise InputError(
            tr("{source}: there is no column of lengths. Name it `length`.", source=table.source)
        )
    for position, column in zip(samples, lengths, strict=True):
        check_fish(table, position, column, np.concatenate(lengths))
    note_edges(table, np.concatenate(lengths), bins)
    fish = [(column[~np.isnan(column)], None) for column in lengths]
    return counted(table.source, [table.names[i] for i in samples], fish, bins)
