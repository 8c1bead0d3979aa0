"""`trial`: can each robustness trial touch each rule, and does it differ as its title says?"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mse.auditing import adapter, titles
from mse.auditing.findings import Outcome, compared
from mse.auditing.probing import play
from mse.auditing.subject import Probe, Subject, is_very_slow
from mse.management.plan import managed
from mse.notices import failure, note, notice
from mse.performance.reach import OUT_OF_REACH, base_of, same_values
from mse.simulation.streams import Streams, posterior_rows
from mse.study.models import Scenario
from mse.study.procedures import Variant

#: The replicates of a base that the study does not run.
_REPLICATES = 10
#: A title's percentage is taken to be rounded by no more than this.
_ROUNDED = 0.05


def probes(subject: Subject) -> Iterator[Probe]:
    for scenario in (each for each in subject.scenarios if each.role == "robustness"):
        for variant in subject.variants:
            yield Probe(scenario.name, variant.name, partial(_reach, subject, scenario, variant))
        for claim in titles.claims(scenario.title, scenario.label):
            yield Probe(scenario.name, "", partial(_as_titled, subject, scenario, claim))


def _base(subject: Subject, trial: Scenario) -> tuple[Scenario, bool]:
    """What a trial departs from, and whether that is one of the study's scenarios."""

    def find() -> tuple[Scenario, bool]:
        others = [s for s in subject.experiment.scenarios if s.path == trial.path]
        known = {s.name: s for s in others if s.role == "reference"}
        name = base_of(trial.overrides, {name: s.overrides for name, s in known.items()})
        if name is not None:
            return known[name], True
        # A trial that is a file of its own departs from the stock's first scenario.
        stock = trial.truth.spec.stock
        same = (s for s in subject.experiment.scenarios if s.truth.spec.stock == stock)
        first = next((s for s in same if s.role == "reference"), None)
        if first and not known:
            return first, True
        return subject.once(("file", trial.path), lambda: adapter.file_base(trial)), False

    return subject.once(("base", trial.name), find)


def _futures(
    subject: Subject, trial: Scenario, variant: Variant
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The trial's series beside the base's, on the same random numbers."""
    base, is_listed = _base(subject, trial)
    if is_listed and subject.is_simulated(base, variant) and subject.is_simulated(trial, variant):
        for name in ("ssb", "catch", "f"):
            yield subject.values(name, trial, variant), subject.values(name, base, variant)
        return
    if is_very_slow(variant.procedure) or trial.name in subject.experiment.steered_by:
        return
    seed, cell, runs = subject.experiment.spec.seed, subject.cell(trial, variant), []
    for truth in (trial.truth, base.truth):
        rows = posterior_rows(seed, 0, _REPLICATES, truth.draws, truth.spec.stock)
        noise = Streams(seed, 0, _REPLICATES, subject.experiment.steps)
        own = replace(cell, truth=managed(truth, cell.plan))
        runs.append(play(own, subject.years, rows, noise, calm_stock=False))
    yield from ((runs[0][name], runs[1][name]) for name in ("ssb", "catch", "f"))


def _reach(subject: Subject, trial: Scenario, variant: Variant) -> Iterator[Outcome]:
    was_compared, is_same = False, "reference" not in trial.overrides
    for own, usual in _futures(subject, trial, variant):
        was_compared, is_same = True, is_same and same_values(own, usual)
        if not is_same:
            break
    if not was_compared:
        reason = note(
            "audit-trial-not-run",
            "The trial '{om}' was not run beside its base, so its reach is not known.",
            om=trial.name,
        )
        yield Outcome("reach", notice=reason)
    elif is_same:
        problem = notice(
            "audit-trial",
            "The robustness trial '{om}' changes nothing for '{procedure}', which is therefore not "
            "tested by it, so let the trial act on what that rule reads.",
            om=trial.name,
            procedure=variant.name,
        )
        yield Outcome(OUT_OF_REACH, 1, 0, problem)
    else:
        yield Outcome("reach", 1, 1)


def _measured(subject: Subject, scenario: Scenario, quantity: str) -> np.ndarray:
    """A quantity in each step of the projection, with no noise. Empty if the model has none."""
    truth = scenario.truth
    if quantity in ("natural_mortality", "weight"):
        steps = range(0, subject.experiment.steps, subject.seasons)
        found = (adapter.schedules(truth.stock, step).get(quantity) for step in steps)
        return np.array([values[:, 0].mean() for values in found if values is not None])
    if quantity == "steepness":
        return np.array([truth.spec.recruitment.steepness] if truth.spec.recruitment else [])
    key = "calm", id(scenario)
    run = subject.once(key, lambda: play(subject.unmanaged(scenario), subject.years))
    if quantity == "catchability":
        return np.concatenate([(run.index(i.name) / run["ssb"])[:, 0] for i in truth.indices])
    # A production model has no recruits, so its productivity shows in its biomass.
    return run["ssb" if truth.spec.production else "recruits"][:, 0]


def _as_titled(subject: Subject, trial: Scenario, claim: titles.Claim) -> Iterator[Outcome]:
    own, usual = (_measured(subject, s, claim.quantity) for s in (trial, _base(subject, trial)[0]))
    ratios = own / usual if own.shape == usual.shape else np.empty(0)
    ratios = ratios[np.isfinite(ratios)]
    if not len(ratios):
        return
    # The first step that differs shows the trial's own effect, before the stock answers to it.
    found = next(iter(ratios[np.abs(ratios - 1) > 1e-9]), 1.0)
    expected = 1 + claim.sign * claim.share
    if not (claim.sign * (ratios - 1) > 1e-9).any():
        problem = failure(
            "audit-trial-title",
            "The trial '{om}' is titled “{title}”, but has {ratio:.2f} times its base's value, so "
            "correct its keys or its title.",
            om=trial.name,
            title=claim.text,
            ratio=found,
        )
        yield Outcome("title", expected, found, problem)
        return
    is_direct = claim.quantity != "catchability" and not trial.truth.spec.production
    nearest = ratios[np.argmin(np.abs(ratios - expected))]
    # A trial may act on some ages alone, or by degrees.
    agree = not is_direct or np.isnan(expected) or abs(nearest - expected) <= _ROUNDED
    problem = notice(
        "audit-trial-size",
        "The trial '{om}' is titled “{title}”, but has {ratio:.2f} times its base's value, so "
        "check the percentage.",
        om=trial.name,
        title=claim.text,
        ratio=found,
    )
    yield compared("title", expected, found, agree, problem)
