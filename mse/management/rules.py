"""Harvest control rules: from an estimate and the last advice to the next."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from mse.formats.schema import Fraction, KeyProblem, NonNegative, OpenFraction, Positive
from mse.management.estimate import Estimate
from mse.management.registry import Part, Registry
from mse.messages import tr
from mse.population.reference import Reference

#: No stock is ever this many times its target.
_HIGHEST_STATUS = 20


class Rule(Part):
    """A harvest control rule. A status is the estimated SSB over the target SSB."""

    #: Whether it returns an F for each step, or a catch for the year.
    gives: ClassVar[Literal["f", "catch"]] = "f"
    #: Whether it reads `estimate.catch_ratio`.
    needs_catch_ratio: ClassVar[bool] = False
    #: Whether it multiplies the last advice, and so needs no target F.
    builds_on_last: ClassVar[bool] = False
    #: Whether a failed estimate leaves it with nothing to go on.
    needs_estimate: ClassVar[bool] = True
    #: The series that it finds in `estimate.data`. With any, NaN keeps the last advice.
    reads: ClassVar[tuple[str, ...]] = ()
    #: Keys of the procedure that come with the rule, unless the file gives others.
    usual: ClassVar[dict[str, Any]] = {}
    #: The latest years whose mean catch stands for the last advice, until there is one.
    catch_years: ClassVar[int] = 1
    #: Whether its mean lengths are of the fish from the length at first capture up.
    needs_lc: ClassVar[bool] = False

    multiplier: Annotated[float, Field(ge=0, le=1000)] = 1.0
    """Multiplies the F or the catch that the rule gives. Unit: factor."""
    spr: OpenFraction | None = None
    """For a rule that gives an F: the F at this spawning potential ratio takes the place of the
    target F. Unit: share of unfished SSB per recruit. If absent: the model's target F."""
    max_risk: OpenFraction | None = None
    """For a rule that gives an F: it is lowered until the coming year's chance of SSB below the
    limit is no more than this. Unit: chance. If absent: no cap on risk."""

    def check(self) -> None:
        for key in ("spr", "max_risk"):
            if self.gives == "catch" and getattr(self, key) is not None:
                raise KeyProblem(key, tr("applies only to a rule that gives an F. Remove it."))

    @property
    def needs_limit(self) -> bool:
        """Whether it reads `estimate.limit`."""
        return False

    @property
    def cut_before_advice(self) -> float:
        """The share taken off the recent catch, while that stands for the last advice."""
        return 0.0

    @property
    def counts_live_discards(self) -> bool:
        """Whether its catch is all that comes on board, with the discards that live."""
        return False

    @classmethod
    def usual_keys(cls, table: dict[str, Any]) -> dict[str, Any]:
        """`usual`, for a rule that is written as this table."""
        return cls.usual

    @property
    def stated_lc(self) -> float | None:
        """The length at first capture, if it `needs_lc` and its table gives one."""
        return None

    def ssb_to_leave(self, reference: Reference) -> np.ndarray | None:
        """What the advice year's fishing must leave in the sea, if the rule says."""
        return None

    def corners(self, limit: float) -> dict[str, float]:
        """The statuses at which it changes course, given that of the limit; for `mse check`."""
        return {}

    def __call__(self, estimate: Estimate, previous: np.ndarray) -> np.ndarray:
        """One value for each replicate. `previous` is the F, or the catch, now in force."""
        raise NotImplementedError(tr("a rule needs a __call__(self, estimate, previous) method"))


RULES = Registry(Rule, "rule", inputs=2)


@RULES.register("constant")
class Constant(Rule):
    """The target F, whatever the status."""

    def __call__(self, estimate: Estimate, previous: np.ndarray) -> np.ndarray:
        return estimate.f_target


@RULES.register("ramp")
class Ramp(Rule):
    """The target F, cut in proportion when the stock is below its target."""

    def corners(self, limit: float) -> dict[str, float]:
        return {"trigger": 1.0}

    def __call__(self, estimate: Estimate, previous: np.ndarray) -> np.ndarray:
        return estimate.f_target * np.minimum(1, estimate.status)


@RULES.register("linear")
class Linear(Rule):
    """The target F times the status."""

    def __call__(self, estimate: Estimate, previous: np.ndarray) -> np.ndarray:
        return estimate.f_target * estimate.status


@RULES.register("power")
class Power(Rule):
    """The target F times a power of the status."""

    exponent: Annotated[float, Field(ge=0, le=10)] = 0.5
    """The power of the status. Unit: exponent."""

    def __call__(self, estimate: Estimate, previous: np.ndarray) -> np.ndarray:
        return estimate.f_target * estimate.status**self.exponent


@RULES.register("hockey-stick")
class HockeyStick(Rule):
    """From `floor` times the target F at a status of `limit`, up to all of it at `trigger`."""

    limit: NonNegative | None = None
    """The status at and below which F is at its floor. Unit: multiple of the target SSB, not of B0.
    If absent: the model's limit SSB."""
    trigger: Positive = 1.0
    """The status from which F is the target F. Unit: multiple of the target SSB, not of B0."""
    floor: Fraction = 0.0
    """The F at and below `limit`. Unit: share of the target F."""

    def check(self) -> None:
        if self.limit is not None and self.limit > self.trigger:
            raise KeyProblem("limit", tr("should not be above the trigger."))
        if self.trigger > _HIGHEST_STATUS:
            raise KeyProblem(
                "trigger",
                tr(
                    "is {trigger:g}, but it and the limit are fractions of the target SSB, not "
                    "tonnes or percentages. Divide them by the target, which `mse check` prints.",
                    trigger=self.trigger,
                ),
            )

    def corners(self, limit: float) -> dict[str, float]:
        lower = min(limit, self.trigger) if self.limit is None else self.limit
        return {"limit": lower, "trigger": self.trigger}

    @property
    def needs_limit(self) -> bool:
        return self.limit is None

    def __call__(self, estimate: Estimate, previous: np.ndarray) -> np.ndarray:
        limit = np.minimum(estimate.limit if self.limit is None else self.limit, self.trigger)
        rise = np.clip((estimate.status - limit) / np.maximum(self.trigger - limit, 1e-12), 0, 1)
        return estimate.f_target * (self.floor + (1 - self.floor) * rise)


@RULES.register("excess-over-limit")
class ExcessOverLimit(Rule):
    """The target F times (SSB/limit − 1), up to all of it, which it is from the target on."""

    @property
    def needs_limit(self) -> bool:
        return True

    def corners(self, limit: float) -> dict[str, float]:
        return {"limit": limit, "trigger": min(2 * limit, 1.0)}

    def __call__(self, estimate: Estimate, previous: np.ndarray) -> np.ndarray:
        excess = np.clip(estimate.status / estimate.limit - 1, 0, 1)
        return estimate.f_target * np.where(estimate.status >= 1, 1, excess)


@RULES.register("escapement")
class Escapement(Rule):
    """The F that leaves `biomass` of SSB as the next year starts, up to `f_cap`."""

    biomass: NonNegative | None = None
    """The SSB to leave in the step after the advice year. Unit: biomass. If absent: the target
    SSB."""
    f_cap: Annotated[float, Field(ge=0, le=100)] | None = None
    """The highest F. `multiplier` acts on it alone. Unit: per step. If absent: the target F."""

    def ssb_to_leave(self, reference: Reference) -> np.ndarray:
        return reference.b_target if self.biomass is None else np.full(1, self.biomass)

    def __call__(self, estimate: Estimate, previous: np.ndarray) -> np.ndarray:
        return estimate.f_target if self.f_cap is None else np.full_like(previous, self.f_cap)


@RULES.register("constant-catch")
class ConstantCatch(Rule):
    """The same catch limit every year. It needs `control = "catch"`, and no estimator."""

    gives = "catch"
    needs_estimate = False
    catch: NonNegative
    """The limit. Unit: biomass a year."""

    def __call__(self, estimate: Estimate, previous: np.ndarray) -> np.ndarray:
        return np.full_like(previous, self.catch)


@RULES.register("effort-ratio")
class EffortRatio(Rule):
    """The last effort times the status."""

    builds_on_last = True

    def __call__(self, estimate: Estimate, previous: np.ndarray) -> np.ndarray:
        return previous * estimate.status


@RULES.register("buffered-effort")
class BufferedEffort(Rule):
    """The last effort times the status, but only when CPUE and catch lie on opposite sides of
    their targets."""

    needs_catch_ratio = True
    builds_on_last = True

    def __call__(self, estimate: Estimate, previous: np.ndarray) -> np.ndarray:
        if estimate.catch_ratio is None:
            raise ValueError(tr("its estimator should return an Estimate with a catch_ratio"))
        opposite = (estimate.status - 1) * (estimate.catch_ratio - 1) < 0
        return previous * np.where(opposite, estimate.status, 1)
