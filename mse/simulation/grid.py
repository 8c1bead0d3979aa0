"""An experiment cut into blocks of replicates, and blocks gathered into tasks."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple, TypeVar

from mse.errors import ProcedureError
from mse.management.plan import Plan, managed
from mse.messages import tr
from mse.population.arrays import take
from mse.population.model import Truth
from mse.simulation.loop import Steering, simulate
from mse.simulation.record import Arrays, Layout, Record
from mse.simulation.streams import Streams, posterior_rows
from mse.study.experiment import Experiment
from mse.study.models import Scenario

#: The most that one block's record and working arrays take, and that one task sends back.
_BLOCK_BYTES = 40 * 2**20
_TASK_BYTES = 200 * 2**20
#: Below this many replicates a block's estimator is slow, and the block is a task of its own.
_SLOW = 1000


class Block(NamedTuple):
    """Some replicates of one cell of the grid."""

    om: int
    procedure: int
    first: int
    replicates: int

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + self.replicates)


@dataclass(frozen=True)
class Cell:
    scenario: str
    procedure: str
    truth: Truth
    plan: Plan
    steering: "Cell | None"


Work = list[tuple[Block, Cell]]
T = TypeVar("T")


def layout_of(experiment: Experiment) -> Layout:
    procedures = [variant.procedure for variant in experiment.variants]
    truths = [scenario.truth for scenario in experiment.scenarios]
    always = [
        "ssb",
        "recruits",
        "f",
        "catch",
        "cpue",
        "mean_length",
        "estimate",
        "advice",
        "failed",
    ]
    optional = {
        "fleet_f": len(experiment.fleets) > 1,
        "discards": experiment.has_discards,
        "shortfall": any(procedure.control == "catch" for procedure in procedures),
        "ssb_estimate": any(procedure.estimator.estimates_ssb for procedure in procedures),
        "indices": bool(experiment.indices),
        "reported_catch": any(t.catch_sigma.any() or t.catch_bias.any() for t in truths),
        "sampled_length": any("mean_length" in p.access.reads for p in experiment.plans.values()),
    }
    variables = (*always, *(name for name, wanted in optional.items() if wanted))
    return Layout(variables, tuple(experiment.fleets), experiment.steps, tuple(experiment.indices))


def block_size(cell: Cell, layout: Layout) -> int:
    biology, estimator = cell.truth.spec.biology, cell.plan.procedure.estimator
    ages = biology.ages if biology else 1
    values = ages * (8 + len(layout.fleets))
    if (table := cell.truth.spec.by_year) and cell.truth.draws > 1:
        values += 3 * ages * (1 + len(layout.fleets)) * len(table.years)
    if biology and biology.length_bins and cell.plan.reads_lengths:
        values += len(biology.length_bins.midpoints) * (ages + 2 * layout.steps)
    values += sum(rows.size for rows in cell.plan.access.past.values())
    fits = _BLOCK_BYTES // max(layout.replicate_bytes, 8 * values)
    # Round sizes let scenarios of different sizes share their blocks' random numbers.
    sizes = (unit * 10**power for power in range(5) for unit in (1, 2, 5))
    return min(estimator.block_size, max(size for size in sizes if size <= max(fits, 1)))


class Grid:
    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.layout = experiment, layout_of(experiment)
        self.cells = {
            (om, procedure): self._cell(scenario, variant.name)
            for om, scenario in enumerate(experiment.scenarios)
            for procedure, variant in enumerate(experiment.variants)
        }

    def _cell(self, scenario: Scenario, procedure: str) -> Cell:
        leader = self.experiment.steered_by.get(scenario.name)
        plan = self.experiment.plans[scenario.name, procedure]
        steering = self._cell(leader, procedure) if leader else None
        return Cell(scenario.name, procedure, managed(scenario.truth, plan), plan, steering)

    @property
    def result_bytes(self) -> int:
        experiment = self.experiment
        dynamic = experiment.spec.indicators.stores_dynamic_b0 * experiment.steps
        of_scenarios = 8 * len(experiment.scenarios) * dynamic
        return experiment.spec.replicates * (
            len(self.cells) * self.layout.replicate_bytes + of_scenarios
        )

    def block_size(self, cell: Cell) -> int:
        return block_size(cell, self.layout)

    def blocks(self) -> Iterator[Block]:
        total = self.experiment.spec.replicates
        for (om, procedure), cell in self.cells.items():
            size = self.block_size(cell)
            for first in range(0, total, size):
                yield Block(om, procedure, first, min(size, total - first))

    def tasks(self, blocks: Iterable[Block], workers: int) -> list["Task"]:
        """Blocks of the same replicates go together, so their random numbers are drawn once."""
        groups = defaultdict(list)
        for block in sorted(blocks, key=lambda block: (block.first, block.procedure, block.om)):
            cell = self.cells[block.om, block.procedure]
            # A slow block goes alone, or with the stocks that follow its advice.
            slow = cell.plan.procedure.estimator.block_size < _SLOW
            alone = ((cell.steering or cell).scenario, block.procedure) if slow else None
            groups[block.first, block.replicates, alone].append((block, cell))
        tasks = []
        for number, ((_, replicates, _), work) in enumerate(groups.items()):
            # Threads that start on different cells do not wait on the same new pages of memory.
            turn = number % workers * len(work) // workers
            work = work[turn:] + work[:turn]
            by_memory = math.ceil(
                len(work) * replicates * self.layout.replicate_bytes / _TASK_BYTES
            )
            size = math.ceil(len(work) / max(by_memory, math.ceil(workers / len(groups))))
            tasks += [
                Task(self.experiment.spec.seed, self.layout, work[start : start + size])
                for start in range(0, len(work), size)
            ]
        return tasks


@dataclass(frozen=True)
class Task:
    """Blocks of the same replicates. It holds all that it needs, so it can run anywhere."""

    seed: int
    layout: Layout
    work: Work

    def run(
        self,
        arrays_for: Callable[[Block], Arrays | None] = lambda block: None,
        skip: Callable[[Block], bool] = lambda block: False,
    ) -> Iterator[tuple[Block, Arrays | ProcedureError]]:
        """Each block's arrays, or the error of its procedure."""
        player = _Player(self)
        for together in self._abreast():
            if wanted := [(block, cell) for block, cell in together if not skip(block)]:
                yield from player.outcomes(wanted, arrays_for)

    def _abreast(self) -> Iterator[Work]:
        """The work in groups that one manager can advise at once, none larger than a full block."""
        for _, alike in groupby(self.work, key=lambda item: _management(item[1])):
            work = list(alike)
            most = min(block_size(cell, self.layout) for _, cell in work)
            count = max(1, most // work[0][0].replicates)
            yield from (work[start : start + count] for start in range(0, len(work), count))


def _management(cell: Cell) -> object:
    """Equal for cells of one plan that is the same in every replicate, and of like states."""
    if cell.steering or cell.plan.without_draws:
        return id(cell)
    recruitment, is_seen = cell.truth.spec.recruitment, cell.truth.has_believed_ages
    return id(cell.plan), cell.procedure, is_seen, recruitment and recruitment.lag


class _Player:
    """Simulates a task's cells, on the random numbers that they share."""

    def __init__(self, task: Task) -> None:
        block, self._layout = task.work[0][0], task.layout
        self._noise = Streams(task.seed, block.first, block.replicates, task.layout.steps)
        self._leaders = {cell.steering.scenario for _, cell in task.work if cell.steering}
        self._led: dict[tuple[str, str], Steering] = {}
        #: The last group's truths in this block's draws, which the next procedure often shares.
        self._drawn: dict[int, Truth] = {}

    def outcomes(
        self, work: Work, arrays_for: Callable[[Block], Arrays | None]
    ) -> Iterator[tuple[Block, Arrays | ProcedureError]]:
        blocks, cells = zip(*work, strict=True)
        try:
            played = self._play(cells, [arrays_for(block) for block in blocks])
        except ProcedureError as error:
            if len(work) == 1:
                yield blocks[0], _named(error, cells[0])
            else:  # one at a time, to find the scenario in which it fails
                for item in work:
                    yield from self.outcomes([item], arrays_for)
        else:
            yield from zip(blocks, (each.arrays for each in played), strict=True)

    def _play(self, cells: Sequence[Cell], given: Sequence[Arrays | None]) -> list[Steering]:
        first, noise, steering = cells[0], self._noise, None
        if leader := first.steering:
            steering = self._led.get((leader.scenario, first.procedure))
            steering = steering or self._play([leader], [None])[0]
        plan = self._in_draws(first.plan, first.truth) if first.plan.without_draws else first.plan
        self._drawn = {
            id(cell.truth): self._drawn.get(id(cell.truth))
            or self._in_draws(cell.truth, cell.truth)
            for cell in cells
        }
        played = [Steering(plan, own or self._layout.allocate(noise.replicates)) for own in given]
        scenarios = [
            (self._drawn[id(cell.truth)], Record(own.arrays, self._layout, cell.truth.fleets.names))
            for cell, own in zip(cells, played, strict=True)
        ]
        simulate(plan, scenarios, noise, steering)
        for cell, own in zip(cells, played, strict=True):
            if cell.scenario in self._leaders:
                self._led[cell.scenario, cell.procedure] = own
        return played

    def _in_draws(self, value: T, truth: Truth) -> T:
        """With each replicate's own draw of a truth's posterior."""
        if truth.draws == 1:
            return value
        noise, stock = self._noise, truth.spec.stock
        return take(
            value, posterior_rows(noise.seed, noise.first, noise.replicates, truth.draws, stock)
        )


def _named(error: ProcedureError, cell: Cell) -> ProcedureError:
    named = ProcedureError(
        tr(
            "procedure '{procedure}', scenario '{scenario}': {error}",
            procedure=cell.procedure,
            scenario=cell.scenario,
            error=error,
        )
    )
    named.__cause__ = error.__cause__
    return named
