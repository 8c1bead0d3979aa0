"""Schedules by year from a user's table, which has a row for each year and age."""

from pathlib import Path

import numpy as np

from mse.errors import InputError, suggest
from mse.formats.schema import validate
from mse.formats.tables import Table, read_table
from mse.formats.text import plain, relative
from mse.formats.toml import Document, merge
from mse.messages import tr
from mse.population.change_spec import BIOLOGY_TABLES, TABLE_SETTINGS, FleetByYear
from mse.population.model_spec import TableFile

_OF_FLEETS = list(FleetByYear.model_fields)


def with_yearly_table(document: Document, model: Document, model_path: Path) -> Document:
    """A model's document, or a scenario's, with the rows of `by_year.file` written out."""
    stated = document.get("by_year")
    if not isinstance(stated, dict) or "file" not in stated:
        return document
    named = {key: value for key, value in stated.items() if key in TableFile.model_fields}
    source = validate(TableFile, named, f"{model_path}: by_year")
    table = read_table(relative(model_path.parent, source.file), source.decimal, source.sheet)
    biology = merge(model, document).get("biology")
    first_age = biology.get("first_age", 0) if isinstance(biology, dict) else 0
    read, rest = _schedules(table, first_age), {k: v for k, v in stated.items() if k not in named}
    for key in sorted(rest.keys() - TABLE_SETTINGS):
        problem = tr("comes from by_year.file. Remove it.")
        raise InputError(f"{model_path}: by_year.{key}: {problem}")
    return document | {"by_year": read | rest}


def _schedules(table: Table, first_age: object) -> Document:
    age_column = "edad" if table.find("edad") is not None else "age"
    year, age = table.whole_numbers("year"), table.whole_numbers(age_column)
    years, row = np.unique(year, return_inverse=True)
    ages = np.unique(age)
    place = row * len(ages) + np.searchsorted(ages, age)
    is_first = np.isin(np.arange(len(place)), np.unique(place, return_index=True)[1])
    table.require(is_first, age_column, tr("is given twice in its year. Remove one row."))
    is_whole = len(place) == len(years) * len(ages) and np.all(np.diff(ages) == 1)
    if not (len(ages) and is_whole and ages[0] == first_age):
        raise InputError(
            tr(
                "{source}: every year needs a row for each age, from biology.first_age = "
                "{first_age} on. Add those that are missing.",
                source=table.source,
                first_age=first_age,
            )
        )
    found: Document = {"years": years.tolist()}
    for column in table.columns:
        name = plain(table.names[column].partition(".")[0])
        is_remark = not table.holds_numbers(column) and name not in (*BIOLOGY_TABLES, *_OF_FLEETS)
        if not is_remark and column not in (table.position("year"), table.position(age_column)):
            values = table.amounts(table.use(column, table.names[column]))
            _put(found, table, column, values[np.argsort(place)].reshape(len(years), -1).tolist())
    return found


def _put(found: Document, table: Table, column: int, rows: list[list[float]]) -> None:
    """Under the column's key: a schedule's name, with a fleet's after a full stop."""
    name = table.names[column]
    key, _, fleet = name.partition(".")
    key, known = plain(key), _OF_FLEETS if fleet else BIOLOGY_TABLES
    into = found.setdefault("fleets", {}).setdefault(fleet.strip(), {}) if fleet else found
    if key not in known or key in into:
        names = [*BIOLOGY_TABLES, *(f"{each}.FLEET" for each in _OF_FLEETS)]
        raise InputError(
            tr(
                "{source}: the column '{name}' is no schedule, or is there twice. {cure}",
                source=table.source,
                name=name,
                cure=suggest(name, names),
            )
        )
    into[key] = rows
