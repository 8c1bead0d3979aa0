"""How an audit reaches the user: the command, the verdict's box, the page and the stored result."""

import json
import shutil
import warnings

import openpyxl
import pandas as pd
import pytest

import mse
from mse.auditing import joins
from mse.errors import InputError, StudyWarning
from mse.study.objectives import CHECKS
from tests.auditing.studies import table
from tests.support import ROOT

IN_KG = {"model": {"history.data": "data.csv"}, "files": {"data.csv": table(catch=1e7, cpue=1.0)}}
CREEP = {"role": "robustness", "observation": {"cpue": {"creep": 0.05}}}
CREEP = {"scenarios": {"base": {}, "creep": CREEP}}
CURE = "put the table and the model in one unit"


def box(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    return page.partition('<div class="headline')[2].partition("</div>")[0], page


def test_the_command_gives_each_check_and_exits_1_on_a_failure(cli, cod, tmp_path):
    assert cli("audit", cod(), "--json").json.keys() >= set(CHECKS)
    path = cod(**IN_KG)
    assert cli("audit", path, "--json", code=1).json["joins"] == "fail"
    assert CURE in cli("audit", path, "--out", tmp_path / "out", code=1).out
    written = pd.read_csv(tmp_path / "out/audit.csv")
    assert list(written)[:6] == ["check", "om", "procedure", "expected", "found", "result"]
    assert "en una misma unidad" in cli("audit", path, "--lang", "es", code=1).out


def test_a_failure_stands_in_the_box_in_any_language_and_the_run_exits_0(cli, cod, tmp_path):
    out = tmp_path / "out"
    said = cli("run", cod(**IN_KG), "--out", out).out
    assert said.index(CURE) < said.index("The objectives")
    assert CURE in box(out)[0] and "crowned" not in box(out)[0]
    cli("report", out, "--lang", "es")
    assert "en una misma unidad" in box(out)[0]


def test_an_accepted_finding_keeps_the_stored_result_and_shows_its_reason(cli, cod, tmp_path):
    path, out = cod(**IN_KG), tmp_path / "out"
    cli("run", path, "--out", out, "--no-report")
    written = (out / "results.nc").stat().st_mtime_ns
    reason = '\n[audit.accept]\njoins = { en = "<b>Unread</b>", es = "No se lee" }\n'
    path.write_text(path.read_text(encoding="utf-8") + reason, encoding="utf-8")
    cli("run", path, "--out", out)
    assert (out / "results.nc").stat().st_mtime_ns == written
    headline, page = box(out)
    assert CURE not in headline and CURE in page and "&lt;b&gt;Unread" in page
    assert cli("audit", path, "--json").json["joins"] == "doubt"


@pytest.mark.parametrize(
    ("accept", "said"),
    [
        (
            {"blnd": "Meant."},
            "audit.accept.blnd: the audit has no such check. Did you",
        ),
        ({"blind": " "}, "audit.accept.blind: is empty"),
        ({"blind": {}}, "audit.accept.blind: is empty"),
        ({"blind": {"en": "Meant.", "es": ""}}, "audit.accept.blind: is empty"),
    ],
)
def test_an_unknown_check_or_an_empty_reason_is_refused(cod, accept, said):
    with pytest.raises(InputError, match=said):
        mse.audit(cod(audit={"accept": accept}))


def test_from_python_a_failure_is_a_warning_unless_the_audit_is_skipped(cod):
    path = cod(**IN_KG)
    with pytest.warns(StudyWarning, match=CURE) as caught:
        assert "audit" in mse.run(path).attrs
    assert {each.filename for each in caught} == {__file__}
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert "audit" not in mse.run(path, audit=False).attrs
    assert not any(CURE in str(each.message) for each in caught)


def test_another_results_audit_is_never_shown(cli, cod, tmp_path):
    out = tmp_path / "out"
    cli("run", cod(**IN_KG), "--out", out, "--no-report")
    kept = (out / ".audit.json").read_bytes()
    said = cli("run", cod(), "--out", out, "--no-report", "--no-audit", "--force").out
    assert "not audited" in said and not (out / "audit.csv").exists()
    for content in (kept, b"{", b"[]"):
        (out / ".audit.json").write_bytes(content)
        with mse.open_result(out) as result:
            assert "audit" not in result.attrs


@pytest.mark.parametrize(("release", "version"), [("0.1.0", 1), ("0.2.0", 2)])
def test_an_older_result_opens_whole_and_says_that_it_was_not_audited(tmp_path, release, version):
    folder = tmp_path / "result"
    folder.mkdir()
    shutil.copy(ROOT / "tests/released" / release / "result/results.nc", folder)
    with mse.open_result(folder) as result:
        assert result.load().attrs["format_version"] == version
    assert "This result was not audited." in mse.write_report(folder).read_text(encoding="utf-8")


@pytest.mark.parametrize("flags", [(), ("--no-audit",)])
def test_a_trial_that_cannot_touch_a_rule_is_not_tested_anywhere(cli, cod, tmp_path, flags):
    variants = {
        "emulated": {},
        "read": {"estimator": {"kind": "cpue"}, "rule": {"multiplier": 0.5}},
    }
    out = tmp_path / "out"
    said = cli("run", cod(model=CREEP, procedure={"variants": variants}), "--out", out, *flags).out
    page = box(out)[1]
    for text in (said, page):
        assert "is not tested by the robustness trial" in text
        assert "in every robustness trial" not in text
    assert page.count("<span>not tested</span>") == 1
    rows = openpyxl.load_workbook(out / "indicators.xlsx")["Robustness trials"].values
    assert {row[1]: row[-1] for row in list(rows)[1:]} == {
        "emulated": "not tested",
        "read": "Meets",
    }


def test_a_trial_is_not_tested_though_the_study_lacks_its_base(cli, cod, tmp_path):
    scenarios = CREEP["scenarios"] | {"base": {"recruitment": {"steepness": 0.6}}}
    said = cli(
        "run", cod(model={"scenarios": scenarios}), "--out", tmp_path / "o", "--no-report"
    ).out
    assert "is not tested by the robustness trial" in said


def test_creep_does_test_an_objective_on_cpue(cli, cod, tmp_path):
    objectives = {"rate": {"indicator": "cpue", "at_least": 1}}
    path = cod(model=CREEP, objectives=objectives)
    assert (
        "in every robustness trial" in cli("run", path, "--out", tmp_path / "o", "--no-report").out
    )


def test_a_check_that_breaks_is_none_and_stops_nothing(cod, monkeypatch):
    monkeypatch.setattr(joins, "_joins", lambda *_: 1 / 0)
    found = mse.audit(cod(**IN_KG))
    assert found.attrs["results"]["joins"] == "none" and found.attrs["results"]["target"] == "pass"
    assert "division by zero" in " ".join(found["message"])


def test_a_big_grid_is_sampled_and_says_so(cod):
    sweep = {"rule.multiplier": [n / 20 for n in range(1, 21)]}
    findings = json.loads(mse.run(cod(sweep=sweep, replicates=300)).attrs["audit"])["findings"]
    assert len({finding["procedure"] for finding in findings}) < 10
    said = " ".join(mse.audit(cod(sweep=sweep, replicates=300))["message"])
    assert "8 of 20 procedures and 200 of 300 replicates" in said


def test_a_rule_that_cannot_run_is_an_error_and_no_clean_audit(study):
    @mse.rule("always-negative")
    def negative(estimate, previous):
        return -estimate.f_target

    with pytest.raises(mse.InputError, match="negative value"):
        mse.audit(study(procedure={"rule": {"kind": "always-negative"}}))
