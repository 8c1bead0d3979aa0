"""The integrated model's TOML file, and the tables that it names."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from mse.assessment.integrated.inputs import SERIES, Inputs, Settings
from mse.errors import InputError
from mse.formats.length_tables import read_lengths
from mse.formats.lengths import Lengths, bins_table, check_units
from mse.formats.schema import Spec, placing, validate
from mse.formats.tables import Table, read_table
from mse.formats.text import relative
from mse.formats.toml import Document, named_tables, read_toml
from mse.messages import tr
from mse.population.spec import Growth, LengthBins

_GEARS = ("lengths", "survey_lengths")


class DataFiles(Spec):
    series: str
    cpue: str | None = None
    lengths: str | None = None
    survey_lengths: str | None = None
    decimal: Literal[".", ","] | None = None


def read_assessment(path: Path, decimal: str | None = None) -> Inputs:
    document = read_toml(path)
    scenarios = named_tables(document, "scenarios", path)
    files = validate(DataFiles, document.pop("data", {}), f"{path}: data")
    settings = validate(Settings, _without_t0(document, path), path)

    def table(name: str) -> Table:
        return read_table(relative(path.parent, name), decimal or files.decimal)

    series = _series(table(files.series))
    if files.cpue:
        index = read_index(table(files.cpue), series["step"].to_numpy())
        series["cpue"], series["cpue_cv"] = (
            np.nan_to_num(index[0]),
            np.nan_to_num(index[1], nan=0.2),
        )
    sampled = {n: table(f) for n in _GEARS if (f := getattr(files, n))}
    found, bins = _samples(path, settings, sampled)
    counts = [_by_step(found.get(name), bins, series["step"].to_numpy()) for name in _GEARS]
    told_apart = {
        name: list(lengths.open_classes(bins.midpoints))
        for name, lengths in found.items()
        if any(lengths.open_ends)
    }
    settings = settings.model_copy(update={"length_bins": bins})
    return Inputs(settings, series, counts[0], counts[1], scenarios, told_apart).checked(path)


class _Origin(Spec):
    """Von Bertalanffy's t0, with the age of recruits."""

    first_age: int = 0
    value: float
    sd: float | None = None


def _without_t0(document: Document, path: Path) -> Document:
    """The model estimates the length of recruits, so a t0 gives that length's prior."""
    priors = document.get("parameters")
    if not isinstance(priors, dict) or not isinstance(priors.get("t0"), dict):
        return document
    age = {"first_age": document.pop("first_age", 0)}
    origin = validate(_Origin, priors.pop("t0") | age, f"{path}: parameters.t0")
    stated = {n: p.get("value") for n, p in priors.items() if isinstance(p, dict)}
    curve = {name: stated[name] for name in ("l_inf", "k", "recruit_length") if name in stated}
    growth = validate(Growth, curve | {"t0": origin.value}, f"{path}: parameters")
    with placing(path):
        length = float(growth.first_length(origin.first_age))
    # An sd in steps becomes one of log length through the slope of the growth curve.
    slope = growth.k * (growth.l_inf - length) / length
    priors["recruit_length"] = {"value": length, "sd": origin.sd and origin.sd * slope}
    return document


def _series(table: Table) -> pd.DataFrame:
    table.refuse_near_misses(["step", "catch", *SERIES])
    for vague, exact in (("index", ["cpue", "survey"]), ("cv", ["cpue_cv", "survey_cv"])):
        column = table.find(vague)
        if column is not None and not any(table.find(name) is not None for name in exact):
            raise InputError(
                tr(
                    "{source}: it is not clear what the column '{name}' is of. Name it {one} or "
                    "{other}, or remove it.",
                    source=table.source,
                    name=table.names[column],
                    one=exact[0],
                    other=exact[1],
                )
            )
    table = table.in_order("step")
    series: dict[str, Any] = {"step": table.series("step"), "catch": table.amounts("catch")}
    for name, default in SERIES.items():
        read = table.numbers if name == "covariate" else table.amounts
        series[name] = default if table.find(name) is None else read(name, default)
    for name in ("catch", "cpue", "survey"):
        good = np.logical_or(series[name] == 0, series[f"{name}_cv"] > 0)
        table.require(good, f"{name}_cv", tr("is no cv. Give one above zero."))
    return pd.DataFrame(series)


def read_index(table: Table, steps: np.ndarray) -> np.ndarray:
    """The (index, cv) of each step from a table that `mse cpue` wrote; NaN where it has none."""
    periods = table.whole_numbers("period")
    table.require(
        np.isin(periods, steps),
        "period",
        tr("is not a step from {first} to {last}.", first=steps[0], last=steps[-1]),
    )
    table.require(~pd.Index(periods).duplicated(), "period", tr("is there twice. Remove one."))
    found = np.full((2, len(steps)), np.nan)
    found[0, periods - steps[0]] = table.amounts("index", np.nan)
    if table.find("cv") is not None:
        found[1, periods - steps[0]] = cv = table.amounts("cv", np.nan)
        table.require(cv != 0, "cv", tr("is no cv. Give one above zero."))
    return found


def _samples(
    path: Path, settings: Settings, tables: dict[str, Table]
) -> tuple[dict[str, Lengths], LengthBins]:
    """Each gear's samples, and the classes of the model: as stated, or else spanning the stock."""
    growth, stated = settings.biology.growth, settings.length_bins
    assert growth
    bins = stated or growth.spanning_bins()
    found = {name: read_lengths(table, bins.first, bins.width) for name, table in tables.items()}
    for lengths in found.values():
        check_units(lengths, growth.l_inf)
    if stated or not found:
        return found, bins
    spanning = [lengths.spanning(0, growth.longest) for lengths in found.values()]
    widest = max(spanning, key=lambda lengths: lengths.midpoints[-1])
    return found, validate(
        LengthBins, bins_table(widest.midpoints), tr("{path}: the length classes", path=path)
    )


def _by_step(lengths: Lengths | None, bins: LengthBins, steps: np.ndarray) -> np.ndarray:
    """(step, bin) counts."""
    counts = np.zeros((len(steps), len(bins.midpoints)))
    if lengths is None:
        return counts
    place = (lengths.midpoints - bins.first) / bins.width
    columns, used = np.round(place).astype(int), lengths.counts.any(axis=0)
    inside = (columns >= 0) & (columns < len(bins.midpoints))
    even = np.abs(place - columns).max() < 1e-3 and abs(lengths.width / bins.width - 1) < 1e-3
    if not even or (used & ~inside).any():
        raise InputError(
            tr(
                "{source}: its classes are not those of length_bins, or of the other samples.",
                source=lengths.source,
            )
        )
    for sample, row in zip(lengths.names, lengths.counts, strict=True):
        step = sample.removeprefix("X")  # R puts it before a header that is a number
        if step not in map(str, steps):
            raise InputError(
                tr(
                    "{source}: sample '{sample}' is not a step of the series. Name each sample by "
                    "its step, and remove any column that is not one.",
                    source=lengths.source,
                    sample=sample,
                )
            )
        counts[int(step) - steps[0], columns[inside]] += row[inside]
    return counts
