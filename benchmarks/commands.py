"""Whole commands against a bare import, and what a big grid costs after its simulation."""

import itertools
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tomli_w

from benchmarks.timing import command, race, show
from mse.performance.evaluation import Evaluation
from mse.report.findings import findings_of
from mse.report.language import language
from mse.simulation.grid import Grid
from mse.simulation.stores import DiskStore, Output
from mse.study.experiment import load_experiment

_ADVISE = "advise pomada-shortcut --procedure ramp --days 152 --f 0.75 --f-target 0.62"
_LBPA = "fit lbpa pomada-simulated-lengths --biology pomada-industrial"
#: Each command, and the most times the bare import that it should take.
_COMMANDS = {
    "check": ("check pomada-industrial", 3),
    "advise from figures": (f"{_ADVISE} --ssb 1850 --b-target 1900", 3),
    "fit lbpa": (_LBPA, 3),
    "fit lbpa --out, which draws": (f"{_LBPA} --out", None),
    "run --no-report": ("run pomada-industrial --no-report --out", 5),
}


def commands(folder: Path) -> None:
    # An installed package has its bytecode, so a clone must be let keep its own.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    new_folders = (folder / str(number) for number in itertools.count())

    def python(*arguments: str) -> Callable[[], object]:
        def job() -> None:
            out = [next(new_folders)] if arguments[-1] == "--out" else []
            line = [sys.executable, *arguments, *out]
            subprocess.run(line, env=environment, check=True, capture_output=True)

        return job

    jobs = (python("-m", "mse", *line.split()) for line, _ in _COMMANDS.values())
    bare, *times = race(python("-c", "import numpy, numba, pydantic"), *jobs, rounds=3)
    show("commands: importing NumPy, Numba and pydantic", f"{bare:.2f} s")
    for (name, (_, most)), took in zip(_COMMANDS.items(), times, strict=True):
        target = f"at most {most}" if most else ""
        show(f"commands: {name}", f"{took:.2f} s, {took / bare:.1f} times that", target)


def grids(folder: Path) -> None:
    for replicates in (200, 1000):
        rounds = [_stages(_sweep(folder, 200, replicates)) for _ in range(3)]
        simulating, assembling, scoring = np.min(rounds, axis=0)
        show(
            f"grids: assembly + scoring, 200 cells of {replicates:,}",
            f"({assembling:.2f} + {scoring:.2f}) / {simulating:.2f} s = "
            f"{(assembling + scoring) / simulating:.2f}",
            "at most the simulation",
        )
    small, large = (
        command("run", _sweep(folder, cells, 20), "--no-report", "--out", folder / str(cells))
        for cells in (2_000, 20_000)
    )
    show(
        "grids: a whole run, 20,000 cells over 2,000",
        f"{large[0]:.0f} / {small[0]:.0f} s, {large[1]:.2f} / {small[1]:.2f} GB",
        "at most 10 times",
    )


def _sweep(folder: Path, cells: int, replicates: int) -> Path:
    """The three scenarios and four rules of pomada-industrial, at many multipliers."""
    multipliers = np.linspace(0.3, 1.5, min(round(cells / 12), 20_000 // 12))
    document = {
        "operating_models": ["pomada-industrial"],
        "procedures": ["pomada-shortcut"],
        "years": 5,
        "replicates": replicates,
        "sweep": {"rule.multiplier": multipliers.round(5).tolist()},
    }
    (folder / "sweep.toml").write_text(tomli_w.dumps(document), encoding="utf-8")
    return folder / "sweep.toml"


def _stages(path: Path) -> np.ndarray:
    """The seconds, on one core, to simulate and store the blocks, to assemble, and to score.

    Assembling is all the rest of the file's cost: laying it out, finishing it and opening it.
    """
    out, experiment = path.with_name("out"), load_experiment(path)
    out.mkdir()
    marks, grid = [time.perf_counter()], Grid(experiment)
    store = DiskStore(grid, Output(out))
    marks.append(time.perf_counter())
    blocks = store.pending()
    marks.append(time.perf_counter())
    for task in grid.tasks(blocks, workers=1):
        for block, arrays in task.run():
            assert isinstance(arrays, dict)
            store.save(block, arrays)
    marks.append(time.perf_counter())
    with store.finish() as result:
        marks.append(time.perf_counter())
        findings = findings_of(Evaluation(result), language("en"))
        # These score it again, over the first years and by the true reference points.
        _ = findings.reasons, findings.doubts, findings.verdict.table()
        marks.append(time.perf_counter())
    shutil.rmtree(out)
    planning, laying_out, simulating, finishing, scoring = np.diff(marks)
    return np.array([planning + simulating, laying_out + finishing, scoring])
