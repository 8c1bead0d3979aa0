"""What the audit adds to a whole run, and that it does not grow with the replicates."""

import itertools
import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import mse
from benchmarks.timing import race, show
from mse.api.auditing import audited
from mse.auditing.findings import Audit
from mse.study.experiment import load_experiment

_STUDIES = ("pomada-industrial", "pacific-hake")
_FEW, _MANY = 200, 5000
_BIG_GRID = """
operating_models = ["pomada-industrial"]
procedures = ["pomada-shortcut"]
years = 5
replicates = 50
sweep = { "rule.multiplier" = %s }
"""


def audit(folder: Path) -> None:
    # An installed package has its bytecode, so a clone must be let keep its own.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    new_folders = (folder / str(number) for number in itertools.count())

    def command(study: str, *flags: str) -> Callable[[], object]:
        line = [sys.executable, "-m", "mse", "run", study, "--no-report", *flags, "--out"]
        return lambda: subprocess.run(
            [*line, next(new_folders)], env=environment, check=True, capture_output=True
        )

    for study in _STUDIES:
        without, audited_too = race(command(study, "--no-audit"), command(study), rounds=3)
        added = f"{audited_too / without - 1:+.0%} on {without:.2f} s"
        show(f"audit: added to run --no-report, {study}", added, "at most 25%")
        few, many = race(*(_audit_alone(study, count) for count in (_FEW, _MANY)), rounds=3)
        show(f"audit: at {_MANY:,} replicates over {_FEW}", f"{many / few:.2f} times", "about 1")
    _big_grid(folder)


def _audit_alone(study: str | Path, replicates: int) -> Callable[[], Audit]:
    """Of a finished run, as `mse.run` makes it."""
    result = mse.run(study, replicates=replicates, audit=False)
    return partial(
        audited, load_experiment(study, replicates=replicates), result, mse.verdict(result)
    )


def _big_grid(folder: Path) -> None:
    jobs = []
    for count in (5, 50):
        path = folder / f"grid-{count}.toml"
        path.write_text(_BIG_GRID % [0.5 + n / count for n in range(count)], encoding="utf-8")
        jobs.append(_audit_alone(path, 50))
        jobs[-1]()  # the plans are made once, as a run has made them
    small, big = race(*jobs, rounds=3)
    show("audit: of 200 procedures over 20", f"{big / small:.2f} times", "about 1")
    print(jobs[-1]().findings[-1].outcome.notice)
