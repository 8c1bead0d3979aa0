"""The integrated assessment inside the loop: the full MSE."""

import pickle
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from mse.assessment.integrated.measures import KnownRetention, Measures, NewGear
from mse.assessment.selection import bell, over_ages, split_about
from mse.formats.schema import KeyProblem
from mse.formats.text import relative
from mse.formats.toml import flatten, merge, nest
from mse.management.data import Observations
from mse.management.estimate import ESTIMATORS, Estimate, Setting
from mse.management.estimators.agreement import check_agreement
from mse.management.estimators.fitted import FittedEstimator, age_stock_of
from mse.messages import tr
from mse.population.arrays import total
from mse.population.biology import selectivity_at_age
from mse.population.fishing_spec import Selectivity
from mse.population.model_spec import ModelSpec
from mse.population.stock import State

if TYPE_CHECKING:
    from mse.assessment.integrated.inputs import Inputs
    from mse.assessment.integrated.settings import Settings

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
class IntegratedEstimator(FittedEstimator):
    """Status is the last year's fitted SSB over the target. The simulated data are appended to the
    real ones, and the model of `history.assessment` is refitted."""

    block_size = 1
    estimates_ssb = True
    estimates_state = True
    knows_history = True
    column = "integrated"
    settings: dict[str, Any] = Field(default_factory=dict)
    """Overrides of the assessment's settings, such as `parameters.natural_mortality.value`. A
    block may start in the projection, whose steps go on from the history's."""
    estimates_target: bool = False
    """Measure status against the fit's own B0, and not the believed target SSB. The target's
    share of B0 is the believed one, or `settings.target`."""

    def series(self, spec: ModelSpec) -> tuple[str, ...]:
        survey = ("survey", "survey_lengths") if spec.observation.survey else ()
        return ("catch", "cpue", "lengths", *survey)

    def prepare(self, setting: Setting) -> History:
        path, real = _assessment(setting)
        inputs = self._with_settings(_extended(real, setting.spec, setting.steps), path)
        spec, settings = setting.spec, inputs.settings
        _check_shapes(settings, spec, path)
        # Elsewhere each step's deviation makes up for a wrong curve.
        needs_curve = self.estimates_target or not settings.deviations
        assumes_curve = "steepness" in self.settings.get("parameters", {})
        excused = ["recruitment.curve", "recruitment.breakpoint"] if assumes_curve else []
        # The steepness has a setting of its own, with which it is compared.
        setting = self.told(setting, "recruitment.steepness", *excused, needs_curve=needs_curve)
        unused = [] if needs_curve else ["recruitment.steepness"]
        check_agreement(settings, spec, self.settings, path, [*unused, *self.ignores])
        inputs = _under_measures(inputs, setting, int(real.series["step"].iloc[-1]) + 1)
        past = _history(pickle.dumps(inputs), len(real.series))
        return replace(
            past, same_ages=settings.ages == age_stock_of(setting).in_step(0).biology.ages
        )

    def _with_settings(self, inputs: "Inputs", path: Path) -> "Inputs":
        """A block may start in the projection. One that starts after this run is left out."""
        last, stated = inputs.series["step"].iloc[-1], self.settings
        for kind, starts in flatten(stated):
            if kind.startswith("blocks.") and isinstance(starts, list):
                begun = [step for step in starts if not (isinstance(step, int) and step > last)]
                stated = merge(stated, nest(kind, begun))
        return inputs.changed(stated, tr("{path}, with estimator.settings", path=path))

    def _target_share(self, data: Observations) -> np.ndarray:
        """The target as a share of B0: the stated one, or else the believed."""
        believed = data.reference.b_target / data.reference.b0
        return (
            np.full_like(believed, self.settings["target"])
            if "target" in self.settings
            else believed
        )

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
                    target[i] = self._target_share(data)[i] * found["b0"]
        state = State(numbers, spawners) if history.same_ages else None
        return Estimate(total(ssb) / recent / target, ssb=ssb, state=state)


def _assessment(setting: Setting) -> tuple[Path, "Inputs"]:
    """The file of the believed model's assessment, and what it holds."""
    from mse.assessment.integrated.dat import read_inputs

    spec = setting.spec
    if not (spec.history and spec.history.assessment and spec.biology and spec.biology.length_bins):
        raise KeyProblem(
            "kind",
            tr(
                "the model needs history.assessment, as `mse condition` writes it from an "
                "integrated fit."
            ),
        )
    path = relative(setting.folder, spec.history.assessment)
    inputs = read_inputs(path)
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
    return path, inputs


def _check_shapes(settings: "Settings", spec: ModelSpec, path: Path) -> None:
    """The simulated data must fit into the rows and columns of the real ones."""
    assert spec.biology
    if settings.length_bins != spec.biology.length_bins:
        raise KeyProblem(
            "kind", tr("{path} and the operating model have different length_bins.", path=path)
        )
    if settings.steps_per_year != spec.steps_per_year:
        raise KeyProblem(
            "kind", tr("{path} and the operating model have different steps_per_year.", path=path)
        )


def _under_measures(inputs: "Inputs", setting: Setting, start: int) -> "Inputs":
    """From the step `start` on, with a block for the procedure's gear and with its size limit."""
    settings, stock, names = (
        inputs.settings,
        age_stock_of(setting).in_step(0),
        list(setting.spec.fleets),
    )
    fleet = setting.spec.observation.lengths.fleet or names[0]
    position, gear, retention = names.index(fleet), None, None
    if fleet in setting.gear:
        gear = _new_gear(setting.gear[fleet], stock.biology.length, settings.ages)
        starts = sorted({*settings.blocks.selectivity, start})
        blocks = settings.blocks.model_copy(update={"selectivity": starts})
        settings = settings.model_copy(update={"blocks": blocks})
    if setting.size_limit and stock.fates and setting.spec.fleets[fleet].follows_advice:
        kept, dying = stock.fates.at_length[position], stock.fates.discard_mortality[position]
        retention = KnownRetention(kept[:, 0], dying.item(), stock.counts == "dead")
    measures = Measures(start, gear, retention) if gear or retention else None
    return replace(inputs, settings=settings, measures=measures)


def _new_gear(gear: Selectivity, length: np.ndarray, ages: int) -> NewGear:
    shape = bell(gear, length[:, 0])
    curve = Selectivity.model_validate({"shape": "double-normal", **shape})
    parts = split_about(*(selectivity_at_age(each, length)[:, 0] for each in (curve, gear)))
    return NewGear(shape, *(over_ages(part, ages) for part in parts))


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
