"""The numbers of a procedure, found from its fields, and the procedure with some changed."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BaseModel, PydanticUserError, TypeAdapter
from pydantic.fields import FieldInfo

from mse.formats.schema import validate
from mse.formats.toml import Document
from mse.management.procedure import Procedure
from mse.population.model_spec import Closure

#: Numbers by their dotted keys. None takes an optional key away.
Values = Mapping[str, float | None]


@dataclass(frozen=True)
class NumericKey:
    #: Dotted, with the items of a list counted from 0, as in closure.closed.0.
    key: str
    value: float | None
    is_whole: bool
    is_optional: bool
    low: float
    high: float


def numeric_keys(procedure: Procedure, seasons: int) -> dict[str, NumericKey]:
    """With those of a closure, even if it has none yet."""
    return {found.key: found for found in _of_table(_with_closure(procedure, seasons), "")}


def _with_closure(procedure: Procedure, seasons: int) -> Procedure:
    closure = procedure.closure or Closure(closed=[0.0] * seasons)
    return procedure.model_copy(update={"closure": closure})


def _of_table(table: BaseModel, prefix: str) -> Iterator[NumericKey]:
    for name, field in type(table).model_fields.items():
        value = getattr(table, name)
        if isinstance(value, BaseModel):
            yield from _of_table(value, f"{prefix}{name}.")
        else:
            yield from _of_value(prefix + name, value, _schema(field), field.default is None)


def _schema(field: FieldInfo) -> Document:
    try:
        kind: Any = Annotated[field.annotation, *field.metadata, None]
        return TypeAdapter(kind).json_schema()
    except PydanticUserError:  # a plugin's own type
        return {}


def _of_value(key: str, value: Any, schema: Document, is_optional: bool) -> Iterator[NumericKey]:
    types = {each.get("type"): each for each in schema.get("anyOf", [schema])}
    if isinstance(value, list | dict):
        is_list = isinstance(value, list)
        table = types.get("array" if is_list else "object", {})
        inner = table.get("items" if is_list else "additionalProperties")
        for place, item in enumerate(value) if isinstance(value, list) else value.items():
            yield from _of_value(
                f"{key}.{place}", item, inner if type(inner) is dict else {}, False
            )
    elif type(value) in (int, float) or (value is None and types.keys() & {"number", "integer"}):
        stated = schema | (types.get("number") or types.get("integer") or {})
        is_whole = "integer" in types and "number" not in types
        low: Any = stated.get("minimum", stated.get("exclusiveMinimum", -math.inf))
        high: Any = stated.get("maximum", stated.get("exclusiveMaximum", math.inf))
        yield NumericKey(key, value, is_whole, is_optional, low, high)


def stated(procedure: Procedure) -> Document:
    """As a procedure file would state it."""
    return procedure.model_dump(exclude_unset=True)


def with_values(
    procedure: Procedure, values: Mapping[str, Any], seasons: int, where: object
) -> Procedure:
    """Checked as a file's would be. The keys are among its own."""
    if any(key.startswith("closure.") for key in values):
        procedure = _with_closure(procedure, seasons)
    document, whole = stated(procedure), procedure.model_dump()
    for key, value in values.items():
        _put(document, whole, key.split("."), value)
    return validate(Procedure, document, where)


def _put(table: Any, whole: Any, path: list[str], value: Any) -> None:
    """A table or list that was left to its default is taken from `whole`."""
    place: Any = int(path[0]) if isinstance(table, list) else path[0]
    if len(path) == 1:
        table[place] = value
        return
    if isinstance(table, dict):
        table.setdefault(place, whole[place])
    _put(table[place], whole[place], path[1:], value)
