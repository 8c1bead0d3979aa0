"""Fitting a model, standardising CPUE, and conditioning an operating model on a fit."""

from importlib import import_module
from pathlib import Path
from typing import Any

from mse.assessment.fit import FILE_NAME, Fit, check_names, load_fit, save_fit
from mse.conditioning import study as conditioning
from mse.errors import InputError
from mse.formats.tables import write_csv
from mse.formats.text import refuse_overwrite
from mse.report.language import Language, language
from mse.study.catalogue import bundled, locate

MODELS = ("lbpa", "integrated", "catch-at-age", "depletion", "production")
_MOST_DRAWS = 100_000


def fit(
    model: str,
    file: str | Path,
    *,
    out: str | Path | None = None,
    lang: str = "en",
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
        raise InputError(f"--draws: should be from 2 to {_MOST_DRAWS:,}.")
    if not 0 <= options.get("seed", 0) < 2**32:
        raise InputError("--seed: should be from 0 to 4,294,967,295.")
    options |= {key: Path(options[key]) for key in ("index", "climate") if options.get(key)}
    if options.get("biology"):
        options["biology"] = locate(options["biology"], "operating_models", where="--biology: ")
    path = Path(file) if Path(file).exists() else bundled("datasets").get(str(file), Path(file))
    found = getattr(import_module(f"mse.assessment.{name}.analysis"), f"fit_{name}")(
        path, **options
    )
    if folder:
        _clear_old_fit(folder)
        save_fit(found, folder)
        _save_figures(found, folder / "figures", t)
    return found


def _clear_old_fit(folder: Path) -> None:
    """An earlier fit's tables and figures must not pass for this one's."""
    from mse.report.figures.fits import DRAWINGS

    if (folder / FILE_NAME).exists():
        old = load_fit(folder)
        names = [f"{name}.csv" for name in (*old.tables, "draws") if name.isidentifier()]
        names += [
            f"figures/{d.__name__}.{kind}"
            for d in DRAWINGS.get(old.model, ())
            for kind in ("png", "svg")
        ]
        for name in names:
            (folder / name).unlink(missing_ok=True)


def _save_figures(found: Fit, folder: Path, t: Language) -> None:
    from mse.report.figures import fits, style

    for name, figure in fits.fit_figures(found, t):
        style.save(figure, folder, name)


def cpue(
    file: str | Path,
    *,
    out: str | Path | None = None,
    lang: str = "en",
    force: bool = False,
    **options: Any,
) -> Fit:
    """Standardise a logbook. `options` name its columns and the model, as in `mse cpue --help`.

    `out` gets `period`, `index` and `cv`; the deviance table and figures go to a folder beside it.
    """
    from mse.assessment.cpue import standardise

    t, path = language(lang), out and Path(out)
    if path and path.resolve() == Path(file).resolve():
        raise InputError(f"{path}: this is the logbook itself. Choose another name for --out.")
    for target in (path, diagnostics_folder(path)) if path else ():
        refuse_overwrite(target, force)
    found = standardise(Path(file), **options)
    if path:
        write_csv(path, found.tables["index"][["period", "index", "cv"]])
        for name in ("index", "deviance"):
            write_csv(diagnostics_folder(path) / f"{name}.csv", found.tables[name])
        _save_figures(found, diagnostics_folder(path), t)
    return found


def diagnostics_folder(out: Path) -> Path:
    return out.with_name(f"{out.stem}-diagnostics")


def condition(
    source: Fit | str | Path,
    out: str | Path,
    *,
    steps_per_year: int | None = None,
    first_year: int | None = None,
    force: bool = False,
) -> conditioning.Conditioned:
    """Write an operating model and its posterior from a fit, a fit's folder or ADMB's output.

    `out` is a folder, which also gets procedures and an experiment, or the model's .toml file.
    """
    calendar = conditioning.calendar(steps_per_year, first_year)
    return conditioning.condition(
        source if isinstance(source, Fit) else Path(source), Path(out), calendar, force
    )
