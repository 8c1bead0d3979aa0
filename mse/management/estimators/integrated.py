"""The integrated assessment inside the loop: the full MSE."""

import pickle
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from mse.formats.schema import KeyProblem
from mse.formats.text import relative
from mse.management.data import Observations
from mse.management.estimate import ESTIMATORS, Estimate, Estimator, Setting
from mse.messages import tr
from mse.population.arrays import total
from mse.population.model_spec import ModelSpec
from mse.population.stock import State

if TYPE_CHECKING:
    from mse.assessment.integrated.inputs import Inputs

#: A decrement this small leaves the estimates within a hundredth of a standard error.
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class History:
    """The assessment's data, with empty rows for every step of the projection."""

    inputs: "Inputs"
    steps: int
    #: The best fit to the past alone, from which each replicate's first fit starts.
    x: np.ndarray
    #: Whether it has the believed stock's ages, so that a forecast can start from its numbers.
    same_ages: bool = True


@ESTIMATORS.register("integrated")
class IntegratedEstimator(Estimator):
    """Status is the last year's fitted SSB over the target. The simulated data are appended to the
    real ones, and the model of `history.assessment` is refitted."""

    block_size = 1
    estimates_ssb = True
    estimates_state = True
    knows_history = True
    settings: dict[str, Any] = Field(default_factory=dict)
    """Overrides of the assessment's settings, such as `parameters.natural_mortality.value`."""
    estimates_target: bool = False
    """Measure status against the fit's own B0, and not the believed target SSB."""

    def series(self, spec: ModelSpec) -> tuple[str, ...]:
        survey = ("survey", "survey_lengths") if spec.observation.survey else ()
        return ("catch", "cpue", "lengths", *survey)

    def prepare(self, setting: Setting) -> History:
        from mse.assessment.integrated.dat import read_inputs

        spec = setting.spec
        if not (
            spec.history and spec.history.assessment and spec.biology and spec.biology.length_bins
        ):
            raise KeyProblem(
                "kind",
                tr(
                    "the model needs history.assessment, as `mse condition` writes it from an "
                    "integrated fit."
                ),
            )
        path = relative(setting.folder, spec.history.assessment)
        inputs = read_inputs(path).changed(
            self.settings, tr("{path}, with estimator.settings", path=path)
        )
        if inputs.settings.fleets:
            raise KeyProblem(
                "kind",
                tr(
                    "{path} assesses fleets apart, and the loop samples only the total catch and "
                    "one fleet's CPUE and lengths. Use the shortcut, or an assessment of one "
                    "fleet.",
                    path=path,
                ),
            )
        if inputs.settings.length_bins != spec.biology.length_bins:
            raise KeyProblem(
                "kind", tr("{path} and the operating model have different length_bins.", path=path)
            )
        if inputs.settings.steps_per_year != spec.steps_per_year:
            raise KeyProblem(
                "kind",
                tr("{path} and the operating model have different steps_per_year.", path=path),
            )
        past = _history(pickle.dumps(_extended(inputs, spec, setting.steps)), len(inputs.series))
        return replace(past, same_ages=inputs.settings.ages == spec.biology.ages)

    def __call__(self, data: Observations) -> Estimate:
        from mse.assessment.fitting.optimiser import in_phases, refit
        from mse.assessment.integrated.setup import build, warm_start

        history: History = data.setup
        replicates, active = data["catch"].shape[1], history.steps + data.steps
        recent = min(data.steps_per_year, active)
        ssb, target = np.full((recent, replicates), np.nan), data.reference.b_target.copy()
        settings = history.inputs.settings
        numbers, spawners = (
            np.zeros((settings.ages, replicates)),
            np.zeros((settings.lag + 1, replicates)),
        )
        for i in range(replicates):
            problem = build(_appended(history, data, i), active, pad=False)
            last, known = data.memory.get(f"fit {i}", (history.x, history.steps))
            fit = refit(problem, warm_start(problem, last, min(known, active)), _TOLERANCE)
            fit = fit if fit.converged else in_phases(problem)
            if fit.converged:
                data.memory[f"fit {i}"], found = (fit.x, active), problem.report(fit.x)
                ssb[:, i] = found["ssb"][active - recent : active]
                survivors = found["survivors"][active - 1]
                numbers[1:, i] = survivors[:-1]
                numbers[-1, i] += survivors[-1]
                spawners[:, i] = found["ssb"][np.maximum(np.arange(-len(spawners), 0) + active, 0)]
                if self.estimates_target:
                    target[i] = settings.target * found["b0"]
        state = State(numbers, spawners) if history.same_ages else None
        return Estimate(total(ssb) / recent / target, ssb=ssb, state=state)


def _extended(inputs: "Inputs", spec: ModelSpec, steps: int) -> "Inputs":
    """Rows for the future, weighted as the operating model samples them."""
    import pandas as pd

    seen, last = spec.observation, inputs.series["step"].iloc[-1]
    # A model that samples without error is still fitted with a small one.
    future = {"step": last + 1 + np.arange(steps), "catch": 0.0, "cpue": 0.0, "survey": 0.0}
    future |= {"catch_cv": max(seen.catch_sigma, 0.01), "cpue_cv": max(seen.cpue.sigma, 0.01)}
    future |= {"sample_size": seen.lengths.effective_size or seen.lengths.sample_size}
    future |= {"survey_cv": 1.0, "survey_sample_size": 0.0}
    if seen.survey:
        size = seen.survey.lengths.effective_size or seen.survey.lengths.sample_size
        future |= {"survey_cv": max(seen.survey.sigma, 0.01), "survey_sample_size": size}
    return replace(
        inputs,
        series=pd.concat([inputs.series, pd.DataFrame(future)], ignore_index=True),
        samples={n: np.pad(counts, [(0, steps), (0, 0)]) for n, counts in inputs.samples.items()},
    )


@lru_cache(maxsize=8)
def _history(pickled_inputs: bytes, steps: int) -> History:
    """Cached by content, since every cell of a grid starts from the same fit."""
    from mse.assessment.fitting.optimiser import in_phases
    from mse.assessment.fitting.starts import scatter
    from mse.assessment.integrated.setup import build

    inputs = pickle.loads(pickled_inputs)
    problem = build(inputs, steps, pad=False)
    # Every later fit starts from this one, and would stay at a worse optimum.
    fit = scatter(problem, in_phases(problem), "ssb", seed=1).best
    if not fit.converged:
        raise KeyProblem("kind", tr("the assessment does not converge on the history alone."))
    return History(inputs, steps, fit.x)


def _appended(history: History, data: Observations, replicate: int) -> "Inputs":
    """Only what the past has is appended: a stock without a CPUE series does not gain one."""
    inputs, rows = history.inputs, slice(history.steps, history.steps + data.steps)
    if data.steps <= 0:
        return inputs
    columns = {n: inputs.series[n].to_numpy(copy=True) for n in ("catch", "cpue", "survey")}
    lengths = {name: counts.copy() for name, counts in inputs.samples.items()}
    for name, values in (columns | lengths).items():
        if values.any() and name in data:
            values[rows] = np.nan_to_num(data[name][-data.steps :, ..., replicate])
    # With no fishing there is no catch rate, unless a monitoring fishery went out.
    sampled = "lengths" in data and data["lengths"][-data.steps :, :, replicate].any(axis=1)
    columns["cpue"][rows] *= (columns["catch"][rows] > 0) | sampled
    return replace(inputs, series=inputs.series.assign(**columns), samples=lengths)
