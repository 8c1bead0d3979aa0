"""What every fitted model returns, and how a fit is stored."""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from mse.errors import InputError, suggest
from mse.formats.tables import write_csv
from mse.formats.text import read_text, write_text
from mse.messages import tr
from mse.notices import Level, Notice, as_notice, notice, verbatim
from mse.version import __version__

FORMAT_VERSION = 2
FILE_NAME = "fit.json"
#: Draws kept for conditioning when none are asked for.
DEFAULT_DRAWS = 1000
#: The names of an integrated fit's sensitivity runs, where its file names none.
FREED_RUNS = ("growth free", "growth and M free", "growth, M and steepness free")
_MOST_PRIOR_SDS = 5
#: A fit's lists of notices, and the level of each where none is stored.
_SAID: dict[str, Level] = {"warnings": "warning", "notes": "note"}


@dataclass(frozen=True)
class Fit:
    model: str
    #: The name of the file that was fitted.
    source: str
    #: The headline figures, under flat keys. `converged` is always there.
    summary: dict[str, Any]
    #: `estimates` has a row for each parameter; the others depend on the model.
    tables: dict[str, pd.DataFrame]
    #: Reasons to doubt the fit, and choices that were made on the user's behalf.
    warnings: list[Notice] = field(default_factory=list)
    notes: list[Notice] = field(default_factory=list)
    #: What `mse condition` needs: settings, and draws under an operating model's keys.
    state: dict[str, Any] = field(default_factory=dict)
    draws: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def converged(self) -> bool:
        return bool(self.summary["converged"])

    def flat(self) -> dict[str, Any]:
        words = {"warnings": " ".join(self.warnings), "notes": " ".join(self.notes)}
        return {"model": self.model, **self.summary, **words}


def plain_json(value: Any) -> Any:
    """The value without NumPy types, and with null for what is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def estimates_table(values: dict[str, tuple[Any, Any]]) -> pd.DataFrame:
    """From each name's estimate and standard error. A fixed value has no standard error."""
    rows = [(name, float(value), float(error) or np.nan) for name, (value, error) in values.items()]
    return pd.DataFrame(rows, columns=["name", "estimate", "se"])


def with_errors(estimates: pd.DataFrame) -> dict[str, float]:
    summary: dict[str, float] = {}
    for name, value, error in estimates.itertuples(index=False):
        summary |= {name: value} | ({f"{name}_se": error} if np.isfinite(error) else {})
    return summary


def interval(value: Any, error: Any) -> tuple[Any, Any]:
    """The lognormal 95% interval, within 20 times the value. NaN where the value is zero."""
    spread = np.exp(np.minimum(1.96 * error / np.where(value > 0, value, np.nan), 3))
    return value / spread, value * spread


def check_names(given: Any, known: Any, option: str) -> None:
    for name in given:
        if name not in known:
            raise InputError(
                tr(
                    "{option}: there is no '{name}'. {cure}",
                    option=option,
                    name=name,
                    cure=suggest(name, known),
                )
            )


def save_fit(fit: Fit, folder: Path) -> None:
    """CSV files for people, and one JSON file that holds the whole fit."""
    tables = fit.tables | {"draws": fit.draws}
    for name, table in tables.items():
        if len(table):
            write_csv(folder / f"{name}.csv", table)
    stored = vars(fit) | {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "notices": [as_notice(each).record() for each in (*fit.warnings, *fit.notes)],
        "tables": {name: table.to_dict("list") for name, table in fit.tables.items()},
        "draws": fit.draws.to_dict("list"),
    }
    write_text(folder / FILE_NAME, json.dumps(plain_json(stored)))


def load_fit(source: Path) -> Fit:
    path = source / FILE_NAME if source.is_dir() else source
    try:
        stored = json.loads(read_text(path))
        if stored["format_version"] > FORMAT_VERSION:
            raise InputError(
                tr("{path}: a newer fishery-mse wrote this fit. Upgrade fishery-mse.", path=path)
            )
        if stored["format_version"] == 1:
            stored = _from_version_1(stored)
        tables = {name: _frame(table) for name, table in stored["tables"].items()}
        simple = {key: stored[key] for key in ("model", "source", "summary", "state")}
        simple |= _said(stored)
        return Fit(**simple, tables=tables, draws=_frame(stored["draws"]))
    except (json.JSONDecodeError, KeyError, TypeError, AttributeError):
        raise InputError(
            tr(
                "{path}: not a whole fit of fishery-mse. Name the folder that `mse fit --out` "
                "wrote.",
                path=path,
            )
        ) from None


def _from_version_1(stored: dict[str, Any]) -> dict[str, Any]:
    """It has only the words of its warnings and notes, which take the general code."""
    general = [as_notice(text, level) for key, level in _SAID.items() for text in stored[key]]
    return stored | {"notices": [each.about(stored["source"]).record() for each in general]}


def _said(stored: dict[str, Any]) -> dict[str, list[Notice]]:
    """The warnings and notes are stored as strings, and `notices` has the code of each."""
    coded = {
        record["message"]: verbatim(**record)
        for record in stored["notices"]
        if record["level"] in get_args(Level)
    }
    return {
        key: [coded.get(text) or as_notice(text, level) for text in stored[key]]
        for key, level in _SAID.items()
    }


def _frame(columns: dict[str, list[Any]]) -> pd.DataFrame:
    return pd.DataFrame(
        {name: [np.nan if v is None else v for v in values] for name, values in columns.items()}
    )


def far_from_prior(name: str, estimate: float, median: float, sd: float) -> list[Notice]:
    """A warning, if the data pulled an estimate to where its lognormal prior rules it out."""
    distance = abs(math.log(estimate / median)) / sd if median > 0 and estimate > 0 and sd else 0
    if not distance > _MOST_PRIOR_SDS:
        return []
    return [
        notice(
            "far-from-prior",
            "The estimate of {name} ({estimate:.4g}) is {distance:.1f} standard deviations from "
            "its prior ({median:.4g}). The data and the biology disagree: check growth, ages and "
            "units.",
            name=name,
            estimate=estimate,
            distance=distance,
            median=median,
        )
    ]
