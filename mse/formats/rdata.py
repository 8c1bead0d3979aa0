"""R's saved objects (.rds and .RData), read as data. Functions are stepped over, never run."""

import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mse import limits
from mse.errors import InputError
from mse.formats.compressed import check_size, cut_short, expanded, making_sense_of
from mse.messages import tr

# R's own codes for what follows in the stream, from "R Internals".
_SYMBOL, _PAIRS, _CLOSURE, _ENVIRONMENT, _PROMISE, _CALL = 1, 2, 3, 4, 5, 6
_SPECIAL, _BUILTIN, _CHARACTERS, _LOGICAL, _INTEGER, _REAL, _COMPLEX = 7, 8, 9, 10, 13, 14, 15
_STRINGS, _DOTS, _LIST, _EXPRESSIONS, _BYTECODE, _POINTER, _WEAK, _RAW, _S4 = 16, 17, *range(19, 26)
_COMPACT, _PAIRS_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES = 238, 239, 240
_REPEATED, _TO_REPEAT, _REFERENCE = 243, 244, 255
#: NULL, the global, base and empty environments, and missing values: nothing follows them.
_BARE = {241, 242, 250, 251, 252, 253, 254}
#: Packages and namespaces, which are saved by name.
_NAMED = {247, 248, 249}
_LINKED = {_PAIRS, _CLOSURE, _PROMISE, _CALL, _DOTS}
_IN_BYTECODE = {_PAIRS, _CALL, _PAIRS_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES, _TO_REPEAT, _REPEATED}
_NUMBERS = {_LOGICAL: ">i4", _INTEGER: ">i4", _REAL: ">f8", _COMPLEX: ">c16", _RAW: "u1"}
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_MISSING_INTEGER = -(2**31)


@dataclass
class RObject:
    """`value` is an array of numbers, a string, a list of strings or of objects, or None."""

    value: Any = None
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    def strings(self, attribute: str) -> list[str]:
        found = self.attributes.get(attribute, RObject()).value
        return [each for each in found if isinstance(each, str)] if isinstance(found, list) else []

    @property
    def kind(self) -> str:
        """Its class, as R would name it."""
        if stated := self.strings("class"):
            return stated[0]
        if isinstance(self.value, np.ndarray):
            return "matrix" if "dim" in self.attributes else "numeric"
        if isinstance(self.value, list):
            return "character" if self.value and isinstance(self.value[0], str) else "list"
        return "function/NULL"

    @property
    def members(self) -> dict[str, "RObject"]:
        """A list's members by name; by position from 1, if they have none."""
        items = self.value if isinstance(self.value, list) else []
        names = self.strings("names") + [""] * len(items)
        return {
            names[i] or str(i + 1): item
            for i, item in enumerate(items)
            if isinstance(item, RObject)
        }

    @property
    def array(self) -> np.ndarray:
        values = np.asarray(self.value, dtype=float)
        shape = self.attributes.get("dim")
        return values.reshape([int(n) for n in shape.value], order="F") if shape else values

    def labels(self, axis: int) -> list[str]:
        names = self.attributes.get("dimnames")
        return list(names.value[axis].value or ()) if names and names.value else []


def read_r(path: Path) -> dict[str, RObject]:
    """The file's objects by name. The one object of an .rds takes the file's name."""
    data = expanded(path)
    workspace = data[:5] in (b"RDX2\n", b"RDX3\n")
    start = 5 if workspace else 0
    if data[start : start + 2] != b"X\n":
        raise InputError(
            tr(
                "{path}: this is not R's binary format. In R, save it with saveRDS(object, file), "
                "without ascii = TRUE.",
                path=path,
            )
        )
    stream = _Stream(data, start + 2, path)
    with making_sense_of(path):
        version = stream.integer()
        stream.take(8)
        if version == 3:
            stream.take(stream.integer())
        found = stream.item()
    return found.members if workspace else {path.name.split(".")[0]: found}


class _Stream:
    def __init__(self, data: bytes, position: int, path: Path) -> None:
        self._data, self._position, self._path = memoryview(data), position, path
        self._references: list[RObject] = []
        self._count = self._depth = self._generated = 0

    def take(self, count: int) -> memoryview:
        if not 0 <= count <= len(self._data) - self._position:
            raise cut_short(self._path)
        self._position += count
        return self._data[self._position - count : self._position]

    def integer(self) -> int:
        return int(struct.unpack(">i", self.take(4))[0])

    def _length(self) -> int:
        length = self.integer()
        return (self.integer() << 32) + self.integer() if length == -1 else length

    def _enter(self) -> None:
        self._count, self._depth = self._count + 1, self._depth + 1
        if self._count > limits.R_OBJECTS or self._depth > limits.R_DEPTH:
            raise InputError(
                tr(
                    "{path}: it holds too many objects, or they lie too deep. In R, save only the "
                    "stock or the fit, with saveRDS().",
                    path=self._path,
                )
            )

    def item(self, flags: int | None = None) -> RObject:
        self._enter()
        found = self._item(self.integer() if flags is None else flags)
        self._depth -= 1
        return found

    def _item(self, flags: int) -> RObject:
        kind = flags & 255
        if kind in _BARE:
            return RObject()
        if kind == _REFERENCE:
            return self._references[(flags >> 8 or self.integer()) - 1]
        if kind in _LINKED:
            return self._pairs(flags)
        if kind == _COMPACT:
            return self._compact()
        if kind in (_SYMBOL, _ENVIRONMENT, *_NAMED):
            return self._shared(kind)
        found = RObject(self._value(kind))
        if flags & _HAS_ATTRIBUTES:
            found.attributes = self.item().members
        return found

    def _shared(self, kind: int) -> RObject:
        """What later parts of the file may refer back to, by the order in which it came."""
        self._references.append(found := RObject())
        if kind == _SYMBOL:
            found.value = self.item().value
        elif kind == _ENVIRONMENT:
            self.integer()
            self._skip(4)
        else:
            self.integer()
            self._skip(self.integer())
        return found

    def _skip(self, count: int) -> None:
        for _ in range(count):
            self.item()

    def _value(self, kind: int) -> Any:
        if kind in _NUMBERS:
            dtype = np.dtype(_NUMBERS[kind])
            values = np.frombuffer(self.take(self._length() * dtype.itemsize), dtype)
            if dtype.kind == "i" and (missing := values == _MISSING_INTEGER).any():
                return np.where(missing, np.nan, values)
            return values
        if kind in (_CHARACTERS, _SPECIAL, _BUILTIN):
            length = self.integer()
            return "" if length == -1 else _text(bytes(self.take(length)))
        if kind == _STRINGS:
            return [self.item().value for _ in range(self._length())]
        if kind in (_LIST, _EXPRESSIONS):
            return [self.item() for _ in range(self._length())]
        if kind == _BYTECODE:
            self.integer()
            self._skip_bytecode()
        elif kind in (_POINTER, _WEAK):
            self._references.append(RObject())
            self._skip(2 if kind == _POINTER else 0)
        elif kind != _S4:
            raise cut_short(self._path)
        return None

    def _pairs(self, flags: int) -> RObject:
        """A chain of cells, as a named list. A function or a call gives nothing."""
        is_data, names, items = flags & 255 == _PAIRS, [], []
        while flags & 255 in _LINKED:
            self._skip(bool(flags & _HAS_ATTRIBUTES))
            tag = self.item().value if flags & _HAS_TAG else ""
            names.append(tag if isinstance(tag, str) else "")
            items.append(self.item())
            flags = self.integer()
        self.item(flags)
        return RObject(items, {"names": RObject(names)}) if is_data else RObject()

    def _compact(self) -> RObject:
        """A vector that R keeps as a recipe, such as 1:100."""
        recipe, state, attributes = self.item().value[0].value, self.item(), self.item().members
        if recipe in ("compact_intseq", "compact_realseq"):
            count, first, step = state.value
            self._generated += int(count)
            check_size((self._generated,), self._path)
            return RObject(first + step * np.arange(max(int(count), 0)), attributes)
        if recipe == "deferred_string":
            self._count += len(numbers := state.value[0].value)
            self._enter()
            self._depth -= 1
            return RObject([f"{number:.15g}" for number in numbers], attributes)
        return RObject(state.value[0].value if recipe.startswith("wrap_") else None, attributes)

    def _skip_bytecode(self) -> None:
        self._enter()
        self.item()
        for _ in range(self.integer()):
            kind = self.integer()
            if kind == _BYTECODE:
                self._skip_bytecode()
            else:
                self._skip_compiled_call(kind)
        self._depth -= 1

    def _skip_compiled_call(self, kind: int) -> None:
        self._enter()
        while kind in _IN_BYTECODE and kind != _REPEATED:
            if kind == _TO_REPEAT:
                self.integer()
                kind = self.integer()
            self._skip(2 if kind in (_PAIRS_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES) else 1)
            self._skip_compiled_call(self.integer())
            kind = self.integer()
        if kind == _REPEATED:
            self.integer()
        else:
            self.item()
        self._depth -= 1


def _text(data: bytes) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("latin-1")
