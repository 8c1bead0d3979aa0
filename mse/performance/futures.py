"""Some futures of one scenario and procedure, over a window of years: what an indicator reads."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from mse.errors import InputError, suggest
from mse.messages import tr
from mse.population.reference import ON_REFERENCE
from mse.simulation.record import ACROSS, Arrays

_POINTS = ("b0", "b_target", "b_limit", "f_target", "catch_target")
_DIMENSIONS = ("om", "procedure", "replicate", "step", "fleet", "index")


@dataclass(frozen=True)
class Lens:
    """How a result is looked at: which years, and against what."""

    seasons: int
    #: The window, as positions among the result's years.
    years: range
    status: str
    reference: str
    cpue_threshold: float | None

    @property
    def steps(self) -> slice:
        return slice(self.years.start * self.seasons, self.years.stop * self.seasons)


@dataclass(frozen=True)
class CellReader:
    """One scenario and procedure's values for some replicates, as (replicate, step) arrays.

    Given a batch's scenarios and procedures, it puts each cell's replicates below the last one's.
    """

    result: xr.Dataset
    om: int | Sequence[int]
    procedure: int | Sequence[int]
    rows: slice
    _kept: dict[str, np.ndarray] = field(default_factory=dict)

    def __call__(self, name: str) -> np.ndarray:
        if name not in self._kept:
            self._kept[name] = self._read(name)
            self._kept[name].flags.writeable = False
        return self._kept[name]

    @cached_property
    def assessments(self) -> np.ndarray:
        renewed = self.result.variables["assessment"].isel(procedure=np.ravel(self.procedure)[0])
        return np.flatnonzero(renewed.to_numpy())

    def _read(self, name: str) -> np.ndarray:
        variables = self.result.variables
        if name not in variables or "replicate" not in variables[name].dims:
            known = [str(n) for n, v in self.result.data_vars.items() if "replicate" in v.dims]
            raise InputError(
                tr(
                    "This result has no series '{name}'. {cure}",
                    name=name,
                    cure=suggest(name, known),
                )
            )
        place = {"om": _run(self.om), "procedure": _run(self.procedure), "replicate": self.rows}
        variable = variables[name].isel(place, missing_dims="ignore").load()
        order = [dim for dim in _DIMENSIONS if dim in variable.dims]
        # Contiguous, so that sums run in one order whether the cube is in memory or on disk.
        values = np.ascontiguousarray(variable.transpose(*order).to_numpy())
        if "procedure" not in order:
            values = np.repeat(values[:, None], np.size(self.procedure), axis=1)
        values = values.reshape(-1, *values.shape[3:])
        if "fleet" in order:
            return values.sum(axis=-1) if values.shape[-1] > 1 else values[..., 0]
        return values if "step" in order else values[:, None]


def _run(positions: int | Sequence[int]) -> slice | np.ndarray:
    """Rising positions as a slice where they have no gap, since that is far quicker to read."""
    each = np.ravel(positions)
    return slice(each[0], each[-1] + 1) if each[-1] - each[0] < len(each) else each


@dataclass(frozen=True)
class PartReader:
    """One cell's rows of a batch."""

    whole: "Reader"
    rows: slice

    def __call__(self, name: str) -> np.ndarray:
        return self.whole(name)[self.rows]

    @property
    def assessments(self) -> np.ndarray:
        return self.whole.assessments


@dataclass(frozen=True)
class BlockReader:
    """The same, from a block as the loop left it. What no procedure changes is its scenario's."""

    arrays: Arrays
    of_scenario: CellReader
    assessments: np.ndarray

    def __call__(self, name: str) -> np.ndarray:
        if name not in self.arrays:
            return self.of_scenario(name)
        values = self.arrays[name]
        if ACROSS.get(name) == "fleet":
            values = values.sum(axis=1) if values.shape[1] > 1 else values[:, 0]
        turned = np.moveaxis(values, -1, 0) if values.ndim > 2 else values.T
        turned.flags.writeable = False
        return turned


Reader = CellReader | PartReader | BlockReader


def _means_of(count: int, values: np.ndarray) -> np.ndarray:
    """Of each `count` columns in turn. NumPy's own mean is slow over so short an axis."""
    sums = values[:, ::count].astype(float)
    for first in range(1, count):
        sums += values[:, first::count]
    return sums / count


@dataclass(frozen=True)
class Futures:
    """`futures[name]` is a (replicate, step) series over the window, with fleets added up.

    A reference point is one column, unless it is dynamic.
    """

    read: Reader
    lens: Lens
    _events: dict[str, np.ndarray] = field(default_factory=dict)

    def __getitem__(self, name: str) -> np.ndarray:
        values = self.whole(name)
        return values if values.shape[1] == 1 else values[:, self.lens.steps]

    def yearly(self, name: str) -> np.ndarray:
        """The (replicate, year) means."""
        return self.by_year(self[name])

    def whole(self, name: str) -> np.ndarray:
        """Over the whole projection."""
        if name not in _POINTS or self.lens.reference == "assessed":
            return self.read(name)
        true = self.read(f"true_{name}")
        if self.lens.reference == "true" or name == "f_target":
            return true
        return true / self._b0_behind(name) * self.read("dynamic_b0")

    def _b0_behind(self, name: str) -> np.ndarray:
        """The B0 of which a true point is a share.

        A point that is solved moves with the true B0. A stated one is the same in the truth as in
        the assessment, and so is a share of the assessed B0.
        """
        if name not in ("b_target", "b_limit"):
            return self.read("true_b0")
        is_stated = self.read(f"true_{name}") == self.read(name)
        return np.where(is_stated, self.read("b0"), self.read("true_b0"))

    def by_year(self, values: np.ndarray) -> np.ndarray:
        if values.shape[1] == 1 or self.lens.seasons == 1:
            return values
        return _means_of(self.lens.seasons, values)

    def judged(self, name: str) -> np.ndarray:
        """By step or by year, as the study takes its status."""
        return self.yearly(name) if self.lens.status == "year" else self[name]

    def happened(self, event: str) -> np.ndarray:
        """Whether one of the four probabilities' events happened, in each step or year."""
        if event not in self._events:
            self._events[event] = self._happened(event)
            self._events[event].flags.writeable = False
        return self._events[event]

    def _happened(self, event: str) -> np.ndarray:
        if event == "p_green":
            return ~(self.happened("p_overfished") | self.happened("p_overfishing"))
        if event == "p_overfishing":
            return self.judged("f") > self["f_target"] * (1 + ON_REFERENCE)
        point = {"p_overfished": "b_target", "p_collapse": "b_limit"}[event]
        return self.judged("ssb") < self.judged(point) * (1 - ON_REFERENCE)

    def yearly_share(self, event: str) -> np.ndarray:
        """The (replicate, year) share of each year for which an event lasted."""
        happened = self.happened(event)
        return _means_of(happened.shape[1] // len(self.lens.years), happened)

    @property
    def assessments(self) -> np.ndarray:
        """The steps at which advice is renewed, over the whole projection."""
        return self.read.assessments
