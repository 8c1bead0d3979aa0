"""netCDF files, opened through h5netcdf at about half its usual cost."""

import io
from pathlib import Path
from typing import IO, Any, Literal

import h5netcdf
import h5py

#: The first bytes of a netCDF-4 file.
SIGNATURE = b"\x89HDF\r\n\x1a\n"


class Outline(io.RawIOBase):
    """A file in memory that holds only what was written, however far apart.

    HDF5 can crash the process when a write to the disk fails, so it is given none to make.
    """

    def __init__(self) -> None:
        #: Each write's first byte and content, in their order.
        self.pieces: list[tuple[int, bytes]] = []
        self.size = self._place = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self.size)[whence]
        return self._place

    def truncate(self, size: int | None = None) -> int:
        self.size = self._place if size is None else size
        return self.size

    def write(self, content: Any) -> int:
        self.pieces.append((self._place, piece := bytes(content)))
        self.size = max(self.size, self.seek(len(piece), io.SEEK_CUR))
        return len(piece)

    def readinto(self, buffer: Any) -> int:
        first, found = self._place, bytearray(len(buffer))
        for start, piece in self.pieces:
            low, high = max(start, first), min(start + len(piece), first + len(found))
            if low < high:
                found[low - first : high - first] = piece[low - start : high - start]
        memoryview(buffer).cast("B")[:] = found
        self.seek(len(found), io.SEEK_CUR)
        return len(found)


class _Remembering(h5py.File):
    """h5netcdf looks a variable up again for each of its properties, hundreds of times a file."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._found: dict[str, Any] = {}

    def __getitem__(self, name: Any) -> Any:
        if not isinstance(name, str):
            return super().__getitem__(name)
        # One that was deleted has lost its name.
        if name not in self._found or self._found[name].name is None:
            self._found[name] = super().__getitem__(name)
        return self._found[name]


class File(h5netcdf.File):
    _was_opened = False

    def __init__(self, source: Path | IO[bytes] | io.RawIOBase, mode: Literal["r", "w"]) -> None:
        # netCDF's own library needs the order in which variables were made.
        self.hdf5 = _Remembering(source, mode, track_order=mode == "w")
        try:
            super().__init__(self.hdf5, mode, decode_vlen_strings=True)
        except BaseException:
            self.hdf5.close()
            raise
        self._was_opened = True

    def close(self) -> None:
        if self._was_opened:
            try:
                super().close()
            finally:
                self.hdf5.close()

    __del__ = close
