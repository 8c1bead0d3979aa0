import pytest

from mse import InputError
from mse.formats.length_columns import Choices
from mse.formats.length_tables import read_lengths
from mse.formats.periods import calendar_order
from mse.formats.tables import read_table

PLUS_CLASSES = ("X7.5.", "7.5plus", "7.5 y +", "7.5 ó más", "más de 7", "+7.5")


def tally(header, row):
    return "\n".join(
        [header, *(row.format(5 + i, n, sum(FISH[: i + 1])) for i, n in enumerate(FISH))]
    )


FISH = [1, 4, 9, 12, 7, 3, 2]


@pytest.fixture
def lengths(tmp_path):
    def read(text, **options):
        (tmp_path / "lengths.csv").write_text(text, encoding="utf-8")
        return read_lengths(read_table(tmp_path / "lengths.csv"), 0.5, 1.0, Choices(**options))

    return read


@pytest.mark.parametrize(
    "text",
    [
        "Length,2010,2011\n5.5,1,0\n6.5,2,1\n7.5,1,2\n",
        "a,b,Length,notes\n1,0,5.5,wet\n2,1,6.5,\n1,2,7.5,\nTotal,3,,\n",
        "2010.0,2011.0\n6.2,7.1\n5.0,6.0\n7.9,7.5\n6.9,\n",
        "5.5,1,0\n6.5,2,1\n7.5,1,2\n",
        ",2010,2011\n5.5,1,\n6.5,2,1\n7.5,1,2\n",
        "Talla;A;B;Total\n7,5;1;2;3\n6,5;2;1;3\n5,5;1;0;1\n",
        "año,5.5,6.5,7.5\n2010,1,2,1\n2011,0,1,2\n",
        "2010,2011\n6.2,7.1\n5.0,6.0\n7.9,7.5\n6.9,\n",
        "year,length\n2011,7.1\n2010,6.2\n2010,5.0\n2011,6.0\n2010,7.9\n2011,7.5\n2010,6.9\n",
        '"","talla","X2010","X2011"\n"1",5.5,1,0\n"2",6.5,2,1\n"3",7.5,1,2\n',
        '"","V1","V2","V3"\n"1",5.5,1,0\n"2",6.5,2,1\n"3",7.5,1,2\n',
        '"talla" "X2010" "X2011"\n"1" 5.5 1 0\n"2" 6.5 2 1\n"3" 7.5 1 2\n',
        '"","X2010","X2011"\n"1",6.2,7.1\n"2",5.0,6.0\n"3",7.9,7.5\n"4",6.9,NA\n#layout=raw',
        "desde;hasta;2010;2011\n5;6;1;0\n6;7;2;1\n7;8;1;2\n",
        "2011,max length,2010,min length\n0,6,1,5\n1,7,2,6\n2,8,1,7\n",
        "Talla;2010;2011\n5-6;1;0\n6 – 7;2;1\n7-8;1;2\n",
        "Clase;Marca de clase;2010;2011\n5-5,9;5,5;1;0\n6-6,9;6,5;2;1\n7-7,9;7,5;1;2\n",
        "intervalo;2010;2011\n5-5,9;1;0\n6-6,9;2;1\n7-7,9;1;2\n",
        "Talla;2010;2011\n5-6;1;0\n6-7;2;1\n7+;1;2\n",
        "Talla;2010;2011\n5,5;1;0\n6,5;2;1\n7,5+;1;2\n",
        "Talla;2010;2011\n(cm);n;n\n5,5;1;0\n6,5;2;1\n7,5;1;2\n",
        "Length,2012,2011,2010,2009,Peso medio\n5.5,0,0,1,,0.2\n6.5,0,1,2,,0.3\n7.5,0,2,1,,0.5\n",
        "Length,ene-2011,dic-2010\n5.5,0,1\n6.5,1,2\n7.5,2,1\n",
        'Var1,Var2,Freq\n"(5,6]",2010,1\n"(6,7]",2010,2\n"(7,8]",2010,1\n"(6,7]",2011,1\n"(7,8]",2011,2\n',
        "Año;Talla;Número de individuos\n2011;6,5;1\n2011;7,5;2\n"
        "2010;5,5;1\n2010;6,5;2\n2010;7,5;1\n",
        "n,year,length,weight\n1,2011,7.1,3\n2,2010,6.2,2\n3,2010,5.0,1\n4,2011,6.0,2\n5,2010,7.9,4\n6,2011,7.5,4\n7,2010,6.9,3\n",
        "Year,Month,Fleet,Sex,Nsamps,5,6,7\n2011,7,1,0,3,0,1,2\n2010,7,1,0,4,1,2,1\n",
        "#_yr month fleet sex part Nsamp f5 f6 f7 m5 m6 m7\n2010 7 1 3 0 4 1 1 0 0 1 1\n"
        "2011 7 1 3 0 3 0 1 1 0 0 1\n2011 7 -2 3 0 3 9 9 9 9 9 9\n-9999 0 0 0 0 0 0 0 0 0 0 0\n",
        "#Yr,Seas,Flt/Svy,Gender,part,N,5,6,7\n2011,7,1,0,0,3,0,1,2\n2010,7,1,0,0,4,1,2,1\n",
        "talla,20/11/23,14/02/24\n5.5,1,0\n6.5,2,1\n7.5,1,2\n",
        "talla,2.2024,11.2023\n5.5,0,1\n6.5,1,2\n7.5,2,1\n",
        "talla,hasta,2010,2011\n5,6,1,0\n6,7,2,1\n7,8,1,2\n",
        "limite superior,2010,2011\n6,1,0\n7,2,1\n8,1,2\n",
        "temporada,5.5,6.5,7.5\n20/21,1,2,1\n21/22,0,1,2\n",
        "zona,5.5,6.5,7.5\nnorte,1,2,1\nsur,0,1,2\n",
        *(f"year,X5.5,X6.5,{plus}\n2010,1,2,1\n2011,0,1,2\n" for plus in PLUS_CLASSES),
        "fecha,talla,n\n2010-03-01,5.5,1\n2010-03-01,6.5,2\n2010-03-01,7.5,1\n"
        "2011-03-01,6.5,1\n2011-03-01,7.5,2\n",
        "año,Total length\n2011,7.1\n2010,6.2\n2010,5.0\n2011,6.0\n2010,7.9\n2011,7.5\n2010,6.9\n",
        "año,X5.5,X6.5,X7.5,depth\n2011,0,1,2,40\n2010,1,2,1,35\n",
        "año;talla;frecuencia\n2010;5,5;1\n2010;6,5;2\n2010;7,5;1\n2011;6,5;1\n2011;7,5;2\n",
    ],
)
def test_every_layout_gives_the_same_counts(lengths, text):
    text, _, layout = text.partition("#layout=")
    found = lengths(text, layout=layout or None)
    assert found.midpoints.tolist() == [5.5, 6.5, 7.5]
    assert found.counts.tolist() == [[1, 2, 1], [0, 1, 2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Length,a\n5,1\n6,2\n8,1\n9,1\n", "line 4.*uneven: 8 follows 6"),
        ("5,1.0\n6,2\n8,1\n9,1\n", "line 3.*uneven"),
        ("Length,a\n5,1\n6,-2\n7,1\n", "line 3, column 'a': -2 is negative"),
        ("Length,a,b\n5,0,0\n6,0,0\n7,0,0\n", "every sample is empty"),
        ("Length,2010,2011,qty\n5,1,0,3\n6,2,1,9\n7,1,2,4\n", "'qty' may or may not.*--sample"),
        ("Length,n,qty\n5,1,0\n6,2,1\n7,1,2\n", "'qty' may or may not.*--sample"),
        ("year,length,qty\n2010,5,3\n2010,6,1\n", "'qty' may count.*--count.*--layout raw"),
        ("year,talla,longitud\n2010,5,80\n2010,6,81\n", "may be the length.*--length"),
        (",2010,2011\n1,6,7\n2,5,6\n3,7,7\n", "row numbers, or length classes.*--layout"),
        ("year,fleet,5,6,7\n2010,a,1,2,1\n2010,b,1,2,1\n", "fleets 'a', 'b'.*--fleet"),
        ("Length,a\n5-6,1\n6-7,2\n7-9,1\n9-10,1\n", "line 4.*not as wide"),
        ("Length,a\n5-6,1\n6-7,2\n12+,1\n", "line 4.*does not adjoin"),
        ("year,length\n2010,5\n,6\n", "line 3.*names no sample"),
        (tally("año,talla,porcentaje", "2021,{0},{1}"), "'porcentaje' may count"),
        (tally("año,talla,porcentaje,N", "2021,{0},{1},600"), "'porcentaje', 'N' may count"),
        (tally("talla,Frec 2021,Acum 2021", "{0},{1},{2}"), "'Acum 2021' may or may not"),
        ("year,5,6,7,8 etc\n2010,1,2,1,9\n", "'8 etc' may be a length class"),
        ("año,a,b\n2010,5,3\n2010,6,2\n2011,5,3\n", "'a', 'b' may be the length"),
        ("a\n6.1\n5.9\n63\n6.4\n", "line 4.*over 6 times"),
    ],
)
def test_faults_are_placed(lengths, text, message):
    with pytest.raises(InputError, match=message):
        lengths(text)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Length,2010,2011,qty\n5.5,1,0,3\n6.5,2,1,9\n7.5,1,2,4\n", {"samples": ["2010", "2011"]}),
        (
            "year,length,qty\n2010,5.5,1\n2010,6.5,2\n2010,7.5,1\n2011,6.5,1\n2011,7.5,2\n",
            {"count": "qty"},
        ),
        ("year,fleet,5.5,6.5,7.5\n2010,a,1,2,1\n2010,b,9,9,9\n2011,A,0,1,2\n", {"fleet": "a"}),
        (
            "talla,longitud,2010,2011\n5.5,80,1,0\n6.5,83,2,1\n7.5,81,1,2\n",
            {"length": "talla", "samples": ["2010", "2011"]},
        ),
    ],
)
def test_the_option_that_a_refusal_names_settles_it(lengths, text, options):
    with pytest.raises(InputError, match=f"--{next(iter(options)).removesuffix('s')}"):
        lengths(text)
    assert lengths(text, **options).counts.tolist() == [[1, 2, 1], [0, 1, 2]]


@pytest.mark.parametrize(
    "names",
    [
        ["2024.1", "2024.2", "2024.10", "2024.12", "2025.1"],
        ["2024", "2024.25", "2024.5", "2024.75"],
        ["Q4 2023", "Q1 2024", "Q2 2024"],
        ["2023-IV", "2024-I", "2024-III"],
        ["dic 2023", "ene 2024", "abr 2024", "August 2024"],
        ["28/01/2024", "03/02/2024", "01/03/2024"],
        ["m2", "m9", "m10"],
    ],
)
def test_periods_are_put_in_calendar_order(names):
    backwards = names[::-1]
    assert [backwards[i] for i in calendar_order(backwards)] == names
    assert calendar_order(["north", "south"]) is None


def test_ranges_that_r_has_made_into_names_are_ranges(lengths):
    found = lengths("year,X10.12,X12.14,X14.16,X16.\n2010,1,2,3,4\n")
    assert found.midpoints.tolist() == [11, 13, 15, 17] and found.open_ends == (None, 17)


@pytest.mark.parametrize("step", [1, 7])
def test_serial_numbers_are_no_counts_once_rows_are_removed_or_sorted(lengths, step):
    serials = [number * step % 50 + 1 for number in range(50) if number != 20]
    rows = "".join(f"{number},2010,{5.2 + number % 3}\n" for number in serials)
    assert lengths(f"N°,año,talla\n{rows}").counts.sum() == 49


def test_names_with_short_years_are_put_in_order_only_if_they_run_one_way():
    assert calendar_order(["T3-23", "T4-23", "T1-24"]) == [0, 1, 2]
    assert calendar_order(["T2-24", "T1-24", "T4-23"]) == [2, 1, 0]
    assert calendar_order(["T4-23", "T1-24", "T2-23", "T2-24"]) is None
