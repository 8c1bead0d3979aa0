"""The one way by which a command's files reach the user's folder."""

import hashlib
import itertools
import json
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from mse.errors import InputError
from mse.formats.editors import COPIES, is_schema
from mse.formats.ledger import Ledger
from mse.formats.text import accessing, replacing, write_text
from mse.messages import tr
from mse.notices import Notice, notice

#: For each file that the product wrote in a folder, its digest and what it is about.
MANIFEST = ".written.json"


def refuse_overwrite(path: Path, force: bool) -> None:
    """Protect a file, or a folder with anything in it."""
    occupied = any(path.iterdir()) if path.is_dir() else path.exists()
    if occupied and not force:
        raise InputError(
            tr("{path}: this already exists. Choose another name, or add --force.", path=path)
        )


def _digest(path: Path) -> str:
    with accessing(path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Destination:
    """A folder to write to. Files are named by their paths within it, with forward slashes.

    What the command read is never replaced. Without `force`, neither is anything that the product
    did not write or that has been edited since. Nothing is deleted: what would be stale is moved
    to a folder named `earlier`.
    """

    def __init__(self, folder: Path, ledger: Ledger, force: bool, remember: bool = False) -> None:
        if folder.is_file():
            raise InputError(
                tr("{folder}: this is a file. Name a folder to write to.", folder=folder)
            )
        self.folder, self._ledger, self._force, self._remember = folder, ledger, force, remember
        self._ours: dict[str, list[str]] = self._manifest()
        self._unsure: set[str] = set()
        #: What the files now being written describe, such as a result's fingerprint.
        self.about = ""
        #: What was moved aside, or left though stale.
        self.notes: list[Notice] = []

    def _manifest(self) -> dict[str, list[str]]:
        try:
            stored = json.loads((self.folder / MANIFEST).read_text(encoding="utf-8"))
            return {name: [digest, about] for name, (digest, about) in stored.items()}
        except (OSError, ValueError, TypeError, AttributeError):
            return {}

    def inherit(self, names: Iterable[str]) -> None:
        """Files of a release that kept no digests. They may be edited, so they are set aside."""
        self._unsure |= {name for name in names if name not in self._ours}

    @property
    def written(self) -> list[str]:
        return list(self._ours)

    def holds(self, name: str) -> bool:
        return (self.folder / name).exists()

    def is_ours(self, name: str) -> bool:
        path = self.folder / name
        return name in self._ours and path.is_file() and _digest(path) == self._ours[name][0]

    def is_current(self, name: str) -> bool:
        return bool(self.about) and self.holds(name) and self.about in self._ours.get(name, ())

    def reserve(self, names: Iterable[str]) -> None:
        """Refuse now, and not after the work, any of these that could not be written."""
        for name in names:
            self._ledger.reserved.add(self.folder / name)
            self._check(name)

    def _check(self, name: str) -> None:
        path = self.folder / name
        self._ledger.protect(path)
        if path.is_dir() or any((self.folder / part).is_file() for part in Path(name).parents):
            raise InputError(
                tr("{path}: a folder or file of the same name is in the way. Move it.", path=path)
            )
        if not path.exists():
            return
        if not (self._force or name in self._unsure or self.is_ours(name)):
            raise InputError(
                tr(
                    "{path}: this file has been edited. Move it away, or add --force to replace "
                    "it.",
                    path=path,
                )
                if name in self._ours
                else tr(
                    "{path}: this file was not written by fishery-mse. Move it away, or add "
                    "--force to replace it.",
                    path=path,
                )
            )
        with accessing(path), path.open("rb+"):
            pass

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """A scratch folder. Its files move here once all are written and all may replace theirs."""
        with tempfile.TemporaryDirectory() as name:
            yield (scratch := Path(name))
            files = (path for path in sorted(scratch.rglob("*")) if path.is_file())
            self._publish({path.relative_to(scratch).as_posix(): path for path in files})

    def _publish(self, files: dict[str, Path]) -> None:
        # A schema that is there already may serve other files, so it stays as it is.
        files = {n: path for n, path in files.items() if not (is_schema(n) and self.holds(n))}
        for name in files:
            self._check(name)
        try:
            for name, source in files.items():
                digest = _digest(source)
                if (
                    name in self._unsure
                    and self.holds(name)
                    and _digest(self.folder / name) != digest
                ):
                    self._set_aside(name)
                with replacing(self.folder / name) as scratch:
                    shutil.copyfile(source, scratch)
                if not is_schema(name):  # which describes no result, and so never goes stale
                    self._ours[name] = [digest, self.about]
                self._unsure.discard(name)
        finally:
            self._save()

    def retire(self, names: Iterable[str]) -> None:
        """Files that describe what the folder no longer holds, and that nothing will replace."""
        for name in filter(self.holds, names):
            if self.is_current(name) or self._ledger.has_read(self.folder / name):
                continue
            if name in self._unsure or self.is_ours(name):
                self._set_aside(name)
            else:
                self.notes.append(
                    notice(
                        "stale-file",
                        "{path} was left as it is, and may be out of date.",
                        path=self.folder / name,
                    )
                )
        self._save()

    @cached_property
    def _earlier(self) -> Path:
        names = itertools.chain(["earlier"], (f"earlier-{n}" for n in itertools.count(2)))
        folder = next(self.folder / name for name in names if not self.holds(name))
        self.notes.append(
            notice("earlier-files-moved", "Earlier files were moved to {folder}", folder=folder)
        )
        return folder

    def _set_aside(self, name: str) -> None:
        (self._earlier / name).parent.mkdir(parents=True, exist_ok=True)
        with accessing(self.folder / name):
            (self.folder / name).rename(self._earlier / name)
            if name.endswith(".toml") and (self.folder / COPIES).is_dir():
                shutil.copytree(self.folder / COPIES, self._earlier / COPIES, dirs_exist_ok=True)
        self._ours.pop(name, None)

    def _save(self) -> None:
        if self._remember:
            write_text(self.folder / MANIFEST, json.dumps(self._ours, indent=0))
