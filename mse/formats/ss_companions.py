"""The files beside Report.sso: correlations, MCMC draws, fleets' shares and weights at age."""

import io
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from mse.formats.compressed import cut_short, expanded, making_sense_of
from mse.formats.ss_report import Report, canonical, number

#: ADMB's names for the vectors of derived quantities, and what the report calls their members.
_VECTORS = {"ssb_std": "ssb_", "recr_std": "recr_"}
_FECUNDITY = -2


def _lines(path: Path) -> Iterator[list[str]]:
    return (line.decode("utf-8", "replace").split() for line in io.BytesIO(expanded(path)))


def read_covar(path: Path, labels: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The standard deviations and correlations of some estimates. NaN where it has none."""
    place = {label: i for i, label in enumerate(labels)}
    errors, correlation = np.full(len(labels), np.nan), np.eye(len(labels))
    for words in _lines(path):
        if len(words) == 9 and (i := place.get(canonical(words[6]))) is not None:
            if words[5] == "Std":
                errors[i] = number(words[8])
            elif (j := place.get(canonical(words[7]))) is not None:
                correlation[i, j] = correlation[j, i] = number(words[8])
    return errors, correlation


def read_cor(path: Path, labels: Sequence[str], report: Report) -> tuple[np.ndarray, np.ndarray]:
    """The same from ADMB's own file, whose rows have only generic names."""
    table = report.parameter_table
    active = dict(zip(table.words("active_cnt"), map(canonical, table.words("label")), strict=True))
    members = {vector: iter(_members(report, prefix)) for vector, prefix in _VECTORS.items()}
    errors, correlation = np.full(len(labels), np.nan), np.eye(len(labels))
    columns: dict[int, int] = {}
    with making_sense_of(path):
        for words in _lines(path):
            if len(words) < 5 or not words[0].isdigit():
                continue
            vector = members.get(canonical(words[1]))
            label = next(vector, "") if vector else active.get(words[0], "")
            if label in labels:
                i = labels.index(label)
                errors[i], columns[i] = number(words[3]), 3 + int(words[0])
                if len(words) <= columns[i]:
                    raise cut_short(path)
                for j, column in columns.items():
                    correlation[i, j] = correlation[j, i] = number(words[column])
    return errors, correlation


def _members(report: Report, prefix: str) -> list[str]:
    return [
        name for name in report.quantities if re.fullmatch(rf"{prefix}(virgin|initial|\d+)", name)
    ]


def read_draws(path: Path, wanted: Collection[str]) -> dict[str, np.ndarray]:
    """The columns of posteriors.sso or derived_posteriors.sso whose names start as one wanted."""
    lines = (words for words in _lines(path) if words)
    names = [canonical(word) for word in next(lines, [])]
    kept = {name: i for i, name in enumerate(names) if name.startswith(tuple(wanted))}
    rows = []
    for words in lines:
        if len(words) < len(names):
            raise cut_short(path)
        rows.append([number(words[i]) for i in kept.values()])
    return dict(zip(kept, np.array(rows).reshape(len(rows), len(kept)).T, strict=True))


def read_relative_f(path: Path, seasons: int) -> np.ndarray | None:
    """The benchmark's (season, fleet) pattern of F, from Forecast-report.sso."""
    lines = _lines(path)
    for words in lines:
        if words and words[0].startswith("Bmark_relF"):
            with making_sense_of(path):
                rows = np.array([[float(word) for word in row] for row in islice(lines, seasons)])
            return rows if len(rows) == seasons and np.sum(rows) > 0 else None
    return None


def read_fecundity(path: Path, ages: int) -> dict[tuple[int, int], np.ndarray]:
    """Spawning output at age by year and growth pattern, from wtatage.ss_new."""
    found = {}
    for words in _lines(path):
        row = np.array([number(word) for word in words[: 6 + ages]])
        if len(row) == 6 + ages and np.isfinite(row).all() and row[5] == _FECUNDITY and row[2] == 1:
            found[abs(int(row[0])), int(row[3])] = row[6:]
    return found
