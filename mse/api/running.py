"""Running an experiment, and scoring and reporting its result."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, nullcontext, suppress
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from mse.api.auditing import audited
from mse.auditing.findings import audit_of
from mse.errors import InputError, warn
from mse.formats.ledger import Ledger, recording
from mse.formats.output import Destination
from mse.formats.text import write_text
from mse.messages import tr
from mse.notices import Notice
from mse.performance import information
from mse.performance.evaluation import Evaluation
from mse.performance.verdict import Verdict
from mse.report import outputs, terminal
from mse.report.audit import AuditWords
from mse.report.findings import Findings, findings_of
from mse.report.language import Language, follows_lang, language
from mse.report.painters import Painters
from mse.report.summary import print_summary
from mse.simulation.driver import run_experiment
from mse.simulation.result import AUDIT_FILE, FILE_NAME, audit_file_text, open_result
from mse.simulation.stores import Output, locked
from mse.study.doubts import study_doubts
from mse.study.experiment import Experiment, load_experiment, load_plugins

Result = xr.Dataset | str | Path
#: From a helper here, past the public function and its wrapper for the language.
_CALLER = 4


@follows_lang
def run(
    experiment: str | Path,
    *,
    out: str | Path | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    scenarios: Sequence[str] = (),
    procedures: Sequence[str] = (),
    workers: int | None = None,
    scheduler: Any = None,
    plugins: Iterable[str | Path] = (),
    lang: str | None = None,
    report: bool = True,
    audit: bool = True,
    force: bool = False,
    verbose: bool = False,
) -> xr.Dataset:
    """Simulate a bundled experiment or an experiment's file, and return the result cube.

    With `out`, blocks stream to that folder, a stopped run goes on where it was, and the
    indicators, figures and page are written beside the result. `scheduler` is a Dask address or
    Client. `verbose` shows progress and prints the table of indicators. The study is audited too,
    unless `audit` is false; without `verbose`, each failure is a StudyWarning.
    """
    t, folder = language(lang), None if out is None else Path(out)
    with Painters(workers if folder and report else 1) as painters, ExitStack() as stack:
        with recording() as ledger:
            study = load_experiment(
                experiment,
                replicates=replicates,
                seed=seed,
                plugins=plugins,
                scenarios=scenarios,
                procedures=procedures,
            )
            doubts = study_doubts(study.scenarios, study.variants)
        if verbose:
            terminal.tell(ledger.notes)
        _warn(doubts, t, verbose)
        output, destination = Output(folder, force) if folder else None, None
        if folder:
            stack.enter_context(locked(folder))
            destination = _reserved(folder, ledger, force, study, report, audit)
        with terminal.progress_bar(t("summary.simulating"), verbose) as progress:
            result = run_experiment(
                study, output, workers=workers, scheduler=scheduler, progress=progress
            )
        # Closed, so that the folder can be used again. It opens itself whenever it is read.
        stack.enter_context(result)
        findings = None
        if folder or verbose:
            with terminal.progress_bar(t("summary.scoring"), verbose) as progress:
                findings = findings_of(Evaluation(result).watched(progress), t)
        if audit:
            with terminal.working(t("summary.auditing"), verbose):
                _audit(study, result, findings, destination)
        if not verbose:
            _warn(AuditWords(audit_of(result), t).failure_notices, t, verbose)
        if findings:
            _present(findings, destination, painters if report else None, verbose)
    return result


def _audit(
    study: Experiment,
    result: xr.Dataset,
    findings: Findings | None,
    destination: Destination | None,
) -> None:
    """The result keeps it: as an attribute, and in a file beside a stored one."""
    result.attrs["audit"] = audited(study, result, findings.verdict if findings else None).stored()
    if destination:
        destination.about = result.attrs["fingerprint"]
        with destination.staging() as folder:
            write_text(folder / AUDIT_FILE, audit_file_text(result))


def _warn(doubts: Iterable[Notice], t: Language, verbose: bool) -> None:
    for doubt in doubts:
        if verbose:
            terminal.warn([doubt], t.code)
        else:
            warn(doubt, stacklevel=_CALLER)


def _results_folder(folder: Path, ledger: Ledger, force: bool) -> Destination:
    destination = Destination(folder, ledger, force, remember=True)
    with suppress(InputError), recording(apart=True), open_result(folder) as stored:
        if stored.attrs.get("package_version") == "0.1.0":
            destination.inherit([outputs.INDICATORS, *outputs.report_files()])
    return destination


def _reserved(
    folder: Path, ledger: Ledger, force: bool, study: Experiment, report: bool, audit: bool
) -> Destination:
    ledger.protect(folder / FILE_NAME)
    destination = _results_folder(folder, ledger, force)
    stocks = (scenario.truth.spec.stock for scenario in study.scenarios)
    destination.reserve([*outputs.TABLES, *(outputs.report_files(stocks) if report else ())])
    destination.reserve([outputs.AUDIT, AUDIT_FILE] if audit else [])
    return destination


def _present(
    findings: Findings, destination: Destination | None, painters: Painters | None, verbose: bool
) -> None:
    """Without `painters`, it stops after the tables."""
    t = findings.names.t
    if destination:
        destination.about = findings.verdict.evaluation.result.attrs["fingerprint"]
        coming = outputs.report_files(findings.verdict.evaluation.stocks) if painters else []
        earlier = dict.fromkeys([outputs.TALLY, *outputs.report_files(), *destination.written])
        coming += [outputs.AUDIT] if findings.audit.audit else []
        destination.retire(name for name in earlier if name not in (*coming, *outputs.TABLES))
        outputs.write_tables(findings, destination)
    if verbose:
        print_summary(findings)
    elif findings.tie:
        warn(findings.tie, stacklevel=_CALLER)
    if destination and painters:
        with terminal.working(t("summary.drawing"), verbose) as status:

            def announce(page: Path) -> None:
                terminal.relabel(status, t("summary.page_ready", page=page))

            outputs.write_report(findings, destination, painters=painters, announce=announce)
    _warn(destination.notes if destination else (), t, verbose)


def indicators(
    result: Result,
    *,
    last_years: int | None = None,
    window: str | None = None,
    status: str | None = None,
    reference: str | None = None,
) -> pd.DataFrame:
    """A row for each scenario and procedure: every indicator, and its standard error as NAME_se.

    They are over the scored years, or a named `window`. `status` and `reference` stand in for the
    experiment's own.
    """
    if window is not None and last_years is not None:
        raise InputError(tr("Give either window or last_years."))
    return Evaluation(result, last_years, status, reference).table(window).reset_index()


def verdict(result: Result, *, reference: str | None = None) -> pd.DataFrame:
    """A row for each procedure, best first: `meets`, `chosen`, each objective and `choice`."""
    return Verdict(Evaluation(result, reference=reference)).table()


def value_of_information(result: Result) -> pd.DataFrame:
    """What each scenario and each posterior parameter does to the indicator that is chosen by."""
    return information.value_of_information(Verdict(Evaluation(result)))


def scores(result: Result) -> pd.DataFrame:
    """A row for each scenario and procedure: scores from 0 to 1, and their weighted means."""
    return Evaluation(result).scores.reset_index()


def rank(
    result: Result,
    *,
    weights: Mapping[str, float] | None = None,
    scenario_weights: Mapping[str, float] | None = None,
    risk_ceiling: float | None = None,
) -> pd.DataFrame:
    """Procedures by the 2025 study's scores, best first. Weights left out are the experiment's."""
    return Evaluation(result).rank(weights, scenario_weights, risk_ceiling).reset_index()


@follows_lang
def write_report(
    result: Result,
    out: str | Path | None = None,
    *,
    lang: str | None = None,
    votes: str | Path | None = None,
    decimal: str | None = None,
    plugins: Iterable[str | Path] = (),
    force: bool = False,
) -> Path:
    """Write the indicators, figures, workbook and page: by default beside a stored result.

    Votes that were given for this result before stay on its page.
    """
    t = language(lang)
    if out is None and isinstance(result, xr.Dataset):
        raise InputError(tr("Give write_report a folder to write to."))
    home = Path(str(out or result))
    folder = home.parent if out is None and home.is_file() else home
    with recording() as ledger, Painters() as painters:
        if plugins:
            load_plugins(plugins)
        evaluation = Evaluation(result)
        with locked(folder), nullcontext() if isinstance(result, xr.Dataset) else evaluation.result:
            destination = _results_folder(folder, ledger, force)
            destination.about = evaluation.result.attrs.get("fingerprint", "")
            destination.reserve([*outputs.TABLES, *outputs.report_files(evaluation.stocks)])
            findings = findings_of(evaluation, t)
            destination.reserve([outputs.AUDIT] if findings.audit.audit else [])
            page = outputs.write_report(
                findings, destination, Path(votes) if votes else None, decimal, painters=painters
            )
            outputs.write_tables(findings, destination)
    _warn(destination.notes, t, verbose=False)
    return page
