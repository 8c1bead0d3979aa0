"""A folder whose result grows: an experiment's procedures, and then those that are added to it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from mse.errors import InputError
from mse.formats.ledger import Ledger, recording
from mse.formats.output import Destination
from mse.formats.text import write_text
from mse.performance.evaluation import Evaluation
from mse.performance.search.found import Search
from mse.report import outputs
from mse.report.findings import Findings, findings_of
from mse.report.language import Language
from mse.simulation.driver import run_experiment
from mse.simulation.grid import Grid
from mse.simulation.result import FILE_NAME, open_result
from mse.simulation.stores import DiskStore, Output
from mse.study.experiment import Experiment


class Comparison:
    """The caller holds the folder's lock. It is left as `mse run` would leave it."""

    def __init__(self, folder: Path, ledger: Ledger, force: bool, t: Language) -> None:
        ledger.protect(folder / FILE_NAME)
        self.destination = Destination(folder, ledger, force, remember=True)
        self._folder, self._force, self._t = folder, force, t
        #: The stored result, once it is known to be of this study.
        self._stored: list[xr.Dataset] = []

    def reserve(self, experiment: Experiment, *more: str) -> None:
        stocks = (scenario.truth.spec.stock for scenario in experiment.scenarios)
        self.destination.reserve([*outputs.TABLES, *outputs.report_files(stocks), *more])

    def take_over(self, experiment: Experiment) -> None:
        """Build on a stored result of some of these procedures. Any other must not be lost."""
        variants, stored = experiment.variants, []
        with suppress(InputError), recording(apart=True), open_result(self._folder) as result:
            variants = [each for each in variants if each.name in result.indexes["procedure"]]
            stored = [result]
        try:
            part = Grid(replace(experiment, variants=variants or experiment.variants))
            is_whole = not DiskStore(part, Output(self._folder)).pending()
        except InputError:
            if not self._force:
                raise
        else:
            self._stored = stored if is_whole else []

    def store(
        self, experiment: Experiment, known: Sequence[xr.Dataset] = (), **running: Any
    ) -> Findings:
        """Simulates only the procedures that are neither stored nor `known`."""
        names = [variant.name for variant in experiment.variants]
        if not (self._stored and list(self._stored[0].indexes["procedure"]) == names):
            output, earlier = Output(self._folder, force=True), [*self._stored, *known]
            self._stored = [run_experiment(experiment, output, earlier=earlier, **running)]
        elif progress := running.get("progress"):
            progress(1, 1)
        (result,) = self._stored
        self.destination.about = result.attrs["fingerprint"]
        with result:  # it opens itself whenever it is read
            return findings_of(Evaluation(result), self._t)

    def write_tables(
        self, findings: Findings, search: Search | None, renewed: Sequence[str]
    ) -> None:
        """What described an earlier result is set aside, unless it is about to be `renewed`."""
        kept = {*outputs.TABLES, *renewed, *[outputs.SEARCH] * bool(search)}
        self.destination.retire(name for name in self.destination.written if name not in kept)
        outputs.write_tables(findings, self.destination)
        if search:
            with self.destination.staging() as folder:
                write_text(folder / outputs.SEARCH, search.stored())

    def close(self) -> None:
        for result in self._stored:
            result.close()
