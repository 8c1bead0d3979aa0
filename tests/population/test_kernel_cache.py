"""A kernel's stored machine code is used only while all of its source is unchanged."""

import os
import shutil
import subprocess
import sys

from mse.sources import PACKAGE, _imported_by

KERNEL = """
from mse.population.compiling import kernel
from mse.trial_helper import shifted

@kernel
def doubled(x):
    return 2 * shifted(x)
"""
HELPER = """
from mse.population.compiling import inlined
from mse.trial_constant import SHIFT

@inlined
def shifted(x):
    return x + SHIFT
"""
CALL = "from mse.trial_kernel import doubled as f; print(f(1.0), len(f.stats.cache_hits))"


def test_a_change_two_files_away_compiles_a_kernel_again(tmp_path):
    package = shutil.copytree(
        PACKAGE, tmp_path / "mse", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "trial_kernel.py").write_text(KERNEL, encoding="utf-8")
    (package / "trial_helper.py").write_text(HELPER, encoding="utf-8")

    def answer_and_hits(shift):
        (package / "trial_constant.py").write_text(f"SHIFT = {shift}\n", encoding="utf-8")
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-B", "-c", CALL]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert answer_and_hits(1) == ["4.0", "0"]
    assert answer_and_hits(1) == ["4.0", "1"]
    assert answer_and_hits(5) == ["12.0", "0"]


def test_a_module_that_is_imported_from_its_folder_is_followed():
    production = PACKAGE / "assessment/production"
    assert production / "equations.py" in _imported_by(production / "lanes.py")
