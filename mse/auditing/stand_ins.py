"""Copies of a model with some things taken out, so that the right answer is known."""

from mse.auditing import adapter
from mse.formats.toml import Document
from mse.population.model_spec import ModelSpec
from mse.study.models import Scenario


def _without(table: Document, *keys: str) -> None:
    for key in keys:
        table.pop(key, None)


def _document(spec: ModelSpec) -> Document:
    """With no posterior and no history, and with fleets that keep to the advice."""
    document = spec.model_dump(exclude_unset=True, exclude_none=True)
    _without(document, "posterior", "history", "sources", "title")
    _without(document.get("start", {}), "deviation")
    fleets = document["fleets"].values()
    # A fleet that a scenario adds comes on top of the whole.
    whole = sum(fleet.get("share", 1 / len(fleets)) for fleet in fleets)
    for fleet in fleets:
        fleet["share"] = fleet.get("share", 1 / len(fleets)) / whole
        _without(fleet, "overshoot")
    return document


def known_to_managers(scenario: Scenario) -> Scenario:
    """A scenario's own stock, as a model that managers believe."""
    document, points = _document(scenario.truth.spec), adapter.believed(scenario).reference
    # The believed target F, which the scenario's own stock might not have as a solved point.
    stated = {name: float(getattr(points, name)[0]) for name in ("f_target", "b_target", "b_limit")}
    regime = document.get("reference", {}).get("regime")
    document["reference"] = {"basis": "stated", **stated} | ({"regime": regime} if regime else {})
    return adapter.scenario_of(document)


def as_believed(scenario: Scenario) -> Scenario:
    """The believed stock as the truth."""
    return adapter.scenario_of(_document(adapter.believed_spec(scenario)))


def at_target(scenario: Scenario) -> Scenario:
    """The believed stock, settled at its target F, with no seasons and nothing that changes."""
    spec = adapter.believed_spec(scenario)
    document = _document(spec)
    document["start"] = {"f_over_target": 1.0}
    _without(document, "by_year", "changes")
    _without(document.get("recruitment", {}), "productivity", "shifts", "seasonal", "shares")
    for fleet in document["fleets"].values():
        _without(fleet, "seasonal", "closure")
    seen = document.get("observation", {})
    _without(seen, "catch_bias")
    for index in (seen.get("cpue", {}), seen.get("survey", {}), *seen.get("indices", {}).values()):
        _without(index, "creep")
    if spec.production:
        _in_reference_regime(document)
    if spec.reference.basis == "stated":
        ssb = target_of(scenario)[1]
        points = document["reference"]
        points |= {"b_target": ssb, "b_limit": min(ssb, points["b_limit"])}
    return adapter.scenario_of(document)


def _in_reference_regime(document: Document) -> None:
    production = document["production"]
    regimes, name = production.pop("regimes", {}), document.get("reference", {}).pop("regime", None)
    production |= regimes[name] if name else next(iter(regimes.values()), {})
    _without(production, "productivity", "transitions")


def target_of(scenario: Scenario) -> tuple[float, float, float]:
    """The believed target's F, SSB and catch. A stated target SSB need not be the lasting one."""
    stock = adapter.believed(scenario)
    points = stock.reference
    if adapter.believed_spec(scenario).reference.basis != "stated":
        return float(points.f_target[0]), float(points.b_target[0]), float(points.catch_target[0])
    lasting = stock.fishery.at(points.f_target)
    return float(points.f_target[0]), float(lasting.ssb[0]), float(lasting.catch[0])


def changes_with_time(spec: ModelSpec) -> bool:
    shifts = spec.recruitment and spec.recruitment.shifts
    regimes = spec.production and spec.production.regimes
    return bool(spec.changes or spec.by_year or shifts or regimes)
