"""Workbooks (.xlsx, .xls, .ods) and zipped tables as grids. Styles are never read."""

import datetime
import io
import re
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree import ElementTree

from mse import limits
from mse.errors import InputError
from mse.formats.grid import Cell, Grid, grid_of, read_delimited
from mse.formats.text import decoded, read_bytes
from mse.messages import tr

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_TEXTS, _BOOKS = (".csv", ".tsv", ".txt"), (".xlsx", ".xls", ".ods")
#: A cell of an .xlsx sheet that holds anything: its attributes, and what is in it.
_CELL = re.compile(rb"<(?:\w+:)?c\s([^>/]*+)>((?:[^<]++|<(?!/?(?:\w+:)?c[\s>]))++)")
_PLACE = re.compile(rb'\br="([A-Z]{1,3})(\d{1,9})"')
_FORMULA, _VALUE = re.compile(rb"<(?:\w+:)?f[\s>/]"), re.compile(rb"<(?:\w+:)?v[^>/]*>([^<]+)")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, OSError, RuntimeError)


def is_workbook(path: Path) -> bool:
    return read_bytes(path, count=4) in (_ZIP, _OLD_EXCEL)


def read_workbook(path: Path, decimal: str | None = None) -> dict[str, Grid]:
    """Each visible sheet, or each zipped table, that holds anything: by name and in order."""
    from python_calamine import CalamineError

    data = read_bytes(path)
    try:
        grids = _unpacked(data, str(path), decimal)
    except InputError:
        raise
    except BaseException as error:
        # A damaged file can make the reader panic, which is no Exception.
        panicked = type(error).__name__ == "PanicException"
        if not (panicked or isinstance(error, (*_DAMAGE, CalamineError, ElementTree.ParseError))):
            raise
        raise InputError(
            tr(
                "{path}: the file is damaged, has a password, or is no workbook ({error}). Save "
                "it again as .xlsx or as CSV.",
                path=path,
                error=error,
            )
        ) from None
    return {name: grid for name, grid in grids.items() if grid.rows or grid.fault}


def _unpacked(
    data: bytes, source: str, decimal: str | None, nested: bool = False
) -> dict[str, Grid]:
    if not data.startswith(_ZIP):
        return _sheets(data, source, {})
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.TABLE_BYTES:
            raise InputError(
                tr(
                    "{source}: it unpacks to more than the limit of {limit} MB. Keep only the "
                    "rows and columns that are needed.",
                    source=source,
                    limit=limits.TABLE_BYTES // 2**20,
                )
            )
        names = archive.namelist()
        if nested or {"[Content_Types].xml", "content.xml"} & set(names):
            return _sheets(data, source, _sheet_files(archive))
        grids = {}
        for name in (name for name in names if not name.startswith("__MACOSX")):
            member, where = PurePosixPath(name.lower()), f"{source}, {name}"
            if member.suffix in _TEXTS:
                grids[name] = read_delimited(decoded(archive.read(name), where), where, decimal)
            elif member.suffix in _BOOKS:
                grids |= _unpacked(archive.read(name), where, decimal, nested=True)
    if not grids:
        raise InputError(
            tr("{source}: there is no CSV file or workbook in this archive.", source=source)
        )
    return grids


def _sheet_files(archive: zipfile.ZipFile) -> dict[str, bytes]:
    """The XML of each sheet of an .xlsx file, by the sheet's name."""
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    files = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
        if target := targets.get(link):
            files[sheet.get("name", "")] = archive.read(
                target[1:] if target[0] == "/" else f"xl/{target}"
            )
    return files


def _sheets(data: bytes, source: str, files: dict[str, bytes]) -> dict[str, Grid]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book, grids = CalamineWorkbook.from_filelike(io.BytesIO(data)), {}
    for about in book.sheets_metadata:
        if (about.typ, about.visible) != (SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible):
            continue
        where = tr("{source}, sheet '{sheet}'", source=source, sheet=about.name)
        errors, formula, size = _scanned(files.get(about.name, b""))
        if size > limits.SHEET_CELLS:
            fault = tr("a value lies very far from the table. Delete it, or save the table as CSV.")
            grids[about.name] = Grid(where, [], [], fault=fault)
            continue
        sheet = book.get_sheet_by_name(about.name)
        (top, left), rows = sheet.start or (0, 0), [list(map(_cell, r)) for r in sheet.to_python()]
        for (row, column), error in errors.items():
            rows[row - top][column - left] = error
        fault = formula and (
            tr(
                "cell {formula} has a formula with no stored value. Open the file in a "
                "spreadsheet, and save it again.",
                formula=formula,
            )
        )
        grids[about.name] = replace(grid_of(where, enumerate(rows, start=top + 1)), fault=fault)
    return grids


def _scanned(xml: bytes) -> tuple[dict[tuple[int, int], str], str, int]:
    """What the reader would take for empty cells: errors such as #DIV/0!, and the first formula
    that was never worked out. Also the cells that it would lay out, from the first to the last."""
    errors, formula, rows, columns = {}, "", set(), set()
    for attributes, content in (cell.groups() for cell in _CELL.finditer(xml)):
        if not (place := _PLACE.search(attributes)):
            continue
        rows.add(place[2])
        columns.add(place[1])
        if b't="e"' in attributes and (value := _VALUE.search(content)):
            errors[int(place[2]) - 1, _column(place[1])] = value[1].decode(errors="replace")
        elif not formula and _FORMULA.search(content) and not _VALUE.search(content):
            formula = "" if b't="str"' in attributes else (place[1] + place[2]).decode()
    height, width = ([0], [0]) if not rows else (list(map(int, rows)), list(map(_column, columns)))
    return errors, formula, (max(height) - min(height) + 1) * (max(width) - min(width) + 1)


def _column(letters: bytes) -> int:
    """A is 0, and AA is 26."""
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1])) - 1


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return str(value).strip()
