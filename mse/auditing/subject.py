"""The study under audit: the part of its grid that is looked at, and its first replicates."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from mse.auditing import adapter, probing, stand_ins
from mse.auditing.findings import Outcome
from mse.management.plan import Plan, managed
from mse.management.procedure import Procedure
from mse.notices import note
from mse.performance.evaluation import Evaluation
from mse.performance.verdict import Verdict
from mse.simulation.driver import run_experiment
from mse.simulation.grid import Cell
from mse.study.experiment import Experiment
from mse.study.models import Scenario
from mse.study.procedures import Variant

T = TypeVar("T")

MOST_SCENARIOS, MOST_PROCEDURES, MOST_REPLICATES = 18, 8, 200
#: An estimator with blocks below the first size fits a model; below the second, a whole assessment.
_SLOW, _VERY_SLOW = 1000, 100
_SLOW_REPLICATES, _VERY_SLOW_REPLICATES, _VERY_SLOW_CELLS = 20, 2, 2


class Probe(NamedTuple):
    """Some comparisons that stand or fall together, in a scenario and under a procedure."""

    om: str
    procedure: str
    outcomes: Callable[[], Iterable[Outcome]]


def sampled() -> Probe:
    """For a check that has left some of the study out."""
    reason = note(
        "audit-check-sample", "This check took a sample of the study's scenarios and procedures."
    )
    return Probe("", "", lambda: [Outcome("sample", notice=reason)])


def distinct(items: Iterable[T], key: Callable[[T], Hashable]) -> list[T]:
    """The first of each kind."""
    firsts: dict[Hashable, T] = {}
    for item in items:
        firsts.setdefault(key(item), item)
    return list(firsts.values())


def _varied(items: Sequence[T], key: Callable[[T], Hashable], most: int) -> list[T]:
    """No more than `most`, in their order, with the first of each kind before any second."""
    ranked = distinct([*distinct(items, key), *items], id)
    chosen = {id(item) for item in ranked[:most]}
    return [item for item in items if id(item) in chosen]


def is_slow(procedure: Procedure) -> bool:
    return procedure.estimator.block_size < _SLOW


def is_very_slow(procedure: Procedure) -> bool:
    return procedure.estimator.block_size < _VERY_SLOW


def is_emulated(procedure: Procedure) -> bool:
    return "true_ssb" in procedure.estimator.reads


def _setup(variant: Variant) -> Hashable:
    own = variant.procedure
    return repr((own.estimator, own.control, own.limit_counts, own.gear, own.size_limit))


@dataclass
class Subject:
    experiment: Experiment
    #: The study's result and its verdict, if there are any yet.
    finished: xr.Dataset | None = None
    judged: Verdict | None = None
    _kept: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def seasons(self) -> int:
        return self.experiment.steps_per_year

    @property
    def years(self) -> int:
        return self.experiment.spec.years

    @cached_property
    def scenarios(self) -> list[Scenario]:
        def kind(scenario: Scenario) -> Hashable:
            return scenario.path, scenario.role, *scenario.overrides

        return _varied(self.experiment.scenarios, kind, MOST_SCENARIOS)

    @cached_property
    def variants(self) -> list[Variant]:
        def kind(variant: Variant) -> Hashable:
            return _setup(variant), variant.procedure.rule.kind

        return _varied(self.experiment.variants, kind, MOST_PROCEDURES)

    @cached_property
    def advised(self) -> list[Scenario]:
        """Those that get advice of their own, and follow no other stock's."""
        return list(filter(self.is_advised, self.scenarios))

    def is_advised(self, scenario: Scenario) -> bool:
        return scenario.name not in self.experiment.steered_by

    def bases(self, scenarios: Iterable[Scenario] | None = None) -> list[Scenario]:
        """For each belief, the scenario that departs least from it."""

        def departure(scenario: Scenario) -> tuple[bool, int]:
            return not adapter.has_own_belief(scenario), len(scenario.overrides)

        nearest_first = sorted(self.scenarios if scenarios is None else scenarios, key=departure)
        return distinct(nearest_first, lambda each: id(adapter.believed(each)))

    @cached_property
    def models(self) -> list[Scenario]:
        """The same, for each file that managers believe."""
        return distinct(self.bases(), adapter.believed_file)

    def plan(self, scenario: Scenario, variant: Variant) -> Plan:
        return self.experiment.plans[scenario.name, variant.name]

    def cell(self, scenario: Scenario, variant: Variant) -> Cell:
        """One of the study's own."""
        plan = self.plan(scenario, variant)
        return Cell(scenario.name, variant.name, managed(scenario.truth, plan), plan, None)

    def under(self, scenario: Scenario, procedure: Procedure, years: int) -> Cell:
        """Any scenario under any procedure, planned as the study's own are."""
        spec = self.experiment.spec.model_copy(update={"years": years})
        variant = Variant("audit", self.experiment.path, procedure)
        alone = replace(
            self.experiment, spec=spec, scenarios=[scenario], variants=[variant], steered_by={}
        )
        plan = alone.plans[scenario.name, variant.name]
        return Cell(scenario.name, variant.name, managed(scenario.truth, plan), plan, None)

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """A piece of work that several checks share. If it fails, it is not tried again."""
        if key not in self._kept:
            try:
                self._kept[key] = make()
            except Exception as error:
                self._kept[key] = error
        if isinstance(self._kept[key], Exception):
            raise self._kept[key]
        return self._kept[key]

    def at_target(self, scenario: Scenario) -> Scenario:
        key = "at target", id(adapter.believed(scenario))
        return self.once(key, lambda: stand_ins.at_target(scenario))

    def unmanaged(self, scenario: Scenario) -> Cell:
        """The scenario with no advice. The plan is idle, so those of one belief share it."""
        key = "unmanaged", id(adapter.believed(scenario))
        cell = self.once(key, lambda: self.under(scenario, probing.perfect_manager(), 1))
        return probing.unmanaged(replace(cell, truth=scenario.truth))

    @cached_property
    def pilot(self) -> Experiment:
        """What is simulated of a study that has not been run."""
        scenarios, variants, most = self.scenarios, self.variants, MOST_REPLICATES
        if any(is_very_slow(variant.procedure) for variant in variants):
            scenarios, most = self.bases()[:_VERY_SLOW_CELLS], _VERY_SLOW_REPLICATES
            variants = distinct(variants, _setup)[:_VERY_SLOW_CELLS]
        elif any(is_slow(variant.procedure) for variant in variants):
            most = _SLOW_REPLICATES
        whole = self.experiment
        spec = whole.spec.model_copy(update={"replicates": min(most, whole.spec.replicates)})
        led = {s.name: whole.steered_by[s.name] for s in scenarios if s.name in whole.steered_by}
        return replace(whole, spec=spec, scenarios=scenarios, variants=variants, steered_by=led)

    @property
    def simulated(self) -> Experiment:
        """The experiment that `result` is of."""
        return self.pilot if self.finished is None else self.experiment

    @property
    def result(self) -> xr.Dataset:
        return self.run_sample() if self.finished is None else self.finished

    def run_sample(self) -> xr.Dataset:
        return self.once("pilot", lambda: run_experiment(self.pilot, workers=1))

    @cached_property
    def _places(self) -> tuple[dict[str, int], dict[str, int]]:
        scenarios, variants = self.simulated.scenarios, self.simulated.variants
        return (
            {each.name: place for place, each in enumerate(scenarios)},
            {each.name: place for place, each in enumerate(variants)},
        )

    def place(self, scenario: Scenario, variant: Variant) -> tuple[int, int]:
        return self._places[0][scenario.name], self._places[1][variant.name]

    def is_simulated(self, scenario: Scenario, variant: Variant) -> bool:
        return scenario.name in self._places[0] and variant.name in self._places[1]

    def cells(self, scenarios: Iterable[Scenario]) -> Iterator[tuple[Scenario, Variant]]:
        """Those of some scenarios that the result has."""
        pairs = ((scenario, variant) for scenario in scenarios for variant in self.variants)
        return (pair for pair in pairs if self.is_simulated(*pair))

    def values(self, name: str, scenario: Scenario, variant: Variant) -> np.ndarray:
        """A variable of the result in its first replicates, with the replicate last."""
        om, procedure = self.place(scenario, variant)

        def read() -> np.ndarray:
            place = {"om": om, "procedure": procedure, "replicate": slice(MOST_REPLICATES)}
            variable = self.result.variables[name].isel(place, missing_dims="ignore")
            return np.moveaxis(variable.to_numpy(), 0, -1)

        return self.once((name, om, procedure), read)

    @property
    def verdict(self) -> Verdict:
        """The study's own; or else that of the first replicates of the part that is looked at."""

        def of_sample() -> Verdict:
            scenarios, variants = zip(*self.cells(self.scenarios), strict=True)
            part = self.result.isel(replicate=slice(MOST_REPLICATES)).sel(
                om=list(dict.fromkeys(each.name for each in scenarios)),
                procedure=list(dict.fromkeys(each.name for each in variants)),
            )
            return Verdict(Evaluation(part))

        return self.judged or self.once("verdict", of_sample)
