"""The front between risk, catch and stability, as the page's script draws it."""

import math
from typing import Any

from mse.performance.front import Place, axes_of, place_of
from mse.performance.search.found import Search
from mse.performance.search.space import values_at
from mse.report.figures.view import colour, position
from mse.report.findings import Findings
from mse.report.language import Language
from mse.report.search_findings import in_words

#: More points than these are a blot, so they are thinned evenly along the front.
_MOST_POINTS = 400


def drawable(place: Place) -> dict[str, float]:
    return {key: value if math.isfinite(value) else 0.0 for key, value in place._asdict().items()}


def front_data(findings: Findings, search: Search | None) -> dict[str, Any]:
    verdict, names, t = findings.verdict, findings.names, findings.names.t
    evaluation, axes = verdict.evaluation, axes_of(verdict.evaluation)
    risk = axes[0].objective
    return {
        "titles": {
            key: f"{names.heading(axis.indicator)}, {names.years(axis.window)}"
            for key, axis in zip(Place._fields, axes, strict=True)
        },
        "ceiling": verdict.objectives[risk].bound if risk else None,
        "rules": [
            drawable(place_of(verdict, rule, axes))
            | {"name": names.rules[rule], "colour": colour(evaluation, rule)}
            | {"place": position(evaluation, rule)}
            for rule in verdict.order
        ],
        "points": _points(search, t) if search else [],
    }


def _points(search: Search, t: Language) -> list[dict[str, Any]]:
    front = search.on_front
    return [
        drawable(search.tried[point].place)
        | {"meets": search.tried[point].meets, "name": in_words(values_at(search.ranges, point), t)}
        for point in front[:: math.ceil(len(front) / _MOST_POINTS) or 1]
    ]
