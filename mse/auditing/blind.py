"""`blind`: do all scenarios of a stock share one belief, so that the same data give one advice?"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mse.auditing import adapter
from mse.auditing.findings import Outcome, compared
from mse.auditing.probing import first_assessment
from mse.auditing.subject import Probe, Subject
from mse.notices import Notice, failure, notice
from mse.simulation.fingerprint import Fingerprints
from mse.study.catalogue import locate
from mse.study.models import Scenario


def probes(subject: Subject) -> Iterator[Probe]:
    hashes, firsts = Fingerprints(), dict[str, Scenario]()
    for scenario in sorted(subject.advised, key=lambda each: bool(each.overrides)):
        first = firsts.setdefault(scenario.truth.spec.stock, scenario)
        if first is not scenario:
            yield Probe(scenario.name, "", partial(_alike, subject, first, scenario, hashes))


def _view(subject: Subject, scenario: Scenario, hashes: Fingerprints) -> list[str]:
    """All that each procedure is given before any simulated data."""
    views = []
    for variant in subject.variants:
        plan = subject.plan(scenario, variant)
        belief = (plan.without_draws or plan).believed
        stock = belief.fishery, belief.fleets, belief.reference, belief.start, belief.start_f
        views.append(hashes.of((*stock, plan.access.past)))
    return views


def _alike(
    subject: Subject, first: Scenario, other: Scenario, hashes: Fingerprints
) -> Iterator[Outcome]:
    views = (_view(subject, each, hashes) for each in (first, other))
    if adapter.believed(first) is not adapter.believed(other) and next(views) != next(views):
        yield Outcome("beliefs", 1, 2, _told(subject, first, other))
        return
    yield Outcome("beliefs", 1, 1)
    for _, variant in subject.cells([other]):
        is_real = first_assessment(subject.plan(other, variant)) == 0
        if is_real and variant.procedure.knows != "draw" and subject.is_simulated(first, variant):
            # The first advice rests on the real past alone, which is the same whatever is true.
            expected, found = (subject.values("advice", s, variant)[0, 0] for s in (first, other))
            problem = failure(
                "audit-blind-advice",
                "From the same real data, '{procedure}' first advises {expected:,.6g} in '{first}' "
                "and {found:,.6g} in '{om}', so set the first year with fixed_advice, and report "
                "this as a fault.",
                procedure=variant.name,
                expected=expected,
                first=first.name,
                found=found,
                om=other.name,
            )
            agree = np.isclose(expected, found, rtol=1e-6, atol=0, equal_nan=True)
            yield compared("first-advice", expected, found, agree, problem)
            return


def _has_stated_belief(subject: Subject, scenario: Scenario) -> bool:
    experiment = subject.experiment
    if experiment.spec.belief is None:
        return False
    path = locate(experiment.spec.belief, "operating_models", experiment.path.parent)
    stocks = (s.truth.spec.stock for s in experiment.scenarios if s.path == path)
    return adapter.believed_file(scenario) == path or scenario.truth.spec.stock in stocks


def _told(subject: Subject, first: Scenario, other: Scenario) -> Notice:
    if _has_stated_belief(subject, other):
        return failure(
            "audit-blind",
            "The experiment states a belief, but managers believe otherwise in '{om}' than in "
            "'{first}', so write that scenario as a model file of its own.",
            om=other.name,
            first=first.name,
        )
    if other.role == "robustness":
        return notice(
            "audit-blind-trial",
            "In the robustness trial '{om}', managers are told the answer, since it changes their "
            "assessment too, so add belief to the experiment.",
            om=other.name,
        )
    return notice(
        "audit-blind-scenario",
        "Managers have another assessment in '{om}' than in '{first}', as if they knew which is "
        "true, so add belief to the experiment unless that is meant.",
        om=other.name,
        first=first.name,
    )
