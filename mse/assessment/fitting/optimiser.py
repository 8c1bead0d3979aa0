"""Minimisation within bounds: exact Hessians, each carried forward by cheap BFGS steps."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mse.assessment.fitting.problem import Problem
from mse.messages import tr
from mse.notices import Notice, notice

#: The Newton decrement, twice the fall that is left, at which a fit has converged...
_TOLERANCE = 1e-9
#: ...and that which will do when rounding stops all progress.
_LOOSE = 1e-4
_HESSIANS, _STEPS = 60, 50
#: Parameters are logarithms, so a longer step than this is a leap in the dark.
_LONGEST_STEP = 2.0
#: The smallest eigenvalue, with the Hessian scaled to a unit diagonal, that counts as curvature.
_FLAT = 1e-10


class Minimum(NamedTuple):
    x: np.ndarray
    objective: float
    converged: bool


@dataclass(frozen=True)
class Optimum:
    x: np.ndarray
    objective: float
    max_gradient: float
    #: Over the whole vector: zero for what is fixed or on a bound; NaN if the Hessian is singular.
    covariance: np.ndarray
    settled: bool
    on_bound: list[str]
    #: The parameters that the data do not determine, if the Hessian is singular.
    undetermined: list[str]

    @property
    def converged(self) -> bool:
        return self.settled and not self.undetermined

    @property
    def errors(self) -> np.ndarray:
        errors = np.sqrt(np.diag(self.covariance))
        return np.where(errors > 0, errors, np.nan)

    def warnings(self) -> list[Notice]:
        found = []
        if not self.settled:
            found.append(
                notice(
                    "not-converged",
                    "The fit did not converge (largest gradient {max_gradient:.2g}): do not use "
                    "these numbers.",
                    max_gradient=self.max_gradient,
                )
            )
        if self.undetermined:
            found.append(
                notice(
                    "singular-hessian",
                    "The Hessian is singular: the data do not determine {names}, and there are no "
                    "standard errors. Fix a parameter, or add data.",
                    names=listed(self.undetermined),
                )
            )
        if self.on_bound:
            found.append(
                notice(
                    "parameter-at-bound",
                    "The fit ended on a bound of {names}. The standard errors take these as "
                    "known, so they are too small.",
                    names=listed(self.on_bound),
                )
            )
        return found


def listed(names: list[str]) -> str:
    shown = ", ".join(names[:6])
    return (
        tr("{shown} and {count} more", shown=shown, count=len(names) - 6)
        if len(names) > 6
        else shown
    )


def _held(problem: Problem, x: np.ndarray, direction: np.ndarray) -> np.ndarray:
    return np.where(direction < 0, x <= problem.lower, (direction > 0) & (x >= problem.upper))


def spectrum(hessian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues at a unit diagonal, and vectors such that the inverse is V·diag(1/λ)·Vᵀ."""
    # Where the model overflows, the curvature is unknown, and counts as none.
    hessian = np.nan_to_num(hessian, posinf=0, neginf=0)
    scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(hessian)), 1e-12))
    values, vectors = np.linalg.eigh(hessian * scale * scale[:, None])
    return values, vectors * scale[:, None]


def minimise(
    problem: Problem, x: np.ndarray, free: np.ndarray, tolerance: float = _TOLERANCE
) -> Minimum:
    value, gradient = problem.evaluate(x)
    for _ in range(_HESSIANS if np.isfinite(value) else 0):
        moving = np.flatnonzero(free & ~_held(problem, x, -gradient))
        values, vectors = spectrum(problem.hessian(x)[np.ix_(moving, moving)])
        # Where the surface curves down, its mirror image still points downhill.
        floor = _FLAT if values.min(initial=1) > 0 else 1e-4
        inverse = np.zeros((len(x), len(x)))
        inverse[np.ix_(moving, moving)] = vectors / np.maximum(np.abs(values), floor) @ vectors.T
        decrement = gradient @ inverse @ gradient
        if decrement < tolerance:
            return Minimum(x, value, True)
        before = value
        x, value, gradient = _descend(problem, x, value, gradient, inverse, tolerance)
        if before - value < tolerance / 100:
            return Minimum(x, value, bool(decrement < max(_LOOSE, tolerance)))
    return Minimum(x, value, False)


def _descend(
    problem: Problem,
    x: np.ndarray,
    value: float,
    gradient: np.ndarray,
    inverse: np.ndarray,
    tolerance: float,
) -> tuple[np.ndarray, float, np.ndarray]:
    """BFGS from an inverse Hessian. A parameter that meets a bound stays there until the next."""
    for _ in range(_STEPS):
        step = -inverse @ gradient
        while (blocked := np.flatnonzero(_held(problem, x, step))).size:
            j = blocked[0]
            inverse = inverse - np.outer(inverse[j], inverse[j]) / max(inverse[j, j], 1e-300)
            inverse[j, :] = inverse[:, j] = 0.0
            step = -inverse @ gradient
        slope = gradient @ step
        if not -slope > tolerance / 100:
            break
        room = np.where(step < 0, problem.lower, problem.upper) - x
        reach = np.divide(room, step, out=np.full_like(x, np.inf), where=step != 0)
        length = min(1.0, _LONGEST_STEP / np.abs(step).max(), reach.min())
        for _ in range(20):
            trial = np.where(reach <= length, x + room, x + length * step)
            trial = np.where(step != 0, np.clip(trial, problem.lower, problem.upper), x)
            lower, new = problem.evaluate(trial)
            if lower <= value + 1e-4 * length * slope:
                break
            length /= 3
        else:
            break
        moved, change = trial - x, np.where(np.diag(inverse) > 0, new - gradient, 0)
        if (curvature := moved @ change) > 1e-4 * -length * length * slope:
            bent = inverse @ change
            half = np.outer(moved, (1 + change @ bent / curvature) * moved / 2 - bent) / curvature
            inverse = inverse + half + half.T
        x, value, gradient = trial, lower, new
    return x, value, gradient


def in_phases(problem: Problem, start: np.ndarray | None = None) -> Minimum:
    x = problem.start if start is None else start
    for phase in np.unique(problem.phase[problem.free])[:-1]:
        x = minimise(problem, x, problem.free & (problem.phase <= phase), tolerance=1.0).x
    return minimise(problem, x, problem.free)


def refit(problem: Problem, near: np.ndarray, tolerance: float = _TOLERANCE) -> Minimum:
    """A fit that starts from another's estimates."""
    x = np.where(problem.free, np.clip(near, problem.lower, problem.upper), problem.start)
    return minimise(problem, x, problem.free, tolerance)


def examine(problem: Problem, minimum: Minimum) -> Optimum:
    """The checks on a minimum, and its Hessian's covariance."""
    x, names = minimum.x, np.array(problem.names)
    on_bound = problem.free & ((x <= problem.lower) | (x >= problem.upper))
    inside = np.flatnonzero(problem.free & ~on_bound)
    values, vectors = spectrum(problem.hessian(x)[np.ix_(inside, inside)])
    covariance, undetermined = np.zeros((len(x), len(x))), []
    if values.min(initial=1) > _FLAT:
        covariance[np.ix_(inside, inside)] = vectors / values @ vectors.T
    else:
        covariance[:] = np.nan
        loading = np.abs(vectors[:, 0])
        undetermined = names[inside][loading > 0.5 * loading.max()].tolist()
    gradient = np.abs(problem.evaluate(x)[1][inside]).max(initial=0)
    return Optimum(
        x=x,
        objective=minimum.objective,
        max_gradient=float(gradient),
        covariance=covariance,
        settled=minimum.converged,
        on_bound=names[on_bound].tolist(),
        undetermined=undetermined,
    )
