"""A series of biomass or of an index, with catch and, perhaps, a climate index."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from mse import limits
from mse.assessment.integrated.tables import read_index
from mse.assessment.production.equations import FEWEST_OBSERVED
from mse.errors import InputError
from mse.formats.ledger import listed
from mse.formats.series import may_be_index
from mse.formats.tables import Table, read_table, without_unit
from mse.formats.text import plain, words
from mse.messages import tr, word
from mse.notices import Notice, notice

REGIMES = ("neutral", "warm", "cold")
#: A regime with fewer steps than this cannot have parameters of its own.
_FEWEST_STEPS = 3
_NOT_FLEETS = {"cv", "se", "sd", "total", "predicted", "residual", "limit", "rate"}
_INDEX_WORDS = {"index", "indice", "cpue", "survey", "crucero"}
_ERROR_WORDS = {"cv", "se", "sd", "sigma", "error"}
#: With fewer values than this, an index cannot have a catchability and an error of its own.
_FEWEST_VALUES = 3


class Index(NamedTuple):
    observed: np.ndarray
    cv: np.ndarray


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
    warnings: list[Notice] = field(default_factory=list)
    #: Any indices after the first, by name.
    others: dict[str, Index] = field(default_factory=dict)

    @property
    def indices(self) -> dict[str, Index]:
        """Every index, by what follows the names of its q and its error."""
        others = {f"_{name}": index for name, index in self.others.items()}
        return {"": Index(self.observed, self.cv)} | others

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
    others: dict[str, Index] = {}
    if index is not None:
        observed, cv = read_index(read_table(index, decimal), steps)
    elif absolute:
        observed, cv = _index(table, table.use("biomass"), is_first=True)
    else:
        (observed, cv), others = _indices(table)
    observed = np.where(observed > 0, observed, np.nan)
    seen = np.isfinite([observed, *(other.observed for other in others.values())]).any(axis=0)
    if seen.sum() < FEWEST_OBSERVED or len(steps) > limits.STEPS or not catch.any():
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
        _unused(table, index is None and not absolute) if path.is_file() else [],
        others,
    )


def _indices(table: Table) -> tuple[Index, dict[str, Index]]:
    """The first, and the rest by name. Beside a column `index`, a header must say that it is one:
    it may be a temperature."""
    first = None if table.find("index") is None else table.use("index")
    columns = [i for i in _spare(table) if first is None or _says(table.names[i], _INDEX_WORDS)]
    columns = columns if first is None else [first, *columns]
    if not columns:
        raise InputError(
            tr(
                "{source}: there is no column 'biomass' or 'index'. Found: {found}.",
                source=table.source,
                found=", ".join(table.names),
            )
        )
    found: dict[str, Index] = {}
    for i in columns:
        name = re.sub(r"\W+", "_", without_unit(table.names[i]))
        index = _index(table, table.use(i, "index"), is_first=not found)
        if len(columns) > 1 and (
            name in found or np.isfinite(index.observed).sum() < _FEWEST_VALUES
        ):
            raise InputError(
                tr(
                    "{source}: the index '{name}' needs a name of its own, and at least {fewest} "
                    "values. Correct the column, or remove it.",
                    source=table.source,
                    name=table.names[i],
                    fewest=_FEWEST_VALUES,
                )
            )
        found[name] = index
    return found.pop(next(iter(found))), found


def _index(table: Table, column: int, is_first: bool) -> Index:
    """Its error is in NAME_cv or cv_NAME; or for the first, in `cv`."""
    values, name = table.amounts(column, np.nan), without_unit(table.names[column])
    headers = ["cv"] * is_first + [f"{name}_cv", f"cv_{name}"]
    header = next((each for each in headers if table.find(each) is not None), None)
    cv = np.zeros(len(table)) if header is None else table.amounts(header, 0)
    return Index(np.where(values > 0, values, np.nan), cv)


def _spare(table: Table) -> list[int]:
    """The columns with no role that `mse advise --data` would take for indices."""
    free = (i for i in table.columns if i not in table.reading.roles and table.holds_numbers(i))
    return [i for i in free if may_be_index(without_unit(table.names[i]))]


def _says(header: str, known: set[str]) -> bool:
    return any(each.rstrip("0123456789") in known for each in words(header))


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


def _unused(table: Table, has_indices: bool) -> list[Notice]:
    """A warning of columns that were passed over, but look like an index or its error."""
    spare = _spare(table) if has_indices else []
    names = [
        name
        for i, name in enumerate(table.names)
        if i in spare or (i not in table.reading.roles and _says(name, _INDEX_WORDS | _ERROR_WORDS))
    ]
    cure = (
        tr("To fit another index, head it `index_NAME`, and its error `index_NAME_cv`.")
        if has_indices
        else tr("The fit takes one column `index` or `biomass`, and its error as `cv`.")
    )
    return (
        [
            notice(
                "column-not-used",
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
