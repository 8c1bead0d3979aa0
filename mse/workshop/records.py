"""What must outlive the server, in SQLite. A method returns only once its change is on disk."""

import hashlib
import json
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mse.errors import InputError
from mse.formats.toml import Document, builtin
from mse.messages import tr
from mse.workshop import limits
from mse.workshop.ballots import Ballot

FILE_NAME = "workshop.sqlite"
#: Ballots have no time and no row number, which would tell whose each is.
_TABLES = """
CREATE TABLE IF NOT EXISTS settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS kept (name TEXT NOT NULL UNIQUE, procedure TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS ballots (device TEXT PRIMARY KEY, ballot TEXT NOT NULL) WITHOUT ROWID;
"""


class Refusal(Exception):
    """A sound request that the workshop cannot grant now. Its text is a key of a phone's words."""


class Records:
    def __init__(self, folder: Path) -> None:
        self._path, self._lock = folder / FILE_NAME, threading.RLock()
        self._path.touch(mode=0o600)  # it holds the links' tokens
        self._database = sqlite3.connect(self._path, check_same_thread=False)
        try:
            with self._transaction() as database:
                self._refuse_another_database(database)
                database.executescript(f"PRAGMA synchronous = FULL; {_TABLES}")
        except InputError:
            self.close()
            raise

    def _refuse_another_database(self, database: sqlite3.Connection) -> None:
        tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
        if {name for (name,) in tables} - {"settings", "kept", "ballots"}:
            raise InputError(
                tr("{path}: another program wrote this. Choose another folder.", path=self._path)
            )

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._database:
                yield self._database
        except sqlite3.Error as error:
            raise InputError(
                tr(
                    "{path}: the workshop's records cannot be used ({error}). Check the free "
                    "space, or choose another folder.",
                    path=self._path,
                    error=error,
                )
            ) from None

    def _rows(self, query: str, *values: str) -> list[tuple]:
        with self._transaction() as database:
            return database.execute(query, values).fetchall()

    def setting(self, name: str) -> str:
        rows = self._rows("SELECT value FROM settings WHERE name = ?", name)
        return rows[0][0] if rows else ""

    def set(self, name: str, value: str) -> None:
        self._rows("INSERT OR REPLACE INTO settings VALUES (?, ?)", name, value)

    def first(self, name: str, value: str) -> str:
        """The setting, which takes `value` only if it has none."""
        self._rows("INSERT OR IGNORE INTO settings VALUES (?, ?)", name, value)
        return self.setting(name)

    @property
    def is_closed(self) -> bool:
        return bool(self.setting("closed"))

    @property
    def is_empty(self) -> bool:
        return not (self.kept() or self.ballot_count())

    def kept(self) -> dict[str, Document]:
        rows = self._rows("SELECT name, procedure FROM kept ORDER BY rowid")
        return {name: json.loads(procedure) for name, procedure in rows}

    def keep(self, name: str, procedure: Document) -> None:
        self._rows("INSERT INTO kept VALUES (?, ?)", name, json.dumps(builtin(procedure)))

    def ballot_count(self) -> int:
        return self._rows("SELECT count(*) FROM ballots")[0][0]

    def ballots(self) -> list[Ballot]:
        rows = self._rows("SELECT ballot FROM ballots ORDER BY ballot")
        return [Ballot.model_validate_json(text) for (text,) in rows]

    def cast(self, device: str, ballot: Ballot) -> None:
        """In the place of the device's last. Only a hash of its secret is kept."""
        key = hashlib.sha256(device.encode()).hexdigest()
        with self._lock:
            if self.is_closed:
                raise Refusal("closed")
            is_new = not self._rows("SELECT 1 FROM ballots WHERE device = ?", key)
            if is_new and self.ballot_count() >= limits.BALLOTS:
                raise Refusal("full")
            self._rows(
                "INSERT OR REPLACE INTO ballots VALUES (?, ?)", key, ballot.model_dump_json()
            )

    def close(self) -> None:
        with self._lock:
            self._database.close()
