"""Catch rules on an index or mean length, after ICES, the tuna commissions and DLMtool."""

import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field

from mse.formats.schema import Fraction, NonNegative, OpenFraction, Positive
from mse.management import parts
from mse.management.estimate import Estimate
from mse.management.rules import RULES
from mse.messages import tr

Years = Annotated[int, Field(ge=1, le=100)]
Span = Annotated[list[int], Field(min_length=2, max_length=2)] | None
Factor = Annotated[float, Field(gt=0, le=20)]


def _rising(steps: list[list[float]]) -> list[list[float]]:
    ratios = [step[0] for step in steps]
    if ratios[0] != 0 or ratios != sorted(set(ratios)):
        raise ValueError(tr("should be pairs of a ratio and a step, with ratios that rise from 0"))
    return steps


Steps = Annotated[
    list[Annotated[list[NonNegative], Field(min_length=2, max_length=2)]],
    Field(min_length=1),
    AfterValidator(_rising),
]
#: North Atlantic swordfish (ICCAT Recommendation 24-10).
_SWORDFISH = [[0, 0.5], [0.5, 0.75], [0.75, 1], *([round(1.15 + 0.1 * i, 2)] * 2 for i in range(8))]
#: ICES's stability clause, which lapses once the index is below its trigger.
_CLAUSE = {"max_increase": 0.2, "max_decrease": 0.3, "change_trigger": 1.0}
_BIENNIAL = _CLAUSE | {"interval_years": 2}


def _rule(
    kind: str, *reads: str, usual: dict[str, Any] | None = None, **traits: Any
) -> Callable[[Any], Any]:
    keys = {"control": "catch"} | (usual or {})
    return RULES.register(
        kind, gives="catch", reads=("catch", *reads), needs_estimate=False, usual=keys, **traits
    )


def _guarded(estimate: Estimate, trigger: float | None, multiple: float, years: int) -> np.ndarray:
    index = parts.latest(estimate, "index", years)
    return parts.safeguard(estimate, index, trigger or parts.lowest_trigger(estimate, multiple))


@_rule("rb", "index", usual=_BIENNIAL, builds_on_last=True, catch_years=3)
def rb(
    estimate: Estimate,
    previous: np.ndarray,
    m: Factor = 0.5,
    trigger: Positive | None = None,
    trigger_multiple: Factor = 1.4,
    recent: Years = 2,
    earlier: Years = 3,
) -> np.ndarray:
    r = parts.trend(estimate, recent, earlier)
    b = _guarded(estimate, trigger, trigger_multiple, recent)
    return previous * r * b * estimate.show("m", m)


@_rule("rfb", "index", "mean_length", usual=_BIENNIAL, builds_on_last=True, catch_years=3)
def rfb(
    estimate: Estimate,
    previous: np.ndarray,
    m: Factor | None = None,
    trigger: Positive | None = None,
    trigger_multiple: Factor = 1.4,
    recent: Years = 2,
    earlier: Years = 3,
    lc: Positive | None = None,
    l_inf: Positive | None = None,
    reference_length: Positive | None = None,
) -> np.ndarray:
    f = parts.length_ratio(estimate, parts.reference_length(estimate, reference_length, l_inf))
    m = m or (0.9 if estimate.data.life.k >= 0.2 else 0.95)
    return f * rb(estimate, previous, m, trigger, trigger_multiple, recent, earlier)


@_rule("chr", "index", usual=_CLAUSE, catch_years=3)
def constant_harvest_rate(
    estimate: Estimate,
    previous: np.ndarray,
    m: Factor = 0.5,
    trigger: Positive | None = None,
    trigger_multiple: Factor = 1.4,
    recent: Years = 1,
    harvest_rate: Positive | None = None,
    rate_years: Span = None,
    rate_multiple: Factor = 1.0,
    lc: Positive | None = None,
    l_inf: Positive | None = None,
    reference_length: Positive | None = None,
    discard_survival: Fraction = 0.0,
    discard_share: OpenFraction | None = None,
) -> np.ndarray:
    rate: Any = harvest_rate
    if rate is None:
        length = None if rate_years else parts.reference_length(estimate, reference_length, l_inf)
        rate = parts.past_harvest_rate(estimate, rate_years, length, discard_survival)
    rate = estimate.show("target_rate", rate_multiple * rate, multiple=rate_multiple, rate=rate)
    if recent == 1:
        index = parts.latest(estimate, "index", 3)
    else:
        index = parts.recent_mean(estimate, "index_recent", "index", recent)
    b = parts.safeguard(
        estimate, index, trigger or parts.lowest_trigger(estimate, trigger_multiple)
    )
    dead = index * rate * b * estimate.show("m", m)
    if not discard_survival:
        return dead
    surviving = discard_survival * parts.known(discard_share, math.nan, "discard_share")
    return estimate.show("dead_catch", dead) / (1 - surviving)


def _held(estimate: Estimate, ratio: np.ndarray, most: float) -> np.ndarray:
    low, high = max(0.0, 1 - most), 1 + most
    return estimate.show("held_ratio", np.clip(ratio, low, high), low=low, high=high)


@_rule("two-over-three", "index", builds_on_last=True, catch_years=3)
def two_over_three(
    estimate: Estimate,
    previous: np.ndarray,
    recent: Years = 2,
    earlier: Years = 3,
    max_change: Factor = 0.2,
    buffer: bool = False,
) -> np.ndarray:
    r = _held(estimate, parts.trend(estimate, recent, earlier), max_change)
    return previous * r * (estimate.show("buffer", 0.8) if buffer else 1)


@_rule("one-over-two", "index", builds_on_last=True, catch_years=3)
def one_over_two(
    estimate: Estimate,
    previous: np.ndarray,
    recent: Years = 1,
    earlier: Years = 2,
    max_change: Factor = 0.8,
    trigger: Positive | None = None,
) -> np.ndarray:
    r = _held(estimate, parts.trend(estimate, recent, earlier), max_change)
    index = parts.latest(estimate, "index", recent)
    return (
        previous
        * r
        * parts.safeguard(estimate, index, trigger or parts.lognormal_trigger(estimate))
    )


@_rule("index-ratio", "index")
def index_ratio(
    estimate: Estimate, previous: np.ndarray, recent: Years = 2, earlier: Years = 3
) -> np.ndarray:
    return parts.recent_mean(estimate, "catch_last", "catch", 1) * parts.trend(
        estimate, recent, earlier
    )


@_rule("index-slope", "index", builds_on_last=True, catch_years=5)
def index_slope(
    estimate: Estimate,
    previous: np.ndarray,
    years: Annotated[int, Field(ge=2, le=100)] = 5,
    gain: Annotated[float, Field(ge=0, le=20)] = 0.4,
    first_cut: Fraction = 0.2,
) -> np.ndarray:
    slope = parts.slope(estimate, years)
    return previous * estimate.show(
        "slope_factor", np.maximum(1 + gain * slope, 0), gain=gain, slope=slope
    )


@_rule("index-target", "index")
def index_target(
    estimate: Estimate,
    previous: np.ndarray,
    threshold: Factor = 0.8,
    target: Factor = 1.5,
    recent: Years = 5,
    past_years: Years = 10,
    catch: NonNegative | None = None,
    cut: Fraction = 0.0,
) -> np.ndarray:
    factor = parts.toward_target(estimate, "index", recent, past_years, threshold, target)
    return factor * parts.base_catch(estimate, catch, 5, cut)


@_rule("length-target", "mean_length")
def length_target(
    estimate: Estimate,
    previous: np.ndarray,
    threshold: Factor = 0.9,
    target: Factor = 1.05,
    recent: Years = 5,
    past_years: Years = 10,
    catch: NonNegative | None = None,
    cut: Fraction = 0.0,
) -> np.ndarray:
    factor = parts.toward_target(estimate, "mean_length", recent, past_years, threshold, target)
    return factor * parts.base_catch(estimate, catch, 5, cut)


@_rule("index-steps", "index")
def index_steps(
    estimate: Estimate,
    previous: np.ndarray,
    steps: Steps = _SWORDFISH,
    recent: Years = 3,
    base_years: Span = None,
    catch: NonNegative | None = None,
) -> np.ndarray:
    now = parts.recent_mean(estimate, "index_recent", "index", recent)
    before = parts.past_mean(estimate, "index_past", "index", recent, base_years)
    ratio = estimate.show("index_ratio", now / before, now=now, before=before)
    reached, sizes = np.transpose(steps)
    step = sizes[np.searchsorted(reached, ratio * (1 + 1e-12), side="right") - 1]
    step = estimate.show("step", np.where(np.isnan(ratio), np.nan, step))
    return step * parts.base_catch(estimate, catch, 5, 0.0)


@_rule("dcac")
def dcac(
    estimate: Estimate,
    previous: np.ndarray,
    decline: Fraction | None = None,
    natural_mortality: Annotated[float, Field(gt=0, le=20)] | None = None,
    fmsy_over_m: Factor = 0.8,
    bmsy_over_b0: OpenFraction = 0.4,
) -> np.ndarray:
    life = estimate.data.life
    f_msy = life.f_msy
    if natural_mortality or math.isnan(f_msy):
        m = parts.known(natural_mortality, life.natural_mortality, "natural_mortality")
        f_msy = fmsy_over_m * m
    decline = parts.known(decline, life.decline, "decline")
    whole, years = parts.whole_catch(estimate)
    windfall = estimate.show(
        "windfall", decline / (bmsy_over_b0 * f_msy), decline=decline, share=bmsy_over_b0, f=f_msy
    )
    return np.broadcast_to(whole / (estimate.show("catch_years", years) + windfall), previous.shape)
