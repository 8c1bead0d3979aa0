"""Other programs' output, which may be compressed, and may be damaged in any way."""

import bz2
import gzip
import io
import lzma
import math
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mse import limits
from mse.errors import InputError
from mse.formats.text import read_bytes
from mse.messages import tr

_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_CHUNK = 4 * 2**20


def find(folder: Path, name: str) -> Path | None:
    """The file of this name, in any case of letters, plain or gzipped."""
    files = {path.name.lower(): path for path in sorted(folder.iterdir()) if path.is_file()}
    return files.get(name.lower()) or files.get(f"{name.lower()}.gz")


def expanded(path: Path) -> bytes:
    """The file's contents. Their size is counted before any of them is kept."""
    data = read_bytes(path, limits.EXPANDED_BYTES)
    opener = next((open_ for mark, open_ in _OPENERS.items() if data.startswith(mark)), None)
    if opener is None:
        return data
    size = 0
    try:
        with opener(io.BytesIO(data)) as file:
            while size <= limits.EXPANDED_BYTES and (chunk := file.read(_CHUNK)):
                size += len(chunk)
    except (OSError, EOFError, zlib.error, lzma.LZMAError):
        raise cut_short(path) from None
    if size > limits.EXPANDED_BYTES:
        raise InputError(
            tr(
                "{path}: it expands past the limit of {limit} MB. Check that it is the right "
                "file, or save it with less in it.",
                path=path,
                limit=limits.EXPANDED_BYTES // 2**20,
            )
        )
    with opener(io.BytesIO(data)) as file:
        return bytes(file.read(size))


def cut_short(path: Path) -> InputError:
    return InputError(
        tr("{path}: the file is cut short (truncated) or damaged. Copy it again.", path=path)
    )


def check_size(shape: tuple[int, ...], path: Path) -> tuple[int, ...]:
    if math.prod(shape) > limits.IMPORTED_VALUES:
        raise InputError(
            tr(
                "{path}: a table would hold more than {most:,} values. Check that the file is "
                "whole, or keep fewer iterations.",
                path=path,
                most=limits.IMPORTED_VALUES,
            )
        )
    return shape


@contextmanager
def making_sense_of(path: Path) -> Iterator[None]:
    """Parts of a file that each read well can still contradict each other, in countless ways."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        raise InputError(
            tr(
                "{path}: its parts do not fit together ({error!s:.120}). It may be damaged or "
                "edited: copy it again, as its program wrote it.",
                path=path,
                error=error,
            )
        ) from None
