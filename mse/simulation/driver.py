"""Runs an experiment's tasks, on Dask's threads or on a cluster, into a store."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import Any

import dask.threaded
import numpy as np
import xarray as xr
from dask.system import CPU_COUNT

from mse.errors import InputError, ProcedureError
from mse.messages import tr
from mse.simulation import cluster
from mse.simulation.grid import Block, Grid, Task
from mse.simulation.record import Arrays, Record
from mse.simulation.stores import DiskStore, MemoryStore, Output, Store
from mse.study.experiment import Experiment

#: Told how much of the work is done, and how much there is in all.
Progress = Callable[[int, int], None]


def thread_count(workers: int | None) -> int:
    if workers is not None and not 1 <= workers <= 1024:
        raise InputError(tr("--workers: should be from 1 to 1024, not {workers}.", workers=workers))
    return workers or CPU_COUNT


def run_experiment(
    experiment: Experiment,
    output: Output | None = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    earlier: Sequence[xr.Dataset] = (),
) -> xr.Dataset:
    """The result: in memory, or stored in a folder whose lock the caller holds.

    A procedure that is named in an `earlier` result, of the very same study, is copied from it.
    """
    threads, grid = thread_count(workers), Grid(experiment)
    store: Store = DiskStore(grid, output) if output else MemoryStore(grid)
    with closing(store):
        blocks = [block for block in store.pending() if not _copied(block, grid, earlier, store)]
        run = _Run(store, len(grid.cells) * experiment.spec.replicates, blocks, progress)
        if scheduler is not None and blocks:
            with cluster.connected(scheduler) as client:
                tasks = grid.tasks(blocks, cluster.threads(client))
                for block, outcome in cluster.run_tasks(client, tasks, run.skips):
                    run.take(block, outcome)
        elif blocks:
            run.on_threads(grid.tasks(blocks, threads), threads)
        if not run.failures:
            return store.finish()
    errors = [run.failures[procedure] for procedure in sorted(run.failures)]
    lines = [str(error) for error in errors[:5]]
    if output:
        lines.append(tr("The other procedures' work is kept. Mend this one and run again."))
    raise ProcedureError("\n".join(lines)) from errors[0].__cause__


def _copied(block: Block, grid: Grid, earlier: Sequence[xr.Dataset], store: Store) -> bool:
    name, layout = grid.experiment.variants[block.procedure].name, grid.layout
    source = next((each for each in earlier if name in each.indexes["procedure"]), None)
    if source is None:
        return False
    cell = source.sel(procedure=name).isel(om=block.om, replicate=block.rows)
    # A new record blanks the variables that only other procedures have.
    arrays = Record(layout.allocate(block.replicates), layout, layout.fleets).arrays
    for variable in (each for each in layout.variables if each in cell):
        arrays[variable][...] = np.moveaxis(cell[variable].to_numpy(), 0, -1)
    store.save(block, arrays)
    return True


class _Run:
    """Takes blocks as they finish. One procedure's failure does not stop the others."""

    def __init__(
        self, store: Store, replicates: int, pending: list[Block], progress: Progress | None
    ) -> None:
        self._store, self._done, self._total = store, 0, replicates
        self._progress = progress or (lambda done, total: None)
        self._counting, self._stopped = threading.Lock(), threading.Event()
        self.failures: dict[int, ProcedureError] = {}
        self._advance(replicates - sum(block.replicates for block in pending))

    def _advance(self, work: int) -> None:
        with self._counting:
            self._done += work
            self._progress(self._done, self._total)

    def skips(self, block: Block) -> bool:
        return self._stopped.is_set() or block.procedure in self.failures

    def take(self, block: Block, outcome: Arrays | ProcedureError) -> None:
        if isinstance(outcome, ProcedureError):
            self.failures.setdefault(block.procedure, outcome)
            return
        self._store.save(block, outcome)
        self._advance(block.replicates)

    def _perform(self, task: Task) -> None:
        for block, outcome in task.run(self._store.arrays_for, self.skips):
            self.take(block, outcome)

    def on_threads(self, tasks: list[Task], workers: int) -> None:
        graph = {("task", i): (partial(self._perform, task),) for i, task in enumerate(tasks)}
        with ThreadPoolExecutor(workers) as pool:
            try:
                dask.threaded.get(graph, list(graph), pool=pool)
            finally:
                # After Ctrl-C, each thread saves the block that it is on and starts no other.
                self._stopped.set()
