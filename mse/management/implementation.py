"""From advice to the fishing mortality that each fleet really exerts."""

import numpy as np

from mse.management.plan import Plan
from mse.management.procedure import Advice
from mse.population.arrays import Noise
from mse.population.stock import Population


class Implementation:
    """Realised F, or the catch aimed at, is advice·share·seasonal·exp(ω), with ω new each step."""

    def __init__(self, plan: Plan, start_f: np.ndarray, noise: Noise) -> None:
        fleets, procedure = plan.fleets, plan.procedure
        self._plan, self._start_f = plan, start_f
        self._seasons = fleets.seasonal.shape[1]
        self._follows = np.array(fleets.follows_advice)
        self._first_limit = noise.steps
        if procedure.control == "catch":
            self._first_limit = procedure.assessment_steps(noise.steps, self._seasons).start
        step = np.arange(noise.steps)
        # Until the first limit is set, every fleet goes on at its starting F.
        limited = self._follows[:, None, None] & (step >= self._first_limit)[:, None]
        shares = np.where(limited, plan.allocation[:, None] / self._seasons, fleets.shares[:, None])
        scale = shares * fleets.seasonal[:, step % self._seasons]
        self._factors = [
            noise.lognormal(f"implementation:{name}", fleets.sigma[i], scale=scale[i])
            for i, name in enumerate(fleets.names)
        ]
        self._f = np.empty((len(fleets.names), noise.replicates))
        #: The (fleet, replicate) catch aimed at in this step, if it is under a limit.
        self.limit: np.ndarray | None = None

    def fish(self, advice: Advice, step: int, population: Population) -> np.ndarray:
        """The (fleet, replicate) F of a step. The array is used again in the next."""
        under_limit, f = step >= self._first_limit, self._f
        advised = advice.amount if under_limit else advice.f
        for fleet, factor in enumerate(self._factors):
            np.multiply(advised if self._follows[fleet] else self._start_f, factor[step], f[fleet])
        if under_limit:
            self.limit = f * self._follows[:, None]
            f[self._follows] = 0.0
            population.solve_f(f, self.limit, self._follows, self._plan.procedure.max_f, step)
        return f
