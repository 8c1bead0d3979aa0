"""Reading and writing text files, whatever editor or spreadsheet saved them."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mse import limits
from mse.errors import FileInUse, InputError
from mse.formats.ledger import note_file
from mse.messages import tr

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_file(path: Path, limit: int = limits.TABLE_BYTES) -> None:
    """Refuse a path that is missing, is a folder, or is too large to be what it should be."""
    if path.is_dir():
        raise InputError(tr("{path}: this is a folder. Name a file in it.", path=path))
    if not path.is_file():
        raise InputError(tr("{path}: no such file. Check the name and the folder.", path=path))
    if path.stat().st_size > limit:
        raise InputError(
            tr(
                "{path}: the file is larger than the limit of {limit} MB. Check that it is the "
                "right one, or keep only the rows and columns that are needed.",
                path=path,
                limit=limit // 2**20,
            )
        )
    note_file(path)


def read_bytes(path: Path, limit: int = limits.TABLE_BYTES, count: int = -1) -> bytes:
    """The whole file, or its first `count` bytes."""
    check_file(path, limit)
    with accessing(path), path.open("rb") as file:
        return file.read(count)


@contextmanager
def accessing(path: Path) -> Iterator[None]:
    """Windows refuses a file that another program holds as if it were a matter of permission."""
    try:
        yield
    except (PermissionError, BlockingIOError):
        raise FileInUse(path) from None


def read_text(path: Path, limit: int = limits.TABLE_BYTES) -> str:
    return decoded(read_bytes(path, limit), path)


def decoded(data: bytes, source: object) -> str:
    """Text with plain newlines, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    try:
        text = _decode(data)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(
            tr("{source}: this is not a text file. Save it again as UTF-8 text.", source=source)
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    # DOS programs end a file with Ctrl-Z, and macOS may store accents apart from their letters.
    return unicodedata.normalize("NFC", text.rstrip("\x1a"))


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:400]
    if head.count(0) > len(head) // 3:
        return data.decode("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def folded(label: str) -> str:
    """A label without case, accents or a final full stop."""
    letters = unicodedata.normalize("NFKD", label.casefold())
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return bare.strip().removesuffix(".").strip() or bare.strip()


def plain(name: str) -> str:
    """The same, without differences in spacing either, for matching what people type."""
    return re.sub(r"[\s_-]+", "_", folded(name))


def words(name: str) -> list[str]:
    """The runs of letters in a name, without case or accents."""
    return re.findall(r"[^\W\d_]+", folded(name))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that becomes `path` only if the block ends well."""
    scratch = path.with_name(f".{path.name}.partial")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        yield scratch
        with accessing(path):
            scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding=encoding, newline="\n")


def relative(folder: Path, entry: str) -> Path:
    """A path in a study file, which may have been written on Windows."""
    return folder / entry.replace("\\", "/")
