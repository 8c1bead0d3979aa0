"""Many cells are scored at once, and each as if it were alone."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import f_oneway

import mse
from mse.performance import batches
from mse.performance.evaluation import Evaluation
from mse.performance.information import _among_bins
from mse.performance.statistics import quantile, quantiles
from mse.simulation.driver import run_experiment
from mse.simulation.stores import Output
from mse.study import models
from mse.study.experiment import load_experiment, load_plugins

#: It mixes the futures that it is given.
PLUGIN = """
import mse

@mse.indicator
def of_the_best(futures):
    catch = futures["catch"].mean(axis=1)
    return catch / (1 + catch.max())
"""


@pytest.fixture
def sweep(study):
    """Schedules that alternate, a closed fishery, and scenarios with other reference points."""
    values = {
        "rule.multiplier": [0.0, 0.7, 1.3],
        "interval_years": [1, 2],
        "recruitment.productivity": [0.6, 1.0, 1.4],
    }
    path = study(sweep=values, years=6, replicates=130, files={"mine.py": PLUGIN})
    yield {"experiment": path, "plugins": [path.with_name("mine.py")]}
    load_plugins(())


@pytest.mark.parametrize("cells", [1, 2, 7, 100])
@pytest.mark.parametrize("options", [{}, {"reference": "true", "status": "year"}])
def test_a_cells_row_is_the_same_to_the_bit_in_any_grid(sweep, monkeypatch, cells, options):
    monkeypatch.setattr(batches, "_CHUNK_VALUES", 1)  # two chunks: 100 replicates, and 30
    monkeypatch.setattr(batches, "_BATCH_VALUES", cells * 100 * 24)
    result = mse.run(**sweep)
    whole = mse.indicators(result, **options)
    assert "of_the_best" in whole
    for om, rule in ((0, 0), (1, 3), (2, 4)):
        alone = mse.indicators(result.isel(om=[om], procedure=[rule]), **options)
        row = whole.iloc[[6 * om + rule]].reset_index(drop=True)
        pd.testing.assert_frame_equal(alone, row, check_exact=True)


def test_a_stored_grid_holds_and_scores_what_one_in_memory_does(sweep, tmp_path, monkeypatch):
    held = mse.run(**sweep)
    monkeypatch.setattr("mse.simulation.grid.Grid.block_size", lambda self, cell: 50)
    with mse.run(**sweep, out=tmp_path / "out", report=False) as stored:
        xr.testing.assert_equal(stored, held)
        table = mse.indicators(stored)
    pd.testing.assert_frame_equal(table, mse.indicators(held), check_exact=True)
    catch = held["catch"].sum("fleet").mean("step")
    np.testing.assert_allclose(table["catch"], catch.mean("replicate").to_numpy().ravel())
    np.testing.assert_allclose(table["catch_p10"], np.quantile(catch, 0.1, axis=-1).ravel())


def test_a_scenario_with_no_true_target_spoils_no_neighbour(industrial):
    lacking = industrial.copy(deep=True)
    for name in ("true_f_target", "true_b_target"):
        lacking[name][1, 5] = np.nan
    lacking["weight"] = "om", [1.0, 0.0, 1.0]
    found, usual = (Evaluation(each, reference="true") for each in (lacking, industrial))
    asked = "p_green", "ramp", {"base": 0.5, "high": 0.5}
    assert found.pooled(*asked).value == usual.pooled(*asked).value
    with pytest.raises(mse.InputError, match="scenario 'low'"):
        found.pooled("p_green", "ramp", {"low": 1.0})


def test_progress_is_told_through_simulation_and_scoring(tmp_path, monkeypatch):
    experiment, told = load_experiment("pomada-industrial", replicates=10), []

    def note(done, total):
        told.append(done / total)

    with run_experiment(experiment, Output(tmp_path), workers=1, progress=note) as result:
        assert told == [cell / 12 for cell in range(13)]
        told.clear()
        monkeypatch.setattr(batches, "_BATCH_VALUES", 4 * 10 * 20)
        Evaluation(result).watched(note)
    assert told == [1 / 3, 2 / 3, 1]


def test_true_points_are_solved_once_for_each_stock(study, monkeypatch):
    solved, solve = [], models.true_reference
    monkeypatch.setattr(models, "true_reference", lambda *a: (solved.append(1), solve(*a))[1])
    values = {"recruitment.productivity": [0.6, 1.0], "observation.cpue.sigma": [0.1, 0.2, 0.3]}
    path = study(sweep=values)
    stored = mse.run(path)["true_b_target"][:, 0]
    assert len(solved) == 2
    each = [solve(scenario.truth, 20).b_target[0] for scenario in load_experiment(path).scenarios]
    np.testing.assert_array_equal(stored, each)


@pytest.mark.parametrize("whole", [False, True])
def test_many_cells_percentiles_have_the_errors_of_each_alone(whole):
    samples = np.random.default_rng(1).poisson(6, (5, 37)).astype(float)
    alone = [quantile([row], [1.0], 0.15, whole) for row in samples]
    expected = np.transpose([(each.value, each.error(37)) for each in alone])
    np.testing.assert_allclose(quantiles(samples, 0.15, whole), expected)


def test_the_chance_of_a_parameters_effect_is_scipys():
    rng = np.random.default_rng(2)
    values = np.arange(83.0)
    outcomes = 0.01 * values + rng.normal(size=83)
    bins = pd.qcut(values, 8, labels=False)
    expected = f_oneway(*(outcomes[bins == each] for each in range(8))).pvalue
    assert _among_bins(values, outcomes)[1] == pytest.approx(expected)
