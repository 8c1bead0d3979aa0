"""Timing and peak memory. Rivals take turns, so that a busy moment falls on all of them."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import psutil

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"


def seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def race(*jobs: Callable[[], object], rounds: int = 7) -> list[float]:
    """Each job's best time. A second call follows each first, with its memory already mapped."""
    times = [[min(seconds(job), seconds(job)) for job in jobs] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def command(*arguments: object) -> tuple[float, float]:
    """The seconds and peak gigabytes of an `mse` command, sampled every 5 ms."""
    start, peak = time.perf_counter(), 0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = psutil.Popen([sys.executable, "-m", "mse", *map(str, arguments)], **quiet)
    while process.poll() is None:
        try:
            peak = max(peak, process.memory_info().rss)
        except psutil.Error:
            break
        time.sleep(0.005)
    if process.wait():
        raise RuntimeError(f"mse {arguments} failed")
    return time.perf_counter() - start, peak / 1e9


def show(what: str, figure: str, target: str = "") -> None:
    print(f"{what:<58}{figure:<40}{target}", flush=True)
