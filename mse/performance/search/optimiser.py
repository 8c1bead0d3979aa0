"""Which candidates to try: a Sobol sample, differential evolution, a polish, then the front.

Each step follows from the outcomes so far and a fixed seed. So a search that is given its earlier
outcomes retraces its steps, whatever the number of workers.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import NonlinearConstraint, differential_evolution, minimize
from scipy.stats import qmc

from mse.performance.front import front_of
from mse.performance.search.screening import Outcome
from mse.performance.verdict import shortfall
from mse.study.objectives import Judging
from mse.performance.search.space import Point, Space

#: The outcome of each of some points.
Judge = Callable[[list[Point]], list[Outcome]]
#: The shares of the candidates that are used by the end of the sample, the evolution and the polish.
_SAMPLED, _EVOLVED, _POLISHED = 0.25, 0.55, 0.9
#: How far from a point of the front its neighbours are tried, as a share of each range.
_NEARBY, _ROUNDS = 0.05, 4
#: The polish aims this far inside each bound, relatively, so that rounding leaves it there.
_INSIDE = 5e-4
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
    def __init__(self, space: Space, judge: Judge, judging: Judging, budget: int) -> None:
        self._space, self._judge, self._budget = space, judge, budget
        self._sign, self._objectives = judging.choice.sign, list(judging.all_objectives().values())
        self._size, self._rng = len(space.ranges), np.random.default_rng(0)
        self.tried: dict[Point, Outcome] = {}

    def explore(self) -> dict[Point, Outcome]:
        self._try([self._space.start] if self._space.start else [])
        count = max(8, round(_SAMPLED * self._budget))
        sample = qmc.Sobol(self._size, rng=self._rng).random_base2(math.ceil(math.log2(count)))
        self._costs(sample[:count])
        if not all(outcome.problem for outcome in self.tried.values()):
            self._evolve()
            self._polish()
            self._fill_front()
        return self.tried

    def ranked(self) -> list[Point]:
        return sorted(self.tried, key=lambda point: cost(self.tried[point], self._sign))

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
        best = self.ranked()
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

    def _polish(self) -> None:
        """The best rule mostly lies on an objective's bound, along which COBYQA can travel."""
        best, left = self.ranked()[0], round(_POLISHED * self._budget) - len(self.tried)
        start, scale = np.array(self._space.shares(best)), abs(self.tried[best].choice.value)
        free = np.array([not each.is_whole for each in self._space.ranges])
        if left < 1 or not free.any() or not scale > 0:
            return

        def outcome(shares: np.ndarray) -> Outcome:
            moved = start.copy()
            moved[free] = shares
            self._try([point := self._space.point(moved)])
            return self.tried.get(point, Outcome())

        def shortfalls(shares: np.ndarray) -> list[float]:
            values = [figure.value for figure in outcome(shares).objectives]
            return list(map(shortfall, self._objectives, values)) or [1.0] * len(self._objectives)

        # Where a candidate cannot be run, it is told of one much worse than the start.
        worse = 1 - self._sign * self.tried[best].choice.value / scale
        minimize(
            lambda x: np.nan_to_num(-self._sign * outcome(x).choice.value / scale, nan=worse),
            start[free],
            method="COBYQA",
            bounds=[(0, 1)] * free.sum(),
            constraints=NonlinearConstraint(lambda x: np.minimum(shortfalls(x), 10), -np.inf, -_INSIDE),
            options={"maxfev": left, "initial_tr_radius": _NEARBY, "final_tr_radius": 2e-4},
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
