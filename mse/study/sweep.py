"""A [sweep] table: lists of values that multiply the scenarios or the procedures."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mse.errors import InputError, suggest
from mse.formats.toml import Document, flatten, merge, nest
from mse.management.estimate import ESTIMATORS
from mse.management.procedure import Procedure
from mse.management.rules import RULES
from mse.messages import tr
from mse.population.model_spec import ModelSpec


@dataclass(frozen=True)
class Sweep:
    values: dict[str, list[Any]]

    @property
    def size(self) -> int:
        return math.prod(map(len, self.values.values()))

    def apply(self, name: str, overrides: Document) -> Iterator[tuple[str, Document]]:
        """Each combination's name and overrides. A key with one value is left out of the name."""
        endings = [key.rpartition(".")[2] for key in self.values]
        short = len(set(endings)) == len(endings)
        for chosen in itertools.product(*self.values.values()):
            swept, words = overrides, [name]
            for key, ending, value in zip(self.values, endings, chosen, strict=True):
                swept = merge(swept, nest(key, value))
                if len(self.values[key]) > 1:
                    words.append(f"{ending if short else key}={_spelt(value)}")
            yield " ".join(words), swept

    def for_procedure(self, document: Document) -> "Sweep":
        """Without the parameters that this procedure's kind of rule or estimator does not have."""
        return Sweep({k: v for k, v in self.values.items() if self._applies(k, document)})

    def _applies(self, key: str, document: Document) -> bool:
        part, _, rest = key.partition(".")
        registry: Any = {"rule": RULES, "estimator": ESTIMATORS}.get(part)
        table = document.get(part)
        if not (registry and rest and isinstance(table, dict)) or f"{part}.kind" in self.values:
            return True
        kind = registry.kinds.get(str(table.get("kind")))
        return kind is None or rest.partition(".")[0] in kind.model_fields


def _spelt(value: Any) -> str:
    if isinstance(value, dict):
        return ",".join(f"{key}:{_spelt(item)}" for key, item in value.items())
    return ",".join(map(_spelt, value)) if isinstance(value, list) else str(value)


def split_sweep(table: Document, path: Path) -> tuple[Sweep, Sweep]:
    """The sweep of the operating models, and that of the procedures."""
    models, procedures = {}, {}
    for key, values in flatten(table):
        where = f"{path}: sweep.{key}"
        if not isinstance(values, list) or not values:
            raise InputError(tr("{where}: give a list of values, as in [0.8, 1.0].", where=where))
        if len(set(map(_spelt, values))) < len(values):
            raise InputError(tr("{where}: a value is listed twice. Remove one.", where=where))
        first = key.partition(".")[0]
        if first in Procedure.model_fields:
            procedures[key] = values
        elif first in ModelSpec.model_fields:
            models[key] = values
        else:
            known = [*Procedure.model_fields, *ModelSpec.model_fields]
            raise InputError(
                tr("{where}: unknown key. {cure}", where=where, cure=suggest(first, known))
            )
    return Sweep(models), Sweep(procedures)
