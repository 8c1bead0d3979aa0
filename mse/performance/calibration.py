"""A shortcut estimator fitted to the errors of a full MSE."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import minimize_scalar

from mse.errors import InputError
from mse.formats.toml import Document, builtin
from mse.management.plan import Plan
from mse.management.procedure import Procedure
from mse.management.rules import RULES
from mse.messages import tr
from mse.notices import Notice
from mse.performance.likeness import Plans
from mse.simulation.result import experiment_of

_MOST_REPLICATES = 2000
_STRONGEST = 0.99
#: The keys of a procedure, beside its estimator, that change the data and so the estimates' error.
CHANGE_THE_ERROR = (
    *("gear", "size_limit", "limit_counts", "closure", "allocation", "monitoring", "index"),
)


@dataclass(frozen=True)
class Calibration:
    """ln estimated SSB = intercept + slope·ln true SSB + an AR(1) error of sd `sigma`.

    A rule reads status, so estimated SSB is the estimated status times the believed target. It
    then carries any error in a target that the assessment estimates.
    """

    intercept: float
    slope: float
    sigma: float
    autocorrelation: float
    r_squared: float
    #: True and estimated SSB.
    pairs: pd.DataFrame
    #: Indicators of the full run and of the shortcut on the same futures, once that has been run.
    comparison: pd.DataFrame | None = None
    #: Both runs' mean estimated status at each assessment.
    statuses: pd.DataFrame | None = None
    #: Where the shortcut does not stand for the full run.
    warnings: list[Notice] = field(default_factory=list)

    @property
    def estimator(self) -> Document:
        names = ("intercept", "slope", "sigma", "autocorrelation")
        return {"kind": "shortcut"} | {name: round(getattr(self, name), 4) for name in names}


def procedures_of(result: xr.Dataset, where: object) -> dict[str, Document]:
    """The run's procedures that estimate SSB, if one shortcut can stand for them all."""
    if "ssb_estimate" not in result:
        raise InputError(
            tr(
                "{where}: this run has no estimates of SSB. Run a procedure whose estimator is "
                '"integrated".',
                where=where,
            )
        )
    found = _estimating(result)
    for one, other in pairwise(found):
        _check_alike({name: found[name] for name in (one, other)}, where)
    return found


def regress(result: xr.Dataset, plans: Plans, where: object) -> Calibration:
    """`plans` are those of the procedures that estimate SSB, in each scenario."""
    chosen = result.isel(replicate=slice(_MOST_REPLICATES))
    cells = [_pairs(chosen.sel(om=om, procedure=name), plan) for (om, name), plan in plans.items()]
    true, estimated = np.concatenate(cells, axis=1) if cells else np.empty((2, 0, 0))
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


def _pairs(cell: xr.Dataset, plan: Plan) -> np.ndarray:
    """The (2, replicate, step) true SSB, and its estimates on the scale of the believed target."""
    true, estimated, status = (
        cell[name].transpose("replicate", "step").to_numpy().copy()
        for name in ("ssb", "ssb_estimate", "estimate")
    )
    by_draw = plan.reference.b_target.size > 1
    target = cell["b_target"].to_numpy() if by_draw else plan.reference.b_target
    seasons, lag = plan.believed.seasons, plan.procedure.lag_steps
    ends = [step - lag for step in plan.schedule.assessments if step > lag]
    factor = np.ones(len(true))
    # Backwards, since a year that reaches into the history takes the next assessment's factor.
    for first, end in reversed(list(pairwise([0, *ends]))):
        if end >= seasons:
            found = pd.DataFrame(estimated[:, end - seasons : end]).mean(axis=1).to_numpy()
            factor = status[:, end + lag] * target / np.where(found > 0, found, np.nan)
        estimated[:, first:end] *= factor[:, None]
    return np.array([true, estimated])


def _estimating(result: xr.Dataset) -> dict[str, Document]:
    estimates = result["ssb_estimate"].isel(replicate=slice(100)).notnull()
    experiment = experiment_of(result)
    # In release 0.1.0, which had no such key, each replicate knew its own draw.
    drawn = any(scenario["posterior_draws"] for scenario in experiment["scenarios"].values())
    return {
        name: ({"knows": "draw"} if drawn else {}) | builtin(procedure)
        for name, procedure in experiment["procedures"].items()
        if name in result["procedure"] and estimates.sel(procedure=name).any()
    }


def _check_alike(procedures: dict[str, Document], where: object) -> None:
    (one, first), (other, second) = procedures.items()
    if first["estimator"] != second["estimator"]:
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
    # An estimated target's error is measured from the believed one, which `knows` chooses.
    by_target = ["knows"] if first["estimator"].get("estimates_target") else []
    for key in (*CHANGE_THE_ERROR, *by_target):
        if first.get(key) != second.get(key):
            raise InputError(
                tr(
                    "{where}: '{one}' and '{other}' differ in {key}, which changes the estimator's "
                    "error, so one shortcut cannot stand for both. Run each by itself, with "
                    "--procedure, and calibrate each run.",
                    where=where,
                    one=one,
                    other=other,
                    key=key,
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


def shortcut_procedures(procedures: dict[str, Document], calibration: Calibration) -> Document:
    """A procedure file that has them all on the calibrated shortcut."""
    variants = {name: _without_estimator(stored) for name, stored in procedures.items()}
    return {"estimator": calibration.estimator, "variants": variants}


def _without_estimator(stored: Document) -> Document:
    """Its other keys, less those that would come back as they are if they were left out."""
    rule = RULES.build(stored["rule"])
    fields = Procedure.model_fields
    defaults = {key: each.get_default(call_default_factory=True) for key, each in fields.items()}
    # A shortcut reads no index, so that key is the rule's or nobody's.
    reads_index = {"index", "indices"} & set(rule.reads)
    return {
        key: value
        for key, value in stored.items()
        if key != "estimator"
        and (key != "index" or reads_index)
        and (key in rule.usual or value != defaults[key])
    }
