"""One catch on one model has one risk, whichever rule gave it, and it is the verdict's."""

import numpy as np
import pandas as pd
import pytest

import mse
from tests import groundfish as fish
from tests.groundfish import codes, table

RNG = np.random.default_rng(3)
CAPACITY = 1000 * np.exp(0.3 * RNG.standard_normal(400))
DRAWS = pd.DataFrame(
    {"production.k": CAPACITY, "start.biomass": CAPACITY * RNG.uniform(0.2, 0.35, 400)}
)
MODEL = {
    **dict.fromkeys(("biology", "recruitment", "fleets.trawl.selectivity")),
    "production": {"r": 0.4, "k": 1000, "sigma": 0.1},
    "start.biomass": 275,
    "posterior.file": "draws.csv",
}
HISTORY = {"data": table(catch=90.0, cpue=5.0), "file": table(ssb=275.0)}
SHORTCUT = {"estimator": {"kind": "shortcut", "sigma": 0.2}}
#: Each advises 90 t, by its rule or by its cap.
CAPPED = {"control": "catch", "cap": 90.0, "rule": {"kind": "constant", "multiplier": 3.0}}
PROCEDURES = {
    "constant catch": {"control": "catch", "rule": {"kind": "constant-catch", "catch": 90.0}},
    "index": {"rule": {"kind": "index-ratio"}},
    "index with an idle estimator": SHORTCUT | {"rule": {"kind": "index-ratio"}},
    "shortcut": SHORTCUT | CAPPED,
    "cpue": {"estimator": {"kind": "cpue"}} | CAPPED,
}


def write(folder, procedure, model=None, **experiment):
    DRAWS.to_csv(folder / "draws.csv", index=False)
    return fish.write(folder, MODEL | (model or {}), procedure, HISTORY, **experiment)


def by_hand():
    """Schaefer's step under a catch of 90 t, against each draw's own limit of 0.2 K."""
    k, b = DRAWS.to_numpy().T[..., None]
    error = np.exp(0.1 * np.random.default_rng(0).standard_normal(4000) - 0.005)
    left = np.maximum(b - 90, b * np.exp(-3.0))
    return np.mean((left + 0.4 * b * (1 - b / k)) * error < 0.2 * k)


@pytest.mark.parametrize("with_table", [False, True])
@pytest.mark.parametrize("procedure", PROCEDURES.values(), ids=PROCEDURES)
def test_every_rule_gives_one_catch_the_same_risk(tmp_path, procedure, with_table):
    write(tmp_path, procedure)
    sheet = fish.advise(tmp_path, HISTORY["data"].assign(ssb=275.0) if with_table else None)
    assert (sheet.summary["catch"], sheet.uncertainty) == (pytest.approx(90), "posterior")
    assert sheet.summary["risk"] == pytest.approx(by_hand(), abs=0.01)


def test_the_risk_is_the_verdicts_in_the_year_after(tmp_path):
    path = write(tmp_path, PROCEDURES["constant catch"], years=2, replicates=20_000)
    verdict = mse.indicators(mse.run(path), last_years=1)["p_collapse"].item()
    assert fish.advise(tmp_path).summary["risk"] == pytest.approx(verdict, abs=0.015)


def test_later_data_with_an_assessed_ssb_give_every_rule_one_risk(tmp_path):
    new, risks = table(np.arange(2010, 2033), catch=90.0, cpue=5.0, ssb=260.0), []
    for procedure in list(PROCEDURES.values()):
        write(tmp_path, procedure)
        risks.append(fish.advise(tmp_path, new).summary["risk"])
    assert risks == pytest.approx([risks[0]] * len(risks), abs=1e-3) and risks[0] > by_hand()


def test_later_data_that_nothing_has_assessed_give_no_risk(tmp_path):
    write(tmp_path, PROCEDURES["index"])
    sheet = fish.advise(tmp_path, table(np.arange(2010, 2033), catch=90.0, cpue=5.0))
    assert "risk" not in sheet.summary and "risk-unknown" in codes(sheet.warnings)


@pytest.mark.parametrize("status", ["step", "year"])
def test_a_seasonal_risk_goes_by_steps_or_years_as_the_experiment_does(tmp_path, status):
    """Under a closure, SSB rises past its limit in the second of the four judged steps."""
    model = MODEL | {"posterior.file": None, "posterior": None, "steps_per_year": 4}
    model |= {"production": {"r": 0.1, "k": 1000}, "start.biomass": 178}
    procedure = {"control": "catch", "rule": {"kind": "constant-catch", "catch": 0.0}}
    fish.write(tmp_path, model, procedure, indicators={"status": status})
    assert fish.advise(tmp_path).summary["risk"] == {"step": 0.25, "year": 0.0}[status]
    assert fish.advise(tmp_path, risk_by="step").summary["risk"] == 0.25


@pytest.mark.parametrize("model", [True, False])
def test_a_rule_on_an_index_needs_no_ssb_for_the_estimator_that_it_inherits(tmp_path, model):
    write(tmp_path, PROCEDURES["index with an idle estimator"])
    new = table(np.arange(2010, 2032), catch=80.0, cpue=5.0)
    sheet = fish.advise(tmp_path, new, **({} if model else {"model": None}))
    assert sheet.summary["catch"] == pytest.approx(80)


@pytest.mark.parametrize("route", ["later table", "status"])
def test_draws_that_differ_only_in_the_unit_of_ssb_add_no_risk(tmp_path, route):
    output, units = fish.WEIGHT * fish.MATURITY, np.geomspace(0.5, 2, 41)
    draws = {f"biology.at_age.spawning_output.{age}": units * output[age] for age in range(1, 8)}
    pd.DataFrame(draws).to_csv(tmp_path / "draws.csv", index=False)
    model = {"biology.at_age.spawning_output": output.tolist(), "posterior.file": "draws.csv"}
    # The stock lies 10% above its limit, and stays there.
    model["reference"] = {
        "target": fish.ssb() / fish.ssb(0),
        "limit": 0.9 * fish.ssb() / fish.ssb(0),
    }
    kind = "cpue" if route == "status" else "perfect"
    fish.write(tmp_path, model, fish.PERFECT | {"estimator": {"kind": kind}})
    later = table([2030, 2031], catch=fish.caught().sum(), ssb=fish.ssb())
    sheet = fish.advise(tmp_path, **({"status": 1.0} if route == "status" else {"data": later}))
    assert sheet.uncertainty == "posterior" and sheet.summary["risk"] == 0


def test_an_assessed_ssb_serves_alike_in_either_table_of_the_history(tmp_path):
    """The last assessed year lies before the start, so its SSB must not rescale that."""
    DRAWS.to_csv(tmp_path / "draws.csv", index=False)
    data = table(catch=90.0, cpue=5.0, ssb=330.0)
    fish.write(tmp_path, MODEL, PROCEDURES["index"], {"data": data})
    assert fish.advise(tmp_path).summary["risk"] == pytest.approx(by_hand(), abs=0.01)
