"""Keys that a scenario could set to no effect. They are refused, so that none is ever ignored."""

from collections.abc import Iterator

from mse.formats.schema import KeyProblem
from mse.formats.toml import flatten
from mse.population.model_spec import ModelSpec


def refuse_idle_keys(spec: ModelSpec, unchanged: ModelSpec, changed: set[str]) -> None:
    """`spec` is the file under a scenario that sets the `changed` keys."""
    idle = {key: why for key, why in _idle_keys(spec, unchanged) if key in changed}
    if not idle:
        return
    before, after = (dict(flatten(each.model_dump())) for each in (unchanged, spec))
    for key, why in idle.items():
        if before.get(key) != after.get(key):
            raise KeyProblem(key, f"would change nothing: {why}")


def _idle_keys(spec: ModelSpec, unchanged: ModelSpec) -> Iterator[tuple[str, str]]:
    if spec.reference.basis == "msy":
        yield "reference.target", 'the basis is MSY. Set reference.basis = "depletion" too.'
    for name, fleet in spec.fleets.items():
        if spec.steps_per_year == 1 and fleet.seasonal != [1.0] and name in unchanged.fleets:
            yield f"fleets.{name}.seasonal", "it is scaled to mean 1. Change the fleet's share."
    if spec.biology and spec.biology.ssb_from_age is None:
        yield "biology.first_age", "it only names the ages. Change recruitment.lag."
    if spec.recruitment:
        if any(shift.year <= spec.first_year for shift in spec.recruitment.shifts):
            yield "recruitment.productivity", "a shift replaces it from the start. Set shifts."
        if spec.recruitment.curve == "constant":
            yield "recruitment.lag", "constant recruitment does not follow SSB. Change curve."
    if spec.production:
        yield from _idle_in_production(spec)


def _idle_in_production(spec: ModelSpec) -> Iterator[tuple[str, str]]:
    assert spec.production
    regimes = spec.production.regimes
    for key in ("r", "k", "p"):
        if regimes and all(getattr(regime, key) is not None for regime in regimes.values()):
            cure = f"Set production.regimes.{next(iter(regimes))}.{key} and the others'"
            cure += ", or production.productivity." if key == "r" else "."
            yield f"production.{key}", f"every regime has its own. {cure}"
    yield "observation.cpue.timing", "a production model is seen at each step's start. Remove it."
    for key in ("sample_size", "effective_size", "fleet"):
        yield f"observation.lengths.{key}", "a production model has no lengths. Remove it."
