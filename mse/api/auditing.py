"""Auditing a study."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd
import xarray as xr

from mse.auditing.checks import audit_study
from mse.auditing.findings import Audit
from mse.auditing.subject import Subject
from mse.formats.ledger import recording
from mse.formats.output import Destination
from mse.performance.verdict import Verdict
from mse.report import outputs
from mse.report.audit import AuditWords, print_audit
from mse.report.language import follows_lang, language
from mse.study.experiment import Experiment, load_experiment


@follows_lang
def audit(
    experiment: str | Path,
    *,
    out: str | Path | None = None,
    plugins: Iterable[str | Path] = (),
    lang: str | None = None,
    force: bool = False,
    verbose: bool = False,
) -> pd.DataFrame:
    """Check that a study does what it says of itself, by short runs of the real loop.

    Each comparison has a row: `check`, `om`, `procedure`, `expected`, `found` and `result`,
    which is "pass", "doubt", "fail" or "none". `attrs["results"]` has each check's gravest result.
    With `out`, the table is written to audit.csv in that folder. `verbose` prints the findings.
    """
    with recording() as ledger:
        study = load_experiment(experiment, plugins=plugins)
    destination = None if out is None else Destination(Path(out), ledger, force, remember=True)
    if destination:
        destination.reserve([outputs.AUDIT])
    subject = Subject(study)
    subject.run_sample()  # a procedure that cannot run is an error, and not a check that is skipped
    found = audit_study(subject)
    if destination:
        outputs.write_audit(found, destination)
    if verbose:
        print_audit(AuditWords(found, language(lang)))
    table = found.table()
    table.attrs["results"] = found.results
    return table


def audited(study: Experiment, result: xr.Dataset, verdict: Verdict | None) -> Audit:
    """A finished run lends its result and its verdict, which are then not simulated again."""
    return audit_study(Subject(study, result, verdict))
