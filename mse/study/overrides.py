"""Keys that a scenario could set to no effect. They are refused, so that none is ever ignored."""

from collections.abc import Collection, Iterator

import numpy as np

from mse.formats.schema import KeyProblem
from mse.formats.toml import flatten
from mse.messages import tr
from mse.population.model_spec import ModelSpec

#: Keys that need another to be off some value. Setting both, as a sweep does, is no slip.
_COMPANIONS = {
    "recruitment.autocorrelation": ("recruitment.sigma", 0),
    "production.autocorrelation": ("production.sigma", 0),
    "seasonal_catch.before_spawning_slope": ("seasonal_catch.gamma_sd", 0),
    "recruitment.lag": ("recruitment.steepness", 1),
}


def refuse_idle_keys(
    spec: ModelSpec, unchanged: ModelSpec, changed: set[str], drawn: Collection[str]
) -> None:
    """`spec` is the file under a scenario that sets the `changed` keys. A posterior has `drawn`."""
    idle = {key: why for key, why in _idle_keys(spec, unchanged) if key in changed}
    for place, why in _replaced_schedules(spec):
        idle |= {key: why for key in changed if f"{key}.".startswith(f"{place}.")}
    if not (idle or changed & _COMPANIONS.keys()):
        return
    before, after = (dict(flatten(each.model_dump())) for each in (unchanged, spec))
    for key, (other, value) in _COMPANIONS.items():
        at_rest = after.get(other) == value and other not in changed and other not in drawn
        if key in changed and at_rest and not (key == "recruitment.lag" and _follows_ssb(spec)):
            idle.setdefault(key, tr("{other} is {value}. Set that too.", other=other, value=value))
    for key, why in idle.items():
        if before.get(key) != after.get(key):
            raise KeyProblem(key, tr("would change nothing: {why}", why=why))


def _follows_ssb(spec: ModelSpec) -> bool:
    """Whether recruits do, even at a steepness of 1."""
    curve = spec.recruitment
    return bool(curve and (curve.curve in ("ricker", "segmented") or curve.depensation))


def _replaced_schedules(spec: ModelSpec) -> Iterator[tuple[str, str]]:
    """Each key, or table of keys, that the projection never reads."""
    if spec.biology and spec.biology.at_age.spawning_output:
        for key in ("biology.maturity", "biology.at_age.maturity"):
            yield key, tr("spawning_output replaces it. Set that.")
    table = spec.by_year
    if all(fleet.catch_weight for fleet in spec.fleets.values()):
        for key in ("biology.at_age.catch_weight", "by_year.catch_weight"):
            yield key, tr("every fleet has its own. Set theirs.")
    if table and (table.spawning_output or (spec.biology and spec.biology.at_age.spawning_output)):
        yield "by_year.maturity", tr("spawning_output replaces it. Set that.")
    if table and table.until is None and (table.resample or table.years[0] <= spec.first_year):
        why = tr("by_year replaces it from the start. Set that, or add to changes.")
        replaced = [key for key, _ in table.tables()] + ["maturity"] * bool(table.spawning_output)
        for key in replaced:
            places = (
                [key] if key.startswith("fleets.") else [f"biology.{key}", f"biology.at_age.{key}"]
            )
            for place in places:
                yield place, why


def _idle_keys(spec: ModelSpec, unchanged: ModelSpec) -> Iterator[tuple[str, str]]:
    if spec.reference.basis == "msy":
        yield "reference.target", tr('the basis is MSY. Set reference.basis = "depletion" too.')
    if spec.reference.basis == "stated":
        for key in ("target", "limit"):
            yield f"reference.{key}", tr("the points are stated. Set reference.b_{key}.", key=key)
    for name, fleet in spec.fleets.items():
        if (
            fleet.seasonal
            and name in unchanged.fleets
            and _only_rescaled(fleet.seasonal, unchanged.fleets[name].seasonal)
        ):
            yield f"fleets.{name}.seasonal", tr("it is scaled to mean 1. Change the fleet's share.")
    ranged = any(change.ages for change in spec.changes.values())
    if spec.biology and spec.biology.ssb_from_age is None and not ranged:
        yield "biology.first_age", tr("it only names the ages. Change recruitment.lag.")
    if spec.recruitment:
        if any(shift.year <= spec.first_year for shift in spec.recruitment.shifts):
            yield "recruitment.productivity", tr("a shift replaces it from the start. Set shifts.")
        if spec.recruitment.curve == "constant" and not spec.recruitment.depensation:
            yield "recruitment.lag", tr("constant recruitment does not follow SSB. Change curve.")
    if spec.production:
        yield from _idle_in_production(spec)


def _only_rescaled(pattern: list[float], before: list[float] | None) -> bool:
    before = before or [1.0] * len(pattern)
    if len(before) != len(pattern) or np.allclose(pattern, before):
        return False
    return np.allclose(np.divide(pattern, sum(pattern)), np.divide(before, sum(before)))


def _idle_in_production(spec: ModelSpec) -> Iterator[tuple[str, str]]:
    assert spec.production
    regimes = spec.production.regimes
    for key in ("r", "k", "p"):
        if regimes and all(getattr(regime, key) is not None for regime in regimes.values()):
            cure = tr(
                "Set production.regimes.{regime}.{key} and the others'",
                regime=next(iter(regimes)),
                key=key,
            )
            cure += tr(", or production.productivity.") if key == "r" else "."
            yield f"production.{key}", tr("every regime has its own. {cure}", cure=cure)
    yield (
        "observation.cpue.timing",
        tr("a production model is seen at each step's start. Remove it."),
    )
    for key in ("sample_size", "effective_size", "fleet"):
        yield f"observation.lengths.{key}", tr("a production model has no lengths. Remove it.")
