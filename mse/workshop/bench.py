"""Tries one rule at a time on the study's own futures. A newer request cancels an older one."""

import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import xarray as xr

from mse.errors import InputError
from mse.management.procedure import Procedure
from mse.messages import tr
from mse.performance.evaluation import Evaluation
from mse.performance.verdict import Verdict
from mse.report.findings import Findings
from mse.report.language import Language
from mse.report.naming import Names
from mse.simulation.driver import run_experiment
from mse.study.additions import with_procedures
from mse.study.experiment import Experiment
from mse.workshop import limits
from mse.workshop.controls import Shape, shape_of
from mse.workshop.outlook import Outlook, outlooks


class Superseded(Exception):
    """A newer request has come, or the server is stopping."""


@dataclass(frozen=True)
class Tried:
    procedure: Procedure
    shape: Shape
    outlook: Outlook
    result: xr.Dataset


@dataclass(frozen=True)
class Running:
    shape: Shape
    #: The share of its futures that are finished.
    done: float


class Bench:
    """The scenarios are built once. Only the plan and the loop are worked out for each rule."""

    def __init__(self, experiment: Experiment, workers: int | None, t: Language) -> None:
        self._experiment, self._workers, self._t = experiment, workers, t
        self._queue, self._stopped = ThreadPoolExecutor(1), threading.Event()
        self._superseded = threading.Event()
        self._last: Tried | None = None
        self.running: Running | None = None

    def attempt(self, procedure: Procedure) -> Future[Tried]:
        self._superseded.set()
        self._superseded = threading.Event()
        return self._queue.submit(self._run, procedure, self._superseded)

    def prove(self, procedure: Procedure) -> Future[Tried]:
        """For a rule that is to be kept, which no later request cancels."""
        return self._queue.submit(self._run, procedure, self._stopped)

    def _run(self, procedure: Procedure, cancelled: threading.Event) -> Tried:
        if cancelled.is_set():
            raise Superseded
        if self._last and self._last.procedure == procedure:
            return self._last
        name, deadline = self._t("panel.yours"), time.monotonic() + limits.TRIAL_SECONDS
        trial = with_procedures(self._experiment, {name: procedure})
        shape = shape_of(trial)

        def progress(done: int, total: int) -> None:
            if cancelled.is_set():
                raise Superseded
            if time.monotonic() > deadline:
                raise InputError(
                    tr(
                        "The rule takes more than {minutes} minutes. Start the workshop with fewer "
                        "--replicates, or use a shortcut.",
                        minutes=limits.TRIAL_SECONDS // 60,
                    )
                )
            self.running = Running(shape, done / total)

        try:
            result = run_experiment(trial, workers=self._workers, progress=progress)
        finally:
            self.running = None
        evaluation = Evaluation(result)
        findings = Findings(Verdict(evaluation), Names(evaluation, self._t))
        self._last = Tried(procedure, shape, outlooks(findings)[name], result)
        return self._last

    def close(self) -> None:
        self._stopped.set()
        self._superseded.set()
        self._queue.shutdown(cancel_futures=True)
