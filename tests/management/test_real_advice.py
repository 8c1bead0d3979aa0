import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr

import mse
from mse.plain.fishing import solve_f
from mse.plain.schedules import schedules
from tests.fisheries import COD, SCHAEFER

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


def cod_advice(study, model=None, procedure=None, **figures):
    path = study(base=COD, model=model, procedure={"control": "catch"} | (procedure or {}))
    return mse.advise(
        path.with_name("procedure.toml"), model=path.with_name("model.toml"), **figures
    )


def plain_year(numbers, catch):
    """The F at which the cod gives a catch, and its survivors."""
    s, numbers = schedules(COD, {}), numbers[:, None]
    f = solve_f(s, s.landed, numbers, np.zeros((1, 1)), {0: catch}, max_f=3)
    return f.item(), (numbers * np.exp(-s.m - s.f_at_age(f)))[:, 0]


@pytest.mark.parametrize(
    "procedure",
    [
        {"rule": {"kind": "ramp"}, "max_decrease": 0.15},
        {"rule": {"kind": "constant", "multiplier": 9}, "cap": 7650},
        {"rule": {"kind": "constant-catch", "catch": 7650}},
    ],
)
def test_the_f_and_the_risk_are_those_of_the_tonnage_as_finally_given(study, procedure):
    at_age = COD["biology"]["at_age"]
    spawning, numbers = (
        np.multiply(at_age["weight"], at_age["maturity"]),
        4400 * 0.7 ** np.arange(20),
    )
    model = {
        "biology.spawning_time": 1.0,
        "start.numbers": numbers.tolist(),
        "reference.limit": 0.1,
    }
    sheet = cod_advice(study, model, procedure, last_catch=9000)
    least = brentq(lambda x: plain_year(x * numbers, 7650)[1] @ spawning - 10_000, 0.6, 3)
    assert sheet.summary["catch"] == pytest.approx(7650) and sheet.uncertainty == "estimator"
    assert sheet.summary["f_advice"] == pytest.approx(plain_year(numbers, 7650)[0], rel=1e-6)
    assert 0.05 < sheet.summary["risk"] == pytest.approx(ndtr(np.log(least) / 0.2), abs=1e-3)
    curve = sheet.risk_curve
    assert curve["catch"].max() > 7650 and curve["risk"].is_monotonic_increasing
    assert np.interp(7650, curve["catch"], curve["risk"]) == pytest.approx(sheet.summary["risk"])


def test_where_fish_spawn_before_they_are_caught_the_risk_is_next_years(study):
    sheet = cod_advice(study, procedure={"rule": {"kind": "constant"}}, ssb=22_000)
    assert sheet.risk_curve["risk"].iloc[-1] > 2 * sheet.risk_curve["risk"].iloc[0] > 0


def test_a_risk_without_uncertainty_or_response_says_so(study):
    sheet = cod_advice(study, procedure={"estimator": {"kind": "perfect"}}, ssb=12_000, lang="es")
    assert (sheet.uncertainty, sheet.summary["risk"]) == ("none", 1)
    assert ["incertidumbre" in sheet.warnings[0], "no responde" in sheet.warnings[1]] == [True] * 2


def test_a_tonnage_that_the_stock_cannot_give_says_so(study):
    sheet = cod_advice(study, procedure={"rule": {"kind": "constant-catch", "catch": 1e6}})
    assert sheet.summary["f_advice"] == 3 and "cannot give" in sheet.warnings[0]


def test_the_lag_is_passed_under_the_last_catch(study):
    path = study(
        base=SCHAEFER, procedure={"control": "catch", "lag_steps": 1, "rule.kind": "constant"}
    )
    files = {"procedures": path.with_name("procedure.toml"), "model": path.with_name("model.toml")}
    assert mse.advise(**files, last_catch=250).summary["catch"] == pytest.approx(0.2 * 350)
    assert "--last-catch" in mse.advise(**files).warnings[0]


def test_the_anchovys_risk_is_that_of_taking_the_tonnage(study):
    capped = mse.advise("anchovy", "report", model="anchovy", ssb=800_000)
    curve = capped.risk_curve
    assert capped.summary["catch"] == pytest.approx(200_000, rel=0.05)
    assert np.interp(259_119, curve["catch"], curve["risk"]) == pytest.approx(0.141, abs=0.01)
    rule = {"rule": {"kind": "excess-over-limit", "max_risk": 0.1}, "max_decrease": 0.15}
    path = study(procedure=rule | {"control": "catch"}).with_name("procedure.toml")
    held = mse.advise(path, model="anchovy", ssb=700_000, last_catch=450_000)
    assert (held.summary["catch"], held.uncertainty) == (382_500, "posterior")
    assert held.summary["risk"] == pytest.approx(0.464, abs=0.015)
    assert "above the rule's cap" in held.warnings[0]


def test_the_status_of_a_model_is_its_last_years_mean():
    found = mse.advise("pomada-shortcut", "ramp", model="pomada-full", days=152).summary
    assert (found["status"], found["days"]) == pytest.approx((0.906, 68.3), rel=1e-3)


def test_a_start_in_one_season_is_not_taken_for_the_years_mean(study):
    model = {"steps_per_year": 4, "production.r": 0.2, "fleets.all.seasonal": [1, 0, 0, 0]}
    procedure = {"control": "catch", "estimator": {"kind": "perfect"}, "rule.kind": "constant"}
    cycle = mse.run(study(base=SCHAEFER, model=model, procedure=procedure, years=40)).squeeze()
    year = cycle.isel(replicate=0, step=slice(-4, None))
    for start in ({"biomass": year["ssb"][0].item()}, {"b_over_target": 1.0}):
        path = study(base=SCHAEFER, model=model | {"start": start}, procedure=procedure)
        files = {
            "procedures": path.with_name("procedure.toml"),
            "model": path.with_name("model.toml"),
        }
        found = mse.advise(**files, ssb=year["ssb"].mean().item()).summary
        assert found["catch"] == pytest.approx(year["advice"][0].item(), rel=1e-3)
        assert mse.advise(**files).summary["status"] == pytest.approx(found["status"], rel=0.02)


def test_days_from_lengths_have_a_risk():
    fit = mse.fit("lbpa", "pomada-simulated-lengths", biology="pomada-artisanal", draws=20)
    sheet = mse.advise("pomada-lbpa", "ramp", fit=fit, days=150, draws=500)
    assert sheet.uncertainty == "posterior" and 0 < sheet.summary["risk"] < 0.5
