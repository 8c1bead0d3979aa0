"""MESTOCK's .dat file, read as it is."""

from pathlib import Path

import numpy as np
import pandas as pd

from mse import limits
from mse.assessment.integrated.inputs import SERIES, Inputs, Settings
from mse.assessment.integrated.tables import read_assessment
from mse.formats.admb import DatReader
from mse.formats.lengths import bins_table
from mse.formats.schema import validate
from mse.formats.toml import Document

_LIFE = (
    "l_inf",
    "k",
    "recruit_length",
    "a0",
    "cv",
    "natural_mortality",
    "steepness",
    "cpue_exponent",
)
_FLEET = ("peak", "left", "right")
_SURVEY = ("survey_peak", "survey_left", "survey_right", "survey_q")


def read_inputs(path: Path, decimal: str | None = None) -> Inputs:
    return read_assessment(path, decimal) if path.suffix.lower() == ".toml" else read_dat(path)


def read_dat(path: Path) -> Inputs:
    dat = DatReader(path)
    first = dat.integer("the first step", -(10**6), 10**6)
    last = dat.integer("the last step", first + 2, first + limits.STEPS)
    ages = dat.integer("the number of ages", 2, limits.AGES)
    lag = dat.integer("the recruitment lag", 0, limits.AGES)
    bins = dat.integer("the number of length bins", 2, limits.LENGTH_BINS)
    series = _series(dat, first, last)
    midpoints = dat.midpoints(bins)
    lengths = [_compositions(dat, gear, first, last, bins) for gear in ("fleet", "survey")]
    settings = {"ages": ages, "lag": lag, "length_bins": bins_table(midpoints)}
    settings |= _controls(dat, first, last)
    dat.finish()
    return Inputs(validate(Settings, settings, path), series, lengths[0], lengths[1]).checked(path)


def _series(dat: DatReader, first: int, last: int) -> pd.DataFrame:
    rows = []
    for step in range(first, last + 1):
        row = dat.row(9, f"the row of step {step}")
        dat.require(row[0] == step, f"expected the row of step {step}, but found {row[0]:g}.")
        dat.require(row[1:] >= 0, "a value is negative. Write 0 for a missing index.")
        dat.require((row[1:7:2] == 0) | (row[2:7:2] > 0), "a cv is zero. Give one above zero.")
        rows.append([*row, np.nan])
    return pd.DataFrame(rows, columns=["step", "catch", *SERIES]).astype({"step": int})


def _steps(dat: DatReader, what: str, first: int, last: int, fewest: int) -> list[int]:
    count = dat.integer(f"the number of {what}", fewest, last - first + 1)
    steps = dat.row(count, f"the steps of the {what}")
    good = (steps >= first) & (steps <= last) & (steps == np.round(steps))
    dat.require(good, f"expected the steps of the {what}, each from {first} to {last}.")
    dat.require(np.diff(steps) > 0, f"the steps of the {what} should rise, with none twice.")
    return [int(step) for step in steps]


def _compositions(dat: DatReader, gear: str, first: int, last: int, bins: int) -> np.ndarray:
    steps = _steps(dat, f"{gear}'s length compositions", first, last, 0)
    counts = np.zeros((last - first + 1, bins))
    counts[[step - first for step in steps]] = dat.rows(len(steps), bins, f"the {gear}'s lengths")
    return counts


def _priors(dat: DatReader, names: tuple[str, ...], what: str) -> Document:
    values = dat.rows(1, len(names), f"the priors of {what}")[0]
    sds = dat.row(len(names), f"the cvs of the priors of {what}")
    dat.require(sds > 0, f"the cvs of the priors of {what} should be above zero.")
    phases = dat.row(len(names), f"the phases of {what}")
    dat.require(phases == np.round(phases), f"expected the phases of {what}: whole numbers.")
    columns = zip(names, values.tolist(), sds.tolist(), (phases <= 0).tolist(), strict=True)
    return {name: {"value": value, "sd": sd, "fixed": fixed} for name, value, sd, fixed in columns}


def _controls(dat: DatReader, first: int, last: int) -> Document:
    sigma_r, r0 = dat.row(2, "sigmaR and Ro").tolist()
    l50, l95, log_a, b = dat.row(4, "maturity and weight at length").tolist()
    times = dat.row(3, "the times of spawning, CPUE and survey").tolist()
    priors = _priors(dat, _LIFE, "growth, M, steepness and b")
    priors |= _priors(dat, _FLEET, "the fleet's selectivity")
    priors |= _priors(dat, _SURVEY, "the survey's selectivity and q")
    blocks = {
        kind: _steps(dat, f"{kind.replace('_', ' ')} blocks", first, last, 1)
        for kind in ("selectivity", "survey_selectivity", "catchability")
    }
    free = {}
    for name in ("the fleet's q", "F", "the recruitment deviations", "Ro"):
        free[name] = dat.integer(f"the phase of {name}", -100, 100) > 0
        dat.require(name != "F" or free[name], "F has to be estimated: give it a positive phase.")
    # MESTOCK's own projections are read, to be sure of the layout, and left to `mse run`.
    dat.row(1, "the control rule's pivot")
    dat.row(dat.integer("the number of projections", 0, 1000), "the multiples of F")
    dat.integer("the number of steps to project", 0, 10**6)
    return {
        "sigma_r": sigma_r,
        "deviations": free["the recruitment deviations"],
        **dict(zip(("spawning_time", "cpue_time", "survey_time"), times, strict=True)),
        "weight": {"log_a": log_a, "b": b},
        "maturity": {"l50": l50, "l95": l95},
        "parameters": priors
        | ({} if free["Ro"] else {"r0": {"value": r0}})
        | ({} if free["the fleet's q"] else {"q": {"value": 1.0}}),
        "blocks": blocks,
    }
