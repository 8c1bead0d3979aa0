"""What an estimator is, and what it hands to a rule."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from mse.management.data import Observations
from mse.management.registry import Part, Registry
from mse.management.working import Line, Working
from mse.messages import tr
from mse.population.fishing_spec import Retention, Selectivity
from mse.population.model import Fleets
from mse.population.model_spec import ModelSpec
from mse.population.reference import Fishery, Reference
from mse.population.stock import State


@dataclass(frozen=True)
class OwnStock:
    """An estimator's biomass and reference points. Its F is a year's."""

    biomass: np.ndarray
    reference: Reference


@dataclass(frozen=True)
class Estimate:
    """An assessment's finding for each replicate. A status of NaN is a failed estimate."""

    #: The stock over its target.
    status: np.ndarray
    #: Recent catch over the target catch.
    catch_ratio: np.ndarray | None = None
    #: (step, replicate) estimates of the latest steps' SSB.
    ssb: np.ndarray | None = None
    #: The stock where the data end, and the standard deviation of its log error, for forecasts.
    state: State | None = None
    sigma: np.ndarray | float = 0.0
    #: Filled in before the rule is called.
    reference: Reference = None  # type: ignore[assignment]
    #: The series, for a rule that `reads` them.
    data: Observations = None  # type: ignore[assignment]
    working: Working = field(default_factory=Working)
    #: For an estimator that has a stock of its own, on which a catch limit is then worked out.
    own: "OwnStock | None" = None
    #: The stock over the believed target, for forecasts, if `status` has another target.
    size: np.ndarray | None = None

    def show(self, name: str, value: Any, /, **inputs: Any) -> Any:
        """Gives `value` a line on the advice sheet, and returns it."""
        self.working.lines[name] = Line(np.atleast_1d(value), inputs)
        return value

    @property
    def f_target(self) -> np.ndarray:
        return self.reference.f_target

    @property
    def limit(self) -> np.ndarray:
        """The status of a stock at its limit."""
        return self.reference.b_limit / self.reference.b_target


@dataclass(frozen=True)
class Setting:
    """What an estimator may know before any data: the belief, never the truth."""

    spec: ModelSpec
    start_f: float
    steps: int
    #: The folder of the operating model's file, which its paths start from.
    folder: Path
    #: The believed stock as the procedure fishes it, and its reference points.
    fishery: Fishery
    reference: Reference
    #: The procedure's own selectivities by fleet, and the lengths that its size limit keeps.
    #: Both hold from the projection's first step on.
    gear: Mapping[str, Selectivity]
    size_limit: Retention | None
    #: The believed fleets' shares and seasons, under the procedure's closure.
    fleets: Fleets


class Estimator(Part):
    """How a procedure finds the stock's status from its data."""

    #: The series that are sampled for it.
    reads: ClassVar[tuple[str, ...]] = ("catch", "cpue")
    #: Replicates in a block: fewer for slow estimators, so that a kill loses little.
    block_size: ClassVar[int] = 10_000
    #: Whether its estimates carry `ssb`, which the result then keeps.
    estimates_ssb: ClassVar[bool] = False
    #: Whether they carry `state`, or only say how large the stock is.
    estimates_state: ClassVar[bool] = False
    #: Whether they carry `own`.
    has_own_stock: ClassVar[bool] = False
    #: Whether it brings the real past with it, and so needs none of `history.data`.
    knows_history: ClassVar[bool] = False
    #: Whether real advice can do without its `prepare`, where there is no model.
    works_unprepared: ClassVar[bool] = False

    @property
    def key_for_catch_control(self) -> str | None:
        """A key that it was given, and that acts only when a catch is worked out on its stock."""
        return None

    def series(self, spec: ModelSpec) -> tuple[str, ...]:
        """The series to sample from this operating model."""
        return tuple(self.reads)

    def log_error(self, spec: ModelSpec) -> float:
        """The `sigma` of its estimates from a whole series, for real advice. Zero if unknown."""
        return 0.0

    def systematic_error(self, ssb: np.ndarray) -> np.ndarray:
        """For an emulator: the factor by which it is out, before any random error."""
        return np.ones(1)

    def prepare(self, setting: Setting) -> Any:
        """Work done once, before the run. It comes back as `data.setup`."""

    def __call__(self, data: Observations) -> Estimate | np.ndarray:
        """An Estimate, or just its status."""
        raise NotImplementedError(tr("an estimator needs a __call__(self, data) method"))


ESTIMATORS = Registry(Estimator, "estimator", inputs=1)


@ESTIMATORS.register("none")
class NoEstimator(Estimator):
    """For a rule that reads the data itself."""

    reads = ()
