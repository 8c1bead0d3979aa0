"""netCDF files, opened through h5netcdf at about half its usual cost."""

from pathlib import Path
from typing import IO, Any, Literal

import h5netcdf
import h5py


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

    def __init__(self, source: Path | IO[bytes], mode: Literal["r", "w"]) -> None:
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
