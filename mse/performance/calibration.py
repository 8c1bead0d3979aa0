"""A shortcut estimator fitted to the errors of a full MSE."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mse.errors import InputError
from mse.formats.toml import Document, flatten, merge, nest
from mse.management.procedure import Procedure
from mse.simulation.result import experiment_of

_MOST_REPLICATES = 2000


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
            f"{where}: this run has no estimates of SSB. Run a procedure whose estimator is "
            '"integrated".'
        )
    chosen = result[["ssb", "ssb_estimate"]].isel(replicate=slice(_MOST_REPLICATES))
    true, estimated = (chosen[name].transpose(..., "step").to_numpy() for name in chosen.data_vars)
    usable = (true > 0) & (estimated > 0)
    x, y = (np.log(np.where(usable, values, np.nan)) for values in (true, estimated))
    if usable.sum() < 10 or np.ptp(x[usable]) == 0:
        raise InputError(f"{where}: there are too few estimates to regress. Run more replicates.")
    slope, intercept = np.polyfit(x[usable], y[usable], 1)
    if slope <= 0:
        raise InputError(f"{where}: the estimates do not rise with true SSB. Run more replicates.")
    errors = y - intercept - slope * x
    variance, products = np.nanmean(errors**2), errors[..., 1:] * errors[..., :-1]
    lag_one = np.nanmean(products) / variance if variance and np.isfinite(products).any() else 0.0
    return Calibration(
        intercept=float(intercept),
        slope=float(slope),
        sigma=float(np.sqrt(variance * usable.sum() / (usable.sum() - 2))),
        autocorrelation=float(np.clip(lag_one, -0.99, 0.99)),
        r_squared=float(1 - variance / np.nanvar(y)),
        pairs=pd.DataFrame({"true": true[usable], "estimated": estimated[usable]}),
    )


def shortcut_procedures(result: xr.Dataset, calibration: Calibration) -> Document:
    """The run's procedures that estimate SSB, as a procedure file on the calibrated shortcut."""
    estimates = result["ssb_estimate"].isel(replicate=slice(100)).notnull()
    defaults = {name: field.default for name, field in Procedure.model_fields.items()}
    variants = {}
    for name, stored in experiment_of(result)["procedures"].items():
        if name in result["procedure"] and estimates.sel(procedure=name).any():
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
