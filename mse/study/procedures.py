"""A procedure file and its variants."""

from dataclasses import dataclass
from pathlib import Path

from mse.formats.schema import validate
from mse.formats.toml import Document, merge, named_tables, read_toml
from mse.management.procedure import Procedure
from mse.messages import tr


@dataclass(frozen=True)
class Variant:
    name: str
    path: Path
    procedure: Procedure


class ProcedureFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.document = read_toml(path)
        self.variants = named_tables(self.document, "variants", path)
        if self.variants:
            for key in ("title", "label"):  # the file's own describe none of them
                self.document.pop(key, None)

    def all_variants(self) -> list[Variant]:
        return [self.variant(*named) for named in (self.variants or {self.path.stem: {}}).items()]

    def variant(self, name: str, overrides: Document) -> Variant:
        where = (
            tr("{path}, variant '{name}'", path=self.path, name=name) if overrides else self.path
        )
        return Variant(name, self.path, validate(Procedure, merge(self.document, overrides), where))
