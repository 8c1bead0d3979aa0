"""Hashes of the package's own source, which tell whether stored work came from the same code."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent
#: `import a.b` or `from a.b import c, d`.
_IMPORT = re.compile(r"^ *(?:import ([\w.]+)|from ([\w.]+) import (\([^)]*\)|.*))", re.MULTILINE)


def source_hash(files: Iterable[Path]) -> str:
    """The same on every system, whatever the files' order and line ends."""
    sources = sorted(_text(path) for path in files)
    return hashlib.sha256("".join(sources).encode()).hexdigest()[:12]


@cache
def hash_with_imports(file: Path) -> str:
    """The hash of a file, and of every module of the package that it imports at any remove."""
    found, waiting = set(), [file]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _imported_by(path)
    return source_hash(found)


@cache
def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8")


@cache
def _imported_by(path: Path) -> list[Path]:
    names = []
    for whole, parent, members in _IMPORT.findall(_text(path)):
        # A member may be a module itself, as in `from mse.population import kernels`.
        names += [whole or parent, *(f"{parent}.{each}" for each in re.findall(r"\w+", members))]
    own = (name.split(".")[1:] for name in names if name.startswith(f"{PACKAGE.name}."))
    files = (PACKAGE.joinpath(*parts).with_suffix(".py") for parts in own)
    return [file for file in files if file.is_file()]
