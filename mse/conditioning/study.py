"""A conditioned operating model, checked and written as a study that is ready to run."""

from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd

from mse.assessment.fit import FILE_NAME, Fit, load_fit
from mse.conditioning import admb_folder, catch_at_age, integrated, lbpa, production
from mse.conditioning.draft import HELD, NOT_IN_FIT, RESAMPLED, Draft
from mse.conditioning.outside.check import Check
from mse.errors import InputError
from mse.formats.ledger import recording
from mse.formats.output import Destination, refuse_overwrite
from mse.formats.schema import KeyProblem, placing, validate, with_draws
from mse.formats.series import named_by_years
from mse.formats.tables import write_csv
from mse.formats.toml import Document, builtin, merge, nest, write_toml
from mse.messages import tr
from mse.notices import Notice, notice
from mse.population.model import assess
from mse.population.model_spec import ModelSpec
from mse.study.posterior import Posterior

_CONDITIONERS = {
    "lbpa": lbpa.from_lbpa,
    "integrated": integrated.from_integrated_fit,
    "catch-at-age": catch_at_age.from_catch_at_age,
    "production": production.from_production,
}
_DIGITS = 8


@dataclass(frozen=True)
class Conditioned:
    operating_model: Path
    #: None if only the operating model was asked for.
    experiment: Path | None
    provenance: list[tuple[str, str]]
    warnings: list[Notice]
    #: How far each imported model is from its source.
    checks: list[Check] = field(default_factory=list)


def draft_from(source: Fit | Path, calendar: Document, force: bool) -> Draft:
    if isinstance(source, Path):
        folder = source.parent if source.suffix.lower() == ".rep" else source
        if folder.is_dir() and not (folder / FILE_NAME).exists():
            if not admb_folder.find(folder, admb_folder.REPORT):
                raise InputError(
                    tr(
                        "{folder}: there is no {file_name} and no {report}. Name the folder that "
                        "`mse fit --out` wrote, or one of ADMB's output.",
                        folder=folder,
                        file_name=FILE_NAME,
                        report=admb_folder.REPORT,
                    )
                )
            return admb_folder.from_admb(folder, calendar, force)
    fit, where = (source, source.source) if isinstance(source, Fit) else (load_fit(source), source)
    if fit.model == "lbspr":
        raise InputError(
            tr(
                "{where}: an LBSPR fit has no ages or rates to project. Give the same lengths to "
                "`mse fit lbpa`, and condition on that.",
                where=where,
            )
        )
    if fit.model not in _CONDITIONERS:
        raise InputError(
            tr(
                "{where}: a {model} fit has no dynamics to project. Give its folder to `mse fit "
                "production`, and condition on that.",
                where=where,
                model=fit.model,
            )
        )
    if not fit.converged and not force:
        raise InputError(
            tr(
                "{where}: {names} To use the fit all the same, add --force.",
                where=where,
                names=" ".join(fit.warnings),
            )
        )
    draft = _CONDITIONERS[fit.model](fit, calendar)
    return replace(draft, warnings=[*fit.warnings, *draft.warnings])


def checked(draft: Draft, where: object) -> tuple[ModelSpec, Draft]:
    """The draft's model, less the draws that no operating model could hold."""
    model = builtin({key: value for key, value in draft.model.items() if key != "scenarios"})
    spec = validate(ModelSpec, model, tr("the model conditioned on {where}", where=where))
    with placing(tr("the model conditioned on {where}", where=where)):
        assess(spec)
    draft = _with_assumptions_named(draft, spec)
    if draft.posterior.empty:
        return spec, draft
    posterior = draft.posterior.map(lambda value: float(f"{value:.{_DIGITS}g}")).dropna()
    usable = _usable(spec, model, posterior)
    warnings = list(draft.warnings)
    if len(usable) < len(draft.posterior):
        warnings.append(
            notice(
                "draws-left-out",
                "{count} of {total} draws were left out: in them a value is out of range, the "
                "target cannot be reached or the stock cannot last.",
                count=len(draft.posterior) - len(usable),
                total=len(draft.posterior),
            )
        )
    return spec, replace(draft, posterior=usable, warnings=warnings)


def _with_assumptions_named(draft: Draft, spec: ModelSpec) -> Draft:
    """Each assumed value is marked in the file and told to the user, defaults included."""
    assumed, warnings = dict(draft.assumed), list(draft.warnings)
    if draft.calendar_doubt:
        assumed["steps_per_year"] = NOT_IN_FIT
        warnings.append(draft.calendar_doubt)
    sources: Document = {}
    if extra := len(draft.history) % spec.steps_per_year:
        sources["first_season"] = extra + 1
        warnings.append(
            notice(
                "year-starts-in-later-season",
                "The series is not whole years, so the model's year starts in season {season}. "
                "Its seasonal lists start there too, and so must those of any closure.",
                season=extra + 1,
            )
        )
    told = []
    held: dict[str, float] = {}
    for key, why in sorted(assumed.items()):
        value = reduce(lambda table, part: table[part], key.split("."), spec.model_dump())
        told.append((f"{key} = {_spelt(value)}", tr("assumed; {why}", why=tr(why))))
        if why.startswith(HELD) and isinstance(value, float) and not key.startswith("reference"):
            held[key] = value
    marked = [*sorted(assumed), *draft.model["sources"].get("assumed", ())]
    return replace(
        draft,
        model=merge(
            draft.model, {"sources": sources | {"assumed": marked, "fitted_with": held or None}}
        ),
        provenance=draft.provenance + told,
        warnings=warnings,
    )


def _spelt(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_spelt(item)}" for key, item in value.items() if item is not None)
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _usable(spec: ModelSpec, model: Document, draws: pd.DataFrame) -> pd.DataFrame:
    """Halves the table until each part is sound or is a single draw."""
    columns = {str(key): values.to_numpy() for key, values in draws.items()}
    try:
        Posterior(Path(), columns).check(model)
        with np.errstate(all="ignore"):
            assess(with_draws(spec, columns))
    except (InputError, KeyProblem):
        if len(draws) == 1:
            return draws[:0]
        halves = draws[: len(draws) // 2], draws[len(draws) // 2 :]
        return pd.concat([_usable(spec, model, half) for half in halves])
    return draws


def condition(source: Fit | Path, out: Path, calendar: Document, force: bool) -> Conditioned:
    """Write a study into the folder `out`, or only the model if `out` ends in .toml."""
    alone = out.suffix.lower() == ".toml"
    path = out if alone else out / "operating_model.toml"
    for target in (out, path.with_suffix("")):
        refuse_overwrite(target, force)
    where = source.source if isinstance(source, Fit) else source
    with recording() as ledger:
        spec, draft = checked(draft_from(source, calendar, force), where)
    with Destination(path.parent, ledger, force).staging() as folder:
        write_model(draft, folder / path.name)
        if not alone:
            write_study(spec, draft, folder, [path.name])
    warnings = [each.about(where) for each in draft.warnings]
    return Conditioned(path, None if alone else out / "experiment.toml", draft.provenance, warnings)


def write_study(
    spec: ModelSpec, draft: Draft, folder: Path, models: list[str], belief: str | None = None
) -> None:
    years = 20 if spec.steps_per_year == 1 else 10
    experiment = {
        "title": spec.title,
        "operating_models": models,
        "belief": belief,
        "procedures": ["procedures.toml"],
        "years": years,
        "replicates": 500,
        "seed": 1,
        "indicators": {"last_years": years // 2, "status": "year"},
        "objectives": {"safe": {"indicator": "p_collapse", "at_most": 0.1, "assumed": True}},
        "choice": {"maximise": "catch_ratio" if spec.relative else "catch"},
    }
    heading = tr("Rules to start from. The estimator's settings are assumed.")
    write_toml(folder / "procedures.toml", draft.procedures, heading)
    write_toml(folder / "experiment.toml", experiment)


def _dated(table: pd.DataFrame, draft: Draft) -> pd.DataFrame:
    """Steps that are named as years follow the model's calendar, which the user may have moved."""
    if (
        "step" not in table
        or "step" not in draft.data
        or not named_by_years(draft.data["step"].iloc[0])
    ):
        return table
    if draft.model.get("steps_per_year", 1) > 1:
        return table.assign(step=table["step"] - draft.data["step"].iloc[0] + 1)
    moved = draft.model["first_year"] - 1 - draft.data["step"].iloc[-1]
    return table.assign(step=table["step"] + moved)


def write_model(draft: Draft, path: Path, heading: str = "") -> None:
    """The model's file, and its tables in a folder of the same name."""
    heading = heading or tr("Written by `mse condition`.")
    folder, model = path.with_suffix(""), dict(draft.model)
    scenarios = model.pop("scenarios")
    tables = {
        "posterior.file": ("posterior", draft.posterior),
        "history.file": ("history", draft.history),
        "history.data": ("data", draft.data),
        "history.lengths": ("samples", draft.lengths),
    }
    for key, (name, table) in tables.items():
        if not table.empty:
            write_csv(folder / f"{name}.csv", _dated(table, draft))
            model = merge(model, nest(key, f"{folder.name}/{name}.csv"))
    if not draft.data.empty:
        model["history"]["decimal"] = "."
    if RESAMPLED in scenarios:
        write_csv(folder / "recent_years.csv", draft.recent_years)
        named = {"file": f"{folder.name}/recent_years.csv", "decimal": "."}
        scenarios = merge(scenarios, {RESAMPLED: {"by_year": named}})
    if draft.assessment:
        tables = draft.assessment.tables()
        for name, table in tables.items():
            write_csv(folder / f"{name}.csv", table)
        data = {name: f"{name}.csv" for name in tables} | {"decimal": "."}
        settings = draft.assessment.settings.model_dump(exclude_defaults=True)
        write_toml(folder / "assessment.toml", settings | {"data": data}, heading)
        model["history"]["assessment"] = f"{folder.name}/assessment.toml"
    write_toml(
        path,
        model | {"scenarios": scenarios},
        tr("{heading}\nEvery rate is per step.", heading=heading),
    )
