"""Giving this year's advice."""

import tempfile
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from mse.assessment.fit import Fit, load_fit
from mse.errors import InputError, suggest
from mse.formats.ledger import recording
from mse.formats.length_tables import read_lengths
from mse.formats.output import Destination, refuse_overwrite
from mse.formats.periods import stated_calendar
from mse.formats.schema import validate
from mse.formats.series import Series, read_series
from mse.formats.tables import Table, read_table, write_csv
from mse.formats.toml import Document, read_toml
from mse.management import data_advice, real_advice
from mse.management.access import index_names
from mse.management.figures import Figures
from mse.management.procedure import Procedure
from mse.management.sheet import AdviceSheet
from mse.messages import tr
from mse.notices import Notice
from mse.population.model_spec import ModelSpec
from mse.report.language import Language, follows_lang, language
from mse.report.terminal import advice_rows
from mse.study.catalogue import bundled, locate
from mse.study.doubts import model_doubts, procedure_doubts
from mse.study.experiment import ExperimentSpec, load_plugins, select
from mse.study.models import ModelFile, Scenario, assessed_stock
from mse.study.past import observed_for
from mse.study.procedures import ProcedureFile, Variant
from mse.study.thresholds import threshold_doubts


@follows_lang
def advise(
    procedures: str | Path,
    procedure: str | None = None,
    *,
    data: str | Path | None = None,
    lengths: str | Path | None = None,
    fit: Fit | str | Path | None = None,
    model: str | Path | None = None,
    steps_per_year: int | None = None,
    draws: int = 10_000,
    seed: int = 1,
    risk_by: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    plugins: Iterable[str | Path] = (),
    out: str | Path | None = None,
    lang: str | None = None,
    force: bool = False,
    **figures: float | None,
) -> AdviceSheet:
    """Apply one variant of a procedure file to a table of `data`, or to this year's figures.

    `figures` are `status` or `ssb`, `b_target`, `b_limit`, `f`, `f_target`, `catch_ratio`, `days`
    and `last_catch`. Those left out come from a `fit` or an operating `model`. `steps_per_year`
    is for a fit or a table that does not know how long its steps are. `risk_by` is "step" or
    "year", as `indicators.status` is; by default, as in the model's own experiment.
    """
    t, stated = language(lang), Figures(**figures)
    calendar = stated_calendar(steps_per_year, None)
    if fit is not None and model is not None:
        raise InputError(tr("Give --fit or --model, not both."))
    if risk_by not in (None, "step", "year"):
        raise InputError(tr("--risk-by: should be step or year."))
    real_advice.check_futures(draws, seed)
    if out:
        refuse_overwrite(Path(out), force)
    with recording() as ledger, ExitStack() as scratch:
        load_plugins(plugins)
        variant = _adopted(procedures, procedure)
        base, series, warnings = None, None, list(procedure_doubts(variant))
        if fit is not None:
            fit = fit if isinstance(fit, Fit) else load_fit(Path(fit))
            folder = Path(scratch.enter_context(tempfile.TemporaryDirectory()))
            base = _from_fit(fit, calendar, variant.procedure, force, warnings, folder)
            _refuse_tonnes(base.view.spec, variant.procedure, stated, fit.source)
        elif model is not None:
            base = _from_model(model, steps_per_year)
            warnings += model_doubts(base.view)
        if data is not None:
            table = read_table(Path(data), decimal, sheet)
            samples = None if lengths is None else read_table(Path(lengths), decimal)
            series = _series(table, samples, variant.procedure, base, steps_per_year)
            warnings += series.notices
        elif lengths is not None:
            raise InputError(tr("--lengths needs --data, which says when the data end."))
        stock = None
        if base:
            by_year = (risk_by or _usual_measure(model)) == "year"
            stock = replace(assessed_stock(base), futures=draws, seed=seed, risk_by_year=by_year)
        advice = data_advice.advise(variant.name, variant.procedure, stated, series, stock)
    if base and len(advice.risk_curve):
        advice.cautions.extend(_doubts_of(base.view.spec))
    advice.warnings.extend(_cautions(t)[key] for key in advice.cautions)
    advice.warnings.extend([*(threshold_doubts(variant, base.view) if base else ()), *warnings])
    if out:
        with Destination(Path(out), ledger, force).staging() as folder:
            _write(advice, folder, t)
    return advice


def _series(
    data: Table,
    lengths: Table | None,
    procedure: Procedure,
    base: Scenario | None,
    seasons: int | None,
) -> Series:
    if base:
        return observed_for(base.view.spec, data, lengths)
    named = index_names(procedure)
    series = read_series(data, seasons, named or None, named[0] if len(named) == 1 else None)
    # Single fish are put into classes of one unit.
    return series if lengths is None else series.with_lengths(read_lengths(lengths, 0.5, 1.0))


def _from_model(model: str | Path, steps_per_year: int | None) -> Scenario:
    base = ModelFile(locate(model, "operating_models", where="--model: ")).scenario("base", {})
    if steps_per_year not in (None, base.view.spec.steps_per_year):
        raise InputError(
            tr("--steps-per-year: {model} has its own steps. Leave it out.", model=model)
        )
    return base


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


def _usual_measure(model: str | Path | None) -> str:
    """The `indicators.status` of a model's own experiment: the one beside it, or a bundled one."""
    if model is None:
        return "step"
    path = locate(model, "operating_models")
    is_bundled = path in bundled("operating_models").values()
    beside = bundled("experiments").values() if is_bundled else [path.with_name("experiment.toml")]
    with suppress(InputError), recording(apart=True):
        for experiment in sorted(beside, key=lambda each: each.stem != path.stem):
            spec = validate(ExperimentSpec, read_toml(experiment), experiment)
            named = (
                locate(m, "operating_models", experiment.parent) for m in spec.operating_models
            )
            if any(path.samefile(each) for each in named):
                return spec.indicators.status
    return "step"


def _from_fit(
    fit: Fit,
    calendar: Document,
    procedure: Procedure,
    force: bool,
    warnings: list[Notice],
    folder: Path,
) -> Scenario:
    """By way of the very files that `mse condition` would write, so that the two agree."""
    from mse.conditioning import study as conditioning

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
    with recording(apart=True):
        conditioning.write_model(draft, path := folder / "model.toml")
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


def _cautions(t: Language) -> dict[str, Notice]:
    """The notice for each key of a sheet's `cautions`."""
    return {
        "no_uncertainty": t.notice("risk-understated", "advice.caution.no_uncertainty"),
        "flat_risk": t.notice("risk-is-flat", "advice.caution.flat_risk"),
        "over_ceiling": t.notice("advice-over-risk-cap", "advice.caution.over_ceiling"),
        "out_of_reach": t.notice("catch-out-of-reach", "advice.caution.out_of_reach"),
        "lag_at_f": t.notice("lag-fished-at-last-f", "advice.caution.lag_at_f"),
        "no_model": t.notice("no-model", "advice.caution.no_model"),
        "assumed_calendar": t.notice("steps-taken-as-years", "advice.caution.assumed_calendar"),
        "relative": t.notice("biomass-is-relative", "advice.caution.relative"),
    }


def _write(sheet: AdviceSheet, folder: Path, t: Language) -> None:
    names, working, _ = zip(*advice_rows(sheet, t), strict=True)
    write_csv(folder / "advice.csv", sheet.table().assign(name=names, working=working))
    if len(sheet.risk_curve):
        from mse.report.figures import procedures, style

        write_csv(folder / "risk_curve.csv", sheet.risk_curve)
        style.save(procedures.risk_figure(sheet, t), folder, "risk_curve")
