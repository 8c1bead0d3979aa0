"""An operating model, and a study that is ready to run, from an assessment or a life history."""

from collections.abc import Sequence
from pathlib import Path

from mse.assessment.fit import Fit
from mse.conditioning import study
from mse.conditioning.outside import sources
from mse.conditioning.outside.choices import Choices
from mse.conditioning.outside.study import Imported, belief_of, imported, names_of
from mse.errors import InputError
from mse.formats.ledger import recording
from mse.formats.output import Destination, refuse_overwrite
from mse.formats.periods import stated_calendar
from mse.formats.tables import write_csv
from mse.messages import current_language, tr
from mse.report.language import language


def condition(
    source: Fit | str | Path | Sequence[str | Path],
    out: str | Path,
    *,
    steps_per_year: int | None = None,
    first_year: int | None = None,
    force: bool = False,
    weights: Sequence[float] | None = None,
    curve: str | None = None,
    blim: float | None = None,
    btrigger: float | None = None,
    fmsy: float | None = None,
    f_ages: tuple[int, int] | None = None,
) -> study.Conditioned:
    """Write an operating model and its posterior from an assessment, or from life history.

    `source` is a fit or its folder, ADMB's output, a folder of Stock Synthesis, an R file with an
    FLStock or a SAM fit, or a .toml file of life history. Several of the last three become
    scenarios with `weights`. `out` is a folder, which also gets procedures and an experiment, or
    the model's .toml file.

    For an FLStock or SAM, `curve` is "beverton-holt", "ricker" or "segmented" (by default, the
    best by AIC). `blim`, `btrigger` and `fmsy` state ICES's points, all three together. Every F
    is the mean from the first of `f_ages` to the second (by default, the source's own Fbar).

    >>> made = mse.condition("ss3/base", "study")  # doctest: +SKIP
    >>> made.checks[0]["ssb"]  # the replay's gap in its worst year  # doctest: +SKIP
    """
    calendar = stated_calendar(steps_per_year, first_year)
    choices = Choices(curve, blim, btrigger, fmsy, f_ages)
    named = [source] if isinstance(source, Fit | str | Path) else list(source)
    own = [each if isinstance(each, Fit) else Path(each) for each in named]
    paths = [each for each in own if isinstance(each, Path) and sources.is_outside(each)]
    if len(own) == 1 and not paths and not weights:
        choices.refuse_for(own[0].source if isinstance(own[0], Fit) else own[0])
        return study.condition(own[0], Path(out), calendar, force)
    if not paths or len(paths) < len(own):
        raise InputError(
            tr(
                "{source}: this is not Stock Synthesis's folder, an R file or a life history, so "
                "it cannot be one of several weighted sources. Check the name, or give it alone.",
                source=next((each for each in own if each not in paths), ""),
            )
        )
    if calendar:
        raise InputError(tr("This source has its own years. Leave out the calendar options."))
    return _import(paths, Path(out), list(weights or ()), force, choices)


def _import(
    paths: list[Path], out: Path, weights: list[float], force: bool, choices: Choices
) -> study.Conditioned:
    alone = out.suffix.lower() == ".toml"
    for target in (out, out.with_suffix("")) if alone else (out,):
        refuse_overwrite(target, force)
    with recording() as ledger:
        models = imported(paths, weights, force, choices)
    if alone and len(models) > 1:
        raise InputError(tr("--out: several sources make a study. Name a folder."))
    names = names_of(models) if len(models) > 1 else [out.stem if alone else "operating_model"]
    folder, files = out.parent if alone else out, [f"{name}.toml" for name in names]
    belief, told = belief_of(models, files)
    with Destination(folder, ledger, force).staging() as staged:
        for model, name, file in zip(models, names, files, strict=True):
            study.write_model(model.draft, staged / file)
            _write_check(model, staged / name)
        if not alone:
            study.write_study(models[0].spec, models[0].draft, staged, files, belief)
    provenance = [line for model in models for line in model.draft.provenance]
    provenance += [(tr("assumed"), text) for text in told]
    figures = [
        folder / name / "replay.png" for name, m in zip(names, models, strict=True) if m.check
    ]
    return study.Conditioned(
        operating_model=folder / (belief or files[0]),
        experiment=None if alone else out / "experiment.toml",
        provenance=provenance + [(tr("figure"), str(path)) for path in figures],
        warnings=list(dict.fromkeys(text for model in models for text in model.draft.warnings)),
        checks=[model.check for model in models if model.check],
    )


def _write_check(model: Imported, folder: Path) -> None:
    from mse.report.figures import style
    from mse.report.figures.replay import replay

    if model.check:
        write_csv(folder / "check.csv", model.check.table())
        with style.styled():
            style.save(replay(model.check, language(current_language())), folder, "replay")
