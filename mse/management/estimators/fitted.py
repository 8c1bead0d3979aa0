"""What the estimators that fit a model share: all that they are told of the belief."""

from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from mse.assessment.coverage import Model, Use, in_force, keys_of, refuse_lacking
from mse.errors import suggest
from mse.formats.schema import KeyProblem
from mse.management.estimate import Estimator, Setting
from mse.messages import tr
from mse.population.age_structured import AgeStock
from mse.population.age_year import AgeYear
from mse.population.arrays import total
from mse.population.equilibrium import PerRecruit
from mse.population.fates import fates_of
from mse.population.model_spec import ModelSpec

#: A gear that selects the oldest fish less than this share of the best is a dome.
_DOME = 0.9
_FULLY_SELECTED = 0.95


class FittedEstimator(Estimator):
    """It allows for each key of the belief as `COVERAGE` says."""

    #: Its column of that table, and the keys that it uses but can be asked to leave out.
    column: ClassVar[Model]
    optional: ClassVar[tuple[str, ...]] = ("gear", "size_limit")
    ignores: list[str] = Field(default_factory=list)
    """What it leaves out on purpose, to test a misspecified assessment: `gear`, `size_limit`, or a
    key of the model that an error message names."""

    def check(self) -> None:
        known = [*self.optional, *keys_of(self.column, Use.REFUSED, Use.CURVE)]
        for key in self.ignores:
            if key not in known:
                problem = tr("cannot leave out '{key}'. {cure}", key=key, cure=suggest(key, known))
                raise KeyProblem("ignores", problem)

    def told(self, setting: Setting, *excused: str, needs_curve: bool = False) -> Setting:
        """The setting without the measures that it ignores. What it cannot allow for is refused."""
        setting = _without(setting, self.ignores)
        stated = in_force(setting.spec) | _hiding_large_fish(setting)
        also = [Use.CURVE] if needs_curve else []
        refuse_lacking(self.column, stated, [*self.ignores, *excused], *also)
        return setting


def _hiding_large_fish(setting: Setting) -> dict[str, str]:
    """The procedure's measures that keep large fish out of the samples, and their places."""
    found, spec = {}, setting.spec
    if setting.size_limit and setting.size_limit.maximum:
        found["size_limit.maximum"] = "size_limit.maximum"
    for name in setting.gear:
        selectivity = (
            age_stock_of(setting).in_step(0).selectivity[list(spec.fleets).index(name), :, 0]
        )
        is_sampled = spec.observation.lengths.fleet in (None, name)
        if is_sampled and selectivity[-1] < _DOME * selectivity.max():
            found["gear.right"] = f"gear.{name}.{'right' if setting.gear[name].right else 'values'}"
    return found


def _without(setting: Setting, ignores: list[str]) -> Setting:
    stock = setting.fishery.stock
    if not (isinstance(stock, AgeStock) and (earlier := stock.earlier)):
        return setting
    own, usual = stock.benchmark, earlier.benchmark
    if "gear" in ignores:
        own = replace(own, selectivity=usual.selectivity, index_weight=usual.index_weight)
        stock, setting = replace(stock, changes=earlier.changes), replace(setting, gear={})
    if "size_limit" in ignores:
        own, setting = replace(own, fates=usual.fates), replace(setting, size_limit=None)
    stock = replace(stock, benchmark=own)
    return replace(setting, fishery=replace(setting.fishery, stock=stock))


def age_stock_of(setting: Setting) -> AgeStock:
    stock = setting.fishery.stock
    assert isinstance(stock, AgeStock)
    return stock


class Fishing(NamedTuple):
    """The believed fleets in one step."""

    #: (fleet, age): each fleet's selectivity, and the share that dies of the fish that it meets.
    selectivity: np.ndarray
    dying: np.ndarray
    #: (fleet, age, bin): the share of them that is kept by a fleet whose lengths are sampled.
    sampled: np.ndarray


def fishing_in(stock: AgeYear, spec: ModelSpec) -> Fishing:
    fates = stock.fates or fates_of(list(spec.fleets.values()), stock.biology)
    is_sampled = np.array([spec.observation.lengths.fleet in (None, name) for name in spec.fleets])
    kept = fates.retention * fates.at_length[:, None, :, 0]
    return Fishing(
        stock.selectivity[..., 0], fates.killed[..., 0], kept * is_sampled[:, None, None]
    )


def left_by_fleets_outside_advice(setting: Setting, step: int, f: np.ndarray) -> np.ndarray:
    """The factor on SSB per recruit, for an F that was fitted with every fleet at its usual share.

    A fleet that ignores the advice is known to keep its starting F. The others then account for
    the rest of the mortality that the lengths show.
    """
    fleets, stock = setting.fleets, age_stock_of(setting).in_step(step)
    follows = np.array(fleets.follows_advice)
    if step < 0 or follows.all() or not follows.any():
        return np.ones_like(f)
    fishing, biology = fishing_in(stock, setting.spec), stock.biology
    met = setting.fishery.shares * fishing.selectivity
    killed = (met * fishing.dying)[..., None]
    usual, advised = f * total(killed), total(killed[follows])
    kept_up = setting.start_f * total((killed * fleets.seasonal.mean(axis=1)[:, None])[~follows])
    # Mortality shows in the ages that are fully selected. The younger ones show the selectivity.
    sampled = total(met * (fishing.sampled * stock.key[..., 0].T).sum(axis=2))[:, None]
    sampled = sampled >= _FULLY_SELECTED * sampled.max()
    as_fitted = PerRecruit(biology, usual)
    shown, known, per_f = (
        total(sampled * as_fitted.numbers * each) for each in (usual, kept_up, advised)
    )
    rest = np.maximum(shown - known, 0) / np.maximum(per_f, 1e-300)
    fished = kept_up * np.minimum(shown / np.maximum(known, 1e-300), 1) + rest * advised
    return PerRecruit(biology, fished).ssb / np.maximum(as_fitted.ssb, 1e-300)


def samples_of_one_gear(samples: np.ndarray, steps: int, setting: Setting) -> np.ndarray:
    """Without those from before the procedure's measures, once the data reach `steps` past them.

    One selectivity cannot be fitted to the lengths of two gears.
    """
    return samples[-steps:] if steps > 0 and (setting.gear or setting.size_limit) else samples
