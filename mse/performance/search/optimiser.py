"""Which candidates to try: a Sobol sample, then differential evolution, then along the front.

Each step follows from the outcomes so far and a fixed seed. So a search that is given its earlier
outcomes retraces its steps, whatever the number of workers.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import differential_evolution
from scipy.stats import qmc

from mse.performance.front import front_of
from mse.performance.search.screening import Outcome
from mse.performance.search.space import Point, Space

#: The outcome of each of some points.
Judge = Callable[[list[Point]], list[Outcome]]
#: The shares of the candidates that are used by the end of the sample, and of the evolution.
_SAMPLED, _EVOLVED = 0.25, 0.8
#: How far from a point of the front its neighbours are tried, as a share of each range.
_NEARBY, _ROUNDS = 0.05, 4
#: More than the inverse hyperbolic sine of any float, so that kinds of outcome never overlap.
_APART = 2000.0


def cost(outcome: Outcome, sign: int) -> float:
    """Lowest for the best that can be chosen; then come the untested, and those that miss."""
    if outcome.can_be_chosen:
        return -math.asinh(sign * outcome.choice.value)
    if outcome.meets:
        return _APART
    return 2 * _APART + min(math.asinh(outcome.miss), _APART) + _APART * bool(outcome.problem)


class Explorer:
    def __init__(self, space: Space, judge: Judge, sign: int, budget: int) -> None:
        self._space, self._judge, self._sign, self._budget = space, judge, sign, budget
        self._size, self._rng = len(space.ranges), np.random.default_rng(0)
        self.tried: dict[Point, Outcome] = {}

    def explore(self) -> dict[Point, Outcome]:
        self._try([self._space.start] if self._space.start else [])
        count = max(8, round(_SAMPLED * self._budget))
        sample = qmc.Sobol(self._size, rng=self._rng).random_base2(math.ceil(math.log2(count)))
        self._costs(sample[:count])
        if not all(outcome.problem for outcome in self.tried.values()):
            self._evolve()
            self._fill_front()
        return self.tried

    def _try(self, points: list[Point]) -> None:
        new = [point for point in dict.fromkeys(points) if point not in self.tried]
        new = new[: self._budget - len(self.tried)]
        self.tried |= zip(new, self._judge(new), strict=True)

    def _costs(self, shares: np.ndarray) -> np.ndarray:
        points = [self._space.point(row) for row in shares]
        self._try(points)
        return np.array([cost(self.tried.get(point, Outcome()), self._sign) for point in points])

    def _evolve(self) -> None:
        """From the best of the sample. With many candidates, a larger population looks wider."""
        allowed = round(_EVOLVED * self._budget)
        members = max(4 + 3 * self._size, (allowed - len(self.tried)) // 25)
        best = sorted(self.tried, key=lambda point: cost(self.tried[point], self._sign))
        differential_evolution(
            lambda columns: self._costs(columns.T),
            [(0, 1)] * self._size,
            init=np.resize([self._space.shares(p) for p in best[:members]], (members, self._size)),
            maxiter=2 * allowed // members,
            callback=lambda intermediate_result: len(self.tried) >= allowed,
            recombination=0.9,
            tol=0,
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=self._rng,
        )

    def _fill_front(self) -> None:
        steps = qmc.MultivariateNormalQMC(
            np.zeros(self._size), engine=qmc.Halton(self._size, rng=self._rng)
        )
        # Some neighbours have been tried before, so one more round takes up what is left.
        for rounds_left in (*range(_ROUNDS, 0, -1), 1):
            points, count = list(self.tried), (self._budget - len(self.tried)) // rounds_left
            front = [points[i] for i in front_of([self.tried[point].place for point in points])]
            if front and count:
                centres = self._rng.choice([self._space.shares(point) for point in front], count)
                self._costs(centres + _NEARBY * steps.random(count))
