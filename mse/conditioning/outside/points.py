"""An imported model's reference points, and how far they lie from what the stock has seen."""

import numpy as np
import pandas as pd

from mse.conditioning.outside.assessed import Assessment
from mse.formats.schema import validate, with_draws
from mse.formats.toml import Document, builtin, merge
from mse.messages import tr
from mse.notices import Notice, notice
from mse.population.age_structured import age_stock
from mse.population.model import build_fleets
from mse.population.model_spec import ModelSpec
from mse.population.reference import Fishery, Reference, solved_points

#: A fitted B0 of more than this many times the highest SSB is a guess.
_FAR_BEYOND = 2.0


def _fishery(spec: ModelSpec, counts_discards: bool = False) -> Fishery:
    stock = age_stock(spec).counting("dead" if counts_discards else "landings")
    return Fishery(stock, build_fleets(spec, spec).shares)


def points_of(spec: ModelSpec, counts_discards: bool = False) -> Reference:
    return solved_points(_fishery(spec, counts_discards), spec)


def reference(stock: Assessment, model: Document, posterior: pd.DataFrame) -> Document:
    """Unless it is stated, the limit is half the target or, as ICES may have it, the lowest SSB."""
    trial = builtin(merge(model, {"reference": stock.reference | {"limit": 1e-6}}))
    spec = validate(ModelSpec, trial, stock.path)
    points = points_of(spec)
    if stock.mean_f_ages:
        stock.notes.warnings += _doubts(stock, spec, points)
    drawn = with_draws(spec, {str(key): values.to_numpy() for key, values in posterior.items()})
    if spec.reference.basis == "stated":
        stock.notes.warnings += _collapses(drawn, points.f_target)
        return stock.reference
    if not (np.isfinite(points.f_target[0]) and points.b_target[0] > 1e-3 * points.b0[0]):
        stock.notes.assumed.append(
            tr("The catch has no maximum, so there is no MSY. The target is 40% of B0.")
        )
        return {"basis": "depletion", "target": 0.4, "limit": 0.2}
    limit = points.b_target[0] / 2
    if stock.mean_f_ages:
        limit = min(limit, np.median(stock.history.ssb, axis=-1).min())
    own = points_of(drawn)
    # It is a share of B0 in every draw, and must lie below each draw's target.
    highest = 0.95 * np.min(own.b_target / own.b0, where=own.b_target > 0, initial=1)
    return stock.reference | {"limit": float(f"{min(limit / points.b0[0], highest):.3g}")}


def _collapses(drawn: ModelSpec, f_msy: np.ndarray) -> list[Notice]:
    share = np.mean(_fishery(drawn).at(f_msy).ssb == 0)
    warning = notice(
        "draws-collapse-at-fmsy",
        "In {share:.0%} of the curve's draws, no stock lasts at the stated F_MSY. They count in "
        "the risks of that F. Try another --curve too.",
        share=share,
    )
    return [warning] if share >= 0.01 else []


def is_extrapolated(stock: Assessment) -> bool:
    """Whether B0 was fitted here, and lies far beyond every assessed SSB."""
    b0 = stock.recruitment["unfished_ssb"]
    return bool(stock.mean_f_ages and b0 > _FAR_BEYOND * _highest_ssb(stock))


def _highest_ssb(stock: Assessment) -> float:
    return float(np.median(stock.history.ssb, axis=-1).max())


def _doubts(stock: Assessment, spec: ModelSpec, points: Reference) -> list[Notice]:
    """Of a curve that was fitted here, and not by the assessment."""
    assert spec.recruitment
    settled, doubts = _fishery(spec).at(np.nan_to_num(points.f_target)).ssb[0], []
    if is_extrapolated(stock):
        doubts.append(
            notice(
                "b0-extrapolated",
                "B0 is an extrapolation: {b0:.1f} times the highest SSB that was assessed. At the "
                "target F the stock settles at {settled:.1f} times that SSB, since growth and M do "
                "not answer to crowding. Distrust long-term tonnes and shares of B0, and see "
                "whether the verdict holds with another --curve.",
                b0=points.b0[0] / _highest_ssb(stock),
                settled=settled / _highest_ssb(stock),
            )
        )
    if spec.reference.basis == "msy" and 0 < settled < 1.05 * (spec.recruitment.breakpoint or 0):
        doubts.append(
            notice(
                "msy-at-breakpoint",
                "MSY lies at the curve's breakpoint, so any F above the target collapses the "
                "stock. State --blim, --btrigger and --fmsy, or choose another --curve.",
            )
        )
    return doubts
