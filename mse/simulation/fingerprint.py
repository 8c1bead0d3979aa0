"""Hashes that tell whether stored work came from the very same code and inputs."""

import dataclasses
import hashlib
import uuid
from functools import cache
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
from pydantic import BaseModel

from mse import version
from mse.management.registry import Part
from mse.sources import PACKAGE, source_hash

_ENGINE = ("population", "assessment", "management", "simulation")
#: Words for people, which change no number.
_LABELS = {"title", "label", "sources", "units"}


@cache
def engine() -> str:
    """The package's version and the source that computes: a clone may change between releases."""
    files = (path for folder in _ENGINE for path in (PACKAGE / folder).rglob("*.py"))
    return f"{version.__version__}+{source_hash(files)}"


class Fingerprints:
    """Hashes of values by their content. Cells share their models, so each is hashed once."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, str]] = {}

    def of(self, value: Any) -> str:
        if value is None or isinstance(value, str | int | float):
            return repr(value)
        if id(value) not in self._known:
            digest = hashlib.sha256(self._content(value)).hexdigest()[:32]
            self._known[id(value)] = value, digest
        return self._known[id(value)][1]

    def _content(self, value: Any) -> bytes:
        if isinstance(value, np.ndarray | np.generic):
            return f"{value.dtype}{value.shape}".encode() + value.tobytes()
        if isinstance(value, pd.DataFrame):
            return value.to_csv().encode()
        if isinstance(value, BaseModel):
            parts: Any = [item for item in value if item[0] not in _LABELS]
            if isinstance(value, Part):
                # Code typed into a session may read anything, so its work is never taken up again.
                parts = [*value, value.origin or uuid.uuid4().hex]
        elif dataclasses.is_dataclass(value):
            compared = (field for field in dataclasses.fields(value) if field.compare)
            parts = [getattr(value, field.name) for field in compared]
        elif isinstance(value, dict | list | tuple):
            parts = value.items() if isinstance(value, dict) else value
        else:
            return cloudpickle.dumps(value)
        return ",".join(self.of(part) for part in parts).encode()
