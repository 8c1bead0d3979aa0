"""`joins`: at the starting F, do catch, each index and mean length go on from their real values?"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mse.auditing import adapter, first_limit
from mse.auditing.findings import Outcome, compared
from mse.auditing.probing import Run, play, some_draws, yearly
from mse.auditing.subject import Probe, Subject
from mse.formats.series import Series
from mse.notices import failure, notice
from mse.study.models import Scenario

#: The last real values, whose range the first simulated one is held against.
_RECENT = 3
#: Beyond that range by the first factor is a doubt, and by the second a contradiction.
_CATCH, _INDEX, _LENGTH = (2.0, 10.0), (1.5, 10.0), (1.25, 2.0)
#: The same for the last catch or limit alone, which may be far from the usual catch for a reason.
_ONE_VALUE = (10.0, 100.0)
#: An index has ended once it has had no value for over this many years, and twice its usual gap.
_LAPSE = 5


def probes(subject: Subject) -> Iterator[Probe]:
    bases = [each for each in subject.bases() if adapter.real_data(each)]
    for scenario in subject.scenarios:
        if adapter.real_data(scenario):
            is_base = any(scenario is each for each in bases)
            yield Probe(scenario.name, "", partial(_joins, subject, scenario, is_base))
    yield from first_limit.probes(subject)


def _joins(subject: Subject, scenario: Scenario, is_base: bool) -> Iterator[Outcome]:
    real, truth = adapter.real_data(scenario), scenario.truth
    assert real
    names = [index.name for index in truth.indices if index.name in real.indices]
    years = max((truth.spec.observation.all_indices[name].every for name in names), default=1)
    run = play(subject.unmanaged(scenario), years, some_draws(truth))
    for name in names:
        yield from _index(subject, scenario, name, real, run)
    # A scenario's fish may well give another catch, but every truth has met the same indices.
    if is_base:
        yield from _catch(subject, scenario, real, run)
        yield from _mean_length(scenario, real, run)


def _joined(
    about: str, name: str, om: str, real: np.ndarray, found: float, factors: tuple[float, float]
) -> Iterator[Outcome]:
    recent = real[real > 0][-_RECENT:]
    if not len(recent) or not found > 0:
        return
    beyond = max(found / recent.max(), recent.min() / found)
    if beyond > factors[1]:
        problem = failure(
            "audit-joins",
            "At the starting F, '{om}' gives {name} = {found:,.12g} where history.data ends with "
            "{last:,.12g}, so put the table and the model in one unit, or correct the start.",
            om=om,
            name=name,
            found=_rounded(found),
            last=_rounded(recent[-1]),
        )
    else:
        problem = notice(
            "audit-joins-jump",
            "At the starting F, '{om}' gives {name} = {found:,.12g} where history.data ends with "
            "{last:,.12g}, so check that this jump is meant.",
            om=om,
            name=name,
            found=_rounded(found),
            last=_rounded(recent[-1]),
        )
    yield compared(about, recent[-1], found, beyond <= factors[0], problem)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _catch(subject: Subject, scenario: Scenario, real: Series, run: Run) -> Iterator[Outcome]:
    if scenario.truth.spec.relative:
        return
    seasons, reported = real.seasons, 1 + scenario.truth.spec.observation.catch_bias
    landings, discards = (
        reported * np.median(run[name][:seasons].sum(axis=(0, 1))) for name in ("catch", "discards")
    )
    limits = np.array(list(real.limits("landings").values()))
    if any(each.procedure.control == "catch" for each in subject.variants):
        yield from _joined("advice", "advice", scenario.name, limits[-1:], landings, _ONE_VALUE)
    past = seasons * yearly(adapter.real_catch(real, "landings"), seasons)
    if not (past > 0).any():
        return
    # A lone column of catch may count the dead discards or not.
    found = np.clip(past[past > 0][-1], landings, landings + discards)
    yield from _joined("catch", "catch", scenario.name, past, found, _CATCH)
    recent = past[past > 0][-_RECENT:]
    # Years that differ so much among themselves would hide a last one in another unit.
    if recent.max() > _ONE_VALUE[0] * recent.min():
        yield from _joined("last-year", "catch", scenario.name, past[-1:], found, _ONE_VALUE)


def _mean_length(scenario: Scenario, real: Series, run: Run) -> Iterator[Outcome]:
    past = real.columns.get("mean_length")
    if past is None and (counts := real.columns.get("lengths")) is not None:
        past = counts @ np.array(real.midpoints) / counts.sum(axis=1)
    if past is not None:
        found = np.median(yearly(run["mean_length"], real.seasons)[0])
        past = yearly(past, real.seasons)
        yield from _joined("mean-length", "mean_length", scenario.name, past, found, _LENGTH)


def _index(
    subject: Subject, scenario: Scenario, name: str, real: Series, run: Run
) -> Iterator[Outcome]:
    past = yearly(real.columns[name], real.seasons)
    future = np.median(yearly(run.index(name), real.seasons), axis=1)
    seen, due = np.flatnonzero(past > 0), np.flatnonzero(future > 0)
    if not len(seen):
        return
    gap = len(past) - 1 - seen[-1]
    every = scenario.truth.spec.observation.all_indices[name].every
    if gap > max(_LAPSE, 2 * every, 2 * np.diff(seen).max(initial=1)):
        yield _stays_ended(subject, scenario, name, int(gap), future)
        return
    if not len(due) or _states_catchability(scenario, name):
        return
    # Real values have their error, and the stock has moved since the last of them.
    sigma = scenario.truth.spec.observation.all_indices[name].sigma
    moves = np.abs(np.diff(np.log(past[seen]))).max(initial=0) * np.sqrt(gap + due[0] + 1)
    usual = max(_INDEX[0] * np.exp(2 * sigma), np.exp(moves))
    # An index that is not due in the first year meets a stock that has moved on.
    ssb = np.median(yearly(run["ssb"], real.seasons), axis=1)
    usual *= np.exp(abs(np.log((ssb[due[0]] + 1e-100) / (ssb[0] + 1e-100))))
    factors = usual, max(_INDEX[1], 2 * usual)
    yield from _joined(f"index:{name}", name, scenario.name, past, future[due[0]], factors)


def _states_catchability(scenario: Scenario, name: str) -> bool:
    """A scenario that does so means its index to jump."""
    table = scenario.overrides
    for key in scenario.truth.spec.observation.place_of(name).split(".", 2):
        table = table.get(key, {})
    return "catchability" in table


def _stays_ended(
    subject: Subject, scenario: Scenario, name: str, gap: int, future: np.ndarray
) -> Outcome:
    """Unless the model says that it will be taken again."""
    design = scenario.truth.spec.observation.all_indices[name]
    is_resumed = "ended" in design.model_fields_set and not design.ended
    is_read = not is_resumed and any(
        name in subject.plan(scenario, each).access.reads for each in subject.variants
    )
    problem = failure(
        "audit-joins-ended",
        "The index '{name}' of '{om}' has had no value for {years} years, but procedures are given "
        "new ones, so remove it from the model or from what they read.",
        name=name,
        om=scenario.name,
        years=gap,
    )
    count = np.isfinite(future).sum()
    return compared(f"ended:{name}", 0, count * is_read, not (count and is_read), problem)
