"""Fits from scattered starts, which show whether the objective has more than one optimum."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mse.assessment.fitting.optimiser import Minimum, in_phases
from mse.assessment.fitting.problem import Problem
from mse.notices import Notice, notice

SCATTERED = 10
#: The sd of each parameter about its usual start. Most are logarithms. Starts that keep within
#: tight priors all find the same optimum, even where there are others.
_SPREAD = 0.5
#: Objectives closer than this are those of one optimum.
_SAME = 0.01
#: A start at which the model overflows is drawn this many times nearer, by halves.
_HALVINGS = 5


@dataclass(frozen=True)
class Starts:
    #: The fit from the usual start, and then those from the scattered ones.
    minima: list[Minimum]
    #: The name of a series that shows how much the optima differ, and its last value in each.
    series: str
    last: np.ndarray

    @property
    def best(self) -> Minimum:
        """The lowest that converged. Of those at one optimum, the earliest."""
        rivals = [m for m in self.minima if m.converged] or self.minima
        lowest = min(m.objective for m in rivals)
        return next(m for m in rivals if m.objective <= lowest + _SAME)

    @property
    def table(self) -> pd.DataFrame:
        best = self.best.objective
        return pd.DataFrame(
            {
                "start": np.arange(len(self.minima)),
                "objective": [m.objective for m in self.minima],
                "above_best": [round(m.objective - best, 4) + 0.0 for m in self.minima],
                f"{self.series}_last": self.last,
                "converged": [m.converged for m in self.minima],
            }
        )

    @property
    def summary(self) -> dict[str, int]:
        table = self.table
        agreeing = table["converged"] & (table["above_best"].abs() <= _SAME)
        return {"starts": len(table), "starts_at_best": int(agreeing.sum())}

    def warnings(self) -> list[Notice]:
        if not self.best.converged:
            return []  # the fit says so itself
        table, found = self.table, []
        gap, converged = table["above_best"], table["converged"]
        if (worse := converged & (gap > _SAME)).any():
            ratio = self.last[worse] / self.last[gap == 0][0]
            found.append(
                notice(
                    "starts-disagree",
                    "The starts disagree: {count} of {starts} ended at another optimum, with an "
                    "objective {nearest:.3g} to {furthest:.3g} higher and a last biomass "
                    "{low:.2f} to {high:.2f} times the best fit's. The best is kept, and its "
                    "errors leave the others out. One within about 2 fits the data as well.",
                    count=int(worse.sum()),
                    starts=len(table),
                    nearest=gap[worse].min(),
                    furthest=gap[worse].max(),
                    low=ratio.min(),
                    high=ratio.max(),
                )
            )
        if (gap < -_SAME).any():
            found.append(
                notice(
                    "better-optimum-exists",
                    "A start that did not converge reached an objective {gap:.3g} below this "
                    "fit's, so this is not the best fit there is. Fix a parameter, or add data.",
                    gap=-gap.min(),
                )
            )
        elif self.summary["starts_at_best"] == 1:
            found.append(
                notice(
                    "optimum-not-confirmed",
                    "Only one start reached this fit, so there may be a better. "
                    "Try another --seed.",
                )
            )
        return found


def scatter(problem: Problem, usual: Minimum, series: str, seed: int) -> Starts:
    rng = np.random.default_rng([seed, 2])
    minima = [usual, *(in_phases(problem, _start(problem, rng)) for _ in range(SCATTERED))]
    return Starts(minima, series, np.array([problem.report(m.x)[series][-1] for m in minima]))


def _start(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    free, x = problem.free, problem.start.copy()
    shift = rng.normal(0, _SPREAD, free.sum())
    for _ in range(_HALVINGS):
        x[free] = np.clip(problem.start[free] + shift, problem.lower[free], problem.upper[free])
        if np.isfinite(problem.evaluate(x)[0]):
            break
        shift /= 2
    return x
