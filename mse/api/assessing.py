"""Fitting a model, standardising CPUE, and conditioning an operating model on a fit."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, Unpack, overload

from mse.assessment import options as o
from mse.assessment.fit import Fit, check_names, load_fit, save_fit
from mse.assessment.options import File
from mse.errors import InputError
from mse.formats.ledger import Ledger, recording
from mse.formats.output import Destination, refuse_overwrite
from mse.formats.tables import write_csv
from mse.loading import loading
from mse.messages import tr
from mse.report.language import Language, follows_lang, language
from mse.study.catalogue import bundled, locate

_MOST_DRAWS = 100_000


@overload
def fit(model: Literal["lbpa"], file: File, **options: Unpack[o.LbpaOptions]) -> Fit: ...
@overload
def fit(model: Literal["lbspr"], file: File, **options: Unpack[o.LbsprOptions]) -> Fit: ...
@overload
def fit(
    model: Literal["integrated"], file: File, **options: Unpack[o.IntegratedOptions]
) -> Fit: ...
@overload
def fit(
    model: Literal["catch-at-age"], file: File, **options: Unpack[o.CatchAtAgeOptions]
) -> Fit: ...
@overload
def fit(model: Literal["depletion"], file: File, **options: Unpack[o.DepletionOptions]) -> Fit: ...
@overload
def fit(
    model: Literal["production"], file: File, **options: Unpack[o.ProductionOptions]
) -> Fit: ...
@follows_lang
def fit(
    model: str,
    file: File,
    *,
    out: File | None = None,
    lang: str | None = None,
    force: bool = False,
    **options: object,
) -> Fit:
    """Fit a model to a file, as in `mse.fit("lbpa", "lbpa.dat", last=4)`.

    The Fit has a flat `summary`, `tables` of estimates and series, and `warnings`. With `out`,
    the tables and figures are written to that folder, ready for `condition`.

    Each model's options follow. What the command takes as NAME=VALUE is a dict here, and what it
    takes repeatedly is a list.
    """
    check_names([model], o.MODELS, "MODEL")
    t, folder = language(lang), o.path_of(out)
    if folder:
        refuse_overwrite(folder, force)
    chosen = _completed(o.MODELS[model], options)
    if chosen.get("draws") is not None and not 2 <= chosen["draws"] <= _MOST_DRAWS:
        raise InputError(tr("--draws: should be from 2 to {most:,}.", most=_MOST_DRAWS))
    if not 0 <= chosen.get("seed", 0) < 2**32:
        raise InputError(tr("--seed: should be from 0 to 4,294,967,295."))
    with recording() as ledger:
        destination = Destination(folder, ledger, force, remember=True) if folder else None
        if destination and "sampler" in chosen:
            destination.reserve(["series.csv"])  # the likeliest clash, found before a long fit
        found = _analysis(model)(_dataset(file), chosen)
    _complete(found, ledger)
    if destination:
        _save(found, destination, t)
    return found


@loading()
def _analysis(model: str) -> Callable[[Path, Any], Fit]:
    """Imported only now, so that no fit waits for the Numba or JAX of another."""
    match model:
        case "lbpa":
            from mse.assessment.lbpa.analysis import fit_lbpa

            return fit_lbpa
        case "lbspr":
            from mse.assessment.lbspr.analysis import fit_lbspr

            return fit_lbspr
        case "integrated":
            from mse.assessment.integrated.analysis import fit_integrated

            return fit_integrated
        case "catch-at-age":
            from mse.assessment.catch_at_age.analysis import fit_catch_at_age

            return fit_catch_at_age
        case "depletion":
            from mse.assessment.depletion.analysis import fit_depletion

            return fit_depletion
    from mse.assessment.production.analysis import fit_production

    return fit_production


def _completed(options: type, given: Mapping[str, Any]) -> Any:
    """As `options` has them: each at its default unless given, and bundled files found."""
    known, chosen = o.declared(options), {}
    check_names(given, known, "options")
    for name, (_, option) in known.items():
        value = given.get(name)
        if value and option.bundled == "datasets":
            value = _dataset(value)
        elif value and option.bundled:
            value = locate(value, option.bundled, where=f"--{name}: ")
        chosen[name] = option.default if value is None else value
    return chosen


def _dataset(file: File) -> Path:
    return Path(file) if Path(file).exists() else bundled("datasets").get(str(file), Path(file))


def _listed(options: type, heading: str) -> str:
    """For a function's help."""
    lines = [f"\n    {heading}"]
    for name, (_, option) in o.declared(options).items():
        lines.append(f"        {name}={option.default!r}: {option.help}")
    return "\n".join(lines) + "\n"


def _complete(found: Fit, ledger: Ledger) -> None:
    """Say what was read, and give the fitted file as the place of each notice that has none."""
    found.notes[:0] = ledger.notes
    for notices in (found.warnings, found.notes):
        notices[:] = [each.about(found.source) for each in notices]


def _save(found: Fit, destination: Destination, t: Language) -> None:
    stale = _files_of_old_fit(destination.folder)
    with destination.staging() as folder:
        save_fit(found, folder)
        _save_figures(found, folder / "figures", t)
        stale = [name for name in stale if not (folder / name).exists()]
    destination.retire(stale)
    found.notes.extend(destination.notes)


def _files_of_old_fit(folder: Path) -> list[str]:
    """An earlier fit's tables and figures must not pass for this one's."""
    from mse.report.figures.fits import DRAWINGS

    try:
        with recording(apart=True):
            old = load_fit(folder)
    except InputError:
        return []
    figures = (draw.__name__ for draw in DRAWINGS.get(old.model, ()))
    return [f"{name}.csv" for name in (*old.tables, "draws") if name.isidentifier()] + [
        f"figures/{name}.{kind}" for name in figures for kind in ("png", "svg")
    ]


def _save_figures(found: Fit, folder: Path, t: Language) -> None:
    from mse.report.figures import fits, style

    for name, figure in fits.fit_figures(found, t):
        style.save(figure, folder, name)


@follows_lang
def cpue(
    file: File,
    *,
    out: File | None = None,
    lang: str | None = None,
    force: bool = False,
    **options: Unpack[o.CpueOptions],
) -> Fit:
    """Standardise a logbook.

    `out` gets `period`, `index` and `cv`; the deviance table and figures go to a folder beside it.
    """
    from mse.assessment.cpue import standardise

    t, path = language(lang), o.path_of(out)
    if path and path.resolve() == Path(file).resolve():
        raise InputError(
            tr("{path}: this is the logbook itself. Choose another name for --out.", path=path)
        )
    for target in (path, diagnostics_folder(path)) if path else ():
        refuse_overwrite(target, force)
    with recording() as ledger:
        found = standardise(Path(file), _completed(o.CpueOptions, options))
    _complete(found, ledger)
    if path:
        with Destination(path.parent, ledger, force).staging() as folder:
            write_csv(folder / path.name, found.tables["index"][["period", "index", "cv"]])
            diagnostics = diagnostics_folder(folder / path.name)
            for name in ("index", "deviance"):
                write_csv(diagnostics / f"{name}.csv", found.tables[name])
            _save_figures(found, diagnostics, t)
    return found


fit.__doc__ = f"{fit.__doc__}" + "".join(_listed(own, f'"{m}"') for m, own in o.MODELS.items())
cpue.__doc__ = f"{cpue.__doc__}" + _listed(o.CpueOptions, "Options")


def diagnostics_folder(out: Path) -> Path:
    return out.with_name(f"{out.stem}-diagnostics")
