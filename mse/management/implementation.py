"""From advice to the fishing mortality that each fleet exerts, in the loop and in a forecast."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mse.management.advice import Advice, proportions
from mse.management.plan import Plan
from mse.population.arrays import total
from mse.population.model import Fleets
from mse.population.noise import Noise
from mse.population.stock import Population, Stock

#: One fleet's (season, replicate) share of a limit, from the shares that the advice states.
Sharing = Callable[[np.ndarray], np.ndarray]


class Implementation:
    """Realised F is advice·share·seasonal·exp(ω), and the catch aimed at is the limit·exp(ω).

    Either is times 1 + a fleet's overshoot. Until they are given advice to follow, all
    fleets go on at their starting F.
    """

    def __init__(
        self,
        plan: Plan,
        stock: Stock,
        fleets: Fleets,
        start_f: np.ndarray,
        steps: range,
        replicates: int,
        noise: Noise | None,
    ) -> None:
        self._plan, self._fleets, self._start_f, self._noise = plan, fleets, start_f, noise
        self._stock, self._steps = stock, steps
        self._season = np.arange(steps.start, steps.stop) % fleets.seasonal.shape[1]
        self._effort = self._with_error(fleets.shares[:, None] * fleets.seasonal[:, self._season])
        # Advice is worked out as if it will be kept to, so the expected path has no overshoot.
        self._over = 1 + fleets.overshoot * (noise is not None)
        self._levels = [start_f] * len(fleets.names)
        #: Each fleet's (season, replicate) part of the limit in force.
        self._limits: list[np.ndarray] = []
        self._f = np.empty((len(fleets.names), replicates))
        #: The (fleet, replicate) catch aimed at in this step, if it is under a limit.
        self.limit: np.ndarray | None = None

    def _with_error(self, planned: np.ndarray) -> list[np.ndarray]:
        """Each fleet's (step, replicate) values."""
        if self._noise is None:
            return list(planned)
        return [
            self._noise.lognormal(f"implementation:{name}", sigma, scale=own)
            for name, sigma, own in zip(
                self._fleets.names, self._fleets.sigma, planned, strict=True
            )
        ]

    @cached_property
    def _errors(self) -> list[np.ndarray]:
        return self._with_error(np.ones((len(self._f), len(self._season), 1)))

    @cached_property
    def _limited(self) -> np.ndarray:
        """A fleet that follows the advice, but that the limit does not cover, follows its F."""
        covered = [self._plan.covers(name) for name in self._fleets.names]
        return np.array(covered) & self._fleets.follows_advice

    @cached_property
    def _limited_by_step(self) -> np.ndarray:
        """Nor can a limit bind a fleet while it takes none of the catch that is counted."""
        return self._limited & self._stock.fleets_with_catch(self._steps)

    @cached_property
    def _is_open(self) -> np.ndarray:
        return self._fleets.seasonal > 0

    @cached_property
    def _sharing(self) -> list[Sharing]:
        return [self._sharing_of(fleet) for fleet in range(len(self._f))]

    def follow(self, advice: Advice, f_scale: np.ndarray) -> None:
        # Under a limit, this is where the search for each F begins: at zero, if it is NaN.
        f = (np.fmax(advice.f, 0.0) if advice.is_limit else advice.f) * f_scale
        self._levels = [
            f * self._over[fleet] if follows else self._start_f
            for fleet, follows in enumerate(self._fleets.follows_advice)
        ]
        self._limits = []
        if advice.is_limit and self._limited.any():
            assert advice.shares is not None
            self._limits = [
                advice.amount * (share(advice.shares) * self._over[fleet])
                for fleet, share in enumerate(self._sharing)
            ]

    def _sharing_of(self, fleet: int) -> Sharing:
        name, pattern = self._fleets.names[fleet], self._fleets.seasonal[fleet]
        believed = self._plan.believed.fleets
        if not self._limited[fleet]:
            return lambda shares: np.zeros_like(pattern)
        if name not in believed.names:
            assert self._plan.allocation
            stated = self._plan.allocation[name] * proportions(pattern, np.ones_like(pattern))
            return lambda shares: stated
        position = believed.names.index(name)
        if (pattern == believed.seasonal[position]).all():
            return lambda shares: shares[:, position]
        return lambda shares: _in_true_seasons(
            shares[:, position], believed.seasonal[position], pattern
        )

    def fish(self, step: int, population: Population) -> np.ndarray:
        """The (fleet, replicate) F of the population's `step`. The next uses the array again."""
        f = self._f
        for fleet, (level, effort) in enumerate(zip(self._levels, self._effort, strict=True)):
            np.multiply(level, effort[step], f[fleet])
        self.limit = None
        if self._limits and (limited := self._limited_by_step[step]).any():
            season, self.limit = self._season[step], np.empty_like(f)
            for fleet, errors in enumerate(self._errors):
                np.multiply(self._limits[fleet][season], errors[step], self.limit[fleet])
            is_open = self._is_open[:, season]
            in_open_days = self.limit if is_open.all() else self.limit * is_open
            population.solve_f(f, in_open_days, limited, self._plan.procedure.max_f, step)
        return f


def _in_true_seasons(shares: np.ndarray, believed: np.ndarray, true: np.ndarray) -> np.ndarray:
    """A fleet that does not keep the seasons it is believed to takes its share in its own."""
    as_believed = (true == believed).all(axis=0)
    usual_rate = total(shares) / np.maximum(total(believed), 1e-300)
    rate = np.where(believed > 0, shares / np.maximum(believed, 1e-300), usual_rate)
    moved = total(shares) * proportions(rate * true, true, np.ones_like(true))
    return np.where(as_believed, shares, moved)
