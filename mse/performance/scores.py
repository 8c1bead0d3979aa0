"""The 2025 study's scores: indicators scaled from 0 to 1, and procedures ranked by their mean."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from mse.errors import InputError, suggest
from mse.messages import tr, word

DIMENSIONS = {
    "conservation": ("p_overfished", "p_overfishing", "p_collapse", "p_green", "b_ratio"),
    "fishery": ("catch", "catch_stability", "cpue", "p_high_cpue", "mean_length"),
}
RISKS = ("p_overfished", "p_overfishing", "p_collapse")
SCORED = (*DIMENSIONS["conservation"], *DIMENSIONS["fishery"])

Weights = Mapping[str, float]


def score(
    table: pd.DataFrame, stocks: Sequence[str] | None = None, counted: Sequence[bool] | None = None
) -> pd.DataFrame:
    """1 − p for a risk, p for a good chance, and a quantity over its largest value.

    The largest is among the rows of the same stock. Rows that are not `counted` set no other
    scenario's scale.
    """
    names = [name for name in SCORED if name in table and table[name].notna().any()]
    values, largest = table[names], table[names].copy()
    if counted is not None:
        largest[~np.array(counted)] = np.nan
    largest = largest.groupby(np.array(stocks or [""] * len(table))).transform("max")
    if counted is not None:
        largest = np.fmax(largest, values.groupby(level=0).transform("max"))
    scores = (values / largest.where(largest > 0)).fillna(0.0)
    for name in (name for name in names if name.startswith("p_")):
        scores[name] = 1 - values[name] if name in RISKS else values[name]
    return scores


def weighted(scores: pd.DataFrame, weights: Weights, names: Sequence[str] = SCORED) -> pd.Series:
    shares = pd.Series({name: weights.get(name, 1.0) for name in names if name in scores})
    if not shares.sum():
        return pd.Series(np.nan, scores.index)
    return scores[shares.index] @ shares / shares.sum()


def check_weights(weights: Weights, known: Sequence[str], noun: str) -> None:
    for name, weight in weights.items():
        if name not in known:
            raise InputError(
                tr(
                    "There is no {noun} '{name}' to weigh. {cure}",
                    noun=word(noun),
                    name=name,
                    cure=suggest(name, known),
                )
            )
        if not 0 <= weight < np.inf:
            raise InputError(
                tr(
                    "The weight of '{name}' should be zero or more, not {weight}.",
                    name=name,
                    weight=weight,
                )
            )
