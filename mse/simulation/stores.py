"""Where finished blocks go: into one cube in memory, or to disk where a kill cannot lose them."""

import errno
import shutil
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Protocol
from uuid import uuid4

import numpy as np
import psutil
import xarray as xr
from filelock import FileLock, Timeout

from mse.errors import FileInUse, InputError, os_reason
from mse.formats.ledger import recording
from mse.formats.text import accessing
from mse.messages import figure, tr
from mse.simulation import fingerprint, handles, journal, result, scenario_values
from mse.simulation.grid import Block, Grid
from mse.simulation.record import Arrays, dtype
from mse.simulation.result_file import ResultFile
from mse.study.catalogue import reference_to

_SPARE_BYTES = 20 * 2**20


class Store(Protocol):
    def pending(self) -> list[Block]:
        """The blocks still to be simulated."""

    def arrays_for(self, block: Block) -> Arrays | None:
        """Arrays for the loop to write straight into, if the store has any."""

    def save(self, block: Block, arrays: Arrays) -> None: ...

    def finish(self) -> xr.Dataset: ...

    def close(self) -> None:
        """Let go of any files, whether or not the run has finished."""


def _gigabytes(size: float) -> str:
    return figure(size / 1e9, ",.2f") + " GB"


class MemoryStore:
    def __init__(self, grid: Grid) -> None:
        available = psutil.virtual_memory().available
        if grid.result_bytes > 0.8 * available:
            raise InputError(
                tr(
                    "{path}: the result needs {result_bytes} of memory and {available} is free. "
                    "Pass out= to stream it to a folder, or use fewer replicates, years or cells.",
                    path=grid.experiment.path,
                    result_bytes=_gigabytes(grid.result_bytes),
                    available=_gigabytes(available),
                )
            )
        self._grid, experiment = grid, grid.experiment
        cells = len(experiment.scenarios), len(experiment.variants)
        self._cube = grid.layout.allocate(experiment.spec.replicates, *cells)

    def pending(self) -> list[Block]:
        return list(self._grid.blocks())

    def arrays_for(self, block: Block) -> Arrays:
        place = (block.om, block.procedure, ..., block.rows)
        return {name: values[place] for name, values in self._cube.items()}

    def save(self, block: Block, arrays: Arrays) -> None:
        for name, target in self.arrays_for(block).items():
            if arrays[name].base is not target.base:
                target[...] = arrays[name]

    def close(self) -> None:
        pass

    def finish(self) -> xr.Dataset:
        experiment = self._grid.experiment
        values = {name: np.moveaxis(cube, -1, 2) for name, cube in self._cube.items()}
        shape = len(experiment.scenarios), experiment.spec.replicates
        for name, om, rows, piece in scenario_values.pieces(experiment):
            if name not in values:
                values[name] = np.empty(shape + piece.shape[1:], dtype(name))
            values[name][om, rows] = piece
        return result.labels(experiment).assign(
            {
                name: (result.dimensions(name), array, result.attributes(name, experiment))
                for name, array in values.items()
            }
        )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keeps other runs out of a folder. The system lifts the lock if this process is killed."""
    if folder.is_file():
        raise InputError(
            tr("{folder}: this is a file. Name a folder for the results.", folder=folder)
        )
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            tr(
                "{folder}: another run is writing here. Wait for it, or choose another folder.",
                folder=folder,
            )
        ) from None
    try:
        yield
    finally:
        lock.release()


@dataclass(frozen=True)
class Output:
    folder: Path
    force: bool = False


class DiskStore:
    """Blocks go into a new file in `.blocks`, which becomes the result once it is whole.

    What the files of stopped runs hold of this one is copied into it first.
    """

    def __init__(self, grid: Grid, output: Output) -> None:
        self._grid, self._force = grid, output.force
        folder = output.folder
        self._path, self._blocks = folder / result.FILE_NAME, folder / ".blocks"
        hashes = fingerprint.Fingerprints()
        shared = fingerprint.engine(), grid.experiment.spec.seed, grid.layout
        self._names = {place: hashes.of((shared, cell)) for place, cell in grid.cells.items()}
        self._fingerprint = hashes.of((self._names, grid.experiment.resolved()))
        self._complete = self._holds_this_result()
        self._open = ExitStack()

    def _name(self, block: Block) -> str:
        return f"{self._names[block.om, block.procedure]}-{block.first}-{block.replicates}"

    def _holds_this_result(self) -> bool:
        if self._force or not self._path.exists():
            return False
        # A forced run that was stopped goes on without being forced again.
        is_replaced = (self._blocks / f"replaces-{self._fingerprint}").exists()
        try:
            with recording(apart=True), result.open_result(self._path) as stored:
                if stored.attrs.get("fingerprint") == self._fingerprint:
                    return True
        except FileInUse:
            raise
        except InputError as error:
            if not is_replaced:
                raise InputError(tr("{error} To replace it, add --force.", error=error)) from None
        if is_replaced:
            return False
        raise InputError(
            tr(
                "{folder}: this folder holds a different result (another experiment, seed, plugin "
                "or version). Choose another folder, or add --force to replace it.",
                folder=self._path.parent,
            )
        )

    def pending(self) -> list[Block]:
        if self._complete:
            return []
        with self._writing():
            unfinished = {path: list(journal.entries(path)) for path in self._unfinished()}
            self._check_whose(unfinished)
            wanted = {self._name(block) for block in self._grid.blocks()}
            for path, entries in unfinished.items():
                if not any(entry.name in wanted or not self._force for entry in entries):
                    _discard(path)
            self._begin()
            return self._take_up(unfinished)

    def _unfinished(self) -> list[Path]:
        """Version 0.1.0 had a file for each block."""
        return sorted([*self._blocks.glob("unfinished-*.nc"), *self._blocks.glob("*-*-*.npz")])

    def _check_whose(self, unfinished: dict[Path, list[journal.Entry]]) -> None:
        cells = {entry.name.split("-")[0] for entries in unfinished.values() for entry in entries}
        holds_work = bool(cells) or any(path.suffix == ".npz" for path in unfinished)
        if holds_work and not self._force and cells.isdisjoint(self._names.values()):
            raise InputError(
                tr(
                    "{folder}: this folder holds the unfinished work of a different run (another "
                    "experiment, selection, seed, plugin or version). Give that run's command "
                    "again to finish it, choose another folder, or add --force to discard it.",
                    folder=self._path.parent,
                )
            )

    def _begin(self) -> None:
        self._check_space(self._grid.result_bytes)
        self._blocks.mkdir(exist_ok=True)
        if self._force:
            (self._blocks / f"replaces-{self._fingerprint}").touch()
        experiment, path = self._grid.experiment, self._blocks / f"unfinished-{uuid4().hex}.nc"
        source = reference_to(experiment.path, "experiments", self._path.parent)
        labels = result.labels(experiment).assign_attrs(
            fingerprint=self._fingerprint, source=source
        )
        self._file = self._open.enter_context(closing(ResultFile(path, self._grid, labels)))
        self._journal = self._open.enter_context(closing(journal.Journal(path)))
        self._file.write_outline()

    def _take_up(self, unfinished: dict[Path, list[journal.Entry]]) -> list[Block]:
        """Copies the blocks that stopped runs have finished, and returns the rest."""
        stored = defaultdict(list)
        for entry in chain(*unfinished.values()):
            stored[entry.name].append(entry)
        rest, wanted = [], set()
        for block in self._grid.blocks():
            wanted.add(name := self._name(block))
            whole = filter(None, (entry.contents() for entry in stored.get(name, ())))
            if contents := next(whole, None):
                self._put(block, contents)
            else:
                rest.append(block)
        if stored:
            self._file.secure()
            self._journal.secure()
        # Blocks that are not this run's stay until it ends, in case it is given up.
        for path, entries in unfinished.items():
            if self._force or all(entry.name in wanted for entry in entries):
                _discard(path)
        return rest

    def _check_space(self, needed: float) -> None:
        # Left by a kill. Nothing else is writing here, since this run holds the lock.
        for scratch in self._path.parent.glob(".*.partial"):
            scratch.unlink()
        free = shutil.disk_usage(self._path.parent).free
        if needed + _SPARE_BYTES > free:
            raise InputError(
                tr(
                    "{folder}: the run needs {needed} more on this disk, which has {free} free. "
                    "Free some space and give the same command again, or use fewer replicates, "
                    "years or cells.",
                    folder=self._path.parent,
                    needed=_gigabytes(needed + _SPARE_BYTES),
                    free=_gigabytes(free),
                )
            )

    def arrays_for(self, block: Block) -> None:
        return None

    def save(self, block: Block, arrays: Arrays) -> None:
        with self._writing():
            self._put(block, self._file.contents(arrays))

    def _put(self, block: Block, contents: list[memoryview]) -> None:
        stretches = self._file.stretches(block)
        self._file.write(stretches, contents)
        self._journal.add(self._name(block), stretches, contents)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except FileInUse as error:
            error.args = (tr("{error} The finished blocks are kept.", error=error),)
            raise
        except (OSError, RuntimeError) as error:  # HDF5 raises either, on reading an old result
            full = getattr(error, "errno", None) == errno.ENOSPC
            cause = tr("the disk is full") if full else os_reason(error)
            raise InputError(
                tr(
                    "{folder}: cannot write ({cause}). The finished blocks are kept: mend this "
                    "and give the same command again.",
                    folder=self._path.parent,
                    cause=cause,
                )
            ) from None

    def finish(self) -> xr.Dataset:
        if not self._complete:
            with self._writing():
                self._file.write_scenario_values()
                self._file.sign()
                self._open.close()
                handles.release(self._path)
                with accessing(self._path):
                    self._file.path.replace(self._path)
            self._clear_away()
        return result.open_result(self._path)

    def _clear_away(self) -> None:
        with suppress(OSError):  # the folder stays if it holds a file of the user's
            for pattern in ("unfinished-*", "*-*-*.npz", "replaces-*"):
                for path in self._blocks.glob(pattern):
                    path.unlink()
            self._blocks.rmdir()

    def close(self) -> None:
        with suppress(OSError):  # a full disk, which has been reported
            self._open.close()


def _discard(path: Path) -> None:
    path.unlink(missing_ok=True)
    path.with_suffix(journal.SUFFIX).unlink(missing_ok=True)
