"""Arrays whose last axis is the replicate, or has length 1 where all replicates are alike."""

import ctypes
import dataclasses
import math
from collections.abc import Iterable
from functools import reduce
from typing import Any, TypeVar, cast

import numpy as np

T = TypeVar("T")


def draws(value: Any) -> np.ndarray:
    """A number, or one for each draw, as a (draw,) array."""
    return np.array(value, dtype=float, ndmin=1, copy=None)


def stack(values: Iterable[Any]) -> np.ndarray:
    """Numbers or arrays, some of which vary by draw, along a new first axis."""
    rows = [draws(value) for value in values]
    if any(row.shape != rows[0].shape for row in rows):
        rows = list(np.broadcast_arrays(*rows))
    return np.array(rows, order="C")


def total(rows: Iterable[np.ndarray]) -> np.ndarray:
    """The sum over the first axis, always in the same order.

    NumPy's own sum goes in pairs along the axis that is adjacent in memory. That is the first in a
    block of one replicate, which would then differ from the same replicate in a larger block.
    """
    if isinstance(rows, np.ndarray) and len(rows) > 2:
        if rows.size == len(rows):
            return np.add.accumulate(rows)[-1]
        if rows.flags.c_contiguous:
            return np.add.reduce(rows)
    return reduce(np.add, rows)


def take(value: T, rows: np.ndarray) -> T:
    """The given draws of an array, or of every array in a dataclass or a list."""
    if isinstance(value, np.ndarray):
        return value if value.shape[-1] == 1 else cast(T, value.take(rows, axis=-1))
    if isinstance(value, list):
        return cast(T, [take(part, rows) for part in value])
    if not getattr(value, "has_draws", True):
        return value
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        whole = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        taken = {name: take(part, rows) for name, part in whole.items()}
        # One without draws stays itself, and so keeps what it has cached.
        if any(taken[name] is not part for name, part in whole.items()):
            return dataclasses.replace(value, **taken)
    return value


def draw_count(*values: Any) -> int:
    """The number of draws in some arrays or dataclasses of them."""
    counts = [value.shape[-1] for value in values if isinstance(value, np.ndarray)]
    for value in filter(dataclasses.is_dataclass, values):
        counts.append(draw_count(*(getattr(value, f.name) for f in dataclasses.fields(value))))
    return max(counts, default=1)


def aligned(*shape: int) -> np.ndarray:
    """An empty array that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    buffer = np.empty(size + 7)
    skipped = -ctypes.addressof(ctypes.c_double.from_buffer(buffer.data)) % 64 // 8
    return buffer[skipped : skipped + size].reshape(shape)


def spread(array: np.ndarray, replicates: int) -> np.ndarray:
    """A new contiguous array with a column for each replicate."""
    spread_out = aligned(*array.shape[:-1], replicates)
    spread_out[...] = array
    return spread_out


def fraction_met(z: np.ndarray) -> np.ndarray:
    """(1 − e^−Z)/Z: the mean share that is alive over a step, which is 1 where none die."""
    lost = np.maximum(z, 1e-300)
    return -np.expm1(-lost) / lost


def power(base: np.ndarray, exponent: np.ndarray) -> np.ndarray:
    """base^exponent. NumPy's shortcuts for a lone 0.5 or 2 would make a block of one differ."""
    with np.errstate(divide="ignore"):
        return np.where(exponent == 1, base, np.exp(exponent * np.log(base)))
