"""`plausible`: are recruits, the limit and the first advice near what the stock has known?"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mse.auditing import adapter
from mse.auditing.findings import Outcome, compared
from mse.auditing.probing import first_assessment, play, some_draws, yearly
from mse.auditing.subject import Probe, Subject
from mse.notices import notice
from mse.study.models import Scenario

#: Further than this factor from what is known is a doubt.
_FAR = 2.0
#: The years of recruits and of catch that count as recent, and the fewest years of a known range.
_RECENT, _FEWEST = 5, 10
#: Almost any rule keeps above a limit that is below these shares of B0, or of the highest SSB.
_LEAST_LIMIT, _LEAST_OF_PEAK = 0.05, 0.04


def probes(subject: Subject) -> Iterator[Probe]:
    for scenario in subject.models:
        for check in (_recruits, _limit, _first_advice):
            yield Probe(scenario.name, "", partial(check, subject, scenario))


def _recruits(subject: Subject, scenario: Scenario) -> Iterator[Outcome]:
    """The youngest fish at the start, traced back to their recruitment, show the recent level."""
    truth, stock = scenario.truth, adapter.believed(scenario)
    recruitment = truth.spec.recruitment
    if not (recruitment and truth.spec.start.numbers) or scenario.overrides:
        return
    rates = adapter.schedules(stock.fishery.stock, 0)
    fishing = (stock.fleets.shares[:, None] * rates["fishing"]).sum(axis=0) * stock.start_f
    deaths = np.cumsum((rates["natural_mortality"] + fishing)[:, 0])
    # The first age may not be known yet, and the last is a plus group.
    recent = (stock.start.abundance[1:-1, 0] * np.exp(deaths[:-2]))[: _FEWEST * subject.seasons]
    if len(recent) < max(3, subject.seasons) or not recent.any():
        return
    run = play(subject.unmanaged(scenario), _RECENT, some_draws(truth))
    found = np.median(run["recruits"][subject.seasons :].mean(axis=0))
    problem = notice(
        "audit-plausible-recruits",
        "The future recruits of '{om}' are {ratio:.2g} times the recent ones that its starting "
        "numbers imply, so add a scenario with recruitment.productivity = {productivity}.",
        om=scenario.name,
        ratio=found / recent.mean(),
        productivity=f"{recruitment.productivity * recent.mean() / found:.2g}",
    )
    yield compared(
        "recruits", recent.mean(), found, 1 / _FAR < found / recent.mean() < _FAR, problem
    )


def _limit(subject: Subject, scenario: Scenario) -> Iterator[Outcome]:
    points, spec = adapter.believed(scenario).reference, adapter.believed_spec(scenario)
    limit, b0 = points.b_limit[0], points.b0[0]
    past = yearly(adapter.assessed_ssb(scenario), subject.seasons)
    past = past[past > 0]
    if len(past) >= _FEWEST:
        problem = notice(
            "audit-plausible-limit",
            "The limit of '{om}' is {limit:,.0f}, though the stock has known an SSB of {low:,.0f} "
            "to {high:,.0f}, so check it, or state the limit in the reference table.",
            om=scenario.name,
            limit=limit,
            low=past.min(),
            high=past.max(),
        )
        is_low = limit < _LEAST_OF_PEAK * past.max() and spec.reference.basis != "stated"
        yield compared("limit", past.min(), limit, not is_low and limit < past.max(), problem)
    if spec.reference.basis != "stated" and limit < _LEAST_LIMIT * b0 * (1 - 1e-9):
        problem = notice(
            "audit-plausible-limit",
            "The limit of '{om}' is only {share:.1%} of B0, which almost any rule keeps above, so "
            "raise reference.limit.",
            om=scenario.name,
            share=limit / b0,
        )
        yield Outcome("limit-share", _LEAST_LIMIT, limit / b0, problem)


def _first_advice(subject: Subject, scenario: Scenario) -> Iterator[Outcome]:
    """By the catch that it leads to, so that advice on effort is judged too."""
    real, seasons = adapter.real_data(scenario), subject.seasons
    if real is None or scenario.truth.spec.relative:
        return
    past = seasons * yearly(adapter.real_catch(real, "landings"), seasons)
    past = past[past > 0]
    chosen = subject.verdict.chosen[:1] if len(past) else []
    for variant in (each for each in subject.simulated.variants if each.name in chosen):
        step = first_assessment(subject.plan(scenario, variant))
        if step is None or not subject.is_simulated(scenario, variant):
            return
        catch = subject.values("catch", scenario, variant)[step : step + seasons]
        found, recent = np.median(catch.sum(axis=(0, 1))), past[-_RECENT:]
        problem = notice(
            "audit-plausible-advice",
            "The first advice of the chosen rule '{procedure}' gives a catch of {found:,.0f} in "
            "'{om}', where the last real one was {last:,.0f}, so check the stock's size, or limit "
            "the change.",
            procedure=variant.name,
            found=found,
            om=scenario.name,
            last=past[-1],
        )
        agree = past.min() / _FAR <= found <= _FAR * recent.max()
        yield compared("first-advice", past[-1], found, agree, problem)
