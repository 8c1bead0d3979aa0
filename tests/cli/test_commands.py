import os
import signal
import subprocess
import sys

import pytest

import mse
from tests.support import ROOT


def python(code, *arguments, **environment):
    return subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        env=os.environ | environment,
        check=False,
    )


def imported_by(*arguments):
    code = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); import mse.__main__"
    done = python(code, *arguments)
    assert done.returncode == 0, done.stderr
    modules = set(done.stdout.splitlines()[-1].split())
    assert "typer" in modules
    return modules


@pytest.mark.parametrize("arguments", [["--help"], ["list"], ["fit", "--help"]])
def test_help_and_list_import_nothing_heavy(arguments):
    heavy = {"numba", "dask", "xarray", "matplotlib", "jax", "pandas", "numpy"}
    assert not heavy & imported_by(*arguments)


#: What neither a small command nor a run without its report has any use for.
UNUSED = {"dask.array", "distributed", "jax", "matplotlib", "openpyxl", "zarr"}
UNUSED |= {f"scipy.{part}" for part in ("linalg", "optimize", "sparse", "special", "stats")}
UNUSED |= {"numba.np.linalg", "mse.conditioning"}


@pytest.mark.parametrize(
    "command",
    [
        "check pomada-industrial",
        "advise pomada-shortcut --procedure ramp --days 152 --f 0.7 --f-target 0.6 --status 0.9",
        "fit lbpa pomada-simulated-lengths --biology pomada-industrial",
    ],
)
def test_a_small_command_imports_only_what_it_uses(cli, command):
    cli(*command.split())  # so that its kernels are compiled
    assert not (UNUSED | {"dask", "h5py", "scipy.special", "xarray"}) & imported_by(
        *command.split()
    )


def test_a_run_without_its_report_imports_only_what_it_uses(cli, tmp_path):
    command = "run", "pomada-industrial", "--no-report", "--replicates", 5, "--out"
    cli(*command, tmp_path / "first")
    assert not UNUSED & imported_by(*command, tmp_path / "second")


def test_python_users_keep_their_garbage_collector_as_it_was():
    code = """
import gc, mse
frozen = gc.get_freeze_count()
mse.list_studies
print(gc.isenabled(), gc.get_freeze_count() == frozen)
gc.disable()
mse.check
print(gc.isenabled())
"""
    assert python(code).stdout.split() == ["True", "True", "False"]


def test_a_second_run_compiles_nothing():
    code = """
import mse
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    for name in ("pomada-artisanal", "pomada-industrial", "anchovy"):
        mse.run(name, replicates=2)
print(len(compiled.buffer))
"""
    python(code)
    assert python(code).stdout.strip() == "0"


def test_without_jax_the_install_line_is_given_and_the_rest_works():
    code = """
import sys

class NoJax:
    def find_spec(self, name, *_):
        if name == "jax":
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, NoJax())
import mse.__main__
"""
    refused = python(code, "fit", "catch-at-age", "anchovy")
    assert (
        refused.returncode == 2
        and 'pip install ".[assess]"' in refused.stderr
        and "Traceback" not in refused.stderr
    )
    assert python(code, "check", "anchovy").returncode == 0


def test_a_windows_code_page_does_not_stop_a_run(study, tmp_path):
    done = python(
        "import mse.__main__",
        "run",
        study(title="γ ≤ 1"),
        "--out",
        tmp_path / "out",
        "--no-report",
        PYTHONIOENCODING="ascii",
    )
    assert done.returncode == 0 and "Scenario: base" in done.stdout
    assert 'The nearest is "procedure"' in done.stdout


def test_list_new_and_check(cli, tmp_path):
    assert "pomada-industrial" in cli("list").out
    cli("new", tmp_path / "mine", "--from", "pomada-joint")
    assert "not empty" in cli("new", tmp_path / "mine", code=2).err
    assert cli("check", tmp_path / "mine", "--json").json["unregulated.b_target"] == pytest.approx(
        1900
    )
    assert "shortcut" in cli("check", tmp_path / "mine/procedures/pomada-shortcut.toml").out
    assert "0.61999" in cli("check", "pomada-industrial").out
    assert (
        "Did you mean 'pomada-industrial'"
        in cli("run", "pomada-industral", "--out", tmp_path, code=2).err
    )


def test_the_table_is_in_the_language_asked_for(cli, study, tmp_path):
    assert (
        "Riesgo de colapso"
        in cli("run", study(), "--out", tmp_path / "out", "--no-report", "--lang", "es").out
    )
    assert "--lang" in cli("run", study(), "--out", tmp_path / "out", "--lang", "fr", code=2).err


def test_every_public_name_loads_and_is_documented():
    manual = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [
        name for name in mse.__all__ if not getattr(mse, name) or f"mse.{name}" not in manual
    ] == []


def test_a_jax_that_fails_to_load_says_why(tmp_path):
    (tmp_path / "jax.py").write_text("raise ImportError('DLL load failed')", encoding="utf-8")
    said = python(
        "import mse.__main__", "fit", "catch-at-age", "anchovy", PYTHONPATH=str(tmp_path)
    ).stderr
    assert "DLL load failed" in said and "Visual C++" in said and "pip install" not in said


def test_a_cache_that_is_damaged_or_cannot_be_written_costs_only_a_compilation(tmp_path):
    code = (
        "import numpy as np; from mse.simulation.variates import uniform;"
        "print(uniform(np.zeros(1, 'u8'))[0])"
    )
    right = python(code, NUMBA_CACHE_DIR=str(tmp_path)).stdout
    assert float(right) == 2.0**-53
    for ending in ("nbc", "nbi"):
        path = next(tmp_path.rglob(f"*uniform*.{ending}"))
        path.write_bytes(path.read_bytes()[:40])
        assert python(code, NUMBA_CACHE_DIR=str(tmp_path)).stdout == right
    refusing = "import tempfile; tempfile.TemporaryFile = lambda **_: open('.', 'w'); "
    assert python(refusing + code).stdout == right


@pytest.mark.skipif(sys.platform == "win32", reason="Windows sends Ctrl-C to the whole console")
def test_sampling_shows_its_progress_and_stops_at_ctrl_c():
    start = "import signal; signal.signal(2, signal.default_int_handler); import mse.__main__"
    command = [sys.executable, "-c", start, "fit", "catch-at-age", "anchovy", "--draws", "100000"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, encoding="utf-8") as process:
        next(line for line in process.stderr if "Sampling the posterior" in line)
        process.send_signal(signal.SIGINT)
        said = process.communicate(timeout=20)[1]
    assert process.returncode == 130 and "Stopped" in said and "Traceback" not in said
