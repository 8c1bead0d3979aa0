"""The result cube: its labels, and opening one that was stored."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mse.errors import InputError
from mse.formats.text import read_bytes
from mse.formats.toml import Document
from mse.management.probing import STATUS, rule_curve
from mse.population.arrays import take
from mse.simulation import handles
from mse.simulation.record import BY_FLEET, VARIABLES
from mse.simulation.streams import posterior_rows
from mse.study.experiment import Experiment
from mse.study.models import HISTORY
from mse.version import __version__

FORMAT_VERSION = 1
FILE_NAME = "results.nc"

#: Variables of (om, replicate): the assessed stock's values in each replicate's posterior draw.
REFERENCES = {
    "b0": ("unfished SSB", "{biomass}"),
    "b_target": ("target SSB", "{biomass}"),
    "b_limit": ("limit SSB", "{biomass}"),
    "f_target": ("target fishing mortality", "1/step"),
    "catch_target": ("catch at the target", "{biomass}/step"),
    "cpue_target": ("CPUE at the target", "{cpue}"),
    "catch_start": ("catch at the starting state and starting F", "{biomass}/step"),
}
_REQUIRED = ("ssb", "f", "catch", "cpue", "mean_length", "estimate", "failed", "assessment")
_CHUNK = 50_000


def dimensions(name: str) -> tuple[str, ...]:
    if name in REFERENCES:
        return ("om", "replicate")
    return ("om", "procedure", "replicate", "step", *(["fleet"] if name in BY_FLEET else []))


def attributes(name: str, experiment: Experiment) -> dict[str, str]:
    long_name, units = (VARIABLES | REFERENCES)[name]
    stated = [dict(scenario.truth.spec.units) for scenario in experiment.scenarios]
    joined = {key: " or ".join(dict.fromkeys(each[key] for each in stated)) for key in stated[0]}
    return {"long_name": long_name, "units": units.format(**joined)}


def labels(experiment: Experiment) -> xr.Dataset:
    """The result without its replicates' values. Integers have 32 bits, as in R."""
    step, seasons = np.arange(experiment.steps, dtype=np.int32), experiment.steps_per_year
    scenarios, variants = experiment.scenarios, experiment.variants
    assessment = [np.isin(step, v.procedure.assessment_steps(len(step), seasons)) for v in variants]
    drawn = experiment.steered_by.get(scenarios[0].name, scenarios[0])
    f_target = drawn.believed.reference.f_target[0]
    curves = [rule_curve(experiment.plans[drawn.name, v.name]) / f_target for v in variants]
    dataset = xr.Dataset(
        {
            "assessment": (("procedure", "step"), assessment, _named("advice is renewed")),
            "rule_curve": (("procedure", "status"), curves, _named("advised F over the target F")),
        },
        coords={
            "om": [scenario.name for scenario in scenarios],
            "procedure": [variant.name for variant in variants],
            "replicate": np.arange(experiment.spec.replicates, dtype=np.int32),
            "step": step,
            "year": ("step", experiment.first_year + step // seasons),
            "season": ("step", 1 + step % seasons),
            "fleet": experiment.fleets,
            "status": ("status", STATUS, _named("estimated stock over its target")),
            "weight": ("om", [scenario.weight for scenario in scenarios], _named("plausibility")),
        },
        attrs={
            "format_version": np.int32(FORMAT_VERSION),
            "package": "fishery-mse",
            "package_version": __version__,
            "seed": np.int32(experiment.spec.seed),
            "experiment": json.dumps(experiment.resolved()),
        },
    )
    return dataset.assign(_history(experiment))


def _named(long_name: str) -> dict[str, str]:
    return {"long_name": long_name, "units": "1"}


def _history(experiment: Experiment) -> dict[str, Any]:
    histories = [scenario.history for scenario in experiment.scenarios]
    length = max((len(series) for history in histories for series in history.values()), default=0)
    variables = {}
    for name in HISTORY if length else ():
        values = np.full((len(histories), length), np.nan)
        for row, history in zip(values, histories, strict=True):
            row[length - len(history.get(name, ())) :] = history.get(name, ())
        about = attributes(name, experiment)
        about["long_name"] += ", assessed, up to the step before the projection"
        variables[f"history_{name}"] = (("om", "history_step"), values, about)
    return variables


def reference_values(experiment: Experiment) -> Iterator[tuple[str, int, slice, np.ndarray]]:
    """Each reference variable in pieces: its name, scenario, replicates and values."""
    spec = experiment.spec
    for om, scenario in enumerate(experiment.scenarios):
        model = scenario.truth
        values = vars(model.assessed.reference) | {"catch_start": model.assessed.start_catch}
        for first in range(0, spec.replicates, _CHUNK):
            count = min(_CHUNK, spec.replicates - first)
            rows = posterior_rows(spec.seed, first, count, model.draws, model.spec.stock)
            for name in REFERENCES:
                piece = np.broadcast_to(take(values[name], rows), count)
                yield name, om, slice(first, first + count), piece


def open_result(source: str | Path) -> xr.Dataset:
    """A stored result, from its folder or its file. Values are read only as they are used."""
    path = Path(source) / FILE_NAME if Path(source).is_dir() else Path(source)
    if not path.exists() and (path.parent / ".blocks").is_dir():
        raise InputError(f"{path.parent}: the run is not finished. Give `mse run` again to go on.")
    if read_bytes(path, limit=2**62, count=4) != b"\x89HDF":
        raise InputError(f"{path}: not a result of fishery-mse: it is no netCDF-4 file.")
    try:
        result = handles.open_lazily(path)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError(
            f"{path}: the file is truncated or damaged. Copy it again, or run the experiment again."
        ) from None
    try:
        return checked(result, path)
    except InputError:
        result.close()
        raise


def checked(result: xr.Dataset, where: object = "the dataset") -> xr.Dataset:
    found = result.attrs.get("format_version")
    if not isinstance(found, int | np.integer) or "experiment" not in result.attrs:
        raise InputError(f"{where}: not a result of fishery-mse: another program wrote it.")
    if found > FORMAT_VERSION:
        raise InputError(
            f"{where}: it has format version {found}, from a newer fishery-mse; this one reads up "
            f"to version {FORMAT_VERSION}. Upgrade fishery-mse."
        )
    for name in (*_REQUIRED, *REFERENCES):
        if name not in result:
            raise InputError(f"{where}: not a whole result of fishery-mse: '{name}' is missing.")
    try:
        _ = experiment_of(result)["scenarios"]
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{where}: its record of the experiment is damaged. Run it again."
        ) from None
    return result


def as_result(source: xr.Dataset | str | Path) -> xr.Dataset:
    result = checked(source) if isinstance(source, xr.Dataset) else open_result(source)
    for dimension in ("om", "procedure", "replicate", "step"):
        if dimension not in result.dims:
            raise InputError(f"Select with a list, as in result.sel({dimension}=[...]).")
    return result


def experiment_of(result: xr.Dataset) -> Document:
    return json.loads(result.attrs["experiment"])
