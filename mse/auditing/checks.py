"""Runs the ten checks. What cannot be checked is "none" with its reason, and stops nothing."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np

from mse.auditing import (
    advice,
    blind,
    error,
    joins,
    plausible,
    replicates,
    start,
    target,
    trial,
    unfished,
)
from mse.auditing.findings import Audit, Finding, Outcome
from mse.auditing.subject import MOST_REPLICATES, Probe, Subject
from mse.formats.ledger import recording
from mse.notices import Notice, note

_NOTHING = note("audit-nothing", "The study has nothing for this check to compare.")
#: Each check's probes, and why it may have none.
_CHECKS: dict[str, tuple[Callable[[Subject], Iterator[Probe]], Notice]] = {
    "unfished": (unfished.probes, _NOTHING),
    "target": (target.probes, _NOTHING),
    "start": (start.probes, _NOTHING),
    "joins": (joins.probes, note("audit-no-data", "The models have no real data to go on from.")),
    "blind": (
        blind.probes,
        note("audit-one-scenario", "No stock has two scenarios with advice of their own."),
    ),
    "trial": (trial.probes, note("audit-no-trial", "The study has no robustness trial.")),
    "error": (
        error.probes,
        note("audit-no-estimate", "No procedure reads an estimate or an index."),
    ),
    "advice": (advice.probes, _NOTHING),
    "plausible": (
        plausible.probes,
        note("audit-no-past", "The models have no past to compare with."),
    ),
    "replicates": (replicates.probes, _NOTHING),
}


def audit_study(subject: Subject) -> Audit:
    # What the probes read and warn of is not the user's doing.
    with recording(apart=True), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        findings = [each for check in _CHECKS for each in _findings(check, subject)]
        findings += [Finding("replicates", "", "", each) for each in _sampling(subject)]
    return Audit(findings, subject.experiment.spec.audit.accept)


def _findings(check: str, subject: Subject) -> list[Finding]:
    probes, why_none = _CHECKS[check]
    found: list[Finding] = []
    try:
        for probe in probes(subject):
            found += (Finding(check, probe.om, probe.procedure, each) for each in _tried(probe))
    except Exception as problem:
        found.append(Finding(check, "", "", _not_checked(problem)))
    return found or [Finding(check, "", "", Outcome("", notice=why_none))]


def _tried(probe: Probe) -> Iterator[Outcome]:
    try:
        yield from probe.outcomes()
    except Exception as problem:
        yield _not_checked(problem)


def _not_checked(problem: Exception) -> Outcome:
    reason = note(
        "audit-not-checked",
        "A part of this check could not be made: {reason}",
        reason=str(problem) or type(problem).__name__,
    )
    return Outcome("not-checked", notice=reason)


def _sampling(subject: Subject) -> Iterator[Outcome]:
    whole, simulated = subject.experiment, subject.simulated
    scenarios = min(len(subject.scenarios), len(simulated.scenarios))
    procedures = min(len(subject.variants), len(simulated.variants))
    count = min(MOST_REPLICATES, simulated.spec.replicates)
    sizes = len(whole.scenarios), len(whole.variants), whole.spec.replicates
    if (scenarios, procedures, count) != sizes:
        reason = note(
            "audit-sample",
            "The audit sampled {scenarios} of {all_scenarios:,} scenarios, {procedures} of "
            "{all_procedures:,} procedures and {count} of {all_replicates:,} replicates.",
            scenarios=scenarios,
            all_scenarios=sizes[0],
            procedures=procedures,
            all_procedures=sizes[1],
            count=count,
            all_replicates=sizes[2],
        )
        yield Outcome("sample", notice=reason)
