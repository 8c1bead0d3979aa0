"""Everything that a result assumed, as rows for the page and the workbook."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from mse.formats.toml import Document, flatten
from mse.performance.evaluation import Evaluation
from mse.report.language import Language

_MARKS = ("published", "derived", "assumed", "simulated")
_UNLISTED = ("title", "sources", "units", "history", "posterior.")


class Assumption(NamedTuple):
    key: str
    value: str
    source: str


class Group(NamedTuple):
    heading: str
    note: str
    rows: list[Assumption]


def _spelt(value: Any) -> str:
    """As in a study file, so that it can be found there."""
    if isinstance(value, list):
        return ", ".join(map(_spelt, value))
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.7g}" if isinstance(value, float) else str(value)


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
        if value is not None and not key.startswith(_UNLISTED):
            mark = mark_of(key, sources or {})
            rows.append(Assumption(key, _spelt(value), t(f"source.{mark}") if mark else ""))
    return rows


def assumptions(evaluation: Evaluation, t: Language) -> Iterator[Group]:
    experiment = evaluation.experiment
    settings = {key: experiment[key] for key in ("years", "seed", "steering_stock", "indicators")}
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
        own = {"weight": scenario["weight"], "steered_by": scenario["steered_by"]} | scenario[
            "overrides"
        ]
        yield Group(
            t("label.scenario", name=name),
            t.text(scenario["title"]),
            _rows(own, t, scenario["model"]["sources"]),
        )
    for name in evaluation.procedures:
        procedure = experiment["procedures"][name]
        unused = {"max_f": None} if procedure["control"] == "effort" else {}
        yield Group(
            t("assumptions.procedure", name=name),
            t.text(procedure["title"]),
            _rows(procedure | unused, t),
        )
