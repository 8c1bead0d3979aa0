"""Pacific hake under catch control, beside the plain NumPy version."""

from functools import partial
from pathlib import Path

import numpy as np

import mse
from benchmarks.plain_grid import run_grid
from benchmarks.timing import race, show


def hake(folder: Path) -> None:
    for replicates, target in ((1000, "at least 3"), (10_000, "")):
        run = partial(mse.run, "pacific-hake", replicates=replicates, workers=1)
        plain, ours = race(
            partial(run_grid, "pacific-hake", replicates), run, rounds=3 if target else 1
        )
        show(
            f"hake against plain NumPy, {replicates:,} replicates, one core",
            f"{plain / ours:.2f}× ({ours:.2f} s, {plain:.2f} s)",
            target,
        )
    theirs = np.mean([cell["catch"].mean() for cell in run_grid("pacific-hake", 1000).values()])
    own = float(mse.run("pacific-hake", replicates=1000, workers=1)["catch"].mean())
    show("  mean catch, on other random numbers", f"{own:,.0f} t against {theirs:,.0f} t")
