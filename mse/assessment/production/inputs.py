"""A series of biomass or of an index, with catch and, perhaps, a climate index."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mse import limits
from mse.assessment.integrated.inputs import read_index
from mse.errors import InputError
from mse.formats.tables import Table, read_table
from mse.formats.text import plain

REGIMES = ("neutral", "warm", "cold")
#: A regime with fewer steps than this cannot have parameters of its own.
_FEWEST_STEPS = 3


@dataclass(frozen=True)
class Series:
    source: str
    steps: np.ndarray
    catch: np.ndarray
    fleet_catch: dict[str, np.ndarray]
    #: Biomass itself if `absolute`, or else an index of it; NaN where missing.
    observed: np.ndarray
    cv: np.ndarray
    absolute: bool
    #: The regimes that occur, and each step's position among them.
    regimes: list[str]
    regime: np.ndarray

    def transitions(self) -> np.ndarray:
        """The (now, next) chances of each regime, from how often each followed each."""
        counts = np.zeros((len(self.regimes),) * 2)
        np.add.at(counts, (self.regime[:-1], self.regime[1:]), 1)
        return counts / counts.sum(axis=1, keepdims=True)


def read_series(
    path: Path,
    index: Path | None,
    climate: Path | None,
    threshold: float,
    decimal: str | None,
    sheet: str | None,
) -> Series:
    """From a table, or from the folder of a depletion fit."""
    table = read_table(path / "series.csv" if path.is_dir() else path, decimal, sheet)
    table.refuse_near_misses(["step", "catch", "climate"])
    steps, catch = table.series("step"), table.amounts("catch")
    absolute = index is None and table.find("biomass") is not None
    if index is not None:
        observed, cv = read_index(read_table(index, decimal), steps)
    elif absolute or table.find("index") is not None:
        observed = table.amounts("biomass" if absolute else "index", np.nan)
        cv = np.zeros(len(steps)) if table.find("cv") is None else table.amounts("cv", 0)
    else:
        found = ", ".join(table.names)
        raise InputError(
            f"{table.source}: there is no column 'biomass' or 'index'. Found: {found}."
        )
    observed = np.where(observed > 0, observed, np.nan)
    if np.isfinite(observed).sum() < 8 or len(steps) > limits.STEPS or not catch.any():
        raise InputError(
            f"{table.source}: a fit needs some catch, and from 8 to {limits.STEPS:,} steps "
            "with data."
        )
    if absolute:
        table.require(
            ~(catch > observed), "catch", "is more than the biomass. Use one unit for both."
        )
    by_fleet = [n for n in table.names if plain(n).startswith("catch_") and plain(n) != "catch_cv"]
    fleets = {name[len("catch_") :]: table.amounts(name) for name in by_fleet}
    labels = _regimes(
        read_table(climate, decimal) if climate else table, steps, threshold, bool(climate)
    )
    regimes = [name for name in REGIMES if name in labels]
    regime = np.array([regimes.index(label) for label in labels])
    return Series(
        table.source, steps, catch, fleets, observed, np.nan_to_num(cv), absolute, regimes, regime
    )


def _regimes(table: Table, steps: np.ndarray, threshold: float, required: bool) -> list[str]:
    if not 0 <= threshold < np.inf:
        raise InputError(f"--threshold: should be zero or more, not {threshold:g}.")
    if table.find("climate") is None and not required:
        return [REGIMES[0]] * len(steps)
    values = pd.Series(table.numbers("climate"), table.series("step")).reindex(steps)
    if values.isna().any():
        raise InputError(f"{table.source}: step {values.isna().idxmax()} is missing. Add its row.")
    labels = np.select(
        [values >= threshold, values <= -threshold], ["warm", "cold"], "neutral"
    ).tolist()
    for name in set(labels):
        if labels.count(name) < _FEWEST_STEPS:
            raise InputError(
                f"{table.source}: the {name} regime has under {_FEWEST_STEPS} steps. Change "
                "--threshold."
            )
    return labels
