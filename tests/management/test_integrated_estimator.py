"""The integrated estimator is told of a procedure's measures, and refuses what it cannot fit."""

import shutil

import numpy as np
import pytest

import mse
from mse.formats.toml import read_toml, write_toml
from scripts import simulate
from tests.support import changed

pytest.importorskip("jax")

STEPS = 16
MESH = {"gear": {"fishery": {"shape": "double-normal", "peak": 44, "left": 4}}}
#: The future is seen almost without error, so that what is left is the model's own.
SHARP = {"catch_sigma": 0.01, "cpue.sigma": 0.01, "lengths.sample_size": 2000}


@pytest.fixture(scope="module")
def conditioned(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("integrated"), np.random.default_rng(1)
    f, recruits = np.linspace(0.1, 0.5, STEPS), 1e3 * rng.lognormal(0, 0.4, STEPS)
    bins = np.arange(6.0, 80, 2)
    path, _ = simulate.assessed_stock(folder, simulate.Life(), bins, f, recruits, (33, 6), rng)
    mse.condition(mse.fit("integrated", path, diagnostics=False), folder / "study")
    return folder / "study"


@pytest.fixture
def experiment(conditioned, tmp_path):
    shutil.copytree(conditioned, tmp_path, dirs_exist_ok=True)

    def write(keys=None, model=None, **estimator):
        sharp = {f"observation.{key}": value for key, value in SHARP.items()}
        plain = read_toml(conditioned / "operating_model.toml")
        edits = {"posterior": None, "scenarios": None, "sources": None} | sharp | (model or {})
        write_toml(tmp_path / "operating_model.toml", changed(plain, edits))
        procedure = {"estimator": {"kind": "integrated", **estimator}, "rule": {"kind": "constant"}}
        write_toml(tmp_path / "own.toml", procedure | (keys or {}))
        study = {"operating_models": ["operating_model.toml"], "procedures": ["own.toml"]}
        write_toml(tmp_path / "study.toml", study | {"years": 4, "replicates": 1})
        return tmp_path / "study.toml"

    return write


def worst_error(path):
    result = mse.run(path, workers=1)
    assert not result["failed"].any()
    return float(np.abs(result["ssb_estimate"] / result["ssb"] - 1).max())


@pytest.mark.parametrize(
    "gear", [MESH["gear"]["fishery"] | {"right": 9}, {"shape": "logistic", "l50": 40, "l95": 47}]
)
def test_a_new_gear_gets_a_block_of_its_own(experiment, gear):
    assert worst_error(experiment({"gear": {"fishery": gear}})) < 0.06


def test_a_gear_can_be_left_out_on_purpose(experiment):
    assert worst_error(experiment(MESH, ignores=["gear"])) > 0.15


@pytest.mark.parametrize("counts", ["landings", "dead"])
def test_a_size_limit_and_its_dead_discards_are_known(experiment, counts):
    limit = {"minimum": 38, "maximum": 52, "discard_mortality": 0.6}
    keys = {"size_limit": limit, "control": "catch", "limit_counts": counts}
    assert worst_error(experiment(keys)) < 0.06


def test_a_stated_block_may_start_in_the_projection(experiment):
    blocks = {"selectivity": [STEPS + 1, STEPS + 50]}
    assert worst_error(experiment(MESH, settings={"blocks": blocks})) < 0.1


@pytest.mark.parametrize(
    ("model", "estimator", "key"),
    [
        ({"biology.f_before_spawning": 0.9}, {}, "biology.f_before_spawning"),
        (
            {"changes.m": {"of": "natural_mortality", "factor": 1.5}},
            {},
            "changes.natural_mortality",
        ),
        ({"recruitment.depensation": 0.1}, {"estimates_target": True}, "recruitment.depensation"),
    ],
)
def test_what_the_model_lacks_is_refused_unless_that_is_meant(experiment, model, estimator, key):
    with pytest.raises(mse.InputError, match=f'add "{key}" to the list'):
        mse.check(experiment(model=model, **estimator))
    mse.check(experiment(model=model, ignores=[key], **estimator))


def test_a_fixed_value_that_is_not_the_believed_one_must_be_stated(experiment):
    model = {"biology.natural_mortality": 0.5}
    with pytest.raises(mse.InputError, match=r"natural_mortality\.value: is 0\.4 in .* = 0\.5"):
        mse.check(experiment(model=model))
    stated = {"parameters": {"natural_mortality": {"value": 0.4}}}
    mse.check(experiment(model=model, settings=stated))


def test_an_estimated_target_is_the_believed_share_of_b0(experiment):
    model = {"reference": {"basis": "spr", "target": 0.55}}
    own, believed = (
        mse.run(experiment(model=model, estimates_target=flag), workers=1)["estimate"].squeeze()[0]
        for flag in (True, False)
    )
    assert own.item() == pytest.approx(believed.item(), rel=1e-3)
