"""Each check passes on a sound study, and does not on a bad one or on a faulty engine."""

from dataclasses import replace

import numpy as np
import pytest

import mse
from mse.auditing import titles
from mse.management import data_advice, manager
from mse.management.estimators.shortcut import Shortcut
from mse.population.recruitment import Variation
from tests.auditing import faults
from tests.auditing.studies import COD, table

CATCH = {"control": "catch"}
BOUNDED = CATCH | {"max_increase": 0.1, "max_decrease": 0.1}
DATA = {"history.data": "data.csv"}
WAVE = np.exp(0.2 * np.sin(np.arange(20)))
GEAR = COD["fleets"]["trawl"]["selectivity"]
LENGTHS = {"biology.growth": {"l_inf": 100, "k": 0.2, "recruit_length": 20}}
NUMBERS = [18000, 14000, 9000, 6000, 3500, 2000, 1200, 700, 400, 600]


def history(catch=10_000, **columns):
    return {"data.csv": table(catch=catch * WAVE, cpue=WAVE, **columns)}


def trial(**keys):
    return {"scenarios": {"base": {}, "trial": {"role": "robustness", **keys}}}


def test_a_sound_study_passes_every_check(cod):
    low = trial(title="Recruitment is 30% lower", recruitment={"productivity": 0.7})
    path = cod(model=DATA | low, procedure=BOUNDED, files=history(), replicates=100)
    assert set(mse.audit(path).attrs["results"].values()) == {"pass"}


def test_a_check_with_nothing_to_compare_is_none_with_its_reason(check):
    assert check("joins") == ("none", "The models have no real data to go on from.")
    assert [check(name)[0] for name in ("blind", "trial", "plausible")] == ["none"] * 3


def test_unfished_fails_where_recruits_lose_their_mean(check, monkeypatch):
    factors = Variation.factors
    monkeypatch.setattr(Variation, "factors", lambda *given: 0.99 * factors(*given))
    assert check("unfished")[0] == "fail"


def test_unfished_doubts_a_stock_that_its_productivity_keeps_far_from_b0(check):
    assert check("unfished", model={"recruitment.productivity": 0.5})[0] == "doubt"


def test_target_fails_where_a_fleet_that_lands_nothing_stops_fishing(check, monkeypatch):
    bycatch = {"selectivity": GEAR, "retention": {"values": [0] * 10}, "discard_mortality": 1}
    study = {"model": {"fleets.shrimp": bycatch}, "procedure": CATCH}
    assert check("target", **study)[0] == "pass"
    faults.fleet_that_lands_nothing_stops(monkeypatch)
    result, said = check("target", **study)
    assert result == "fail" and "'shrimp'" in said


def test_target_fails_where_the_forecast_ignores_the_true_weights(check, monkeypatch):
    light = trial(changes={"light": {"of": "weight", "factor": 0.75}})
    assert check("target", model=light, procedure=CATCH)[0] == "pass"
    faults.forecast_ignores_the_true_weights(monkeypatch)
    assert check("target", model=light, procedure=CATCH)[0] == "fail"


def test_target_does_not_blame_the_engine_for_discards_of_an_unknown_weight(check):
    bycatch = {"selectivity": GEAR, "retention": {"values": [0] * 10}, "discard_mortality": 1}
    weight = COD["biology"]["at_age"]["weight"]
    lighter = trial(by_year={"years": [2027], "catch_weight": [[0.7 * w for w in weight]]})
    changes = {"fleets.shrimp": bycatch, "fleets.trawl.catch_weight": weight} | lighter
    assert check("target", model=changes, procedure=CATCH | {"limit_counts": "dead"})[0] == "pass"


def test_start_fails_where_the_stated_status_is_that_of_the_benchmark(check, monkeypatch):
    lighter = {"of": "weight", "factor": 0.7, "year": 2015}
    changes = {"start.b_over_target": 0.75, "changes.lighter": lighter}
    assert check("start", model=changes)[0] == "pass"
    faults.stated_status_is_that_of_the_benchmark(monkeypatch)
    result, said = check("start", model=changes)
    assert result == "fail" and "0.525" in said


def test_start_fails_where_the_assessed_past_is_joined_by_position(check, monkeypatch):
    files = {"past.csv": table(2010, 2029, ssb=80_000 * WAVE)}
    study = {"model": {"history.file": "past.csv"}, "files": files}
    assert check("start", **study)[0] == "pass"
    faults.assessed_past_is_joined_by_position(monkeypatch)
    assert check("start", **study)[0] == "fail"


@pytest.mark.parametrize(("ssb", "result"), [(40_000, "doubt"), (80, "fail")])
def test_start_holds_the_first_ssb_against_the_last_assessed(check, ssb, result):
    files = {"past.csv": table(ssb=[ssb] * 20)}
    assert check("start", model={"history.file": "past.csv"}, files=files)[0] == result


def test_start_fails_where_a_dynamic_limit_is_scaled_by_the_last_years_b0(check, monkeypatch):
    stated = {"basis": "stated", "f_target": 0.15, "b_target": 80_000, "b_limit": 45_000}
    changes = {"reference": stated} | trial(recruitment={"productivity": 0.7})
    study = {"model": changes, "indicators": {"reference": "dynamic"}}
    assert check("start", **study)[0] == "pass"
    faults.dynamic_limit_goes_by_the_last_years_b0(monkeypatch)
    assert check("start", **study)[0] == "fail"


def test_start_fails_where_the_first_estimate_has_no_bias(check, monkeypatch):
    study = {"model": DATA, "procedure": {"estimator.intercept": 0.5}, "files": history()}
    assert check("start", **study)[0] == "pass"
    faults.first_estimate_has_no_bias(monkeypatch)
    assert check("start", **study)[0] == "fail"


def test_start_doubts_an_estimator_that_misreads_a_stock_at_its_target(check):
    @mse.estimator("hopeful", reads=["cpue"])
    def hopeful(data, factor: float = 1.0):
        return factor * data["cpue"][-1] / data.reference.cpue_target

    def procedure(factor):
        return {"estimator": {"kind": "hopeful", "sigma": None, "factor": factor}}

    assert check("start", procedure=procedure(1.02))[0] == "pass"
    result, said = check("start", procedure=procedure(1.2))
    assert result == "doubt" and "1.20" in said


@pytest.mark.parametrize(
    ("catch", "result"), [(10_000, "pass"), (3_000, "doubt"), (1e7, "fail"), (10, "fail")]
)
def test_joins_holds_the_first_catch_against_the_real_ones(check, catch, result):
    assert check("joins", model=DATA, files=history(catch))[0] == result


@pytest.mark.parametrize(
    "columns", [{"catch": 10_000, "advice": 1e7}, {"catch": [10_000] * 19 + [1e7]}]
)
def test_joins_fails_where_only_the_limit_or_the_last_catch_is_in_kg(check, columns):
    files = {"data.csv": table(cpue=WAVE, **columns)}
    assert check("joins", model=DATA, procedure=BOUNDED, files=files)[0] == "fail"


def test_joins_fails_where_a_stated_catchability_is_in_another_unit(check):
    changes = DATA | {"observation.cpue.catchability": 1.0}
    assert check("joins", model=changes, files=history())[0] == "fail"


def test_joins_fails_where_mean_length_is_in_millimetres(check):
    assert check("joins", model=DATA | LENGTHS, files=history(mean_length=62))[0] == "pass"
    assert check("joins", model=DATA | LENGTHS, files=history(mean_length=620))[0] == "fail"


def test_joins_fails_where_an_ended_index_comes_back(check, monkeypatch):
    study = {
        "model": DATA | {"observation.indices.old": {"sigma": 0.1}},
        "procedure": {"estimator": {"kind": "production", "sigma": None}},
        "files": history(old=[500, 520, 490, 510] + [np.nan] * 16),
        "years": 2,
        "replicates": 2,
    }
    assert check("joins", **study)[0] == "pass"
    faults.ended_index_comes_back(monkeypatch)
    assert check("joins", **study)[0] == "fail"


def test_joins_fails_where_discards_count_towards_a_limit_on_landings(check, monkeypatch):
    files = {"data.csv": table(landings=8_000 * WAVE, discards=2_000, cpue=WAVE)}
    study = {"model": DATA, "procedure": BOUNDED, "files": files}
    assert check("joins", **study)[0] == "pass"
    faults.discards_count_as_landings(monkeypatch)
    assert check("joins", **study)[0] == "fail"


def test_joins_fails_where_the_first_change_counts_from_the_expected_catch(check, monkeypatch):
    idle = {"selectivity": GEAR, "share": 0, "follows_advice": False}
    changes = DATA | {"fleets.trawl.share": 1, "fleets.idle": idle}
    study = {"model": changes, "procedure": BOUNDED, "files": history(15_000)}
    assert check("joins", **study)[0] == "pass"
    faults.first_change_counts_from_the_expected_catch(monkeypatch)
    assert check("joins", **study)[0] == "fail"


def test_blind_doubts_a_trial_that_is_told_the_answer(check):
    depleted = trial(start={"b_over_target": 0.45})
    result, said = check("blind", model=depleted)
    assert result == "doubt" and "add belief" in said
    assert check("blind", model=depleted, belief="model.toml")[0] == "pass"


def test_blind_fails_where_a_stated_belief_does_not_hold(check, monkeypatch):
    faults.stated_belief_does_not_hold(monkeypatch)
    depleted = trial(start={"b_over_target": 0.45})
    assert check("blind", model=depleted, belief="model.toml")[0] == "fail"


@pytest.mark.parametrize("has_base", [True, False])
def test_trial_doubts_creep_under_an_emulator_but_not_under_cpue(check, has_base):
    changes = trial(observation={"cpue": {"creep": 0.02}})
    if not has_base:
        changes["scenarios"]["base"] = {"recruitment": {"steepness": 0.6}}
    assert check("trial", model=changes)[0] == "doubt"
    by_cpue = {"estimator": {"kind": "cpue", "sigma": None}}
    assert check("trial", model=changes, procedure=by_cpue)[0] == "pass"


@pytest.mark.parametrize(
    ("title", "productivity", "result"),
    [
        ("Recruitment is 30% lower", 0.35, "pass"),
        ("Recruitment is 30% lower", 0.45, "doubt"),
        ("Recruitment is 30% lower", 0.7, "fail"),
        ({"en": "Other recruits", "es": "El reclutamiento es un 30 % menor"}, 0.7, "fail"),
        ("Higher M", 0.7, "fail"),
    ],
)
def test_trial_holds_a_title_against_the_base(check, title, productivity, result):
    changes = trial(title=title, recruitment={"productivity": productivity})
    assert check("trial", model=changes | {"recruitment.productivity": 0.5})[0] == result


@pytest.mark.parametrize(
    "title",
    [
        "Recruitment is more variable",
        "Higher recruitment error",
        "Managers assume a lower M",
        "Low recruitment at high temperatures",
        "Mayor variabilidad del reclutamiento",
    ],
)
def test_a_title_that_is_not_plainly_about_a_level_claims_nothing(title):
    assert titles.claims(title) == []


def test_error_doubts_an_error_that_the_years_steps_average_away(study):
    def result(**estimator):
        changes = {f"estimator.{key}": value for key, value in estimator.items()}
        return mse.audit(study(procedure=changes, replicates=100)).attrs["results"]["error"]

    assert (result(sigma=0.12), result(sigma=0.12, autocorrelation=0.95)) == ("doubt", "pass")


def test_error_doubts_an_index_with_next_to_no_error(check):
    by_cpue = {"estimator": {"kind": "cpue", "sigma": None}}
    result, said = check("error", model={"observation.cpue.sigma": 0.01}, procedure=by_cpue)
    assert result == "doubt" and "the index 'cpue'" in said


@pytest.mark.parametrize(("autocorrelation", "result"), [(0.3, "doubt"), (0.98, "pass")])
def test_error_asks_a_lasting_bias_of_a_stock_with_no_assessment(check, autocorrelation, result):
    study = {
        "model": {"posterior.file": "draws.csv"},
        "procedure": {"estimator.autocorrelation": autocorrelation},
        "files": {"draws.csv": "recruitment.unfished_ssb\n100000\n200000\n400000\n"},
    }
    assert check("error", **study, years=20, replicates=100)[0] == result


def test_advice_fails_where_real_advice_forgets_the_year(check, monkeypatch):
    mesh = {"of": "selectivity", "factor": 0.2, "ages": [1, 4], "year": 2029}
    study = {"model": {"changes.mesh": mesh}, "procedure": CATCH, "years": 12}
    assert check("advice", **study)[0] == "pass"
    faults.real_advice_forgets_the_year(monkeypatch)
    assert check("advice", **study)[0] == "fail"


def test_advice_from_data_fails_if_it_is_out_by_a_thousandth(check, monkeypatch):
    by_cpue = {"estimator": {"kind": "cpue", "sigma": None}}
    assert check("advice", procedure=by_cpue)[0] == "pass"

    def faulty(points, count):
        return manager.by_replicate(replace(points, f_target=1.001 * points.f_target), count)

    monkeypatch.setattr(data_advice, "by_replicate", faulty)
    assert check("advice", procedure=by_cpue)[0] == "fail"


@pytest.mark.parametrize(("factor", "result"), [(1.0, "pass"), (0.7, "doubt")])
def test_error_doubts_a_full_assessment_that_misses_the_truth(check, monkeypatch, factor, result):
    monkeypatch.setattr(Shortcut, "knows_history", True)
    biased = {"estimator.intercept": float(np.log(factor))}
    assert check("error", procedure=biased, replicates=100)[0] == result


@pytest.mark.parametrize(("factor", "result"), [(1, "pass"), (0.25, "doubt")])
def test_plausible_holds_future_recruits_against_recent_ones(check, factor, result):
    numbers = [factor * n for n in NUMBERS]
    changes = {"start.numbers": numbers, "recruitment.steepness": 0.95}
    assert check("plausible", model=changes)[0] == result


def test_plausible_doubts_a_limit_that_any_rule_keeps_above(check):
    assert check("plausible", model={"reference.limit": 0.02})[0] == "doubt"


def test_plausible_doubts_a_first_advice_that_triples_the_catch(check):
    changes = DATA | {"start.f_over_target": 0.3, "start.b_over_target": 1.2}
    result, said = check("plausible", model=changes, files=history(4_000))
    assert result == "doubt" and "first advice" in said


def test_replicates_doubts_too_few_to_see_a_small_risk(check):
    assert check("replicates", replicates=10)[0] == "doubt"
    assert check("replicates", replicates=100)[0] == "pass"


BUNDLED = [entry.name for entry in mse.list_studies() if entry.kind == "experiments"]


@pytest.mark.parametrize("name", [name for name in BUNDLED if name != "pomada-full"])
def test_each_bundled_study_passes_or_says_why_not(name):
    found = mse.audit(name)
    flagged = found[found["result"].isin(["fail", "doubt"]) | (found["about"] == "not-checked")]
    assert flagged["accepted"].all(), set(flagged["message"])
