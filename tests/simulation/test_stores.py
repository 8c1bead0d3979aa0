import errno
import io
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

import mse
from mse import version
from mse.simulation import fingerprint, grid, journal, netcdf
from mse.simulation.result_file import ResultFile
from tests.support import CUBE, assert_same_numbers

#: An estimator in blocks of five, slow enough to be interrupted while GO is absent.
SLOW = """
import time
from pathlib import Path

import mse

@mse.estimator("slow")
class Slow(mse.Estimator):
    block_size = 5

    def __call__(self, data):
        time.sleep(0 if Path(__file__).with_name("GO").exists() else 0.05)
        return data.last("cpue").sum(axis=0) / 4 / data.reference.cpue_target
"""
FAULTY = 'import mse\n\n@mse.rule("mine")\ndef mine(estimate, previous):\n    return {}\n'


@pytest.fixture
def simulated(monkeypatch):
    """The kind of rule of each block that is simulated."""
    kinds, simulate = [], grid.simulate

    def counted(plan, scenarios, *others):
        kinds.extend([plan.procedure.rule.kind] * len(scenarios))
        simulate(plan, scenarios, *others)

    monkeypatch.setattr(grid, "simulate", counted)
    return kinds


def stored(path, out, **options):
    with mse.run(path, out=out, report=False, **options) as result:
        return result.load()


def finished_blocks(out):
    return [entry for file in out.glob(".blocks/*.nc") for entry in journal.entries(file)]


def test_the_file_opens_in_plain_xarray_and_holds_the_cube(industrial, tmp_path):
    stored("pomada-industrial", tmp_path, replicates=200)
    found = xr.load_dataset(tmp_path / "results.nc")
    xr.testing.assert_equal(found, industrial)
    assert found["catch"].dims == ("om", "procedure", "replicate", "step", "fleet")
    assert all(
        {"units", "long_name"} <= variable.attrs.keys() for variable in found.data_vars.values()
    )
    assert (found.attrs["format_version"], found.attrs["seed"]) == (3, 1)
    assert (
        json.loads(found.attrs["experiment"])["scenarios"]["low"]["model"]["recruitment"][
            "steepness"
        ]
        == 0.7
    )
    assert mse.indicators(tmp_path).equals(mse.indicators(industrial))
    assert not (tmp_path / ".blocks").exists()


def test_a_different_result_is_kept_unless_forced(study, tmp_path, simulated):
    path, out = study(), tmp_path / "out"
    first = stored(path, out)
    assert_same_numbers(stored(path, out), first)
    assert len(simulated) == 1
    for other in ({"seed": 2}, {"replicates": 21}):
        with pytest.raises(mse.InputError, match="different result.*--force"):
            stored(path, out, **other)
    assert stored(path, out, seed=2, force=True).attrs["seed"] == 2


def test_someone_elses_files_are_not_overwritten(study, tmp_path):
    (tmp_path / "indicators.csv").write_text("mine", encoding="utf-8")
    with pytest.raises(mse.InputError, match="--force"):
        stored(study(), tmp_path)
    assert (tmp_path / "indicators.csv").read_text(encoding="utf-8") == "mine"


@pytest.mark.parametrize("stop", ["kill", "interrupt"])
def test_a_stopped_run_goes_on_and_ends_with_the_same_numbers(study, tmp_path, simulated, stop):
    if stop == "interrupt" and sys.platform == "win32":
        pytest.skip("Windows sends Ctrl-C to the whole console")
    path = study(procedure={"estimator": {"kind": "slow"}}, files={"slow.py": SLOW}, replicates=300)
    plugin, out = path.parent / "slow.py", tmp_path / "out"
    # A shell that starts the suite in the background has Ctrl-C ignored, and children inherit that.
    start = "import signal; signal.signal(2, signal.default_int_handler); import mse.__main__"
    command = [
        sys.executable,
        "-c",
        start,
        "run",
        path,
        "--out",
        out,
        "--plugin",
        plugin,
        "--workers",
        "1",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, encoding="utf-8") as process:
        while len(finished_blocks(out)) < 4:
            assert process.poll() is None
            time.sleep(0.02)
        with pytest.raises(mse.InputError, match="another run is writing here"):
            stored(path, out, plugins=[plugin])
        process.kill() if stop == "kill" else process.send_signal(signal.SIGINT)
        said = process.communicate(timeout=60)[1]
    assert stop == "kill" or (process.returncode == 130 and "same command again" in said)
    assert not (out / "results.nc").exists()
    finished = finished_blocks(out)
    # As after a power cut: one block's bytes never reached the disk, nor all of another's line.
    with finished[0].file.open("rb+") as file:
        file.seek(finished[0].stretches[1].start)
        file.write(bytes(8))
    lines = finished[0].file.with_suffix(journal.SUFFIX)
    lines.write_bytes(lines.read_bytes()[:-5] + bytes(50))
    plugin.with_name("GO").touch()
    resumed = stored(path, out, plugins=[plugin])
    assert len(simulated) == 60 - len(finished) + 2
    assert_same_numbers(resumed, mse.run(path, plugins=[plugin]))


@pytest.mark.parametrize("full_at", ["blocks", "the end"])
def test_a_run_goes_on_after_a_full_disk(tmp_path, monkeypatch, industrial, simulated, full_at):
    save = ResultFile.write

    def full(*arguments, **arrays):
        if len(simulated) > 5:
            raise OSError(errno.ENOSPC, "No space left on device")
        save(*arguments, **arrays)

    with monkeypatch.context() as patch:
        patch.setattr(*((ResultFile, "write") if full_at == "blocks" else (os, "fsync")), full)
        with pytest.raises(mse.InputError, match="the disk is full.*same command again"):
            stored("pomada-industrial", tmp_path, replicates=200, workers=1)
    assert not (tmp_path / "results.nc").exists()
    assert_same_numbers(stored("pomada-industrial", tmp_path, replicates=200), industrial)
    # The three scenarios that were simulated abreast when the disk filled are done again.
    assert len(simulated) == 12 + 3 * (full_at == "blocks")


@pytest.fixture
def half_done(study, tmp_path):
    """A run whose second procedure failed."""
    variants = {"variants": {"mine": {"rule": {"kind": "mine"}}, "ramp": {}}}
    path = study(procedure=variants, files={"mine.py": FAULTY.format("-previous")})
    options = {"path": path, "out": tmp_path / "out", "plugins": [path.parent / "mine.py"]}
    with pytest.raises(mse.InputError, match="procedure 'mine'.*\n.*work is kept"):
        stored(**options)
    options["plugins"][0].write_text(FAULTY.format("previous"), encoding="utf-8")
    return options


def test_once_a_rule_is_mended_only_its_own_work_is_done(half_done, simulated):
    result = stored(**half_done)
    assert simulated == ["mine"]
    assert_same_numbers(result, mse.run(half_done["path"], plugins=half_done["plugins"]))


def test_work_outlasts_runs_that_fail_again_or_leave_it_out(half_done, simulated):
    plugin, out = half_done["plugins"][0], half_done["out"]
    mended = plugin.read_text(encoding="utf-8")
    plugin.write_text(FAULTY.format("-previous"), encoding="utf-8")
    for _ in range(3):
        with pytest.raises(mse.InputError, match="work is kept"):
            stored(**half_done)
    assert len(finished_blocks(out)) == len(list(out.glob(".blocks/*.nc"))) == 1
    with pytest.raises(mse.InputError, match="work is kept"):
        stored(**half_done, replicates=7)  # other blocks of the same cells
    plugin.write_text(mended, encoding="utf-8")
    simulated.clear()
    assert_same_numbers(stored(**half_done), mse.run(half_done["path"], plugins=[plugin]))
    assert simulated[:-2] == ["mine"] and not (out / ".blocks").exists()


def test_an_unfinished_file_does_not_pass_for_a_result(half_done):
    (unfinished,) = half_done["out"].glob(".blocks/*.nc")
    shutil.copy(unfinished, half_done["out"] / "results.nc")
    with pytest.raises(OSError, match="signature"):
        xr.open_dataset(unfinished, engine="h5netcdf")
    with pytest.raises(mse.InputError, match="not a result.*add --force"):
        stored(**half_done)


def test_repeating_a_finished_run_leaves_anothers_unfinished_work(half_done, simulated):
    out, plugin = half_done["out"], half_done["plugins"][0]
    stored(**half_done)
    mended = plugin.read_text(encoding="utf-8")
    plugin.write_text(FAULTY.format("-previous"), encoding="utf-8")
    with pytest.raises(mse.InputError, match="work is kept"):
        stored(**half_done, seed=2, force=True)
    plugin.write_text(mended, encoding="utf-8")
    stored(**half_done)
    assert len(finished_blocks(out)) == 1


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on a file's size")
@pytest.mark.parametrize("kilobytes", [1, 30, 300])
def test_a_file_too_big_for_its_disk_is_one_message(study, tmp_path, kilobytes):
    import resource

    path, out = study(replicates=500), tmp_path / "out"
    expected, usual = mse.run(path), resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(mse.InputError, match="cannot write"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (kilobytes * 1000, usual[1]))
        try:
            stored(path, out)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert_same_numbers(stored(path, out), expected)


def test_an_outline_reads_back_as_a_file_would():
    rng, outline, whole = np.random.default_rng(1), netcdf.Outline(), io.BytesIO()
    for start, size in rng.integers(1, 500, (40, 2)).tolist():
        content = rng.bytes(size // 10)
        for file in (outline, whole):
            file.seek(start)
            file.write(content)
    outline.seek(0)
    assert outline.read(outline.size) == whole.getvalue()


def test_the_blocks_of_version_0_1_0_are_kept_unless_forced(study, tmp_path):
    block = tmp_path / "out" / ".blocks" / f"{'a' * 32}-0-20.npz"
    block.parent.mkdir(parents=True)
    block.write_bytes(b"PK")
    with pytest.raises(mse.InputError, match="unfinished work of a different run"):
        stored(study(), tmp_path / "out")
    assert block.exists()
    stored(study(), tmp_path / "out", force=True)
    assert not block.parent.exists()


@pytest.mark.parametrize("change", ["seed", "model", "version"])
def test_blocks_of_another_run_are_never_mixed_in(half_done, simulated, monkeypatch, change):
    model = half_done["path"].with_name("model.toml")
    if change == "model":
        model.write_text(model.read_text(encoding="utf-8").replace("0.87", "0.5"), encoding="utf-8")
    if change == "version":
        monkeypatch.setattr(version, "__version__", "9.9")
        monkeypatch.setattr(fingerprint, "engine", fingerprint.engine.__wrapped__)
    options = half_done | ({"seed": 2} if change == "seed" else {})
    with pytest.raises(mse.InputError, match="unfinished work of a different run"):
        stored(**options)
    stored(**options, force=True)
    assert sorted(simulated) == ["mine", "ramp"]


def test_an_edited_plugin_makes_a_different_result(half_done):
    stored(**half_done)
    half_done["plugins"][0].write_text(FAULTY.format("previous / 2"), encoding="utf-8")
    with pytest.raises(mse.InputError, match="different result"):
        stored(**half_done)


@pytest.mark.parametrize(("where", "message"), [(None, "of memory"), ("out", "more on this disk")])
def test_a_result_that_cannot_fit_is_refused_before_any_work(
    study, tmp_path, simulated, where, message
):
    with pytest.raises(mse.InputError, match=message):
        mse.run(study(years=5000, replicates=10_000_000), out=where and tmp_path / where)
    assert simulated == []


def test_a_result_that_cannot_be_used_says_why(cli, study, tmp_path):
    good = stored(study(), tmp_path / "good")
    assert set(CUBE) <= set(good)
    damage = {
        "truncated": lambda path: path.write_bytes(path.read_bytes()[:20_000]),
        "no netCDF-4 file": lambda path: path.write_text("hello", encoding="utf-8"),
        "another program": lambda path: xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf"),
        "format version 4": lambda path: good.assign_attrs(format_version=4).to_netcdf(
            path, engine="h5netcdf"
        ),
        "'ssb' is missing": lambda path: good.drop_vars("ssb").to_netcdf(path, engine="h5netcdf"),
        "no such file": lambda path: path.unlink(),
    }
    for number, (message, harm) in enumerate(damage.items()):
        folder = shutil.copytree(tmp_path / "good", tmp_path / str(number))
        harm(folder / "results.nc")
        assert message in cli("report", folder, code=2).err
