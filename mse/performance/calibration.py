"""A shortcut estimator fitted to the errors of a full MSE."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import minimize_scalar

from mse.errors import InputError
from mse.formats.toml import Document, flatten, merge, nest
from mse.management.procedure import Procedure
from mse.messages import tr
from mse.simulation.result import experiment_of

_MOST_REPLICATES = 2000
_STRONGEST = 0.99


@dataclass(frozen=True)
class Calibration:
    """ln estimated SSB = intercept + slope·ln true SSB + an AR(1) error of sd `sigma`."""

    intercept: float
    slope: float
    sigma: float
    autocorrelation: float
    r_squared: float
    #: True and estimated SSB.
    pairs: pd.DataFrame
    #: Indicators of the full run and of the shortcut on the same futures, once that has been run.
    comparison: pd.DataFrame | None = None

    @property
    def estimator(self) -> Document:
        names = ("intercept", "slope", "sigma", "autocorrelation")
        return {"kind": "shortcut"} | {name: round(getattr(self, name), 4) for name in names}


def regress(result: xr.Dataset, where: object) -> Calibration:
    if "ssb_estimate" not in result:
        raise InputError(
            tr(
                "{where}: this run has no estimates of SSB. Run a procedure whose estimator is "
                '"integrated".',
                where=where,
            )
        )
    _check_one_estimator(result, where)
    chosen = result[["ssb", "ssb_estimate"]].isel(replicate=slice(_MOST_REPLICATES))
    true, estimated = (chosen[name].transpose(..., "step").to_numpy() for name in chosen.data_vars)
    usable = (true > 0) & (estimated > 0)
    x, y = (np.log(np.where(usable, values, np.nan)) for values in (true, estimated))
    if usable.sum() < 10 or np.ptp(x[usable]) == 0:
        raise InputError(
            tr("{where}: there are too few estimates to regress. Run more replicates.", where=where)
        )
    series = _Series.of(x, y)
    autocorrelation = _likeliest_autocorrelation(series)
    intercept, slope, sigma, _ = series.fitted(autocorrelation)
    if slope <= 0:
        raise InputError(
            tr(
                "{where}: the estimates do not rise with true SSB. Run more replicates.",
                where=where,
            )
        )
    return Calibration(
        intercept=intercept,
        slope=slope,
        sigma=sigma,
        autocorrelation=autocorrelation,
        r_squared=float(np.corrcoef(series.x, series.y)[0, 1] ** 2),
        pairs=pd.DataFrame({"true": true[usable], "estimated": estimated[usable]}),
    )


def _estimating(result: xr.Dataset) -> dict[str, Document]:
    """The run's procedures that estimate SSB."""
    estimates = result["ssb_estimate"].isel(replicate=slice(100)).notnull()
    return {
        name: procedure
        for name, procedure in experiment_of(result)["procedures"].items()
        if name in result["procedure"] and estimates.sel(procedure=name).any()
    }


def _check_one_estimator(result: xr.Dataset, where: object) -> None:
    # Which target the status is measured against changes no estimate of SSB.
    estimators = {
        name: procedure["estimator"] | {"estimates_target": None}
        for name, procedure in _estimating(result).items()
    }
    for one, other in pairwise(estimators):
        if estimators[one] != estimators[other]:
            raise InputError(
                tr(
                    "{where}: '{one}' and '{other}' have different estimators, and one shortcut "
                    "cannot stand for both. Run each by itself, with --procedure, and calibrate "
                    "each run.",
                    where=where,
                    one=one,
                    other=other,
                )
            )


@dataclass(frozen=True)
class _Series:
    """Each estimate in turn, with the steps since that replicate's last; 0 for its first."""

    x: np.ndarray
    y: np.ndarray
    gap: np.ndarray

    @staticmethod
    def of(x: np.ndarray, y: np.ndarray) -> "_Series":
        x, y = x.reshape(-1, x.shape[-1]), y.reshape(-1, y.shape[-1])
        run, step = np.nonzero(np.isfinite(y))
        gap = np.where(np.diff(run, prepend=-1) == 0, np.diff(step, prepend=0), 0)
        return _Series(x[run, step], y[run, step], gap)

    def fitted(self, autocorrelation: float) -> tuple[float, float, float, float]:
        """The intercept, slope and sigma, and the negative log likelihood.

        A lasting error moves the advice and so true SSB, which biases plain least squares. What
        is new in each error has not yet moved anything, so that part alone is regressed.
        """
        carried = np.where(self.gap > 0, autocorrelation**self.gap, 0.0)
        spread = np.sqrt(1 - carried**2)
        columns = np.stack([np.ones_like(self.x), self.x, self.y])
        new = (columns - carried * np.roll(columns, 1, axis=1)) / spread
        intercept, slope = np.linalg.lstsq(new[:2].T, new[2])[0]
        variance = np.mean((new[2] - intercept * new[0] - slope * new[1]) ** 2)
        misfit = len(spread) / 2 * np.log(variance + 1e-20) + np.log(spread).sum()
        return float(intercept), float(slope), float(np.sqrt(variance)), float(misfit)


def _likeliest_autocorrelation(series: _Series) -> float:
    """Where all gaps are even, its sign cannot be told, and is taken to be positive."""
    if not series.gap.any() or series.fitted(0.0)[2] < 1e-9:
        return 0.0
    grid = np.linspace(-_STRONGEST if (series.gap % 2).any() else 0, _STRONGEST, 12)
    best = int(np.argmin([series.fitted(value)[3] for value in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return float(minimize_scalar(lambda value: series.fitted(value)[3], bounds=bounds).x)


def shortcut_procedures(result: xr.Dataset, calibration: Calibration) -> Document:
    """The run's procedures that estimate SSB, as a procedure file on the calibrated shortcut."""
    defaults = {name: field.default for name, field in Procedure.model_fields.items()}
    variants, experiment = {}, experiment_of(result)
    # In release 0.1.0, which had no such key, each replicate knew its own draw.
    drawn = any(scenario["posterior_draws"] for scenario in experiment["scenarios"].values())
    for name, procedure in _estimating(result).items():
        stored = ({"knows": "draw"} if drawn else {}) | procedure
        variant: Document = {}
        for key, value in flatten({k: v for k, v in stored.items() if k != "estimator"}):
            if value is not None and value != defaults.get(key):
                variant = merge(variant, nest(key, value))
        variants[name] = variant
    return {"estimator": calibration.estimator, "variants": variants}


def side_by_side(full: pd.DataFrame, shortcut: pd.DataFrame) -> pd.DataFrame:
    """Two indicator tables, as a row for each scenario, procedure and indicator."""
    names = [name for name in full if f"{name}_se" in full and name in shortcut]
    parts = []
    for name in names:
        columns = {
            f"{label}{ending}": table[name + ending]
            for label, table in (("full", full), ("shortcut", shortcut))
            for ending in ("", "_se")
        }
        parts.append(
            pd.DataFrame(columns).dropna(subset=["full", "shortcut"]).assign(indicator=name)
        )
    return pd.concat(parts).set_index("indicator", append=True).reset_index()
