"""A fishery's real data by year or step: catch, advice, mean length, indices and lengths."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mse import limits
from mse.errors import InputError
from mse.formats import periods
from mse.formats.catches import Catches, CatchKind, read_catches
from mse.formats.ledger import listed
from mse.formats.lengths import Lengths
from mse.formats.tables import SYNONYMS, Table, without_unit
from mse.formats.text import plain, words
from mse.formats.time_series import TimeSeries
from mse.messages import tr
from mse.notices import Notice, note, notice

#: The series that are no index. A year's amounts are its steps' sum, and the others their mean.
AMOUNTS = ("catch", "discards")
#: The most years for which one advice stands.
_LONGEST_CYCLE = 5
_KNOWN = ("year", "step", "season", *AMOUNTS, "advice", "mean_length", "ssb")
_RESERVED = {*_KNOWN, "cpue", "survey", "lengths", "survey_lengths", "true_ssb"}
#: A column with one of these words is an index only if it is asked for by name.
_NO_INDEX = {
    *("cv", "se", "sd", "sigma", "error", "low", "high", "lower", "upper", "f", "n", "x", "id"),
    *("effort", "esfuerzo", "days", "dias", "recruits", "reclutas", "climate", "clima", "price"),
    *("catch", "captura", "landings", "discards", "advice", "tac", "length", "talla", "weight"),
    *("month", "mes", "quarter", "vulnerable", "residual", "predicted"),
}


def is_reserved(name: str) -> bool:
    others = (other for known in _KNOWN for other in SYNONYMS.get(known, ()))
    return plain(name) in {*_RESERVED, *others}


def named_by_years(step: int) -> bool:
    return 1800 <= step <= 2200


@dataclass(frozen=True)
class Series:
    """Each column has a row for each step, up to the last that has data. NaN is missing."""

    source: str = field(compare=False)
    seasons: int
    #: The first row's step, and the step after the last. They are counted from the year 0 if
    #: `dated`, or else as the table counts them.
    first: int
    end: int
    dated: bool
    #: All but the catch, which is asked for by its kind.
    columns: dict[str, np.ndarray]
    catches: Catches
    #: The limits, and the step from which each was advised. These may go past the data's end.
    advice: Catches
    advice_steps: tuple[int, ...]
    #: The step at which a model's projection starts, from which `series[name]` counts.
    origin: int
    #: Whether the table had a row a year, which is spread over the year's steps.
    yearly: bool = False
    #: The classes of `columns["lengths"]`, which is (step, class).
    midpoints: tuple[float, ...] = ()
    #: Whether the last of them also holds longer fish.
    has_open_class: bool = False
    #: About values that the table lacked, and that were filled in.
    notices: tuple[Notice, ...] = field(default=(), compare=False)

    def __len__(self) -> int:
        return self.end - self.first

    def __getitem__(self, name: str) -> TimeSeries:
        """A column by the steps of the projection. One that the table lacks has no values."""
        return TimeSeries(self.first - self.origin, self.columns.get(name, np.empty(0)))

    def catch(self, kind: CatchKind) -> TimeSeries | None:
        catch = self.catches.of(kind)
        return None if catch is None else TimeSeries(self.first - self.origin, catch)

    def limits(self, kind: CatchKind) -> dict[int, float]:
        """The limit that was advised from each step of the projection on."""
        amounts = self.advice.of(kind)
        stated = zip(self.advice_steps, () if amounts is None else amounts.tolist(), strict=True)
        return {step - self.origin: limit for step, limit in stated if np.isfinite(limit)}

    def starting(self, origin: int) -> "Series":
        """For a projection that starts at this step of the table."""
        return replace(self, origin=origin)

    @property
    def indices(self) -> list[str]:
        return [name for name in self.columns if name not in (*_KNOWN, "lengths")]

    def name_of(self, step: int) -> str:
        year, season = divmod(step, self.seasons)
        if not self.dated:
            return tr("step {step}", step=str(step))
        return str(year) if self.seasons == 1 or self.yearly else f"{year}-{season + 1}"

    def less(self, steps: int) -> "Series":
        """Without its latest steps of data, or any advice from its end on."""
        kept = max(0, len(self) - steps)
        count = bisect_left(self.advice_steps, self.end)
        return replace(
            self,
            first=self.end - steps - kept,
            end=self.end - steps,
            columns={name: rows[:kept] for name, rows in self.columns.items()},
            catches=self.catches.each(lambda rows: rows[:kept]),
            advice=self.advice.each(lambda limits: limits[:count]),
            advice_steps=self.advice_steps[:count],
        )

    def __bool__(self) -> bool:
        return True

    def with_lengths(self, lengths: Lengths) -> "Series":
        """Each sample goes to the step that it is named for; a whole year's, to its last."""
        counts = np.zeros((len(self), len(lengths.midpoints)))
        for name, sample in zip(lengths.names, lengths.counts, strict=True):
            row = self._step_of(name, lengths.source) - self.first
            if row >= len(self):
                raise InputError(
                    tr(
                        "{source}: the sample '{name}' is later than the last data of {table}. "
                        "Add its row there, or remove the sample.",
                        source=lengths.source,
                        name=name,
                        table=self.source,
                    )
                )
            if row >= 0:
                counts[row] += sample
        columns = self.columns | {"lengths": counts}
        is_open = lengths.open_ends[1] is not None and bool(counts[:, -1].any())
        midpoints = tuple(lengths.midpoints.tolist())
        return replace(self, columns=columns, midpoints=midpoints, has_open_class=is_open)

    def _step_of(self, name: str, source: str) -> int:
        numbers = periods.numbers_in(name)
        if len(numbers) == 1 and not self.dated:
            return numbers[0]
        year, *rest = sorted(numbers, reverse=True) or [0]
        if self.dated and (periods.has_year(name) or 0 <= self.end // self.seasons - year < 2):
            if self.seasons == 1 or not (rest or periods.month_of(name)):
                return (year + 1) * self.seasons - 1
            if len(rest) == 1 and 1 <= rest[0] <= self.seasons:
                return year * self.seasons + rest[0] - 1
        if self.dated and len(numbers) == 1 and self.first <= year * self.seasons:
            return (year + 1) * self.seasons - 1
        raise InputError(
            tr(
                "{source}: nothing says when the sample '{name}' was taken. Name it as {table} "
                "names its rows, such as '{example}'.",
                source=source,
                name=name,
                table=self.source,
                example=self.name_of(self.end - 1),
            )
        )


def read_series(
    table: Table, seasons: int | None, indices: Sequence[str] | None = None, lone: str | None = None
) -> Series:
    """`indices` are those to look for, of which `lone` may be headed `index`. With None, every
    column of numbers that has no other role is an index."""
    table.refuse_near_misses(["catch", "advice", "mean_length"])
    table, steps, seasons, dated, yearly = in_time(table, seasons)
    catches, lacks_part = read_catches(table, "catch", "landings", "discards")
    advice, advice_lacks_part = read_catches(table, "advice", "advice_landings", "advice_discards")
    columns = {}
    for name in ("mean_length", "ssb"):
        if table.find(name) is not None:
            columns[name] = _above_zero(table, table.use(name))
    for name, position in _index_columns(table, indices, lone).items():
        columns[name] = _above_zero(table, table.use(position, "index"))
    has_data = _is_given(catches, len(table))
    for values in columns.values():
        has_data |= np.isfinite(values)
    if not has_data.any():
        raise InputError(
            tr(
                "{source}: there is no catch, mean length or index. Found: {names}.",
                source=table.source,
                names=", ".join(table.names[:40]),
            )
        )
    rows, repeat = np.flatnonzero(has_data)[-1] + 1, seasons if yearly else 1
    end = int(steps[rows - 1]) + repeat
    is_advised = _is_in_force(table, _is_given(advice, len(table)), steps, end, seasons)
    return Series(
        source=table.source,
        seasons=seasons,
        first=int(steps[0]),
        end=end,
        dated=dated,
        columns={name: np.repeat(values[:rows], repeat) for name, values in columns.items()},
        catches=catches.each(lambda values: np.repeat(values[:rows] / repeat, repeat)),
        advice=advice.each(lambda limits: limits[is_advised]),
        advice_steps=tuple(steps[is_advised].tolist()),
        origin=end,
        yearly=yearly and seasons > 1,
        notices=(_split_as_nearest(table),) if lacks_part or advice_lacks_part else (),
    )


def _split_as_nearest(table: Table) -> Notice:
    return notice(
        "discards-filled-in",
        "{source}: some rows do not say how much was discarded, so they are given the discard "
        "rate of the nearest row that does. Fill in their cells, with 0 where there were none.",
        source=table.source,
    )


def _is_given(catches: Catches, rows: int) -> np.ndarray:
    given = [part for part in vars(catches).values() if part is not None]
    return np.isfinite([np.full(rows, np.nan), *given]).sum(axis=0) > 0


def _is_in_force(
    table: Table, is_advised: np.ndarray, steps: np.ndarray, end: int, seasons: int
) -> np.ndarray:
    if not is_advised.any() or steps[is_advised][-1] >= end - _LONGEST_CYCLE * seasons:
        return is_advised
    table.note(
        note(
            "advice-lapsed",
            "The last advice is over {years} years old, so it is not in force.",
            years=_LONGEST_CYCLE,
        )
    )
    return np.zeros_like(is_advised)


def in_time(table: Table, seasons: int | None) -> tuple[Table, np.ndarray, int, bool, bool]:
    """The rows in order, the step at which each begins, the steps of a year, whether the rows are
    dated, and whether each is a whole year."""
    if len(table) > limits.STEPS:
        raise InputError(
            tr("{source}: more than {most:,} rows.", source=table.source, most=limits.STEPS)
        )
    has_year = table.find("year") is not None
    if has_year and table.find("season") is not None:
        return _by_season(table, seasons)
    column = "year" if has_year and table.find("step") == table.find("year") else "step"
    table, seasons = table.in_order(column), seasons or 1
    steps = table.series(column)
    says_year = plain(table.names[table.position(column)]) in ("year", "ano", "anio", "yr")
    dated = says_year or named_by_years(int(steps[0]))
    return table, steps * (seasons if dated else 1), seasons, dated, dated


def _by_season(table: Table, seasons: int | None) -> tuple[Table, np.ndarray, int, bool, bool]:
    year, season = table.whole_numbers("year"), table.whole_numbers("season")
    seasons = seasons or min(max(int(season.max()), 1), 366)
    within = (season >= 1) & (season <= seasons)
    table.require(within, "season", tr("should be from 1 to {seasons}.", seasons=seasons))
    steps = year * seasons + season - 1
    order = np.argsort(steps, kind="stable")
    table, steps = table.rows(order), steps[order]
    follows = np.diff(steps, prepend=steps[0] - 1) == 1
    problem = tr("does not follow the season before. Give one row to each, with no gap.")
    table.require(follows, "season", problem)
    return table, steps, seasons, True, False


def _above_zero(table: Table, position: int) -> np.ndarray:
    values = table.amounts(position, np.nan)
    problem = tr("is zero. Leave the cell empty if there is no value, or give a small one.")
    table.require(values != 0, position, problem)
    return values


def _index_columns(table: Table, wanted: Sequence[str] | None, lone: str | None) -> dict[str, int]:
    spare = [i for i in table.columns if i not in table.reading.roles and table.holds_numbers(i)]
    headed = {_as_index(table.names[i]): i for i in spare}
    if len(headed) < len(spare):
        names = listed([table.names[i] for i in spare])
        raise InputError(
            tr(
                "{source}: two of {names} are one name. Rename one.",
                source=table.source,
                names=names,
            )
        )
    if wanted is None:
        return {name: i for name, i in headed.items() if may_be_index(name)}
    found = {name: headed[_as_index(name)] for name in wanted if _as_index(name) in headed}
    if "index" in headed and len(found) < len(wanted) and "index" not in map(_as_index, found):
        if lone is None or lone in found:
            raise InputError(
                tr(
                    "{source}: the column 'index' may be any of {names}. Give it that one's name.",
                    source=table.source,
                    names=listed([name for name in wanted if name not in found]),
                )
            )
        found[lone] = headed["index"]
    return found


def _as_index(header: str) -> str:
    name = without_unit(header)
    return {"indice": "index", "crucero": "survey"}.get(name, name)


def may_be_index(name: str) -> bool:
    return (not is_reserved(name) and not _NO_INDEX & set(words(name))) or name in (
        "cpue",
        "survey",
    )


def index_named(name: str, known: Mapping[str, object] | Sequence[str]) -> str | None:
    """The one of `known` that a study file's spelling of an index stands for."""
    return next((each for each in known if _as_index(each) == _as_index(name)), None)
