"""The part of `joins` that asks from what catch the first limit's change is counted."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mse.audit import adapter
from mse.audit.findings import Outcome, compared
from mse.audit.probing import first_assessment, perfect_manager, play
from mse.audit.subject import Probe, Subject, distinct
from mse.management.procedure import Procedure
from mse.notices import failure
from mse.study.models import Scenario
from mse.study.procedures import Variant

_EXACT = 1e-6
#: The share of the catch that a limit covers is a forecast's, and may differ this much from ours.
_SHARE = 0.1


def probes(subject: Subject) -> Iterator[Probe]:
    def kind(variant: Variant) -> tuple:
        own = variant.procedure
        return own.limit_counts, own.lag_steps, own.rule.kind if own.rule.reads else ""

    for scenario in subject.bases(subject.advised):
        real = adapter.real_data(scenario)
        if real is None or real.advice:
            continue
        variants = [
            variant
            for variant in subject.variants
            if variant.procedure.control == "catch"
            and (variant.procedure.needs_last or variant.procedure.rule.reads)
            and first_assessment(subject.plan(scenario, variant)) == 0
        ]
        for variant in distinct(variants, kind):
            yield Probe(scenario.name, variant.name, partial(_base, subject, scenario, variant))


def _unable_to_change(procedure: Procedure) -> Procedure:
    """Its first limit is whatever it takes the last to have been."""
    names = ["control", "limit_counts", "lag_steps"]
    names += ["rule", "index", "history_years"] if procedure.rule.reads else []
    kept = {name: getattr(procedure, name) for name in names}
    return perfect_manager(**kept, max_change_amount=0.0)


def _covered_share(subject: Subject, scenario: Scenario, kind: str) -> float:
    follows = np.array(scenario.truth.fleets.follows_advice)
    if follows.all():
        return 1.0
    run = play(subject.unmanaged(scenario), 1)
    catch = (run["catch"] + (kind == "dead") * run["discards"]).sum(axis=(0, 2))
    return float(catch[follows].sum() / catch.sum())


def _base(subject: Subject, scenario: Scenario, variant: Variant) -> Iterator[Outcome]:
    procedure, real, seasons = variant.procedure, adapter.real_data(scenario), subject.seasons
    assert real
    rule, catch = procedure.rule, adapter.real_catch(real, procedure.limit_counts)
    years = min(rule.catch_years, (len(catch) - procedure.lag_steps) // seasons)
    known = catch[: len(catch) - procedure.lag_steps][-years * seasons :]
    if years < 1 or not np.isfinite(known).all():
        return
    whole = (1 - rule.cut_before_advice) * known.sum() / years
    share = _covered_share(subject, scenario, procedure.limit_counts)
    found = play(subject.under(scenario, _unable_to_change(procedure), 1), 1)["advice"][0, 0]
    # Where the truth is not the belief, the share that managers expect is not known here.
    is_known = not scenario.overrides and scenario.truth.draws == 1
    least = share * (1 - _SHARE * (share < 1)) if is_known or share == 1 else 0.0
    most = min(1.0, share * (1 + _SHARE)) if is_known else 1.0
    problem = failure(
        "audit-joins",
        "'{procedure}' counts its first change in '{om}' from {found:,.0f}, but the real catch "
        "that its limit covers was {expected:,.0f}, so give the last limit in a column 'advice' "
        "of history.data, and report this as a fault.",
        procedure=variant.name,
        om=scenario.name,
        found=found,
        expected=whole * share,
    )
    agree = least * whole * (1 - _EXACT) <= found <= most * whole * (1 + _EXACT)
    yield compared("last-catch", whole * share, found, agree, problem)
