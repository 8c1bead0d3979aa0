"""`error`: is the realised yearly error of each estimate and index as large as real ones are?"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mse.auditing import adapter
from mse.auditing.findings import Outcome, compared
from mse.auditing.probing import play, yearly
from mse.auditing.subject import Probe, Subject, distinct, is_emulated
from mse.notices import note, notice
from mse.simulation.streams import Streams
from mse.study.models import Scenario
from mse.study.procedures import Variant

#: Hardly any real assessment, or real index, has a smaller yearly error on the log scale.
_LEAST_OF_ESTIMATE, _LEAST_OF_INDEX = 0.1, 0.05
#: A simulated error is doubted only where it is this many standard errors too small.
_SURE = 2
_FEWEST_REPLICATES, _FEWEST_YEARS, _INDEX_REPLICATES = 10, 9, 400
#: The log bias of a full assessment that is worth a doubt.
_BIAS = 0.1
#: Of a replicate's early and late errors: below this, none has a lasting bias.
_LASTING = 0.25


def probes(subject: Subject) -> Iterator[Probe]:
    def kind(cell: tuple[Scenario, Variant]) -> str:
        own = cell[1].procedure
        measures = (own.gear, own.size_limit) if own.estimator.knows_history else ()
        return repr((own.estimator, measures))

    for scenario in (each for each in subject.models if subject.is_advised(each)):
        cells = [cell for cell in subject.cells([scenario]) if cell[1].procedure.needs_status]
        cells = [cell for cell in cells if cell[1].procedure.estimates]
        for _, variant in distinct(cells, kind):
            yield Probe(scenario.name, variant.name, partial(_estimate, subject, scenario, variant))
        reads = {name for v in subject.variants for name in subject.plan(scenario, v).access.reads}
        for index in (each for each in scenario.truth.indices if each.name in reads):
            yield Probe(scenario.name, "", partial(_index, subject, scenario, index.name))


def _log_errors(subject: Subject, scenario: Scenario, variant: Variant) -> np.ndarray:
    """(assessment, replicate): the estimated status over that of the data's last year."""
    plan, seasons, lag = (
        subject.plan(scenario, variant),
        subject.seasons,
        variant.procedure.lag_steps,
    )
    estimate, ssb = (subject.values(name, scenario, variant) for name in ("estimate", "ssb"))
    target = plan.reference.b_target[0]
    if plan.without_draws:
        target = subject.values("b_target", scenario, variant)
    rows = [
        np.log(estimate[step] * target / ssb[step - lag - seasons : step - lag].mean(axis=0))
        for step in plan.schedule.assessments
        if step - lag >= seasons
    ]
    errors = np.reshape(rows, (-1, ssb.shape[-1]))
    return np.where(np.isfinite(errors), errors, np.nan)


def _estimate(subject: Subject, scenario: Scenario, variant: Variant) -> Iterator[Outcome]:
    errors = _log_errors(subject, scenario, variant)
    if variant.procedure.estimator.knows_history and np.isfinite(errors).any():
        yield _bias(errors, scenario, variant)
    errors = errors[np.isfinite(errors).sum(axis=1) >= _FEWEST_REPLICATES]
    if not len(errors):
        reason = note(
            "audit-error-not-measured",
            "There are too few estimates of '{procedure}' to measure their error.",
            procedure=variant.name,
        )
        yield Outcome("estimate", notice=reason)
        return
    found = np.sqrt(np.nanvar(errors, axis=1, ddof=1).mean())
    problem = notice(
        "audit-error",
        "The yearly error of the estimates of '{procedure}' is {found:.3f}, where real assessments "
        "have {least} or more, so give its estimator or its data a larger or more lasting error.",
        procedure=variant.name,
        found=found,
        least=_LEAST_OF_ESTIMATE,
    )
    at_most = found * (1 + _SURE / np.sqrt(2 * errors.shape[1]))
    yield compared("estimate", _LEAST_OF_ESTIMATE, found, at_most >= _LEAST_OF_ESTIMATE, problem)
    if is_emulated(variant.procedure) and found > 1e-9 and _has_no_assessment(scenario):
        yield from _lasting(errors, scenario, variant)


def _bias(errors: np.ndarray, scenario: Scenario, variant: Variant) -> Outcome:
    """A full assessment is meant to find the stock that it was conditioned on. A bias grows as
    simulated data outweigh the real ones, so the last assessment is judged."""
    last = errors[np.isfinite(errors).any(axis=1)][-1]
    last = last[np.isfinite(last)]
    found = np.median(last)
    problem = notice(
        "audit-error-bias",
        "In '{om}', the assessment of '{procedure}' finds {ratio:.2f} times the true status, so "
        "check that its settings have the stock's biology and the procedure's gear.",
        om=scenario.name,
        procedure=variant.name,
        ratio=np.exp(found),
    )
    allowed = _BIAS + _SURE * max(last.std(), _LEAST_OF_INDEX) / np.sqrt(len(last))
    return compared("bias", 1, np.exp(found), abs(found) < allowed, problem)


def _has_no_assessment(scenario: Scenario) -> bool:
    """Its size is uncertain, and it has neither an assessed past nor an assessed start."""
    start, size = scenario.truth.spec.start, scenario.truth.assessed.start_ssb
    is_assessed = start.numbers or start.biomass or len(adapter.assessed_ssb(scenario))
    return not is_assessed and np.log(size).std() > _LEAST_OF_ESTIMATE


def _lasting(errors: np.ndarray, scenario: Scenario, variant: Variant) -> Iterator[Outcome]:
    whole, third = errors[:, np.isfinite(errors).all(axis=0)], len(errors) // 3
    if len(errors) < _FEWEST_YEARS or whole.shape[1] < _FEWEST_REPLICATES:
        return
    found = np.corrcoef(whole[:third].mean(axis=0), whole[-third:].mean(axis=0))[0, 1]
    problem = notice(
        "audit-error-no-assessment",
        "The stock of '{om}' has no assessment, but '{procedure}' is told its true size with no "
        "lasting bias, so give the estimator one, or choose a rule on the data that there are.",
        om=scenario.name,
        procedure=variant.name,
    )
    yield compared("lasting-bias", _LASTING, found, found >= _LASTING, problem)


def _index(subject: Subject, scenario: Scenario, name: str) -> Iterator[Outcome]:
    """The stock is the same in every replicate, so all their spread is the index's error."""
    years = scenario.truth.spec.observation.all_indices[name].every + 2
    noise = Streams(subject.experiment.spec.seed, 0, _INDEX_REPLICATES, years * subject.seasons)
    run = play(subject.unmanaged(scenario), years, [0] * _INDEX_REPLICATES, noise)
    spreads = np.log(yearly(run.index(name), subject.seasons)).std(axis=1, ddof=1)
    if not np.isfinite(spreads).any():
        return
    found, least = np.nanmax(spreads), max(_LEAST_OF_INDEX, _real_scatter(scenario, name) / 2)
    problem = notice(
        "audit-error-index",
        "The yearly error of the index '{name}' in '{om}' is {found:.3f}, where real values point "
        "to {least:.2f} or more, so raise its sigma.",
        name=name,
        om=scenario.name,
        found=found,
        least=least,
    )
    at_most = found * (1 + _SURE / np.sqrt(2 * _INDEX_REPLICATES))
    yield compared(f"index:{name}", least, found, at_most >= least, problem)


def _real_scatter(scenario: Scenario, name: str) -> float:
    """Of each real year about the mean of its neighbours, which a trend does not add to."""
    real = adapter.real_data(scenario)
    if real is None or name not in real.indices:
        return 0.0
    bends = np.diff(np.log(yearly(real.columns[name], real.seasons)), 2)
    bends = bends[np.isfinite(bends)]
    return float(bends.std() / np.sqrt(6)) if len(bends) >= _FEWEST_YEARS else 0.0
