"""Which candidates to try: a Sobol sample, differential evolution, a polish, then the front.

Each step follows from the outcomes so far and a fixed seed. So a search that is given its earlier
outcomes retraces its steps, whatever the number of workers.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.optimize import differential_evolution
from scipy.spatial import KDTree
from scipy.stats import qmc

from mse.performance.front import front_of
from mse.performance.search.screening import Outcome
from mse.performance.search.space import Point, Space
from mse.performance.verdict import shortfall
from mse.study.objectives import Judging

#: The outcome of each of some points.
Judge = Callable[[list[Point]], list[Outcome]]
#: The shares of the candidates that are used up after the sample, the evolution and the polish.
_SAMPLED, _EVOLVED, _POLISHED = 0.25, 0.5, 0.85
#: How far from a point of the front its neighbours are tried, as a share of each range.
_NEARBY, _ROUNDS = 0.05, 4
#: The polish looks at this many points within each reach of the best, as a share of each range.
_POOL, _REACHES = 1024, (0.3, 0.1, 0.03, 0.008)
#: Its surface passes near this many outcomes for each key. It stops after some idle rounds.
_NEIGHBOURS, _SMOOTHING, _PATIENCE = 15, 1e-6, 8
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
        self._sequence = qmc.Sobol(self._size, rng=self._rng)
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
        """The best rule mostly lies on an objective's bound, which evolution follows only slowly.

        So a smooth surface through the outcomes near the best says where to try next.
        """
        allowed, idle = round(_POLISHED * self._budget), 0
        while len(self.tried) < allowed and idle < _PATIENCE:
            best = self.ranked()[0]
            self._costs(self._promising(np.array(self._space.shares(best))))
            idle = idle + 1 if self.ranked()[0] == best else 0

    def _promising(self, centre: np.ndarray) -> np.ndarray:
        """The best point that the surface foresees within each of some distances."""
        shares = np.array([self._space.shares(point) for point in self.tried])
        figures = np.array([self._figures(outcome) for outcome in self.tried.values()])
        is_sound = np.isfinite(figures).all(axis=1)
        order = np.argsort(np.linalg.norm(shares - centre, axis=1), kind="stable")
        near = order[is_sound[order]][: _NEIGHBOURS * (1 + self._size)]
        try:
            surface = RBFInterpolator(shares[near], figures[near], smoothing=_SMOOTHING)
        except (ValueError, np.linalg.LinAlgError):  # too few, or all in a line
            return np.empty((0, self._size))
        offsets, tree, found = 2 * self._sequence.random(_POOL) - 1, KDTree(shares), []
        for reach in _REACHES:
            pool = self._space.snapped(centre + reach * offsets)
            distance, nearest = tree.query(pool)
            foreseen = surface(pool)
            miss = np.maximum(foreseen[:, 1:], 0).sum(axis=1)
            is_useless = ~is_sound[nearest] | (distance < reach / _POOL**0.5)
            found.append(pool[np.lexsort((foreseen[:, 0], miss, is_useless))[0]])
        return np.array(found)

    def _figures(self, outcome: Outcome) -> list[float]:
        """What is to be lowered, and then how far it falls short of each objective."""
        values = [figure.value for figure in outcome.objectives] or [math.nan] * len(
            self._objectives
        )
        return [-self._sign * outcome.choice.value, *map(shortfall, self._objectives, values)]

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
