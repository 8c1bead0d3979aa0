"""What is sampled from the true stock, and the view of it that an estimator is given."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import gammaincinv

from mse.population.age_structured import AgePopulation
from mse.population.arrays import Noise, total
from mse.population.model import OperatingModel
from mse.population.model_spec import LengthSamples
from mse.population.reference import Reference
from mse.population.stock import Outcome, Population, State
from mse.population.vectormath import kernel

#: What an estimator may read. Those that begin with "true" are for emulators of an assessment.
SERIES = ("catch", "cpue", "lengths", "survey", "survey_lengths", "true_ssb")


def read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


@dataclass(frozen=True)
class Observations:
    """The data of a block of replicates, up to now.

    `data["cpue"]` is (step, replicate), and `data["lengths"]` is (step, bin, replicate).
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
            raise LookupError(f"'{name}' was not sampled. Add it to the estimator's `reads`.")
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


class Sampler:
    """Samples each step's outcome. CPUE is always recorded; the rest only if it is read."""

    def __init__(
        self,
        model: OperatingModel,
        noise: Noise,
        reads: Collection[str],
        recorded: Mapping[str, np.ndarray],
        state_steps: Collection[int] = (),
    ) -> None:
        self._model, self._noise, self._cpue = model, noise, recorded["cpue"]
        self._state_steps = state_steps if "true_ssb" in reads else ()
        self._key = None
        if {"lengths", "survey_lengths"} & set(reads):
            self._key = model.stock.biology.key()  # type: ignore[attr-defined]
        self.states: dict[int, State] = {}
        self.series = {name: self._storage(name, recorded) for name in reads}
        self._errors = {"cpue": self._index_errors("cpue", model.cpue)}
        if "survey" in reads:
            self._errors["survey"] = self._index_errors("survey", model.survey)
        if "catch" in reads:
            self._errors["catch"] = noise.lognormal(self._stream("catch"), model.catch_sigma)
        self._proportional = bool(np.all(model.cpue.exponent == 1))

    def _stream(self, purpose: str) -> str:
        return f"{purpose}:{self._model.spec.stock}"

    def _index_errors(self, name: str, index: Any) -> np.ndarray:
        return self._noise.lognormal(self._stream(name), index.sigma, scale=index.catchability)

    def _storage(self, name: str, recorded: Mapping[str, np.ndarray]) -> np.ndarray:
        if name in ("cpue", "true_ssb"):
            return recorded[name.removeprefix("true_")]
        bins = (len(self._key),) if self._key is not None and name.endswith("lengths") else ()
        return np.empty((self._noise.steps, *bins, self._noise.replicates))

    def sample(self, step: int, outcome: Outcome, population: Population) -> None:
        vulnerable = outcome.vulnerable
        if not self._proportional:
            vulnerable = power(vulnerable, self._model.cpue.exponent)
        np.multiply(vulnerable, self._errors["cpue"][step], out=self._cpue[step])
        if "catch" in self.series:
            self.series["catch"][step] = total(outcome.catch) * self._errors["catch"][step]
        if step + 1 in self._state_steps:
            self.states[step + 1] = population.state()
        if isinstance(population, AgePopulation):
            self._sample_ages(step, population)

    def _sample_ages(self, step: int, population: AgePopulation) -> None:
        observation, survey = self._model.spec.observation, self._model.survey
        if "lengths" in self.series:
            fleets = slice(None)
            if observation.lengths.fleet:
                first = self._model.fleets.names.index(observation.lengths.fleet)
                fleets = slice(first, first + 1)
            self._measure("lengths", step, population.catch_at_age(fleets), observation.lengths)
        if survey and observation.survey and {"survey", "survey_lengths"} & self.series.keys():
            met = population.surveyed_at_age(survey.timing)
            if "survey" in self.series:
                biomass = power(total(met * population.stock.biology.weight), survey.exponent)
                self.series["survey"][step] = biomass * self._errors["survey"][step]
            if "survey_lengths" in self.series:
                self._measure("survey_lengths", step, met, observation.survey.lengths)

    def _measure(self, name: str, step: int, at_age: np.ndarray, design: LengthSamples) -> None:
        assert self._key is not None
        expected = total(self._key[:, age] * numbers for age, numbers in enumerate(at_age))
        self.series[name][step] = length_sample(
            expected, design, self._noise, self._stream(name), step
        )


def power(base: np.ndarray, exponent: np.ndarray) -> np.ndarray:
    """base^exponent. NumPy's shortcuts for a lone 0.5 or 2 would make a block of one differ."""
    with np.errstate(divide="ignore"):
        return np.where(exponent == 1, base, np.exp(exponent * np.log(base)))


def length_sample(
    expected: np.ndarray, design: LengthSamples, noise: Noise, stream: str, step: int
) -> np.ndarray:
    """(bin, replicate) counts: multinomial, or Dirichlet-multinomial under an effective size."""
    n, effective = design.sample_size, design.effective_size
    if effective is not None and effective < n:
        # This concentration gives proportions the variance of a sample of the effective size.
        concentration = n * (effective - 1) / (n - effective)
        shape = concentration * expected / np.maximum(total(expected), 1e-300)
        uniform = noise.uniform(f"{stream}:dispersion", step, len(expected))
        expected = np.where(shape > 0, gammaincinv(np.maximum(shape, 1e-12), uniform), 0.0)
    return multinomial(
        n, np.ascontiguousarray(expected), noise.uniform(stream, step, len(expected))
    )


@kernel
def multinomial(size: int, weights: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """A sample for each column of `weights`, bin by bin. A column of zeros gives no fish."""
    bins, replicates = weights.shape
    counts, beyond = np.zeros((bins, replicates)), np.empty(bins)
    for i in range(replicates):
        running = 0.0
        for b in range(bins - 1, -1, -1):
            running += weights[b, i]
            beyond[b] = running
        left = size
        for b in range(bins):
            if left > 0 and weights[b, i] > 0:
                drawn = _binomial(left, weights[b, i] / beyond[b], uniform[b, i])
                counts[b, i] = drawn
                left -= drawn
    return counts


@kernel
def _binomial(n: int, p: float, u: float) -> int:
    """A binomial draw from one uniform, by spending it on outcomes outward from the mode."""
    if p >= 1 or p <= 0:
        return n if p >= 1 else 0
    mode, odds = min(int((n + 1) * p), n), p / (1 - p)
    ways = math.lgamma(n + 1) - math.lgamma(mode + 1) - math.lgamma(n - mode + 1)
    up = down = math.exp(ways + mode * math.log(p) + (n - mode) * math.log1p(-p))
    u -= up
    above = below = mode
    while u > 0 and up + down > 1e-20:
        up *= (n - above) / (above + 1) * odds
        above += 1
        u -= up
        if u <= 0:
            return above
        down = down * below / ((n - below + 1) * odds) if below > 0 else 0.0
        below -= 1
        u -= down
        if u <= 0:
            return below
    return mode
