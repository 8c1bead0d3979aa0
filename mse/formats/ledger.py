"""What a command has read: so that it can say so, and never writes over any of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from mse.errors import InputError
from mse.messages import tr, word
from mse.notices import Notice, note

_MOST_LISTED = 12


def listed(names: list[str]) -> str:
    """Quoted, with the middle of a long list left out."""
    quoted = [f"'{name}'" for name in names]
    if len(quoted) > _MOST_LISTED:
        quoted[5:-5] = [tr("({count} more)", count=len(quoted) - 10)]
    return ", ".join(quoted)


@dataclass
class Reading:
    """What was made of one table."""

    source: str
    names: list[str]
    #: What each column that was used served as, by its position.
    roles: dict[int, str] = field(default_factory=dict)
    notes: list[Notice] = field(default_factory=list)

    def told(self) -> Notice:
        """One paragraph, which ends with the table's own notes."""
        columns: dict[str, list[str]] = {}
        for position, role in sorted(self.roles.items()):
            columns.setdefault(role, []).append(self.names[position])
        parts = [
            tr("{role} from {names}", role=word(role), names=listed(names))
            for role, names in columns.items()
        ]
        unused = [f"'{name}'" for i, name in enumerate(self.names) if i not in self.roles]
        passed = [tr("Passed over: {names}.", names=", ".join(unused))] if unused else []
        read = note(
            "table-read", "Read {source}: {names}.", source=self.source, names="; ".join(parts)
        )
        return read.followed_by(*passed, *dict.fromkeys(self.notes))


@dataclass
class Ledger:
    files: set[Path] = field(default_factory=set)
    readings: list[Reading] = field(default_factory=list)
    #: Files that the command is going to write.
    reserved: set[Path] = field(default_factory=set)

    @property
    def notes(self) -> list[Notice]:
        return list(dict.fromkeys(reading.told() for reading in self.readings if reading.roles))

    def has_read(self, path: Path) -> bool:
        return any(_same(path, file) for file in self.files)

    def protect(self, path: Path) -> None:
        if self.has_read(path):
            raise InputError(
                tr(
                    "{path}: this command reads that file, so it will not write over it, even "
                    "with --force. Choose another --out.",
                    path=path,
                )
            )


def _same(one: Path, other: Path) -> bool:
    """Whatever the spelling of their paths, or the case of their letters."""
    try:
        return one.samefile(other)
    except OSError:
        return False


_open: ContextVar[tuple[Ledger, ...]] = ContextVar("ledgers", default=())


@contextmanager
def recording(apart: bool = False) -> Iterator[Ledger]:
    """A ledger of all that is read within. Unless it is kept `apart`, outer ones are told too."""
    ledger = Ledger()
    token = _open.set((ledger,) if apart else (*_open.get(), ledger))
    try:
        yield ledger
    finally:
        _open.reset(token)


def note_file(path: Path) -> None:
    for ledger in _open.get():
        ledger.files.add(path.absolute())
        for reserved in ledger.reserved:
            ledger.protect(reserved)


def note_table(reading: Reading) -> Reading:
    for ledger in _open.get():
        ledger.readings.append(reading)
    return reading


def notes_so_far() -> list[Notice]:
    """Those of the outermost ledger: all that the command has read."""
    return next((ledger.notes for ledger in _open.get()), [])


def table_notes_so_far() -> list[Notice]:
    """The notes within those paragraphs, each with its own code."""
    used = [each for ledger in _open.get()[:1] for each in ledger.readings if each.roles]
    return [told.about(reading.source) for reading in used for told in reading.notes]
