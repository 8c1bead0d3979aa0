import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mse import InputError
from mse.formats.numbers import readings
from mse.formats.tables import read_table, write_csv

SPANISH = "Año;Captura;Zona\n2020;1.431.139;Río\n2021;0,816;Mar\n2022;1.178;río\n"


@pytest.fixture
def table(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "data.csv").write_bytes(text.encode(encoding))
        return read_table(tmp_path / "data.csv", **options)

    return read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be"]
)
@pytest.mark.parametrize(
    "text",
    [
        SPANISH,
        SPANISH.replace("\n", "\r\n"),
        SPANISH.replace("\n", "\r"),
        SPANISH.replace(";", "\t"),
        "sep=;\n" + SPANISH,
        "Desembarques, 2020 a 2022;;\n;;\n" + SPANISH.replace("\n2021", "\n;;\n\n2021") + ";;\n",
        SPANISH.replace("Año;Captura", " AÑO ; captura ").replace("\n", ";;\n"),
        "".join(f";{line}\n" for line in SPANISH.splitlines()),
        'year,catch,zona\n2020,"1,431,139",Río\n2021,0.816,Mar\n2022,"1,178",río\n',
        SPANISH.replace("1.431.139", "1 431 139").replace("1.178", "1\u00a0178"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(table, text, encoding):
    found = table(text, encoding)
    assert found.series("year").tolist() == [2020, 2021, 2022]
    assert found.numbers("catch").tolist() == [1431139, 0.816, 1178]
    assert found.labels("zona").tolist() == ["Río", "Mar", "Río"]


@pytest.mark.parametrize(
    "text", ["a;b\n1;1.178\n2;900\n", "a,b\n1,1.178\n2,900\n", "a\tb\n1\t1,178\n"]
)
def test_a_number_that_may_be_a_thousand_is_refused_until_an_option_settles_it(table, text):
    with pytest.raises(InputError, match=r"data.csv, line 2, column 'b'.*1.178 or 1178.*--decimal"):
        table(text).numbers("b")
    assert {table(text, decimal=mark).numbers("b")[0] for mark in ".,"} == {1.178, 1178}


def test_one_column_of_decimal_commas_is_not_split(table):
    assert table("Talla\n41,5\n35,2\n40\n").numbers(0).tolist() == [41.5, 35.2, 40]
    assert table("10,5\n12,8\n14,20\n").numbers(1).tolist() == [5, 8, 20]
    with pytest.raises(InputError, match="--decimal"):
        table("41,5\n35,2\n40,1\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n\n3,x\n", r"line 4, column 'b': 'x' is not a number"),
        ("a,b\n1,2\n3,\n", r"line 3, column 'b': the value is missing"),
        ("a,b\n1,2\n3,inf\n", "not a number"),
        ("a,b\n1,2\n3,4,5\n", "line 3: the row has more values"),
        ("a,c\n1,2\n", "no column 'b'. The columns found are: a, c"),
        ("b,B\n1,2\n", "two columns"),
        ("a,b\n", "no rows"),
        ("", "empty"),
    ],
)
def test_faults_are_placed(table, text, message):
    with pytest.raises(InputError, match=message):
        table(text).numbers("b")


def test_a_workbook_skips_its_cover_and_names_its_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notas"])
    for row in (["Título"], [], [None, "a", "b"], [None, 1, 1.178], [None, 2, "0,5"]):
        (book["Datos"] if "Datos" in book else book.create_sheet("Datos")).append(row)
    book.save(tmp_path / "data.xlsx")
    assert read_table(tmp_path / "data.xlsx").numbers("b").tolist() == [1.178, 0.5]
    book.copy_worksheet(book["Datos"])
    book.save(tmp_path / "data.xlsx")
    with pytest.raises(InputError, match="--sheet"):
        read_table(tmp_path / "data.xlsx")
    assert len(read_table(tmp_path / "data.xlsx", sheet="datos")) == 2


@given(st.floats(-1e12, 1e12), st.integers(0, 6))
def test_numbers_round_trip_in_both_styles(value, decimals):
    english = f"{value:,.{decimals}f}"
    spanish = english.translate(str.maketrans(",.", ".,"))
    assert readings(english)["."] == readings(spanish)[","] == float(f"{value:.{decimals}f}")


def test_text_in_a_csv_cannot_run_as_a_formula(tmp_path):
    write_csv(
        tmp_path / "out.csv",
        pd.DataFrame({"=a": ["=1+1", "@x", "-2+3", "año"], "n": [-1.5, 0, 1, 2]}),
    )
    back = pd.read_csv(tmp_path / "out.csv")
    assert back["'=a"].tolist() == ["'=1+1", "'@x", "'-2+3", "año"]
    assert np.array_equal(back["n"], [-1.5, 0, 1, 2])
