import pytest

from mse import InputError
from mse.performance.scores import SCORED
from mse.report.votes import read_votes


def thrice(text):
    return text + 2 * text.partition("\n")[2]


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
    found = tally(thrice(text))
    assert found.voters.to_dict() == {"Industrial": 3, "Artesanal": 6}
    assert found.approvals.to_numpy().tolist() == [[3, 0, 3], [3, 0, 0]]


@pytest.mark.parametrize(
    "header",
    [
        "Age group,Sector,Rules",
        "Hora,Nombre del sector,Reglas",
        "Marca temporal,¿En qué sector trabaja ahora?,¿Qué reglas aprobaría ahora?",
        "Grupo de edad,Grupo,Nombre de la regla",
    ],
)
def test_columns_are_found_by_whole_words(tally, header):
    found = tally(
        thrice(f"{header}\n18-30,Científico,ramp\n18-30,cientifico.,power\n31-50,B,linear\n")
    )
    assert found.approvals.T.to_dict("list") == {"Científico": [3, 0, 3], "B": [0, 3, 0]}


@pytest.mark.parametrize(
    ("sectors", "shown"),
    [
        ("aaabbccd", {"a": 3, "*": 5}),
        ("aaaabbbc", {"a": 4, "*": 4}),  # c would be everyone less a and b
        ("aaab", {}),
        ("ab", {}),
    ],
)
def test_no_sector_of_fewer_than_three_can_be_seen_or_worked_out(tally, sectors, shown):
    found = tally("sector,vote,catch\n" + "".join(f"{name},ramp,1\n" for name in sectors))
    assert found.voters.to_dict() == found.weighers.to_dict() == shown
    assert found.overall_approvals["ramp"] == found.respondents == len(sectors)


def test_a_sector_in_which_few_gave_weights_is_not_shown_either(tally):
    found = tally("sector,vote,catch\n" + "a,ramp,1\n" * 3 + "b,ramp,\n" * 2 + "b,ramp,1\n")
    assert list(found.approvals.index) == ["a", "b"] and found.weights.empty


def test_each_persons_weights_count_the_same(tally):
    found = tally(thrice("sector;Peso [Captura];Peso [p_collapse]\na;30;10\na;1;1\nb;0;0,5\n"))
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
        ('sector,Rank the rules\na,"ramp;power;linear;"\n', "ranks the rules"),
        ('sector,rules\na,"ramp;power;linear;"\nb,"power;ramp;linear;"\n', "ranks the rules"),
        ("sector,colour\na,red\n", "no votes were found"),
    ],
)
def test_bad_votes_are_named(tally, text, message):
    with pytest.raises(InputError, match=message):
        tally(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Aprueba [ramp],Entiende [ramp]\nNo,Sí\n", "both .* may hold the vote"),
        ("Reglas que aprueba,Entiende [ramp]\npower,Sí\n", "both .* may hold the vote"),
        ("Sector,¿Qué reglas NO aprueba?\na,ramp\n", "which rules people reject"),
        ("Ordene [catch],Ordene [p_green]\n1,2\n", "is a ranking"),
    ],
)
def test_another_question_is_never_counted_as_the_vote(tally, text, message):
    with pytest.raises(InputError, match=message):
        tally(thrice(text))


def test_rules_go_by_their_labels_and_titles_too(tmp_path):
    aliases = {"ramp": ["Rampa", "Target effort, cut when low"], "power": ["Raíz cuadrada"]}
    text = 'voto\n"Target effort, cut when low, raiz cuadrada"\nRampa\npower\n'
    (tmp_path / "votes.csv").write_text(text, encoding="utf-8")
    found = read_votes(tmp_path / "votes.csv", ["ramp", "power"], SCORED, aliases=aliases)
    assert found.overall_approvals.to_dict() == {"ramp": 2, "power": 2}
