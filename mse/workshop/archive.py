"""A workshop's folder: the comparison, the kept rules, the votes, and any search made there."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
import xarray as xr

from mse.formats.schema import validate
from mse.formats.tables import write_csv
from mse.formats.toml import write_toml
from mse.management.procedure import Procedure
from mse.messages import tr
from mse.performance.search.found import Search, stored_search
from mse.performance.search.identity import is_of_study, study_identity
from mse.report import outputs, search_files
from mse.report.comparison import Comparison
from mse.report.findings import Findings
from mse.report.painters import Painters
from mse.report.tally import Tally
from mse.simulation.driver import Progress
from mse.study.additions import procedures_of, with_procedures, write_experiment
from mse.study.experiment import Experiment
from mse.study.procedures import ProcedureFile
from mse.workshop.records import Records

KEPT, EXPERIMENT, VOTES = "kept.toml", "kept-experiment.toml", "votes.csv"


class Archive:
    """It is used from one thread at a time."""

    def __init__(self, study: Experiment, comparison: Comparison, records: Records) -> None:
        self._study, self._comparison, self._records = study, comparison, records
        self._destination = comparison.destination
        self.folder = self._destination.folder
        self.search = self._search_of_this_study()
        #: The experiment's own procedures, and the search's winner.
        self.named = procedures_of(study)
        if self.search and self.search.met and self._destination.holds(search_files.PROCEDURE):
            winner = ProcedureFile(self.folder / search_files.PROCEDURE).all_variants()[0]
            self.named.setdefault(self.search.winner, winner.procedure)
        comparison.reserve(study, KEPT, EXPERIMENT, VOTES)

    def _search_of_this_study(self) -> Search | None:
        if not self._destination.holds(outputs.SEARCH):
            return None
        search = stored_search(self.folder / outputs.SEARCH)
        if not is_of_study(search.study, self._study, self.folder):
            return None
        return replace(search, study=study_identity(self._study))

    def experiment(self) -> Experiment:
        """With every rule that has been kept."""
        kept = {
            name: validate(Procedure, each, name) for name, each in self._records.kept().items()
        }
        return with_procedures(self._study, self.named | kept)

    def take_over(self) -> None:
        self._comparison.take_over(self.experiment())

    def reserve_kept(self) -> None:
        self._destination.reserve([KEPT, EXPERIMENT])

    def write_kept(self) -> None:
        if kept := self._records.kept():
            heading = tr("Kept in a workshop. To run them: mse run {file}", file=EXPERIMENT)
            with self._destination.staging() as folder:
                write_toml(folder / KEPT, {"variants": kept}, heading)
                write_experiment(folder / EXPERIMENT, self._study, KEPT, self.folder)

    def compare(
        self,
        known: Sequence[xr.Dataset],
        workers: int | None,
        progress: Progress | None,
    ) -> Findings:
        findings = self._comparison.store(
            self.experiment(), known, workers=workers, progress=progress
        )
        own = [KEPT, EXPERIMENT, VOTES] * (not self._records.is_empty)
        own += search_files.FILES if self.search else ()
        drawn = outputs.report_files(findings.verdict.evaluation.stocks)
        self._comparison.write_tables(findings, self.search, [*own, *drawn])
        return findings

    def write_report(self, findings: Findings, tally: Tally | None, painters: Painters) -> None:
        """Figures take a while, so those that are already right are not drawn again."""
        redraw = self._records.setting("drawn") != self._drawn(findings)
        outputs.write_report(findings, self._destination, tally, redraw=redraw, painters=painters)
        self._records.set("drawn", self._drawn(findings))

    def _drawn(self, findings: Findings) -> str:
        digest = hashlib.sha256(f"{self._destination.about} {findings.names.t.code}".encode())
        for name in outputs.report_files(findings.verdict.evaluation.stocks):
            if name != outputs.PAGE and self._destination.holds(name):
                digest.update((self.folder / name).read_bytes())
        return digest.hexdigest()

    def write_votes(self, table: pd.DataFrame) -> None:
        with self._destination.staging() as folder:
            write_csv(folder / VOTES, table)
