"""The data: all that an estimator, or a rule that reads series, is shown of the stock."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mse.errors import ProcedureError
from mse.formats.series import AMOUNTS
from mse.messages import tr
from mse.population.arrays import stack, total
from mse.population.noise import Noise
from mse.population.reference import Reference
from mse.population.stock import State

#: What may be read, beside any index by its name. `index` is the procedure's, and `indices` are all
#: that have data. Those that begin with "true" are for emulators of an assessment.
SERIES = (
    *("catch", "cpue", "lengths", "survey", "survey_lengths", "true_ssb"),
    *("mean_length", "index", "indices"),
)


class Lacking(ProcedureError):
    """The data are too few for a procedure. The message says what it needs."""


def read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


def mean_of_known(values: np.ndarray) -> np.ndarray:
    """Over the first axis; NaN where there is none."""
    mean = total(values) / len(values)
    if not np.isnan(mean).any():
        return mean
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return total(np.where(known, values, 0.0)) / known.sum(axis=0)


@dataclass(frozen=True)
class Life:
    """What managers believe of the stock, with rates by the year. NaN is not known."""

    l_inf: float = math.nan
    k: float = math.nan
    cv: float = math.nan
    l50: float = math.nan
    l95: float = math.nan
    natural_mortality: float = math.nan
    #: A production model's F at MSY, and the SPR at the target F.
    f_msy: float = math.nan
    spr_target: float = math.nan
    #: The share of B0 that the stock has lost by the projection's start.
    decline: float = math.nan
    #: The length from which `mean_length` counts the fish.
    lc: float = math.nan


@dataclass(frozen=True)
class Observations:
    """The data of a block of replicates up to now: any real history, and then what was simulated.

    `data["cpue"]` is (step, replicate), and `data["lengths"]` is (step, bin, replicate). An index
    is NaN in a step that gave none.
    """

    #: Where the data end, in steps from the projection's start.
    steps: int
    steps_per_year: int
    reference: Reference
    #: The midpoints of the length classes.
    midpoints: tuple[float, ...]
    #: Whatever the estimator's `prepare` returned.
    setup: Any
    #: For the estimator's own use from one assessment to the next.
    memory: dict[str, Any] = field(default_factory=dict)
    _series: Mapping[str, np.ndarray] = field(default_factory=dict)
    _state: State | None = None
    _noise: Noise | None = None
    life: Life = field(default_factory=Life)
    #: The weight of each index that is read.
    indices: Mapping[str, float] = field(default_factory=dict)
    #: The step of each series' first row, if it is not 0; and the year of step 0.
    _starts: Mapping[str, int] = field(default_factory=dict)
    _first_year: int = 1
    #: The steps from which a rule takes the values that are fixed once.
    _history: range = range(0)
    #: The expected part of `catch` that is taken by the fleets that a limit binds.
    limited_share: float = 1.0
    #: The CPUE at the target in a step, where a change of gear or of biology moves it.
    _cpue_target: Callable[[int], np.ndarray] | None = None

    def __contains__(self, name: str) -> bool:
        names = self.indices if name == "index" and self.indices else [name]
        return all(each in self._series for each in names)

    def __getitem__(self, name: str) -> np.ndarray:
        if name == "index" and len(self.indices) == 1:
            (name,) = self.indices
        if name not in self._series:
            raise LookupError(
                tr("'{name}' was not sampled. Add it to the estimator's `reads`.", name=name)
            )
        return read_only(self._series[name][: max(0, self.steps - self._starts.get(name, 0))])

    def last(self, name: str, years: int = 1) -> np.ndarray:
        """The latest years of a series, or as much of them as there is."""
        return self[name][-years * self.steps_per_year :]

    def cpue_over_target(self, years: int = 1) -> np.ndarray:
        """The latest CPUE, each over that of a stock at its target under that step's gear."""
        cpue = self.last("cpue", years)
        if self._cpue_target is None or not len(cpue):
            return cpue / self.reference.cpue_target
        steps = range(self.steps - len(cpue), self.steps)
        return cpue / stack(self._cpue_target(step) for step in steps)

    def yearly(self, name: str, years: int | None = None) -> np.ndarray:
        """(year, replicate) sums of catch, or means of any other series, over the latest years.

        They are counted back from the data's end. `index` is the procedure's own; of several, it is
        the weighted mean of those present, each over its mean in the history.
        """
        if name == "index" and len(self.indices) > 1:
            return self._mixed(years)
        return self._by_year(name, years)

    def each_index(self, years: int | None = None) -> dict[str, np.ndarray]:
        """The yearly values of every index that is read, by its name."""
        return {name: self._by_year(name, years) for name in self.indices}

    def _by_year(self, name: str, years: int | None) -> np.ndarray:
        values, seasons = self[name], self.steps_per_year
        count = min(len(values) // seasons, len(values) if years is None else years)
        values = values[len(values) - count * seasons :]
        if seasons == 1:
            return values
        by_season = values.reshape(count, seasons, *values.shape[1:]).swapaxes(0, 1)
        is_sum = name in AMOUNTS or name.endswith("lengths")
        return total(by_season) if is_sum else mean_of_known(by_season)

    def _mixed(self, years: int | None) -> np.ndarray:
        sums, weights = [], []
        for name, weight in self.indices.items():
            past = self.history._by_year(name, None)
            if np.isnan(past).all():
                raise Lacking(tr("the index '{name}' has no history to be scaled by.", name=name))
            relative = self._by_year(name, years) / mean_of_known(past)
            sums.append(weight * np.nan_to_num(relative))
            weights.append(weight * ~np.isnan(relative))
        with np.errstate(invalid="ignore"):
            return total(sums) / total(weights)

    @property
    def is_simulated(self) -> bool:
        return self._noise is not None

    @property
    def last_year(self) -> int:
        """The year in which the data end."""
        return self._first_year + (self.steps - 1) // self.steps_per_year

    @property
    def history(self) -> "Observations":
        """The real data of the procedure's `history_years`. All replicates share its one column."""
        first, series, starts = self._history.start, {}, {}
        for name, values in self._series.items():
            start = self._starts.get(name, 0)
            series[name], starts[name] = values[max(0, first - start) :, ..., :1], max(first, start)
        return replace(
            self, steps=min(self._history.stop, self.steps), _series=series, _starts=starts
        )

    def errors(self, sigma: float, autocorrelation: float = 0.0, scale: float = 1.0) -> np.ndarray:
        """(step, replicate) lognormal errors for an emulator, the same for every procedure."""
        assert self._noise
        return self._noise.lognormal("estimate", sigma, autocorrelation, scale)[: self.steps]

    def true_state(self) -> State | None:
        """The true stock, for an emulator whose procedure needs a forecast."""
        return self._state

    def until(self, step: int, true_state: State | None = None) -> "Observations":
        return replace(self, steps=step, _state=true_state)

    def for_rule(self) -> "Observations":
        """With nothing of the truth in them."""
        seen = {name: values for name, values in self._series.items() if name != "true_ssb"}
        return replace(self, _series=seen, _state=None, _noise=None, setup=None, memory={})
