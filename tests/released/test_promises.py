"""The two promises. Each folder here holds what a release stored, and a program written for it.

The release itself made these files, from simulated data and the anchovy's published tables. They
are never made again: a failure here is a broken promise.
"""

import inspect
import json
import shutil
import subprocess
import sys
import typing
from pathlib import Path

import h5netcdf
import numpy as np
import pydantic
import pytest
import typer.main

import mse
from mse.assessment.fit import load_fit
from mse.cli.main import app
from mse.management.estimate import ESTIMATORS
from mse.management.procedure import Procedure
from mse.management.rules import RULES
from mse.population.model_spec import ModelSpec
from mse.study.experiment import ExperimentSpec

RELEASE = Path(__file__).parent / "0.1.0"


def stored(name):
    return json.loads((RELEASE / name).read_text(encoding="utf-8"))


def test_a_released_program_gives_the_figures_that_it_gave(tmp_path):
    folder = shutil.copytree(RELEASE, tmp_path / "user")
    done = subprocess.run(
        [sys.executable, "program.py"], cwd=folder, capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stderr
    found = json.loads((folder / "figures.json").read_text(encoding="utf-8"))
    for name, expected in stored("expected.json").items():
        assert found[name] == pytest.approx(expected, rel=1e-6), name


def test_a_stored_result_opens_whole():
    path = RELEASE / "result/results.nc"
    with mse.open_result(path) as result, h5netcdf.File(path) as raw:
        for name, variable in raw.variables.items():
            if variable.dtype != object:
                np.testing.assert_array_equal(result[name], variable[...], name)


@pytest.mark.parametrize("model", ["lbpa", "production", "integrated", "catch-at-age"])
def test_a_stored_fit_opens_whole(model):
    raw, fit = stored(f"fits/{model}/fit.json"), load_fit(RELEASE / "fits" / model)
    assert (fit.summary, fit.state) == (raw["summary"], raw["state"])
    assert fit.draws.to_dict("list") == raw["draws"]
    assert {name: list(table) for name, table in fit.tables.items()} == {
        name: list(table) for name, table in raw["tables"].items()
    }


def test_every_released_argument_is_still_there_in_its_place():
    for name, arguments in stored("surface.json")["functions"].items():
        now = inspect.signature(getattr(mse, name)).parameters
        assert set(arguments.split()) <= now.keys(), name
        positional = [p.name for p in now.values() if p.kind == p.POSITIONAL_OR_KEYWORD]
        assert all(a == b for a, b in zip(positional, arguments.split(), strict=False)), name


def test_every_released_flag_is_still_there():
    for words, flags in stored("surface.json")["commands"].items():
        command = typer.main.get_command(app)
        for word in words.split():
            command = command.commands[word]
        now = {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
        assert set(flags.split()) <= now, words


def tables_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, pydantic.BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from tables_in(argument)


def keys_of(table, prefix=""):
    for name, field in table.model_fields.items():
        yield prefix + name
        for inner in tables_in(field.annotation):
            yield from keys_of(inner, f"{prefix}{name}.")


def test_every_released_key_is_still_there():
    tables = {"model": ModelSpec, "procedure": Procedure, "experiment": ExperimentSpec}
    tables |= {f"rule {kind}": table for kind, table in RULES.kinds.items()}
    tables |= {f"estimator {kind}": table for kind, table in ESTIMATORS.kinds.items()}
    for name, keys in stored("surface.json")["keys"].items():
        assert set(keys.split()) <= set(keys_of(tables[name])), name
