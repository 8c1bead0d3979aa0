"""The data: all that an estimator is shown of the stock."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mse.messages import tr
from mse.population.noise import Noise
from mse.population.reference import Reference
from mse.population.stock import State

#: What an estimator may read. Those that begin with "true" are for emulators of an assessment.
SERIES = ("catch", "cpue", "lengths", "survey", "survey_lengths", "true_ssb")


def read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


@dataclass(frozen=True)
class Observations:
    """The data of a block of replicates, up to now.

    `data["cpue"]` is (step, replicate), and `data["lengths"]` is (step, bin, replicate). CPUE is
    NaN in a step that gave none.
    """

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
    _states: Mapping[int, State] = field(default_factory=dict)
    _noise: Noise | None = None

    def __contains__(self, name: str) -> bool:
        return name in self._series

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._series:
            raise LookupError(
                tr("'{name}' was not sampled. Add it to the estimator's `reads`.", name=name)
            )
        return read_only(self._series[name][: self.steps])

    def last(self, name: str, years: int = 1) -> np.ndarray:
        """The latest years of a series, or as much of them as there is."""
        return self[name][-years * self.steps_per_year :]

    def errors(self, sigma: float, autocorrelation: float = 0.0, scale: float = 1.0) -> np.ndarray:
        """(step, replicate) lognormal errors for an emulator, the same for every procedure."""
        assert self._noise
        return self._noise.lognormal("estimate", sigma, autocorrelation, scale)[: self.steps]

    def true_state(self) -> State | None:
        """The true stock, for an emulator whose procedure needs a forecast."""
        return self._states.get(self.steps)

    def until(self, step: int) -> "Observations":
        return replace(self, steps=step)
