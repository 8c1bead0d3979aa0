"""The closed loop: its speed, its floor, its scaling and its memory."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import mse
from benchmarks.plain_grid import run_grid
from benchmarks.timing import command, race, show
from mse.formats.toml import read_toml, write_toml
from mse.population.vectormath import scaled_exp
from mse.simulation.streams import Streams
from mse.study.catalogue import bundled

#: Cells times steps of the industrial grid.
_GRID = 12 * 20


def loop(folder: Path) -> None:
    replicates = 20_000
    count = replicates * _GRID
    small, one, scale = np.ones((100, 256)), np.ones(256), np.ones((100, 1))

    def exponentials() -> None:
        # A replicate-step takes two for each of two distinct Z, and the shortcut's power two more.
        for _ in range(6 * count // small.size):
            scaled_exp(scale, one, small)

    def random_numbers() -> None:
        for purpose in "abcd":
            Streams(1, 0, replicates, 20).lognormal(purpose, 0.3)

    plain, ours, *floor = race(
        partial(run_grid, "pomada-industrial", replicates),
        partial(mse.run, "pomada-industrial", replicates=replicates, workers=1),
        exponentials,
        random_numbers,
        partial(np.ones, count * 65 // 8),
    )
    ns = [f"{1e9 * time / count:.0f}" for time in (plain, ours, *floor, sum(floor))]
    show(
        "mse.run against plain NumPy, one core",
        f"{plain / ours:.2f}× ({ns[1]} against {ns[0]} ns)",
        "at least 2, toward 4",
    )
    show("  floor: exponentials + random numbers + bytes", f"{' + '.join(ns[2:5])} = {ns[5]} ns")


def cores(folder: Path) -> None:
    for name, replicates in (("pomada-industrial", 100_000), ("pomada-artisanal", 1000)):
        run = partial(mse.run, name, replicates=replicates)
        one, two = race(partial(run, workers=1), partial(run, workers=2), rounds=4)
        show(
            f"two cores against one, {name}",
            f"{one / two:.2f}× ({one:.2f} s, {two:.2f} s)",
            "at least 1.6",
        )


def scaling(folder: Path) -> None:
    def run(experiment: str, replicates: int, *options: str) -> tuple[float, float]:
        shutil.rmtree(folder / "run", ignore_errors=True)
        return command(
            "run", experiment, "--replicates", replicates, "--out", folder / "run", *options
        )

    for label, options in (("with the page", ()), ("--no-report", ("--no-report",))):
        (short, small), (long, large) = (
            run("pomada-industrial", n, *options) for n in (10_000, 100_000)
        )
        show(
            f"10,000 to 100,000 replicates, {label}: time",
            f"{long / short:.2f}× ({short:.1f} s, {long:.1f} s)",
            "at most 11",
        )
        show(
            "  peak memory",
            f"{large / small:.2f}× ({small:.2f} GB, {large:.2f} GB)",
            "at most 1.5, under 1.5 GB",
        )
        if not options:
            show(
                "  the page at 100,000",
                f"{(folder / 'run/report.html').stat().st_size / 1e6:.2f} MB",
                "under 5 MB",
            )
    time, memory = run("anchovy", 10_000)
    show("anchovy, 10,000 replicates", f"{memory:.2f} GB ({time:.0f} s)", "under 1.5 GB")


def catch_control(folder: Path) -> None:
    """The same rule on the same stock, as effort and as a catch limit."""
    for model in ("pomada-industrial", "pomada-joint", "anchovy"):
        runs = []
        for control in ("effort", "catch"):
            procedure = (
                f'control = "{control}"\nestimator = {{ kind = "shortcut", sigma = 0.2 }}\nrule '
                f'= {{ kind = "ramp" }}'
            )
            (folder / f"{control}.toml").write_text(procedure, encoding="utf-8")
            path = folder / f"{model}-{control}.toml"
            path.write_text(
                f'operating_models = ["{model}"]\nprocedures = ["{control}.toml"]\nyears = 16',
                encoding="utf-8",
            )
            runs.append(partial(mse.run, path, replicates=20_000, workers=1))
        effort, catch = race(*runs, rounds=3)
        show(
            f"catch control against effort control, {model}",
            f"{catch / effort:.2f}× ({catch:.2f} s, {effort:.2f} s)",
            "at most 3",
        )


def index_rule(folder: Path) -> None:
    """On a quarterly and on an annual stock, each with thirty years of simulated history."""
    rules = {
        "shortcut": 'estimator = { kind = "shortcut", sigma = 0.2 }\nrule = { kind = "ramp" }',
        "index": 'index = "cpue"\ninterval_years = 1\nrule = { kind = "rb", m = 1 }',
    }
    for model in ("pomada-industrial", "pelagic-macarela"):
        document = read_toml(bundled("operating_models")[model]) | {"first_year": 2025}
        points = mse.check(model).iloc[0]
        catch = points["catch_target"] * document.get("steps_per_year", 1)
        index = np.random.default_rng(1).lognormal(0, 0.2, 30)
        history = pd.DataFrame({"year": np.arange(1995, 2025), "catch": catch, "cpue": index})
        history.to_csv(folder / "history.csv", index=False)
        document["observation"] = {"cpue": {"sigma": 0.2}}
        write_toml(folder / "model.toml", document | {"history": {"data": "history.csv"}})
        runs = []
        for name, text in rules.items():
            (folder / f"{name}.toml").write_text(f'control = "catch"\n{text}', encoding="utf-8")
            study = {
                "operating_models": ["model.toml"],
                "procedures": [f"{name}.toml"],
                "years": 16,
            }
            write_toml(path := folder / f"run-{name}.toml", study)
            runs.append(partial(mse.run, path, replicates=20_000, workers=1))
        shortcut, on_index = race(*runs, rounds=3)
        show(
            f"rb against the shortcut, catch control, {model}",
            f"{on_index / shortcut:.2f}× ({on_index:.2f} s, {shortcut:.2f} s)",
            "at most 1.5",
        )
