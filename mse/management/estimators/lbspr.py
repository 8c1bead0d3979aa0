"""LBSPR refitted to the latest length samples."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from mse import limits
from mse.assessment.lbspr.model import Lbspr, LifeHistory
from mse.formats.schema import KeyProblem, OpenFraction, Positive
from mse.management.data import Lacking, Life, Observations
from mse.management.estimate import ESTIMATORS, Estimate, Setting
from mse.management.estimators.fitted import (
    FittedEstimator,
    age_stock_of,
    fishing_in,
    left_by_fleets_outside_advice,
    samples_of_one_gear,
)
from mse.messages import tr
from mse.notices import Notice, notice
from mse.population.arrays import total
from mse.population.equilibrium import PerRecruit

_USUAL_TARGET = 0.4
#: A share of fish that are longer than l_inf allows, and SPRs, past which the fit is doubted.
_TOO_MANY, _UNFISHED, _EXHAUSTED = 0.01, 0.99, 0.02
#: A mean length outside these shares of l_inf is in another unit.
_PLAUSIBLE_MEAN = (0.15, 1.3)
#: Two gears whose L50 differ by more than this factor cannot be pooled, unless one of them takes
#: less than this share of what the other does.
_UNLIKE_GEARS, _MINOR_FLEET = 1.25, 0.05


@ESTIMATORS.register("lbspr")
class LbsprEstimator(FittedEstimator):
    """Status is the fitted SPR over its target. A key that is left out is as managers believe."""

    reads = ("lengths",)
    block_size = 500
    column = "lbspr"
    optional = ("gear", "size_limit", "fleets")
    works_unprepared = True
    l_inf: Positive | None = None
    """The asymptotic length. Unit: length. If absent: the believed stock's."""
    cv: OpenFraction | None = None
    """The spread of the fish's own asymptotic lengths. Unit: share of `l_inf`. If absent: the
    believed spread at `l_inf`, from `growth.cv` and `growth.a0`."""
    m_over_k: Positive | None = None
    """Natural mortality over the growth rate. Unit: ratio. If absent: the believed stock's."""
    l50: Positive | None = None
    """The length at which half the fish are mature. Unit: length. If absent: the believed
    stock's."""
    l95: Positive | None = None
    """The length at which 95% are. Unit: length. If absent: the believed stock's."""
    spr_target: OpenFraction | None = None
    """The SPR at which the status is 1. Unit: share of unfished SSB per recruit. If absent: the
    believed SPR at the target F, under the model's own gear; with no model, 0.4."""
    years: Annotated[int, Field(ge=1)] = 1
    """The latest years whose samples are added up. Unit: years."""

    def prepare(self, setting: Setting) -> Setting:
        # Maturity at age has no lengths. Where they are missing, `_life` asks for them.
        stated = ["by_year.maturity"] if self.l50 and self.l95 else []
        setting = self.told(setting, "biology.at_age.maturity", *stated)
        if "fleets" not in self.ignores:
            _check_one_curve(setting)
        return setting

    def __call__(self, data: Observations) -> Estimate:
        setting: Setting | None = data.setup
        believed, samples = data.life, data.last("lengths", self.years)
        if setting:
            believed = _in_step(believed, setting, data.steps - 1)
            samples = samples_of_one_gear(samples, data.steps, setting)
        life, counts = self._life(believed), total(samples)
        if not (data.is_simulated or counts.any()):
            raise Lacking(
                tr(
                    "LBSPR has no sample of lengths in the {years} year(s) up to {year}.",
                    years=self.years,
                    year=str(data.last_year),
                )
            )
        model = Lbspr(life, data.midpoints)
        if life.l_inf > limits.LENGTH_BINS * model.width:
            raise Lacking(tr("the length classes are too narrow for l_inf. Give both in one unit."))
        fitted = model.fit(counts)
        with np.errstate(invalid="ignore"):
            mean = total(counts * np.array(data.midpoints)[:, None]) / total(counts) / life.l_inf
        is_sound = fitted.converged & (mean > _PLAUSIBLE_MEAN[0]) & (mean < _PLAUSIBLE_MEAN[1])
        spr, f_over_m = np.where(is_sound, [fitted.spr, fitted.f_over_m], np.nan)
        if setting and "fleets" not in self.ignores:
            spr = spr * _left_by_unseen_deaths(setting, data.steps - 1, f_over_m)
        if setting and not self.m_over_k:
            believed = _with_target_in_force(believed, setting, data.steps - 1)
        target = self.spr_target or believed.spr_target
        target = _USUAL_TARGET if math.isnan(target) else target
        estimate = Estimate(spr / target, size=spr / believed.spr_target)
        too_long = estimate.show("too_long", model.too_long(counts))
        estimate.working.doubts.extend(_doubts(spr, too_long))
        estimate.show("f_over_m", f_over_m)
        estimate.show("spr", spr)
        estimate.show("spr_target", target)
        return estimate

    def _life(self, believed: Life) -> LifeHistory:
        values = {
            "l_inf": self.l_inf or believed.l_inf,
            "cv": self.cv or believed.cv,
            "m_over_k": self.m_over_k or believed.natural_mortality / believed.k,
            "l50": self.l50 or believed.l50,
            "l95": self.l95 or believed.l95,
        }
        for key, value in values.items():
            if math.isnan(value):
                raise Lacking(
                    tr(
                        "LBSPR needs {key}, and no model gives it. Add it to the estimator.",
                        key=key,
                    )
                )
        life = LifeHistory(**{key: float(value) for key, value in values.items()})
        try:
            life.check()
        except KeyProblem as problem:
            raise Lacking(f"estimator.{problem.key}: {problem}") from None
        return life


def _doubts(spr: np.ndarray, too_long: np.ndarray) -> list[Notice]:
    found = []
    if np.any(too_long > _TOO_MANY) or np.any(spr > _UNFISHED):
        found.append(
            notice(
                "lbspr-looks-unfished",
                "The fish are too long for this l_inf, or look unfished, so SPR may be far too "
                "high. Check the biology with `mse fit lbspr`.",
            )
        )
    if np.any(spr < _EXHAUSTED):
        found.append(
            notice(
                "lbspr-looks-exhausted",
                "The fish are so short that SPR is next to nothing. Check l_inf, and its unit.",
            )
        )
    return found


def _in_step(first: Life, setting: Setting, step: int) -> Life:
    """What is believed of the stock in a step, given what is believed of it in the first."""
    stock, biology = age_stock_of(setting), setting.spec.biology
    assert biology and biology.growth
    mortality = float(stock.in_step(step).biology.adult_mortality[0])
    # The target SSB stays under a new gear, and so does the SPR that stands for it.
    usual = replace(setting.fishery, stock=stock.earlier or stock)
    return replace(
        first,
        natural_mortality=setting.spec.steps_per_year * mortality,
        cv=first.cv + biology.growth.a0 / biology.growth.l_inf,
        spr_target=float(usual.at(setting.reference.f_target).spr[0]),
    )


def _with_target_in_force(life: Life, setting: Setting, step: int) -> Life:
    """The target SSB stays where biology changes. If a recruit would give less SSB even unfished,
    a larger share of that must be left."""
    stock = age_stock_of(setting)
    now, usual = (
        PerRecruit(year.biology, np.zeros(1)).ssb[0]
        for year in (stock.in_step(step), stock.benchmark)
    )
    return replace(life, spr_target=float(life.spr_target * usual / now))


def _check_one_curve(setting: Setting) -> None:
    """LBSPR fits one logistic curve. In the pooled lengths of unlike gears, it takes the second
    gear's fish for survivors."""
    stock = age_stock_of(setting).in_step(0)
    fishing, length = fishing_in(stock, setting.spec), stock.biology.length[:, 0]
    landed = fishing.selectivity * (fishing.sampled * stock.key[..., 0].T).sum(axis=2)
    landed *= setting.fishery.shares
    counts = landed.max(axis=1) > _MINOR_FLEET * landed.max()
    l50 = [_half_selected(length, each) for each in landed[counts]]
    if l50 and max(l50) > _UNLIKE_GEARS * min(l50):
        raise KeyProblem(
            "kind",
            tr(
                "LBSPR fits one selectivity, but the sampled fleets keep fish from lengths of "
                "{shortest:.3g} and of {longest:.3g}, so its status would be too high. Sample one "
                "fleet, with observation.lengths.fleet. To test it on pooled lengths on purpose, "
                'add "fleets" to the list estimator.ignores.',
                shortest=min(l50),
                longest=max(l50),
            ),
        )


def _half_selected(length: np.ndarray, selected: np.ndarray) -> float:
    return float(np.interp(0.5 * selected.max(), np.maximum.accumulate(selected), length))


def _left_by_unseen_deaths(setting: Setting, step: int, f_over_m: np.ndarray) -> np.ndarray:
    """The factor on SPR for young fish that are killed but never sampled.

    They are dead discards, or another fleet's catch. The lengths show the F on the fish that are
    fully selected, and the believed fleets say how much more of it falls on younger ones.
    """
    stock = age_stock_of(setting).in_step(step)
    fishing, biology = fishing_in(stock, setting.spec), stock.biology
    met = setting.fishery.shares * fishing.selectivity
    killed = total(met * fishing.dying)
    sampled = total(met * (fishing.sampled * stock.key[..., 0].T).sum(axis=2))
    full = int(np.argmax(sampled))
    if not (sampled[full] > 0 and killed[full] > 0):
        return np.ones_like(f_over_m)
    seen = killed.copy()
    seen[:full] = np.minimum(killed, sampled * killed[full] / sampled[full])[:full]
    f = f_over_m * biology.adult_mortality / killed.max()
    left, apparent = (PerRecruit(biology, f * each[:, None]).ssb for each in (killed, seen))
    outside = left_by_fleets_outside_advice(setting, step, f)
    return outside * left / np.maximum(apparent, 1e-300)
