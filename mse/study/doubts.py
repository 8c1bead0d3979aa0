"""What is legal in a study, but is probably not what its author meant."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mse.formats.ledger import listed
from mse.formats.series import Series
from mse.formats.toml import flatten
from mse.management.access import awaited, mean_length, what_is_read
from mse.management.counted_catch import counted_catch
from mse.management.data_doubts import of_counted_catch
from mse.management.estimate import ESTIMATORS
from mse.management.plan import make_plan, prepared
from mse.management.procedure import Procedure
from mse.management.rules import RULES
from mse.messages import tr
from mse.notices import Notice, notice
from mse.population.age_structured import age_stock
from mse.population.model_spec import ModelSpec
from mse.population.plausibility import biology_doubts
from mse.study.beliefs import belief_notices
from mse.study.joining import ENDED_YEARS
from mse.study.models import Scenario
from mse.study.procedures import Variant
from mse.study.thresholds import threshold_doubts
from mse.study.view import View

#: How far from B0 an unfished stock may settle.
_B0_TOLERANCE = 0.1
_SETTLING_LIVES, _SETTLING_YEARS = 5, 30
#: A limit on change this large is a percentage.
_PERCENT = 5
#: A change in mean length that a rule would act on, from that of the history's last years.
_LENGTH_JUMP, _RECENT_YEARS = 0.04, 3
#: A season with over this many times the mean recruits is a pulse.
_STRONG_SEASON = 1.8
_SEASONS = {"recruitment.seasonal", "recruitment.shares"}
_TIMING = {"recruitment.lag", "biology.first_age"}


def study_doubts(scenarios: Sequence[Scenario], variants: Sequence[Variant]) -> list[Notice]:
    found: list[Notice] = []
    for first in {s.path: s for s in reversed(scenarios)}.values():
        found += model_doubts(first.own)
        found += _idle_discard_mortality([s for s in scenarios if s.path == first.path], variants)
        for variant in variants:
            found += [*_history_doubts(variant, first.view), *threshold_doubts(variant, first.view)]
            found += catch_doubts(variant, first.view)
    for scenario in scenarios:
        found += belief_notices(scenario)
        reads_cpue = any("cpue" in _reads(variant, scenario) for variant in variants)
        if reads_cpue and "sigma" not in scenario.truth.spec.observation.cpue.model_fields_set:
            found.append(
                notice(
                    "cpue-without-error",
                    "{file}: an estimator reads CPUE, which has no error here. Set "
                    "observation.cpue.sigma, to 0 if you mean it.",
                    file=scenario.path.name,
                )
            )
        where = tr("{file}, scenario '{scenario}'", file=scenario.path.name, scenario=scenario.name)
        found += [each.at(where) for each in _of_scenario(scenario)]
    found += [text for variant in variants for text in procedure_doubts(variant)]
    return list(dict.fromkeys(found))


def _idle_discard_mortality(
    scenarios: Sequence[Scenario], variants: Sequence[Variant]
) -> Iterator[Notice]:
    """Among one file's scenarios. With no procedures in sight, a size limit may yet use it."""
    limited = not variants or any(variant.procedure.size_limit for variant in variants)
    stated: dict[str, bool] = {}
    for spec in (scenario.truth.spec for scenario in scenarios):
        for name, fleet in spec.fleets.items():
            if fleet.discard_mortality is not None:
                discards = name in spec.discarding or (limited and fleet.follows_advice)
                stated[name] = stated.get(name, False) or discards
    for name in (name for name, is_used in stated.items() if not is_used):
        yield notice(
            "discard-mortality-unused",
            "{file}: fleets.{name}.discard_mortality changes nothing here, as this fleet has no "
            "retention and no size limit binds it. If it discards, give it a retention.",
            file=scenarios[0].path.name,
            name=name,
        )


def _reads(variant: Variant, scenario: Scenario) -> tuple[str, ...]:
    return what_is_read(variant.procedure, scenario.view.spec, scenario.view.past.observed).reads


def _history_doubts(variant: Variant, view: View) -> Iterator[Notice]:
    procedure, spec, observed = variant.procedure, view.spec, view.past.observed
    if observed is None:
        return
    where = tr("'{variant}' on {file}", variant=variant.name, file=view.path.name)
    if missing := awaited(procedure, what_is_read(procedure, spec, observed), observed):
        yield notice(
            "series-without-history",
            "{where}: the history has no {names}, so the first advice waits for simulated data.",
            where=where,
            names=listed(missing),
        )
    yield from (each.at(where) for each in _lengths_resumed(procedure, spec, observed))
    if "mean_length" not in procedure.rule.reads:
        return
    plan = prepared(make_plan(procedure, spec, view.assessed), view.past, 1, view.path.parent)
    past = plan.access.past.get("mean_length", np.empty(0))[-_RECENT_YEARS * spec.steps_per_year :]
    shares, midpoints = plan.believed.first_lengths()[:, None], np.array(plan.access.midpoints)
    simulated = mean_length(shares, midpoints, plan.access.life.lc)[0]
    if np.isfinite(past).any() and abs(simulated / np.nanmean(past) - 1) > _LENGTH_JUMP:
        yield notice(
            "mean-length-jumps",
            "{where}: the history's mean length ends at about {real:.4g}, but the model's starts "
            "at {simulated:.4g}. The rule will take that jump for a change in the stock. Check "
            "selectivity, growth and the start.",
            where=where,
            real=np.nanmean(past),
            simulated=simulated,
        )


def _lengths_resumed(procedure: Procedure, spec: ModelSpec, observed: Series) -> Iterator[Notice]:
    """A procedure that reads lengths asks for them to be sampled, however long ago they stopped."""
    if not {"lengths", "mean_length"} & set(what_is_read(procedure, spec, observed).reads):
        return
    last = [observed[name].last_known for name in ("lengths", "mean_length")]
    latest = max((step for step in last if step is not None), default=-1)
    if (years := (-latest - 1) // spec.steps_per_year) >= ENDED_YEARS:
        yield notice(
            "lengths-resumed",
            "the history has no lengths in its last {years} years, but the procedure reads them, "
            "so they are simulated in every year. Its results hold only if sampling starts again.",
            years=years,
        )


def catch_doubts(variant: Variant, view: View) -> Iterator[Notice]:
    """About which catch the procedure takes the history's to be."""
    procedure = variant.procedure
    counted = counted_catch(procedure.limit_counts, view.spec, view.assessed)
    where = tr("'{variant}' on {file}", variant=variant.name, file=view.path.name)
    found = of_counted_catch(procedure, counted, view.past.observed)
    return (each.at(where) for each in found)


def procedure_doubts(variant: Variant) -> Iterator[Notice]:
    rule, estimator = variant.procedure.rule, variant.procedure.estimator
    if (variant.procedure.max_increase or 0) >= _PERCENT:
        yield (
            notice(
                "percentage-for-share",
                "'{variant}': max_increase is a fraction, so {max_increase:g} limits next to "
                "nothing. For 15%, write 0.15.",
                variant=variant.name,
                max_increase=variant.procedure.max_increase,
            )
        )
    if RULES.replaces_built_in(rule):
        yield notice(
            "own-rule-used", "Your own rule '{kind}' is used, not the built-in one.", kind=rule.kind
        )
    if ESTIMATORS.replaces_built_in(estimator):
        yield notice(
            "own-estimator-used",
            "Your own estimator '{kind}' is used, not the built-in one.",
            kind=estimator.kind,
        )


def model_doubts(view: View) -> list[Notice]:
    """About the file's own values."""
    spec = view.spec
    found = [*_settles_off_b0(spec), *_recruits_out_of_step(spec), *_departs_from_fit(spec)]
    found += _settles_below_limit(view)
    found += [*view.notices, *(biology_doubts(spec.biology) if spec.biology else ())]
    return [each.at(view.path.name) for each in found]


def _settles_below_limit(view: View) -> Iterator[Notice]:
    if view.spec.reference.basis != "stated":
        return
    points = view.assessed.reference
    settled = view.assessed.fishery.at(points.f_target).ssb[0]
    if settled < points.b_limit[0]:
        yield notice(
            "target-below-limit",
            "at reference.f_target the stock settles at an SSB of {settled:.4g}, below b_limit. "
            "The catch at the target is taken as that of a stock at the limit. Check the points "
            "against the recruitment curve.",
            settled=settled,
        )


def _departs_from_fit(spec: ModelSpec) -> Iterator[Notice]:
    now = dict(flatten(spec.model_dump()))
    for key, fitted in spec.sources.fitted_with.items():
        if isinstance(now.get(key), float) and not math.isclose(now[key], fitted, rel_tol=1e-4):
            yield (
                notice(
                    "departs-from-fit",
                    "{key} is {now:g}, but the fit behind this model held it at {fitted:g}, and "
                    "its status rests on that. Fit again with the new value; or try it as a "
                    "scenario.",
                    key=key,
                    now=now[key],
                    fitted=fitted,
                )
            )


def _of_scenario(scenario: Scenario) -> Iterator[Notice]:
    """A scenario's productivity is meant to move the stock, but its seasons are not."""
    changed, spec = {key for key, _ in flatten(scenario.overrides)}, scenario.truth.spec
    if spec.recruitment and changed & _SEASONS:
        usual = spec.recruitment.model_copy(update={"productivity": 1.0, "shifts": []})
        yield from _settles_off_b0(spec.model_copy(update={"recruitment": usual}))
    if spec.biology and any(key.startswith("biology.") for key in changed):
        usual_doubts = list(biology_doubts(scenario.own.spec.biology or spec.biology))
        yield from () if usual_doubts else biology_doubts(spec.biology)
    if changed & _TIMING:
        yield from _recruits_out_of_step(spec)


def unfished_over_b0(spec: ModelSpec) -> float:
    """The mean SSB at which an unfished stock settles, under the first year's conditions."""
    assert spec.biology
    stock, seasons = replace(age_stock(spec), changes=None), spec.steps_per_year
    closed = np.zeros((len(spec.fleets), 1))
    unfished = stock.benchmark.equilibrium(closed)
    state = unfished.structure.scaled(unfished.ssb)
    for _ in range(max(_SETTLING_YEARS, _SETTLING_LIVES * spec.biology.ages // seasons)):
        population = stock.population(state, 1, range(seasons))
        ssb = [population.advance(closed, season).ssb[0] for season in range(seasons)]
        state = population.state()
    return float(np.mean(ssb) / unfished.ssb[0])


def _starts_out_of_season(spec: ModelSpec) -> Iterator[Notice]:
    if not (spec.recruitment and spec.recruitment.seasonal) or spec.start.numbers:
        return
    factors = np.exp(spec.recruitment.seasonal)
    if factors.max() > _STRONG_SEASON * factors.mean():
        yield notice(
            "start-out-of-season",
            "with recruitment.seasonal the stock starts with equal cohorts, so its first years are "
            "too high or too low. Write recruitment.shares = [{shares}] in its place.",
            shares=", ".join(f"{share:.3g}" for share in (factors / factors.sum()).round(4)),
        )


def _settles_off_b0(spec: ModelSpec) -> Iterator[Notice]:
    recruitment = spec.recruitment
    if recruitment is None:
        return
    yield from _starts_out_of_season(spec)
    seasonal = recruitment.seasonal or recruitment.shares
    if not (seasonal or recruitment.shifts or recruitment.productivity != 1):
        return
    level = unfished_over_b0(spec)
    if abs(level - 1) > _B0_TOLERANCE:
        yield (
            notice(
                "unfished-off-b0",
                "never fished, the stock would settle at {level:.2f} of B0, which the reference "
                "points rest on. {why}",
                level=level,
                why=_why_off_b0(spec),
            )
        )


def _why_off_b0(spec: ModelSpec) -> str:
    assert spec.recruitment
    if spec.recruitment.seasonal:
        factors = np.exp(spec.recruitment.seasonal)
        shares = ", ".join(f"{share:.3g}" for share in (factors / factors.sum()).round(4))
        if abs(factors.mean() - 1) > _B0_TOLERANCE / 2:
            return tr(
                "recruitment.seasonal multiplies the year's recruits by {mean:.2f}. For seasons "
                "that add up to 1, write recruitment.shares = [{shares}] in its place.",
                mean=factors.mean(),
                shares=shares,
            )
    if spec.recruitment.productivity != 1 or spec.recruitment.shifts:
        return tr("They take recruitment.productivity as 1. Check that you mean this.")
    return tr("Its recruits come from a season whose SSB is far from the year's mean.")


def _recruits_out_of_step(spec: ModelSpec) -> Iterator[Notice]:
    biology, recruitment = spec.biology, spec.recruitment
    if biology is None or recruitment is None or recruitment.curve == "constant":
        return
    if recruitment.same_step:
        return
    wanted = max(biology.first_age - 1, 0)
    if "first_age" in biology.model_fields_set and recruitment.lag != wanted:
        yield (
            notice(
                "recruits-out-of-step",
                "biology.first_age is {first_age}, but with recruitment.lag = {lag} recruits come "
                "from the SSB of {steps} step(s) before. For the SSB that spawned them, set "
                "recruitment.lag = {wanted}.",
                first_age=biology.first_age,
                lag=recruitment.lag,
                steps=recruitment.lag + 1,
                wanted=wanted,
            )
        )
