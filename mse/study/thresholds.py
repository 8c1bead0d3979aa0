"""A rule's thresholds in every unit that people think in, so that one in the wrong unit shows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mse.management.registry import BUILT_IN
from mse.messages import tr
from mse.notices import Notice, notice
from mse.study.procedures import Variant
from mse.study.view import View

#: An amount this many times the target's, or this many times less, is in another unit.
_TOO_LARGE, _TOO_SMALL = 50, 200


class Threshold(NamedTuple):
    """NaN stands for what only a model can tell."""

    procedure: str
    model: str
    threshold: str
    of_target: float
    biomass: float
    of_b0: float


def _points(view: View | None) -> tuple[float, float, float]:
    if view is None:
        return np.nan, np.nan, np.nan
    reference = view.assessed.reference
    return reference.b0[0], reference.b_target[0], reference.b_limit[0]


def thresholds(variant: Variant, view: View | None) -> list[Threshold]:
    (b0, target, limit), model = _points(view), view.path.stem if view else ""
    return [
        Threshold(variant.name, model, name, status, status * target, status * target / b0)
        for name, status in variant.procedure.rule.corners(limit / target).items()
    ]


def threshold_doubts(variant: Variant, view: View) -> Iterator[Notice]:
    where = tr("'{variant}' on {file}", variant=variant.name, file=view.path.name)
    b0, target, limit = _points(view)
    for row in thresholds(variant, view):
        low = row.biomass <= limit < target or row.of_target <= 0.4
        if (
            row.threshold == "trigger"
            and "trigger" in variant.procedure.rule.model_fields_set
            and (low or row.of_b0 > 1.001)
        ):
            meant = f"{row.of_target * b0 / target:.3g}"
            cure = tr(
                " For {of_target:g} of B0, write {meant}.", of_target=row.of_target, meant=meant
            )
            yield notice(
                "trigger-in-another-unit",
                "{where}: the rule's trigger and limit are fractions of the target SSB, so a "
                "trigger of {of_target:g} is {biomass:,.0f}, or {of_b0:.2f} of B0.{cure}",
                where=where,
                of_target=row.of_target,
                biomass=row.biomass,
                of_b0=row.of_b0,
                cure=cure if low else "",
            )
    if variant.procedure.closure and (season := view.spec.sources.first_season) > 1:
        yield (
            notice(
                "closure-season",
                "{where}: the model's year starts in season {season} of its data, so the first "
                "value of closure.closed closes season {season}. Check that the list starts there.",
                where=where,
                season=season,
            )
        )
    yield from (each.at(where) for each in _amount_doubts(variant, view))


def _amount_doubts(variant: Variant, view: View) -> Iterator[Notice]:
    procedure, reference = variant.procedure, view.assessed.reference
    usual, unit = reference.f_target[0], tr("an F for each step")
    if procedure.control == "catch":
        spec = view.spec
        usual = reference.catch_target[0] * spec.steps_per_year
        unit = tr("a year's catch in {biomass}", biomass=spec.units.biomass)
    stated = dict(procedure.rule).get("catch") if procedure.rule.origin == BUILT_IN else None
    fixed = max(procedure.fixed_advice or [0])
    for key, amount in (("cap", procedure.cap), ("rule.catch", stated), ("fixed_advice", fixed)):
        if amount and not usual / _TOO_SMALL < amount < usual * _TOO_LARGE:
            yield notice(
                "amount-in-another-unit",
                "{key} is {amount:g}, but it is {unit}, which at the target is {usual:,.4g}.",
                key=key,
                amount=amount,
                unit=unit,
                usual=usual,
            )
