"""Giving this year's advice."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from mse.assessment.fit import Fit, load_fit
from mse.conditioning import study as conditioning
from mse.errors import InputError, suggest
from mse.formats.tables import write_csv
from mse.formats.text import refuse_overwrite
from mse.formats.toml import Document
from mse.management import real_advice
from mse.management.figures import Figures
from mse.management.procedure import Procedure
from mse.management.sheet import AdviceSheet
from mse.report.language import Language, language
from mse.study.catalogue import locate
from mse.study.doubts import procedure_doubts
from mse.study.experiment import load_plugins, select
from mse.study.models import ModelFile
from mse.study.procedures import ProcedureFile, Variant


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
    lang: str = "en",
    force: bool = False,
    **figures: float | None,
) -> AdviceSheet:
    """Apply one variant of a procedure file to this year's figures, showing each step.

    `figures` are `status` or `ssb`, `b_target`, `b_limit`, `f`, `f_target`, `catch_ratio`, `days`
    and `last_catch`. Those left out come from a `fit` or an operating `model`. `steps_per_year`
    is for a fit that does not know how long its steps are.
    """
    t = language(lang)
    load_plugins(plugins)
    variant = _adopted(procedures, procedure)
    if fit is not None and model is not None:
        raise InputError("Give --fit or --model, not both.")
    if out:
        refuse_overwrite(Path(out), force)
    stated, stock = Figures(**figures), None
    warnings: list[str] = []
    if fit is not None:
        fit = fit if isinstance(fit, Fit) else load_fit(Path(fit))
        calendar = conditioning.calendar(steps_per_year, None)
        stock, warnings = _from_fit(fit, calendar, variant.procedure, force)
        _refuse_tonnes(stock, variant.procedure, stated, fit.source)
    elif model is not None:
        stock = _from_model(locate(model, "operating_models", where="--model: "))
        if steps_per_year not in (None, stock.spec.steps_per_year):
            raise InputError(f"--steps-per-year: {model} has its own steps. Leave the option out.")
    sheet = real_advice.advise(variant.name, variant.procedure, stated, stock, draws, seed)
    if model is not None and stock and len(sheet.risk_curve):
        sheet.cautions.extend(_doubts_of(stock))
    sheet.warnings.extend(t(f"advice.caution.{key}") for key in sheet.cautions)
    sheet.warnings.extend([*procedure_doubts(variant), *warnings])
    if out:
        _write(sheet, Path(out), t)
    return sheet


def _adopted(procedures: str | Path, name: str | None) -> Variant:
    variants = ProcedureFile(locate(procedures, "procedures")).all_variants()
    if name is None and len(variants) > 1:
        raise InputError(
            "Say which rule was adopted with --procedure. "
            f"{suggest('', (v.name for v in variants))}"
        )
    return select(variants, [name] if name else [], "procedure")[0]


def _from_model(path: Path) -> real_advice.AssessedStock:
    base = ModelFile(path).scenario("base", {})
    return real_advice.AssessedStock(
        spec=base.believed_spec,
        believed=base.believed,
        drawn=base.truth.assessed,
        draws=base.truth.draws,
        f_scale=base.truth.f_scale,
        past_ssb=base.history.get("ssb", np.empty(0)),
    )


def _from_fit(
    fit: Fit, calendar: Document, procedure: Procedure, force: bool
) -> tuple[real_advice.AssessedStock, list[str]]:
    """By way of the very files that `mse condition` would write, so that the two agree."""
    _, draft = conditioning.checked(conditioning.draft_from(fit, calendar, force), fit.source)
    # A status from lengths, and days from it, are the same in steps of any length.
    if draft.calendar_doubt and (len(draft.history) or procedure.rule.max_risk is not None):
        raise InputError(
            f"{fit.source}: nothing says how long a step of this fit is, and advice is for a year. "
            "Add --steps-per-year: 1 for years, 4 for quarters or 12 for months."
        )
    with tempfile.TemporaryDirectory() as folder:
        conditioning.write_model(draft, path := Path(folder) / "model.toml")
        return _from_model(path), [text for text in draft.warnings if text != draft.calendar_doubt]


def _refuse_tonnes(
    stock: real_advice.AssessedStock, procedure: Procedure, stated: Figures, source: str
) -> None:
    if stock.spec.relative and (procedure.control == "catch" or stated.ssb is not None):
        raise InputError(
            f"{source}: lengths give no biomass, so this fit cannot give or take tonnes."
        )


def _doubts_of(stock: real_advice.AssessedStock) -> list[str]:
    doubts = {
        "assumed_calendar": "steps_per_year" in stock.spec.sources.assumed,
        "relative": stock.spec.relative,
    }
    return [key for key, applies in doubts.items() if applies]


def _write(sheet: AdviceSheet, folder: Path, t: Language) -> None:
    write_csv(folder / "advice.csv", sheet.table())
    if len(sheet.risk_curve):
        from mse.report.figures import procedures, style

        write_csv(folder / "risk_curve.csv", sheet.risk_curve)
        style.save(procedures.risk_figure(sheet, t), folder, "risk_curve")
