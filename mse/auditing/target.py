"""`target`: does a perfect manager get each fleet's F, and the target's SSB and catch?"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from mse.auditing import adapter, stand_ins
from mse.auditing.findings import Outcome, compared
from mse.auditing.probing import Run, first_assessment, perfect_manager, play, some_draws
from mse.auditing.subject import Probe, Subject, distinct, sampled
from mse.errors import InputError
from mse.management.procedure import Procedure
from mse.notices import failure
from mse.population.model_spec import Closure, ModelSpec
from mse.simulation.grid import Cell
from mse.study.models import Scenario
from mse.study.procedures import Variant

#: Catch limits are solved for F, which leaves more than rounding.
_EXACT = 1e-4
_YEARS, _MOST_YEARS, _MOST_STOCKS, _MOST_PAIRS = 3, 30, 6, 18
_LIMIT_KEYS = ("control", "limit_counts")
_MEASURE_KEYS = (*_LIMIT_KEYS, "lag_steps", "closure", "size_limit", "gear")
#: These tables of a model do not change what a perfect manager gets.
_UNSEEN = {"observation", "sources", "title", "units", "history", "posterior"}


def probes(subject: Subject) -> Iterator[Probe]:
    limits, measures = _kinds(subject, _LIMIT_KEYS), _kinds(subject, _MEASURE_KEYS)
    for scenario in subject.models:
        for variant, manager in limits:
            yield Probe(scenario.name, variant.name, partial(_settled, subject, scenario, manager))
    stocks = distinct(subject.scenarios, _stock_of)
    # Where the stock changes with time, a forecast has most to get wrong.
    stocks.sort(key=lambda each: not stand_ins.changes_with_time(each.truth.spec))
    pairs = list(product(stocks[:_MOST_STOCKS], measures))
    for scenario, (variant, manager) in pairs[:_MOST_PAIRS]:
        yield Probe(scenario.name, variant.name, partial(_known, subject, scenario, manager))
    if len(stocks) > _MOST_STOCKS or len(pairs) > _MOST_PAIRS:
        yield sampled()
    for scenario in subject.advised:
        if scenario.truth.spec.biology and not _is_believed(scenario):
            for variant, manager in (kind for kind in limits if kind[1].control == "catch"):
                outcomes = partial(_weighed_otherwise, subject, scenario, manager)
                yield Probe(scenario.name, variant.name, outcomes)


def _kinds(subject: Subject, keys: tuple[str, ...]) -> list[tuple[Variant, Procedure]]:
    """A perfect manager for each way in which the study's procedures set these keys."""

    def own(variant: Variant) -> dict:
        return {key: getattr(variant.procedure, key) for key in keys}

    variants = distinct(subject.variants, lambda variant: repr(own(variant)))
    return [(variant, perfect_manager(**own(variant))) for variant in variants]


def _stock_of(scenario: Scenario) -> str:
    ignored: dict = dict.fromkeys(_UNSEEN, True) | {"fleets": {"__all__": {"overshoot"}}}
    return scenario.truth.spec.model_dump_json(exclude=ignored)


def _is_believed(scenario: Scenario) -> bool:
    is_own = adapter.has_own_belief(scenario) and scenario.truth.draws == 1
    return is_own and scenario.overrides.keys() <= _UNSEEN


def _settled(subject: Subject, scenario: Scenario, manager: Procedure) -> Iterator[Outcome]:
    """A stock that starts at its target stays there."""
    f, ssb, catch = stand_ins.target_of(scenario)
    model = subject.at_target(scenario)
    run = play(subject.under(model, manager, _YEARS), _YEARS)
    asked = f * _effort(model.truth.spec, None, _YEARS)
    yield _fleets_get(asked, run["fleet_f"], scenario, manager)
    series = {"ssb": (ssb, run["ssb"][:, 0]), "catch": (catch, run["catch"].sum(axis=1)[:, 0])}
    for name, (expected, values) in series.items():
        found = values[np.argmax(np.abs(values - expected))]
        problem = failure(
            "audit-target-state",
            "At the target F and with no noise, '{om}' has {name} = {found:,.6g} where its target "
            'has {expected:,.6g}, so try another control or limit_counts than "{kind}", and report '
            "this as a fault.",
            om=scenario.name,
            name=name,
            found=found,
            expected=expected,
            kind=_kind(manager),
        )
        yield compared(name, expected, found, abs(found / expected - 1) < _EXACT, problem)


def _known(subject: Subject, scenario: Scenario, manager: Procedure) -> Iterator[Outcome]:
    """A manager who knows the scenario's stock, with all its seasons and changes, gets its F."""
    try:
        model = subject.once(
            ("known", scenario.name), partial(stand_ins.known_to_managers, scenario)
        )
    except InputError:  # the believed target F is one at which this scenario's stock dies out
        return
    spec, stock = model.truth.spec, adapter.believed(model)
    years = _years(subject, scenario) + manager.lag_steps // subject.seasons
    cell = subject.under(model, manager, years)
    run, first = play(cell, years), first_assessment(cell.plan)
    follows = np.array([fleet.follows_advice for fleet in spec.fleets.values()])[:, None]
    asked = np.where(follows, stock.reference.f_target[0], stock.start_f[0])
    asked = asked * _effort(spec, manager.closure, years)
    yield _fleets_get(asked[first:], _where_fish_are(run, asked)[first:], scenario, manager)


def _years(subject: Subject, scenario: Scenario) -> int:
    """Up to the year after the last in which anything begins to differ."""
    spec = scenario.truth.spec
    dates = [year for change in spec.changes.values() for year in (change.year, change.until)]
    dates += [*spec.by_year.years, spec.by_year.until] if spec.by_year else []
    dates += [shift.year for shift in spec.recruitment.shifts] if spec.recruitment else []
    last = max((year - spec.first_year for year in dates if year is not None), default=0)
    return max(_YEARS, min(last + _YEARS, subject.years, _MOST_YEARS))


def _weighed_otherwise(
    subject: Subject, scenario: Scenario, manager: Procedure
) -> Iterator[Outcome]:
    """Fish that differ from the believed ones only by a factor on every weight give the same catch
    for the same SSB. So once recruits are left out, a perfect manager's limit takes its F."""
    spec, believed = scenario.truth.spec, adapter.believed_spec(scenario)
    effort = _effort(spec, None, _YEARS)
    if spec.seasonal_catch != believed.seasonal_catch or list(spec.fleets) != list(believed.fleets):
        return
    if not all(f.follows_advice for each in (spec, believed) for f in each.fleets.values()):
        return
    rows = some_draws(scenario.truth, 3)
    alike = np.allclose(effort, _effort(believed, None, _YEARS)) and _in_proportion(scenario, rows)
    if not alike or any(name.startswith("fleets.") for name in scenario.columns):
        return
    cell = _barren(subject.under(scenario, manager, _YEARS))
    run, asked = play(cell, _YEARS, rows), cell.plan.reference.f_target[0] * effort
    if not run["catch"].any(axis=(0, 2)).all() and np.any(scenario.truth.f_scale != 1):
        return  # a fleet with no limit follows the advised F, which is on the believed scale
    # The first year's advice is from the real past, and a fleet with no catch has no limit.
    found = np.where(run["catch"] > 0, _where_fish_are(run, asked), asked)
    yield _fleets_get(asked[subject.seasons :], found[subject.seasons :], scenario, manager)


def _in_proportion(scenario: Scenario, rows: np.ndarray) -> bool:
    stocks = scenario.truth.stock, adapter.believed(scenario).fishery.stock
    factor = None
    for year in range(_YEARS):
        step = year * scenario.truth.spec.steps_per_year
        true, believed = (dict(adapter.schedules(stock, step)) for stock in stocks)
        if not believed or len(true["weight"]) != len(believed["weight"]):
            return False
        true = {name: v[..., rows] if v.shape[-1] > 1 else v for name, v in true.items()}
        if factor is None:
            factor = true["spawning_weight"].sum(axis=0) / believed["spawning_weight"].sum(axis=0)
        for name in true.keys() - {"weight"}:
            scale = factor if name in ("spawning_weight", "yield", "dead_yield") else 1.0
            if not np.allclose(true[name], scale * believed[name], rtol=1e-6, atol=0):
                return False
    return True


def _barren(cell: Cell) -> Cell:
    """With no recruits in the truth or in the belief, and with fleets that keep to the limit."""
    truth, belief = cell.truth, cell.plan.believed
    fleets = replace(truth.fleets, overshoot=0 * truth.fleets.overshoot)
    fishery = replace(belief.fishery, stock=adapter.without_recruits(belief.fishery.stock))
    return replace(
        cell,
        truth=replace(truth, stock=adapter.without_recruits(truth.stock), fleets=fleets),
        plan=replace(cell.plan, belief=replace(belief, fishery=fishery)),
    )


def _where_fish_are(run: Run, asked: np.ndarray) -> np.ndarray:
    """Each fleet's F. Where there is nothing to catch, any F takes the limit."""
    catch = run["catch"].sum(axis=1, keepdims=True)
    return np.where(catch > 1e-9 * catch.max(), run["fleet_f"], asked)


def _effort(spec: ModelSpec, closure: Closure | None, years: int) -> np.ndarray:
    """The (step, fleet, 1) F for a unit of advised F, worked out anew from the file's keys."""
    shares = np.array([1.0 if f.share is None else f.share for f in spec.fleets.values()])
    patterns = []
    for fleet in spec.fleets.values():
        pattern = np.array(fleet.seasonal or [1.0] * spec.steps_per_year)
        pattern = pattern / pattern.mean()
        for each in filter(None, (fleet.closure, closure if fleet.follows_advice else None)):
            left = pattern * (1 - np.array(each.closed))
            is_moved = each.effort == "moved" and left.any()
            pattern = left * pattern.sum() / left.sum() if is_moved else left
        patterns.append(pattern)
    return np.tile(np.transpose(patterns) * shares / shares.sum(), (years, 1))[..., None]


def _kind(manager: Procedure) -> str:
    return manager.limit_counts if manager.control == "catch" else manager.control


def _fleets_get(
    asked: np.ndarray, got: np.ndarray, scenario: Scenario, manager: Procedure
) -> Outcome:
    """By the fleet and the step that are furthest out."""
    asked = np.broadcast_to(asked, got.shape)
    gaps = np.nan_to_num(np.abs(got - asked), nan=np.inf) / np.maximum(asked, 1e-9)
    worst = np.unravel_index(np.lexsort((asked.ravel(), gaps.round(6).ravel()))[-1], gaps.shape)
    expected, found = float(asked[worst]), float(got[worst])
    problem = failure(
        "audit-target",
        "With perfect knowledge and no noise, the fleet '{fleet}' of '{om}' gets an F of "
        "{found:.3g} where {expected:.3g} is asked for, so try another control or limit_counts "
        'than "{kind}", and report this as a fault.',
        fleet=list(scenario.truth.spec.fleets)[worst[1]],
        om=scenario.name,
        found=found,
        expected=expected,
        kind=_kind(manager),
    )
    return compared("fleet-f", expected, found, gaps[worst] < _EXACT, problem)
