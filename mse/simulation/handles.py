"""Stored results that are open in this process, and letting go of them when one is replaced.

A result is read only as it is used, so its file stays open, and Windows cannot replace it.
"""

import io
import weakref
from pathlib import Path
from typing import Any

import xarray as xr
from xarray.backends import CachingFileManager, H5NetCDFStore

from mse.errors import InputError
from mse.formats.text import accessing
from mse.messages import tr
from mse.simulation import netcdf

#: A result up to this size stays usable, in memory, once its file has been replaced.
_KEPT_BYTES = 500 * 2**20


class _Opener:
    """Opens one file again and again, but never another that has taken its name."""

    def __init__(self, path: Path) -> None:
        self.path, self._first_seen = path.resolve(), self._stamp(path)
        self.kept: bytes | None = None

    @staticmethod
    def _stamp(path: Path) -> tuple[int, int] | None:
        return (path.stat().st_size, path.stat().st_mtime_ns) if path.is_file() else None

    @property
    def is_unchanged(self) -> bool:
        return self._stamp(self.path) == self._first_seen

    def __call__(self, **options: Any) -> netcdf.File:
        if self.kept is None and not self.is_unchanged:
            raise InputError(
                tr(
                    "{path}: this result was replaced or moved after it was opened. Open it again "
                    "with mse.open_result.",
                    path=self.path,
                )
            )
        source = self.path if self.kept is None else io.BytesIO(self.kept)
        with accessing(self.path):
            return netcdf.File(source, "r")


_open: "weakref.WeakKeyDictionary[CachingFileManager, _Opener]" = weakref.WeakKeyDictionary()


def open_lazily(path: Path) -> xr.Dataset:
    opener = _Opener(path)
    manager = CachingFileManager(opener, mode="r")
    _open[manager] = opener
    try:
        return xr.open_dataset(
            H5NetCDFStore(manager, mode="r"), cache=False, decode_timedelta=False
        )
    except BaseException:
        manager.close()
        raise


def release(path: Path) -> None:
    """Close a file that is about to be replaced. Datasets that read it keep their own numbers."""
    kept = None
    for manager, opener in list(_open.items()):
        if opener.path == path.resolve() and opener.kept is None:
            manager.close()
            if opener.is_unchanged and path.stat().st_size <= _KEPT_BYTES:
                with accessing(path):
                    opener.kept = kept = kept or path.read_bytes()
