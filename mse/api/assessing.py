"""Fitting a model, standardising CPUE, and conditioning an operating model on a fit."""

from importlib import import_module
from pathlib import Path
from typing import Any

from mse.assessment.fit import Fit, check_names, load_fit, save_fit
from mse.errors import InputError
from mse.formats.ledger import recording
from mse.formats.output import Destination, refuse_overwrite
from mse.formats.tables import write_csv
from mse.messages import tr
from mse.report.language import Language, follows_lang, language
from mse.study.catalogue import bundled, locate

MODELS = ("lbpa", "integrated", "catch-at-age", "depletion", "production")
_MOST_DRAWS = 100_000


@follows_lang
def fit(
    model: str,
    file: str | Path,
    *,
    out: str | Path | None = None,
    lang: str | None = None,
    force: bool = False,
    **options: Any,
) -> Fit:
    """Fit a model to a file. `options` are those of `mse fit MODEL --help`, with underscores.

    The Fit has a flat `summary`, `tables` of estimates and series, and `warnings`. With `out`,
    the tables and figures are written to that folder, ready for `condition`.
    """
    check_names([model], MODELS, "MODEL")
    t, folder, name = language(lang), out and Path(out), model.replace("-", "_")
    if folder:
        refuse_overwrite(folder, force)
    if not 2 <= (2 if options.get("draws") is None else options["draws"]) <= _MOST_DRAWS:
        raise InputError(tr("--draws: should be from 2 to {most:,}.", most=_MOST_DRAWS))
    if not 0 <= options.get("seed", 0) < 2**32:
        raise InputError(tr("--seed: should be from 0 to 4,294,967,295."))
    options |= {key: Path(options[key]) for key in ("index", "climate") if options.get(key)}
    if options.get("biology"):
        options["biology"] = locate(options["biology"], "operating_models", where="--biology: ")
    path = Path(file) if Path(file).exists() else bundled("datasets").get(str(file), Path(file))
    with recording() as ledger:
        destination = Destination(folder, ledger, force, remember=True) if folder else None
        if destination and model != "lbpa":
            destination.reserve(["series.csv"])  # the likeliest clash, found before a long fit
        analysis = import_module(f"mse.assessment.{name}.analysis")
        found = getattr(analysis, f"fit_{name}")(path, **options)
    found.notes[:0] = ledger.notes
    if destination:
        _save(found, destination, t)
    return found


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
    file: str | Path,
    *,
    out: str | Path | None = None,
    lang: str | None = None,
    force: bool = False,
    **options: Any,
) -> Fit:
    """Standardise a logbook. `options` name its columns and the model, as in `mse cpue --help`.

    `out` gets `period`, `index` and `cv`; the deviance table and figures go to a folder beside it.
    """
    from mse.assessment.cpue import standardise

    t, path = language(lang), out and Path(out)
    if path and path.resolve() == Path(file).resolve():
        raise InputError(
            tr("{path}: this is the logbook itself. Choose another name for --out.", path=path)
        )
    for target in (path, diagnostics_folder(path)) if path else ():
        refuse_overwrite(target, force)
    with recording() as ledger:
        found = standardise(Path(file), **options)
    found.notes[:0] = ledger.notes
    if path:
        with Destination(path.parent, ledger, force).staging() as folder:
            write_csv(folder / path.name, found.tables["index"][["period", "index", "cv"]])
            diagnostics = diagnostics_folder(folder / path.name)
            for name in ("index", "deviance"):
                write_csv(diagnostics / f"{name}.csv", found.tables[name])
            _save_figures(found, diagnostics, t)
    return found


def diagnostics_folder(out: Path) -> Path:
    return out.with_name(f"{out.stem}-diagnostics")
