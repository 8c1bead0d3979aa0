import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mse
from mse.formats.toml import flatten, read_toml
from mse.report.assumptions import mark_of
from mse.simulation.streams import posterior_rows
from mse.study.catalogue import bundled
from mse.study.experiment import load_experiment
from tests.support import CALM, GEAR, PERFECT, assert_same_numbers, industrial_document, keys

LATE_GEAR = {"shape": "logistic", "l50": 12.5, "l95": 12.6}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"model": {"recruitment.steepnes": 1}},
            "model.toml: recruitment.steepnes: unknown key. Did you mean 'steepness'",
        ),
        (
            {"model": {"scenarios.low.biology.growth.linf": 9}},
            "scenario 'low': biology.growth.linf.*'l_inf'",
        ),
        ({"model": {"recruitment.steepness": 1.2}}, "recruitment.steepness: should be at most 1"),
        (
            {"model": {"recruitment.sigma": float("nan")}},
            "recruitment.sigma: should be a finite number",
        ),
        (
            {"model": {"biology.natural_mortality": "0,64"}},
            "natural_mortality: should be a valid number",
        ),
        (
            {"model": {"biology.natural_mortality": True}},
            "natural_mortality: should be a valid number",
        ),
        ({"model": {"biology.maturity": None}}, "biology.maturity: give exactly one"),
        ({"model": {"biology.maturity.l95": 6}}, "biology.maturity.l95: should be greater"),
        (
            {"model": {"recruitment.seasonal": [0, 0]}},
            "recruitment.seasonal: has 2 values, but needs 4",
        ),
        ({"model": {"fleets.industrial.seasonal": [1] * 5}}, "fleets.industrial.seasonal: has 5"),
        ({"model": {"fleets.industrial.share": 0.5}}, "fleets: the shares add up to 0.5"),
        (
            {"model": {"scenarios.a.fleets.new.selectivity": GEAR}},
            "fleets.new.share: this key is missing",
        ),
        (
            {"model": {"fleets.industrial.selectivity": LATE_GEAR}},
            "model.toml: reference.target: the stock cannot reach it",
        ),
        (
            {"model": {"posterior.file": "gone.csv"}},
            "model.toml: posterior.file: .*gone.csv is missing",
        ),
        ({"model": {"biology.ages": 10**9}}, "biology.ages: should be less than or equal to 1000"),
        (
            {"model": {"biology.length_bins.width": 1e-9}},
            "length_bins.width: should give from 2 to 2000",
        ),
        ({"procedure": {"rule.kind": "rampp"}}, "procedure.toml: rule.kind: .*Did you mean 'ramp'"),
        (
            {"procedure": {"variants.a.estimator.sigma": -1}},
            "variant 'a': estimator.sigma: should be greater",
        ),
        (
            {"procedure": {"rule": {"kind": "constant-catch", "catch": 1}}},
            'needs control = "catch"',
        ),
        ({"procedure": {"closure.closed": [1]}}, "closure.closed: has 1 values"),
        (
            {"operating_models": ["gone.toml"]},
            "experiment.toml: operating_models: .*gone.toml: no such file",
        ),
        ({"indicators": {"last_years": 9}}, "indicators.last_years: should not be more"),
        ({"indicators": {"weights": {"cacth": 1}}}, "indicators.weights.cacth"),
        ({"years": 10_000}, "40,000 steps is past the limit"),
        (
            {"sweep": {"rule.multiplyer": [1, 2]}},
            "sweep.rule.multiplyer: unknown key. Did you mean 'multiplier'",
        ),
        ({"sweep": {"rule.multiplier": 1}}, "sweep.rule.multiplier: give a list"),
        (
            {"sweep": {key: list(range(999)) for key in ("cap", "max_increase", "lag_steps")}},
            "past the limit of 20,000",
        ),
    ],
)
def test_bad_input_exits_2_before_any_work(cli, study, tmp_path, changes, message):
    said = cli("run", study(**changes), "--out", tmp_path / "out", code=2)
    assert re.search(message, said.err) and not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_a_study_file_saved_on_windows_reads_the_same(study, encoding):
    path = study(title="Camarón", model={"scenarios.caída.recruitment.productivity": 0.5})
    clean = mse.run(path)
    for file in path.parent.iterdir():
        file.write_text(file.read_text(encoding="utf-8"), encoding=encoding, newline="\r\n")
    xr.testing.assert_identical(mse.run(path), clean)


def test_a_scenario_changes_the_truth_only(run):
    scenarios = {
        "base": {},
        "deadlier": {"biology": {"natural_mortality": 0.9}},
        "larger": {"recruitment": {"unfished_ssb": 9500}},
    }
    result = run(model=CALM | {"scenarios": scenarios}, procedure=PERFECT, replicates=1)
    for same in (
        result["b_target"],
        result["f_target"],
        result["catch_start"],
        result["recruits"][:, 0],
    ):
        assert len(set(same.to_numpy())) == 1
    np.testing.assert_allclose(result["recruits"][:, 5] / result["recruits"][0, 5], [1, 1, 2])
    assert result["ssb"][1, -1] < result["ssb"][0, -1]


def test_a_sweep_multiplies_the_grid_where_its_key_applies(study):
    variants = {"variants": {"ramp": {}, "power": {"rule": {"kind": "power"}}}}
    sweep = {"rule.exponent": [0.5, 1], "recruitment": {"productivity": [0.5, 1.0]}, "cap": [9.0]}
    result = mse.run(study(procedure=variants, sweep=sweep))
    assert result["procedure"].to_numpy().tolist() == [
        "ramp",
        "power exponent=0.5",
        "power exponent=1",
    ]
    assert result["om"].to_numpy().tolist() == ["base productivity=0.5", "base productivity=1.0"]
    assert result["weight"].to_numpy().tolist() == [0.5, 0.5]
    linear = mse.run(study(procedure={"rule.kind": "linear"}))
    assert np.array_equal(result["ssb"][1, 2], linear["ssb"][0, 0])


DRAWS = pd.DataFrame(
    {
        "recruitment.unfished_ssb": [3000.0, 4750.0, 6000.0],
        "fleets.industrial.selectivity.peak": [6.9, 7.0, 7.3],
    }
)


def test_each_replicate_takes_one_whole_row_and_its_reference_points(run):
    drawn = run(
        model={"posterior.file": "draws.csv"},
        files={"draws.csv": DRAWS.to_csv()},
        replicates=30,
        procedure={"knows": "draw"},
    )
    for _, row in DRAWS.iterrows():
        own = np.isclose(drawn["b0"], row.iloc[0])
        alone = run(model=row.to_dict(), replicates=30)
        assert own.any()
        for name in ("ssb", "catch", "f_target"):
            np.testing.assert_allclose(drawn[name][own], alone[name][own], rtol=1e-10)


@pytest.mark.parametrize("control", ["effort", "catch"])
def test_any_number_of_the_model_can_vary_by_draw(run, control):
    extra = {"recruitment.autocorrelation": 0.3, "recruitment.productivity": 1.1}
    extra |= {"observation.cpue": {"timing": 0.4, "exponent": 0.9}, "seasonal_catch.gamma": 0.8}
    tables = industrial_document(extra | {"reference": None, "biology.length_bins": None})
    floats = {key: value for key, value in flatten(tables) if isinstance(value, float)}
    assert len(floats) > 20
    for key, value in floats.items():
        procedure, draws = (
            {"control": control, "knows": "draw"},
            {"d.csv": f"{key}\n{value:e}\n{0.95 * value:e}\n"},
        )
        drawn = run(model=extra | {"posterior.file": "d.csv"}, files=draws, procedure=procedure)
        rows = posterior_rows(1, 0, 20, 2, "") == 1
        alone = run(model=extra | {key: 0.95 * value}, procedure=procedure)
        for name in ("ssb", "cpue"):
            np.testing.assert_allclose(drawn[name][rows], alone[name][rows], 1e-5, err_msg=key)


@pytest.mark.parametrize("group", [None, "posterior"])
def test_netcdf_draws_give_what_csv_draws_give(study, group):
    numbers = np.array(
        [[700.0, 300, 90, 25, 7, 3], [900, 200, 80, 20, 5, 2], [500, 350, 60, 30, 9, 1]]
    )
    table = DRAWS.join(pd.DataFrame(numbers).add_prefix("start.numbers."))
    model = {"start.b_over_target": None, "posterior.file": "draws"}
    from_csv = mse.run(study(model=model, files={"draws": table.to_csv(index=False)}))
    variables = {name: (("chain", "draw"), [values]) for name, values in DRAWS.items()}
    path = study(model=model)
    xr.Dataset(variables | {"start.numbers": (("chain", "draw", "age"), [numbers])}).to_netcdf(
        path.parent / "draws", group=group, engine="h5netcdf"
    )
    assert_same_numbers(mse.run(path), from_csv)
    assert set(from_csv["recruits"][0, 0, :, 0].to_numpy()) == {700, 900, 500}


def test_a_scenario_overrides_a_posterior_column(run):
    model = CALM | {
        "posterior.file": "draws.csv",
        "scenarios.a.recruitment.productivity": 0.5,
        "scenarios.b": {},
    }
    recruits = run(model=model, files={"draws.csv": "recruitment.productivity\n1\n2\n"})[
        "recruits"
    ][..., 3]
    assert set((recruits.sel(om="b") / recruits.sel(om="a")).to_numpy().round(9)) == {2, 4}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("recruitment.steepness\n0.8\n1.4\n", "draws.csv, draw 2: recruitment.steepness"),
        ("recruitment.stepness\n0.8\n", "draws.csv: recruitment.stepness: unknown key"),
        (
            "biology.maturity.l50,biology.maturity.l95\n5,6\n7.5,7\n8,9\n",
            "maturity.l95: in a posterior draw",
        ),
        ("biology.ages\n6\n", "biology.ages: should be a valid integer"),
        (
            "fleets.industrial.selectivity.peak\n7\n30\n",
            "in row 2 of the posterior, the stock cannot reach",
        ),
    ],
)
def test_bad_draws_are_placed(study, text, message):
    with pytest.raises(mse.InputError, match=message):
        load_experiment(study(model={"posterior.file": "draws.csv"}, files={"draws.csv": text}))


@pytest.mark.parametrize("name", sorted(bundled("experiments").keys() - {"pomada-full"}))
def test_a_copy_of_each_bundled_experiment_runs_as_the_original(tmp_path, name):
    copy = mse.run(mse.new_study(tmp_path / "copy", name), replicates=3)
    assert_same_numbers(copy, mse.run(name, replicates=3))
    assert np.isfinite(copy["ssb"]).all()


@pytest.mark.parametrize("path", bundled("operating_models").values(), ids=lambda path: path.stem)
def test_every_bundled_value_says_where_it_is_from(path):
    document = read_toml(path)
    tables = (
        "biology",
        "recruitment",
        "production",
        "seasonal_catch",
        "fleets",
        "observation",
        "start",
    )
    values = keys({table: document.get(table, {}) for table in tables})
    assert [
        key
        for key in values
        if not mark_of(key, document["sources"]) and not key.endswith(("shape", "curve"))
    ] == []
