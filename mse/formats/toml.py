"""TOML files, and the dotted keys that address their values."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from mse import limits
from mse.errors import InputError
from mse.formats.text import read_text, write_text

Document = dict[str, Any]

#: A table that changes one of these is another thing, and inherits nothing.
_KIND_KEYS = ("kind", "shape")
_NUMBER_LIST = re.compile(r"\[\n((?:    [-+.\de]+,\n)+)\]")
_DEEP_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{limits.KEY_DEPTH}}}"""
)
_TOO_DEEP = f"keys or lists are nested more than {limits.KEY_DEPTH} deep. No study needs that."
_TOO_LARGE = "a whole number has too many digits. Correct it, or write it as in 1e20."


def read_toml(path: Path) -> Document:
    text = read_text(path, limits.STUDY_FILE_BYTES)
    if deep := _DEEP_KEY.search(text):  # the parser's time grows with its square
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"{path}, line {line}: {_TOO_DEEP}")
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Write decimals with a point, put text in straight "
            "quotes, and write paths with forward slashes."
        ) from None
    except ValueError:
        raise InputError(f"{path}: {_TOO_LARGE}") from None
    _check_sizes(document, path, ())
    return document


def _check_sizes(value: Any, path: Path, place: tuple[str, ...]) -> None:
    problem = _TOO_DEEP if len(place) > limits.KEY_DEPTH else ""
    if isinstance(value, int) and abs(value) >= 2**63:
        problem = _TOO_LARGE
    if place and len(place[-1]) > limits.KEY_LENGTH:
        problem = f"a key has more than {limits.KEY_LENGTH} letters. Shorten it."
    if problem:
        raise InputError(f"{path}: {'.'.join(place):.80}: {problem}")
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            _check_sizes(item, path, (*place, str(key)))


def write_toml(path: Path, document: Mapping[str, Any], heading: str = "") -> None:
    comment = "".join(f"# {line}\n" for line in heading.splitlines())
    write_text(path, comment + _NUMBER_LIST.sub(_on_one_line, tomli_w.dumps(builtin(document))))


def _on_one_line(numbers: re.Match[str]) -> str:
    return f"[{' '.join(numbers[1].split()).rstrip(',')}]"


def builtin(value: Any) -> Any:
    """The value without NumPy types or None, which TOML cannot hold."""
    if isinstance(value, Mapping):
        return {key: builtin(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [builtin(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def merge(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> Document:
    """`base` with `overrides` laid over it, table by table."""
    merged = dict(base)
    for key, new in overrides.items():
        old = merged.get(key)
        both_tables = isinstance(old, dict) and isinstance(new, dict)
        merged[key] = merge(base[key], new) if both_tables and _same_kind(base[key], new) else new
    return merged


def _same_kind(old: Document, new: Document) -> bool:
    return all(old[key] == new[key] for key in _KIND_KEYS if key in old and key in new)


def nest(key: str, value: Any) -> Document:
    """`nest("a.b", 1)` is `{"a": {"b": 1}}`."""
    if key.count(".") > limits.KEY_DEPTH:
        raise InputError(f"{key:.80}: {_TOO_DEEP}")
    first, _, rest = key.partition(".")
    return {first: nest(rest, value) if rest else value}


def flatten(document: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value that is not a table, under its dotted key."""
    for key, value in document.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def named_tables(document: Document, key: str, path: Path) -> dict[str, Document]:
    """Takes the `[key.NAME]` tables out of a document."""
    tables = document.pop(key, {})
    if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
        raise InputError(f"{path}: {key}: write each as a table of its own, as in [{key}.name].")
    for name in tables:
        if not name.strip() or not name.isprintable():
            raise InputError(f"{path}: {key}: {name!r} is no name. Use printable characters.")
    return tables
