"""Votes as totals by sector, in which no one can be told apart."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mse.errors import InputError
from mse.messages import tr

#: A sector of fewer people than this could be told apart, one by one.
FEWEST = 3
#: Stands for all the sectors that are too small to show.
OTHERS = "*"


@dataclass(frozen=True)
class Tally:
    """It holds no sector of fewer than FEWEST people."""

    respondents: int
    #: Each procedure's approvals, and the mean share of a respondent's weights for each indicator.
    overall_approvals: pd.Series
    overall_weights: pd.Series
    #: The same by sector, as (sector, procedure) and (sector, indicator), with their people.
    approvals: pd.DataFrame
    weights: pd.DataFrame
    voters: pd.Series
    weighers: pd.Series

    def stored(self) -> str:
        parts = {name: value for name, value in vars(self).items() if name != "respondents"}
        return json.dumps(
            {name: part.to_dict() for name, part in parts.items()}
            | {"respondents": self.respondents}
        )


def stored_tally(path: Path) -> Tally:
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        tables = {name: pd.DataFrame(stored.pop(name)) for name in ("approvals", "weights")}
        series = {name: pd.Series(part) for name, part in stored.items() if name != "respondents"}
        return Tally(stored["respondents"], **tables, **series)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            tr(
                "{path}: the stored votes are damaged. Remove the file, or give --votes again.",
                path=path,
            )
        ) from None


def tally_of(approvals: pd.DataFrame, weights: pd.DataFrame, sectors: np.ndarray) -> Tally:
    """From a row for each person. Weights count as shares, so marking all high gains nothing."""
    shares = weights.div(weights.sum(axis=1).where(lambda total: total > 0), axis=0)
    approving, weighing = _by_sector(approvals, sectors), _by_sector(shares.dropna(), sectors)
    return Tally(
        respondents=len(sectors),
        overall_approvals=approvals.sum(),
        overall_weights=shares.mean().dropna(),
        approvals=approving.sum(),
        weights=weighing.mean(),
        voters=approving.size(),
        weighers=weighing.size(),
    )


def _by_sector(answers: pd.DataFrame, sectors: np.ndarray) -> Any:
    """Small sectors go together; with the next smallest, if subtraction would give them away."""
    names = pd.Series(sectors)[answers.index]
    for sector, count in names.value_counts(sort=False).sort_values(kind="stable").items():
        if count < FEWEST or 0 < (names == OTHERS).sum() < FEWEST:
            names[names == sector] = OTHERS
    shown = (names != OTHERS).any() and (names != "").any()
    order = np.argsort(names == OTHERS, kind="stable") if shown else np.empty(0, int)
    return answers.iloc[order].groupby(names.iloc[order], sort=False)
