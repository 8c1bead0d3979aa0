"""The bundled studies: finding them, listing them and copying one to edit."""

import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mse.errors import InputError, suggest
from mse.formats.editors import kind_of
from mse.formats.text import read_text, relative
from mse.formats.toml import read_toml, write_study_file
from mse.messages import tr, word

KINDS = ("experiments", "operating_models", "procedures", "datasets")

_PACKAGE = Path(__file__).resolve().parents[1]
#: A wheel carries the studies inside the package; a clone has them beside it.
ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent


@dataclass(frozen=True)
class Entry:
    kind: str
    name: str
    title: Any


def bundled(kind: str) -> dict[str, Path]:
    files = (path for path in sorted((ROOT / kind).iterdir()) if path.suffix in (".toml", ".csv"))
    return {path.stem: path for path in files}


def _title(path: Path) -> Any:
    if path.suffix == ".toml":
        return read_toml(path).get("title", "")
    return {"en": "A table of simulated data", "es": "Una tabla de datos simulados"}


def list_studies() -> list[Entry]:
    return [
        Entry(kind, name, _title(path)) for kind in KINDS for name, path in bundled(kind).items()
    ]


def locate(entry: str | Path, kind: str, folder: Path = Path(), where: str = "") -> Path:
    """A bundled name, or else a path from `folder`. A folder stands for its file of that kind."""
    names = bundled(kind)
    path = relative(folder, str(entry))
    inside = path / f"{kind.removesuffix('s')}.toml"
    if isinstance(entry, str) and entry in names:
        if inside.is_file():
            raise InputError(
                tr(
                    "'{entry}' is both a bundled study and a folder here. For yours, write "
                    "./{entry}; for the bundled one, work from another folder.",
                    entry=entry,
                )
            )
        return names[entry]
    beside = path.with_name(f"{path.name or '_'}.toml")
    # After `mse condition cod.toml --out cod`, the folder is the study and the file is not.
    if inside.is_file() and beside.is_file() and kind_of(read_toml(beside)) == "life-history":
        return inside
    for candidate in (path, beside, inside):
        if candidate.is_file():
            return candidate
    noun = kind.removesuffix("s").replace("_", " ")
    raise InputError(
        tr(
            "{where}{path}: no such file, and no bundled {noun} has this name. {cure}",
            where=where,
            path=path,
            noun=word(noun),
            cure=suggest(Path(entry).stem, names),
        )
    )


def reference_to(path: Path, kind: str, folder: Path) -> str:
    """What `locate` needs to find a file again from `folder`."""
    if bundled(kind).get(path.stem) == path:
        return path.stem
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another Windows drive
        return path.resolve().as_posix()


def new_study(folder: str | Path, source: str = "pomada-industrial") -> Path:
    """Copy a bundled experiment, with its models and procedures, into a new folder."""
    folder, experiments = Path(folder), bundled("experiments")
    if source not in experiments:
        raise InputError(
            tr(
                "--from: no bundled experiment is '{source}'. {cure}",
                source=source,
                cure=suggest(source, experiments),
            )
        )
    if folder.is_file() or (folder.is_dir() and any(folder.iterdir())):
        raise InputError(
            tr(
                "{folder}: this already exists and is not empty. Choose another name.",
                folder=folder,
            )
        )
    text, document = read_text(experiments[source]), read_toml(experiments[source])
    for kind in ("operating_models", "procedures"):
        for name in document[kind]:
            # A model's tables lie in a folder of the same name.
            for file in (ROOT / kind / f"{name}.toml", *(ROOT / kind / name).glob("*")):
                _copy(file, folder / file.relative_to(ROOT))
        paths = ", ".join(f'"{kind}/{name}.toml"' for name in document[kind])
        text = re.sub(rf"(?ms)^{kind} = \[.*?\]", f"{kind} = [{paths}]", text)
    write_study_file(folder / "experiment.toml", text, document)
    return folder / "experiment.toml"


def _copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.suffix == ".toml":
        write_study_file(target, read_text(source), read_toml(source))
    else:
        shutil.copyfile(source, target)
