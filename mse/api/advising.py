"""Giving this year's advice."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from mse.assessment.fit import Fit, load_fit
from mse.conditioning import study as conditioning
from mse.errors import InputError, suggest
from mse.formats.ledger import recording
from mse.formats.output import Destination, refuse_overwrite
from mse.formats.tables import write_csv
from mse.formats.toml import Document
from mse.management import real_advice
from mse.management.figures import Figures
from mse.management.procedure import Procedure
from mse.management.sheet import AdviceSheet
from mse.messages import tr
from mse.population.model_spec import ModelSpec
from mse.report.language import Language, follows_lang, language
from mse.study.catalogue import locate
from mse.study.doubts import model_doubts, procedure_doubts
from mse.study.experiment import load_plugins, select
from mse.study.models import ModelFile, Scenario
from mse.study.procedures import ProcedureFile, Variant
from mse.study.thresholds import threshold_doubts


@follows_lang
def advise(
    procedures: str | Path,
    procedure: str | None = None,
    *,
    fit: Fit | str | Path | None = None,
    model: str | Path | None = None,
    steps_per_year: int | None = None,
    draws: int = 10_000,
    seed: int = 1,
    plugins: Iterable[str | Path] = (),
    out: str | Path | None = None,
    lang: str | None = None,
    force: bool = False,
    **figures: float | None,
) -> AdviceSheet:
    """Apply one variant of a procedure file to this year's figures, showing each step.

    `figures` are `status` or `ssb`, `b_target`, `b_limit`, `f`, `f_target`, `catch_ratio`, `days`
    and `last_catch`. Those left out come from a `fit` or an operating `model`. `steps_per_year`
    is for a fit that does not know how long its steps are.
    """
    t, stated = language(lang), Figures(**figures)
    if fit is not None and model is not None:
        raise InputError(tr("Give --fit or --model, not both."))
    if out:
        refuse_overwrite(Path(out), force)
    with recording() as ledger:
        load_plugins(plugins)
        variant = _adopted(procedures, procedure)
        base, warnings = None, list(procedure_doubts(variant))
        if fit is not None:
            fit = fit if isinstance(fit, Fit) else load_fit(Path(fit))
            calendar = conditioning.calendar(steps_per_year, None)
            base = _from_fit(fit, calendar, variant.procedure, force, warnings)
            _refuse_tonnes(base.believed_spec, variant.procedure, stated, fit.source)
        elif model is not None:
            base = ModelFile(locate(model, "operating_models", where="--model: ")).scenario(
                "base", {}
            )
            if steps_per_year not in (None, base.believed_spec.steps_per_year):
                raise InputError(
                    tr("--steps-per-year: {model} has its own steps. Leave it out.", model=model)
                )
            warnings += model_doubts(base)
    stock = _assessed(base) if base else None
    sheet = real_advice.advise(variant.name, variant.procedure, stated, stock, draws, seed)
    if base and len(sheet.risk_curve):
        sheet.cautions.extend(_doubts_of(base.believed_spec))
    sheet.warnings.extend(t(f"advice.caution.{key}") for key in sheet.cautions)
    sheet.warnings.extend([*(threshold_doubts(variant, base) if base else ()), *warnings])
    if out:
        with Destination(Path(out), ledger, force).staging() as folder:
            _write(sheet, folder, t)
    return sheet


def _adopted(procedures: str | Path, name: str | None) -> Variant:
    variants = ProcedureFile(locate(procedures, "procedures")).all_variants()
    if name is None and len(variants) > 1:
        raise InputError(
            tr(
                "Say which rule was adopted with --procedure. {cure}",
                cure=suggest("", (v.name for v in variants)),
            )
        )
    return select(variants, [name] if name else [], "procedure")[0]


def _assessed(base: Scenario) -> real_advice.AssessedStock:
    return real_advice.AssessedStock(
        spec=base.believed_spec,
        believed=base.believed,
        drawn=base.truth.assessed,
        draws=base.truth.draws,
        f_scale=base.truth.f_scale,
        past_ssb=base.history.get("ssb", np.empty(0)),
    )


def _from_fit(
    fit: Fit, calendar: Document, procedure: Procedure, force: bool, warnings: list[str]
) -> Scenario:
    """By way of the very files that `mse condition` would write, so that the two agree."""
    _, draft = conditioning.checked(conditioning.draft_from(fit, calendar, force), fit.source)
    # A status from lengths, and days from it, are the same in steps of any length.
    if draft.calendar_doubt and (len(draft.history) or procedure.rule.max_risk is not None):
        raise InputError(
            tr(
                "{source}: nothing says how long a step of this fit is, and advice is for a year. "
                "Add --steps-per-year: 1 for years, 4 for quarters or 12 for months.",
                source=fit.source,
            )
        )
    warnings += [text for text in draft.warnings if text != draft.calendar_doubt]
    with tempfile.TemporaryDirectory() as folder, recording(apart=True):
        conditioning.write_model(draft, path := Path(folder) / "model.toml")
        return ModelFile(path).scenario("base", {})


def _refuse_tonnes(spec: ModelSpec, procedure: Procedure, stated: Figures, source: str) -> None:
    if spec.relative and (procedure.control == "catch" or stated.ssb is not None):
        raise InputError(
            tr(
                "{source}: lengths give no biomass, so this fit cannot give or take tonnes.",
                source=source,
            )
        )


def _doubts_of(spec: ModelSpec) -> list[str]:
    doubts = {
        "assumed_calendar": "steps_per_year" in spec.sources.assumed,
        "relative": spec.relative,
    }
    return [key for key, applies in doubts.items() if applies]


def _write(sheet: AdviceSheet, folder: Path, t: Language) -> None:
    write_csv(folder / "advice.csv", sheet.table())
    if len(sheet.risk_curve):
        from mse.report.figures import procedures, style

        write_csv(folder / "risk_curve.csv", sheet.risk_curve)
        style.save(procedures.risk_figure(sheet, t), folder, "risk_curve")
