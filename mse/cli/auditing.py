"""The command that audits a study."""

from pathlib import Path
from typing import Annotated

import typer

import mse
from mse.cli import options as o
from mse.loading import without_dask_arrays


def audit(
    experiment: o.Experiment,
    out: Annotated[Path | None, o.option("A folder for audit.csv.")] = None,
    plugins: o.Plugins = None,
    lang: o.Lang = None,
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Check that a study does what it says of itself. Exits 1 if a check fails."""
    without_dask_arrays()
    table = mse.audit(
        experiment, out=out, plugins=plugins or (), lang=lang, force=force, verbose=not as_json
    )
    results = table.attrs["results"]
    if as_json:
        o.print_json(results)
    if "fail" in results.values():
        raise typer.Exit(1)
