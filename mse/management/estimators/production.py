"""A production model, refitted to each year's catch and indices."""

from statistics import NormalDist
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from mse.assessment.production.batch import Batch, Fits
from mse.assessment.production.equations import FEWEST_OBSERVED, PriorName, at_msy
from mse.formats.schema import KeyProblem, NonNegative, OpenFraction, Positive, Spec
from mse.management.data import Lacking, Observations
from mse.management.estimate import ESTIMATORS, Estimate, OwnStock, Setting
from mse.management.estimators.fitted import FittedEstimator, age_stock_of
from mse.messages import tr
from mse.population.arrays import total
from mse.population.equilibrium import PerRecruit
from mse.population.observation_spec import Cpue, NamedIndex
from mse.population.production_spec import Shape
from mse.population.reference import Reference


class Prior(Spec):
    """A lognormal prior."""

    value: Positive
    """Its median. Unit: the parameter's."""
    sd: NonNegative
    """Its standard deviation. 0 holds any parameter but K at `value`. Unit: log scale."""


@ESTIMATORS.register("production")
class ProductionEstimator(FittedEstimator):
    """Status is a percentile of the biomass of a yearly production model, over its target."""

    reads = ("catch", "indices")
    has_own_stock = True
    block_size = 500
    column = "production"
    works_unprepared = True
    p: Shape = 2.0
    """The shape: 2 is Schaefer's, and 1 is Fox's. Unit: exponent."""
    priors: dict[PriorName, Prior] = Field(default_factory=dict)
    """Priors on `r` (per year), `k` (biomass), `msy` (biomass a year), `depletion` (the first
    biomass over K), and the log errors `sigma` (process) and `observation_sigma`. If absent: both
    errors have a value of 0.05 and an sd of 2, `depletion` has 1 and 1, and the others have
    none."""
    highest_catches: Annotated[int, Field(ge=1)] | None = None
    """The priors on MSY and K, and `k_range`, are then multiples of the mean of so many largest
    yearly catches. Unit: count. If absent: they are in biomass."""
    k_range: Annotated[list[Positive], Field(min_length=2, max_length=2)] | None = None
    """The lowest and highest K. The penalty is u⁶, where u is log K rescaled to ±1 between them.
    Unit: biomass, or see `highest_catches`. If absent: no penalty."""
    bias_correction: bool = True
    """Process error has a mean of 1. With false, it has a median of 1."""
    marginal: bool = False
    """Integrate out the first biomass and the scale of catchability, as programs that use Laplace's
    method may."""
    percentile: Annotated[float, Field(ge=1, le=99)] = 50.0
    """Advice rests on this percentile of the biomass, from the errors of the parameters and the
    state together. Unit: percent."""
    biomass_year: Literal["last", "next"] = "next"
    """The biomass is that at the start of the year after the data (`next`), or of their `last`."""
    target: OpenFraction | None = None
    """The biomass at which the status is 1. The limit is half of B_MSY, or the target if that is
    lower. Unit: share of K. If absent: B_MSY."""
    harvest: Literal["b_msy", "k"] = "b_msy"
    """Under catch control, the target F is −ln(1 − MSY/B_MSY), or with `k`, −ln(1 − MSY/K)."""

    def check(self) -> None:
        super().check()
        if "k" in self.priors and not self.priors["k"].sd:
            raise KeyProblem("priors.k.sd", tr("cannot hold K. Give a small value, such as 0.01."))
        if self.k_range and self.k_range[0] >= self.k_range[1]:
            raise KeyProblem("k_range", tr("should be the lowest K, and then the highest."))

    @property
    def key_for_catch_control(self) -> str | None:
        return "harvest" if self.harvest == "k" else None

    def prepare(self, setting: Setting) -> dict[str, float]:
        """The factor by which the procedure's measures change each fleet's index."""
        setting = self.told(setting)
        if not (setting.gear or setting.size_limit):
            return {}
        return {
            name: _change_in_catchability(setting, index)
            for name, index in setting.spec.observation.all_indices.items()
            if isinstance(index, Cpue) and (index.fleet or name == "cpue")
        }

    def __call__(self, data: Observations) -> Estimate:
        catch, log_indices = _aligned(data)
        _require_enough(data, catch, log_indices)
        batch = Batch(
            catch,
            log_indices,
            p=self.p,
            priors={name: (prior.value, prior.sd) for name, prior in self.priors.items()},
            unit=self._unit(catch),
            k_range=(self.k_range[0], self.k_range[1]) if self.k_range else None,
            bias_correction=self.bias_correction,
            marginal=self.marginal,
        )
        return self._estimate(batch.fit(following=self.biomass_year == "next"), data.reference)

    def _unit(self, catch: np.ndarray) -> np.ndarray | None:
        if self.highest_catches is None:
            return None
        highest = np.sort(catch, axis=0)[-self.highest_catches :]
        return total(highest) / len(highest)

    def _estimate(self, fits: Fits, believed: Reference) -> Estimate:
        # No year's fishing takes the whole stock, so such an MSY is no estimate.
        is_sound = fits.converged & (fits.msy < at_msy(self.p)[0] * fits.k)
        k, msy, q, biomass, error = (
            np.where(is_sound, values, np.nan)
            for values in (fits.k, fits.msy, fits.q, fits.biomass, fits.biomass_se)
        )
        basis = np.maximum(biomass + NormalDist().inv_cdf(self.percentile / 100) * error, 0)
        b_msy = at_msy(self.p)[0] * k
        target = b_msy if self.target is None else self.target * k
        f = -np.log1p(-msy / (k if self.harvest == "k" else b_msy))
        points = (k, target, np.minimum(b_msy / 2, target), f, msy, q * target)
        # The rule is asked about a failed fit too, though its answer is not used.
        reference = Reference(*(np.where(is_sound, point, 1.0) for point in points))
        size = basis / k * believed.b0 / believed.b_target
        estimate = Estimate(basis / target, own=OwnStock(basis, reference), size=size)
        if is_sound.any():
            estimate.show("msy", msy)
            estimate.show("k", k)
            estimate.show("own_biomass", biomass, error=error)
            if self.percentile != 50:
                estimate.show("own_percentile", basis, level=self.percentile)
        return estimate


def _change_in_catchability(setting: Setting, index: Cpue) -> float:
    """The index under the measures over that without them, on one stock: that at the target."""
    stock = age_stock_of(setting)
    assert stock.earlier
    new, old = stock.in_step(0), stock.earlier.in_step(0)
    fleet = list(setting.spec.fleets).index(index.fleet) if index.fleet else 0
    in_numbers = isinstance(index, NamedIndex) and index.in_numbers
    f = setting.fishery.shares * setting.reference.f_target
    life = PerRecruit(old.biology, old.fishing(f))
    alive = life.numbers * np.exp(-index.timing * life.total_mortality)
    alive = alive if in_numbers else alive * old.biology.weight
    after, before = (np.sum(alive * each.retained(in_numbers)[fleet]) for each in (new, old))
    return float(after / max(before, 1e-300)) ** index.exponent


def _on_one_scale(data: Observations, name: str, values: np.ndarray) -> np.ndarray:
    """An index's (year, replicate) values, with those of the past as the new gear would give them.

    The model has one catchability, and would take a new gear's for a change in the stock.
    """
    factor, seasons = (data.setup or {}).get(name), data.steps_per_year
    if not factor or data.steps <= 0:
        return values
    ends = data.steps - seasons * np.arange(len(values))[::-1]
    with_new_gear = np.clip(ends / seasons, 0, 1)[:, None]
    return values / (with_new_gear + (1 - with_new_gear) / factor)


def _aligned(data: Observations) -> tuple[np.ndarray, np.ndarray]:
    """The (year, replicate) catch, and the (year, index, replicate) log indices of its years."""
    catch = data.yearly("catch")
    indices = [_on_one_scale(data, name, values) for name, values in data.each_index().items()]
    years, replicates = len(catch), len(data.reference.b0)
    logs = np.full((years, len(indices), replicates), np.nan)
    for column, values in enumerate(indices):
        recent = values[max(0, len(values) - years) :]
        logs[years - len(recent) :, column] = np.log(np.where(recent > 0, recent, np.nan))
    return np.broadcast_to(catch, (years, replicates)).copy(), logs


def _require_enough(data: Observations, catch: np.ndarray, log_indices: np.ndarray) -> None:
    if (missing := np.flatnonzero(np.isnan(catch).any(axis=1))).size:
        raise Lacking(
            tr(
                "the production model needs every year's catch, and that of {year} is missing. "
                "Fill it in, or start the table after it.",
                year=str(data.last_year + 1 - len(catch) + missing[0]),
            )
        )
    # A simulation waits for its data: until there are enough, each fit fails.
    observed = np.isfinite(log_indices).any(axis=1).sum(axis=0).max()
    if not data.is_simulated and (observed < FEWEST_OBSERVED or not catch.any()):
        raise Lacking(
            tr(
                "the production model needs some catch, and an index in at least {fewest} years. "
                "There is one in {count}.",
                fewest=FEWEST_OBSERVED,
                count=int(observed),
            )
        )
