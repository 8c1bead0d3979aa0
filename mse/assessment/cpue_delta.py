"""The binomial part of a delta-lognormal index: the chance that a trip catches anything."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.special import expit

from mse.assessment.cpue_logbook import Trips
from mse.assessment.cpue_models import design

#: Where a period, zone or vessel has no zeros, or only zeros, its effect is infinite. This slight
#: penalty stops it at a chance within about a millionth of 1 or 0, and moves no other.
_RIDGE = 1e-7
_ITERATIONS, _TOLERANCE = 100, 1e-10


@dataclass(frozen=True)
class Chances:
    #: By period: the mean chance, had the trips of all periods been made in that one.
    chance: np.ndarray
    #: (period, period): that of the chances' logarithms.
    covariance: np.ndarray
    deviance_explained: float
    converged: bool


def chances(trips: Trips) -> Chances:
    """Logit chance is linear in the factors. Trips that share every level are one binomial row."""
    levels = {name: factor.codes for name, factor in trips.factors.items()}
    rows = pd.DataFrame(levels | {"caught": trips.catch > 0}).groupby(list(levels))["caught"]
    cells = rows.agg(["size", "sum"]).reset_index()
    made, caught = cells["size"].to_numpy(), cells["sum"].to_numpy()
    x = design([cells[name].to_numpy() for name in levels])
    effects, covariance, converged = _logistic(x, made, caught)
    periods = len(trips.factors["period"].levels)
    # A zone or vessel that never caught anything has no catch rate, in any period.
    weights = made.astype(float)
    for name in list(levels)[1:]:
        weights *= np.bincount(cells[name], caught)[cells[name]] > 0
    weights /= weights.sum()
    others = x[:, periods:]
    chance, slopes = np.zeros(periods), np.zeros((periods, len(effects)))
    for period in np.flatnonzero(np.bincount(cells["period"], caught)):
        p = expit(effects[period] + others @ effects[periods:])
        chance[period] = weights @ p
        change = weights * p * (1 - p) / chance[period]
        slopes[period, period], slopes[period, periods:] = change.sum(), change @ others
    explained = _explained(x @ effects, made, caught)
    return Chances(chance, slopes @ covariance @ slopes.T, explained, converged)


def _misfit(logit: np.ndarray, made: np.ndarray, caught: np.ndarray) -> float:
    return float(caught @ np.logaddexp(0, -logit) + (made - caught) @ np.logaddexp(0, logit))


def _explained(logit: np.ndarray, made: np.ndarray, caught: np.ndarray) -> float:
    if (made == caught).all():
        return np.nan
    pooled = np.full(len(made), np.log(caught.sum() / (made - caught).sum()))
    return 1 - _misfit(logit, made, caught) / _misfit(pooled, made, caught)


def _logistic(
    x: sparse.csc_array, made: np.ndarray, caught: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The effects by Newton's method, their covariance, and whether they converged."""

    def objective(effects: np.ndarray) -> float:
        return _misfit(x @ effects, made, caught) + _RIDGE * effects @ effects / 2

    effects, identity = np.zeros(x.shape[1]), np.eye(x.shape[1])
    for _ in range(_ITERATIONS):
        p = expit(x @ effects)
        gradient = x.T @ (made * p - caught) + _RIDGE * effects
        information = (x.T @ sparse.diags_array(made * p * (1 - p)) @ x).toarray()
        factor = linalg.cho_factor(information + _RIDGE * identity)
        step, before = linalg.cho_solve(factor, gradient), objective(effects)
        if converged := bool(gradient @ step < _TOLERANCE):
            break
        while objective(effects - step) > before * (1 + 1e-12):
            step /= 2
        effects -= step
    return effects, linalg.cho_solve(factor, identity), converged


def combined(positive: pd.DataFrame, trips: Trips, found: Chances) -> pd.DataFrame:
    """The index of the positive catches times the chance of one. The parts are independent, so
    the variances of their logarithms add. A period without any catch has an index of 0."""
    period = trips.factors["period"]
    table = positive.set_index("period").reindex(period.levels)
    fished = found.chance > 0
    first, each = fished.argmax(), np.eye(len(fished))

    def variance(contrasts: np.ndarray) -> np.ndarray:
        return np.maximum(((contrasts @ found.covariance) * contrasts).sum(axis=1), 0)

    against_mean = np.log1p(table["cv"] ** 2) + variance(each - fished / fished.sum())
    return table.assign(
        index=table["index"].fillna(0) * found.chance / found.chance[first],
        cv=np.sqrt(np.expm1(np.minimum(against_mean, 10))),
        se=np.sqrt(table["se"] ** 2 + variance(each - each[first])),
        rows=np.bincount(period.codes),
        chance=found.chance,
        positive=table["index"],
    ).reset_index()
