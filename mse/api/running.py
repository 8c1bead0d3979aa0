"""Running an experiment, and scoring and reporting its result."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from mse.errors import InputError, StudyWarning
from mse.performance.evaluation import Evaluation
from mse.performance.leaders import lead
from mse.report import findings, outputs, terminal
from mse.report.language import Language, language
from mse.simulation.driver import run_experiment
from mse.simulation.stores import Output, locked
from mse.study.checking import check_file
from mse.study.doubts import study_doubts
from mse.study.experiment import load_experiment

Result = xr.Dataset | str | Path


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
    lang: str = "en",
    report: bool = True,
    force: bool = False,
    verbose: bool = False,
) -> xr.Dataset:
    """Simulate a bundled experiment or an experiment's file, and return the result cube.

    With `out`, blocks stream to that folder, a stopped run goes on where it was, and the
    indicators, figures and page are written beside the result. `scheduler` is a Dask address or
    Client. `verbose` shows progress and prints the table of indicators.
    """
    t = language(lang)
    study = load_experiment(
        experiment,
        replicates=replicates,
        seed=seed,
        plugins=plugins,
        scenarios=scenarios,
        procedures=procedures,
    )
    for doubt in study_doubts(study.scenarios, study.variants):
        if verbose:
            terminal.warn([doubt], lang)
        else:
            warnings.warn(doubt, StudyWarning, stacklevel=2)
    folder = None if out is None else Path(out)
    with locked(folder) if folder else nullcontext():
        output = Output(folder, force, outputs.derived_files(folder)) if folder else None
        with terminal.progress_bar(t("summary.simulating"), verbose) as progress:
            result = run_experiment(
                study, output, workers=workers, scheduler=scheduler, progress=progress
            )
        if folder or verbose:
            _present(Evaluation(result), folder, t, report, verbose)
    return result


def _present(
    evaluation: Evaluation, folder: Path | None, t: Language, report: bool, verbose: bool
) -> None:
    if folder:
        outputs.write_indicators(evaluation, folder)
    if verbose:
        terminal.print_summary(evaluation, t)
    elif doubt := findings.doubt(lead(evaluation), t):
        warnings.warn(doubt, stacklevel=3)
    if folder and report:
        with terminal.working(t("summary.drawing"), verbose):
            outputs.write_report(evaluation, folder, t)


def indicators(result: Result, *, last_years: int | None = None) -> pd.DataFrame:
    """A row for each scenario and procedure: every indicator, and its standard error as NAME_se."""
    return Evaluation(result, last_years).indicators.reset_index()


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
    """Procedures from best to worst, as the page ranks them. Weights left out are the study's."""
    return Evaluation(result).rank(weights, scenario_weights, risk_ceiling).reset_index()


def write_report(
    result: Result,
    out: str | Path | None = None,
    *,
    lang: str = "en",
    votes: str | Path | None = None,
    decimal: str | None = None,
) -> Path:
    """Write the indicators, figures, workbook and page: by default beside a stored result."""
    t, evaluation = language(lang), Evaluation(result)
    if out is None and isinstance(result, xr.Dataset):
        raise InputError("Give write_report a folder to write to.")
    home = Path(str(out or result))
    folder = home.parent if out is None and home.is_file() else home
    with locked(folder):
        page = outputs.write_report(evaluation, folder, t, Path(votes) if votes else None, decimal)
        outputs.write_indicators(evaluation, folder)
    if not isinstance(result, xr.Dataset):
        evaluation.result.close()
    return page


def check(file: str | Path, *, plugins: Iterable[str | Path] = ()) -> pd.DataFrame:
    """Check a study file. Returns each scenario's reference points, or each variant's parts.

    What is legal but doubtful is warned of, and listed in the table's `attrs["warnings"]`.
    """
    table = check_file(file, plugins)
    for doubt in table.attrs["warnings"]:
        warnings.warn(doubt, StudyWarning, stacklevel=2)
    return table
