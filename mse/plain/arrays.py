"""Small tools for arrays whose last axis is the replicate: sums, roots and random errors."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

#: Independent standard normal deviates, as (step, replicate), for a purpose such as "estimate".
Normal = Callable[[str], np.ndarray]
TINY = 1e-100


def rows(values: Iterable[Any]) -> np.ndarray:
    """Numbers or arrays, along a new first axis."""
    arrays = [np.atleast_1d(each) for each in values]
    return np.array(np.broadcast_arrays(*arrays) if arrays[1:] else arrays, dtype=float)


def over_ages(each: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """The sum of each·numbers over ages, which are the last axis but one."""
    if each.shape[-1] == 1:
        return each[..., 0] @ numbers
    return np.einsum("...ar,ar->...r", each, numbers)


def over_fleets(each: np.ndarray, f: np.ndarray) -> np.ndarray:
    """The sum over fleets of a (fleet, age, replicate) schedule times each fleet's F."""
    return sum((each[i] * f[i] for i in range(1, len(f))), each[0] * f[0])


def proportions(amounts: np.ndarray, otherwise: np.ndarray | float = 1.0) -> np.ndarray:
    """Shares along the first axis; or those of `otherwise`, where the amounts are all zero."""
    if (whole := amounts.sum(axis=0)).all():
        return amounts / whole
    amounts = np.where(whole > 0, amounts, otherwise)
    return amounts / np.maximum(amounts.sum(axis=0), 1e-300)


def first_f(is_enough: Callable[[np.ndarray], np.ndarray], top: Any) -> np.ndarray:
    """The lowest F that is enough, or else `top`. F is raised in steps, and then bisected."""
    low, high, found = np.zeros(1), np.atleast_1d(top), np.zeros(1, dtype=bool)
    for share in np.geomspace(1e-4, 1, 30):
        enough = is_enough(share * np.atleast_1d(top)) & ~found
        high, found = np.where(enough, share * top, high), found | enough
        low = np.where(found, low, share * top)
        if found.all():
            break
    for _ in range(42):
        middle = (low + high) / 2
        enough = is_enough(middle)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return low


class Errors:
    """Lognormal errors of median 1, whose logarithms are a stationary AR(1) series."""

    def __init__(self, normal: Normal) -> None:
        self._normal, self.replicates = normal, normal("estimate").shape[1]
        self._kept: dict[tuple[str, bytes, bytes], np.ndarray] = {}

    def __call__(self, purpose: str, sigma: Any, rho: Any = 0.0) -> np.ndarray:
        key = purpose, np.asarray(sigma).tobytes(), np.asarray(rho).tobytes()
        if key not in self._kept:
            x = np.array(self._normal(purpose))
            for t in range(1, len(x) if np.any(rho) else 0):
                x[t] = rho * x[t - 1] + np.sqrt(1 - rho**2) * x[t]
            self._kept[key] = np.exp(sigma * x)
        return self._kept[key]

    def of_mean_one(self, purpose: str, table: dict[str, Any], position: int) -> np.ndarray:
        """One step's or year's error, for a table that has `sigma` and `autocorrelation`."""
        sigma = table.get("sigma", 0.0)
        errors = self(purpose, sigma, table.get("autocorrelation", 0.0))
        return errors[position] * np.exp(-(sigma**2) / 2)
