import pytest

import mse

EXAMPLE = ["--days", 152, "--f", 0.75, "--f-target", 0.62, "--ssb", 1850, "--b-target", 1900]


def test_the_studys_worked_example(cli):
    found = cli("advise", "pomada-shortcut", "--procedure", "ramp", *EXAMPLE, "--json").json
    assert (found["reference_days"], found["days"]) == pytest.approx((125.65, 122.35), abs=0.005)
    said = cli("advise", "pomada-shortcut", "--procedure", "ramp", *EXAMPLE, "--lang", "es").out
    assert "152 × 0,62 / 0,75" in said and "Días de pesca" in said and "122,35" in said


@pytest.mark.parametrize(
    ("rho", "phi", "days"), [(0.81, 0.98, 200), (0.81, 1.1, 162), (1.1, 0.9, 220)]
)
def test_the_buffered_rule(rho, phi, days):
    sheet = mse.advise("small-pelagics", "buffered", status=rho, catch_ratio=phi, days=200)
    assert sheet.summary["days"] == pytest.approx(days)


def test_advice_is_what_the_simulated_procedure_gave(study):
    procedure = {
        "rule": {"kind": "hockey-stick", "multiplier": 0.9},
        "max_increase": 0.2,
        "max_decrease": 0.3,
    }
    path = study(procedure=procedure)
    result = mse.run(path).squeeze()
    for status, last, advice in zip(
        result["estimate"][:, 8], result["advice"][:, 7], result["advice"][:, 8], strict=True
    ):
        figures = {"status": status.item(), "f": last.item()}
        sheet = mse.advise(
            path.with_name("procedure.toml"), model=path.with_name("model.toml"), **figures
        )
        assert sheet.summary["f_advice"] == pytest.approx(advice.item(), rel=1e-12)


def test_days_from_an_lbpa_fit():
    fit = mse.fit("lbpa", "pomada-simulated-lengths", biology="pomada-artisanal", draws=20)
    found = mse.advise("pomada-lbpa", "ramp", fit=fit, days=150).summary
    assert found["days"] == pytest.approx(150 / fit.summary["f_ratio"] * fit.summary["spr"] / 0.4)


def test_the_anchovys_acceptable_catch_and_risk_curve(tmp_path):
    sheet = mse.advise("anchovy", "report", model="anchovy", out=tmp_path / "advice")
    # The report's own Table 7 gives about 470,000 t at F66.
    assert sheet.summary["catch"] == pytest.approx(470_000, rel=0.1)
    assert (
        sheet.risk_curve["risk"].is_monotonic_increasing
        and sheet.risk_curve["catch"].is_monotonic_increasing
    )
    assert (tmp_path / "advice/risk_curve.png").is_file()


def test_a_smaller_anchovy_stock_is_held_to_the_risk_cap():
    found = mse.advise("anchovy", "report", model="anchovy", ssb=760_000).summary
    assert 0 < found["f_advice"] < found["rule_f"] and found["risk"] == pytest.approx(0.1, abs=1e-3)
    assert mse.advise("anchovy", "report", model="anchovy", ssb=400_000).summary["catch"] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["pomada-shortcut", *EXAMPLE], "--procedure"),
        (["pomada-shortcut", "--procedure", "ramp", *EXAMPLE[:-2]], "--b-target is needed"),
        (
            ["pomada-shortcut", "--procedure", "ramp", *EXAMPLE, "--f", -1],
            "--f: should be a positive",
        ),
        (["mahi", "--procedure", "hockey-stick", *EXAMPLE], "--b-limit is needed"),
        (["anchovy", "--procedure", "report", *EXAMPLE], "--model"),
    ],
)
def test_a_missing_figure_is_named(cli, arguments, message):
    assert message in cli("advise", *arguments, code=2).err
