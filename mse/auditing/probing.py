"""Short runs of the real loop, with no noise or with a few replicates."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cache
from typing import Any, TypeVar

import numpy as np

from mse.management.access import Access
from mse.management.advice import Advice
from mse.management.estimators.shortcut import Perfect
from mse.management.manager import Decision
from mse.management.plan import Plan
from mse.management.procedure import Procedure
from mse.management.rules import Constant
from mse.management.schedule import Schedule
from mse.population.arrays import take
from mse.population.model import Truth
from mse.population.noise import Noise
from mse.simulation.grid import Cell
from mse.simulation.loop import simulate
from mse.simulation.record import Arrays, Layout, Record

T = TypeVar("T")

_KEPT = ("ssb", "recruits", "f", "catch", "discards", "cpue", "mean_length", "indices")
_KEPT_OF_MANAGERS = ("estimate", "advice", "failed", "shortfall", "reported_catch")
#: In a sample of so many fish, each length class has all but exactly its expected share.
_HUGE_SAMPLE = {"sample_size": 10**7, "effective_size": None}


class Calm(Noise):
    """Every error is at its median."""

    def uniform(self, purpose: str, step: int, width: int = 1) -> np.ndarray:
        return np.full((width, self.replicates), 0.5)

    def _independent(self, purpose: str) -> np.ndarray:
        return np.zeros((self.steps, self.replicates))

    def following(self, purpose: str, *history: Any, **more: Any) -> np.ndarray:
        return self._independent(purpose)


@dataclass
class Run:
    """What one run left. Arrays have the step first and the replicate last."""

    arrays: Arrays
    indices: tuple[str, ...]
    #: The advice that came into force at each step at which it was renewed.
    advice: dict[int, Advice] = field(default_factory=dict)
    #: The series that the procedure read, with their real past.
    read: dict[str, np.ndarray] = field(default_factory=dict)

    def __getitem__(self, name: str) -> np.ndarray:
        if name == "fleet_f" and name not in self.arrays:
            return self.arrays["f"][:, None]
        return self.arrays[name]

    def index(self, name: str) -> np.ndarray:
        return self["cpue"] if name == "cpue" else self["indices"][:, self.indices.index(name)]


class _Minutes(Record):
    """A record that keeps each advice whole."""

    run: Run

    def add_decision(self, steps: slice, decision: Decision, observed_until: int) -> None:
        super().add_decision(steps, decision, observed_until)
        self.run.advice[steps.start] = decision.advice


class _Overheard(Access):
    """An access that hands its series to the run as well."""

    run: Run

    def observations(self, series: Any, *others: Any, **private: Any) -> Any:
        self.run.read.update(series)
        return super().observations(series, *others, **private)


def _as(kind: type, value: T) -> T:
    """The same dataclass, as one of a subclass."""
    return kind(**{each.name: getattr(value, each.name) for each in fields(value)})  # type: ignore[arg-type]


@cache
def _on_expected_path(kind: Any) -> type:
    """The same kind of stock, deaf to noise: it has its mean recruits and its mean biology."""

    def population(self: Any, state: Any, replicates: int, steps: range, noise: Any = None) -> Any:
        return kind.population(self, state, replicates, steps)

    return type(kind.__name__, (kind,), {"population": population})


def _calmed(truth: Truth) -> Truth:
    seen = truth.spec.observation
    seen = seen.model_copy(update={"lengths": seen.lengths.model_copy(update=_HUGE_SAMPLE)})
    return replace(
        truth,
        spec=truth.spec.model_copy(update={"observation": seen}),
        stock=_as(_on_expected_path(type(truth.stock)), truth.stock),
        fleets=replace(truth.fleets, sigma=0 * truth.fleets.sigma),
    )


def play(
    cell: Cell,
    years: int,
    rows: Sequence[int] | np.ndarray = (0,),
    noise: Noise | None = None,
    calm_stock: bool = True,
) -> Run:
    """A replicate for each of the posterior's `rows`. Without `noise`, the data are exact."""
    drawn, steps = np.array(rows), years * cell.truth.spec.steps_per_year
    truth = take(cell.truth, drawn) if cell.truth.draws > 1 else cell.truth
    plan = take(cell.plan, drawn) if cell.plan.without_draws else cell.plan
    fleets, indices = truth.fleets.names, tuple(index.name for index in truth.indices[1:])
    variables = (*_KEPT, *_KEPT_OF_MANAGERS, *["fleet_f"] * (len(fleets) > 1))
    layout = Layout(variables, fleets, steps, indices)
    record = _Minutes(layout.allocate(len(drawn)), layout, fleets)
    record.run = run = Run(record.arrays, indices)
    access = _as(_Overheard, plan.access)
    vars(access)["run"] = run
    scenarios = [(_calmed(truth) if calm_stock else truth, record)]
    simulate(replace(plan, access=access), scenarios, noise or Calm(len(drawn), steps))
    return run


def some_draws(truth: Truth, count: int = 15) -> np.ndarray:
    """Rows from all through its posterior."""
    return np.linspace(0, truth.draws - 1, min(count, truth.draws)).astype(int)


def perfect_manager(**keys: Any) -> Procedure:
    """It knows the stock, and asks for the target F."""
    parts = {"estimator": Perfect(kind="perfect"), "rule": Constant(kind="constant")}
    return Procedure.model_construct(**{**parts, "max_f": 100.0, **keys})


def unmanaged(cell: Cell) -> Cell:
    """With no advice, so that every fleet goes on at its starting F."""
    return replace(cell, plan=replace(cell.plan, schedule=Schedule()))


def first_assessment(plan: Plan) -> int | None:
    return min(plan.schedule.assessments, default=None)


def yearly(values: np.ndarray, seasons: int) -> np.ndarray:
    """The mean of each whole year's known values, counted back from the last step."""
    by_year = values[len(values) % seasons :].reshape(-1, seasons, *values.shape[1:])
    return np.nansum(by_year, axis=1) / np.isfinite(by_year).sum(axis=1)
