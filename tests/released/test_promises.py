"""The two promises. Each folder here holds what a release stored, and a program written for it.

The release itself made these files, from simulated data and the anchovy's published tables. They
are never made again: a failure here is a broken promise. To keep them small, figures, pages,
workbooks and the editors' schemas were left out.

Every test runs on each release that has the files which it needs, so a new release needs only a
folder. Its `program.py` must write `expected.json` again, and `surface.json` lists its public
names. `folders.json` has what a release found in its `search`, `workshop` and `imported` folders.
"""

import inspect
import json
import shutil
import subprocess
import sys
import typing
from operator import attrgetter
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pydantic
import pytest
import typer.main

import mse
from mse.assessment.fit import load_fit
from mse.assessment.options import MODELS, CpueOptions
from mse.cli.main import app
from mse.management.estimate import ESTIMATORS
from mse.management.procedure import Procedure
from mse.management.rules import RULES
from mse.performance.search.found import stored_search
from mse.population.model_spec import ModelSpec
from mse.study.experiment import ExperimentSpec
from scripts.keys.files import FILES
from tests.workshop.serving import serving

HERE = Path(__file__).parent
OTHER_FILES = ("integrated", "catch-at-age", "life-history")


def each(argument, pattern):
    """Runs a test on every path of this pattern, in the folder of every release."""
    paths = sorted(HERE.glob(f"*.*.*/{pattern}"))
    assert paths, pattern
    return pytest.mark.parametrize(
        argument, paths, ids=lambda path: path.relative_to(HERE).as_posix()
    )


def stored(path):
    return json.loads(path.read_text(encoding="utf-8"))


def copy_of(path, tmp_path):
    """The same path in a copy of its whole release, since the files refer to each other."""
    return shutil.copytree(path.parent, tmp_path / "user") / path.name


def recorded(folder):
    return stored(folder.parent / "folders.json")[folder.name]


def mean_catches(result):
    means = result["catch"].astype(float).mean(["om", "replicate", "step", "fleet"])
    return means.to_series().to_dict()


@each("program", "program.py")
def test_a_released_program_gives_the_figures_that_it_gave(program, tmp_path):
    folder = copy_of(program, tmp_path).parent
    done = subprocess.run(
        [sys.executable, program.name],
        cwd=folder,
        capture_output=True,
        encoding="utf-8",
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    found = stored(folder / "figures.json")
    for name, expected in stored(folder / "expected.json").items():
        assert found[name] == pytest.approx(expected, rel=1e-6), name


@each("path", "*/results.nc")
def test_a_stored_result_opens_whole(path):
    with mse.open_result(path) as result, h5netcdf.File(path) as raw:
        for name, variable in raw.variables.items():
            if variable.dtype != object:
                np.testing.assert_array_equal(result[name], variable[...], name)


@each("folder", "fits/*")
def test_a_stored_fit_opens_whole(folder):
    raw, fit = stored(folder / "fit.json"), load_fit(folder)
    assert (fit.summary, fit.state) == (raw["summary"], raw["state"])
    assert (fit.warnings, fit.notes) == (raw["warnings"], raw["notes"])
    assert fit.draws.to_dict("list") == raw["draws"]
    assert {name: list(table) for name, table in fit.tables.items()} == {
        name: list(table) for name, table in raw["tables"].items()
    }


@each("folder", "fits/depletion")
def test_a_stored_depletion_fit_feeds_the_production_model(folder):
    fit = mse.fit("production", folder, shape="schaefer", diagnostics=False)
    biomass = load_fit(folder).tables["series"]["biomass"]
    np.testing.assert_allclose(fit.tables["series"]["observed"], biomass, rtol=1e-6)


@each("folder", "search")
def test_a_stored_search_opens_whole(folder):
    search = stored_search(folder / ".search.json")
    assert search.met and search.values == recorded(folder)["values"]
    for name in ("candidates", "front"):
        written = pd.read_csv(folder / f"{name}.csv").drop(columns="problem", errors="ignore")
        pd.testing.assert_frame_equal(
            getattr(search, name)[written.columns], written, check_dtype=False
        )


@each("folder", "search")
def test_a_stored_search_is_reported_and_its_winner_runs(folder, tmp_path, cli):
    folder = copy_of(folder, tmp_path)
    cli("report", folder)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert all(str(value) in page for value in recorded(folder)["values"].values())
    winner = mse.run(folder / "search-experiment.toml")
    assert list(mean_catches(winner).values()) == pytest.approx([recorded(folder)["catch"]])


@each("folder", "workshop")
def test_the_kept_rules_of_a_stored_workshop_run(folder):
    found = mean_catches(mse.run(folder / "kept-experiment.toml"))
    assert found == pytest.approx({name: recorded(folder)["catch"][name] for name in found})
    assert list(found) == recorded(folder)["kept"]


@each("folder", "workshop")
def test_a_stored_workshop_goes_on_with_its_links_rules_and_ballots(folder, tmp_path):
    """A later release must simulate the rules again, which `force` allows. The study is the same,
    so it must not take the votes for those of another study, nor drop the search's winner.
    """
    folder, then = copy_of(folder, tmp_path), recorded(folder)
    with serving(folder.parent / then["experiment"], folder, port=0, force=True) as room:
        assert room.links.tokens == then["tokens"]
        form = room.join.get("form").json()
        assert [rule["name"] for rule in form["rules"]] == list(then["catch"])
        assert [name for name, _ in form["sectors"]] == then["sectors"]
        assert room.lead.get("state").json()["ballots"] == len(then["ballots"])
        # A phone that voted before still changes its own ballot, and does not add another.
        room.join.post("ballot", json=then["phone"]).raise_for_status()
        room.lead.post("close", json={}).raise_for_status()
    votes = pd.read_csv(folder / "votes.csv")[then["columns"]]
    assert sorted(votes.to_numpy().tolist()) == then["ballots"]
    with mse.open_result(folder) as result:
        assert mean_catches(result) == pytest.approx(then["catch"])


@each("folder", "imported")
def test_a_stored_imported_study_runs(folder):
    result, then = mse.run(folder / "experiment.toml", replicates=20), recorded(folder)
    assert list(result.indexes["om"]) == then["scenarios"]
    assert list(result.indexes["procedure"]) == then["procedures"]
    assert np.isfinite(result["ssb"]).all() and (result["catch"].sum("step") > 0).all()
    # No advice can move the first SSB, so no correction of the advice will.
    first = result["ssb"].sel(om="base").isel(step=0).astype(float)
    assert float(first.mean()) == pytest.approx(then["first_ssb"])
    assert len(mse.verdict(result)) == len(then["procedures"])


@each("surface", "surface.json")
def test_every_released_argument_is_still_there_in_its_place(surface):
    for name, arguments in stored(surface)["functions"].items():
        now = inspect.signature(attrgetter(name)(mse)).parameters
        assert set(arguments.split()) <= now.keys(), name
        positional = [p.name for p in now.values() if p.kind == p.POSITIONAL_OR_KEYWORD]
        assert all(a == b for a, b in zip(positional, arguments.split(), strict=False)), name


@each("surface", "surface.json")
def test_every_released_name_and_option_of_a_fit_is_still_there(surface):
    assert set(stored(surface).get("names", "").split()) <= set(mse.__all__)
    for model, options in stored(surface).get("options", {}).items():
        now = typing.get_type_hints((MODELS | {"cpue": CpueOptions})[model])
        assert set(options.split()) <= now.keys(), model


@each("surface", "surface.json")
def test_every_released_flag_is_still_there(surface):
    for words, flags in stored(surface)["commands"].items():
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


def tables_now():
    tables = {"model": ModelSpec, "procedure": Procedure, "experiment": ExperimentSpec}
    tables |= {f"file {file.kind}": file.spec for file in FILES if file.kind in OTHER_FILES}
    tables |= {f"rule {kind}": table for kind, table in RULES.kinds.items()}
    return tables | {f"estimator {kind}": table for kind, table in ESTIMATORS.kinds.items()}


@each("surface", "surface.json")
def test_every_released_key_is_still_there(surface):
    tables = tables_now()
    for name, keys in stored(surface)["keys"].items():
        assert set(keys.split()) <= set(keys_of(tables[name])), name
