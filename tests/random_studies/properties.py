"""What must hold of every random study. To add a property, write a function under `@holds`.

A property takes a seed, and raises an error if it fails. It returns False if it does not apply.
"""

import copy
import tempfile
import warnings
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

import numpy as np

import mse
from mse.auditing.findings import audit_of
from tests.random_studies import models
from tests.random_studies.dice import Dice
from tests.random_studies.plain_cells import plain_cells, variants_of
from tests.random_studies.studies import random_study

PROPERTIES = {}
TOLERANCE = 1e-6
#: A fit stops near its optimum, so it can turn a difference in rounding into one of this size.
TOLERANCE_OF_FITS = 1e-3


def holds(function):
    PROPERTIES[function.__name__] = function
    return function


@contextmanager
def written(study):
    """The path of the study's experiment, in a folder that is then removed."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # In the engine, a division by zero or an overflow is a fault.
        warnings.filterwarnings("error", category=RuntimeWarning, module="mse")
        yield study.write(Path(folder))


def run(study, audit=False):
    with written(study) as experiment:
        return mse.run(experiment, workers=1, audit=audit)


@lru_cache(maxsize=1)
def study_and_result(seed):
    study = random_study(seed)
    return study, run(study, audit=True)


def is_close(found, expected, tolerance=TOLERANCE):
    """Relative to each value, or to a thousandth of the largest where a value is nearly zero."""
    size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return np.isclose(found, expected, tolerance, 1e-3 * tolerance * size + 1e-12, equal_nan=True)


def assert_close(found, expected, place, tolerance=TOLERANCE):
    found, expected = np.broadcast_arrays(np.asarray(found, float), np.asarray(expected, float))
    close = is_close(found, expected, tolerance)
    if not close.all():
        first = tuple(np.argwhere(~close)[0].tolist())
        raise AssertionError(f"{place} at {first} is {found[first]:.9g}, not {expected[first]:.9g}")


@holds
def runs(seed):
    """The study is valid, so it ends in neither a traceback nor a refusal."""
    result = study_and_result(seed)[1]
    for name in ("ssb", "f", "catch", "advice"):
        assert (np.isfinite(result[name]) & (result[name] >= 0)).all(), f"{name} is not an amount"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mse.indicators(result)
        mse.verdict(result)


@holds
def passes_audit(seed):
    """No check fails, and none breaks down. Those that compare exact numbers have no doubt."""
    study, result = study_and_result(seed)
    table = audit_of(result).table("en")
    exact = ["target", "advice", "joins", *["blind"] * ("belief" in study.experiment)]
    is_doubted = table["check"].isin(exact) & (table["result"] == "doubt")
    flagged = table[is_doubted | (table["result"] == "fail") | (table["about"] == "not-checked")]
    assert flagged.empty, f"{flagged['check'].iloc[0]}: {flagged['message'].iloc[0]}"


@holds
def equals_plain(seed):
    """Each cell of the grid that the plain version states has the plain version's numbers."""
    study, result = study_and_result(seed)
    cells = list(plain_cells(study))
    for place, fleets, series, points in cells:
        _assert_cell(result.isel(place).sel(fleet=fleets), series, points)
    return bool(cells)


def _assert_cell(cell, expected, points):
    place = f"in {cell['om'].item()} under {cell['procedure'].item()}"
    expected["f"] = expected["fleet_f"].sum(axis=1)
    if "fleet_f" not in cell:
        del expected["fleet_f"]
    found = cell.transpose("step", "fleet", "replicate", ...)
    for name, values in points.items():
        assert_close(found[name], values, f"{name} {place}")
    # A step at a time and in the order of the loop, so that the first difference is the cause.
    arrays = {name: found[name].to_numpy() for name in ("estimate", "advice", "f", *expected)}
    wrong = {name: ~is_close(values, expected[name]) for name, values in arrays.items()}
    steps = {name: np.argwhere(where)[0, 0] for name, where in wrong.items() if where.any()}
    if steps:
        name = min(steps, key=steps.get)
        assert_close(arrays[name], expected[name], f"{name} {place}")


def _assert_unmoved(seed, edit):
    """`edit` changes a copy of the study. Every number that was there before must stay."""
    study, before = study_and_result(seed)
    study = copy.deepcopy(study)
    edit(study)
    after = run(study).sel(om=before["om"], fleet=before["fleet"])
    for position, procedure in enumerate(variants_of(study)):
        fits = procedure.get("estimator", {}).get("kind") in ("production", "lbpa", "lbspr")
        old, new = (result.isel(procedure=position) for result in (before, after))
        for name, values in old.data_vars.items():
            if "replicate" in values.dims:
                place = f"{name} under {old['procedure'].item()}, by {', '.join(values.dims)},"
                found = new[name].transpose(*values.dims)
                assert_close(found, values, place, TOLERANCE_OF_FITS if fits else TOLERANCE)


@holds
def idle_change(seed):
    """A change by a factor of 1 moves no number."""
    dice, model = Dice(seed, 1), study_and_result(seed)[0].models["model.toml"]
    if "biology" not in model:
        return False
    change = models.change(dice, model) | {"factor": 1.0}
    change = {
        key: value for key, value in change.items() if key not in ("sigma", "autocorrelation")
    }

    def edit(study):
        for each in study.models.values():
            each["changes"] = {"idle": change} | each.get("changes", {})

    return _assert_unmoved(seed, edit)


@holds
def idle_fleet(seed):
    """A fleet with no share of F moves no number, whether it follows the advice or not."""
    dice, model = Dice(seed, 2), study_and_result(seed)[0].models["model.toml"]
    idle = models.fleet(dice, model) | {"share": 0.0, "follows_advice": dice.chance()}
    if any("discard_survival" in each["rule"] for each in variants_of(study_and_result(seed)[0])):
        return False  # that rule refuses a model with any fleet that discards

    def edit(study):
        for each in study.models.values():
            fleets = each["fleets"]
            shared = {name: {"share": 1 / len(fleets)} | fleet for name, fleet in fleets.items()}
            each["fleets"] = shared | {"idle": idle}
        for procedure in study.procedures.get("variants", {"": study.procedures}).values():
            if "allocation" in procedure:
                procedure["allocation"]["idle"] = 0.0

    return _assert_unmoved(seed, edit)


@holds
def unrelated_scenario(seed):
    """Another scenario, listed first, moves no number of those that were there."""
    dice, model = Dice(seed, 3), study_and_result(seed)[0].models["model.toml"]
    kind = "production" if "production" in model else "recruitment"
    visitor = models.fleet(dice, model) | {"share": 0.1}
    scenario = {kind: {"productivity": 0.8}}
    scenario |= dice.some(0.4, start={"b_over_target": 0.7}, fleets={"visitor": visitor})

    def edit(study):
        for name in study.models.keys() - {"rival.toml"}:
            each = study.models[name]
            each["scenarios"] = {"unrelated": scenario} | each.get("scenarios", {"base": {}})

    return _assert_unmoved(seed, edit)
