"""An operating model file: the stock, its fleets, and how it is observed."""

import copy
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from mse import limits
from mse.errors import suggest
from mse.formats.schema import Fraction, KeyProblem, NonNegative, Sigma, Spec, Text
from mse.formats.toml import Document, merge
from mse.messages import tr, word
from mse.population.arrays import stack
from mse.population.change_spec import ByYear, Change
from mse.population.fishing_spec import Retention, Selectivity
from mse.population.observation_spec import Excess, Observation
from mse.population.production_spec import Production
from mse.population.source_spec import History, Sources, TableFile, Units
from mse.population.spec import (
    Biology,
    Recruitment,
    SeasonalCatch,
    check_length,
)
from mse.population.status_spec import ReferenceSpec, Start

#: Ways to say one thing. An override that uses one replaces the others.
_ALTERNATIVES = (
    ("recruitment", {"unfished_ssb", "unfished_recruits"}),
    ("recruitment", {"seasonal", "shares"}),
    ("biology.growth", {"recruit_length", "t0"}),
    ("biology.weight", {"a", "log_a"}),
    ("start", {"b_over_target", "numbers", "biomass"}),
    ("start", {"f_over_target", "f"}),
)


class Closure(Spec):
    """A closed season."""

    closed: list[Fraction]
    """The closed part of each step of the year. Unit: share of the step."""
    effort: Literal["lost", "moved"] = "lost"
    """Whether the closed days' effort is `lost`, or `moved` to the year's open days."""


class Fleet(Spec):
    """A fleet: which fish it meets, when, and how closely it keeps to the advice."""

    selectivity: Selectivity | None = None
    """Which fish it meets. If absent: only a production model may leave it out."""
    retention: Retention | None = None
    """Which of them it keeps. If absent: all."""
    discard_mortality: Fraction | None = None
    """The discarded fish that die. Unit: share. If absent: needed with a `retention`; under a size
    limit, the limit's own."""
    catch_weight: list[NonNegative] | None = None
    """The weight of a fish of each age in this fleet's catch. Unit: weight. If absent: the stock's
    catch weights."""
    share: NonNegative | None = None
    """Its part of the fishing mortality, not of the catch. The fleets' add up to 1; that of a fleet
    which a scenario adds comes on top. Unit: share of F. If absent: equal shares."""
    seasonal: list[NonNegative] | None = None
    """Its effort in each step of the year. Unit: relative: scaled to a mean of 1. If absent:
    even."""
    implementation_sigma: Sigma = 0.0
    """The standard deviation of the error on its F, or on its catch under a limit. It is new each
    step, with a median of 1. Unit: log scale."""
    overshoot: Excess = 0.0
    """It takes its limit, or exerts its advised F, times 1 + this. Forecasts leave it out, but
    the risk of advice counts it if it is in the believed model. Unit: share."""
    follows_advice: bool = True
    """With false it keeps its starting F, whatever the advice."""
    closure: Closure | None = None
    """A closed season of its own, under every procedure. If absent: none."""

    def check(self) -> None:
        if self.seasonal and np.any(sum(self.seasonal) <= 0):
            raise KeyProblem("seasonal", tr("is all zeros. To stop a fleet, give it a closure."))


class ModelSpec(Spec):
    """The stock, its fleets and how it is observed. It has `biology` and `recruitment`, or else
    `production`."""

    title: Text = ""
    """Its name on the page, as text or as `{ en = "…", es = "…" }`."""
    stock: str = ""
    """The stock's name. Models of one name share their random numbers; those of different names are
    independent stocks."""
    first_year: Annotated[int, Field(ge=-(10**6), le=10**6)] = 1
    """The first year of the projection. Unit: calendar year."""
    steps_per_year: Annotated[int, Field(ge=1, le=366)] = 1
    """The steps in a year: 1 for years, 4 for quarters. Every rate is per step, and ages are in
    steps. Unit: count."""
    relative: bool = False
    """Set it where the stock's size is unknown. Procedures are then chosen by `catch_ratio`, and
    real advice gives no tonnes."""
    biology: Biology | None = None
    """The fish of an age-structured stock. If absent: give `production`."""
    recruitment: Recruitment | None = None
    """Its recruits. If absent: only a production model may leave it out."""
    seasonal_catch: SeasonalCatch | None = None
    """A catch that is taken in part of the step. If absent: Baranov's equation."""
    production: Production | None = None
    """A stock with no ages. If absent: give `biology`."""
    fleets: Annotated[dict[str, Fleet], Field(min_length=1, max_length=limits.FLEETS)]
    """The fleets, by name. At least one."""
    by_year: ByYear | None = None
    """Schedules that differ from year to year. If absent: the same in every year."""
    changes: dict[str, Change] = Field(default_factory=dict)
    """Steps, trends and random variation in schedules, under names of your own."""
    observation: Observation = Observation()
    """What is seen of the stock, and how well."""
    reference: ReferenceSpec = ReferenceSpec()
    """The target and the limit."""
    start: Start = Start()
    """The stock and the fishing as the projection starts."""
    posterior: TableFile | None = None
    """A table or netCDF file of draws, whose columns are dotted keys. Each replicate takes one row.
    If absent: every replicate has the file's values."""
    history: History | None = None
    """The real past. If absent: none."""
    units: Units = Units()
    """Labels of the units."""
    sources: Sources = Sources()
    """Where the values come from."""

    def check(self) -> None:
        self.one_of("biology", "production")
        if self.biology:
            self._check_age_structured(self.biology)
            self._check_fates(self.biology)
            self._check_changes(self.biology)
        if self.production:
            self._check_production(self.production)
        for name, fleet in self.fleets.items():
            self._check_seasons(f"fleets.{name}.seasonal", fleet.seasonal)
            if fleet.closure:
                self._check_seasons(f"fleets.{name}.closure.closed", fleet.closure.closed)
        self._check_observation(self.observation)

    @property
    def discarding(self) -> list[str]:
        """The fleets that do not keep all that they catch."""
        tables = self.by_year.fleets if self.by_year else {}
        return [
            name
            for name, fleet in self.fleets.items()
            if fleet.retention or (name in tables and tables[name].retention)
        ]

    @property
    def years_that_differ(self) -> range:
        """The first step of each projected year, up to one from which `by_year` changes no more."""
        table, seasons = self.by_year, self.steps_per_year
        later = (table.until or table.years[-1]) + 1 - self.first_year if table else 0
        return range(0, (max(later, 0) + 1) * seasons, seasons)

    def _check_fates(self, biology: Biology) -> None:
        for name, fleet in self.fleets.items():
            place, kept = f"fleets.{name}", fleet.retention
            check_length(f"{place}.catch_weight", fleet.catch_weight, biology.ages, word("age"))
            if name in self.discarding and fleet.discard_mortality is None:
                raise KeyProblem(f"{place}.discard_mortality", tr("this key is missing. Add it."))
            if kept:
                check_length(f"{place}.retention.values", kept.values, biology.ages, word("age"))
            if kept and kept.values is None and biology.growth is None:
                problem = tr("reads lengths: the model needs biology.growth.")
                raise KeyProblem(f"{place}.retention", problem)
        if self.seasonal_catch and biology.f_before_spawning is not None:
            problem = tr("is replaced by seasonal_catch.before_spawning. Remove it.")
            raise KeyProblem("biology.f_before_spawning", problem)

    def _check_changes(self, biology: Biology) -> None:
        named = {f"changes.{name}.fleet": change.fleet for name, change in self.changes.items()}
        if table := self.by_year:
            named |= {f"by_year.fleets.{name}": name for name in table.fleets}
            for key, rows in table.tables():
                for row, values in enumerate(rows):
                    check_length(f"by_year.{key}.{row}", values, biology.ages, word("age"))
            if table.maturity and (table.spawning_output or biology.at_age.spawning_output):
                raise KeyProblem("by_year.maturity", tr("spawning_output replaces it. Set that."))
        for key, fleet in named.items():
            if fleet is not None and fleet not in self.fleets:
                raise KeyProblem(key, tr("no such fleet. {cure}", cure=suggest(fleet, self.fleets)))
        first, last = biology.first_age, biology.first_age + biology.ages - 1
        for name, change in self.changes.items():
            if change.ages and not first <= change.ages[0] <= change.ages[1] <= last:
                problem = tr(
                    "should be the youngest age and then the oldest, from {first} to {last}.",
                    first=first,
                    last=last,
                )
                raise KeyProblem(f"changes.{name}.ages", problem)

    def _check_observation(self, seen: Observation) -> None:
        indices = {seen.place_of(name): index for name, index in seen.all_indices.items()}
        for place, design in (indices | {"observation.lengths": seen.lengths}).items():
            fleet = getattr(design, "fleet", None)
            if fleet is not None and fleet not in self.fleets:
                cure = suggest(fleet, self.fleets)
                raise KeyProblem(f"{place}.fleet", tr("no such fleet. {cure}", cure=cure))
        for place, index in indices.items():
            if (index.season or 1) > self.steps_per_year:
                raise KeyProblem(f"{place}.season", tr("should not be above steps_per_year."))

    def _check_seasons(self, key: str, values: list[float] | None) -> None:
        check_length(key, values, self.steps_per_year, tr("step of the year"))

    def _selectivities(self) -> dict[str, Selectivity | None]:
        found = {f"fleets.{name}.selectivity": f.selectivity for name, f in self.fleets.items()}
        if self.observation.survey:
            found["observation.survey.selectivity"] = self.observation.survey.selectivity
        for name, index in self.observation.indices.items():
            if index.selectivity:
                found[f"observation.indices.{name}.selectivity"] = index.selectivity
        return found

    def _check_age_structured(self, biology: Biology) -> None:
        if self.recruitment is None:
            raise KeyProblem("recruitment", tr("this table is missing. Add it."))
        self._check_seasons("recruitment.seasonal", self.recruitment.seasonal)
        self._check_seasons("recruitment.shares", self.recruitment.shares)
        check_length("start.numbers", self.start.numbers, biology.ages, word("age"))
        if self.seasonal_catch:
            m: list = biology.at_age.natural_mortality or [biology.natural_mortality]
            if np.any(self.seasonal_catch.gamma < np.exp(-stack(m))):
                problem = tr("is below exp(−M), as if the catch came before the step began.")
                raise KeyProblem("seasonal_catch.gamma", problem)
        lags = self.recruitment.lag + 1
        check_length(
            "start.previous_ssb", self.start.previous_ssb, lags, tr("step of lag, plus one")
        )
        for key, selectivity in self._selectivities().items():
            if selectivity is None:
                raise KeyProblem(key, tr("this key is missing. Add it."))
            check_length(f"{key}.values", selectivity.values, biology.ages, word("age"))
            if selectivity.values is None and biology.growth is None:
                raise KeyProblem(key, tr('without biology.growth, use shape = "at-age".'))
        unused: dict[str, object] = {
            "start.biomass": self.start.biomass,
            "start.regime": self.start.regime,
            "reference.regime": self.reference.regime,
        }
        _refuse(unused, tr("belongs to a production model. Remove it."))

    def _check_production(self, production: Production) -> None:
        unused: dict[str, object] = {
            "recruitment": self.recruitment,
            "seasonal_catch": self.seasonal_catch,
            "start.numbers": self.start.numbers,
            "start.previous_ssb": self.start.previous_ssb,
            "start.deviation": self.start.deviation,
            "reference.basis": self.reference.basis if self.reference.basis == "spr" else None,
            "by_year": self.by_year,
            "changes": self.changes or None,
        }
        for name, fleet in self.fleets.items():
            for key in ("retention", "discard_mortality", "catch_weight"):
                unused[f"fleets.{name}.{key}"] = getattr(fleet, key)
        for name, index in self.observation.indices.items():
            unused[f"observation.indices.{name}.in_numbers"] = index.in_numbers or None
        _refuse(unused | self._selectivities(), tr("needs ages, which a production model lacks."))
        for table in ("reference", "start"):
            regime = getattr(self, table).regime
            if regime is not None and regime not in production.regimes:
                cure = suggest(regime, production.regimes)
                raise KeyProblem(f"{table}.regime", tr("no such regime. {cure}", cure=cure))


def _refuse(values: dict[str, object], problem: str) -> None:
    for key, value in values.items():
        if value is not None:
            raise KeyProblem(key, problem)


def overridden(document: Document, changes: Document) -> Document:
    """A model's document with some keys changed."""
    document = copy.deepcopy(document)
    for place, keys in _ALTERNATIVES:
        old, new = _table_at(document, place), _table_at(changes, place)
        for key in keys if keys & new.keys() else ():
            old.pop(key, None)
    # Rows belong to their years, and a retention is one curve or another.
    if "years" in _table_at(changes, "by_year"):
        document.pop("by_year", None)
    for name, fleet in _table_at(document, "fleets").items():
        old, new = (
            _table_at(f, "retention") for f in (fleet, _table_at(changes, "fleets").get(name))
        )
        if new and ("values" in old) != ("values" in new):
            old.clear()
    return merge(document, changes)


def _table_at(document: Any, place: str) -> Document:
    for key in place.split("."):
        document = document.get(key) if isinstance(document, dict) else None
    return document if isinstance(document, dict) else {}
