"""`advice`: does `mse advise`, on one replicate's data, give that replicate's advice?"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from mse.auditing import adapter
from mse.auditing.findings import Outcome, compared
from mse.auditing.probing import Run, play
from mse.auditing.stand_ins import as_believed, changes_with_time
from mse.auditing.subject import (
    Probe,
    Subject,
    distinct,
    is_emulated,
    is_slow,
    is_very_slow,
    sampled,
)
from mse.formats.series import Series
from mse.management.advice import Advice
from mse.management.estimate import Estimate
from mse.management.estimators.shortcut import Shortcut
from mse.management.figures import Figures
from mse.management.manager import Assessment, decide
from mse.management.plan import Plan
from mse.notices import failure, note
from mse.simulation.streams import Streams
from mse.study.models import Scenario
from mse.study.procedures import Variant

#: A fit stops within its own tolerance of the best, and a cap on risk rests on random futures.
_EXACT, _FITTED, _RISK_CAPPED = 1e-5, 1e-3, 0.25
#: Real advice from an SSB alone has to assume the ages, and may do so in another way than ours.
_AGES = 0.05
_MOST_PROCEDURES, _MOST_MODELS, _ASSESSMENTS, _MOST_YEARS = 5, 2, 3, 30


def probes(subject: Subject) -> Iterator[Probe]:
    def kind(variant: Variant) -> tuple:
        own = variant.procedure
        rule = own.rule.kind if own.rule.reads else (own.forecasts, own.needs_last)
        return own.estimator.kind, own.control, own.limit_counts, rule

    models = list(filter(subject.is_advised, subject.models))
    variants = distinct(subject.variants, kind)
    for scenario, variant in product(models[:_MOST_MODELS], variants[:_MOST_PROCEDURES]):
        yield Probe(scenario.name, variant.name, partial(_same, subject, scenario, variant))
    if len(models) > _MOST_MODELS or len(variants) > _MOST_PROCEDURES:
        yield sampled()


def _step_to_try(subject: Subject, scenario: Scenario, plan: Plan) -> int | None:
    """An assessment that has simulated data: a late one, if the model changes with time."""
    procedure, spec = plan.procedure, adapter.believed_spec(scenario)
    steps = [s for s in plan.schedule.assessments if s - procedure.lag_steps >= subject.seasons]
    # A table cannot say what advice was in force through so long a lag.
    if is_very_slow(procedure) or (plan.forecasts and procedure.lag_steps > subject.seasons):
        return None
    if procedure.rule.reads and not adapter.real_data(scenario):
        # Real advice then takes the whole table as the history, as only the first did in the loop.
        steps = [step for step in steps if step == plan.schedule.assessments[0]]
    if not changes_with_time(spec):
        steps = steps[:_ASSESSMENTS]
    elif "first_year" not in spec.model_fields_set:
        return None
    return max((step for step in steps if step < _MOST_YEARS * subject.seasons), default=None)


def _foreseeable(scenario: Scenario, variant: Variant) -> tuple[Scenario, Variant]:
    """An emulator forecasts from the true stock, which no table holds. So it is tried with no bias,
    on a stock that does what the model expects."""
    procedure = variant.procedure
    if isinstance(procedure.estimator, Shortcut):
        unbiased = procedure.estimator.model_copy(update={"intercept": 0.0, "slope": 1.0})
        variant = replace(variant, procedure=procedure.model_copy(update={"estimator": unbiased}))
    differs = scenario.overrides or scenario.truth.draws > 1 or not adapter.has_own_belief(scenario)
    # A rule on series needs the history, which the stand-in lacks.
    return as_believed(scenario) if differs and not procedure.rule.reads else scenario, variant


def _same(subject: Subject, scenario: Scenario, variant: Variant) -> Iterator[Outcome]:
    name, cell = scenario.name, subject.cell(scenario, variant)
    if is_calm := is_emulated(variant.procedure) and variant.procedure.forecasts:
        scenario, variant = _foreseeable(scenario, variant)
        cell = subject.under(scenario, variant.procedure, subject.years)
    plan, step = cell.plan, _step_to_try(subject, scenario, cell.plan)
    reason = note(
        "audit-advice-not-tried",
        "Real advice from '{procedure}' was not tried: it is too slow, or needs more than a table "
        "of data can say.",
        procedure=variant.name,
    )
    if step is None or plan.without_draws:
        yield Outcome("advice", notice=reason)
        return
    years = step // subject.seasons + 1
    noise = Streams(subject.experiment.spec.seed, 0, 1, years * subject.seasons)
    run = play(cell, years, noise=None if is_calm else noise, calm_stock=is_calm)
    # Before any renewal, the loop's record has the advice that it started from.
    last = run.advice[max(each for each in run.advice if each < step)]
    # Where a limit could not be caught, the ages that are left are beyond what a table can say.
    is_fished_out = is_calm and run["shortfall"][:step].any()
    lacks_limit = plan.forecasts and plan.procedure.lag_steps and _is_unset(plan, last)
    if run["failed"][step, 0] or is_fished_out or lacks_limit:
        yield Outcome("advice", notice=reason)
        return
    series, stated = _table(scenario, plan, run, step), _last_advice(plan, last)
    sheet = adapter.real_advice(scenario, variant, stated, series)
    found = sheet.summary["catch" if plan.procedure.control == "catch" else "f_advice"]
    expected = run["advice"][step, 0]
    low, high = _range(plan, run, step, last)
    problem = failure(
        "audit-advice",
        "On the simulated data of '{om}', mse advise gives {found:,.6g} for {year} where "
        "'{procedure}' gave {expected:,.6g} in the loop, so do not use its real advice, and report "
        "this as a fault.",
        om=name,
        found=found,
        year=str(subject.experiment.first_year + years - 1),
        procedure=variant.name,
        expected=expected,
    )
    yield compared("advice", expected, found, low <= found <= high, problem)


def _is_unset(plan: Plan, last: Advice) -> bool:
    """Whether there has been no limit yet, under a procedure that sets them."""
    return plan.procedure.control == "catch" and not last.is_limit


def _last_advice(plan: Plan, last: Advice) -> Figures:
    f = float(last.f[0]) if np.isfinite(last.f[0]) else None
    if plan.procedure.control == "effort" or (plan.procedure.rule.reads and not last.is_limit):
        return Figures(f=f)
    return Figures(f=f, last_catch=float(last.amount[0]))


def _table(scenario: Scenario, plan: Plan, run: Run, step: int) -> Series:
    """The data of the assessment at `step`, as a user would type them."""
    end, seasons = step - plan.procedure.lag_steps, plan.access.seasons
    unseen = len(run["ssb"]) - end
    read = {name: values[: len(values) - unseen, ..., 0] for name, values in run.read.items()}
    lengths, columns = read.pop("lengths", None), {"catch": run["reported_catch"][:end, 0]} | read
    if columns.pop("true_ssb", None) is not None:
        ssb, estimate = run["ssb"][:end, 0].copy(), run["estimate"][step] * plan.reference.b_target
        ssb[-seasons:] *= estimate / ssb[-seasons:].mean()
        columns["ssb"] = ssb
    count = max(*map(len, columns.values()), 0 if lengths is None else len(lengths))
    steps, real = np.arange(end - count, end), adapter.real_data(scenario)
    dates = {"year": plan.access.first_year + steps // seasons}
    dates |= {"season": steps % seasons + 1} if seasons > 1 else {}
    if real and not real.dated:
        dates = {"step": real.end + steps}
    for name, values in columns.items():
        columns[name] = np.pad(values, (count - len(values), 0), constant_values=np.nan)
    return adapter.as_series(
        pd.DataFrame(dates | columns), scenario, lengths, plan.access.midpoints
    )


def _range(plan: Plan, run: Run, step: int, last: Advice) -> tuple[float, float]:
    """What real advice may be. An emulator's forecast had the true ages, which no table holds, so
    the range then takes in the same year's advice on the ages that the model could assume."""
    procedure, amounts = plan.procedure, [run["advice"][step, 0]]
    slack = _FITTED if is_slow(procedure) else _EXACT
    if is_emulated(procedure) and procedure.forecasts:
        belief, status, end = plan.believed, run["estimate"][step], step - procedure.lag_steps
        size = status / plan.assessed_status(0)
        sigma = procedure.estimator.log_error(belief.spec)
        for state in (None, belief.start.scaled(size)):
            assessment = Assessment(end, Estimate(status, state=state, sigma=sigma))
            amounts.append(decide(plan, assessment, last).advice.amount[0])
        slack = _RISK_CAPPED if procedure.rule.max_risk else _AGES
    return min(amounts) * (1 - slack), max(amounts) * (1 + slack)
