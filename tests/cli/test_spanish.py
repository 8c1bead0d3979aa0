"""Everything that a user is told exists in Spanish."""

import ast
import re
import tomllib
from concurrent.futures import ThreadPoolExecutor
from string import Formatter

import pytest

import mse
from mse import messages
from mse.errors import InputError
from mse.messages import current_language, speaking, tr
from tests.support import ROOT

SOURCES = {
    path.relative_to(ROOT / "mse").as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for path in sorted((ROOT / "mse").rglob("*.py"))
}
ERRORS = {"InputError", "KeyProblem", "ProcedureError", "error", "require", "_require"}
LBPA = ("fit", "lbpa", "pomada-simulated-lengths", "--biology", "pomada-industrial")
ENGLISH = re.compile(r"\b(the|is|of|and|from|should|with|assumed|estimate|Read)\b")


@pytest.fixture(autouse=True)
def no_language_set(monkeypatch):
    monkeypatch.delenv("MSE_LANG", raising=False)


def called(node):
    return ast.unparse(node.func).rpartition(".")[2] if isinstance(node, ast.Call) else None


def calls(*names):
    for file, tree in SOURCES.items():
        yield from ((file, node) for node in ast.walk(tree) if called(node) in names)


def messages_said():
    """Each call that fills a template, with its file and that template."""
    yield from ((file, call, call.args[0]) for file, call in calls("tr"))
    for file, call in calls("notice", "note", "failure"):
        if isinstance(call.func, ast.Name) and len(call.args) == 2:
            yield file, call, call.args[1]


def templates():
    first = [call.args[0] for _, call in calls("template")]
    first += [text for _, _, text in messages_said()]
    return {node.value for node in first if isinstance(node, ast.Constant)}


def entries():
    files = sorted((messages.LOCALES / "es").glob("*.toml"))
    texts = (file.read_text(encoding="utf-8") for file in files if file.name != messages.WORDS)
    return [entry for text in texts for entry in tomllib.loads(text).items()]


def placeholders(text):
    return {tuple(field) for _, *field in Formatter().parse(text) if field[0] is not None}


def bare_text(node):
    if called(node) in ("tr", "word"):
        return
    if isinstance(node, ast.Constant) and re.search(r"[a-z]{2} [a-z]", str(node.value)):
        yield node.value
    for child in ast.iter_child_nodes(node):
        yield from bare_text(child)


def test_every_template_has_one_entry_and_every_entry_is_used():
    english = [english for english, _ in entries()]
    assert templates() - set(english) == set()
    assert set(english) - templates() == set()
    assert len(english) == len(set(english))


def test_translations_keep_their_placeholders():
    assert [en for en, es in entries() if placeholders(en) != placeholders(es)] == []


def test_each_call_fills_its_template():
    for file, call, first in messages_said():
        place = f"{file}, line {call.lineno}"
        assert not isinstance(first, ast.JoinedStr | ast.BinOp), place
        if isinstance(first, ast.Constant):
            named = {name for name, *_ in placeholders(first.value)}
            assert named == {keyword.arg for keyword in call.keywords}, place


def test_no_error_is_built_from_bare_english():
    assert [(file, text) for file, call in calls(*ERRORS) for text in bare_text(call)] == []


def test_a_value_is_never_a_template_and_numbers_take_spanish_marks():
    with speaking("es"):
        assert tr("Did you mean '{nearest}'?", nearest="{a}.b") == "¿Quiso decir '{a}.b'?"
        assert messages.figure(1234.5, ",.1f") == "1\u00a0234,5"
    assert current_language() == "en"


def test_threads_follow_the_language():
    with speaking("es"), ThreadPoolExecutor(1) as pool:
        assert pool.submit(current_language).result() == "es"


@pytest.mark.parametrize("value", ["es", "ES", "es_EC.UTF-8"])
def test_a_bad_study_is_explained_in_the_environments_language(cli, study, monkeypatch, value):
    monkeypatch.setenv("MSE_LANG", value)
    path = study(replicates="muchas")
    assert f"{path}: replicates: debe ser un número entero" in cli("check", path, code=2).err
    assert "should be a valid integer" in cli("check", path, "--lang", "en", code=2).err


def test_an_unknown_language_is_refused(cli, monkeypatch):
    assert "--lang: there is no language 'xx'" in cli("list", "--lang", "xx", code=2).err
    monkeypatch.setenv("MSE_LANG", "xx")
    assert "MSE_LANG: there is no language 'xx'" in cli("list", code=2).err
    cli("list", "--lang", "es")


@pytest.mark.parametrize(
    "command",
    [
        *("run", "report", "list", "new", "check", "tune", "advise", "calibrate", "condition"),
        *("audit", "cpue", "fit lbpa", "fit integrated", "fit catch-at-age", "fit depletion"),
        "fit production",
    ],
)
def test_every_command_takes_lang(cli, command):
    assert "--lang" in cli(*command.split(), "--help").out


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("run pomada-industrial", "Falta '--out'"),
        ("advise x --ssb 1,5", "--ssb: debe ser un número. Escriba los decimales con punto"),
        ("run x --out y --seed z", "--seed: debe ser un número entero"),
        ("run x --sed 1", "No existe la opción --sed"),
        ("run x --out", "--out necesita un valor"),
        ("check a b", "Sobra: b"),
    ],
)
def test_a_mistyped_command_is_explained(cli, arguments, said):
    command, *rest = arguments.split()
    assert said in cli(command, "--lang", "es", *rest, code=2).err


def test_check_prints_words_and_decimal_commas_but_json_keeps_its_keys(cli):
    out = cli("check", "pomada-industrial", "--lang", "es").out
    assert re.search(r"F objetivo +0,6", out) and "no se encontraron errores" in out
    assert not ENGLISH.search(out)
    english = cli("check", "pomada-industrial", "--json").json
    assert cli("check", "pomada-industrial", "--json", "--lang", "es").json == english


def test_a_fit_and_its_conditioning(cli, tmp_path, monkeypatch):
    fitted = cli(*LBPA, "--out", tmp_path / "fit", "--lang", "es").out
    assert "error estándar" in fitted and "Se leyó" in fitted
    assert (tmp_path / "fit/estimates.csv").read_text("utf-8-sig").startswith("name,estimate,se")
    cli("condition", tmp_path / "fit", "--out", tmp_path / "en/model.toml")
    monkeypatch.setenv("MSE_LANG", "es")
    told = cli("condition", tmp_path / "fit", "--out", tmp_path / "es/model.toml").out
    assert "supuesto; se mantuvo fijo en el ajuste" in told
    assert not ENGLISH.search((fitted + told).replace(str(tmp_path), "").replace(str(ROOT), ""))
    en, es = (tomllib.loads((tmp_path / c / "model.toml").read_text("utf-8")) for c in ("en", "es"))
    assert en == es and es["sources"]["fitted_with"]


def test_a_rule_that_fails_on_a_worker_thread_is_reported_in_spanish(study):
    @mse.rule("falla-con-muchas")
    def failing(estimate, previous):
        return estimate.f_target * (-1 if len(previous) == 37 else 1)

    path = study(procedure={"rule": {"kind": "falla-con-muchas"}}, replicates=37)
    with pytest.raises(InputError, match="en el período .* devolvió un valor negativo"):
        mse.run(path, lang="es", workers=1)


def test_figures_follow_lang_and_the_environment(study, monkeypatch):
    result = mse.run(study())
    with pytest.raises(InputError, match="no hay escenario con el nombre 'x'"):
        mse.plot.trajectories(result, scenarios=["x"], lang="es")
    monkeypatch.setenv("MSE_LANG", "es")
    with pytest.raises(InputError, match="no hay escenario"):
        mse.plot.trajectories(result, scenarios=["x"])
