"""Linear models of log catch rate on factors, solved from sparse normal equations.

A logbook's design is a few ones in each row, so a million rows need only their cross-products.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.cluster.hierarchy import cut_tree, linkage

_MOST_CLUSTERS = 10


class Confounded(Exception):
    """The design's columns at these positions cannot be told apart."""

    def __init__(self, columns: np.ndarray) -> None:
        self.columns = columns


@dataclass(frozen=True)
class LinearFit:
    coefficients: np.ndarray
    covariance: np.ndarray
    residuals: np.ndarray
    residual_sd: float
    #: For the mixed model: the vessels' standard deviation.
    vessel_sd: float = np.nan

    @property
    def deviance(self) -> float:
        return float(self.residuals @ self.residuals)


def indicators(codes: np.ndarray) -> sparse.csc_array:
    rows = np.arange(len(codes))
    return sparse.csc_array(
        (np.ones(len(codes)), (rows, codes)), shape=(len(codes), codes.max() + 1)
    )


def design(factors: list[np.ndarray]) -> sparse.csc_array:
    """A column for every level of the first factor, and for all but the first of the others."""
    blocks = [indicators(codes)[:, int(i > 0) :] for i, codes in enumerate(factors)]
    return sparse.hstack(blocks, format="csc")


def _factorised(gram: np.ndarray) -> tuple[np.ndarray, bool]:
    try:
        factor = linalg.cho_factor(gram)
        if (np.diag(factor[0]) ** 2 > 1e-9 * np.diag(gram)).all():
            return factor
    except linalg.LinAlgError:
        pass
    flat = linalg.eigh(gram, subset_by_index=[0, 0])[1][:, 0]
    raise Confounded(np.flatnonzero(np.abs(flat) > 1e-6))


def least_squares(x: sparse.csc_array, y: np.ndarray) -> LinearFit:
    factor = _factorised((x.T @ x).toarray())
    coefficients = linalg.cho_solve(factor, x.T @ y)
    residuals = y - x @ coefficients
    variance = residuals @ residuals / max(len(y) - x.shape[1], 1)
    covariance = variance * linalg.cho_solve(factor, np.eye(x.shape[1]))
    return LinearFit(coefficients, covariance, residuals, np.sqrt(variance))


def reml(x: sparse.csc_array, y: np.ndarray, vessel: np.ndarray) -> LinearFit:
    """A random intercept for each vessel. The likelihood is profiled down to the variance ratio."""
    z, freedom = indicators(vessel), len(y) - x.shape[1]
    xx, xz, xy, zy, trips = (
        (x.T @ x).toarray(),
        (x.T @ z).toarray(),
        x.T @ y,
        z.T @ y,
        np.bincount(vessel),
    )
    yy = y @ y

    def solve(log_ratio: float) -> tuple[tuple[np.ndarray, bool], np.ndarray, float, np.ndarray]:
        shrink = 1 / (np.exp(-log_ratio) + trips)
        factor, moment = _factorised(xx - (xz * shrink) @ xz.T), xy - xz @ (shrink * zy)
        coefficients = linalg.cho_solve(factor, moment)
        squares = max(yy - shrink @ zy**2 - moment @ coefficients, 1e-300)
        return factor, coefficients, squares / freedom, shrink

    def criterion(log_ratio: float) -> float:
        factor, _, variance, _ = solve(log_ratio)
        determinants = (
            np.log1p(np.exp(log_ratio) * trips).sum() + 2 * np.log(np.diag(factor[0])).sum()
        )
        return freedom * np.log(variance) + determinants

    log_ratio = optimize.minimize_scalar(criterion, bounds=(-20, 7), options={"xatol": 1e-7}).x
    factor, coefficients, variance, shrink = solve(log_ratio)
    vessels = shrink * (zy - xz.T @ coefficients)
    covariance = variance * linalg.cho_solve(factor, np.eye(x.shape[1]))
    residuals = y - x @ coefficients - vessels[vessel]
    return LinearFit(
        coefficients,
        covariance,
        residuals,
        np.sqrt(variance),
        np.sqrt(variance * np.exp(log_ratio)),
    )


def ward_clusters(values: np.ndarray) -> tuple[np.ndarray, float]:
    """Each value's group, at the number of groups with the best mean silhouette, and that mean."""
    counts = range(2, min(_MOST_CLUSTERS, len(values) - 1) + 1)
    cuts = cut_tree(linkage(values[:, None], "ward"), list(counts)).T
    widths = [silhouette(values, groups) for groups in cuts]
    return cuts[np.argmax(widths)], max(widths)


def silhouette(values: np.ndarray, groups: np.ndarray) -> float:
    sizes, own = np.bincount(groups), (np.arange(len(values)), groups)
    sums = np.abs(values[:, None] - values) @ np.eye(len(sizes))[groups]
    within = sums[own] / np.maximum(sizes[groups] - 1, 1)
    sums[own] = np.inf
    nearest = (sums / sizes).min(axis=1)
    widths = (nearest - within) / np.maximum(np.maximum(nearest, within), 1e-300)
    return float(np.where(sizes[groups] > 1, widths, 0).mean())
