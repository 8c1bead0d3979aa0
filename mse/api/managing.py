"""Tuning a procedure, calibrating a shortcut, and giving advice."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from mse.assessment.fit import Fit, load_fit
from mse.errors import InputError, suggest
from mse.formats.schema import validate, with_draws
from mse.formats.tables import write_csv
from mse.formats.text import refuse_overwrite
from mse.formats.toml import write_toml
from mse.management.procedure import Procedure
from mse.performance import advice, calibration
from mse.performance.evaluation import Evaluation
from mse.performance.tuning import Tuning, tune_procedure
from mse.population.model import assess
from mse.report.language import language
from mse.simulation.driver import run_experiment
from mse.study import conditioning
from mse.study.catalogue import locate
from mse.study.experiment import Experiment, load_experiment, load_plugins, select
from mse.study.models import ModelFile
from mse.study.procedures import ProcedureFile, Variant

Plugins = Iterable[str | Path]


def tune(
    experiment: str | Path,
    parameter: str,
    indicator: str,
    target: float,
    *,
    procedure: str | None = None,
    bounds: tuple[float, float] | None = None,
    scenarios: Sequence[str] = (),
    replicates: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    plugins: Plugins = (),
) -> Tuning:
    """Find the `parameter`, such as "rule.multiplier", at which an indicator meets `target`.

    The indicator is averaged over the scenarios by their weights. Check `met` before using `value`.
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

    return tune_procedure(study, parameter, indicator, target, bounds, run)


def calibrate(
    folder: str | Path,
    out: str | Path | None = None,
    *,
    experiment: str | Path | None = None,
    plugins: Plugins = (),
    lang: str = "en",
    force: bool = False,
) -> calibration.Calibration:
    """Fit a shortcut to a stored full run, and run it on the same futures.

    `out` is a folder, or the shortcut procedure's .toml file with the rest beside it.
    """
    t, full, files = language(lang), Evaluation(folder), _calibration_files(out)
    for path in files:
        refuse_overwrite(path, force)
    found = calibration.regress(full.result, folder)
    document = calibration.shortcut_procedures(full.result, found)
    home = Path(folder) if Path(folder).is_dir() else Path(folder).parent
    source = experiment or locate(
        full.result.attrs["source"], "experiments", home, "Add --experiment FILE. "
    )
    study = load_experiment(
        source,
        replicates=full.replicates,
        seed=full.experiment["seed"],
        plugins=plugins,
        scenarios=full.scenarios,
    )
    if json.loads(json.dumps(study.resolved()))["scenarios"] != full.experiment["scenarios"]:
        raise InputError(
            f"{study.path}: its models have changed since {folder} was run. Run it again."
        )
    variants = [
        Variant(
            name, study.path, validate(Procedure, table | {"estimator": found.estimator}, folder)
        )
        for name, table in document["variants"].items()
    ]
    shortcut = Evaluation(run_experiment(replace(study, variants=variants)), full.window.last_years)
    found = replace(
        found, comparison=calibration.side_by_side(full.indicators, shortcut.indicators)
    )
    if files:
        from mse.report.figures import procedures, style

        assert found.comparison is not None
        write_toml(
            files[0], document, f"Calibrated by `mse calibrate` on {len(found.pairs):,} estimates."
        )
        write_csv(files[1], found.comparison)
        style.save(procedures.calibration_figure(found, t), files[2].parent, files[2].stem)
    return found


def _calibration_files(out: str | Path | None) -> list[Path]:
    if out is None:
        return []
    path = Path(out) if Path(out).suffix.lower() == ".toml" else Path(out) / "shortcut.toml"
    return [
        path,
        *(path.with_name(f"{path.stem}-calibration.{kind}") for kind in ("csv", "png", "svg")),
    ]


def advise(
    procedures: str | Path,
    procedure: str | None = None,
    *,
    fit: Fit | str | Path | None = None,
    model: str | Path | None = None,
    draws: int = 10_000,
    seed: int = 1,
    plugins: Plugins = (),
    out: str | Path | None = None,
    lang: str = "en",
    force: bool = False,
    **figures: float | None,
) -> advice.AdviceSheet:
    """Apply one variant of a procedure file to this year's figures, showing each step.

    `figures` are `status` or `ssb`, `b_target`, `b_limit`, `f`, `f_target`, `catch_ratio`, `days`
    and `last_catch`. Those left out come from a `fit` or an operating `model`.
    """
    t = language(lang)
    load_plugins(plugins)
    variants = ProcedureFile(locate(procedures, "procedures")).all_variants()
    if procedure is None and len(variants) > 1:
        raise InputError(
            "Say which rule was adopted with --procedure. "
            f"{suggest('', (v.name for v in variants))}"
        )
    if fit is not None and model is not None:
        raise InputError("Give --fit or --model, not both.")
    if out:
        refuse_overwrite(Path(out), force)
    variant = select(variants, [procedure] if procedure else [], "procedure")[0]
    stated, stock, warnings = advice.Figures(**figures), None, []
    if model is not None:
        built = (
            ModelFile(locate(model, "operating_models", where="--model: "))
            .scenario("base", {})
            .model
        )
        stock = advice.AssessedStock(built.assessed_spec, built.assessed, built.draws)
    elif fit is not None:
        fit = fit if isinstance(fit, Fit) else load_fit(Path(fit))
        (stated, stock), warnings = _from_fit(fit, variant, stated, force), fit.warnings
    sheet = advice.advise(variant.name, variant.procedure, stated, stock, draws, seed)
    sheet.warnings.extend(warnings)
    if out:
        write_csv(Path(out) / "advice.csv", sheet.table())
    if out and len(sheet.risk_curve):
        from mse.report.figures import procedures as drawings
        from mse.report.figures import style

        write_csv(Path(out) / "risk_curve.csv", sheet.risk_curve)
        style.save(drawings.risk_figure(sheet, t), Path(out), "risk_curve")
    return sheet


def _from_fit(
    fit: Fit, variant: Variant, stated: advice.Figures, force: bool
) -> tuple[advice.Figures, advice.AssessedStock]:
    spec, draft = conditioning.checked(conditioning.draft_from(fit, {}, force), fit.source)
    if spec.relative and (variant.procedure.control == "catch" or stated.ssb is not None):
        raise InputError(
            f"{fit.source}: lengths give no biomass, so this fit cannot give or take tonnes."
        )
    columns = {str(key): values.to_numpy() for key, values in draft.posterior.items()}
    stock = advice.AssessedStock(
        spec, assess(with_draws(spec, columns)), max(1, len(draft.posterior))
    )
    if len(draft.history):
        last_year = draft.history["ssb"].iloc[-spec.steps_per_year :]
        return stated.over(advice.Figures(ssb=float(last_year.mean()))), stock
    return stated.over(advice.Figures(status=fit.summary["b_ratio"])), stock
