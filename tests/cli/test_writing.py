"""No file is lost: not an input, not a user's own, not an edited one, and not on Windows."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

import mse
from mse.report import outputs
from mse.report.figures import style
from tests.support import ROOT

RELEASE = ROOT / "tests/released/0.1.0"


@pytest.fixture(autouse=True)
def few_figures(monkeypatch):
    monkeypatch.setattr(outputs, "_FIGURES", {"rules": ("rules",)})
    monkeypatch.setattr(style, "DPI", 20)


def contents(folder):
    return {p: p.read_bytes() for p in folder.rglob("*") if p.is_file() and p.name != ".lock"}


def test_no_command_writes_over_what_it_read(cli, study, tmp_path):
    own = shutil.copytree(ROOT / "operating_models/pomada-full", tmp_path / "own")
    shutil.copy(ROOT / "datasets/pomada-simulated-lengths.csv", own / "compositions.csv")
    shutil.copy(RELEASE / "logbook.csv", shutil.copytree(own, own / "i-diagnostics") / "index.csv")
    path = study(
        model={"history.file": "indicators.csv"}, files={"indicators.csv": "step,ssb\n1,9\n"}
    )
    logbook = ["--catch", "kg", "--effort", "hours", "--out", own / "i.csv"]
    before = contents(tmp_path)
    for command in (
        ["fit", "integrated", own / "assessment.toml", "--out", own],
        [
            "fit",
            "lbpa",
            own / "compositions.csv",
            "--biology",
            "pomada-artisanal",
            "--out",
            own / ".." / "own",
        ],
        ["cpue", own / "i-diagnostics/index.csv", *logbook],
        ["run", path, "--out", path.parent],
    ):
        assert "even with --force" in cli(*command, "--force", code=2).err
        assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["indicators.csv", "report.html", "figures/rules.svg"])
def test_an_edited_file_is_replaced_only_by_force(cli, study, tmp_path, name):
    run, out = ["run", study(), "--out", tmp_path / "out"], tmp_path / "out"
    cli(*run)
    cli(*run, "--lang", "es")
    (out / name).write_text("mine", encoding="utf-8")
    before = contents(out)
    for command in (run, ["report", out]):
        assert f"{Path(name)}: this file has been edited" in cli(*command, code=2).err
        assert contents(out) == before
    cli("report", out, "--force")
    assert (out / name).read_bytes() != b"mine"


def test_nothing_is_deleted_and_nothing_stale_passes_for_new(cli, study, tmp_path):
    run, out = ["run", study(), "--out", tmp_path / "out"], tmp_path / "out"
    cli(*run)
    cli(*run, "--no-report")
    workbook = (out / "indicators.xlsx").read_bytes()
    (out / "report.html").write_text("mine", encoding="utf-8")
    said = cli(*run, "--seed", 2, "--force", "--no-report").out
    assert (out / "report.html").read_bytes() == b"mine" and "may be out of date" in said
    assert (out / "earlier/indicators.xlsx").read_bytes() == workbook
    assert not (out / "indicators.xlsx").exists()


def test_a_new_fit_sets_aside_only_its_own_stale_tables(tmp_path):
    options = {"biology": "pomada-artisanal", "out": tmp_path, "force": True, "draws": 2}
    mse.fit("lbpa", "pomada-simulated-lengths", last=[2, 4], **options)
    mse.fit("lbpa", "pomada-simulated-lengths", **options)
    assert (tmp_path / "earlier/windows.csv").exists() and not (tmp_path / "windows.csv").exists()


def test_repeating_a_run_keeps_the_votes_but_another_result_does_not_inherit_them(
    cli, study, tmp_path
):
    run, page = ["run", study(), "--out", tmp_path / "out"], tmp_path / "out/report.html"
    (tmp_path / "votes.csv").write_text(
        "name,sector,vote\n" + "Ana,Pangas,procedure\n" * 3, encoding="utf-8"
    )
    cli(*run, "--no-report")
    cli("report", page.parent, "--votes", tmp_path / "votes.csv")
    voted = page.read_bytes()
    (tmp_path / "votes.csv").unlink()
    cli(*run)
    assert page.read_bytes() == voted and b"Pangas (3)" in voted
    assert not any(
        b"Ana" in data for p, data in contents(page.parent).items() if p.suffix == ".json"
    )
    cli(*run, "--seed", 2, "--force")
    assert b"Pangas" not in page.read_bytes()


def test_the_files_of_a_release_without_digests_are_set_aside(cli, tmp_path):
    out = shutil.copytree(RELEASE / "result", tmp_path / "out")
    (out / "report.html").write_text("perhaps edited", encoding="utf-8")
    assert "moved to" in cli("report", out).err
    assert (out / "earlier/report.html").read_text(encoding="utf-8") == "perhaps edited"


@pytest.fixture
def as_on_windows(monkeypatch):
    """A file that is open can be neither replaced, moved nor deleted."""

    def refusing(function):
        def call(*paths, **options):
            held = {
                file.path
                for file in psutil.Process().open_files()
                if not file.path.endswith(".lock")
            }
            if held & {os.path.realpath(path) for path in paths}:
                raise PermissionError(13, "The process cannot access the file", str(paths[-1]))
            return function(*paths, **options)

        return call

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))


def test_a_notebook_can_run_into_one_folder_again_and_keeps_its_first_result(
    as_on_windows, study, tmp_path
):
    path, out = study(), tmp_path / "out"
    first = mse.run(path, out=out)
    part, opened, ssb = first["ssb"].isel(step=[3]), mse.open_result(out), first["ssb"].to_numpy()
    second = mse.run(path, out=out, seed=2, force=True)
    assert not np.array_equal(second["ssb"], ssb) and (out / "report.html").exists()
    assert np.array_equal(opened["ssb"], ssb) and np.array_equal(part, ssb[..., [3]])


def test_a_result_never_reads_a_file_that_another_process_put_in_its_place(study, tmp_path):
    path = study()
    first, _ = (mse.run(path, out=tmp_path / str(seed), seed=seed, report=False) for seed in (1, 2))
    (tmp_path / "2/results.nc").replace(tmp_path / "1/results.nc")
    with pytest.raises(mse.InputError, match="replaced or moved"):
        first["ssb"].load()


@pytest.mark.parametrize("name", ["results.nc", "indicators.xlsx"])
def test_a_file_that_is_held_open_is_named_as_such(as_on_windows, cli, study, tmp_path, name):
    run, out = ["run", study(), "--out", tmp_path / "out"], tmp_path / "out"
    cli(*run)
    page = (out / "report.html").read_bytes()
    with (out / name).open("rb"):
        said = cli(*run, "--seed", 2, "--force", code=2).err
    assert f"{name}: another program has this file open" in said
    assert (out / "report.html").read_bytes() == page
    cli(*run, "--seed", 2)


def test_a_result_that_another_program_has_locked_is_not_called_damaged(cli, study, tmp_path):
    run = ["run", study(), "--out", tmp_path / "out", "--no-report"]
    cli(*run)
    code = "import h5py, sys; f = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, "-c", code, tmp_path / "out/results.nc"], **pipes
    ) as other:
        other.stdout.readline()
        for command in (run, ["report", tmp_path / "out"]):
            assert "another program has this file open" in cli(*command, code=2).err
        other.communicate(b"\n")
