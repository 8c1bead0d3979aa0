"""MESTOCK's .dat file, read as it is."""

from pathlib import Path

import numpy as np
import pandas as pd

from mse import limits
from mse.assessment.integrated.inputs import SERIES, Inputs
from mse.assessment.integrated.settings import Settings
from mse.assessment.integrated.tables import read_assessment
from mse.formats.admb import DatReader
from mse.formats.lengths import bins_table
from mse.formats.schema import validate
from mse.formats.toml import Document
from mse.messages import template, tr, word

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
_Q, _DEVIATIONS = template("the fleet's q"), template("the recruitment deviations")
_BLOCKS = {
    "selectivity": template("selectivity blocks"),
    "survey_selectivity": template("survey selectivity blocks"),
    "catchability": template("catchability blocks"),
}
_FLEET = ("peak", "left", "right")
_SURVEY = ("survey_peak", "survey_left", "survey_right", "survey_q")


def read_inputs(path: Path, decimal: str | None = None) -> Inputs:
    return read_assessment(path, decimal) if path.suffix.lower() == ".toml" else read_dat(path)


def read_dat(path: Path) -> Inputs:
    dat = DatReader(path)
    first = dat.integer(tr("the first step"), -(10**6), 10**6)
    last = dat.integer(tr("the last step"), first + 2, first + limits.STEPS)
    ages = dat.integer(tr("the number of ages"), 2, limits.AGES)
    lag = dat.integer(tr("the recruitment lag"), 0, limits.AGES)
    bins = dat.integer(tr("the number of length bins"), 2, limits.LENGTH_BINS)
    series = _series(dat, first, last)
    midpoints = dat.midpoints(bins)
    gears = {"lengths": "fleet", "survey_lengths": "survey"}
    samples = {name: _compositions(dat, gear, first, last, bins) for name, gear in gears.items()}
    settings = {"ages": ages, "lag": lag, "length_bins": bins_table(midpoints)}
    settings |= _controls(dat, first, last)
    dat.finish()
    return Inputs(validate(Settings, settings, path), series, samples).checked(path)


def _series(dat: DatReader, first: int, last: int) -> pd.DataFrame:
    rows = []
    for step in range(first, last + 1):
        row = dat.row(9, tr("the row of step {step}", step=step))
        dat.require(
            row[0] == step,
            tr("expected the row of step {step}, but found {found:g}.", step=step, found=row[0]),
        )
        dat.require(row[1:] >= 0, tr("a value is negative. Write 0 for a missing index."))
        dat.require((row[1:7:2] == 0) | (row[2:7:2] > 0), tr("a cv is zero. Give one above zero."))
        rows.append([*row, np.nan])
    return pd.DataFrame(rows, columns=["step", "catch", *SERIES]).astype({"step": int})


def _steps(dat: DatReader, what: str, first: int, last: int, fewest: int) -> list[int]:
    count = dat.integer(tr("the number of {what}", what=what), fewest, last - first + 1)
    steps = dat.row(count, tr("the steps of the {what}", what=what))
    good = (steps >= first) & (steps <= last) & (steps == np.round(steps))
    dat.require(
        good,
        tr(
            "expected the steps of the {what}, each from {first} to {last}.",
            what=what,
            first=first,
            last=last,
        ),
    )
    dat.require(
        np.diff(steps) > 0, tr("the steps of the {what} should rise, with none twice.", what=what)
    )
    return [int(step) for step in steps]


def _compositions(dat: DatReader, gear: str, first: int, last: int, bins: int) -> np.ndarray:
    gear = word(gear)
    steps = _steps(dat, tr("{gear}'s length compositions", gear=gear), first, last, 0)
    counts = np.zeros((last - first + 1, bins))
    counts[[step - first for step in steps]] = dat.rows(
        len(steps), bins, tr("the {gear}'s lengths", gear=gear)
    )
    return counts


def _priors(dat: DatReader, names: tuple[str, ...], what: str) -> Document:
    values = dat.rows(1, len(names), tr("the priors of {what}", what=what))[0]
    sds = dat.row(len(names), tr("the cvs of the priors of {what}", what=what))
    dat.require(sds > 0, tr("the cvs of the priors of {what} should be above zero.", what=what))
    phases = dat.row(len(names), tr("the phases of {what}", what=what))
    dat.require(
        phases == np.round(phases), tr("expected the phases of {what}: whole numbers.", what=what)
    )
    columns = zip(names, values.tolist(), sds.tolist(), (phases <= 0).tolist(), strict=True)
    return {name: {"value": value, "sd": sd, "fixed": fixed} for name, value, sd, fixed in columns}


def _controls(dat: DatReader, first: int, last: int) -> Document:
    sigma_r, r0 = dat.row(2, tr("sigmaR and Ro")).tolist()
    l50, l95, log_a, b = dat.row(4, tr("maturity and weight at length")).tolist()
    times = dat.row(3, tr("the times of spawning, CPUE and survey")).tolist()
    priors = _priors(dat, _LIFE, tr("growth, M, steepness and b"))
    priors |= _priors(dat, _FLEET, tr("the fleet's selectivity"))
    priors |= _priors(dat, _SURVEY, tr("the survey's selectivity and q"))
    blocks = {kind: _steps(dat, tr(what), first, last, 1) for kind, what in _BLOCKS.items()}
    free = {}
    for name in (_Q, "F", _DEVIATIONS, "Ro"):
        free[name] = dat.integer(tr("the phase of {name}", name=tr(name)), -100, 100) > 0
        dat.require(
            name != "F" or free[name], tr("F has to be estimated: give it a positive phase.")
        )
    # MESTOCK's own projections are read, to be sure of the layout, and left to `mse run`.
    dat.row(1, tr("the control rule's pivot"))
    dat.row(dat.integer(tr("the number of projections"), 0, 1000), tr("the multiples of F"))
    dat.integer(tr("the number of steps to project"), 0, 10**6)
    return {
        "sigma_r": sigma_r,
        "deviations": free[_DEVIATIONS],
        **dict(zip(("spawning_time", "cpue_time", "survey_time"), times, strict=True)),
        "weight": {"log_a": log_a, "b": b},
        "maturity": {"l50": l50, "l95": l95},
        "parameters": priors
        | ({} if free["Ro"] else {"r0": {"value": r0}})
        | ({} if free[_Q] else {"q": {"value": 1.0}}),
        "blocks": blocks,
    }
