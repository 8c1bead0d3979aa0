"""An experiment: every scenario crossed with every procedure, checked before any work."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import Field

from mse import limits
from mse.errors import InputError, suggest
from mse.formats.schema import KeyProblem, Text, placing, validate
from mse.formats.series import Series
from mse.formats.toml import Document, merge, read_toml
from mse.management.estimate import ESTIMATORS
from mse.management.plan import Plan, for_scenario, make_plan, prepared
from mse.management.probing import check_series
from mse.management.procedure import Procedure
from mse.management.registry import load_plugin
from mse.management.rules import RULES
from mse.messages import tr, word
from mse.study.beliefs import as_managed, stated_belief
from mse.study.catalogue import locate
from mse.study.grid_checks import check_grid, check_judging
from mse.study.models import ModelFile, Scenario
from mse.study.objectives import Judging
from mse.study.own_indicators import forget_plugins, own_indicators
from mse.study.procedures import ProcedureFile, Variant
from mse.study.sweep import Sweep, split_sweep
from mse.study.view import View


class ExperimentSpec(Judging):
    """Every scenario of some operating models, crossed with every variant of some procedures."""

    title: Text = ""
    """Its name on the page, as text or as `{ en = "…", es = "…" }`."""
    operating_models: Annotated[list[str], Field(min_length=1)]
    """Bundled names, or paths from this file's folder."""
    procedures: Annotated[list[str], Field(min_length=1)]
    """Bundled names, or paths from this file's folder."""
    years: Annotated[int, Field(ge=1, le=limits.STEPS)]
    """The length of the projection. Unit: years."""
    replicates: Annotated[int, Field(ge=1, le=limits.REPLICATES)] = 200
    """The random futures of each scenario. Every procedure meets the same ones. Unit: count."""
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 1
    """The same seed gives the same futures. Unit: whole number."""
    belief: str | None = None
    """The one of `operating_models` that managers believe, whichever model or scenario of that
    stock is true. If absent: in each model's scenarios, they believe that model."""
    steering_stock: str | None = None
    """Models of any other `stock` follow this one's change in effort, in the scenario of the same
    name. If absent: each stock gets its own advice."""
    sweep: dict[str, Any] = Field(default_factory=dict)
    """A list of values for any keys of a model or a procedure. Every combination is run."""

    def check(self) -> None:
        self.check_years(self.years)


@dataclass(frozen=True)
class Experiment:
    path: Path
    spec: ExperimentSpec
    scenarios: list[Scenario]
    variants: list[Variant]
    #: For a scenario that follows another stock's advice, that stock's scenario.
    steered_by: dict[str, Scenario]

    @property
    def steps_per_year(self) -> int:
        return self.scenarios[0].truth.spec.steps_per_year

    @property
    def first_year(self) -> int:
        return self.scenarios[0].truth.spec.first_year

    @property
    def steps(self) -> int:
        return self.spec.years * self.steps_per_year

    @property
    def has_discards(self) -> bool:
        limited = any(variant.procedure.size_limit for variant in self.variants)
        return limited or any(scenario.truth.spec.discarding for scenario in self.scenarios)

    @cached_property
    def fleets(self) -> list[str]:
        return list(dict.fromkeys(n for s in self.scenarios for n in s.truth.fleets.names))

    @cached_property
    def indices(self) -> list[str]:
        """Those other than CPUE."""
        return list(dict.fromkeys(i.name for s in self.scenarios for i in s.truth.indices[1:]))

    @cached_property
    def plans(self) -> dict[tuple[str, str], Plan]:
        """The plan of each scenario and procedure, by their names."""
        plans = {}
        # Scenarios of one belief share a plan, and all that is worked out in it.
        shared: dict[tuple[View, str], Plan] = {}
        for scenario in {s.name: s for s in (*self.scenarios, *self.steered_by.values())}.values():
            for variant in self.variants:
                with placing(
                    tr(
                        "{path}, '{variant}' on {file}",
                        path=variant.path,
                        variant=variant.name,
                        file=scenario.path.name,
                    )
                ):
                    if scenario.view is not scenario.own and variant.procedure.knows == "draw":
                        problem = tr(
                            "would tell the rule which model is true. Remove it, or belief."
                        )
                        raise KeyProblem("knows", problem)
                    key = scenario.view, variant.name
                    if key not in shared:
                        shared[key] = self._plan(scenario, variant.procedure)
                    plans[scenario.name, variant.name] = for_scenario(shared[key], scenario.truth)
        return plans

    def _plan(self, scenario: Scenario, procedure: Procedure) -> Plan:
        view = scenario.view
        by_year = procedure.rule.max_risk is not None and self.spec.indicators.status == "year"
        plan = replace(make_plan(procedure, view.spec, view.assessed), risk_by_year=by_year)
        if procedure.knows == "draw" and scenario.truth.draws > 1:
            by_draw = make_plan(procedure, view.spec, scenario.truth.assessed)
            plan = replace(by_draw, without_draws=plan, risk_by_year=by_year)
        plan = prepared(plan, view.past, self.steps, view.path.parent)
        if procedure.rule.reads:
            check_series(plan)
        return plan

    def resolved(self) -> Document:
        """The experiment with every default filled in, and no path."""
        led = self.steered_by.get(self.scenarios[0].name, self.scenarios[0])
        return {
            **self.spec.model_dump(exclude={"operating_models", "procedures", "sweep", "audit"}),
            "name": self.path.stem,
            "own_indicators": list(own_indicators()),
            "scenarios": {
                s.name: _resolved(s, self.steered_by.get(s.name)) for s in self.scenarios
            },
            "reads": {
                v.name: list(self.plans[led.name, v.name].access.reads) for v in self.variants
            },
            "histories": {
                s.path.stem: _latest(s.view.past.observed)
                for s in self.scenarios
                if s.view.past.observed
            },
            "procedures": {v.name: v.procedure.model_dump(mode="json") for v in self.variants},
        }


def _latest(series: Series) -> Document:
    """Enough of a history to match later data to it."""
    latest = {name: series.columns[name][-10 * series.seasons :] for name in series.indices}
    values = {
        name: [None if math.isnan(v) else v for v in rows.tolist()] for name, rows in latest.items()
    }
    return {"end": series.end, "dated": series.dated, "latest": values}


def _resolved(scenario: Scenario, steering: Scenario | None) -> Document:
    return {
        "title": scenario.title,
        "label": scenario.label,
        "role": scenario.role,
        "weight": scenario.weight,
        "file": scenario.path.stem,
        "overrides": scenario.overrides,
        "steered_by": steering and steering.name,
        "posterior_draws": scenario.truth.draws if scenario.truth.spec.posterior else 0,
        "model": scenario.truth.spec.model_dump(),
        "assessed": scenario.own.spec.model_dump(exclude_unset=True),
    }


def load_experiment(
    source: str | Path,
    *,
    replicates: int | None = None,
    seed: int | None = None,
    plugins: Iterable[str | Path] = (),
    scenarios: Sequence[str] = (),
    procedures: Sequence[str] = (),
) -> Experiment:
    load_plugins(plugins)
    path = locate(source, "experiments")
    spec = validate(ExperimentSpec, read_toml(path), path)
    options = {"replicates": replicates, "seed": seed}
    given = {key: _plain(value) for key, value in options.items() if value is not None}
    spec = validate(ExperimentSpec, spec.model_dump() | given, "option")
    model_sweep, procedure_sweep = split_sweep(spec.sweep, path)
    model_files = [ModelFile(p) for p in _paths(path, "operating_models", spec.operating_models)]
    procedure_files = [ProcedureFile(p) for p in _paths(path, "procedures", spec.procedures)]
    cells = sum(len(file.scenarios) or 1 for file in model_files) * model_sweep.size
    cells *= sum(
        procedure_sweep.for_procedure(merge(file.document, overrides)).size
        for file in procedure_files
        for overrides in (file.variants or {"": {}}).values()
    )
    if cells > limits.CELLS:
        count = (
            f"{cells:,}"
            if cells < 10**30
            else tr("about 1e{exponent:.0f}", exponent=math.log10(cells))
        )
        raise InputError(
            tr(
                "{path}: sweep: the grid has {count} cells, past the limit of {most:,}. Sweep "
                "fewer values, or split the experiment.",
                path=path,
                count=count,
                most=limits.CELLS,
            )
        )
    all_scenarios, steered_by = _scenarios(model_files, model_sweep, spec, path)
    variants = select(_variants(procedure_files, procedure_sweep, path), procedures, "procedure")
    chosen = select(all_scenarios, scenarios, "scenario")
    steered_by = {s.name: steered_by[s.name] for s in chosen if s.name in steered_by}
    experiment = Experiment(path, spec, chosen, variants, steered_by)
    check_grid(experiment)
    with placing(path):
        check_judging(experiment)
    return experiment


def _plain(value: Any) -> Any:
    return value.item() if hasattr(value, "item") else value


def load_plugins(plugins: Iterable[str | Path]) -> None:
    for registry in (RULES, ESTIMATORS):
        registry.restore_built_in()
    forget_plugins()
    for plugin in [plugins] if isinstance(plugins, str | Path) else plugins:
        load_plugin(Path(plugin))


def _paths(path: Path, kind: str, entries: list[str]) -> list[Path]:
    found = [locate(entry, kind, path.parent, f"{path}: {kind}: ") for entry in entries]
    for stem, count in Counter(file.stem for file in found).items():
        if count > 1:
            raise InputError(
                tr(
                    "{path}: {kind}: two files are named '{stem}'. Rename or remove one.",
                    path=path,
                    kind=kind,
                    stem=stem,
                )
            )
    return found


def _prefixes(names_by_file: dict[str, Iterable[str]]) -> dict[str, str]:
    """Where files share a name, every name is led by its file's."""
    names = [name for names in names_by_file.values() for name in names]
    return {stem: f"{stem}:" if len(set(names)) < len(names) else "" for stem in names_by_file}


def _scenarios(
    files: list[ModelFile], sweep: Sweep, spec: ExperimentSpec, path: Path
) -> tuple[list[Scenario], dict[str, Scenario]]:
    # A file goes by its stock's name, where each has one of its own.
    stems = [file.stock for file in files]
    if "" in stems or len(set(stems)) < len(stems):
        stems = [file.path.stem for file in files]
    prefixes = _prefixes({stem: file.scenarios for stem, file in zip(stems, files, strict=True)})
    by_stock: dict[tuple[str, str], Scenario] = {}
    found: list[tuple[str, Scenario]] = []
    with placing(path):
        believed = stated_belief(files, spec.operating_models, spec.belief)
    for stem, file in zip(stems, files, strict=True):
        for own_name, overrides in (file.scenarios or {"": {}}).items():
            name = prefixes[stem] + own_name if own_name else stem if len(files) > 1 else "base"
            for swept_name, swept in sweep.apply(name, overrides):
                scenario = file.scenario(swept_name, swept, believed)
                scenario = replace(scenario, weight=scenario.weight / sweep.size)
                with placing(path):
                    scenario = as_managed(scenario)
                found.append((own_name + swept_name.removeprefix(name), scenario))
                by_stock[scenario.truth.spec.stock, found[-1][0]] = scenario
    steered_by = {}
    for own_name, scenario in found if spec.steering_stock is not None else ():
        if (spec.steering_stock, own_name) not in by_stock:
            raise InputError(
                tr(
                    "{path}: steering_stock: no operating model has stock = '{steering_stock}' "
                    "and a scenario '{scenario}' for {file} to follow. Give every stock the same "
                    "scenarios.",
                    path=path,
                    steering_stock=spec.steering_stock,
                    scenario=own_name or "base",
                    file=scenario.path.name,
                )
            )
        if scenario.truth.spec.stock != spec.steering_stock:
            steered_by[scenario.name] = by_stock[str(spec.steering_stock), own_name]
    return [scenario for _, scenario in found], steered_by


def _variants(files: list[ProcedureFile], sweep: Sweep, path: Path) -> list[Variant]:
    prefixes = _prefixes({file.path.stem: file.variants for file in files})
    variants: list[Variant] = []
    used: set[str] = set()
    for file in files:
        for name, overrides in (file.variants or {"": {}}).items():
            own = sweep.for_procedure(merge(file.document, overrides))
            used |= own.values.keys()
            full_name = prefixes[file.path.stem] + name if name else file.path.stem
            for swept_name, swept in own.apply(full_name, overrides):
                try:
                    variants.append(file.variant(swept_name, swept))
                except InputError as error:
                    note = tr(" (with the sweep of {path})", path=path) if own.values else ""
                    raise InputError(f"{error}{note}") from None
    for key in sweep.values.keys() - used:
        part, _, parameter = key.partition(".")
        known = {name for v in variants for name in type(getattr(v.procedure, part)).model_fields}
        raise InputError(
            tr(
                "{path}: sweep.{key}: unknown key. {cure}",
                path=path,
                key=key,
                cure=suggest(parameter, sorted(known)),
            )
        )
    return variants


Named = TypeVar("Named", Scenario, Variant)


def select(items: list[Named], names: Sequence[str], noun: str) -> list[Named]:
    names = [names] if isinstance(names, str) else names
    known = [item.name for item in items]
    for name in names:
        if name not in known:
            raise InputError(
                tr(
                    "There is no {noun} '{name}'. {cure}",
                    noun=word(noun),
                    name=name,
                    cure=suggest(name, known),
                )
            )
    return [item for item in items if not names or item.name in names]
