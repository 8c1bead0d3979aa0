"""The part of `joins` that asks from what catch the first limit's change is counted."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mse.auditing import adapter
from mse.auditing.findings import Outcome, compared
from mse.auditing.probing import first_assessment, perfect_manager, play, some_draws
from mse.auditing.subject import Probe, Subject, distinct
from mse.formats.series import Series
from mse.management.procedure import Procedure
from mse.notices import failure
from mse.study.models import Scenario
from mse.study.procedures import Variant

_EXACT = 1e-6
#: The share that a limit covers is the believed stock's, and a posterior's may differ this much.
_SHARE = 0.1
_ASSESSED = {"start", "reference", "history", "posterior", "observation"}


def probes(subject: Subject) -> Iterator[Probe]:
    def kind(variant: Variant) -> tuple:
        own = variant.procedure
        return own.limit_counts, own.lag_steps, own.rule.kind if own.rule.reads else ""

    for scenario in subject.bases(subject.advised):
        real = adapter.real_data(scenario)
        # Only in a scenario that is the belief is it known what catch managers expect.
        is_believed = adapter.has_own_belief(scenario) and scenario.overrides.keys() <= _ASSESSED
        if real is None or adapter.has_real_limits(real) or not is_believed:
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


def _covered(subject: Subject, scenario: Scenario, real: Series, kind: str) -> float:
    """The catch that a limit covers, for each tonne of the table's."""
    run = play(subject.unmanaged(scenario), 1, some_draws(scenario.truth))
    landings, discards = (run[name].sum(axis=(0, 2)) for name in ("catch", "discards"))
    counted = landings + (kind == "dead") * discards
    tabled = landings if adapter.has_landings_alone(real) else counted
    return float(counted[list(scenario.truth.fleets.follows_advice)].sum() / tabled.sum())


def _base(subject: Subject, scenario: Scenario, variant: Variant) -> Iterator[Outcome]:
    procedure, real, seasons = variant.procedure, adapter.real_data(scenario), subject.seasons
    assert real
    rule, catch = procedure.rule, adapter.real_catch(real, procedure.limit_counts)
    years = min(rule.catch_years, (len(catch) - procedure.lag_steps) // seasons)
    known = catch[: len(catch) - procedure.lag_steps][-years * seasons :]
    # A table of years does not say how much was caught in a part of one.
    is_split = real.yearly and procedure.lag_steps % seasons
    if years < 1 or is_split or not np.isfinite(known).all():
        return
    whole = (1 - rule.cut_before_advice) * known.sum() / years
    share = _covered(subject, scenario, real, procedure.limit_counts)
    if np.isnan(share):  # a fishery that starts closed
        return
    found = play(subject.under(scenario, _unable_to_change(procedure), 1), 1)["advice"][0, 0]
    slack = _EXACT if abs(share - 1) < _EXACT else _SHARE
    problem = failure(
        "audit-joins-last-catch",
        "'{procedure}' counts its first change in '{om}' from {found:,.0f}, but the real catch "
        "that its limit covers was {expected:,.0f}, so give the last limit in a column 'advice' "
        "of history.data, and report this as a fault.",
        procedure=variant.name,
        om=scenario.name,
        found=found,
        expected=whole * share,
    )
    agree = abs(found - whole * share) <= slack * whole * share
    yield compared("last-catch", whole * share, found, agree, problem)
