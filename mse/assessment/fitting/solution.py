"""A fitted large model with its errors and draws, and the parts of a Fit that all share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mse.assessment.fit import Fit
from mse.assessment.fitting.optimiser import Minimum, Optimum, examine
from mse.assessment.fitting.problem import Problem, Tree
from mse.assessment.fitting.sampling import Sample, posterior
from mse.assessment.fitting.starts import Starts, scatter
from mse.assessment.options import LargeFitOptions
from mse.notices import Notice


@dataclass(frozen=True)
class Solution:
    problem: Problem
    optimum: Optimum
    sample: Sample
    #: The derived quantities that get standard errors.
    uncertain: tuple[str, ...]
    starts: Starts | None = None

    @cached_property
    def values(self) -> Tree:
        return self.problem.report(self.optimum.x)

    @cached_property
    def errors(self) -> Tree:
        return self.problem.errors(self.optimum.x, self.optimum.covariance, self.uncertain)

    def columns(self, *names: str) -> dict[str, np.ndarray]:
        """Each derived series, beside its standard error if it has one."""
        found = {}
        for name in names:
            found[name] = self.values[name]
            if name in self.uncertain:
                found[f"{name}_se"] = self.errors[name]
        return found

    def estimate(self, name: str, index: Any = ()) -> tuple[float, float]:
        return self.values[name][index], self.errors[name][index]

    def parameter(self, name: str, index: Any = ()) -> tuple[float, float]:
        """A parameter that is estimated as a logarithm, on its own scale."""
        value = np.exp(self.problem.unpack(self.optimum.x)[name][index])
        return value, value * self.problem.unpack(self.optimum.errors)[name][index]

    def drawn(self, *names: str) -> Tree:
        return self.problem.reports(self.sample.x, names) if len(self.sample.x) else {}

    def to_fit(
        self,
        model: str,
        source: str,
        summary: dict[str, Any],
        tables: dict[str, pd.DataFrame],
        warnings: list[Notice] | None = None,
        **rest: Any,
    ) -> Fit:
        optimum, sample, starts = self.optimum, self.sample, self.starts
        shared = {
            "objective": optimum.objective,
            "parameters": int(self.problem.free.sum()),
            "max_gradient": optimum.max_gradient,
            **(starts.summary if starts else {}),
            **sample.summary,
            "converged": optimum.converged and sample.converged and summary.pop("converged", True),
        }
        if len(sample.diagnostics):
            tables = tables | {"chains": sample.diagnostics}
        every = [*(warnings or ()), *optimum.warnings(), *sample.warnings]
        if starts:
            tables, every = tables | {"starts": starts.table}, every + starts.warnings()
        return Fit(model, source, summary | shared, tables, every, **rest)


def solve(
    problem: Problem,
    minimum: Minimum,
    uncertain: tuple[str, ...],
    options: LargeFitOptions,
    compared: str = "biomass",
) -> Solution:
    """With diagnostics, scattered starts may replace `minimum`. `compared` names a biomass."""
    seed, searched = options["seed"], options["diagnostics"] and problem.free.any()
    starts = scatter(problem, minimum, compared, seed) if searched else None
    optimum = examine(problem, starts.best if starts else minimum)
    sample = posterior(problem, optimum, options["draws"], options["sampler"], seed)
    return Solution(problem, optimum, sample, uncertain, starts)


def moments(drawn: dict[str, np.ndarray]) -> dict[str, float]:
    """The posterior mean and standard deviation of each quantity."""
    found: dict[str, float] = {}
    for name, values in drawn.items():
        found |= {f"{name}_mean": float(values.mean()), f"{name}_sd": float(values.std())}
    return found
