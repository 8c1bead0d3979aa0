"""A result's netCDF file, into which each block is written once, as it is finished."""

import math
import os
import threading
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from xarray.backends import H5NetCDFStore

from mse.simulation import netcdf, result, scenario_values
from mse.simulation.grid import Block, Grid
from mse.simulation.record import Arrays, dtype

#: After this many new bytes the disk is told to catch up, while the simulation goes on.
_FLUSH_BYTES = 16 * 2**20


class Stretch(NamedTuple):
    """Some bytes of a file."""

    start: int
    size: int


class ResultFile:
    """HDF5 makes room for each variable, and values go straight into it, from any thread.

    Through HDF5, a small block would take longer to write than it took to simulate. The file's
    signature comes last, so that no program takes an unfinished one for a result.
    """

    def __init__(self, path: Path, grid: Grid, labels: xr.Dataset) -> None:
        self.path, self._grid = path, grid
        self._outline = netcdf.Outline()
        self._starts = _make_room(self._outline, grid, labels)
        self._file, self._writing = path.open("wb"), threading.Lock()
        self._flusher, self._unflushed = ThreadPoolExecutor(1), 0
        self._flushes: list[Future] = []
        self._widths = {
            name: math.prod(grid.layout.shape(name, 1)) * np.dtype(dtype(name)).itemsize
            for name in grid.layout.variables
        }

    def write_outline(self) -> None:
        """Before any values, since HDF5 has put zeros in the place of a few."""
        for start, content in self._outline.pieces:
            skipped = max(0, len(netcdf.SIGNATURE) - start)
            self._write_at(start + skipped, content[skipped:])

    def _write_at(self, start: int, content: bytes) -> None:
        self.write([Stretch(start, len(content))], [memoryview(content)])

    def contents(self, arrays: Arrays) -> list[memoryview]:
        """A block's bytes as the file holds them: for each variable, with the replicate first."""
        return [_bytes(arrays[name].reshape(-1, arrays[name].shape[-1]).T) for name in self._widths]

    def stretches(self, block: Block) -> list[Stretch]:
        """Where they go."""
        experiment = self._grid.experiment
        cell = block.om * len(experiment.variants) + block.procedure
        row = cell * experiment.spec.replicates + block.first
        return [
            Stretch(self._starts[name] + row * width, block.replicates * width)
            for name, width in self._widths.items()
        ]

    def write(self, stretches: Iterable[Stretch], contents: Iterable[memoryview]) -> None:
        """Once it returns, a kill cannot lose them; a power cut still may."""
        with self._writing:
            for stretch, content in zip(stretches, contents, strict=True):
                self._file.seek(stretch.start)
                self._unflushed += self._file.write(content)
            self._file.flush()
            if self._unflushed > _FLUSH_BYTES and all(last.done() for last in self._flushes[-1:]):
                self._start_flush()

    def write_scenario_values(self) -> None:
        experiment = self._grid.experiment
        for name, om, rows, piece in scenario_values.pieces(experiment):
            content = _bytes(piece.astype(dtype(name), copy=False))
            before = (om * experiment.spec.replicates + rows.start) * (len(content) // len(piece))
            self.write([Stretch(self._starts[name] + before, len(content))], [content])

    def _start_flush(self) -> None:
        self._flushes.append(self._flusher.submit(os.fsync, self._file.fileno()))
        self._unflushed = 0

    def secure(self) -> None:
        """Wait until all that was written is safe from a power cut."""
        self._start_flush()
        for flush in self._flushes:
            flush.result()

    def sign(self) -> None:
        """Make it a netCDF file, once all its values are safe."""
        self._file.truncate(self._outline.size)
        self.secure()
        self._write_at(0, netcdf.SIGNATURE)
        self.secure()

    def close(self) -> None:
        self._flusher.shutdown()
        self._file.close()


def _bytes(values: np.ndarray) -> memoryview:
    return np.ascontiguousarray(values).reshape(-1).view(np.uint8).data


def _make_room(outline: netcdf.Outline, grid: Grid, labels: xr.Dataset) -> dict[str, int]:
    """Writes all but the values. Returns the byte at which each variable's values start."""
    starts = {}
    with netcdf.File(outline, "w") as file:
        # As `to_netcdf` does, which would import all of Dask's scheduler to choose its lock.
        labels.dump_to_store(H5NetCDFStore(file, mode="w", lock=threading.Lock()))
        for name in (*grid.layout.variables, *scenario_values.stored_names(grid.experiment)):
            # netCDF has no booleans: this is how xarray stores them, and knows them again.
            flag = dtype(name) is np.bool_
            variable = file.create_variable(
                name, result.dimensions(name), "i1" if flag else dtype(name)
            )
            about = result.attributes(name, grid.experiment) | ({"dtype": "bool"} if flag else {})
            variable.attrs.update(about)
            values = file.hdf5[name]
            values[(0,) * values.ndim] = 0  # the first write sets aside one stretch for it all
            starts[name] = values.id.get_offset()
    return starts
