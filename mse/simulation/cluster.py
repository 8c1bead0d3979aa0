"""Tasks on a dask.distributed cluster. Workers need the package, but no files and no plugins."""

import re
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import islice
from pickle import PicklingError
from typing import Any, Protocol

import cloudpickle

from mse.errors import InputError, ProcedureError
from mse.messages import current_language, speaking, tr
from mse.simulation import fingerprint
from mse.simulation.grid import Block, Task
from mse.simulation.record import Arrays

Finished = tuple[Block, Arrays | ProcedureError]
_CONNECT_SECONDS = 10


class Job(Protocol):
    """Work that holds all it needs."""

    def run(self) -> Iterable[Any]: ...


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for an address. A client that the user made is theirs to close."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    if not re.fullmatch(r"((tcp|tls)://)?[^/\s]+:\d+", scheduler):
        raise InputError(
            tr(
                "--scheduler: '{scheduler}' is no address. Write tcp://HOST:PORT.",
                scheduler=scheduler,
            )
        )
    from distributed import Client

    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            tr(
                "--scheduler: no Dask scheduler answers at {scheduler} ({error}). Start one with "
                "`dask scheduler`, and give its address as tcp://HOST:PORT.",
                scheduler=scheduler,
                error=error,
            )
        ) from None
    with client:
        yield client


def threads(client: Any) -> int:
    """At least one: an adaptive cluster starts its workers only when there is work."""
    return max(1, sum(client.nthreads().values()))


def run_on_worker(payload: bytes, engine: str, lang: str | None = None) -> list[Any]:
    with speaking(lang):
        if fingerprint.engine() != engine:
            raise InputError(
                tr(
                    "--scheduler: a worker has fishery-mse {theirs}, and this machine has "
                    "{engine}. Install the same version on all of them.",
                    theirs=fingerprint.engine(),
                    engine=engine,
                )
            )
        return list(cloudpickle.loads(payload).run())


def run_tasks(client: Any, tasks: list[Task], skip: Callable[[Block], bool]) -> Iterator[Finished]:
    def still_wanted() -> Iterator[Task]:
        for task in tasks:
            if work := [(block, cell) for block, cell in task.work if not skip(block)]:
                yield Task(task.seed, task.layout, work)

    for _, finished in run_jobs(client, still_wanted()):
        yield from finished


def run_jobs(client: Any, jobs: Iterable[Job]) -> Iterator[tuple[int, list[Any]]]:
    """Each job's position and what it gave, as they finish.

    Only a few are out at a time, so results never pile up on the workers.
    """
    from distributed import KilledWorker, as_completed

    waiting, running = enumerate(jobs), as_completed(loop=client.loop)
    out: dict[Any, int] = {}
    try:
        while True:
            for position, job in islice(waiting, max(0, 2 * threads(client) + 2 - len(out))):
                # As bytes, so that the scheduler neither inspects nor imports it.
                sent = _pickled(job), fingerprint.engine(), current_language()
                future = client.submit(run_on_worker, *sent, pure=False)
                out[future] = position
                running.add(future)
            if not out:
                return
            future = next(running)
            yield out[future], future.result()
            del out[future]
            future.release()
    except (KilledWorker, OSError, CancelledError, ImportError) as error:
        raise InputError(
            tr(
                "--scheduler: the cluster failed ({kind}: {error}). Mend it and give the same "
                "command again: blocks that reached the output folder are kept.",
                kind=type(error).__name__,
                error=error,
            )
        ) from None
    finally:
        for future in out:
            future.release()


def _pickled(job: Job) -> bytes:
    try:
        return cloudpickle.dumps(job)
    except (TypeError, PicklingError) as error:
        raise InputError(
            tr(
                "--scheduler: a rule or estimator cannot be sent to the workers ({error}). Keep "
                "open files and locks inside its function.",
                error=error,
            )
        ) from None
