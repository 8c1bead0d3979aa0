"""Biology that changes, discards and size limits, against closed forms and plain NumPy."""

import json

import numpy as np
import pytest

import mse
from mse.management.belief import believe
from mse.management.measures import SizeLimit
from mse.management.procedure import Procedure
from mse.plain import OperatingModel
from mse.population.age_structured import age_stock
from mse.population.model import assess
from mse.population.model_spec import ModelSpec
from mse.population.spec import Biology
from mse.simulation.grid import Grid
from mse.simulation.streams import Streams
from tests.fisheries import COD, gear, ogive, random_fishery, with_noise
from tests.support import CUBE, PERFECT, changed, write_study

WEIGHT, MATURE = (np.array(COD["biology"]["at_age"][key]) for key in ("weight", "maturity"))
KEPT = {"fleets.trawl.retention.values": ogive(5), "fleets.trawl.discard_mortality": 0.4}
CONSTANT = PERFECT | {"estimator.sigma": None, "rule.kind": "constant"}
LATE_GEAR = {"gear": {"trawl": gear(ogive(6))}}
LIMIT = {"minimum": 40.0, "maximum": 55.0, "discard_mortality": 0.3}


@pytest.fixture
def run(tmp_path):
    def running(model=None, procedure=None, base=COD, **settings):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        study = write_study(folder, model, procedure, base=base, **{"replicates": 4} | settings)
        return mse.run(study, workers=1)

    return running


def cell(result, name, om=0):
    values = result[name].isel(om=om, procedure=0)
    values = values.sum("fleet") if "fleet" in values.dims else values
    return values.transpose("replicate", "step").to_numpy()


def cod(changes):
    return ModelSpec.model_validate(changed(COD, changes))


def aged_fishery(number):
    seed = [seed for seed in range(40) if "biology" in random_fishery(seed)[0]][number]
    model, procedure = random_fishery(seed)
    return with_noise(model, seed), procedure


@pytest.mark.parametrize("number", range(4))
def test_constant_tables_and_full_retention_change_nothing(run, number):
    model, procedure = aged_fishery(number)
    procedure["control"] = ("catch", "effort")[number % 2]
    ages, m = model["biology"]["ages"], model["biology"]["natural_mortality"]
    idle = {
        "by_year": {"years": [-1, 3], "natural_mortality": [[m] * ages] * 2},
        "by_year.resample": number > 1,
        "changes.none": {"of": "weight", "year": 2, "until": 4, "factor": 1.0},
        "fleets.fleet0.retention.minimum": 0.01,
        "fleets.fleet0.discard_mortality": 0.5,
    }
    old, new = run(None, procedure, model), run(idle, procedure, model)
    for name in CUBE:
        np.testing.assert_allclose(new[name], old[name], rtol=1e-10, err_msg=name)


@pytest.mark.parametrize("number", range(4))
def test_discards_that_all_die_are_the_old_catch(run, number):
    model, procedure = aged_fishery(number)
    counted = {"control": "catch", "limit_counts": "dead"} if number % 2 else {}
    old = run(None, procedure | counted, model)
    new = run(None, procedure | counted | {"size_limit": LIMIT | {"discard_mortality": 1.0}}, model)
    assert new["discards"].sum() > 0.1 * new["catch"].sum()
    np.testing.assert_allclose(new["catch"] + new["discards"], old["catch"], rtol=1e-10)
    for name in ("ssb", "f", "advice", "b_target", "f_target"):
        np.testing.assert_allclose(new[name], old[name], rtol=1e-10, err_msg=name)


def test_a_changing_stock_with_discards_agrees_with_plain_numpy(run):
    heavier, later, n = 1.2 * WEIGHT, ogive(4), 1000 * np.exp(-0.4 * np.arange(20))
    model = KEPT | {
        "start": {"numbers": n.tolist(), "f": 0.3},
        "biology.spawning_time": 0.2,
        "biology.f_before_spawning": 0.6,
        "recruitment": {"curve": "segmented", "steepness": 1.0, "breakpoint": 9000.0},
        "reference": {"basis": "stated", "f_target": 0.1, "b_target": 2e4, "b_limit": 9e3},
        "by_year": {"years": [3], "weight": [heavier.tolist()]},
        "by_year.fleets.trawl.selectivity": [[1.5 * value for value in later]],
        "changes.m": {"of": "natural_mortality", "year": 2, "until": 5, "factor": 2.0},
        "changes.m.ages": [0, 6],
    }
    result = run(model, CONSTANT, years=7)
    plain = OperatingModel(changed(COD, model), Streams(1, 0, 4, 7).normal)
    expected = plain.run({}, changed({}, CONSTANT), 7)
    for name in ("ssb", "cpue", "catch", "discards"):
        np.testing.assert_allclose(cell(result, name), expected[name].squeeze().T, rtol=1e-10)


@pytest.mark.parametrize("counts", ["landings", "dead"])
def test_a_limit_is_met_in_what_it_counts(run, counts):
    rule = {"control": "catch", "limit_counts": counts}
    result = run(KEPT, rule | {"rule": {"kind": "constant-catch", "catch": 3000.0}})
    catch, discards = cell(result, "catch"), cell(result, "discards")
    np.testing.assert_allclose((catch + discards * (counts == "dead"))[:, 1:], 3000, rtol=1e-8)
    assert not cell(result, "shortfall").any()
    share = mse.indicators(result, last_years=5)["discard_share"][0]
    assert 0 < share == pytest.approx(discards.sum() / (catch + discards).sum())


def test_managers_know_their_measures_and_the_files_changes_but_not_a_scenarios(run):
    model = {key: value for key, value in aged_fishery(0)[0].items() if key == "biology"}
    model["biology"] |= {"ages": 10, "natural_mortality": 0.3, "growth": {"l_inf": 60, "k": 0.3}}
    model = changed(COD | model, {"biology.growth.recruit_length": 15})
    fatter = {"of": "weight", "year": 3, "factor": 1.4}
    model["fleets"] = {"trawl": {"selectivity": {"shape": "logistic", "l50": 25, "l95": 30}}}
    model |= {"changes": {"known": fatter}, "scenarios": {"base": {}}}
    model["scenarios"]["surprise"] = {"changes": {"unknown": fatter}}
    measures = {"size_limit": LIMIT, "gear.trawl": {"shape": "logistic", "l50": 30, "l95": 35}}
    result = run(None, CONSTANT | measures | {"control": "catch", "lag_steps": 1}, model)
    f = [cell(result, "f", om)[0] / result["f_target"].max().item() for om in (0, 1)]
    np.testing.assert_allclose(f[0][2:], 1, rtol=1e-7)
    assert f[1][2] < 0.75


def test_a_status_stands_for_fewer_fish_once_they_are_known_to_be_heavier():
    spec = cod({"changes.w": {"of": "weight", "year": 3, "factor": 1.25}})
    belief = believe(spec, assess(spec), None)
    early, late = (belief.typical(np.array([5e4]), step) for step in (1, 4))
    np.testing.assert_allclose(late.abundance * 1.25, early.abundance)
    np.testing.assert_allclose(late.previous_ssb, early.previous_ssb)


def test_a_procedures_gear_does_not_reach_back_before_the_projection():
    spec = cod({"changes.m": {"of": "natural_mortality", "sigma": 0.2}})
    procedure = Procedure.model_validate({"rule": {"kind": "constant"}} | PERFECT | LATE_GEAR)
    assessed, f = assess(spec), np.array([[0.2]])
    old, new = (
        believe(spec, assessed, each).fishery.stock.population(assessed.start, 1, range(-1, 1))
        for each in (None, procedure)
    )
    assert new.advance(f, 0).catch == old.advance(f, 0).catch
    assert new.advance(f, 1).catch < 0.9 * old.advance(f, 1).catch


def test_the_risk_cap_allows_for_random_biology_and_discards(run):
    model = KEPT | {"changes.m": {"of": "natural_mortality", "sigma": 0.6}}
    model |= {"start.b_over_target": 0.6, "seasonal_catch.gamma": 0.9}
    capped = CONSTANT | {"control": "catch", "rule.multiplier": 20.0, "rule.max_risk": 0.1}
    result = run(model, capped | LATE_GEAR, years=3, replicates=3000)
    below = cell(result, "ssb")[:, 2] < result["b_limit"].max().item()
    assert below.mean() == pytest.approx(0.1, abs=0.03)


def test_lengths_are_those_of_the_fish_kept():
    model = changed(aged_fishery(0)[0], {"fleets.fleet0.discard_mortality": 0.2})
    model = changed(model, {"fleets.fleet0.retention": {"minimum": 42.0, "maximum": 54.0}})
    assessed = assess(ModelSpec.model_validate(model))
    stock, f = assessed.fishery.stock, 0 * assessed.fleets.shares
    f[0] = 0.2
    population = stock.population(assessed.start, 1, range(1))
    mean, counts = population.advance(f, 0).mean_length, population.lengths_caught(f)[:, 0]
    midpoints = np.array(stock.benchmark.biology.midpoints)
    assert counts[(midpoints < 38) | (midpoints > 54)].sum() < 1e-4 * counts.sum()
    assert mean[0] == pytest.approx(counts @ midpoints / counts.sum())


def test_size_limits_match_dlmtools(reference):
    key = json.loads((reference / "procedures/size_limits.json").read_text(encoding="utf-8"))
    given = key["inputs"]
    stated = {
        "ages": 20,
        "natural_mortality": given["m"],
        "growth": {"l_inf": given["l_inf"], "k": given["k"], "recruit_length": 10},
        "weight": {"a": 1e-5, "b": given["b"]},
        "maturity": {"l50": given["l50"], "l95": given["l50"] + 5},
    }
    biology = Biology.model_validate(stated)
    limits = {
        "matlenlim": SizeLimit(at="maturity"),
        "matlenlim2": SizeLimit(at="maturity", multiplier=1.1),
        "minlenLopt1": SizeLimit(at="optimal-length"),
        "slotlim": SizeLimit(at="slot"),
    }
    for name, case in key["cases"].items():
        kept, close = limits[name].retention(biology), {"abs": key["tolerance_absolute"]}
        assert kept.minimum == pytest.approx(case["length_fully_retained"], **close)
        assert kept.maximum == pytest.approx(case.get("maximum_length"), **close)
        assert kept.at(np.array(case["length_5_percent_retained"])) == pytest.approx(0.05)
        if "retention" in case:
            found = kept.at(np.array(given["lengths"], dtype=float))
            assert found == pytest.approx(case["retention"], **close)


def test_whole_years_are_resampled_from_a_table_in_any_order(run):
    rows = [
        f"{year},{age},{WEIGHT[age] * scale},{0.5 / scale}"
        for age in range(20)
        for year, scale in ((-3, 1), (-7, 2))
    ]
    files = {"years.csv": "\n".join(["year,age,weight,selectivity.trawl", *rows])}
    model = {"by_year": {"file": "years.csv", "resample": True}}
    result = run(model, CONSTANT, files=files, replicates=400)
    ssb, cpue = (cell(result, name)[:, 0] for name in ("ssb", "cpue"))
    heavy = ssb > 1.5 * ssb.min()
    assert 0.4 < heavy.mean() < 0.6 and ssb.max() == pytest.approx(2 * ssb.min())
    assert np.ptp(cpue[heavy]) == 0 and cpue.max() < 1.1 * cpue.min()


def test_random_variation_has_its_mean_and_spread(run):
    noisy = {"changes.w": {"of": "weight", "sigma": 0.3}}
    calm, found = run(None, CONSTANT), run(noisy, CONSTANT, replicates=4000)
    factor = cell(found, "ssb")[:, 0] / cell(calm, "ssb")[0, 0]
    assert (factor.mean(), np.log(factor).std()) == pytest.approx((1, 0.3), abs=0.015)


def test_no_number_depends_on_the_block(run, monkeypatch):
    model, procedure = aged_fishery(1)
    ages = model["biology"]["ages"]
    changes = {
        "posterior.file": "draws.csv",
        "by_year": {"years": [0, 1], "natural_mortality": [[0.1] * ages, [0.2] * ages]},
        "by_year.resample": True,
        "changes.W": {"of": "weight", "sigma": 0.2, "autocorrelation": 0.5},
    }
    columns = "changes.W.factor,recruitment.depensation,fleets.fleet0.discard_mortality,"
    columns += "fleets.fleet0.retention.minimum,by_year.natural_mortality.1.2"
    files = {"draws.csv": f"{columns}\n1.1,0.02,0.3,30,0.2\n0.9,0,0.6,33,0.3\n1,0.05,0.1,35,0.1\n"}
    procedure |= {"control": "catch", "size_limit": LIMIT, "knows": "draw"}
    whole = run(changes, procedure, model, files=files, replicates=7)
    monkeypatch.setattr(Grid, "block_size", lambda *_: 3)
    parts = run(changes, procedure, model, files=files, replicates=7)
    for name in (*CUBE, "discards"):
        np.testing.assert_array_equal(parts[name], whole[name], err_msg=name)


def test_true_points_are_those_of_the_last_years_biology(run):
    step = {"scenarios.late.changes.m": {"of": "natural_mortality", "year": 4, "factor": 1.5}}
    spr = {"reference.basis": "spr"}
    result = run(spr | step | {"scenarios.always.biology.natural_mortality": 0.3})
    expected = assess(cod(spr | {"biology.natural_mortality": 0.3})).reference.f_target[0]
    np.testing.assert_allclose(result["true_f_target"], expected, rtol=1e-8)
    np.testing.assert_allclose(result["f_target"], assess(cod(spr)).reference.f_target[0])


@pytest.mark.parametrize("more", [{}, {"recruitment.same_step": True, "biology.ssb_from_age": 1}])
def test_depensation_keeps_its_equilibrium_and_dooms_a_small_stock(more):
    stock, f = age_stock(cod({"recruitment.depensation": 0.15} | more)), np.array([[0.05]])
    assert stock.benchmark.equilibrium(0 * f).ssb == pytest.approx(100_000)
    settled, ends = stock.benchmark.equilibrium(f), []
    for size in (1, 0.005):
        population = stock.population(settled.structure.scaled(size * settled.ssb), 1, range(80))
        ends.append([population.advance(f, step).ssb[0] for step in range(80)][-1])
    assert ends[0] == pytest.approx(settled.ssb[0], rel=1e-9) and ends[1] < 0.001 * ends[0]


def test_recruits_may_come_from_their_own_steps_spawners(run):
    model = {"recruitment.same_step": True, "biology.ssb_from_age": 1, "recruitment.sigma": 0}
    model |= {"start.f_over_target": 3, "biology.spawning_time": 0.3}
    result = run(model := model | {"biology.f_before_spawning": 0.0}, CONSTANT)
    expected = age_stock(cod(model)).benchmark.curve.recruits(cell(result, "ssb"))
    np.testing.assert_allclose(cell(result, "recruits"), expected, rtol=1e-10)


TABLE = {"by_year": {"years": [0], "natural_mortality": [[0.2] * 20]}}


@pytest.mark.parametrize(
    ("model", "procedure", "message"),
    [
        ({"fleets.trawl.retention.values": ogive(5)}, {}, "trawl.discard_mortality: this key"),
        ({}, {"size_limit": LIMIT}, "size_limit: reads lengths"),
        ({}, {"gear.trawls": gear(ogive(4))}, "gear.trawls: no such fleet"),
        ({}, {"limit_counts": "dead"}, "limit_counts: is about a limit"),
        (TABLE | {"scenarios.a.biology.natural_mortality": 0.3}, {}, "by_year replaces it"),
        ({"by_year": {"years": [1], "weight": [[1.0]]}}, {}, "by_year.weight.0: has 1 values"),
        ({"changes.a": {"of": "weight", "factor": 2.0, "ages": [3, 20]}}, {}, "from 0 to 19"),
        ({"recruitment.depensation": 0.5, "reference.target": 0.2}, {}, "collapses before"),
        ({"recruitment.same_step": True}, {}, "recruits that do not spawn"),
        ({"by_year.file": "gap.csv"}, {}, "every year needs a row for each age"),
    ],
)
def test_bad_input_is_named(run, model, procedure, message):
    with pytest.raises(mse.InputError, match=message):
        run(model, procedure, files={"gap.csv": "year,age,weight\n1,0,1\n1,1,2\n2,0,1\n"})
