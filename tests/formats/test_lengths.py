import pytest

from mse import InputError
from mse.formats.length_columns import Choices
from mse.formats.length_tables import read_lengths
from mse.formats.tables import read_table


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
        "año;talla;frecuencia\n2010;5,5;1\n2010;6,5;2\n2010;7,5;1\n2011;6,5;1\n2011;7,5;2\n",
    ],
)
def test_every_layout_gives_the_same_counts(lengths, text):
    found = lengths(text)
    assert found.midpoints.tolist() == [5.5, 6.5, 7.5]
    assert found.counts.tolist() == [[1, 2, 1], [0, 1, 2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Length,a\n5,1\n6,2\n8,1\n9,1\n", "line 4.*uneven: 8 follows 6"),
        ("5,1.0\n6,2\n8,1\n9,1\n", "line 3.*uneven"),
        ("Length,a\n5,1\n6,-2\n7,1\n", "line 3, column 'a': -2 is negative"),
        ("Length,a,b\n5,1,0\n6,2,0\n7,1,0\n", "sample 'b' is empty"),
        ("a\n6.1\n5.9\n63\n6.4\n", "line 4.*over 6 times"),
    ],
)
def test_faults_are_placed(lengths, text, message):
    with pytest.raises(InputError, match=message):
        lengths(text)
