"""The search beside the bare loop, and the workshop's time from a slider to the redrawn page."""

import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import mse
from benchmarks.timing import command, show
from mse.performance.search.found import Search
from mse.simulation.grid import Grid, Task
from mse.study.additions import with_procedures
from mse.study.experiment import load_experiment
from mse.study.numeric_keys import with_values

STUDY, RULE = "pomada-industrial", "hockey-stick"
RANGES = {"rule.multiplier": (0.2, 1.5), "rule.trigger": (0.5, 2.0)}
#: Each study, and the seconds that it may take.
SLIDERS = {"pomada-industrial": 0.3, "pacific-hake": 1.0}

#: From the slider's event, through the server's answer, to the frame after the new drawing.
_MOVE = """async (value) => {
  const [slider, panel] = ["slide-rule.multiplier", "try"].map((id) => document.getElementById(id));
  const frame = () => new Promise(requestAnimationFrame);
  const start = performance.now();
  slider.value = value;
  slider.dispatchEvent(new Event("input"));
  while (panel.getAttribute("aria-busy") === "true") await frame();
  await frame();
  if (panel.querySelector(".stale")) throw new Error(panel.querySelector("#standing").innerText);
  return (performance.now() - start) / 1000;
}"""


def _processor_seconds(job: Callable[[], object]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


def _bare_loop(candidates: list[dict[str, float]]) -> Task:
    """The same candidates, with their plans made beforehand, their noise drawn once for all, and
    nothing worked out from their futures."""
    study = load_experiment(STUDY)
    document = study.variants[0].procedure.model_dump() | {"rule": {"kind": RULE}}
    rule = type(study.variants[0].procedure).model_validate(document)
    procedures = {str(i): with_values(rule, each, 4, "") for i, each in enumerate(candidates)}
    grid = Grid(with_procedures(study, procedures))
    work = [(block, grid.cells[block.om, block.procedure]) for block in grid.blocks()]
    return Task(study.spec.seed, grid.layout, work)


def search(folder: Path) -> None:
    def searched() -> Search:
        return mse.search(STUDY, RANGES, procedure=RULE, candidates=2000, workers=1)

    tried = searched().candidates[list(RANGES)].to_dict("records")
    task = _bare_loop(tried)
    jobs = searched, lambda: sum(1 for _ in task.run())
    ours, bare = np.min([[_processor_seconds(job) for job in jobs] for _ in range(2)], axis=0)
    figure = f"{ours:.1f} s against {bare:.1f} s: {ours / bare:.2f} times"
    show(f"search of {len(tried):,} candidates, against the bare loop", figure, "at most 1.5")
    vary = [f"--vary={key}={low}:{high}" for key, (low, high) in RANGES.items()]
    arguments = "search", STUDY, "--procedure", RULE, *vary, "--no-report", "--candidates"
    few, many = (command(*arguments, n, "--out", folder / str(n))[1] for n in (200, 2000))
    figure = f"{many:.3f} GB against {few:.3f} GB: {many / few:.2f} times"
    show("its peak memory, against that of 200", figure, "at most 1.2")


def slider(folder: Path) -> None:
    browser = os.environ.get("MSE_BROWSER") or shutil.which("chromium")
    bundled = [entry.name for entry in mse.list_studies() if entry.kind == "experiments"]
    for study, most in SLIDERS.items():
        if not browser or study not in bundled:
            print(f"slider, {study}: skipped, as it or chromium is absent")
            continue
        times = slider_seconds(study, folder / study, browser)
        figure = f"median {np.median(times):.3f} s, slowest {max(times):.3f} s"
        show(f"slider to redrawn page, {study}", figure, f"under {most} s")


def slider_seconds(study: str, folder: Path, browser: str) -> list[float]:
    from playwright.sync_api import sync_playwright

    arguments = "workshop", study, "--out", str(folder), "--replicates", "1000", "--no-browser"
    with subprocess.Popen(
        [sys.executable, "-m", "mse", *arguments], stdout=subprocess.PIPE, encoding="utf-8"
    ) as server:
        try:
            link = next(
                found[0] for line in server.stdout if (found := re.search(r"http\S+", line))
            )
            with sync_playwright() as playwright:
                page = playwright.chromium.launch(executable_path=browser).new_page()
                page.goto(f"{link}#try")
                page.wait_for_selector("#try[aria-busy=false]")
                return [page.evaluate(_MOVE, value) for value in np.linspace(0.5, 1.45, 20)]
        finally:
            server.kill()
