"""An operating model file and its scenarios, checked and built."""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mse.errors import InputError
from mse.formats.schema import NonNegative, Spec, Text, placing, validate, with_draws
from mse.formats.tables import read_table
from mse.formats.text import relative
from mse.formats.toml import Document, flatten, merge, named_tables, read_toml
from mse.messages import tr
from mse.population.arrays import draws
from mse.population.model import (
    Assessed,
    IndexModel,
    Truth,
    assess,
    build_fleets,
    index_model,
    relative_f,
    true_reference,
    true_stock,
)
from mse.population.model_spec import ModelSpec, TableFile, overridden
from mse.population.plausibility import cuts_off_growth
from mse.population.reference import Reference
from mse.study.overrides import refuse_idle_keys
from mse.study.posterior import Posterior, read_posterior

#: These describe the assessment and not the truth, so a scenario that sets one means it.
_ASSESSED = ("reference", "start", "posterior", "history", "first_year", "steps_per_year")
HISTORY = ("ssb", "f", "catch")


class _Label(Spec):
    title: Text = ""
    label: Text = ""
    weight: NonNegative = 1.0
    role: Literal["reference", "robustness"] = "reference"


@dataclass(frozen=True)
class Scenario:
    name: str
    title: Text
    label: Text
    role: str
    #: Its plausibility.
    weight: float
    path: Path
    #: The keys that it changes.
    overrides: Document
    truth: Truth
    #: What managers believe: the file's own values, and the stock that they make.
    believed_spec: ModelSpec
    believed: Assessed
    #: The assessed steps before the projection, oldest first.
    history: dict[str, np.ndarray]
    #: The posterior's columns that it leaves as they are.
    columns: dict[str, np.ndarray]
    _true: dict[int, Reference] = field(default_factory=dict)

    def true_reference(self, steps: int) -> Reference:
        """Each draw's own points, as the stock is in the last year of a projection of `steps`."""
        if steps not in self._true:
            self._true[steps] = true_reference(self.truth, steps)
        return self._true[steps]


@dataclass(frozen=True)
class _Assessment:
    """What the scenarios of a file share, unless one sets a key of the assessment."""

    document: Document
    spec: ModelSpec
    believed: Assessed
    posterior: Posterior | None
    drawn: Assessed
    f_scale: np.ndarray


class ModelFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._document = read_toml(path)
        self.scenarios = named_tables(self._document, "scenarios", path)
        self.stock = str(self._document.get("stock", ""))
        self._assessed: dict[str, _Assessment] = {}

    def all_scenarios(self) -> list[Scenario]:
        return [self.scenario(*named) for named in (self.scenarios or {"base": {}}).items()]

    def scenario(self, name: str, overrides: Document) -> Scenario:
        where = tr("{path}, scenario '{name}'", path=self.path, name=name)
        label = {key: value for key, value in overrides.items() if key in _Label.model_fields}
        labelled = validate(_Label, label, where)
        changes = {key: value for key, value in overrides.items() if key not in label}
        self._assess({}, self.path)  # so that the file's own faults are not blamed on a scenario
        assessment = self._assess(_assessed_part(changes), where)
        spec = validate(ModelSpec, overridden(assessment.document, changes), where)
        spec = _on_believed_classes(spec, assessment)
        if (spec.biology is None) != (assessment.spec.biology is None):
            raise InputError(
                tr("{where}: another population model needs a file of its own.", where=where)
            )
        changed = {key for key, _ in flatten(changes)}
        with placing(where):
            refuse_idle_keys(
                spec,
                self._assess({}, self.path).spec,
                changed,
                _unchanged(assessment.posterior, changed),
            )
            truth = _truth(spec, assessment, changed)
        return Scenario(
            name=name,
            title=labelled.title,
            label=labelled.label,
            role=labelled.role,
            weight=labelled.weight,
            path=self.path,
            overrides=changes,
            truth=truth,
            believed_spec=assessment.spec,
            believed=assessment.believed,
            history=self._history(assessment.spec),
            columns=_unchanged(assessment.posterior, changed),
        )

    def _assess(self, changes: Document, where: object) -> _Assessment:
        key = json.dumps(changes, sort_keys=True, default=str)
        if key not in self._assessed:
            document, posterior = self._document, None
            if source := merge(document, changes).get("posterior"):
                table = validate(TableFile, source, f"{where}: posterior")
                posterior = read_posterior(table, self.path)
                document = self._with_posterior(posterior)
            document = overridden(document, changes)
            spec = validate(ModelSpec, document, where)
            columns = _unchanged(posterior, {name for name, _ in flatten(changes)})
            with placing(where):
                believed = assess(spec)
                drawn = assess(with_draws(spec, columns)) if columns else believed
            f_scale = np.ones(1)
            start = ("f", "f_over_target")
            if any(f"start.{n}" in columns and getattr(spec.start, n) is not None for n in start):
                f_scale = relative_f(drawn.start_f, believed.start_f)
            self._assessed[key] = _Assessment(document, spec, believed, posterior, drawn, f_scale)
        return self._assessed[key]

    def _with_posterior(self, posterior: Posterior) -> Document:
        document = posterior.fill(self._document)
        validate(
            ModelSpec,
            document,
            tr("{path}, with the columns of {file}", path=self.path, file=posterior.path.name),
        )
        posterior.check(document)
        return document

    def _history(self, spec: ModelSpec) -> dict[str, np.ndarray]:
        if spec.history is None:
            return {}
        path = relative(self.path.parent, spec.history.file)
        if not path.is_file():
            raise InputError(
                tr(
                    "{path}: history.file: {missing} is missing. Check the path.",
                    path=self.path,
                    missing=path,
                )
            )
        table = read_table(path, spec.history.decimal, spec.history.sheet)
        table = table.in_order("step")
        table.series("step")
        return {
            name: table.amounts(name, np.nan) for name in HISTORY if table.find(name) is not None
        }


def _on_believed_classes(spec: ModelSpec, assessment: _Assessment) -> ModelSpec:
    """Default length classes follow growth. A scenario keeps the belief's while they span it."""
    true, believed = spec.biology, assessment.spec.biology
    if not (true and true.growth and believed and believed.length_bins):
        return spec
    if true.length_bins != true.growth.spanning_bins() or true.length_bins == believed.length_bins:
        return spec
    kept = true.model_copy(update={"length_bins": believed.length_bins})
    return spec if cuts_off_growth(kept) else spec.model_copy(update={"biology": kept})


def _truth(spec: ModelSpec, assessment: _Assessment, changed: set[str]) -> Truth:
    posterior, assessed = assessment.posterior, assessment.drawn
    drawn = with_draws(spec, _unchanged(posterior, changed))
    keeps_r0 = not any(key.startswith("recruitment.unfished") for key in changed)
    survey = drawn.observation.survey
    return Truth(
        spec=spec,
        draws=len(posterior) if posterior else 1,
        assessed=assessed,
        f_scale=assessment.f_scale,
        stock=true_stock(drawn, assessed, keeps_r0),
        fleets=build_fleets(drawn, with_draws(assessment.spec, _unchanged(posterior, set()))),
        cpue=_cpue(drawn, assessed, changed),
        survey=index_model(survey) if survey else None,
        catch_sigma=draws(drawn.observation.catch_sigma),
    )


def _assessed_part(changes: Document) -> Document:
    part = {key: value for key, value in changes.items() if key in _ASSESSED}
    biology: Any = changes.get("biology")
    # Numbers at age pass from the assessed stock to the true one, so they share their ages.
    if isinstance(biology, dict) and "ages" in biology:
        part["biology"] = {"ages": biology["ages"]}
    return part


def _unchanged(posterior: Posterior | None, changed: set[str]) -> dict[str, np.ndarray]:
    """The posterior's columns, less those that a scenario sets."""
    return {
        column: values
        for column, values in (posterior.columns if posterior else {}).items()
        if not any(f"{column}.".startswith(f"{key}.") for key in changed)
    }


def _cpue(truth: ModelSpec, assessed: Assessed, changed: set[str]) -> IndexModel:
    """A scenario that changes only CPUE's exponent bends it about its value at the target."""
    cpue = index_model(truth.observation.cpue)
    if "observation.cpue.exponent" not in changed or "observation.cpue.catchability" in changed:
        return cpue
    vulnerable = assessed.fishery.at(assessed.reference.f_target).vulnerable
    return replace(cpue, catchability=assessed.reference.cpue_target / vulnerable**cpue.exponent)
