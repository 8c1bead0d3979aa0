import random
import re
import tracemalloc
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt

from mse import InputError
from mse.formats.tables import read_table

ROWS = [["año", "captura"], [2020, 1.5], [2021, 1178]]


def xlsx(path, edit=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    edit(book.active)
    book.save(path)
    return path


def rewritten(path, member, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in parts.items():
            archive.writestr(name, change(data) if name == member else data)
    return path


def xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("datos")
    for i, row in enumerate(ROWS):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    book.save(path)
    return path


def ods(path):
    pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_excel(path, index=False, engine="odf")
    return path


def zipped(path, **members):
    members = members or {"Form": "año;captura\n2020;1,5\n2021;1.178\n"}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("__MACOSX/._Form.csv", b"\0\5")
        for name, text in members.items():
            archive.writestr(f"{name}.csv", text.encode("cp1252"))
    return path


def badly_styled(path):
    return rewritten(
        xlsx(path), "xl/styles.xml", lambda xml: xml.replace(b"<fill>", b'<fill odd="1"><x/>')
    )


KINDS = {"a.xlsx": xlsx, "a.xls": xls, "a.ods": ods, "a.csv.zip": zipped, "b.xlsx": badly_styled}


@pytest.mark.parametrize("name", KINDS)
def test_every_kind_of_file_gives_the_same_table(tmp_path, name):
    table = read_table(KINDS[name](tmp_path / name))
    assert (table.series("year").tolist(), table.numbers("catch").tolist()) == (
        [2020, 2021],
        [1.5, 1178],
    )


@pytest.mark.parametrize("name", KINDS)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path, name):
    path = KINDS[name](tmp_path / name)
    whole, rng, refused = path.read_bytes(), random.Random(1), 0
    for trial in range(60):
        data = bytearray(whole if trial % 3 else whole[: rng.randrange(5, len(whole))])
        data[rng.randrange(4, len(data))] ^= 1 << rng.randrange(8)
        path.write_bytes(data)
        try:
            read_table(path)
        except InputError as error:
            refused += name in str(error)
    assert refused > 10


def test_an_archive_of_several_tables_asks_which(tmp_path):
    path = zipped(tmp_path / "a.zip", one="a\n1\n", two="a\n2\n")
    with pytest.raises(InputError, match="--sheet"):
        read_table(path)
    assert read_table(path, sheet="two.csv").numbers("a").tolist() == [2]


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [
        ("B3", "=B2*2", "cell B3 has a formula with no stored value. Open"),
        ("B3", "#DIV/0!", "line 3, column 'captura': '#DIV/0!' is not a number"),
        ("XFD1000000", 1, "very far from the table"),
    ],
)
def test_what_would_pass_for_an_empty_cell_is_refused(tmp_path, cell, value, message):
    path = xlsx(tmp_path / "a.xlsx", lambda sheet: sheet.__setitem__(cell, value))
    with pytest.raises(InputError, match=message):
        read_table(path).numbers("catch", 0)


def test_a_formula_with_its_value_is_read(tmp_path):
    path = xlsx(tmp_path / "a.xlsx", lambda sheet: sheet.__setitem__("B3", "=B2*2"))
    rewritten(
        path, "xl/worksheets/sheet1.xml", lambda xml: re.sub(rb"<v ?/>|<v></v>", b"<v>3</v>", xml)
    )
    assert read_table(path).numbers("catch").tolist() == [1.5, 3]


def test_memory_follows_the_cells_that_hold_values(tmp_path):
    def widen(sheet):
        for row in range(4, 1000):
            sheet.cell(row, 1, 2018 + row)
            sheet.cell(row, 16_000).number_format = "0.00"

    path = xlsx(tmp_path / "a.xlsx", widen)
    tracemalloc.start()
    table, (_, peak) = read_table(path), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert table.cells.shape == (998, 2) and peak < 10e6
