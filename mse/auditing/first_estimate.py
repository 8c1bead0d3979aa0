"""The part of `start` that asks each estimator to read a stock whose status is known."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from mse.auditing.findings import Outcome, compared
from mse.auditing.probing import first_assessment, perfect_manager, play
from mse.auditing.subject import Probe, Subject, distinct
from mse.management.estimate import Estimator
from mse.management.estimators.cpue import CatchRate
from mse.management.estimators.shortcut import Perfect, Shortcut
from mse.notices import failure, note, notice
from mse.study.models import Scenario
from mse.study.procedures import Variant

_EXACT, _YEARS = 1e-4, 3
#: What a model of lengths may be out by, since it is simpler than the stock that it is fitted to.
_APPROXIMATE = 0.08
#: An emulator's line bends, so a year's mean does not give quite the same as its steps do.
_BENT = 0.03


def probes(subject: Subject) -> Iterator[Probe]:
    variants = [variant for variant in subject.variants if variant.procedure.estimates]
    for scenario in (each for each in subject.models if subject.is_advised(each)):
        for variant in distinct(variants, lambda each: repr(each.procedure.estimator)):
            for check in (_reads_target, _bias_from_first):
                yield Probe(scenario.name, variant.name, partial(check, subject, scenario, variant))


def _stated_reading(estimator: Estimator, ssb: float) -> float:
    """What an estimator says of itself that it finds, with no noise."""
    if isinstance(estimator, Shortcut):
        return math.exp(estimator.intercept) * ssb**estimator.slope
    return ssb


def _reads_target(subject: Subject, scenario: Scenario, variant: Variant) -> Iterator[Outcome]:
    procedure, estimator = variant.procedure, variant.procedure.estimator
    if estimator.has_own_stock or estimator.knows_history:
        reason = note(
            "audit-estimator-not-tried",
            "The estimator of '{procedure}' needs a stock that has changed, so it was not tried on "
            "one that rests at its target.",
            procedure=variant.name,
        )
        yield Outcome("estimate", notice=reason)
        return
    index = procedure.index if {"index", "indices"} & set(estimator.reads) else None
    model = subject.at_target(scenario)
    cell = subject.under(model, perfect_manager(estimator=estimator, index=index), _YEARS)
    found, target = play(cell, _YEARS)["estimate"][-1, 0], cell.plan.reference.b_target[0]
    expected = _stated_reading(estimator, target) / target
    is_exact = isinstance(estimator, Perfect | Shortcut | CatchRate)
    if np.isnan(found):
        reason = note(
            "audit-estimator-not-tried",
            "The estimator of '{procedure}' gave no estimate for a stock that rests at its target.",
            procedure=variant.name,
        )
        yield Outcome("estimate", expected, notice=reason)
        return
    if is_exact:
        problem = failure(
            "audit-estimator",
            "From exact data on '{om}' at its target, '{procedure}' finds a status of {found:.3f} "
            "and not {expected:.3f}, so use another estimator, and report this as a fault.",
            om=scenario.name,
            procedure=variant.name,
            found=found,
            expected=expected,
        )
    else:
        problem = notice(
            "audit-estimator-misreads",
            "From exact data on '{om}' at its target, '{procedure}' finds a status of {found:.2f} "
            "and not 1, so check the biology and the target that its estimator assumes.",
            om=scenario.name,
            procedure=variant.name,
            found=found,
        )
    agree = abs(found / expected - 1) < (_EXACT if is_exact else _APPROXIMATE)
    yield compared("estimate", expected, found, agree, problem)


def _bias_from_first(subject: Subject, scenario: Scenario, variant: Variant) -> Iterator[Outcome]:
    """An emulator's first finding, from the real past, has the bias of its later ones."""
    estimator, lag = variant.procedure.estimator, variant.procedure.lag_steps
    first = first_assessment(subject.plan(scenario, variant))
    if not isinstance(estimator, Shortcut) or first is None or first > lag:
        return
    if (estimator.intercept, estimator.slope) == (0, 1):
        return
    managers = perfect_manager(lag_steps=lag), perfect_manager(lag_steps=lag, estimator=estimator)
    cells = [subject.under(scenario, manager, 1) for manager in managers]
    status, found = (play(cell, 1)["estimate"][0, 0] for cell in cells)
    if np.isnan(status):
        return
    target = cells[0].plan.reference.b_target[0]
    expected = _stated_reading(estimator, status * target) / target
    problem = failure(
        "audit-first-estimate",
        "The first estimate of '{procedure}' is {found:.2f}, where the bias of its later ones "
        "gives {expected:.2f}, so set the first year with fixed_advice, and report this as a "
        "fault.",
        procedure=variant.name,
        found=found,
        expected=expected,
    )
    yield compared("first-estimate", expected, found, abs(found / expected - 1) < _BENT, problem)
