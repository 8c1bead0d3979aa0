"""Length samples from a table whose rows name their sample."""

from dataclasses import replace

import numpy as np

from mse.errors import InputError, suggest
from mse.formats import length_columns as roles
from mse.formats import periods
from mse.formats.grid import label
from mse.formats.ledger import listed
from mse.formats.length_classes import (
    Classes,
    classes_between,
    classes_in,
    classes_up_to,
    headers_as_classes,
    limits_of,
)
from mse.formats.length_columns import Choices
from mse.formats.lengths import Lengths, check_bin_count, uneven_at
from mse.formats.single_fish import Bins, check_fish, counted, note_edges
from mse.formats.tables import Table
from mse.formats.text import folded
from mse.messages import tr
from mse.notices import note


def read_classes(table: Table, columns: list[int]) -> Classes:
    for column in columns:
        table.use(column, "class limits" if len(columns) > 1 else "length")
    if len(columns) > 1:
        return classes_between(table, *columns)
    if roles.is_upper_limit(table, columns[0]):
        return classes_up_to(table, columns[0])
    return classes_in(table, columns[0], roles.is_lower_limit(table, columns[0]))


def _of_one_fleet(table: Table, wanted: str | None, pooled: bool) -> Table:
    column = next(iter(roles.named(table, roles.FLEET)), None)
    if column is None and wanted is not None:
        raise InputError(
            tr(
                "--fleet: {source} has no column 'fleet'. Leave the option out.",
                source=table.source,
            )
        )
    if column is None:
        return table
    if wanted is None and pooled:
        if len(set(table.labels(column))) > 1:
            table.note(
                note(
                    "fleets-pooled", "The fleets are pooled. To fit one of them, add --fleet NAME."
                )
            )
        return table
    fleets = table.labels(table.use(column, "fleet"))
    known = list(dict.fromkeys(fleets))
    if wanted is None and len(known) > 1:
        raise InputError(
            tr(
                "{source}: it has the samples of the fleets {names}. Choose one with --fleet "
                "NAME, or remove the others' rows.",
                source=table.source,
                names=listed(known),
            )
        )
    chosen = np.array([wanted is None or folded(fleet) == folded(wanted) for fleet in fleets])
    if not chosen.any():
        raise InputError(
            tr(
                "--fleet: {source} has no fleet '{wanted}'. {cure}",
                source=table.source,
                wanted=wanted,
                cure=suggest("", known),
            )
        )
    return table.rows(chosen)


def _sample_names(table: Table, columns: list[int]) -> np.ndarray:
    """A part that is the same in every row, such as a survey's one month, is left out."""
    parts = [table.labels(table.use(column, "sample")) for column in columns]
    table.require(parts[0] != "", columns[0], tr("names no sample. Fill it in on every row."))
    parts = parts[:1] + [part for part in parts[1:] if len(set(part)) > 1]
    return np.array(["-".join(filter(None, row)) for row in zip(*parts, strict=True)])


def from_sample_rows(
    table: Table, sample: list[int], headed: list[int], choices: Choices
) -> Lengths:
    """A row for each sample, under a header of classes. Rows of one sample are added up."""
    synthesis = all(
        roles.named(table, names)
        for names in (roles.FLEET, roles.SEX, roles.SAMPLE_SIZE | {"part"})
    )
    for column in (i for i in table.columns if i not in sample + headed and table.holds_numbers(i)):
        if periods.numbers_in(name := table.names[column]) and column + 1 >= min(headed):
            raise InputError(
                tr(
                    "{source}: the column '{name}' may be a length class. Write it as 45, 44-46 "
                    "or 44+, or remove it.",
                    source=table.source,
                    name=name,
                )
            )
    if synthesis:
        table.note(note("sexes-pooled", "This is Stock Synthesis's layout. Sexes are pooled."))
        fleet = roles.named(table, roles.FLEET)[0]
        # A negative year or fleet marks a row that is not fitted, or the table's end.
        marked = [[label(c).startswith("-") for c in table.cells[:, i]] for i in (sample[0], fleet)]
        table = table.rows(~np.any(marked, axis=0))
    table = _of_one_fleet(table, choices.fleet, pooled=False)
    names = np.array(headers_as_classes([table.names[i] for i in headed]), dtype=object)
    header = replace(
        table, names=["header"], cells=names[:, None], lines=[table.lines[0] - 1] * len(names)
    )
    classes = classes_in(header, 0, as_lower_limits=synthesis)
    midpoints, place = np.unique(classes.midpoints, return_inverse=True)
    check_bin_count(table.source, len(midpoints))
    if uneven_at(midpoints) is not None or (len(midpoints) < len(headed) and not synthesis):
        raise InputError(
            tr(
                "{source}: the length classes of the header are uneven. Give every class once.",
                source=table.source,
            )
        )
    labels = _sample_names(table, sample)
    samples = list(map(str, dict.fromkeys(labels)))
    counts, rows = np.zeros((len(samples), len(midpoints))), list(map(samples.index, labels))
    for column, own in zip(headed, place, strict=True):
        np.add.at(counts[:, own], rows, table.amounts(table.use(column, "counts"), 0))
    return Lengths(table.source, samples, midpoints, counts, classes.open_ends)


def from_rows(
    table: Table, columns: list[int], sample: list[int], bins: Bins, choices: Choices
) -> Lengths:
    """A row for each fish, or for each class of each sample."""
    table = _of_one_fleet(table, choices.fleet, pooled=True)
    others = [
        i
        for i in table.columns
        if i not in columns + sample and not roles.restates(table, i, columns[0])
    ]
    labels, classes = _sample_names(table, sample), read_classes(table, columns)
    lengths = classes.midpoints
    count = roles.count_column(table, others, choices, labels, lengths)
    counts = None if count is None else table.amounts(table.use(count, "counts"), 0)
    is_classed = counts is not None or len(columns) > 1 or limits_of(table.cells[0, columns[0]])
    if not is_classed:
        table.note(note("one-fish-per-row", "Each row is taken as one fish."))
        check_fish(table, columns[0], lengths, lengths)
        note_edges(table, lengths, bins)
    elif len(distinct := np.unique(lengths)) > 1:
        bins = distinct[0], np.diff(distinct).min()
    names = list(map(str, dict.fromkeys(labels)))
    rows = [labels == name for name in names]
    fish = [(lengths[own], None if counts is None else counts[own]) for own in rows]
    return replace(counted(table.source, names, fish, bins), open_ends=classes.open_ends)
