"""What is sampled from the true stock."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from scipy.special import gammaincinv

from mse.population.age_structured import AgePopulation
from mse.population.arrays import total
from mse.population.compiling import kernel
from mse.population.model import Truth
from mse.population.model_spec import LengthSamples
from mse.population.noise import Noise
from mse.population.stock import Outcome, Population, State


class Sampler:
    """Samples each step's outcome. CPUE is always recorded; the rest only if it is read.

    With `monitoring`, a closed fishery is sampled as if it took a negligible catch.
    """

    def __init__(
        self,
        truth: Truth,
        noise: Noise,
        reads: Collection[str],
        recorded: Mapping[str, np.ndarray],
        monitoring: bool,
        state_steps: Collection[int] = (),
    ) -> None:
        self._truth, self._noise, self._cpue = truth, noise, recorded["cpue"]
        self._monitoring = monitoring
        self._state_steps = state_steps if "true_ssb" in reads else ()
        self._key = None
        if {"lengths", "survey_lengths"} & set(reads):
            self._key = truth.stock.biology.key()  # type: ignore[attr-defined]
        self.states: dict[int, State] = {}
        self.series = {name: self._storage(name, recorded) for name in reads}
        self._errors = {"cpue": self._index_errors("cpue", truth.cpue)}
        if "survey" in reads:
            self._errors["survey"] = self._index_errors("survey", truth.survey)
        if "catch" in reads:
            self._errors["catch"] = noise.lognormal(self._stream("catch"), truth.catch_sigma)
        self._proportional = bool(np.all(truth.cpue.exponent == 1))
        names = truth.fleets.names
        self._cpue_fleet = names.index(truth.spec.observation.cpue.fleet or names[0])

    def _stream(self, purpose: str) -> str:
        return f"{purpose}:{self._truth.spec.stock}"

    def _index_errors(self, name: str, index: Any) -> np.ndarray:
        return self._noise.lognormal(self._stream(name), index.sigma, scale=index.catchability)

    def _storage(self, name: str, recorded: Mapping[str, np.ndarray]) -> np.ndarray:
        if name in ("cpue", "true_ssb"):
            return recorded[name.removeprefix("true_")]
        bins = (len(self._key),) if self._key is not None and name.endswith("lengths") else ()
        return np.empty((self._noise.steps, *bins, self._noise.replicates))

    def sample(self, step: int, f: np.ndarray, outcome: Outcome, population: Population) -> None:
        vulnerable = outcome.vulnerable
        if not self._proportional:
            vulnerable = power(vulnerable, self._truth.cpue.exponent)
        np.multiply(vulnerable, self._errors["cpue"][step], out=self._cpue[step])
        if not self._monitoring:
            self._cpue[step, f[self._cpue_fleet] == 0] = np.nan
        if "catch" in self.series:
            self.series["catch"][step] = total(outcome.catch) * self._errors["catch"][step]
        if step + 1 in self._state_steps:
            self.states[step + 1] = population.state()
        if isinstance(population, AgePopulation):
            self._sample_ages(step, f, population)

    def _sample_ages(self, step: int, f: np.ndarray, population: AgePopulation) -> None:
        observation, survey = self._truth.spec.observation, self._truth.survey
        if "lengths" in self.series:
            caught = population.catch_at_age(self._measured_effort(step, f))
            self._measure("lengths", step, caught, observation.lengths)
        if survey and observation.survey and {"survey", "survey_lengths"} & self.series.keys():
            met = population.surveyed_at_age(survey.timing)
            if "survey" in self.series:
                biomass = power(total(met * population.stock.biology.weight), survey.exponent)
                self.series["survey"][step] = biomass * self._errors["survey"][step]
            if "survey_lengths" in self.series:
                self._measure("survey_lengths", step, met, observation.survey.lengths)

    def _measured_effort(self, step: int, f: np.ndarray) -> np.ndarray:
        """The (fleet, replicate) F whose catch is measured. Monitoring keeps the open seasons."""
        fleets, chosen = self._truth.fleets, self._truth.spec.observation.lengths.fleet
        measured = np.array([chosen in (None, name) for name in fleets.names])[:, None]
        effort = f * measured
        idle = ~effort.any(axis=0)
        if not (self._monitoring and idle.any()):
            return effort
        usual = (fleets.shares * measured)[:, None] * fleets.seasonal
        usual = np.where(usual.any(axis=(0, 1)), usual[:, step % usual.shape[1]], measured)
        return np.where(idle, usual, effort)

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
