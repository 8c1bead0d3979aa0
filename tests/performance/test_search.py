"""The search: against closed forms, a dense grid, and ordinary runs of its own candidates."""

import itertools
import shutil
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mse
from mse.formats.toml import read_toml
from mse.performance.front import unbeaten
from mse.performance.search.screening import Batch
from mse.study.experiment import load_experiment
from mse.study.numeric_keys import numeric_keys
from tests.fisheries import SCHAEFER, random_fishery, with_noise
from tests.support import PERFECT

LEVEL = {"rule.multiplier": (0.2, 1.8)}
STICK = {"rule.kind": "hockey-stick"}
VARY = ("--vary", "rule.multiplier=0.2:1.8", "--candidates", 24, "--no-report", "--workers", 1)
PLUGIN = """
import numpy as np
import mse

@mse.rule("stairs")
def stairs(estimate, previous, steps: int = 2, level: float = 1.0):
    if level > 1.5:
        raise ValueError("too high")
    return estimate.f_target * level * np.minimum(1, np.ceil(estimate.status * steps) / steps)

@mse.indicator
def poorest(futures):
    return futures.yearly("catch").min(axis=1)
"""


def search(path, vary=LEVEL, **options):
    return mse.search(path, vary, **{"candidates": 24, "workers": 1, "report": False} | options)


@pytest.mark.parametrize(("least", "rate"), [(0.5, 0.2), (1.2, 0.16)])
def test_the_closed_form_best_f_of_a_noise_free_stock(study, least, rate):
    """Schaefer, harvested at the rate u = 1 − exp(−F), settles at B = K(1 − u/r).

    So catch peaks at u = r/2, and B/Bmsy ≥ b needs u ≤ r(1 − b/2).
    """
    path = study(
        base=SCHAEFER,
        procedure=PERFECT | {"rule.kind": "constant"},
        years=80,
        replicates=1,
        indicators={"last_years": 5},
        objectives={"large": {"indicator": "b_ratio", "at_least": least}},
    )
    found = search(path, candidates=60)
    assert found.met and found.met_fresh
    f = -np.log(1 - 0.2) * found.values["rule.multiplier"]
    assert f == pytest.approx(-np.log(1 - rate), rel=0.01)
    assert found.figures.loc["fresh", "choice"] == pytest.approx(
        1000 * rate * (1 - rate / 0.4), rel=0.01
    )


def test_it_is_as_good_as_a_dense_grid_with_a_tenth_of_the_runs(tmp_path):
    path = mse.new_study(tmp_path / "copy", "pomada-industrial")
    vary = {"rule.multiplier": (0.2, 1.5), "rule.trigger": (0.5, 2)}
    found = search(path, vary, procedure="hockey-stick", candidates=90, replicates=100)
    sweep = "".join(f'"{k}" = {np.linspace(*ends, 30).tolist()}\n' for k, ends in vary.items())
    text = path.read_text(encoding="utf-8")
    path.write_text(f'{text}\n[sweep]\n"rule.kind" = ["hockey-stick"]\n{sweep}', encoding="utf-8")
    names = [v.name for v in load_experiment(path).variants if v.name.startswith("ramp")]
    result = mse.run(path, procedures=names, replicates=100, workers=1)
    last = result.isel(step=slice(-8, None))

    def pooled(values):
        return values.mean(["replicate", "step"]).weighted(result["weight"]).mean("om")

    meets = (pooled(last["ssb"] < last["b_limit"]) <= 0.2) & (
        pooled(last["ssb"] / last["b_target"]) >= 0.9
    )
    assert len(names) == 900 and len(found.candidates) <= 90 and 0 < meets.sum() < 900
    best = pooled(last["catch"].sum("fleet")).where(meets).max()
    assert found.met and found.figures.loc["search", "choice"] >= best


@pytest.mark.parametrize("seed", range(3, 6))
def test_a_candidates_figures_are_those_of_an_ordinary_run(study, seed):
    model, keys = random_fishery(seed)
    table = "recruitment" if "biology" in model else "production"
    model = with_noise(model, seed) | {
        "scenarios": {
            "usual": {"weight": 3},
            "poor": {table: {"sigma": 0.3}},
            "trial": {"role": "robustness", table: {"sigma": 0.45}},
        }
    }
    keys |= {"control": ["effort", "catch"][seed % 2], "max_increase": 0.3}
    judging = {
        "years": 6,
        "replicates": 30,
        "windows": {"late": [4, 6]},
        "indicators": {"reference": ["assessed", "true", "dynamic"][seed % 3]},
        "objectives": {
            "safe": {"indicator": "risk_max", "at_most": 0.3, "scenarios": "each"},
            "low": {"indicator": "lowest_depletion_p15", "at_least": 0.3, "window": "late"},
            "calm": {"indicator": "limit_change", "at_most": 0.5, "window": "medium"},
        },
        "choice": {"maximise": "catch_p10", "window": "late"},
    }
    vary = LEVEL | {"interval_years": (1, 3)}
    found = search(study(base=model, procedure=keys, **judging), vary, candidates=20)
    columns = [n + end for n in ("safe", "low", "calm", "choice") for end in ("", "_se")]
    rows = [(found.figures.loc["fresh"], found.fresh_seed), (found.candidates.iloc[7], 1)]
    for row, futures in rows:
        own = {
            "rule.multiplier": row["rule.multiplier"],
            "interval_years": int(row["interval_years"]),
        }
        path = study(base=model, procedure=keys | own, **judging)
        verdict = mse.verdict(mse.run(path, seed=futures, workers=1)).iloc[0]
        assert row[columns].tolist() == pytest.approx(verdict[columns].tolist(), rel=1e-9)
        assert row["meets"] == verdict["meets"] and row["risk"] == row["safe"]
    assert found.figures.loc["fresh", "choice"] != found.figures.loc["search", "choice"]


def test_robustness_trials_are_never_tuned_to(study):
    ruin = {"role": "robustness", "recruitment": {"productivity": 0.1}}
    plain, tried = (
        search(study(model={"scenarios": {"base": {}} | more})) for more in ({}, {"ruin": ruin})
    )
    assert plain.met
    pd.testing.assert_frame_equal(plain.candidates, tried.candidates)


def test_several_stocks_and_the_files_that_run_the_winner_again(tmp_path):
    found = search(
        "small-pelagics", procedure="constant", candidates=20, replicates=20, out=tmp_path
    )
    verdict = mse.verdict(tmp_path).set_index("procedure")
    assert found.met and len(verdict) == len(load_experiment("small-pelagics").variants) + 1
    again = mse.verdict(mse.run(tmp_path / "search-experiment.toml", workers=1)).iloc[0]
    for row in (verdict.loc["searched"], again):
        assert row["meets"] and row["choice"] == pytest.approx(found.figures["choice"].iloc[0])


def test_plugins_whole_numbers_and_candidates_that_cannot_run(study):
    path = study(
        procedure={"rule.kind": "stairs"}, files={"own.py": PLUGIN}, choice={"maximise": "poorest"}
    )
    vary, plugins = {"rule.steps": (1, 4), "rule.level": (0.2, 2)}, [path.parent / "own.py"]
    found = search(path, vary, plugins=plugins, candidates=40)
    tried = found.candidates
    assert set(tried["rule.steps"]) == {1, 2, 3, 4} and type(found.values["rule.steps"]) is int
    assert tried["problem"].str.contains("too high").equals(tried["rule.level"] > 1.5)
    assert tried["problem"].ne("").any() and found.front["rule.level"].max() <= 1.5
    assert found.figures["choice"].iloc[0] == tried["choice"][tried["meets"]].max()

    from distributed import Client

    settings = {"processes": False, "n_workers": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with Client(protocol="tcp://", threads_per_worker=2, **settings) as client:
        on_cluster = search(path, vary, plugins=plugins, candidates=40, scheduler=client)
    pd.testing.assert_frame_equal(
        *(f.candidates.drop(columns="problem") for f in (found, on_cluster))
    )


def test_a_limit_above_its_trigger_is_passed_over(study):
    found = search(study(procedure=STICK), {"rule.limit": (0, 1.5), "rule.trigger": (0.5, 2)})
    tried = found.candidates
    assert tried["problem"].ne("").equals(tried["rule.limit"] > tried["rule.trigger"])
    assert tried["problem"].ne("").any() and not found.tried[found.best].problem
    with pytest.raises(mse.InputError, match="No candidate could be run.*above the trigger"):
        search(study(procedure=STICK), {"rule.limit": (1.1, 1.5)})


@given(st.lists(st.tuples(*[st.integers(0, 4)] * 3), min_size=1, max_size=30))
def test_the_front_is_all_that_nothing_beats(rows):
    beaten = {a for a, b in itertools.product(rows, rows) if a != b and min(np.subtract(b, a)) >= 0}
    assert sorted(rows[i] for i in unbeaten(np.array(rows, float))) == sorted(set(rows) - beaten)


def test_numbers_and_their_bounds_come_from_the_fields(study):
    procedure = load_experiment(study(procedure=STICK)).variants[0].procedure
    keys = numeric_keys(procedure, 4)
    floor, limit, interval = keys["rule.floor"], keys["rule.limit"], keys["interval_years"]
    assert (floor.low, floor.high, limit.value, limit.is_optional) == (0, 1, None, True)
    assert (interval.low, interval.is_whole, keys["closure.closed.3"].high) == (1, True, 1)
    assert "estimator.sigma" in keys and not {"monitoring", "control", "title"} & keys.keys()


def test_the_command_and_its_files(study, cli, tmp_path):
    path, out = study(), tmp_path / "out"
    said = cli("search", path, "--out", out, *VARY, "--vary", "closure.closed.1=0:1", "--json").json
    winner, front = read_toml(out / "procedure.toml"), pd.read_csv(out / "front.csv")
    assert said["met"] and winner["rule"]["multiplier"] == said["rule.multiplier"]
    assert winner["closure"]["closed"] == [0, said["closure.closed.1"], 0, 0]
    assert len(front) == said["front"] and front["risk"].is_monotonic_increasing
    assert said["fresh.choice"] != said["choice"]
    assert "different search" in cli("search", path, "--out", out, *VARY, code=2).err
    told = cli("search", path, "--out", out, *VARY, "--force", "--lang", "es").out
    assert "Futuros nuevos" in told and "closure" not in read_toml(out / "procedure.toml")


def test_if_nothing_meets_the_objectives_no_winner_is_left(study, cli, tmp_path):
    cli("search", study(), "--out", tmp_path, *VARY)
    path = study(objectives={"huge": {"indicator": "b_ratio", "at_least": 9}})
    told = cli("search", path, "--out", tmp_path, *VARY, "--force", code=1)
    assert "No candidate meets every objective" in told.out and "= 0.2." in told.out
    assert not (tmp_path / "procedure.toml").exists()
    assert not pd.read_csv(tmp_path / "front.csv")["meets"].any()


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("rule.multiplyer=0:1", "Did you mean 'rule.multiplier'"),
        ("rule.multiplier=1:0", "should be below"),
        ("rule.multiplier=nan:1", "should be below"),
        ("rule.multiplier=1", "KEY=LOW:HIGH"),
        ("max_decrease=0:20", "only be from 0 to 1"),
        ("interval_years=1:2.5", "whole"),
        ("control=0:1", "is no number"),
    ],
)
def test_bad_ranges_are_refused(study, cli, tmp_path, vary, message):
    assert message in cli("search", study(), "--out", tmp_path / "o", "--vary", vary, code=2).err
    assert not (tmp_path / "o").exists()


def test_a_killed_search_goes_on_to_the_same_answer(study, tmp_path, monkeypatch):
    path, out, journal = study(replicates=100), tmp_path / "out", tmp_path / "out/.search.jsonl"
    arguments = "search", path, "--out", out, *VARY, "--candidates", 300
    with subprocess.Popen([sys.executable, "-m", "mse", *map(str, arguments)]) as process:
        while not journal.exists() or journal.read_text().count("\n") < 90:
            assert process.poll() is None
            time.sleep(0.005)
        process.kill()
    journal.write_text(journal.read_text()[:-20])
    done = journal.read_text().count("\n") - 1
    unbroken, runs, run = search(path, candidates=300, workers=2), [], Batch.run
    monkeypatch.setattr(Batch, "run", lambda batch: runs.extend(batch.candidates) or run(batch))
    resumed = search(path, candidates=300, out=out)
    pd.testing.assert_frame_equal(resumed.candidates, unbroken.candidates)
    assert 1 < len(runs) == len(unbroken.candidates) - done + 1


def test_another_studys_work_is_never_taken_up(study, tmp_path):
    own = {"files": {"own.py": PLUGIN}, "choice": {"maximise": "poorest"}}
    others = [
        {"seed": 2},
        {"model": {"recruitment.steepness": 0.6}},
        {"procedure": {"estimator.sigma": 0.1}},
        {"indicators": {"last_years": 1}},
        {"files": {"own.py": PLUGIN.replace("min(axis", "max(axis")}},
    ]
    path = study(**own)
    search(path, out=tmp_path / "out", plugins=[path.parent / "own.py"])
    for change in others:
        path = study(**own | change)
        with pytest.raises(mse.InputError, match="different search"):
            search(path, out=tmp_path / "out", plugins=[path.parent / "own.py"])


def test_a_result_in_the_folder_is_built_on_or_left_alone(study, tmp_path):
    path = study()
    with mse.run(path, out=tmp_path / "a", report=False) as before:
        ssb = before["ssb"].to_numpy()
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    search(path, out=tmp_path / "a")
    with mse.open_result(tmp_path / "a") as after:
        assert np.array_equal(after["ssb"][:, :1], ssb) and after.sizes["procedure"] == 2
    with pytest.raises(mse.InputError, match="different result"):
        search(path, out=tmp_path / "b", seed=5)
    with pytest.raises(mse.InputError, match="will not write over it"):
        search(path, out=path.parent, force=True)
