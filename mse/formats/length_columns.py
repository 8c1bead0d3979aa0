"""What each column of a table of lengths is, from its name and what it holds.

Where that is in doubt the table is refused: a column taken for what it is not gives a wrong
status, and no sign of it.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mse.errors import InputError
from mse.formats import numbers, periods
from mse.formats.frame import TOTALS
from mse.formats.grid import label
from mse.formats.ledger import listed
from mse.formats.length_classes import limits_of
from mse.formats.tables import Table, without_unit
from mse.formats.text import plain, words
from mse.messages import tr


def _set(names: str) -> frozenset[str]:
    return frozenset(names.split())


_LENGTH = ("length", "talla", "longitud", "largo", "lmid", "midpoint", "marca", "clase", "bin")
_SHORT_FOR_LENGTH = _set("l len lt lf lh tl fl size class interval intervalo rango mid mids")
_MIDPOINT = _set("midpoint mid mids lmid marca medio media centre center")
_LOWER = _set(
    "from desde lower low lo min minimum minima minimo inf inferior li ini inicio inicial"
)
_UPPER = _set("to hasta upper high hi max maximum maxima maximo sup superior ls fin final")
#: The parts of a sample's name, from the longest span of time to the shortest.
_SAMPLE = (
    _set("year ano anio yr"),
    _set("step paso period periodo time"),
    _set("season seas quarter trimestre temporada"),
    _set("month mes"),
    _set("sample muestra crucero cruise"),
)
_COUNT = _set(
    "count counts n no num number numbers freq frec frequency frecuencia frecuencias numero nro "
    "cantidad ejemplares individuos individuals ind nind fish peces conteo"
)
_FILLERS = _set("of de del total absoluta absolute measured medidos")
FLEET = _set("fleet flota fltsvy flt flt_svy flt/svy")
DATE = _set("date fecha")
SEX, SAMPLE_SIZE = _set("sex gender sexo"), _set("nsamp nsamps nsample effn inputn input_n")
#: Things that are often noted beside lengths, and are never a sample or a count of fish.
_MEASURES = _set(
    "weight peso age edad maturity madurez depth profundidad id day dia date fecha lat latitud "
    "latitude lon percent porcentaje pct cumulative acumulada acumulado mean promedio sd part "
    "kg kilos biomass biomasa mature maduros maduras"
)
#: Nor are these, unless a number or a name follows, as in "Zona 2".
_PLACES = FLEET | _set("haul lance boat barco vessel zone zona area station estacion")


@dataclass(frozen=True)
class Choices:
    """What the user has said of a table, where it would leave a doubt."""

    layout: str | None = None
    length: str | None = None
    count: str | None = None
    samples: Sequence[str] = ()
    fleet: str | None = None


def named(table: Table, names: frozenset[str]) -> list[int]:
    return [i for i in table.columns if without_unit(table.names[i].lstrip("#_ ")) in names]


def sample_columns(table: Table) -> list[int]:
    """Those that together name a row's sample."""
    return [column for names in _SAMPLE for column in named(table, names)]


def holds_lengths(table: Table, column: int) -> bool:
    return table.holds_numbers(column) or any(map(limits_of, table.cells[:, column]))


def length_columns(table: Table) -> list[int]:
    def is_length(name: str) -> bool:
        said = set(words(without_unit(name))) - {"cm", "mm"}
        spelt_out = bool(said & set(_LENGTH[:4])) and not said & (_MEASURES | _COUNT)
        short = len(said) == 1 and said <= _SHORT_FOR_LENGTH and not periods.numbers_in(name)
        return plain(name).startswith(_LENGTH) or spelt_out or short

    return [i for i in table.columns if is_length(table.names[i]) and holds_lengths(table, i)]


def _with_word(table: Table, columns: Sequence[int], wanted: frozenset[str]) -> list[int]:
    return [i for i in columns if wanted & set(words(table.names[i])) and holds_lengths(table, i)]


def is_lower_limit(table: Table, column: int) -> bool:
    return bool(_with_word(table, [column], _LOWER))


def is_upper_limit(table: Table, column: int) -> bool:
    return bool(_with_word(table, [column], _UPPER)) and not is_lower_limit(table, column)


def class_columns(table: Table, choices: Choices) -> list[int]:
    """The column of lengths or classes, or the two of their limits. Empty if none is named so."""
    if choices.length is not None:
        return [table.position(choices.length)]
    found = length_columns(table)
    lower, upper = (_with_word(table, table.columns, side) for side in (_LOWER, _UPPER))
    # "Talla mínima" is a limit, but "min depth" is none.
    lower, upper = ([i for i in side if not _is_other(table, i)] for side in (lower, upper))
    if len(middle := _with_word(table, found, _MIDPOINT)) == 1:
        return middle
    found = [i for i in found if i not in lower + upper]
    if not found and len(lower) == 1 and len(upper) <= 1:
        return lower + upper
    if len(found) == len(upper) == 1 and not lower and _ends_class(table, found[0], upper[0]):
        return found + upper
    return found or (upper if len(upper) == 1 and not lower else [])


def _ends_class(table: Table, lower: int, upper: int) -> bool:
    """Whether they span a whole class, and not the half from its midpoint."""
    if not are_limits(table, lower, upper):
        return False
    low = _values(table, lower)
    return np.nanmedian(_values(table, upper) - low) > 0.501 * np.nanmin(np.diff(np.unique(low)))


def _values(table: Table, column: int) -> np.ndarray:
    """A column as numbers, without a word of complaint: NaN where it has none."""
    is_number = np.array([numbers.is_number(cell) for cell in table.cells[:, column]])
    values = np.full(len(table), np.nan)
    values[is_number] = table.rows(is_number).numbers(column)
    return values


def runs_evenly(table: Table, column: int) -> bool:
    gaps = np.diff(_values(table, column))
    return len(gaps) > 2 and gaps[0] != 0 and bool(np.allclose(gaps, gaps[0], rtol=1e-3))


def are_limits(table: Table, lower: int, upper: int) -> bool:
    low, high = _values(table, lower), _values(table, upper)
    gaps, spans = np.diff(np.unique(low)), (high - low)[~np.isnan(high)]
    alike = len(gaps) > 1 and len(spans) > 2 and np.allclose(spans, spans[0], rtol=1e-3)
    return bool(alike and 0 < spans[0] <= 1.001 * gaps.min())


def restates(table: Table, column: int, classes: int) -> bool:
    """Whether it gives the classes again: as a limit, or as a range beside their midpoints."""
    if not table.has_header or periods.has_year(table.names[column]):
        return False
    gaps = _values(table, column) - _values(table, classes)
    shifted = len(gaps) > 3 and np.allclose(gaps, gaps[0], atol=1e-6)
    return bool(
        shifted or (_with_word(table, [column], _LOWER | _UPPER) and runs_evenly(table, column))
    )


def _is_other(table: Table, column: int) -> bool:
    name = table.names[column]
    found, numbered = set(words(name)), len(periods.numbers_in(name))
    # "Total 2024" may be a sample, but "Total 2020-2024" is a sum of them.
    is_total = bool(found & TOTALS) and (plain(name) in TOTALS or numbered > 1)
    is_measure = bool(found & (_MEASURES | SEX | SAMPLE_SIZE)) or "%" in name
    return is_total or is_measure or without_unit(name) in _PLACES


def _is_count(name: str) -> bool:
    found = set(words(without_unit(name)))
    return bool(found & _COUNT) and found <= _COUNT | _FILLERS and not periods.numbers_in(name)


def _is_whole(values: np.ndarray) -> bool:
    known = values[~np.isnan(values)]
    return bool(((known >= 0) & (known == np.round(known))).all())


def _is_running_number(values: np.ndarray, samples: np.ndarray) -> bool:
    """1, 2, 3… down the table or in each sample, even once rows are sorted or removed."""
    if len(values) > 4 and np.mean(np.diff(values) == 1) > 0.6:
        return True
    groups = pd.Series(values).groupby(samples)
    distinct = (groups.nunique() == groups.size()).all()
    return bool(
        len(values) > 30 and distinct and np.nanmax(values) < 3 * len(values) and _is_whole(values)
    )


def count_column(
    table: Table, others: list[int], choices: Choices, samples: np.ndarray, lengths: np.ndarray
) -> int | None:
    """In a table of rows, that of the fish in each; None where each row is one fish."""
    if choices.count is not None:
        return table.position(choices.count)
    if choices.layout == "raw":
        return None
    rows = pd.DataFrame({"sample": samples, "length": lengths})
    values = {i: _values(table, i) for i in others if table.holds_numbers(i)}
    # Fish repeat their lengths, where a tally gives each sample's classes once, evenly spaced.
    gaps = np.diff(np.unique(lengths))
    is_tally = (
        len(gaps) > 4 and not rows.duplicated().any() and np.median(gaps) < 1.001 * gaps.min()
    )
    numeric = [i for i in values if is_tally or not _is_running_number(values[i], samples)]
    counts = [i for i in numeric if _is_count(table.names[i])]
    # The same number all through a sample is its size, unless that number is 1.
    varies = [i for i in counts if pd.Series(values[i]).groupby(samples).nunique().max() > 1]
    if len(counts) == 1 and (varies or len(gaps) < 5 or np.nanmax(values[counts[0]]) <= 1):
        return counts[0]
    doubtful = [i for i in numeric if i in counts or is_tally or _may_count(table, i)]
    if not doubtful:
        return None
    raise InputError(
        tr(
            "{source}: {names} may count the fish of each row. If one does, name it with --count "
            "NAME. If each row is one fish, add --layout raw.",
            source=table.source,
            names=listed([table.names[i] for i in doubtful]),
        )
    )


def _may_count(table: Table, column: int) -> bool:
    """Raised numbers and proportions need not be whole, but their name is all that tells."""
    name = table.names[column]
    return plain(name) in TOTALS or "%" in name or not _is_other(table, column)


def has_count(table: Table) -> bool:
    return any(_is_count(table.names[i]) for i in table.columns)


def samples_among(table: Table, others: list[int], choices: Choices, counts: bool) -> list[int]:
    """In a table with a column for each sample, those columns."""
    stated = [*choices.samples, *filter(None, [choices.count])]
    if stated:
        return sorted({table.position(name) for name in stated})
    # A column of remarks is no sample. An empty one is, so that it is noted.
    found = [i for i in others if table.holds_numbers(i) or not table.labels(i).any()]
    if not table.has_header:
        usual = [i for i in found if not runs_evenly(table, i)]
    else:
        found = [i for i in found if not _is_other(table, i)] or found
        usual = _most_alike(table, found)
    if counts:
        usual = [i for i in usual if not _derives(table, i, usual)]
    if odd := [table.names[i] for i in found if i not in usual and table.holds_numbers(i)]:
        example = label(table.names[(usual or found)[0]])
        raise InputError(
            tr(
                "{source}: the column {names} may or may not be a sample of lengths. Name each "
                'one that is, as in --sample "{example}", or remove the others.',
                source=table.source,
                names=listed(odd),
                example=example,
            )
        )
    return usual


def _most_alike(table: Table, columns: list[int]) -> list[int]:
    """Those whose names are of one kind, and whose values look like counts or lengths."""
    names = {i: table.names[i] for i in columns}
    columns = [i for i in columns if not runs_evenly(table, i) or periods.has_year(names[i])]
    stems = Counter(periods.stem(names[i]) for i in columns if periods.numbers_in(names[i]))
    for alike in (
        [i for i in columns if periods.has_year(names[i])],
        [i for i in columns if periods.numbers_in(names[i]) and stems[periods.stem(names[i])] > 1],
        [i for i in columns if _is_count(names[i])][:1],
    ):
        if alike:
            return alike
    whole = [i for i in columns if _is_whole(_values(table, i))]
    return whole if 2 * len(whole) >= len(columns) else columns


def _derives(table: Table, column: int, columns: list[int]) -> bool:
    """Whether it looks like a running total or, with no date to its name, a part of another."""
    own = np.nan_to_num(_values(table, column))
    if len(columns) < 2 or len(np.unique(own)) < 5:
        return False
    if (np.diff(own) >= 0).all() or (np.diff(own) <= 0).all():
        others = (np.nan_to_num(_values(table, i)) for i in columns if i != column)
        steps = [np.diff(own, prepend=0), -np.diff(own, append=0)]
        if any(
            np.ptp(o) and np.corrcoef(s, o)[0, 1] > 0.999
            for o in others
            for s in steps
            if np.ptp(s)
        ):
            return True
    name = table.names[column]
    if periods.numbers_in(name) or periods.month_of(name):
        return False
    return any(
        (own <= _values(table, i)).all() and (own < _values(table, i)).any() for i in columns
    )
