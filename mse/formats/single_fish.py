"""Lengths of single fish, checked and counted into classes."""

from collections.abc import Sequence

import numpy as np

from mse.formats.lengths import Lengths, check_bin_count
from mse.formats.tables import Table
from mse.messages import tr
from mse.notices import note

#: The first midpoint, and the width, of the classes that single fish are counted into.
Bins = tuple[float, float]


def check_fish(table: Table, column: int, lengths: np.ndarray, everything: np.ndarray) -> None:
    usual = np.nanmedian(everything) if np.isfinite(everything).any() else np.nan
    table.require(
        lengths != 0, column, tr("is no length. Leave the cell empty where there is no fish.")
    )
    problem = tr(
        "is over 6 times the usual length here ({usual:g}). Check its unit or decimal mark.",
        usual=usual,
    )
    table.require(~(lengths > 6 * usual), column, problem)


def note_edges(table: Table, lengths: np.ndarray, bins: Bins) -> None:
    places = (lengths[~np.isnan(lengths)] - bins[0]) / bins[1] + 0.5
    if places.size and np.allclose(places, places.round(), rtol=0, atol=1e-6):
        table.note(
            note(
                "lengths-rounded-down",
                "Every length lies on a class's lower limit, so fish are taken as measured to the "
                "unit below. If they were rounded to the nearest, centre length_bins on the "
                "values.",
            )
        )


def counted(
    source: str,
    names: list[str],
    fish: Sequence[tuple[np.ndarray, np.ndarray | None]],
    bins: Bins,
) -> Lengths:
    first, width = bins
    # A fish on an edge goes to the longer class, whatever the rounding of the division.
    classes = [np.floor((lengths - first) / width + 0.5 + 1e-9) for lengths, _ in fish]
    every = np.concatenate(classes)
    low, high = (every.min(), max(every.max(), every.min() + 1)) if every.size else (0, 1)
    check_bin_count(source, high - low + 1)
    counts = [
        np.bincount((own - low).astype(int), weights, minlength=int(high - low) + 1)
        for own, (_, weights) in zip(classes, fish, strict=True)
    ]
    return Lengths(source, names, first + width * np.arange(low, high + 1), np.array(counts, float))
