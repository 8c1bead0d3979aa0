"""Everything that a result assumed, as rows for the page and the workbook."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from mse.formats.toml import Document, flatten
from mse.report.language import Language
from mse.report.naming import Names

_MARKS = ("published", "derived", "assumed", "simulated")
_UNLISTED = ("title", "label", "sources", "units", "history", "posterior.")
#: Keys whose values are words of the product's own.
_CHOICES = (
    *("kind", "shape", "curve", "basis", "control", "effort", "knows", "role", "status"),
    *("reference", "scenarios", "indicator", "maximise", "minimise", "window"),
    *("of", "at", "limit_counts"),
    *("harvest", "biomass_year"),
)


class Assumption(NamedTuple):
    name: str
    #: As in the study file, so that it can be found there.
    key: str
    value: str
    source: str


class Group(NamedTuple):
    heading: str
    note: str
    rows: list[Assumption]


def _spelt(value: Any, t: Language, key: str) -> str:
    if isinstance(value, list):
        return "; ".join(_spelt(item, t, key) for item in value)
    if isinstance(value, dict):
        return ", ".join(f"{t.key(name)} {_spelt(item, t, name)}" for name, item in value.items())
    if isinstance(value, float):
        return t.short(value, 7)
    if isinstance(value, bool):
        return t("term.yes" if value else "term.no")
    if key.rpartition(".")[2] in _CHOICES:
        return t.term(str(value))
    return str(value)


def mark_of(key: str, sources: Document) -> str:
    """The mark whose listed key matches most closely."""
    matches = [
        (len(listed), mark)
        for mark in _MARKS
        for listed in sources.get(mark, ())
        if f"{key}.".startswith(f"{listed}.")
    ]
    return max(matches)[1] if matches else ""


def _rows(document: Document, t: Language, sources: Document | None = None) -> list[Assumption]:
    rows = []
    for key, value in flatten(document):
        if value is not None and not key.startswith(_UNLISTED) and ".title" not in key:
            mark = mark_of(key, sources or {})
            source = t(f"source.{mark}") if mark else ""
            rows.append(Assumption(t.key(key), key, _spelt(value, t, key), source))
    return rows


def assumptions(names: Names) -> Iterator[Group]:
    evaluation, t, experiment = names.evaluation, names.t, names.evaluation.experiment
    keys = ("years", "seed", "steering_stock", "indicators", "windows", "objectives", "choice")
    settings = {key: experiment[key] for key in keys}
    made = {
        "replicates": evaluation.replicates,
        "fishery-mse": evaluation.result.attrs["package_version"],
    }
    yield Group(t("assumptions.experiment"), "", _rows(settings | made, t))
    scenarios = {name: experiment["scenarios"][name] for name in evaluation.scenarios}
    for file in dict.fromkeys(scenario["file"] for scenario in scenarios.values()):
        first = next(scenario for scenario in scenarios.values() if scenario["file"] == file)
        model, draws = first["model"], {"posterior_draws": first["posterior_draws"] or None}
        heading = t("assumptions.model", name=t.text(model["title"]) or file)
        yield Group(
            heading,
            t.text(model["sources"]["note"]),
            _rows(first["assessed"] | draws, t, model["sources"]),
        )
    for name, scenario in scenarios.items():
        own = {key: scenario[key] for key in ("role", "weight", "steered_by")} | scenario[
            "overrides"
        ]
        yield Group(
            t("label.scenario", name=names.scenario(name)),
            t.text(scenario["title"]),
            _rows(own, t, scenario["model"]["sources"]),
        )
    for name in evaluation.procedures:
        procedure = experiment["procedures"][name]
        unused = (
            dict.fromkeys(("max_f", "limit_counts")) if procedure["control"] == "effort" else {}
        )
        yield Group(
            t("assumptions.procedure", name=names.rules[name]),
            t.text(procedure["title"]),
            _rows(procedure | unused, t),
        )
