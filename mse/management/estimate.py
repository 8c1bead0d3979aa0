"""What an estimator is, and what it hands to a rule."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Protocol

import numpy as np

from mse.management.observation import Observations
from mse.management.registry import Part, Registry
from mse.population.model_spec import ModelSpec
from mse.population.reference import Reference
from mse.population.stock import State


@dataclass(frozen=True)
class Estimate:
    """An assessment's finding for each replicate. A status of NaN is a failed estimate."""

    #: The stock over its target.
    status: np.ndarray
    #: Recent catch over the target catch.
    catch_ratio: np.ndarray | None = None
    #: (step, replicate) estimates of the latest steps' SSB.
    ssb: np.ndarray | None = None
    #: The estimated stock, and the standard deviation of its log error, for forecasts.
    state: State | None = None
    sigma: np.ndarray | float = 0.0
    #: Filled in before the rule is called.
    reference: Reference = None  # type: ignore[assignment]

    @property
    def f_target(self) -> np.ndarray:
        return self.reference.f_target

    @property
    def limit(self) -> np.ndarray:
        """The status of a stock at its limit."""
        return self.reference.b_limit / self.reference.b_target


class Outlook(Protocol):
    """What the coming year would bring at an advised F."""

    def catch(self, f: np.ndarray) -> np.ndarray:
        """The year's catch by the fleets that follow the advice."""

    def risk(self, f: np.ndarray) -> np.ndarray:
        """The chance that the year's SSB is below the limit."""


@dataclass(frozen=True)
class Setting:
    """What an estimator may know before any data: the assessed stock, never a scenario's truth."""

    spec: ModelSpec
    start_f: float
    steps: int
    #: The folder of the operating model's file, which its paths start from.
    folder: Path


class Estimator(Part):
    #: The series that are sampled for it.
    reads: ClassVar[tuple[str, ...]] = ("catch", "cpue")
    #: Replicates in a block: fewer for slow estimators, so that a kill loses little.
    block_size: ClassVar[int] = 10_000
    #: Whether its estimates carry `ssb`, which the result then keeps.
    estimates_ssb: ClassVar[bool] = False

    def series(self, spec: ModelSpec) -> tuple[str, ...]:
        """The series to sample from this operating model."""
        return tuple(self.reads)

    def prepare(self, setting: Setting) -> Any:
        """Work done once, before the run. It comes back as `data.setup`."""

    def __call__(self, data: Observations) -> Estimate | np.ndarray:
        """An Estimate, or just its status."""
        raise NotImplementedError("an estimator needs a __call__(self, data) method")


ESTIMATORS = Registry(Estimator, "estimator", inputs=1)
