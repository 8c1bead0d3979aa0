"""The fitted models against SciPy, and against ADMB's times on a 2.4 GHz Zen 2."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize

import mse
from benchmarks import plain_fits
from benchmarks.timing import REFERENCE, command, race, seconds, show
from mse.assessment.integrated.dat import read_dat
from mse.assessment.lbpa.inputs import read_inputs
from scripts import simulate

#: ADMB 13.2 on datos.dat: seconds a fit, and effective draws of the selectivity peak a second.
_ADMB_SECONDS, _ADMB_DRAWS = 1.15, 0.8


def lbpa(folder: Path) -> None:
    inputs = read_inputs(REFERENCE / "lbpa/lbpa.dat")
    objective, start = plain_fits.lbpa_objective(REFERENCE / "lbpa/lbpa.dat")
    ours = partial(inputs.model.fit, inputs.counts()[None])
    with np.errstate(all="ignore"):
        assert abs(minimize(objective, start).fun - ours().objective[0]) < 1e-4
        scipy, hundred = race(
            partial(minimize, objective, start), lambda: [ours() for _ in range(100)], rounds=15
        )
    figure = f"{100 * scipy / hundred:.0f}× ({10 * hundred:.3f} against {1e3 * scipy:.1f} ms)"
    show("LBPA fit against SciPy on plain NumPy", figure, "at least 100")


def repeated(folder: Path) -> None:
    """Whole commands, from an empty cache."""

    def fit(path: Path) -> float:
        return command("fit", "integrated", path, "--no-diagnostics")[0]

    def years(count: int) -> Path:
        return simulate.two_fleets(folder / str(count), years=count)[0]

    path = REFERENCE / "mestock/datos.dat"
    bare = partial(subprocess.run, [sys.executable, "-c", "import jax"], check=True)
    with patch.dict(os.environ, JAX_COMPILATION_CACHE_DIR=str(folder / "jax")):
        show("mse fit integrated, the first time", f"{fit(path):.1f} s")
        later, floor = race(partial(fit, path), bare, rounds=4)
        figure = f"{later / floor:.2f}× ({later:.1f} against {floor:.1f} s)"
        show("  later, against importing JAX", figure, "at most 2.5")
        first, longer = fit(years(10)), fit(years(11))
        show(
            "  two fleets: the first time, and with one more year", f"{first:.1f} s, {longer:.1f} s"
        )


def integrated(folder: Path) -> None:
    from mse.assessment.fitting.optimiser import examine, in_phases
    from mse.assessment.fitting.sampling import nuts
    from mse.assessment.integrated.setup import build

    path = REFERENCE / "mestock/datos.dat"
    inputs = read_dat(path)
    (fit,) = race(lambda: in_phases(build(inputs)))
    show(
        "integrated fit against ADMB on Zen 2",
        f"{_ADMB_SECONDS / fit:.1f}× ({fit:.3f} s)",
        "at least 5",
    )
    problem = build(inputs)
    sample = partial(nuts, problem, examine(problem, in_phases(problem)), 2000, 1)
    effective = sample().diagnostics.set_index("name")["ess"]["peak.0"]
    before = sum(os.times()[:2])
    wall, cpu = seconds(sample), sum(os.times()[:2]) - before
    figure = (
        f"{effective / cpu / _ADMB_DRAWS:.0f}× ({effective:.0f} in {cpu:.0f} CPU s, {wall:.0f} s)"
    )
    show("effective draws a CPU second against ADMB on Zen 2", figure, "at least 10")
    show(
        "  peak memory with --draws 2000",
        f"{command('fit', 'integrated', path, '--draws', 2000)[1]:.2f} GB",
        "under 2 GB",
    )


def full(folder: Path) -> None:
    run = partial(mse.run, "pomada-full", scenarios=["base"], procedures=["ramp"], replicates=10)
    first, second = seconds(run), seconds(run)
    show("ten full runs of pomada-full", f"{second:.1f} s ({first:.1f} s with loading)")


def depletion(folder: Path) -> None:
    from mse.assessment.depletion.analysis import best_fit
    from mse.assessment.depletion.inputs import read_fishing
    from mse.assessment.depletion.model import Design, build

    table, pulses, _ = simulate.six_fleets()
    table.to_csv(folder / "catches.csv", index=False)
    fishing, group = read_fishing(folder / "catches.csv"), np.array([0, 0, 1, 1, 1, 1])
    design = Design(fishing.pulses(pulses), True, group, np.ones(6, bool), {})
    (ours,) = race(partial(best_fit, fishing, design), rounds=3)
    problem, plain = build(fishing, design), plain_fits.depletion_objective(table, pulses, group)
    typical, found = np.asarray(problem.data["typical_log_numbers"]), []
    assert abs(plain(np.append(problem.start, typical)) - problem.evaluate(problem.start)[0]) < 1e-6
    # SciPy gets the same start, scaling and bounds, and as many evaluations as it wants.
    settings = {
        "bounds": np.c_[problem.lower, problem.upper],
        "options": {"maxfun": 10**8, "ftol": 1e-12},
    }
    scipy = seconds(
        lambda: found.append(
            minimize(lambda x: plain(np.append(x, typical)), problem.start, **settings)
        )
    )
    show(
        "six-fleet depletion fit against SciPy",
        f"{scipy / ours:.0f}× ({ours:.2f} against {scipy:.0f} s)",
        "at least 20",
    )
    show(
        "  SciPy's objective less ours",
        f"{found[0].fun - best_fit(fishing, design)[1].objective:.2g}",
    )


def cpue(folder: Path) -> None:
    simulate.logbook(1_000_000, 500)[0].to_csv(folder / "logbook.csv", index=False)
    for model in ("fixed", "interaction", "mixed", "clustered", "delta"):
        options = (
            "--zone",
            "zone",
            "--vessel",
            "vessel",
            "--model",
            model,
            "--out",
            folder / f"{model}.csv",
        )
        time, memory = command("cpue", folder / "logbook.csv", *options)
        show(
            f"a million rows and 500 vessels, {model}",
            f"{memory:.2f} GB ({time:.0f} s)",
            "under 2 GB",
        )
