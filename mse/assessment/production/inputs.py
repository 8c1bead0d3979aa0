"""A series of biomass or of an index, with catch and, perhaps, a climate index."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from mse import limits
from mse.assessment.integrated.tables import read_index
from mse.errors import InputError
from mse.formats.ledger import listed
from mse.formats.tables import Table, read_table
from mse.formats.text import plain, words
from mse.messages import tr, word

REGIMES = ("neutral", "warm", "cold")
#: A regime with fewer steps than this cannot have parameters of its own.
_FEWEST_STEPS = 3
_NOT_FLEETS = {"cv", "se", "sd", "total", "predicted", "residual", "limit", "rate"}
_INDEX_WORDS = {"index", "indice", "cpue", "survey", "crucero", "cv", "se", "sd", "sigma", "error"}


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
    warnings: list[str] = field(default_factory=list)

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
    table = table.in_order("step")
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
            tr(
                "{source}: there is no column 'biomass' or 'index'. Found: {found}.",
                source=table.source,
                found=found,
            )
        )
    observed = np.where(observed > 0, observed, np.nan)
    if np.isfinite(observed).sum() < 8 or len(steps) > limits.STEPS or not catch.any():
        raise InputError(
            tr(
                "{source}: a fit needs some catch, and from 8 to {most_steps:,} steps with data.",
                source=table.source,
                most_steps=limits.STEPS,
            )
        )
    if absolute:
        table.require(
            ~(catch > observed), "catch", tr("is more than the biomass. Use one unit for both.")
        )
    fleets = _fleet_catches(table, catch)
    labels = _regimes(
        read_table(climate, decimal) if climate else table, steps, threshold, bool(climate)
    )
    regimes = [name for name in REGIMES if name in labels]
    regime = np.array([regimes.index(label) for label in labels])
    return Series(
        table.source,
        steps,
        catch,
        fleets,
        observed,
        np.nan_to_num(cv),
        absolute,
        regimes,
        regime,
        _unused(table) if path.is_file() else [],
    )


def _fleet_catches(table: Table, catch: np.ndarray) -> dict[str, np.ndarray]:
    """The columns catch_FLEET, which have to make up the catch."""
    columns = {
        name[len("catch_") :]: i
        for i, name in enumerate(table.names)
        if plain(name).startswith("catch_")
        and plain(name).removeprefix("catch_") not in _NOT_FLEETS
        and i != table.find("catch")
    }
    fleets = {name: table.amounts(table.use(i, "fleets' catches")) for name, i in columns.items()}
    if fleets and abs(np.sum(list(fleets.values())) / catch.sum() - 1) > 0.05:
        names = listed([table.names[i] for i in columns.values()])
        raise InputError(
            tr(
                "{source}: {names} would be fleets, but do not add up to the catch. Add a column "
                "catch_other for the rest, or rename any that is not a fleet's catch.",
                source=table.source,
                names=names,
            )
        )
    return fleets


def _unused(table: Table) -> list[str]:
    """A warning of columns that were passed over, but look like an index or its error."""
    names = [
        name
        for i, name in enumerate(table.names)
        if i not in table.reading.roles and _INDEX_WORDS & set(words(name))
    ]
    cure = tr("The fit takes one column `index` or `biomass`, and its error as `cv`.")
    return (
        [
            tr(
                "{source}: {names} was not used. {cure}",
                source=table.source,
                names=listed(names),
                cure=cure,
            )
        ]
        if names
        else []
    )


def _regimes(table: Table, steps: np.ndarray, threshold: float, required: bool) -> list[str]:
    if not 0 <= threshold < np.inf:
        raise InputError(
            tr("--threshold: should be zero or more, not {threshold:g}.", threshold=threshold)
        )
    if table.find("climate") is None and not required:
        return [REGIMES[0]] * len(steps)
    table = table.in_order("step")
    values = pd.Series(table.numbers("climate"), table.series("step")).reindex(steps)
    if values.isna().any():
        raise InputError(
            tr(
                "{source}: step {step} is missing. Add its row.",
                source=table.source,
                step=values.isna().idxmax(),
            )
        )
    labels = np.select(
        [values >= threshold, values <= -threshold], ["warm", "cold"], "neutral"
    ).tolist()
    for name in set(labels):
        if labels.count(name) < _FEWEST_STEPS:
            raise InputError(
                tr(
                    "{source}: the {name} regime has under {fewest_steps} steps. Change "
                    "--threshold.",
                    source=table.source,
                    name=word(name),
                    fewest_steps=_FEWEST_STEPS,
                )
            )
    return labels
