"""LBPA refitted to the latest length samples."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field, ValidationError

from mse.assessment.lbpa.model import (
    PARAMETERS,
    VAGUE,
    Conditions,
    Lbpa,
    Name,
    Prior,
    Shape,
    with_priors,
)
from mse.assessment.lbpa.optimiser import CONVERGED
from mse.assessment.selection import ascending_limb, over_ages, split_about
from mse.formats.schema import KeyProblem, Positive, explain
from mse.management.data import Observations
from mse.management.estimate import ESTIMATORS, Setting
from mse.management.estimators.fitted import (
    FittedEstimator,
    age_stock_of,
    fishing_in,
    left_by_fleets_outside_advice,
    samples_of_one_gear,
)
from mse.management.estimators.seasons import cycle_at_target
from mse.messages import tr
from mse.population.age_year import AgeYear
from mse.population.arrays import total
from mse.population.biology import logistic
from mse.population.model_spec import overridden
from mse.population.spec import Biology

#: The share by which seasons may move the status before that must be asked for on purpose.
_SEASONAL_ERROR = 0.15


@dataclass(frozen=True)
class Assumed:
    """The model on its benchmark biology, with no priors yet, and the belief that it came from."""

    model: Lbpa
    setting: Setting


@ESTIMATORS.register("lbpa")
class LbpaEstimator(FittedEstimator):
    """Status is the fitted SPR over its target. By default LBPA assumes the believed biology,
    recruitment curve and fleets, as they are when the samples are taken."""

    reads = ("lengths",)
    block_size = 500
    column = "lbpa"
    optional = (
        *("gear", "size_limit", "fleets", "seasons"),
        *("recruitment.depensation", "seasonal_catch"),
    )
    samples: Annotated[int, Field(ge=1)] | None = None
    """The latest steps whose samples are fitted. Unit: steps. If absent: a year's."""
    sample_size: Positive | None = None
    """The effective size that the fit gives each sample. Unit: fish. If absent: that of
    `observation.lengths`."""
    biology: dict[str, Any] = Field(default_factory=dict)
    """Keys of `biology` that LBPA assumes in place of the believed stock's, other than
    `length_bins`."""
    steepness: Annotated[float, Field(gt=0.2, le=1)] | None = None
    """The steepness of a Beverton–Holt curve that it assumes. Unit: share of R0. If absent: the
    believed stock's curve."""
    priors: dict[Name, Prior] = Field(default_factory=dict)
    """Priors on selectivity's `l50` and `slope` (L95 − L50), on `f` (per step), and on growth's
    `recruit_length`, `a0` and `cv`. If absent: the believed values, with an sd of 0.1; `f` is free,
    and `a0` and `cv` are fixed."""

    def prepare(self, setting: Setting) -> Assumed:
        if "seasons" not in self.ignores:
            _check_seasons(setting)
        return self._assumed(self.told(setting))

    def _assumed(self, setting: Setting) -> Assumed:
        spec = setting.spec
        assert spec.biology and spec.recruitment
        model = Lbpa(
            self._assumed_biology(spec.biology),
            self.steepness or spec.recruitment.steepness,
            priors={},
            shape=self._shape(setting),
            seasonal_catch=None if "seasonal_catch" in self.ignores else spec.seasonal_catch,
        )
        return Assumed(model, setting)

    def __call__(self, data: Observations) -> np.ndarray:
        setting: Setting = data.setup.setting
        design = setting.spec.observation.lengths
        size = self.sample_size or design.effective_size or design.sample_size
        latest = data["lengths"][-(self.samples or data.steps_per_year) :]
        samples = samples_of_one_gear(latest, data.steps, setting)
        model = self._in_step(data.setup, data.steps - 1)
        fitted = model.fit(size * _pooled(samples))
        depletion = fitted.spr
        if "fleets" not in self.ignores and not all(setting.fleets.follows_advice):
            f = np.exp(fitted.x[:, PARAMETERS.index("f")])
            left = left_by_fleets_outside_advice(setting, data.steps - 1, f)
            depletion = model.depletion(model.per_recruit(fitted.x) * left)
        status = depletion / (data.reference.b_target / data.reference.b0)
        return np.where(fitted.outcome == CONVERGED, status, np.nan)

    def _assumed_biology(self, believed: Biology) -> Biology:
        if "length_bins" in self.biology:
            raise KeyProblem("biology.length_bins", tr("are those of the samples. Remove the key."))
        table = believed.model_dump()
        # A schedule is given by age or not, so one form takes the place of the other.
        for key in filter(self._states, ("natural_mortality", "weight", "maturity")):
            (table["at_age"] if key in self.biology else table)[key] = None
        assumed = overridden({"biology": table}, {"biology": self.biology})
        try:
            return Biology.model_validate(assumed["biology"]).with_recruit_length()
        except ValidationError as error:
            problem = explain(error)
            raise KeyProblem(f"biology.{problem.key}", str(problem)) from None

    def _states(self, key: str) -> bool:
        at_age = self.biology.get("at_age")
        return key in self.biology or (isinstance(at_age, dict) and key in at_age)

    def _shape(self, setting: Setting) -> Shape:
        believed = setting.spec.recruitment
        assert believed
        depensation = 0.0 if "recruitment.depensation" in self.ignores else believed.depensation
        if self.steepness:
            return Shape(depensation=depensation)
        bend = believed.breakpoint and believed.breakpoint / float(setting.reference.b0[0])
        return Shape(believed.curve, depensation, bend)

    def _in_step(self, assumed: Assumed, step: int) -> Lbpa:
        """The model of the samples that are taken in a step."""
        model, setting = assumed.model, assumed.setting
        biology, stock = model.biology, age_stock_of(setting).in_step(step)
        assert biology.growth
        l50, slope = _believed_limb(setting, stock, step)
        defaults = {
            "l50": (l50, 0.1),
            "slope": (slope, 0.1),
            "f": (setting.start_f or float(model.benchmark.mortality[-1]), VAGUE),
            "recruit_length": (biology.recruit_length, 0.1),
            "a0": (biology.growth.a0, 0.0),
            "cv": (biology.growth.cv, 0.0),
        }
        conditions = self._with_changes(model.benchmark, age_stock_of(setting).benchmark, stock)
        if "fleets" not in self.ignores:
            curve = logistic(stock.biology.length[:, 0], l50, l50 + slope)
            conditions = _with_fleets(conditions, setting, stock, curve)
        return replace(model, priors=with_priors(defaults, self.priors), conditions=conditions)

    def _with_changes(self, plain: Conditions, benchmark: AgeYear, stock: AgeYear) -> Conditions:
        """With the believed changes in M and in spawning output. A stated M holds in every year."""
        ages, now, usual = len(plain.mortality), stock.biology, benchmark.biology
        output = (now.spawning_weight + 1e-200) / (usual.spawning_weight + 1e-200)
        changed = replace(plain, output=over_ages(output[:, 0], ages))
        if self._states("natural_mortality"):
            return changed
        return replace(changed, mortality=over_ages(now.natural_mortality[:, 0], ages))


def _pooled(samples: np.ndarray) -> np.ndarray:
    """The (replicate, bin) sum of their proportions. A closed season's is empty, and adds none."""
    return total(sample / np.maximum(total(sample), 1e-300) for sample in samples).T


def _check_seasons(setting: Setting) -> None:
    """LBPA takes recruits to come evenly. Where they do not, and fishing has its seasons too, the
    samples meet each cohort at only some of its ages."""
    recruitment = setting.spec.recruitment
    assert recruitment
    if np.ptp(recruitment.shares or recruitment.seasonal or [0]) == 0:
        return
    believing, cycle = LbpaEstimator(), cycle_at_target(setting)
    model = believing._in_step(believing._assumed(setting), 0)
    design = setting.spec.observation.lengths
    found = model.fit((design.effective_size or design.sample_size) * _pooled(cycle.lengths)).spr
    true = model.depletion(cycle.per_recruit)
    if true[0] > 0 and abs(found[0] / true[0] - 1) > _SEASONAL_ERROR:
        raise KeyProblem(
            "kind",
            tr(
                "LBPA takes every step of the year as alike. With {name} and the seasons of "
                "fishing, it would find {ratio:.2f} times the true status of a stock under the "
                "target F. Use another estimator. To test LBPA with that error on purpose, add "
                '"seasons" to the list estimator.ignores.',
                name="recruitment.shares" if recruitment.shares else "recruitment.seasonal",
                ratio=found[0] / true[0],
            ),
        )


def _fitted_fleet(setting: Setting) -> str:
    """The sampled fleet, or the one with the largest share."""
    fleets = setting.spec.fleets
    largest = max(fleets, key=lambda name: fleets[name].share or 0)
    return setting.spec.observation.lengths.fleet or largest


def _believed_limb(setting: Setting, stock: AgeYear, step: int) -> tuple[float, float]:
    """L50 and L95 − L50 of that fleet, whose gear is the procedure's from the first step on."""
    name = _fitted_fleet(setting)
    gear = (setting.gear.get(name) if step >= 0 else None) or setting.spec.fleets[name].selectivity
    assert gear
    return ascending_limb(gear, stock.biology.length[:, 0])


def _with_fleets(
    plain: Conditions, setting: Setting, stock: AgeYear, curve: np.ndarray
) -> Conditions:
    """With all that the logistic `curve` leaves out: a dome, discards and the other fleets."""
    fishing, shares = fishing_in(stock, setting.spec), setting.fishery.shares
    fitted = list(setting.spec.fleets).index(_fitted_fleet(setting))
    parts = np.array([np.zeros_like(fishing.selectivity), fishing.selectivity])
    parts[:, fitted] = split_about(curve, fishing.selectivity[fitted])
    killed = [total(shares * part * fishing.dying) for part in parts]
    sampled = [total((shares * part)[..., None] * fishing.sampled) for part in parts]
    ages = len(plain.mortality)
    return replace(
        plain,
        killed=np.array([over_ages(part, ages) for part in killed]),
        sampled=np.array([over_ages(part, ages) for part in sampled]),
    )
