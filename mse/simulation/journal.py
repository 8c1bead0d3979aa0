"""The list of the blocks that an unfinished result's file holds, from which a run can go on."""

import json
import os
import threading
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mse.simulation.result_file import Stretch

SUFFIX = ".done"


class Entry(NamedTuple):
    #: The hash of all that went into the block, with its first replicate and their count.
    name: str
    checksum: int
    stretches: list[Stretch]
    file: Path

    def contents(self) -> list[memoryview] | None:
        """None unless they are whole: a power cut can leave an entry without its bytes."""
        found = []
        try:
            with self.file.open("rb") as file:
                for start, size in self.stretches:
                    file.seek(start)
                    found.append(memoryview(file.read(size)))
        except OSError:
            return None
        return found if _checksum(self.name, found) == self.checksum else None


def _checksum(name: str, contents: Iterable[memoryview]) -> int:
    checksum = zlib.crc32(name.encode())
    for content in contents:
        checksum = zlib.crc32(content, checksum)
    return checksum


class Journal:
    """A line for each block, beside the `file` that holds it."""

    def __init__(self, file: Path) -> None:
        self._lines = file.with_suffix(SUFFIX).open("w", encoding="ascii", buffering=1)
        self._adding = threading.Lock()

    def add(self, name: str, stretches: list[Stretch], contents: list[memoryview]) -> None:
        line = json.dumps([name, _checksum(name, contents), stretches])
        with self._adding:
            self._lines.write(f"{line}\n")

    def secure(self) -> None:
        os.fsync(self._lines.fileno())

    def close(self) -> None:
        self._lines.close()


def entries(file: Path) -> Iterator[Entry]:
    """Those of a file, less any line that was cut short."""
    path = file.with_suffix(SUFFIX)
    for line in path.read_bytes().splitlines() if path.is_file() else ():
        with suppress(ValueError, TypeError):
            name, checksum, stretches = json.loads(line)
            yield Entry(str(name), checksum, [Stretch(*map(int, s)) for s in stretches], file)
