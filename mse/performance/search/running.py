"""A whole search: its candidates on threads or a cluster, its winner, and the winner's check."""

import math
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from mse import limits
from mse.errors import InputError
from mse.messages import tr
from mse.performance.search.found import Search
from mse.performance.search.identity import study_identity
from mse.performance.search.journal import Journal
from mse.performance.search.optimiser import Explorer
from mse.performance.search.screening import Batch, Outcome, Screen
from mse.performance.search.space import Point, Space
from mse.simulation import cluster, fingerprint
from mse.simulation.driver import Progress, thread_count
from mse.study.indicator_names import split_percentile
from mse.study.own_indicators import OwnIndicator, own_indicators

#: A batch draws its random numbers once. It is also the most that a kill can lose on a thread.
_BATCH = 32
#: Below this many replicates in a block an estimator is slow, and each candidate goes alone.
_SLOW = 1000
_FEWEST_CANDIDATES = 20


@dataclass(frozen=True)
class Workers:
    count: int
    #: Each batch's position and outcomes.
    run: Callable[[list[Batch]], Iterator[tuple[int, list[Outcome]]]]


@contextmanager
def workers_of(workers: int | None, scheduler: Any) -> Iterator[Workers]:
    count = thread_count(workers)
    if scheduler is not None:
        with cluster.connected(scheduler) as client:
            yield Workers(cluster.threads(client), partial(cluster.run_jobs, client))
        return
    with ThreadPoolExecutor(count) as pool:
        yield Workers(count, lambda batches: enumerate(pool.map(Batch.run, batches)))


def check_budget(candidates: int) -> None:
    if not _FEWEST_CANDIDATES <= candidates <= limits.CANDIDATES:
        raise InputError(
            tr(
                "--candidates: should be from {fewest} to {most:,}.",
                fewest=_FEWEST_CANDIDATES,
                most=limits.CANDIDATES,
            )
        )


def fingerprint_of(screen: Screen, space: Space, budget: int) -> str:
    """Of all that decides a search's answer."""
    study, judging = screen.experiment, Path(__file__).parents[1].rglob("*.py")
    code = fingerprint.engine(), sorted(path.read_text(encoding="utf-8") for path in judging)
    named = {split_percentile(name)[0] for name in study.spec.named_indicators().values()}
    own = [_origin(each) for name, each in own_indicators().items() if name in named]
    plans = list(study.plans.values())
    return fingerprint.Fingerprints().of((code, own, study_identity(study), plans, space, budget))


def _origin(indicator: OwnIndicator) -> str:
    """A plugin's module is named by its text. Code typed into a session may read anything."""
    module = indicator.function.__module__
    return module if module.startswith("mse_plugin_") else uuid.uuid4().hex


def run_search(
    screen: Screen,
    space: Space,
    budget: int,
    journal: Journal,
    workers: Workers,
    progress: Progress | None = None,
) -> Search:
    tell, spec = progress or (lambda done, total: None), screen.experiment.spec
    most = 1 if space.procedure.estimator.block_size < _SLOW else _BATCH

    def judge(points: list[Point]) -> list[Outcome]:
        waiting = [point for point in points if point not in journal.known]
        size = min(most, math.ceil(len(waiting) / workers.count))
        while waiting:
            now, waiting = waiting[: size * workers.count], waiting[size * workers.count :]
            groups = [now[start : start + size] for start in range(0, len(now), size)]
            batches = [screen.batch(space, group) for group in groups]
            for position, outcomes in workers.run(batches):
                journal.add(dict(zip(groups[position], outcomes, strict=True)))
                tell(len(journal.known), budget)
        return [journal.known[point] for point in points]

    journal.begin()
    tell(len(journal.known), budget)
    explorer = Explorer(space, judge, spec, budget)
    tried = explorer.explore()
    tell(budget, budget)
    best = explorer.ranked()[0]
    if tried[best].problem:
        raise InputError(
            tr("No candidate could be run. The first: {problem}", problem=tried[best].problem)
        )
    # A seed is hashed into its streams, so those of another have nothing in common with them.
    seed = (spec.seed + 2**30) % 2**31
    study = replace(screen.experiment, spec=spec.model_copy(update={"seed": seed}))
    fresh = Screen(study, space.procedure)
    ((_, (checked,)),) = workers.run([fresh.batch(space, [best])])
    about = space.name, space.procedure.rule.kind, space.winner, space.ranges
    return Search(
        *about,
        tried,
        list(spec.all_objectives()),
        best,
        checked,
        seed,
        study_identity(screen.experiment),
    )
