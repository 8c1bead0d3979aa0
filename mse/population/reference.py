"""Reference points of any population model, solved for each draw."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize.elementwise import find_minimum, find_root

from mse.formats.schema import KeyProblem
from mse.messages import tr
from mse.population.age_structured import AgeStock
from mse.population.arrays import draws, spread, take
from mse.population.model_spec import ModelSpec
from mse.population.stock import Equilibrium, Stock

#: The search for a reference F ends here. At this rate no selected fish outlives a step.
MAX_F = 100.0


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
        return self.stock.equilibrium(self.shares * f)

    def _search(self, function: Callable[[Equilibrium], np.ndarray]) -> Callable[..., np.ndarray]:
        """`function` of F for some draws, since SciPy drops each draw once it has converged."""
        return lambda f, rows: function(take(self, rows.astype(int)).at(f))

    def f_at(self, measure: str, level: np.ndarray) -> np.ndarray:
        """The F at which the equilibrium's `measure` falls to `level`; NaN if it never does."""
        count = max(getattr(self.at(0.0), measure).size, level.size)
        search = self._search(lambda found: getattr(found, measure))
        root = find_root(
            lambda f, rows, wanted: search(f, rows) - wanted,
            (np.zeros(count), np.full(count, MAX_F)),
            args=(np.arange(count), spread(level, count)),
        )
        return np.where(root.success, root.x, np.nan)

    def f_msy(self) -> np.ndarray:
        """The F of the largest lasting catch; NaN where catch rises with F for ever."""
        grid = np.geomspace(1e-5, MAX_F, 50)
        catches = np.array([self.at(f).catch for f in grid])
        best = catches.argmax(axis=0)
        inside = np.clip(best, 1, len(grid) - 2)
        peak = find_minimum(
            self._search(lambda found: -found.catch),
            (grid[inside - 1], grid[inside], grid[inside + 1]),
            args=(np.arange(len(best)),),
            tolerances={"xrtol": 1e-9},
        )
        real = catches.max(axis=0) > catches[-1] * (1 + 1e-9)
        return np.where((best == inside) & real, peak.x, np.nan)


def solved_points(fishery: Fishery, spec: ModelSpec) -> Reference:
    """As they come out: a draw that has no target has an F of NaN, or no SSB at it."""
    wanted, b0 = spec.reference, fishery.at(0.0).ssb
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
    """The catch is the lasting one at the stated F. CPUE is that stock's, at the stated SSB."""
    stated, cpue = spec.reference, spec.observation.cpue
    f, b_target, b_limit = map(draws, (stated.f_target, stated.b_target, stated.b_limit))
    target = fishery.at(f)
    vulnerable = target.vulnerable * b_target / np.maximum(target.ssb, 1e-100)
    cpue_target = cpue.catchability * vulnerable**cpue.exponent
    return Reference(b0, b_target, b_limit, f, target.catch, cpue_target)


def reference_points(fishery: Fishery, spec: ModelSpec) -> Reference:
    """Those of an assessed stock, which every draw must have."""
    found, basis = solved_points(fishery, spec), spec.reference.basis
    if basis == "msy":
        cure = tr('the catch has no maximum, so there is no MSY. Use basis = "depletion" or "spr".')
        _require(np.isfinite(found.f_target), "reference.basis", cure)
    elif basis == "stated":
        cure = tr("no stock lasts at this F. Lower it, or check the recruitment curve.")
        _require(fishery.at(found.f_target).ssb > 0, "reference.f_target", cure)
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
    per_recruit = spr * stock.unfished_per_recruit
    return stock.curve.equilibrium_recruits(per_recruit) * per_recruit


def _require(good: np.ndarray, key: str, problem: str) -> None:
    if not good.all():
        row = (
            tr("in row {row} of the posterior, ", row=np.argmin(good) + 1) if good.size > 1 else ""
        )
        raise KeyProblem(key, row + problem)
