import itertools
import json
import os
import shutil
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

import mse
from mse.cli.main import main
from tests.support import REFERENCE, write_study

# The suite runs a process a core already.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    if not REFERENCE.is_dir():
        pytest.skip("../shared/reference is absent")
    return REFERENCE


@pytest.fixture
def study(tmp_path):
    """Writes a small study on the industrial stock, with some keys changed, and gives its path."""
    count = itertools.count()
    return lambda **changes: write_study(tmp_path / f"study{next(count)}", **changes)


@pytest.fixture
def run(study):
    """Runs such a study, and gives its result with one scenario and procedure squeezed out."""
    return lambda **changes: mse.run(study(**changes), audit=False).squeeze(drop=True)


@pytest.fixture(scope="session")
def industrial():
    return mse.run("pomada-industrial", replicates=200)


@pytest.fixture(scope="module")
def browser():
    found = (
        os.environ.get("MSE_BROWSER")
        or shutil.which("chromium")
        or shutil.which("chromium-browser")
    )
    if not found:
        pytest.skip("no chromium on the PATH, and MSE_BROWSER is not set")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found)


@pytest.fixture
def cli(capsys):
    def call(*arguments, code=0):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert stopped.value.code == code, out + err
        return SimpleNamespace(
            out=out, err=err, json=json.loads(out) if "--json" in arguments and out else None
        )

    return call
