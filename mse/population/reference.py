"""Reference points of any population model, solved for each draw."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mse.formats.schema import KeyProblem
from mse.messages import tr
from mse.population.age_structured import AgeStock
from mse.population.arrays import draws, spread
from mse.population.model_spec import ModelSpec
from mse.population.search import highest
from mse.population.stock import Equilibrium, Stock

#: The search for a reference F ends here. At this rate no selected fish outlives a step.
MAX_F = 100.0
#: A value this close to its reference point, relatively, is on it.
ON_REFERENCE = 1e-9
#: Where it begins, and the share by which its last step moves F at most.
_FIRST_F, _TOLERANCE = 0.05, 1e-10
#: The slope of the catch is taken across this share of F on either side.
_NUDGE = 1e-5


@dataclass(frozen=True)
class Reference:
    """Reference points, each with a value for every replicate. Catch and F are per step."""

    b0: np.ndarray
    b_target: np.ndarray
    b_limit: np.ndarray
    f_target: np.ndarray
    catch_target: np.ndarray
    cpue_target: np.ndarray


@dataclass(frozen=True)
class Fishery:
    """A stock under fleets that keep fixed (fleet, draw) shares of the total F."""

    stock: Stock
    shares: np.ndarray

    def at(self, f: np.ndarray | float) -> Equilibrium:
        """The equilibrium of the benchmark, for reference points."""
        return self.stock.benchmark.equilibrium(self.shares * f)

    def settled(self, f: np.ndarray | float, step: int) -> Equilibrium:
        """The equilibrium of the biology and the gears that are in force in a step."""
        return self.stock.in_step(step).equilibrium(self.shares * f)

    @cached_property
    def unfished(self) -> Equilibrium:
        return self.at(0.0)

    def f_at(self, measure: str, level: np.ndarray) -> np.ndarray:
        """The F at which the equilibrium's `measure` falls to `level`; NaN if it never does."""
        unfished, heaviest = getattr(self.unfished, measure), getattr(self.at(MAX_F), measure)
        reached = (unfished >= level) & (level >= heaviest)

        def margin(f: np.ndarray) -> np.ndarray:
            # The measure falls nearly as 1/(1 + F), so this is nearly straight.
            left = getattr(self.at(f), measure)
            return (left - level) / np.maximum(left + level / 10, 1e-300)

        f = _root(margin, np.zeros(1), MAX_F * reached, _FIRST_F * reached)
        return np.where(reached, f, np.nan)

    def f_msy(self) -> np.ndarray:
        """The F of the largest lasting catch; NaN where catch rises with F for ever."""
        grid = np.geomspace(1e-5, MAX_F, 50)
        is_one_stock = self.unfished.catch.size == 1
        catches = self.at(grid).catch[:, None] if is_one_stock else [self.at(f).catch for f in grid]
        best, most = np.argmax(catches, axis=0), np.max(catches, axis=0)
        inside = np.clip(best, 1, len(grid) - 2)
        real = (best == inside) & (most > catches[-1] * (1 + 1e-9))

        def rise(f: np.ndarray) -> np.ndarray:
            less, more = (self.at(f * (1 + side * _NUDGE)).catch for side in (-1, 1))
            slope = (more - less) / (2 * _NUDGE * np.maximum(most, 1e-300))
            return np.where(more > 0, slope, -1.0)  # past a collapse, the peak is behind

        low, high, guess = grid[inside - 1], grid[inside + 1], grid[inside]
        return np.where(real, _root(rise, low, (high - low) * real, (guess - low) * real), np.nan)


def _root(
    margin: Callable[[np.ndarray], np.ndarray], low: np.ndarray, span: np.ndarray, guess: np.ndarray
) -> np.ndarray:
    """The F within `span` above `low` at which a margin runs out. `guess` counts from `low` too."""
    above = spread(guess, len(span))

    def of_rows(tried: np.ndarray, rows: np.ndarray) -> np.ndarray:
        # Taking some draws out of a stock costs more than solving them all again.
        above[rows] = tried
        return margin(low + above)[rows]

    return low + highest(of_rows, span, guess, _TOLERANCE)


def solved_points(fishery: Fishery, spec: ModelSpec) -> Reference:
    """As they come out: a draw that has no target has an F of NaN, or no SSB at it."""
    wanted, b0 = spec.reference, fishery.unfished.ssb
    if wanted.basis == "stated":
        return _stated_points(fishery, spec, b0)
    if wanted.basis == "msy":
        f_target = fishery.f_msy()
    elif wanted.basis == "spr":
        f_target = fishery.f_at("spr", wanted.target * np.ones(1))
    else:
        f_target = fishery.f_at("ssb", wanted.target * b0)
        # A stock with a breakpoint or depensation may collapse before it gets so low.
        reached = np.isclose(fishery.at(np.nan_to_num(f_target)).ssb, wanted.target * b0, 1e-4, 0)
        f_target = np.where(reached, f_target, np.nan)
    b_limit = _ssb_at_spr(fishery, wanted.limit) if wanted.basis == "spr" else wanted.limit * b0
    target, cpue = fishery.at(np.nan_to_num(f_target)), spec.observation.cpue
    cpue_target = cpue.catchability * target.vulnerable**cpue.exponent
    return Reference(b0, target.ssb, b_limit, f_target, target.catch, cpue_target)


def _stated_points(fishery: Fishery, spec: ModelSpec, b0: np.ndarray) -> Reference:
    """The catch is the lasting one at the stated F; or, in a draw that would settle below the
    limit, that of a stock at the limit. CPUE is that of a stock at the target SSB."""
    stated, cpue = spec.reference, spec.observation.cpue
    f, b_target, b_limit = map(draws, (stated.f_target, stated.b_target, stated.b_limit))
    target = fishery.at(f)
    catch = target.catch_per_ssb * np.maximum(target.ssb, b_limit)
    cpue_target = cpue.catchability * (target.vulnerable_per_ssb * b_target) ** cpue.exponent
    return Reference(b0, b_target, b_limit, f, catch, cpue_target)


def reference_points(fishery: Fishery, spec: ModelSpec) -> Reference:
    """Those of an assessed stock, which every draw must have."""
    found, basis = solved_points(fishery, spec), spec.reference.basis
    if basis == "msy":
        cure = tr('the catch has no maximum, so there is no MSY. Use basis = "depletion" or "spr".')
        _require(np.isfinite(found.f_target), "reference.basis", cure)
    elif basis == "stated":
        cure = tr("no stock lasts at this F. Lower it, or check the recruitment curve.")
        # Some draws may collapse under it: that is part of the risk.
        lasts = np.any(fishery.at(found.f_target).ssb > 0)
        _require(np.array([lasts]), "reference.f_target", cure)
    else:
        heaviest = fishery.at(MAX_F)
        lowest = np.max(heaviest.spr if basis == "spr" else heaviest.ssb / found.b0)
        cure = tr(
            "the stock cannot reach it: even the heaviest fishing leaves {lowest:.3g} of the "
            "unfished level, as fish spawn before they are caught. Raise it, or check selectivity.",
            lowest=lowest,
        )
        if lowest == 0:
            cure = tr("the stock collapses before it falls to this level. Raise it.")
        _require(np.isfinite(found.f_target), "reference.target", cure)
    if basis == "spr":
        cure = tr("the stock collapses at this SPR. Raise it, or check the steepness.")
        _require(found.b_target > 0, "reference.target", cure)
        _require(found.b_limit > 0, "reference.limit", cure)
    ordered = found.b_limit <= found.b_target * (1 + 1e-9)
    _require(ordered, "reference.limit", tr("is above the target. Lower it."))
    cure = tr(
        "is zero at every age that is caught, so fishing would give no catch. Give the weights."
    )
    stated = spec.biology and spec.biology.at_age.catch_weight
    key = f"biology.at_age.{'catch_weight' if stated else 'weight'}"
    _require(found.catch_target > 0, key, cure)
    return found


def _ssb_at_spr(fishery: Fishery, spr: float) -> np.ndarray:
    """The equilibrium SSB at an SPR, whether or not the fleets could bring it about."""
    stock = fishery.stock
    assert isinstance(stock, AgeStock)
    per_recruit = spr * stock.benchmark.unfished_per_recruit
    return stock.benchmark.curve.equilibrium_recruits(per_recruit) * per_recruit


def _require(good: np.ndarray, key: str, problem: str) -> None:
    if not good.all():
        row = (
            tr("in row {row} of the posterior, ", row=np.argmin(good) + 1) if good.size > 1 else ""
        )
        raise KeyProblem(key, row + problem)
