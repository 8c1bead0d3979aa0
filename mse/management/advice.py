"""Advice, and how a catch limit is shared among fleets and seasons."""

from dataclasses import dataclass, replace

import numpy as np

from mse.population.arrays import stack, total
from mse.population.model import Fleets


@dataclass(frozen=True)
class Advice:
    """The advice for each replicate, in force from `step` on."""

    step: int
    #: An F for each step under effort control, or a year's catch under catch control.
    amount: np.ndarray
    #: The F behind that amount. NaN for a tonnage that needed no forecast.
    f: np.ndarray
    #: Whether the amount binds as a catch limit. Before the first one, it is only expected.
    is_limit: bool = False
    #: The (season, fleet, replicate) shares of a catch, where they are known.
    shares: np.ndarray | None = None
    #: The advice that it replaced.
    earlier: "Advice | None" = None

    def in_force(self, step: int) -> "Advice":
        return self.earlier.in_force(step) if self.earlier and step < self.step else self

    def since(self, step: int) -> "Advice":
        """Without the advice that had lapsed by `step`."""
        earlier = self.earlier.since(step) if self.earlier and step < self.step else None
        return replace(self, earlier=earlier)


def effort_advice(step: int, f: np.ndarray) -> Advice:
    return Advice(step, f, f)


def proportions(*choices: np.ndarray) -> np.ndarray:
    """Shares along the first axis, of the first choice that is not all zeros."""
    amounts, whole = choices[0], total(choices[0])
    is_some = whole > 0
    if is_some.all():
        return amounts / whole
    shares = amounts / np.where(is_some, whole, 1)
    return np.where(is_some, shares, proportions(*choices[1:])) if choices[1:] else shares


def share_out(
    catch: np.ndarray, fleets: Fleets, bound: tuple[str, ...], allocation: dict[str, float] | None
) -> np.ndarray:
    """The shares of a limit, from the (season, fleet, replicate) catch that was forecast.

    Where none was forecast they follow effort. With no open day either they are even, so that a
    stated tonnage shows as a shortfall.
    """
    if catch.shape[:2] == (1, 1) and allocation is None and bound:
        return np.ones_like(catch)
    pattern = fleets.seasonal.swapaxes(0, 1)
    by_season = proportions(catch, pattern, np.ones_like(pattern))
    if allocation is not None:
        return by_season * stack(allocation.get(name, 0.0) for name in fleets.names)
    is_bound = np.array([name in bound for name in fleets.names], dtype=float)[:, None]
    return by_season * proportions(total(catch), total(fleets.advised_effort) * is_bound, is_bound)
