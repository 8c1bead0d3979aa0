"""ICES's catch rules for stocks with an index and no assessment."""

import math
from typing import Any, ClassVar

import numpy as np

from mse.formats.schema import Fraction, OpenFraction, Positive
from mse.management import parts
from mse.management.estimate import Estimate
from mse.management.rules import RULES
from mse.management.series_rules import Factor, OnTrend, SeriesRule, Span, Years

#: The stability clause, which lapses once the index is below its trigger.
_CLAUSE = {"max_increase": 0.2, "max_decrease": 0.3, "change_trigger": 1.0}


class Safeguarded(SeriesRule):
    """A rule that cuts its catch by b = min(1, index/trigger)."""

    catch_years = 3
    usual: ClassVar[dict[str, Any]] = SeriesRule.usual | _CLAUSE

    m: Factor = 0.5
    """The precautionary multiplier, applied in every advice. Unit: factor."""
    trigger: Positive | None = None
    """The index below which the advice is cut in proportion. Unit: the index's. If absent:
    `trigger_multiple` times the history's lowest index."""
    trigger_multiple: Factor = 1.4
    """Sets the trigger, where none is stated. Unit: multiple of the history's lowest index."""

    def safeguard(self, estimate: Estimate, index: np.ndarray) -> np.ndarray:
        trigger = self.trigger or parts.lowest_trigger(estimate, self.trigger_multiple)
        return parts.safeguard(estimate, index, trigger)


class OnLength(SeriesRule):
    """A rule that sets mean length against that of a stock fished at F = M."""

    needs_lc = True

    lc: Positive | None = None
    """The length at first capture. Mean length is that of the fish from here up. Unit: length.
    If absent: the shortest class with half the fullest one's fish, in the history's last five
    years of samples, or else in the model's first year."""
    l_inf: Positive | None = None
    """The asymptotic length. Unit: length. If absent: the believed stock's."""
    reference_length: Positive | None = None
    """The mean length of a stock fished at F = M. Unit: length. If absent: 0.75·`lc` +
    0.25·`l_inf`."""

    @property
    def stated_lc(self) -> float | None:
        return self.lc

    def length_at_target(self, estimate: Estimate) -> float:
        return parts.reference_length(estimate, self.reference_length, self.l_inf)


@RULES.register("rb")
class Rb(OnTrend, Safeguarded):
    """The last advice times the index's trend, the safeguard and `m`."""

    builds_on_last = True
    usual: ClassVar[dict[str, Any]] = Safeguarded.usual | {"interval_years": 2}

    def __call__(self, estimate: Estimate, previous: np.ndarray) -> np.ndarray:
        return self.times_rb(estimate, previous) * estimate.show("m", self.m)

    def times_rb(self, estimate: Estimate, previous: np.ndarray) -> np.ndarray:
        r = self.trend(estimate)
        return previous * r * self.safeguard(estimate, parts.latest(estimate, "index", self.recent))


@RULES.register("rfb")
class Rfb(OnLength, Rb):
    """As `rb`, times the last mean length over the reference length."""

    reads = ("catch", "index", "mean_length")

    m: Factor | None = None  # type: ignore[assignment]
    """The precautionary multiplier, applied in every advice. Unit: factor. If absent: 0.95, or
    0.9 if the model's k is 0.2 a year or more."""

    def __call__(self, estimate: Estimate, previous: np.ndarray) -> np.ndarray:
        f = parts.length_ratio(estimate, self.length_at_target(estimate))
        m = self.m or (0.9 if estimate.data.life.k >= 0.2 else 0.95)
        return f * (self.times_rb(estimate, previous) * estimate.show("m", m))


@RULES.register("chr")
class ConstantHarvestRate(OnLength, Safeguarded):
    """The index times a target harvest rate, the safeguard and `m`."""

    recent: Years = 1
    """The latest years whose mean is the index. With 1, it is the last value within three years.
    Unit: years."""
    harvest_rate: Positive | None = None
    """The target harvest rate. Unit: a year's dead catch for each unit of the index. If absent:
    the mean of `rate_years`."""
    rate_years: Span = None
    """The first and last years whose mean harvest rate is the target. Unit: calendar years. If
    absent: the history's years whose mean length was above the reference length."""
    rate_multiple: Factor = 1.0
    """Multiplies the target harvest rate. Unit: factor."""
    discard_survival: Fraction = 0.0
    """The discards that live. The harvest rate leaves them out, and the advice adds them back.
    Unit: share of the discards."""
    discard_share: OpenFraction | None = None
    """The part of the advised catch that will be discarded. Unit: share of the catch. If absent:
    `discard_survival` must be 0."""

    @property
    def counts_live_discards(self) -> bool:
        return self.discard_survival > 0

    @classmethod
    def usual_keys(cls, table: dict[str, Any]) -> dict[str, Any]:
        return cls.usual | ({"limit_counts": "dead"} if table.get("discard_survival") else {})

    def __call__(self, estimate: Estimate, previous: np.ndarray) -> np.ndarray:
        rate = self._target_rate(estimate)
        if self.recent == 1:
            index = parts.latest(estimate, "index", 3)
        else:
            index = parts.recent_mean(estimate, "index_recent", "index", self.recent)
        dead = index * rate * self.safeguard(estimate, index) * estimate.show("m", self.m)
        if not self.discard_survival:
            return dead
        discarded = parts.known(self.discard_share, math.nan, "discard_share")
        return estimate.show("dead_catch", dead) / (1 - self.discard_survival * discarded)

    def _target_rate(self, estimate: Estimate) -> np.ndarray:
        rate: Any = self.harvest_rate
        if rate is None:
            length = None if self.rate_years else self.length_at_target(estimate)
            rate = parts.past_harvest_rate(estimate, self.rate_years, length, self.discard_survival)
        multiple = self.rate_multiple
        return estimate.show("target_rate", multiple * rate, multiple=multiple, rate=rate)


def _held(estimate: Estimate, ratio: np.ndarray, most: float) -> np.ndarray:
    low, high = max(0.0, 1 - most), 1 + most
    return estimate.show("held_ratio", np.clip(ratio, low, high), low=low, high=high)


@RULES.register("two-over-three")
class TwoOverThree(OnTrend):
    """The last advice times the index's trend, held within bounds."""

    builds_on_last = True
    catch_years = 3

    max_change: Factor = 0.2
    """The trend is held within 1 ± this. Unit: share of the last advice."""
    buffer: bool = False
    """Cut every advice by a further 20%."""

    def __call__(self, estimate: Estimate, previous: np.ndarray) -> np.ndarray:
        r = _held(estimate, self.trend(estimate), self.max_change)
        return previous * r * (estimate.show("buffer", 0.8) if self.buffer else 1)


@RULES.register("one-over-two")
class OneOverTwo(OnTrend):
    """For short-lived stocks: the last advice times a bounded trend, and the safeguard."""

    builds_on_last = True
    catch_years = 3

    recent: Years = 1
    """The latest years, whose mean index is the trend's numerator. Unit: years."""
    earlier: Years = 2
    """The years before those, whose mean index is its denominator. Unit: years."""
    max_change: Factor = 0.8
    """The trend is held within 1 ± this. Unit: share of the last advice."""
    trigger: Positive | None = None
    """The index below which the advice is cut in proportion. Unit: the index's. If absent: the
    5th percentile of a lognormal distribution fitted to the history."""

    def __call__(self, estimate: Estimate, previous: np.ndarray) -> np.ndarray:
        r = _held(estimate, self.trend(estimate), self.max_change)
        index = parts.latest(estimate, "index", self.recent)
        trigger = self.trigger or parts.lognormal_trigger(estimate)
        return previous * r * parts.safeguard(estimate, index, trigger)
