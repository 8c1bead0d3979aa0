import pytest

from mse import InputError
from mse.performance.evaluation import SCORED
from mse.report.votes import read_votes


@pytest.fixture
def tally(tmp_path):
    def read(text):
        (tmp_path / "votes.csv").write_text(text, encoding="cp1252")
        return read_votes(tmp_path / "votes.csv", ["ramp", "linear", "power"], SCORED)

    return read


@pytest.mark.parametrize(
    "text",
    [
        'Timestamp,Name,Sector,Which rules do you approve?\n1,A,Industrial,"ramp, power"\n'
        "2,B,Artesanal,Ramp\n3,C,artesanal,\n",
        "Nombre;¿A qué sector pertenece?;Voto [ramp];Voto [linear];Voto [power]\n"
        "A;Industrial;Sí;No;Sí\nB;Artesanal;sí;;no\nC;Artesanal;no;no;no\n",
        "email,sector,ramp,linear,power\na@example.org,Industrial,1,0,1\nb@example.org,Artesanal,1,0,0\nc@example.org,Artesanal,0,0,0\n",
    ],
)
def test_approvals_are_tallied_by_sector(tally, text):
    found = tally(text)
    assert found.voters.to_dict() == {"Industrial": 1, "Artesanal": 2}
    assert found.approvals.to_numpy().tolist() == [[1, 0, 1], [1, 0, 0]]


def test_each_persons_weights_count_the_same(tally):
    found = tally("sector;Peso [Captura];Peso [p_collapse]\na;30;10\na;1;1\nb;0;0,5\n")
    assert found.weights.to_numpy().tolist() == [[0.625, 0.375], [0, 1]]
    assert found.overall_weights["catch"] == pytest.approx(1.25 / 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "sector,vote\na,ramp\nb,rampa\n",
            "line 3, column 'vote': 'rampa' is an unknown rule. Did you mean 'ramp'",
        ),
        ("sector,vote\na,zigzag\n", "'zigzag' is an unknown rule"),
        ("sector,ramp,zigzag\na,1,0\n", "column 'zigzag' is for an unknown rule"),
        ("sector,ramp\na,maybe\n", "maybe is neither yes nor no"),
        ("sector,catch,cacth2\na,1,5\n", "unknown indicator"),
        ("sector,colour\na,red\n", "no votes were found"),
    ],
)
def test_bad_votes_are_named(tally, text, message):
    with pytest.raises(InputError, match=message):
        tally(text)
