"""The three things that people trade off, and the rules that no other beats on all of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mse.performance.evaluation import Evaluation
from mse.performance.verdict import Verdict, over_stocks, worst

_RISKS = ("p_collapse", "risk_max", "risk_ever")


class Axis(NamedTuple):
    indicator: str
    window: str | None
    #: 1 if more is better.
    sign: int
    #: The objective that it is taken from, if any is.
    objective: str | None = None


class Place(NamedTuple):
    risk: float
    catch: float
    stability: float


def axes_of(evaluation: Evaluation) -> tuple[Axis, Axis, Axis]:
    """Risk is as the first objective on it has it, and catch is in the years of the choice."""
    stated = (
        Axis(objective.indicator, objective.window, -1, name)
        for name, objective in evaluation.judging.all_objectives().items()
        if objective.indicator in _RISKS and objective.sign < 0
    )
    return (
        next(stated, Axis("p_collapse", None, -1)),
        Axis(evaluation.catch_name, evaluation.judging.choice.window, 1),
        Axis("catch_stability", None, 1),
    )


def place_of(verdict: Verdict, rule: str, axes: Sequence[Axis]) -> Place:
    def value(axis: Axis) -> float:
        if axis.objective is not None:
            return worst(verdict.trials[rule][axis.objective]).value
        return over_stocks(verdict.evaluation, axis.indicator, rule, axis.window, axis.sign).value

    return Place(*map(value, axes))


def unbeaten(merits: np.ndarray) -> list[int]:
    """The rows that no other beats, where each column is to be raised. Of equal rows, the first."""
    known = np.flatnonzero(np.isfinite(merits).all(axis=1))
    waiting, front = known[np.lexsort(-merits[known].T[::-1])], []
    columns = merits[waiting].T
    # In this order a row can be beaten only by an earlier one, so the first never is.
    while len(waiting):
        front.append(int(waiting[0]))
        stays = np.logical_or.reduce([column > column[0] for column in columns])
        waiting, columns = waiting[stays], columns.compress(stays, axis=1)
    return front


def front_of(places: Sequence[Place]) -> list[int]:
    """The positions of those on the front, safest first."""
    return unbeaten(np.reshape(places, (-1, 3)) * [-1, 1, 1])
