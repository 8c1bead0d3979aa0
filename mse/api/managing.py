"""Tuning a procedure, and calibrating a shortcut."""

import json
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from mse.errors import InputError
from mse.formats.ledger import recording
from mse.formats.output import Destination, refuse_overwrite
from mse.formats.schema import validate
from mse.formats.tables import write_csv
from mse.formats.toml import Document, write_toml
from mse.management.procedure import Procedure
from mse.messages import tr
from mse.performance import calibration, likeness
from mse.performance.evaluation import Evaluation
from mse.performance.tuning import Tuning, tune_procedure
from mse.population.model_spec import ModelSpec
from mse.report.language import follows_lang, language
from mse.simulation.driver import run_experiment
from mse.simulation.result import open_result
from mse.study.catalogue import locate
from mse.study.experiment import Experiment, load_experiment
from mse.study.procedures import Variant

Plugins = Iterable[str | Path]


def tune(
    experiment: str | Path,
    parameter: str,
    indicator: str,
    target: float,
    *,
    procedure: str | None = None,
    bounds: tuple[float, float] | None = None,
    window: str | None = None,
    scenarios: Sequence[str] = (),
    replicates: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    plugins: Plugins = (),
) -> Tuning:
    """Find the `parameter`, such as "rule.multiplier", at which an indicator meets `target`.

    The indicator is pooled over the scenarios, as an objective's is, in a named `window` or else
    the scored years. Check `met` before using `value`.
    """
    chosen = [procedure] if procedure else []
    study = load_experiment(
        experiment,
        replicates=replicates,
        seed=seed,
        plugins=plugins,
        scenarios=scenarios,
        procedures=chosen,
    )

    def run(trial: Experiment) -> xr.Dataset:
        return run_experiment(trial, workers=workers, scheduler=scheduler)

    return tune_procedure(study, parameter, indicator, target, bounds, window, run)


@follows_lang
def calibrate(
    folder: str | Path,
    out: str | Path | None = None,
    *,
    experiment: str | Path | None = None,
    plugins: Plugins = (),
    lang: str | None = None,
    force: bool = False,
) -> calibration.Calibration:
    """Fit a shortcut to a stored full run, and run it on the same futures.

    `out` is a folder, or the shortcut procedure's .toml file with the rest beside it. The result's
    `warnings` say where the shortcut does not stand for the full run.
    """
    t, files = language(lang), _calibration_files(out)
    for path in files:
        refuse_overwrite(path, force)
    with recording() as ledger, open_result(folder) as result:
        full = Evaluation(result)
        procedures = calibration.procedures_of(result, folder)
        study = _study_of(full, Path(folder), experiment, plugins)
        every = _with_procedures(study, procedures, folder).plans
        plans = {cell: plan for cell, plan in every.items() if cell[0] in full.scenarios}
        found = calibration.regress(result, plans, folder)
        document = calibration.shortcut_procedures(procedures, found)
        emulating = {
            name: table | {"estimator": found.estimator}
            for name, table in document["variants"].items()
        }
        shortcut = run_experiment(_with_procedures(study, emulating, folder))
        emulated = Evaluation(shortcut, full.last_years).indicators
        comparison = likeness.side_by_side(full.indicators, emulated)
        statuses = likeness.statuses(result, shortcut, plans)
    warnings = likeness.findings(statuses, comparison, full.replicates)
    found = replace(found, comparison=comparison, statuses=statuses, warnings=warnings)
    if files:
        from mse.report.figures import procedures as figures
        from mse.report.figures import style

        with Destination(files[0].parent, ledger, force).staging() as scratch:
            heading = tr(
                "Calibrated by `mse calibrate` on {count:,} estimates.", count=len(found.pairs)
            )
            said = [textwrap.fill(warning, 98) for warning in warnings]
            write_toml(scratch / files[0].name, document, "\n".join([heading, *said]))
            write_csv(scratch / files[1].name, comparison)
            style.save(figures.calibration_figure(found, t), scratch, files[2].stem)
    return found


def _with_procedures(study: Experiment, tables: dict[str, Document], where: object) -> Experiment:
    variants = [
        Variant(name, study.path, validate(Procedure, table, where))
        for name, table in tables.items()
    ]
    return replace(study, variants=variants)


def _study_of(
    full: Evaluation, stored: Path, experiment: str | Path | None, plugins: Plugins
) -> Experiment:
    """The experiment behind a stored result, if it is still as it was."""
    home = stored if stored.is_dir() else stored.parent
    source = experiment or locate(
        full.result.attrs["source"], "experiments", home, tr("Add --experiment FILE. ")
    )
    study = load_experiment(
        source,
        replicates=full.replicates,
        seed=full.experiment["seed"],
        plugins=plugins,
        scenarios=full.scenarios,
    )
    if _stated(json.loads(json.dumps(study.resolved()))) != _stated(full.experiment):
        raise InputError(
            tr(
                "{path}: its models have changed since {stored} was run. Run it again.",
                path=study.path,
                stored=stored,
            )
        )
    return study


def _stated(experiment: Document) -> list[Document]:
    """Its scenarios, with the defaults of any keys that a later release added."""
    return [
        {**scenario, "label": "", "model": ModelSpec.model_validate(scenario["model"]).model_dump()}
        for scenario in experiment["scenarios"].values()
    ]


def _calibration_files(out: str | Path | None) -> list[Path]:
    if out is None:
        return []
    path = Path(out) if Path(out).suffix.lower() == ".toml" else Path(out) / "shortcut.toml"
    return [
        path,
        *(path.with_name(f"{path.stem}-calibration.{kind}") for kind in ("csv", "png", "svg")),
    ]
