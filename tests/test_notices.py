"""Every warning is a notice with a code, and a notice goes wherever a string would."""

import ast
import copy
import json
import pickle
import re
import tomllib
import warnings
from collections import defaultdict

import jinja2
import numpy as np
import openpyxl
import pandas as pd
import pytest

import mse
from mse.assessment.fit import FORMAT_VERSION, load_fit, plain_json, save_fit
from mse.errors import StudyWarning, warn
from mse.formats.toml import write_toml
from mse.messages import speaking
from mse.notices import GENERAL, Notice, gravest_first, note, notice, verbatim
from mse.performance.evaluation import Evaluation
from mse.report import terminal
from mse.report.cautions import cautions
from mse.report.language import language
from mse.report.naming import Names
from scripts.keys import notices as catalogue
from tests.support import ROOT

SOURCES, USES = catalogue.sources(), catalogue.uses()
LBPA = ("lbpa", "pomada-simulated-lengths")
#: Codes whose wordings have one meaning, though they share few words.
ONE_MEANING = {
    "model-differs-from-source": "The model does not give back what its assessment printed.",
    "not-converged": "An optimiser stopped short of an optimum.",
    "steepness-of-one": "MESTOCK does not use a steepness of exactly 1.",
}
_WARNINGS = re.compile(r"(warnings|doubts)$")


def bound():
    return notice(
        "parameter-at-bound",
        "The fit ended on a bound of {names}. The standard errors take these as known, so they "
        "are too small.",
        names="<q> & 'M'",
    )


def name_of(node):
    return ast.unparse(node).rpartition(".")[2]


def is_bare(node):
    """Whether an expression gives plain words, or a list with some."""
    match node:
        case ast.JoinedStr() | ast.Constant(value=str()):
            return True
        case ast.Call(func=function):
            return name_of(function) in ("tr", "t", "str", "strip", "format", "join", "replace")
        case ast.List(elts=parts) | ast.Tuple(elts=parts):
            return any(map(is_bare, parts))
        case ast.ListComp(elt=part) | ast.GeneratorExp(elt=part) | ast.Starred(value=part):
            return is_bare(part)
        case ast.BinOp(left=one, right=other) | ast.IfExp(body=one, orelse=other):
            return is_bare(one) or is_bare(other)
    return False


def holds_strings(annotation):
    return bool(annotation and re.match(r"\w+\[str[],]", ast.unparse(annotation)))


def warns_without_a_code(node):
    match node:
        case ast.Call(func=ast.Attribute(value=ast.Name(id="warnings"), attr="warn")):
            return True
        case ast.Call(func=ast.Attribute(value=owner, attr="append" | "extend" | "insert")):
            return _WARNINGS.search(name_of(owner)) and is_bare(node.args[-1])
        case ast.Call(func=function, args=[first, *_]) if name_of(function) in ("warn", "_warn"):
            return is_bare(first)
        case ast.Call(func=ast.Attribute(attr="note"), args=[only]):
            return is_bare(only)
        case ast.Assign(targets=[target]) | ast.AugAssign(target=target):
            return _WARNINGS.search(name_of(target)) and is_bare(node.value)
        case ast.AnnAssign(target=target):
            return _WARNINGS.search(name_of(target)) and holds_strings(node.annotation)
        case ast.arg(arg=name, annotation=kind) | ast.FunctionDef(name=name, returns=kind):
            return _WARNINGS.search(name) and holds_strings(kind)
    return False


def test_every_warning_is_a_notice():
    bare = [
        f"{file}, line {node.lineno}"
        for file, tree in SOURCES.items()
        for node in ast.walk(tree)
        if file != "errors.py" and warns_without_a_code(node)
    ]
    assert bare == []


@pytest.mark.parametrize(
    "source",
    [
        "warnings.warn(doubt, StudyWarning)",
        "fit.warnings.append(tr('Words.'))",
        "doubts += [f'{where}: {text}' for text in found]",
        "terminal.warn([t('some.key')])",
        "table.note(tr('Words.'))",
        "warnings: list[str] = []",
        "def model_doubts() -> Iterator[str]: ...",
    ],
)
def test_a_bare_warning_would_be_found(source):
    assert any(map(warns_without_a_code, ast.walk(ast.parse(source))))


def test_each_code_and_its_words_are_written_out_and_the_code_is_kebab_case():
    kebab = re.compile(r"[a-z][a-z0-9]*(-[a-z0-9]+)*")
    assert [use for use in USES if not (kebab.fullmatch(use.code) and use.english)] == []
    assert GENERAL not in {use.code for use in USES}


def stems(english):
    plain = re.findall(r"[a-z]{4,}", re.sub(r"\{.*?\}", "", english).lower())
    common = {"that", "this", "these", "with", "from", "have", "which", "there", "they", "than"}
    return {word[:5] for word in plain if word not in common}


def are_related(wordings):
    """Whether a chain of wordings joins them all, each with two words of the one before."""
    joined, *rest = map(stems, sorted(wordings))
    while near := [words for words in rest if len(words & joined) >= 2]:
        joined, rest = joined.union(*near), [words for words in rest if words not in near]
    return not rest


def grouped(key, value):
    groups = defaultdict(set)
    for use in USES:
        groups[getattr(use, key)].add(getattr(use, value))
    return groups


def test_a_code_has_one_meaning():
    unlike = {code for code, said in grouped("code", "english").items() if not are_related(said)}
    assert unlike - ONE_MEANING.keys() == set(), "split the code, or list it in ONE_MEANING"
    assert not are_related({"The fit did not converge.", "The fit ended on a bound."})


def test_a_code_has_one_level_and_a_wording_has_one_code():
    assert [code for code, levels in grouped("code", "level").items() if len(levels) > 1] == []
    assert [codes for codes in grouped("english", "code").values() if len(codes) > 1] == []


def test_the_table_of_codes_is_current():
    written = (ROOT / "docs/notices.md").read_text(encoding="utf-8")
    assert written == catalogue.page(), "run `make keys`"


def test_the_table_takes_in_every_constructor():
    source = """
from mse.notices import failure, note as told
_KEPT = template("Kept words.")
failure("a", "Words."), told("b", _KEPT), t.notice("c", "caution.one_replicate", "note"), note(x)
"""
    found = [(u.code, u.level, u.english[:8]) for u in catalogue.uses_in("", ast.parse(source))]
    assert found == [
        ("a", "failure", "Words."),
        ("b", "note", "Kept wor"),
        ("c", "note", "With one"),
    ]


def test_the_examples_of_the_table_run():
    for example in re.findall(r"```python\n(.*?)```", catalogue.OPENING, re.DOTALL):
        exec(example, {})


@pytest.mark.parametrize(
    "again", [copy.copy, copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))]
)
def test_a_copy_keeps_its_code_and_its_language(again):
    with speaking("es"):
        said = bound().at("rule").at("a.toml")
    copied = again(said)
    assert isinstance(copied, Notice) and copied.record() == said.record()
    assert copied.place == "a.toml: rule" and "The fit" not in copied
    assert copied.in_language("en") == f"a.toml: rule: {bound()}"


def test_a_notice_pickles_whatever_it_was_told_of():
    said = notice("some-code", "{keys} {share:.0%}", keys={"a": 1}.keys(), share=np.array(0.5))
    assert pickle.loads(pickle.dumps(said)).in_language("es") == said


def test_more_words_and_a_place_leave_the_code():
    said = bound().followed_by("Fix {it}.").about("a.csv").about("b.csv")
    assert (said, said.code, said.place) == (f"{bound()} Fix {{it}}.", bound().code, "a.csv")
    assert said.in_language("es") == f"{bound().in_language('es')} Fix {{it}}."


def test_a_notice_is_written_as_its_words_are(tmp_path):
    said, words = bound(), str(bound())
    assert type(words) is str and hash(said) == hash(words) and repr(said) == repr(words)
    assert json.dumps(plain_json({said: [said]})) == json.dumps({words: [words]})
    write_toml(tmp_path / "a.toml", {"said": [said]})
    assert tomllib.loads((tmp_path / "a.toml").read_text(encoding="utf-8")) == {"said": [words]}
    page = jinja2.Template("{{ said }} {{ said | tojson }}", autoescape=True)
    assert page.render(said=said) == page.render(said=words) and "<q>" not in page.render(said=said)
    table = pd.DataFrame({"said": [said]})
    table.attrs["warnings"] = [said]
    assert pickle.loads(pickle.dumps(table.copy().head())).attrs["warnings"][0].code == said.code
    table.to_excel(tmp_path / "a.xlsx", index=False)
    assert openpyxl.load_workbook(tmp_path / "a.xlsx").active["A2"].value == words


def test_a_python_warning_has_the_code_and_points_to_its_caller():
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn(bound().at("a.csv"))
    (each,) = caught
    assert (each.category, each.filename) == (StudyWarning, __file__)
    for raised in (each.message, pickle.loads(pickle.dumps(each.message))):
        assert (raised.code, raised.level, raised.place) == (bound().code, "warning", "a.csv")
        assert str(raised) == f"a.csv: {bound()}"


def test_the_terminal_shows_the_level_and_the_code(capsys):
    said = [note("done", "A."), notice("odd", "B."), verbatim("wrong", "failure", "", "C {}.")]
    terminal.warn([*gravest_first(said), "D."])
    terminal.warn(said[1:2], "es")
    assert capsys.readouterr().out.splitlines() == [
        "Failure [wrong]: C {}.",
        "Warning [odd]: B.",
        "Note [done]: A.",
        "Warning [general]: D.",
        "Aviso [odd]: B.",
    ]


@pytest.mark.parametrize("lang", ["en", "es"])
def test_json_has_the_strings_and_their_codes(cli, tmp_path, lang):
    logbook = pd.read_csv(ROOT / "tests/released/0.1.0/logbook.csv", sep=None, engine="python")
    logbook = logbook.rename(columns={"hours": "effort", "kg": "catch"})
    logbook.loc[::4, "catch"] = 0
    logbook.to_csv(tmp_path / "trips.csv", index=False)
    found = cli("cpue", tmp_path / "trips.csv", "--json", "--lang", lang).json
    assert found["notices"][0] == {
        "code": "many-zero-catches",
        "level": "warning",
        "place": "trips.csv",
        "message": found["warnings"],
    }
    assert {"table-read", "rows-left-out"} <= {each["code"] for each in found["notices"]}


def test_a_stored_fit_keeps_its_codes(tmp_path):
    fit = mse.fit(*LBPA, biology="pomada-industrial")
    fit.warnings.append(bound().at("a.csv"))
    save_fit(fit, tmp_path)
    stored = json.loads((tmp_path / "fit.json").read_text(encoding="utf-8"))
    assert (stored["format_version"], stored["warnings"]) == (FORMAT_VERSION, fit.warnings)
    with speaking("es"):
        loaded = load_fit(tmp_path)
    assert [each.record() for each in loaded.warnings + loaded.notes] == [
        each.record() for each in fit.warnings + fit.notes
    ]


def test_a_fit_of_version_1_takes_the_general_code(tmp_path):
    path = ROOT / "tests/released/0.1.0/fits/lbpa/fit.json"
    stored = json.loads(path.read_text(encoding="utf-8")) | {"warnings": ["Mind {this}."]}
    assert stored["format_version"] == 1 and stored["notes"]
    (tmp_path / "fit.json").write_text(json.dumps(stored), encoding="utf-8")
    fit = load_fit(tmp_path)
    assert (fit.warnings, fit.notes) == (stored["warnings"], stored["notes"])
    for said, level in ((fit.warnings, "warning"), (fit.notes, "note")):
        assert {(n.code, n.level, n.place) for n in said} == {(GENERAL, level, fit.source)}


def test_the_pages_cautions_are_notices():
    with mse.open_result(ROOT / "tests/released/0.1.0/result") as result:
        found = cautions(Names(Evaluation(result), language("es")))
    assert "old-result-format" in [each.code for each in found]
    assert found == gravest_first(found)
