"""The tables of an operating model's [history], read and checked against its calendar."""

from pathlib import Path

import numpy as np

from mse.errors import InputError
from mse.formats.length_tables import read_lengths
from mse.formats.series import Series, named_by_years, read_series
from mse.formats.tables import Table, read_table
from mse.formats.text import relative
from mse.management.plan import Past
from mse.messages import tr
from mse.population.model_spec import ModelSpec

HISTORY = ("ssb", "f", "catch")


def read_past(spec: ModelSpec, path: Path) -> Past:
    history = spec.history
    if history is None:
        return Past()

    def table(key: str) -> Table:
        file = relative(path.parent, getattr(history, key))
        if not file.is_file():
            raise InputError(
                tr(
                    "{path}: history.{key}: {missing} is missing. Check the path.",
                    path=path,
                    key=key,
                    missing=file,
                )
            )
        # The sheet is that of the data or, without any, of the assessed table.
        named = file == relative(path.parent, history.data or history.file or "")
        return read_table(file, history.decimal, history.sheet if named else None)

    assessed = _assessed(table("file"), spec, path) if history.file else {}
    if history.data is None:
        return Past(assessed)
    observed = observed_for(spec, table("data"), table("lengths") if history.lengths else None)
    if observed.dated:
        _check_end(observed.source, observed.end, observed.name_of(observed.end - 1), spec, path)
    return Past(assessed, observed)


def observed_for(spec: ModelSpec, data: Table, lengths: Table | None) -> Series:
    """Real data as a model knows them: in its steps, and with its indices' names."""
    seen = spec.observation
    series = read_series(data, spec.steps_per_year, list(seen.all_indices), seen.lone_index)
    if lengths is None:
        return series
    bins = spec.biology and spec.biology.length_bins
    if not bins:
        raise InputError(
            tr("{source}: a model without biology.growth has no lengths.", source=lengths.source)
        )
    return series.with_lengths(read_lengths(lengths, bins.first, bins.width))


def _assessed(table: Table, spec: ModelSpec, path: Path) -> dict[str, np.ndarray]:
    table = table.in_order("step")
    last = int(table.series("step")[-1])
    assert spec.history
    if spec.history.data and spec.steps_per_year == 1 and named_by_years(last):
        _check_end(table.source, last + 1, str(last), spec, path)
    names = (*HISTORY, *(f"vulnerable_{name}" for name in spec.observation.all_indices))
    return {name: table.amounts(name, np.nan) for name in names if table.find(name) is not None}


def _check_end(source: str, end: int, last: str, spec: ModelSpec, path: Path) -> None:
    if end != spec.first_year * spec.steps_per_year:
        raise InputError(
            tr(
                "{source}: the history ends in {last}, but the projection of {file} starts in "
                "{first_year}. Give data up to the end of the year before, or change first_year.",
                source=source,
                last=last,
                file=path.name,
                first_year=str(spec.first_year),
            )
        )
