"""Compiled functions, kept on disk so that a later command neither traces nor compiles them.

JAX's own cache is looked up by the traced function, and tracing a Hessian takes seconds. This one
is looked up by what the tracing would depend on. Whatever goes wrong with it costs a compilation.
"""

import hashlib
import inspect
import os
import pickle
import platform
import sys
import threading
import uuid
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import is_dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from mse.assessment.fitting.backend import jax
from mse.sources import hash_with_imports

#: Each is about a megabyte. Those that have gone longest unused make room.
_MOST_FILES = 300
_DIGEST = hashlib.sha256().digest_size

_loaded: dict[Hashable, Callable[..., Any]] = {}
_one_at_a_time = threading.Lock()


def compiled(
    function: Callable[..., Any], constants: tuple[Any, ...], *arrays: Any, uses: str = ""
) -> Callable[..., Any]:
    """`function` with its first arguments `constants`, compiled for others shaped like `arrays`.

    A constant's repr must say all about it. `uses` is the version of any other package it calls.
    """
    leaves, tree = jax.tree.flatten(arrays)
    shapes = tuple((leaf.shape, str(leaf.dtype)) for leaf in leaves)
    key = function, constants, tree, shapes
    with _one_at_a_time:
        if key not in _loaded:
            models = (type(constant) for constant in constants if is_dataclass(constant))
            written: list[Any] = [function, *models]
            source = [hash_with_imports(Path(inspect.getfile(code))) for code in written]
            told = repr((source, _machine(), uses, function.__name__, constants, str(tree), shapes))
            path = folder() / f"{hashlib.sha256(told.encode()).hexdigest()[:40]}.compiled"
            _loaded[key] = _read(path) or _compile(partial(function, *constants), arrays, path)
        return _loaded[key]


def folder() -> Path:
    """Within JAX's cache, if the user has said where that is."""
    chosen = jax.config.values["jax_compilation_cache_dir"]
    if chosen:
        return Path(chosen) / "fishery-mse"
    return platformdirs.user_cache_path("fishery-mse", appauthor=False) / "compiled"


@cache
def _machine() -> str:
    """The compiler and the processor that machine code is for."""
    device = jax.devices()[0]
    compiler = jax.__version__, jax.lib.__version__, np.__version__, os.environ.get("XLA_FLAGS")
    instructions = np.show_config(mode="dicts").get("SIMD Extensions")
    machine = sys.platform, platform.machine(), instructions, device.device_kind, jax.device_count()
    return repr((sys.version, compiler, machine))


def _load(body: bytes) -> Callable[..., Any]:
    from jax.experimental.serialize_executable import deserialize_and_load

    return deserialize_and_load(*pickle.loads(body))


def _read(path: Path) -> Callable[..., Any] | None:
    try:
        stored = path.read_bytes()
        digest, body = stored[:_DIGEST], stored[_DIGEST:]
        # Damaged machine code might run, and give a wrong number.
        if hashlib.sha256(body).digest() != digest:
            return None
        with suppress(OSError):
            path.touch()
        return _load(body)
    except Exception:
        return None


def _compile(
    function: Callable[..., Any], arrays: tuple[Any, ...], path: Path
) -> Callable[..., Any]:
    def named(*arguments: Any) -> Any:
        return function(*arguments)

    # What comes out of JAX's own cache cannot be stored again. A name of its own keeps it fresh.
    named.__name__ = f"fit_{uuid.uuid4().hex}"
    ready = jax.jit(named).lower(*arrays).compile()
    with suppress(Exception):
        from jax.experimental.serialize_executable import serialize

        body = pickle.dumps(serialize(ready))
        jax.block_until_ready(_load(body)(*arrays))  # not every JAX can load all that it stores
        _write(path, hashlib.sha256(body).digest() + body)
    return ready


def _write(path: Path, stored: bytes) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    unfinished = path.with_name(f"{uuid.uuid4().hex}.compiled")
    unfinished.write_bytes(stored)
    unfinished.replace(path)
    by_age = sorted(path.parent.glob("*.compiled"), key=lambda file: file.stat().st_mtime)
    for old in by_age[:-_MOST_FILES]:
        old.unlink()
