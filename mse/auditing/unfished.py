"""`unfished`: does the stock settle at B0 with no fishing?"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mse.auditing import adapter
from mse.auditing.findings import Outcome, compared
from mse.auditing.probing import play, yearly
from mse.auditing.subject import Probe, Subject
from mse.notices import failure, notice
from mse.population.arrays import take
from mse.study.models import Scenario

_EXACT = 1e-6
#: The factor by which seasons, changes and productivity may move the stock off B0 without a doubt.
_MOVED = 1.5
_LIFETIMES, _FEWEST_YEARS, _MOST_STEPS = 2, 20, 400


def probes(subject: Subject) -> Iterator[Probe]:
    for scenario in subject.models:
        yield Probe(scenario.name, "", partial(_benchmark, subject, scenario))
        if not scenario.overrides:
            yield Probe(scenario.name, "", partial(_as_written, subject, scenario))


def _never_fished(subject: Subject, scenario: Scenario, years: int) -> tuple[np.ndarray, float]:
    """The yearly SSB from an unfished start, and B0. A posterior gives its first draw."""
    cell = subject.unmanaged(scenario)
    truth = take(cell.truth, np.zeros(1, int))
    stock, unfished = truth.assessed, truth.assessed.fishery.unfished
    start = replace(stock, start=unfished.structure.scaled(unfished.ssb), start_f=np.zeros(1))
    run = play(replace(cell, truth=replace(truth, assessed=start)), years)
    return yearly(run["ssb"][:, 0], subject.seasons), float(stock.reference.b0[0])


def _benchmark(subject: Subject, scenario: Scenario) -> Iterator[Outcome]:
    recruitment = adapter.believed_spec(scenario).recruitment
    stated = recruitment and recruitment.unfished_ssb
    b0 = stated or float(adapter.believed(scenario).reference.b0[0])
    ssb, _ = _never_fished(subject, subject.at_target(scenario), 5)
    found = ssb[np.argmax(np.abs(ssb - b0))]
    problem = failure(
        "audit-unfished",
        "With no fishing and no noise, the stock of '{om}' moves to {found:,.6g} from its B0 of "
        "{b0:,.6g}, so check its recruitment and biology, and report this as a fault.",
        om=scenario.name,
        found=found,
        b0=b0,
    )
    yield compared("b0", b0, found, abs(found / b0 - 1) < _EXACT, problem)


def _as_written(subject: Subject, scenario: Scenario) -> Iterator[Outcome]:
    biology = scenario.truth.spec.biology
    years = max(_FEWEST_YEARS, _LIFETIMES * biology.ages // subject.seasons if biology else 0)
    ssb, b0 = _never_fished(subject, scenario, min(years, _MOST_STEPS // subject.seasons + 1))
    problem = notice(
        "audit-unfished-moved",
        "With no fishing, the stock of '{om}' settles at {ratio:.2f} of the B0 that its reference "
        "points rest on, so check that its productivity, seasons and changes are meant.",
        om=scenario.name,
        ratio=ssb[-1] / b0,
    )
    yield compared("settled-ssb", b0, ssb[-1], 1 / _MOVED < ssb[-1] / b0 < _MOVED, problem)
