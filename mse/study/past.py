"""The tables of an operating model's [history], read and checked against its calendar."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from mse.errors import InputError
from mse.formats.length_tables import read_lengths
from mse.formats.series import Series, in_time, read_series
from mse.formats.tables import Table, read_table
from mse.formats.text import relative
from mse.formats.time_series import TimeSeries
from mse.management.past import Past
from mse.messages import tr
from mse.notices import Notice, notice
from mse.population.model_spec import ModelSpec

HISTORY = ("ssb", "f", "catch")
#: An assessed table that ends more years than this before the start is on another calendar.
_LONGEST_GAP = 5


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

    observed = None
    if history.data is not None:
        observed = observed_for(spec, table("data"), table("lengths") if history.lengths else None)
        if observed.dated and observed.end != spec.first_year * spec.steps_per_year:
            raise _ends_elsewhere(observed.source, observed.name_of(observed.end - 1), spec, path)
    past = Past(observed=observed)
    if history.file is not None:
        past = _with_assessed(table("file"), observed, spec, path)
    if observed and observed["ssb"].last_known is not None and "ssb" not in past.assessed:
        # A table of data may hold the assessed SSB too, as it does for real advice.
        assessed = past.assessed | {"ssb": observed["ssb"]}
        return replace(past, assessed=assessed, is_yearly=observed.yearly)
    return past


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


def _with_assessed(table: Table, observed: Series | None, spec: ModelSpec, path: Path) -> Past:
    """Rows are placed by their dates. Any from the projection's start on are left out."""
    seasons = spec.steps_per_year
    table, steps, _, dated, yearly = in_time(table, seasons)
    repeat = seasons if yearly else 1
    first, end = int(steps[0]), int(steps[-1]) + repeat
    origin = _origin(table, range(first, end), dated, observed, spec)
    last = str(steps[-1] // seasons) if dated else tr("step {step}", step=str(steps[-1]))
    if not first < origin <= end + _LONGEST_GAP * seasons:
        raise _ends_elsewhere(table.source, last, spec, path)
    names = (*HISTORY, *(f"vulnerable_{name}" for name in spec.observation.all_indices))
    assessed = {}
    for name in (name for name in names if table.find(name) is not None):
        # A year's F and catch are shared among its steps.
        values = table.amounts(name, np.nan) / (repeat if name in ("f", "catch") else 1)
        assessed[name] = TimeSeries(first - origin, np.repeat(values, repeat)).before(0)
    return Past(assessed, observed, repeat > 1, tuple(_calendar_notices(end - origin, last)))


def _origin(
    table: Table, steps: range, dated: bool, observed: Series | None, spec: ModelSpec
) -> int:
    """The table's step at which the projection starts. With nothing to say so, it is the next."""
    has_calendar = "first_year" in spec.model_fields_set
    if dated:
        return spec.first_year * spec.steps_per_year if has_calendar else steps.stop
    if has_calendar and table.find("year") is not None:
        years = table.whole_numbers("year")
        missing_years = max(spec.first_year - 1 - years[-1], 0)
        return int(
            steps.start + (years < spec.first_year).sum() + missing_years * spec.steps_per_year
        )
    is_numbered_alike = observed and not observed.dated and observed.first < steps.stop
    if observed and is_numbered_alike and steps.start < observed.end:
        return observed.end
    return steps.stop


def _calendar_notices(beyond: int, last: str) -> Iterator[Notice]:
    if beyond > 0:
        yield notice(
            "history-past-the-start",
            "history.file goes on to {last}, past the projection's start. Its later rows are not "
            "used. If they are no forecast, change first_year.",
            last=last,
        )
    if beyond < 0:
        yield notice(
            "history-ends-early",
            "history.file ends in {last}, before the projection starts. The time between has no "
            "assessed values. Add its rows, or change first_year.",
            last=last,
        )


def _ends_elsewhere(source: str, last: str, spec: ModelSpec, path: Path) -> InputError:
    return InputError(
        tr(
            "{source}: the history ends in {last}, but the projection of {file} starts in "
            "{first_year}. Give data up to the end of the year before, or change first_year.",
            source=source,
            last=last,
            file=path.name,
            first_year=str(spec.first_year),
        )
    )
