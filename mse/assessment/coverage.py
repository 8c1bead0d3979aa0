"""What each fitted model does with each key of a believed stock, and of a procedure.

A model uses a key, or refuses it, or leaves it out as the method itself does. The manual's table
under "What a fitted model is told" says the same in words.
"""

from collections.abc import Collection, Iterator, Mapping
from enum import Enum
from typing import Any, Literal, NamedTuple

from mse.formats.schema import KeyProblem
from mse.formats.toml import Document
from mse.messages import tr
from mse.population.model_spec import ModelSpec


class Use(Enum):
    #: The model is given the value.
    USED = "used"
    #: The model's settings have a value of their own, which must agree or be stated on purpose.
    MATCHED = "matched"
    #: The method has no such thing, and the manual names the approximation.
    APPROXIMATED = "approximated"
    #: The method would be misled, so a user must ask for that on purpose.
    REFUSED = "refused"
    #: Refused only where the fit's own recruitment curve decides its result.
    CURVE = "curve"
    #: It cannot change what the model should find.
    IDLE = "idle"


class Uses(NamedTuple):
    """By the four estimators, and then by `mse fit lbpa` and `mse fit lbspr` with `--biology`."""

    lbpa: Use
    lbspr: Use
    integrated: Use
    production: Use
    fit_lbpa: Use
    fit_lbspr: Use


Model = Literal["lbpa", "lbspr", "integrated", "production", "fit_lbpa", "fit_lbspr"]
_U, _M, _A, _R, _C, _I = Use

#: A key that names a table stands for all of its keys. `fleets` stands for having more than one.
COVERAGE = {
    "steps_per_year": Uses(_U, _U, _M, _U, _U, _I),
    "biology.ages": Uses(_U, _A, _M, _A, _U, _A),
    "biology.first_age": Uses(_U, _I, _I, _I, _U, _I),
    "biology.ssb_from_age": Uses(_U, _A, _R, _A, _U, _A),
    "biology.natural_mortality": Uses(_U, _U, _M, _A, _U, _U),
    "biology.spawning_time": Uses(_U, _A, _M, _A, _U, _A),
    "biology.f_before_spawning": Uses(_U, _A, _R, _A, _U, _A),
    "biology.growth.l_inf": Uses(_U, _U, _M, _A, _U, _U),
    "biology.growth.k": Uses(_U, _U, _M, _A, _U, _U),
    "biology.growth.recruit_length": Uses(_U, _A, _M, _A, _U, _A),
    "biology.growth.t0": Uses(_U, _A, _M, _A, _U, _A),
    "biology.growth.cv": Uses(_U, _U, _M, _A, _U, _U),
    "biology.growth.a0": Uses(_U, _U, _M, _A, _U, _A),
    "biology.weight": Uses(_U, _A, _M, _A, _U, _A),
    "biology.maturity": Uses(_U, _U, _M, _A, _U, _U),
    "biology.length_bins": Uses(_U, _U, _M, _I, _U, _U),
    "biology.at_age.weight": Uses(_U, _A, _R, _A, _U, _A),
    "biology.at_age.catch_weight": Uses(_I, _I, _R, _A, _I, _I),
    "biology.at_age.maturity": Uses(_U, _R, _R, _A, _R, _R),
    "biology.at_age.spawning_output": Uses(_U, _A, _R, _A, _U, _A),
    "biology.at_age.natural_mortality": Uses(_U, _U, _R, _A, _U, _R),
    "recruitment.curve": Uses(_U, _A, _C, _A, _U, _A),
    "recruitment.unfished_ssb": Uses(_I, _I, _I, _I, _I, _I),
    "recruitment.unfished_recruits": Uses(_I, _I, _I, _I, _I, _I),
    "recruitment.steepness": Uses(_U, _A, _C, _A, _U, _A),
    "recruitment.breakpoint": Uses(_U, _A, _C, _A, _R, _A),
    "recruitment.depensation": Uses(_U, _A, _C, _A, _U, _A),
    "recruitment.sigma": Uses(_A, _A, _A, _A, _A, _A),
    "recruitment.autocorrelation": Uses(_A, _A, _A, _A, _A, _A),
    # The `lbpa` estimator works out how far these two mislead it, and refuses a large error.
    "recruitment.seasonal": Uses(_A, _A, _A, _A, _A, _A),
    "recruitment.shares": Uses(_A, _A, _A, _A, _A, _A),
    "recruitment.productivity": Uses(_A, _A, _A, _A, _A, _A),
    "recruitment.shifts": Uses(_A, _A, _A, _A, _A, _A),
    "recruitment.lag": Uses(_I, _I, _A, _A, _I, _I),
    "recruitment.same_step": Uses(_I, _I, _A, _A, _I, _I),
    "seasonal_catch": Uses(_U, _A, _R, _A, _R, _A),
    "by_year.natural_mortality": Uses(_U, _U, _R, _A, _R, _R),
    "by_year.weight": Uses(_U, _A, _R, _A, _R, _A),
    "by_year.catch_weight": Uses(_I, _I, _R, _A, _I, _I),
    "by_year.maturity": Uses(_U, _R, _R, _A, _R, _R),
    "by_year.spawning_output": Uses(_U, _A, _R, _A, _R, _A),
    "by_year.fleets.selectivity": Uses(_U, _U, _R, _A, _A, _A),
    "by_year.fleets.catch_weight": Uses(_I, _I, _R, _A, _I, _I),
    "by_year.fleets.retention": Uses(_U, _U, _R, _A, _R, _R),
    "changes.natural_mortality": Uses(_U, _U, _R, _A, _R, _R),
    "changes.weight": Uses(_U, _A, _R, _A, _R, _A),
    "changes.spawning_output": Uses(_U, _A, _R, _A, _R, _A),
    "changes.selectivity": Uses(_U, _U, _R, _A, _A, _A),
    "fleets": Uses(_U, _U, _R, _A, _A, _A),
    "fleets.selectivity": Uses(_U, _A, _A, _A, _A, _A),
    "fleets.retention.minimum": Uses(_U, _U, _R, _A, _R, _R),
    "fleets.retention.l5": Uses(_U, _U, _I, _A, _I, _I),
    "fleets.retention.maximum": Uses(_U, _R, _R, _A, _R, _R),
    "fleets.retention.values": Uses(_U, _U, _R, _A, _R, _R),
    "fleets.discard_mortality": Uses(_U, _U, _U, _A, _I, _I),
    "fleets.catch_weight": Uses(_I, _I, _R, _A, _I, _I),
    "fleets.share": Uses(_U, _U, _I, _I, _I, _I),
    "fleets.seasonal": Uses(_A, _A, _I, _A, _A, _A),
    "fleets.closure": Uses(_A, _A, _I, _A, _A, _A),
    "fleets.follows_advice": Uses(_A, _A, _I, _I, _I, _I),
    "fleets.implementation_sigma": Uses(_I, _I, _I, _I, _I, _I),
    "fleets.overshoot": Uses(_I, _I, _I, _I, _I, _I),
    "reference.basis": Uses(_U, _U, _U, _A, _R, _I),
    # The procedure's own. `gear.right` stands for a dome of any shape.
    "gear": Uses(_U, _U, _U, _U, _I, _I),
    "gear.right": Uses(_U, _R, _U, _U, _I, _I),
    "size_limit": Uses(_U, _U, _U, _U, _I, _I),
    "size_limit.maximum": Uses(_U, _R, _U, _U, _I, _I),
    "limit_counts": Uses(_I, _I, _U, _A, _I, _I),
    "closure": Uses(_A, _A, _I, _A, _I, _I),
    "rule.spr": Uses(_I, _I, _I, _I, _I, _I),
}


def keys_of(model: Model, *uses: Use) -> list[str]:
    return [key for key, row in COVERAGE.items() if getattr(row, model) in uses]


def in_force(spec: ModelSpec) -> dict[str, str]:
    """The keys by which a model departs from the plainest, each with its place in the file."""
    document = spec.model_dump(exclude_defaults=True)
    found = dict(_stated(document))
    if len(spec.fleets) > 1:
        found["fleets"] = "fleets"
    if spec.biology and spec.biology.f_before_spawning == spec.biology.spawning_time:
        found.pop("biology.f_before_spawning", None)
    if spec.recruitment and spec.recruitment.curve == "constant":
        found.pop("recruitment.curve", None)  # it is Beverton–Holt's, at a steepness of 1
    return found


def _stated(document: Document) -> Iterator[tuple[str, str]]:
    """Each key of the table that has a value in a model's file, and its place there."""
    for key in COVERAGE:
        table, fleets, rest = key.partition("fleets.")
        if not fleets and key != "fleets" and _at(document, key) is not None:
            yield key, key
        for name, fleet in _table(document, f"{table}fleets").items() if fleets else ():
            if _at(fleet, rest) is not None:
                yield key, f"{table}fleets.{name}.{rest}"
    for name, change in _table(document, "changes").items():
        # One that only varies at random is expected to change nothing.
        if _at(change, "factor") not in (None, 1):
            yield f"changes.{_at(change, 'of')}", f"changes.{name}"


def _at(document: Any, key: str) -> Any:
    for part in key.split("."):
        document = document.get(part) if isinstance(document, dict) else None
    return document


def _table(document: Document, key: str) -> Document:
    found = _at(document, key)
    return found if isinstance(found, dict) else {}


def refuse_lacking(
    model: Model, stated: Mapping[str, str], ignores: Collection[str], *also: Use
) -> None:
    """Refuses an estimator that would leave out a stated key, unless it `ignores` that key."""
    for key in keys_of(model, Use.REFUSED, *also):
        if key in stated and key not in ignores:
            raise KeyProblem(
                "kind",
                tr(
                    "the {model} estimator cannot allow for {name}, so its status would be wrong. "
                    "Use another estimator. To test one that leaves this out on purpose, add "
                    '"{key}" to the list estimator.ignores.',
                    model=model,
                    name=stated[key],
                    key=key,
                ),
            )


def refuse_lacking_in_fit(model: Model, document: Document) -> None:
    """The same for a fit to real samples, whose biology is in a model's file or in part of one."""
    sampled = _as_sampled(document)
    stated = dict(_stated(sampled))
    if "file" in sampled["by_year"]:  # which may hold any of the schedules
        stated["by_year.natural_mortality"] = "by_year"
    for key in keys_of(model, Use.REFUSED):
        if key in stated:
            raise KeyProblem(
                stated[key],
                tr(
                    "this fit cannot allow for it, so its status would be wrong. Copy the file, "
                    "and give the copy to --biology without this key. State there the values that "
                    "the fit should assume."
                ),
            )


def _as_sampled(document: Document) -> Document:
    """Without what acts only in the projection, and without what leaves the samples true."""
    first_year = document.get("first_year", 1)

    def is_future(year: Any) -> bool:
        return isinstance(year, int) and isinstance(first_year, int) and year >= first_year

    changes = {
        name: change
        for name, change in _table(document, "changes").items()
        if _at(change, "year") is not None and not is_future(_at(change, "year"))
    }
    # Small fish that are put back alive are as if the gear had missed them.
    fleets = {
        name: fleet
        for name, fleet in _table(document, "fleets").items()
        if _at(fleet, "discard_mortality") or _at(fleet, "retention.maximum")
    }
    table, years = _table(document, "by_year"), _at(document, "by_year.years")
    if table.get("resample") or (isinstance(years, list) and all(map(is_future, years))):
        table = {}
    basis = _at(document, "reference.basis")
    reference = {} if basis in ("depletion", "spr") else {"basis": basis}
    return document | {
        "changes": changes,
        "fleets": fleets,
        "by_year": table,
        "reference": reference,
    }
