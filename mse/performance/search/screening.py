"""Candidates judged by the usual verdict, straight from the loop's blocks, with no result kept."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mse.errors import InputError, ProcedureError
from mse.management.procedure import Procedure
from mse.performance.evaluation import Evaluation, Span
from mse.performance.front import Place, axes_of, place_of
from mse.performance.futures import BlockReader, CellReader
from mse.performance.search.space import Point, Space, spelt, values_at
from mse.performance.verdict import Verdict
from mse.simulation.grid import Block, Cell, Grid, Task
from mse.simulation.record import Layout
from mse.simulation.stores import MemoryStore
from mse.study.additions import reference_set, with_procedures
from mse.study.experiment import Experiment


class Figure(NamedTuple):
    value: float
    error: float


class Outcome(NamedTuple):
    """All that is kept of a candidate."""

    #: Why it could not be run, if it could not.
    problem: str = ""
    #: How far it is from meeting the objectives; 0 if it meets them.
    miss: float = math.inf
    #: Whether most of its estimates failed.
    is_untested: bool = False
    choice: Figure = Figure(math.nan, math.nan)
    #: Each objective, where the candidate does worst.
    objectives: tuple[Figure, ...] = ()
    place: Place = Place(math.nan, math.nan, math.nan)

    @property
    def meets(self) -> bool:
        return not self.miss

    @property
    def can_be_chosen(self) -> bool:
        return self.meets and not self.is_untested and not math.isnan(self.choice.value)


class Screen:
    """What every candidate of a search shares: the reference scenarios, and how they judge."""

    def __init__(self, experiment: Experiment, like: Procedure) -> None:
        self.experiment = study = with_procedures(reference_set(experiment), {like.rule.kind: like})
        grid = Grid(study)
        self._layout = grid.layout
        self._block_size = min(map(grid.block_size, grid.cells.values()))
        # A result in all but its series, which pass through a block at a time.
        unfilled = MemoryStore(grid).finish()
        self.evaluation = Evaluation(unfilled.assign(dict.fromkeys(self._layout.variables, np.nan)))

    def batch(self, space: Space, points: list[Point]) -> "Batch":
        candidates = [self._cells(space, point) for point in points]
        seed = self.experiment.spec.seed
        return Batch(self.evaluation, seed, self._layout, self._block_size, candidates)

    def _cells(self, space: Space, point: Point) -> list[Cell] | str:
        name = spelt(values_at(space.ranges, point))
        try:
            trial = with_procedures(self.experiment, {name: space.procedure_at(point)})
            return list(Grid(trial).cells.values())
        except InputError as error:
            return str(error)


@dataclass(frozen=True)
class Batch:
    """Candidates that share their random numbers. It holds all it needs, so it can run anywhere."""

    evaluation: Evaluation
    seed: int
    layout: Layout
    block_size: int
    #: Each one's cell for each scenario, or else its problem.
    candidates: list[list[Cell] | str]

    def run(self) -> list[Outcome]:
        problems = {n: each for n, each in enumerate(self.candidates) if isinstance(each, str)}
        wanted, taken = _wanted(self.evaluation), defaultdict(list)
        windows = {span: self.evaluation.window(span) for span in wanted}
        for block, read in self._blocks(problems):
            for span, names in wanted.items():
                taken[block.procedure, block.om, span].append(windows[span].take(read, names))
        sound = [n for n in range(len(self.candidates)) if n not in problems]
        evaluation = self.evaluation.of_the_like(list(map(str, sound)))
        for (number, om, span), blocks in taken.items():
            if number not in problems:
                evaluation.window(span).adopt(om, sound.index(number), wanted[span], blocks)
        verdict = Verdict(evaluation)
        return [
            Outcome(problems[n]) if n in problems else _outcome(verdict, str(n))
            for n in range(len(self.candidates))
        ]

    def _blocks(self, problems: dict[int, str]) -> Iterator[tuple[Block, BlockReader]]:
        """A candidate whose rule fails is entered in `problems`, and run no further."""
        replicates = self.evaluation.replicates
        for first in range(0, replicates, self.block_size):
            count = min(self.block_size, replicates - first)
            cells = {
                Block(om, number, first, count): cell
                for number, own in enumerate(self.candidates)
                if not isinstance(own, str)
                for om, cell in enumerate(own)
            }
            if not cells:
                return
            rows, oms = slice(first, first + count), range(len(self.evaluation.scenarios))
            of_scenario = [CellReader(self.evaluation.result, om, 0, rows) for om in oms]
            task = Task(self.seed, self.layout, list(cells.items()))
            for block, arrays in task.run(skip=lambda block: block.procedure in problems):
                if isinstance(arrays, ProcedureError):
                    problems[block.procedure] = str(arrays)
                else:
                    leader = cells[block].steering or cells[block]
                    assessments = np.array(leader.plan.schedule.assessments, dtype=int)
                    yield block, BlockReader(arrays, of_scenario[block.om], assessments)


def _wanted(evaluation: Evaluation) -> dict[Span, list[str]]:
    """The indicators that the verdict and the front ask for, by window."""
    choice, objectives = evaluation.judging.choice, evaluation.judging.all_objectives().values()
    pairs = [(each.window, each.indicator) for each in objectives]
    pairs += [(axis.window, axis.indicator) for axis in axes_of(evaluation)]
    pairs += [(choice.window, evaluation.chosen_by), (None, "p_failed")]
    wanted: dict[Span, list[str]] = defaultdict(list)
    for window, indicator in dict.fromkeys(pairs):
        wanted[window].append(indicator)
    return wanted


def _outcome(verdict: Verdict, rule: str) -> Outcome:
    merit = verdict.merit[rule]
    return Outcome(
        miss=verdict.miss(rule),
        is_untested=verdict.is_untested(rule),
        choice=Figure(merit.value, verdict.error(merit)),
        objectives=tuple(Figure(trial.value, trial.error) for trial in verdict.worst_trials(rule)),
        place=place_of(verdict, rule, axes_of(verdict.evaluation)),
    )
