"""The result cube: its labels, and opening one that was stored."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mse.errors import InputError
from mse.formats.text import read_bytes
from mse.formats.time_series import TimeSeries
from mse.formats.toml import Document
from mse.management.probing import STATUS, rule_curve
from mse.messages import tr
from mse.simulation import handles, netcdf
from mse.simulation.record import ACROSS, VARIABLES
from mse.simulation.scenario_values import ASSESSED, DYNAMIC_B0, OF_SCENARIOS, TRUE
from mse.study.experiment import Experiment
from mse.study.objectives import Judging
from mse.study.past import HISTORY
from mse.version import __version__

FORMAT_VERSION = 3
FILE_NAME = "results.nc"
#: The audit lies beside the result, so that to accept a finding leaves the result's file as it is.
AUDIT_FILE = ".audit.json"

_REQUIRED = ("ssb", "f", "catch", "cpue", "mean_length", "estimate", "failed", "assessment")


def dimensions(name: str) -> tuple[str, ...]:
    if name in OF_SCENARIOS:
        return ("om", "replicate", *(["step"] if name == DYNAMIC_B0 else []))
    return ("om", "procedure", "replicate", "step", *([ACROSS[name]] if name in ACROSS else []))


def attributes(name: str, experiment: Experiment) -> dict[str, str]:
    long_name, units = (VARIABLES | OF_SCENARIOS)[name]
    stated = [dict(scenario.truth.spec.units) for scenario in experiment.scenarios]
    joined = {key: " or ".join(dict.fromkeys(each[key] for each in stated)) for key in stated[0]}
    return {"long_name": long_name, "units": units.format(**joined)}


def labels(experiment: Experiment) -> xr.Dataset:
    """The result without its replicates' values. Integers have 32 bits, as in R."""
    step, seasons = np.arange(experiment.steps, dtype=np.int32), experiment.steps_per_year
    scenarios, variants = experiment.scenarios, experiment.variants
    drawn = experiment.steered_by.get(scenarios[0].name, scenarios[0])
    f_target = drawn.view.assessed.reference.f_target[0]
    plans = [experiment.plans[drawn.name, variant.name] for variant in variants]
    assessment = [np.isin(step, plan.schedule.assessments) for plan in plans]
    curves = [rule_curve(plan) / f_target for plan in plans]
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
            **({"index": experiment.indices} if experiment.indices else {}),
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
    return dataset.assign(_history(experiment) | _posteriors(experiment))


def _named(long_name: str) -> dict[str, str]:
    return {"long_name": long_name, "units": "1"}


def _history(experiment: Experiment) -> dict[str, Any]:
    histories = [scenario.own.past.assessed for scenario in experiment.scenarios]
    length = -min((series.first for history in histories for series in history.values()), default=0)
    variables = {}
    for name in HISTORY if length else ():
        values = np.array([each.get(name, TimeSeries()).between(-length, 0) for each in histories])
        about = attributes(name, experiment)
        about["long_name"] += ", assessed, up to the step before the projection"
        variables[f"history_{name}"] = (("om", "history_step"), values, about)
    return variables


def _posteriors(experiment: Experiment) -> dict[str, Any]:
    """Each distinct table of draws once, since scenarios mostly share theirs."""
    keys = [tuple(map(id, scenario.columns.values())) for scenario in experiment.scenarios]
    tables = {key: s.columns for key, s in zip(keys, experiment.scenarios, strict=True)}
    names = list(dict.fromkeys(name for table in tables.values() for name in table))
    if not names:
        return {}
    draws = max(scenario.truth.draws for scenario in experiment.scenarios)
    values = np.full((len(tables), len(names), draws), np.nan)
    for own, table in zip(values, tables.values(), strict=True):
        for name, column in table.items():
            own[names.index(name), : len(column)] = column
    numbers = {key: number for number, key in enumerate(tables)}
    places = np.array([numbers[key] for key in keys], np.int32)
    return {
        "parameter": names,
        "posterior": (("table", "parameter", "draw"), values, _named("posterior draws")),
        "posterior_table": ("om", places, _named("the scenario's table of draws")),
    }


def open_result(source: str | Path) -> xr.Dataset:
    """A stored result, from its folder or its file. Values are read only as they are used."""
    path = Path(source) / FILE_NAME if Path(source).is_dir() else Path(source)
    if not path.exists() and (path.parent / ".blocks").is_dir():
        raise InputError(
            tr(
                "{folder}: the run is not finished. Give `mse run` again to go on.",
                folder=path.parent,
            )
        )
    if read_bytes(path, limit=2**62, count=4) != netcdf.SIGNATURE[:4]:
        raise InputError(
            tr("{path}: not a result of fishery-mse: it is no netCDF-4 file.", path=path)
        )
    try:
        result = handles.open_lazily(path)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError(
            tr(
                "{path}: the file is truncated or damaged. Copy it again, or run the experiment "
                "again.",
                path=path,
            )
        ) from None
    try:
        return _with_audit(_told_what_it_lacks(checked(result, path)), path)
    except InputError:
        result.close()
        raise


def _told_what_it_lacks(result: xr.Dataset) -> xr.Dataset:
    if result.attrs["format_version"] == 1:
        result.attrs["lacks"] = "true reference points, dynamic B0 and posterior parameters"
    return result


def _with_audit(result: xr.Dataset, path: Path) -> xr.Dataset:
    """With the audit that lies beside it, if that is of this very result."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        stored = json.loads(path.with_name(AUDIT_FILE).read_text(encoding="utf-8"))
        if stored["fingerprint"] == result.attrs["fingerprint"]:
            result.attrs["audit"] = json.dumps(stored["audit"])
    return result


def audit_file_text(result: xr.Dataset) -> str:
    """What `AUDIT_FILE` is to hold for a stored result that has been audited."""
    audit = json.loads(result.attrs["audit"])
    return json.dumps({"fingerprint": result.attrs["fingerprint"], "audit": audit})


def checked(result: xr.Dataset, where: object = None) -> xr.Dataset:
    where = where or tr("the dataset")
    found = result.attrs.get("format_version")
    if not isinstance(found, int | np.integer) or "experiment" not in result.attrs:
        raise InputError(
            tr("{where}: not a result of fishery-mse: another program wrote it.", where=where)
        )
    if found > FORMAT_VERSION:
        raise InputError(
            tr(
                "{where}: it has format version {found}, from a newer fishery-mse; this one reads "
                "up to version {format_version}. Upgrade fishery-mse.",
                where=where,
                found=found,
                format_version=FORMAT_VERSION,
            )
        )
    for name in (*_REQUIRED, *ASSESSED, *(TRUE if found > 1 else ())):
        if name not in result:
            raise InputError(
                tr(
                    "{where}: not a whole result of fishery-mse: '{name}' is missing.",
                    where=where,
                    name=name,
                )
            )
    try:
        _ = experiment_of(result)["scenarios"]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            tr("{where}: its record of the experiment is damaged. Run it again.", where=where)
        ) from None
    return result


def as_result(source: xr.Dataset | str | Path) -> xr.Dataset:
    result = checked(source) if isinstance(source, xr.Dataset) else open_result(source)
    for dimension in ("om", "procedure", "replicate", "step"):
        if dimension not in result.dims:
            raise InputError(
                tr("Select with a list, as in result.sel({dimension}=[...]).", dimension=dimension)
            )
    return result


def experiment_of(result: xr.Dataset) -> Document:
    """With the defaults of what an earlier format lacks."""
    stored = json.loads(result.attrs["experiment"])
    for scenario in stored["scenarios"].values():
        scenario.setdefault("role", "reference")
    for each in (*stored["scenarios"].values(), *stored["procedures"].values()):
        each.setdefault("label", "")
    judging = Judging.model_validate({k: stored[k] for k in Judging.model_fields if k in stored})
    return {"own_indicators": [], **stored, **judging.model_dump()}
