"""An operating model file and its scenarios, checked and built."""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mse.errors import InputError
from mse.formats.schema import NonNegative, Spec, Text, placing, validate, with_draws
from mse.formats.toml import Document, flatten, merge, named_tables, nest, read_toml
from mse.management.past import Past
from mse.management.stock_now import AssessedStock
from mse.messages import tr
from mse.population.age_structured import AgeStock
from mse.population.arrays import draws
from mse.population.indices import IndexModel, index_models
from mse.population.model import (
    Assessed,
    Truth,
    assess,
    build_fleets,
    relative_f,
    true_reference,
    true_stock,
)
from mse.population.model_spec import ModelSpec, TableFile, overridden
from mse.population.plausibility import cuts_off_growth
from mse.population.reference import Reference
from mse.population.stock import Stock
from mse.study.joining import (
    Joint,
    at_level,
    check_errors_known,
    joined,
    joints,
    level_of,
    rejoined,
)
from mse.study.overrides import refuse_idle_keys
from mse.study.past import read_past
from mse.study.posterior import Posterior, read_posterior
from mse.study.view import View
from mse.study.yearly import with_yearly_table

#: These describe the assessment and not the truth, so a scenario that sets one means it.
_ASSESSED = ("reference", "start", "posterior", "history", "first_year", "steps_per_year")


class _Label(Spec):
    """The keys that say what a scenario is. All others override the model's."""

    title: Text = ""
    """Its name on the page, as text or by language."""
    label: Text = ""
    """A short name for tables and figures, in the same form."""
    weight: NonNegative = 1.0
    """Its plausibility. One of weight 0 is not pooled or ranked on. Unit: relative weight."""
    role: Literal["reference", "robustness"] = "reference"
    """A `robustness` trial is reported alone, and is never pooled, ranked on or tuned to."""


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
    #: What managers believe, and the history that they read.
    view: View
    #: The assessment that its truth starts from, and is judged by. It is `view`, unless the
    #: experiment has managers believe another.
    own: View
    #: The posterior's columns that it leaves as they are.
    columns: dict[str, np.ndarray]
    _true: dict[int, Reference] = field(default_factory=dict)

    def true_reference(self, steps: int) -> Reference:
        """Each draw's own points, as the stock is in the last year of a projection of `steps`."""
        if steps not in self._true:
            self._true[steps] = true_reference(self.truth, steps)
        return self._true[steps]


def assessed_stock(scenario: Scenario) -> AssessedStock:
    """A scenario's own assessment, for real advice."""
    own, truth = scenario.own, scenario.truth
    drawn = truth.assessed, truth.draws, truth.f_scale
    return AssessedStock(own.spec, own.assessed, *drawn, own.past, own.path.parent)


@dataclass(frozen=True)
class _Assessment:
    """What the scenarios of a file share, unless one sets a key of the assessment."""

    document: Document
    view: View
    posterior: Posterior | None
    drawn: Assessed
    f_scale: np.ndarray
    #: In each draw, joined to their histories.
    indices: list[IndexModel]


class ModelFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        document = read_toml(path)
        self._document = with_yearly_table(document, document, path)
        self.scenarios = named_tables(self._document, "scenarios", path)
        self.stock = str(self._document.get("stock", ""))
        self._assessed: dict[tuple[str, View | None], _Assessment] = {}

    def all_scenarios(self) -> list[Scenario]:
        return [self.scenario(*named) for named in (self.scenarios or {"base": {}}).items()]

    @property
    def view(self) -> View:
        """The file's own values and history, with no scenario."""
        return self._assess({}, self.path).view

    def scenario(self, name: str, overrides: Document, belief: View | None = None) -> Scenario:
        """Managers go by `belief` if it is of this stock, and else by the scenario's assessment."""
        where = tr("{path}, scenario '{name}'", path=self.path, name=name)
        label = {key: value for key, value in overrides.items() if key in _Label.model_fields}
        labelled = validate(_Label, label, where)
        changes = {key: value for key, value in overrides.items() if key not in label}
        changes = with_yearly_table(changes, self._document, self.path)
        unchanged = self.view.spec  # first, so that the file's faults are not blamed on a scenario
        assessment = self._assess(_assessed_part(changes), where)
        if belief is None or belief.spec.stock != changes.get("stock", self.stock):
            belief = assessment.view
        elif belief is not assessment.view:
            assessment = self._assess(_assessed_part(changes), where, belief)
        spec = validate(ModelSpec, overridden(assessment.document, changes), where)
        spec = _on_believed_classes(spec, assessment)
        if (spec.biology is None) != (assessment.view.spec.biology is None):
            raise InputError(
                tr("{where}: another population model needs a file of its own.", where=where)
            )
        changed = {key for key, _ in flatten(changes)}
        with placing(where):
            refuse_idle_keys(
                spec,
                unchanged,
                changed,
                _unchanged(assessment.posterior, changed),
            )
            check_errors_known(spec)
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
            view=belief,
            own=assessment.view,
            columns=_unchanged(assessment.posterior, changed),
        )

    def _assess(self, changes: Document, where: object, belief: View | None = None) -> _Assessment:
        key = json.dumps(changes, sort_keys=True, default=str), belief
        if key not in self._assessed:
            with placing(where):
                self._assessed[key] = self._assessment(changes, where, belief)
        return self._assessed[key]

    def _assessment(self, changes: Document, where: object, belief: View | None) -> _Assessment:
        """Its indices go on from its own history, or from that of another `belief`."""
        document, posterior = self._document, None
        if source := merge(document, changes).get("posterior"):
            table = validate(TableFile, source, f"{where}: posterior")
            posterior = read_posterior(table, self.path)
            document = self._with_posterior(posterior)
        document = overridden(document, changes)
        spec = validate(ModelSpec, document, where)
        believed, past = assess(spec), read_past(spec, self.path)
        met = joints(spec, believed, self._at_size_of(believed, past, changes))
        for index in index_models(spec, spec, believed.fishery.stock) if belief else ():
            if belief and (read := belief.joints.get(index.name)):
                met[index.name] = rejoined(index, met.get(index.name), read, believed)
        if met:
            document = _with_derived(document, spec, met)
            spec = validate(ModelSpec, document, where)
            believed = assess(spec)
        columns = _unchanged(posterior, {name for name, _ in flatten(changes)})
        drawn_spec = with_draws(spec, columns)
        drawn = assess(drawn_spec) if columns else believed
        stated = index_models(spec, drawn_spec, drawn.fishery.stock)
        indices = [joined(i, met[i.name], drawn) if i.name in met else i for i in stated]
        if "cpue" in met:
            target = drawn.reference.cpue_target * indices[0].catchability / stated[0].catchability
            drawn = replace(drawn, reference=replace(drawn.reference, cpue_target=target))
        f_scale, start = np.ones(1), ("f", "f_over_target")
        if any(f"start.{n}" in columns and getattr(spec.start, n) is not None for n in start):
            f_scale = relative_f(drawn.start_f, believed.start_f)
        view = View(self.path, spec, believed, past, met)
        return _Assessment(document, view, posterior, drawn, f_scale, indices)

    def _at_size_of(self, believed: Assessed, past: Past, changes: Document) -> Past:
        """A scenario's other start is another reading of the same data, as a posterior draw is."""
        if not changes or "history" in changes or past.observed is None:
            return past
        size = believed.start_ssb[0] / self.view.assessed.start_ssb[0]
        return replace(
            past, assessed={name: each.times(size) for name, each in past.assessed.items()}
        )

    def _with_posterior(self, posterior: Posterior) -> Document:
        document = posterior.fill(self._document)
        validate(
            ModelSpec,
            document,
            tr("{path}, with the columns of {file}", path=self.path, file=posterior.path.name),
        )
        posterior.check(document)
        return document


def _on_believed_classes(spec: ModelSpec, assessment: _Assessment) -> ModelSpec:
    """Default length classes follow growth. A scenario keeps the belief's while they span it."""
    true, believed = spec.biology, assessment.view.spec.biology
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
    stock = true_stock(drawn, assessed, keeps_r0)
    indices = [
        _under_scenario(index, assessment, stock, changed, spec.observation.place_of(index.name))
        for index in index_models(spec, drawn, stock)
    ]
    return Truth(
        spec=spec,
        draws=len(posterior) if posterior else 1,
        assessed=assessed,
        f_scale=assessment.f_scale,
        stock=stock,
        fleets=build_fleets(drawn, with_draws(assessment.view.spec, _unchanged(posterior, set()))),
        indices=indices,
        catch_sigma=draws(drawn.observation.catch_sigma),
        catch_bias=draws(drawn.observation.catch_bias),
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
    if "by_year.years" in changed:  # which replaces all the tables
        changed = changed | {"by_year"}
    return {
        column: values
        for column, values in (posterior.columns if posterior else {}).items()
        if not any(f"{column}.".startswith(f"{key}.") for key in changed)
    }


def _with_derived(document: Document, spec: ModelSpec, met: dict[str, Joint]) -> Document:
    marked = list(spec.sources.derived)
    for name, joint in met.items():
        place = spec.observation.place_of(name)
        document = merge(document, nest(place, joint.derived))
        marked += [f"{place}.{key}" for key in joint.derived]
    return merge(document, {"sources": {"derived": marked}})


def _under_scenario(
    index: IndexModel, assessment: _Assessment, true: Stock, changed: set[str], place: str
) -> IndexModel:
    """Unless the scenario gives its catchability, an index with a history goes on from it, and
    CPUE with none is bent about its value at the target."""
    assessed = assessment.drawn
    usual = next((each for each in assessment.indices if each.name == index.name), None)
    index = replace(index, last=usual.last if usual else None)
    if usual is None or f"{place}.catchability" in changed:
        return index
    if usual.last:
        return at_level(index, _as_weighed(assessed, true), level_of(usual, assessed))
    if index.name != "cpue" or f"{place}.exponent" not in changed:
        return index
    vulnerable = assessed.fishery.at(assessed.reference.f_target).vulnerable
    return replace(index, catchability=assessed.reference.cpue_target / vulnerable**index.exponent)


def _as_weighed(assessed: Assessed, true: Stock) -> Assessed:
    """With the true weights and maturity of the first year, from whichever table they come.

    Deaths and recruits change only from the start on.
    """
    stock = assessed.fishery.stock
    if not (isinstance(stock, AgeStock) and isinstance(true, AgeStock)):
        return assessed
    first = stock.in_step(0)
    biology = replace(true.in_step(0).biology, natural_mortality=first.biology.natural_mortality)
    weighed = AgeStock(replace(first, biology=biology), stock.variation)
    return replace(assessed, fishery=replace(assessed.fishery, stock=weighed))
