"""Technical measures: a procedure's size limit and gears, and what its catch limit counts."""

from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from mse.errors import suggest
from mse.formats.schema import Fraction, KeyProblem, Positive, Spec
from mse.messages import tr, word
from mse.population.age_structured import AgeStock
from mse.population.age_year import AgeYear
from mse.population.arrays import stack
from mse.population.biology import selectivity_at_age
from mse.population.fates import Fates, by_class, fates_of
from mse.population.fishing_spec import Retention
from mse.population.model_spec import ModelSpec
from mse.population.spec import Biology, check_length
from mse.population.stock import Stock

if TYPE_CHECKING:
    from mse.management.procedure import Procedure


class SizeLimit(Spec):
    """The lengths that may be landed: as stated, or by one of DLMtool's rules."""

    minimum: Positive | None = None
    """The length from which fish may be landed. Unit: length. If absent: no lower bound, or
    `at`."""
    l5: Positive | None = None
    """The length, below the minimum, at which 5% are still kept. Unit: length. If absent: 95% of
    `minimum`."""
    maximum: Positive | None = None
    """The length above which none is landed. Unit: length. If absent: no upper bound, or `at`."""
    at: Literal["maturity", "optimal-length", "slot"] | None = None
    """A rule in place of lengths: `maturity` (L50), `optimal-length` (0.8·L∞·b/(b + M/k)) or `slot`
    (from 1.1·L50, three quarters of the way to L∞). If absent: give `minimum` or `maximum`."""
    multiplier: Positive = 1.0
    """Multiplies the minimum that `at` gives. Unit: factor."""
    discard_mortality: Fraction | None = None
    """The released fish that die, in fleets that state none. Unit: share. If absent: every fleet
    that follows the advice must state its own."""

    def check(self) -> None:
        stated = (self.minimum, self.l5, self.maximum) != (None,) * 3
        if stated == (self.at is not None):
            raise KeyProblem("at", tr("give either this key, or a minimum or maximum."))
        if stated and self.multiplier != 1:
            raise KeyProblem("multiplier", tr("multiplies the length that `at` gives. Remove it."))
        if stated:
            self._stated().check()

    def _stated(self) -> Retention:
        return Retention.model_construct(minimum=self.minimum, l5=self.l5, maximum=self.maximum)

    def retention(self, biology: Biology | None) -> Retention:
        """On the biology that managers believe."""
        if not (biology and biology.growth):
            raise KeyProblem("size_limit", tr("reads lengths: the model needs biology.growth."))
        found = self._stated() if self.at is None else self._by_rule(biology)
        longest, shortest = biology.growth.longest, biology.recruit_length / 2
        if (found.minimum or 0) >= longest or (found.maximum or longest) <= shortest:
            raise KeyProblem("size_limit", tr("leaves no fish to land. Use growth's unit."))
        return found

    def _by_rule(self, biology: Biology) -> Retention:
        growth, weight, m = biology.growth, biology.weight, biology.natural_mortality
        assert growth
        if self.at == "optimal-length" and weight and m:
            length = self.multiplier * 0.8 * growth.l_inf * weight.b / (weight.b + m / growth.k)
            return Retention(minimum=length, l5=0.9 * length)
        if self.at == "maturity" and biology.maturity:
            return Retention(minimum=self.multiplier * biology.maturity.l50)
        if self.at == "slot" and biology.maturity:
            length = self.multiplier * 1.1 * biology.maturity.l50
            if length < growth.l_inf:
                return Retention(minimum=length, maximum=length + 0.75 * (growth.l_inf - length))
        raise KeyProblem(
            "size_limit.at", tr("the model's biology does not give this length. Give a minimum.")
        )


def under_measures(
    stock: Stock, spec: ModelSpec, procedure: "Procedure", believed: ModelSpec
) -> Stock:
    """The stock of `spec`, as it is fished from the projection's first step on."""
    stock = stock.counting(procedure.limit_counts)
    if not (procedure.size_limit or procedure.gear):
        return stock
    if not isinstance(stock, AgeStock):
        key = "size_limit" if procedure.size_limit else "gear"
        raise KeyProblem(key, tr("needs ages, which a production model lacks."))
    changed = _with_gears(stock, spec, procedure)
    if limit := procedure.size_limit:
        kept = limit.retention(believed.biology)
        fates = _within_limit(stock.benchmark, spec, limit, kept)
        changed = replace(changed, benchmark=replace(changed.benchmark, fates=fates))
    return replace(changed, earlier=stock)


def _within_limit(stock: AgeYear, spec: ModelSpec, limit: SizeLimit, kept: Retention) -> Fates:
    """Fleets that follow the advice keep a fish only if they would have, and the limit allows."""
    fates = stock.fates or fates_of(list(spec.fleets.values()), stock.biology)
    allowed, dying = [], list(fates.discard_mortality)
    for position, (name, fleet) in enumerate(spec.fleets.items()):
        allowed.append(by_class(kept if fleet.follows_advice else None, stock.biology))
        if fleet.follows_advice and fleet.discard_mortality is None:
            if limit.discard_mortality is None:
                problem = tr("is missing, and the fleet '{name}' has none. Give it.", name=name)
                raise KeyProblem("size_limit.discard_mortality", problem)
            dying[position] = np.full((1, 1), limit.discard_mortality)

    def limited(own: Fates) -> Fates:
        return own.keeping(np.minimum(own.at_length, stack(allowed)), stock.biology)

    alone = fates.by_age_alone and limited(fates.by_age_alone)
    return replace(limited(fates), discard_mortality=stack(dying), by_age_alone=alone)


def _with_gears(stock: AgeStock, spec: ModelSpec, procedure: "Procedure") -> AgeStock:
    """A new gear takes the old one's place in the benchmark, and in every year that follows it."""
    gears, names, usual = {}, list(spec.fleets), stock.benchmark
    for name, gear in procedure.gear.items():
        if name not in names:
            raise KeyProblem(f"gear.{name}", tr("no such fleet. {cure}", cure=suggest(name, names)))
        check_length(f"gear.{name}.values", gear.values, usual.biology.ages, word("age"))
        if gear.values is None and not usual.biology.midpoints:
            raise KeyProblem(f"gear.{name}", tr('without biology.growth, use shape = "at-age".'))
        gears[names.index(name)] = selectivity_at_age(gear, usual.biology.length)
        if np.any(gears[names.index(name)].max(axis=0) < 1e-3):
            raise KeyProblem(f"gear.{name}", tr("leaves no fish to land. Use growth's unit."))

    def fitted(selectivity: np.ndarray) -> np.ndarray:
        return stack(gears.get(fleet, own) for fleet, own in enumerate(selectivity))

    selectivity, changes = fitted(usual.selectivity), stock.changes
    if changes:
        table = replace(changes.table, selectivity=stack(map(fitted, changes.table.selectivity)))
        changes = replace(changes, table=table)
    seen = selectivity[usual.index_fleet] * usual.biology.weight
    benchmark = replace(usual, selectivity=selectivity, index_weight=seen)
    return replace(stock, benchmark=benchmark, changes=changes)
