"""The value of a procedure's parameter at which an indicator meets a target."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import brentq

from mse.errors import InputError, suggest
from mse.formats.schema import placing, validate
from mse.formats.toml import flatten, merge, nest
from mse.management.procedure import Procedure
from mse.messages import tr
from mse.performance.evaluation import Evaluation
from mse.performance.verdict import worst_stock
from mse.study.additions import reference_set
from mse.study.experiment import Experiment
from mse.study.grid_checks import check_measurable
from mse.study.indicator_names import is_chance
from mse.study.objectives import check_window
from mse.study.own_indicators import better_sign

_SCAN = 9
Runner = Callable[[Experiment], xr.Dataset]


@dataclass(frozen=True)
class Tuning:
    procedure: str
    parameter: str
    indicator: str
    target: float
    #: Whether `value` meets the target. If not, it is the value that came nearest.
    met: bool
    value: float
    achieved: float
    standard_error: float
    #: How many separate values in the range meet the target.
    solutions: int
    #: Every value tried, with the indicator across weighted scenarios.
    trials: pd.DataFrame


class _Trials:
    """Runs on one seed, so that every value meets the same futures."""

    def __init__(
        self,
        experiment: Experiment,
        parameter: str,
        indicator: str,
        window: str | None,
        run: Runner,
    ) -> None:
        self._experiment, self._run = experiment, run
        self._parameter, self._indicator, self._window = parameter, indicator, window
        self._document = experiment.variants[0].procedure.model_dump()
        self.current = dict(flatten(self._document)).get(parameter)
        self.found: dict[float, tuple[float, float]] = {}

    def procedure(self, value: float) -> Procedure:
        changed = merge(self._document, nest(self._parameter, value))
        return validate(Procedure, changed, tr("--parameter at {value:g}", value=value))

    def accepts(self, value: float) -> bool:
        try:
            self.procedure(value)
        except InputError:
            return False
        return True

    def __call__(self, value: float) -> float:
        if value not in self.found:
            variant = replace(self._experiment.variants[0], procedure=self.procedure(value))
            evaluation = Evaluation(self._run(replace(self._experiment, variants=[variant])))
            sign = better_sign(self._indicator)
            found = worst_stock(evaluation, self._indicator, variant.name, self._window, sign)
            self.found[value] = found.value, found.error(evaluation.replicates)
        return self.found[value][0]


def tune_procedure(
    experiment: Experiment,
    parameter: str,
    indicator: str,
    target: float,
    bounds: tuple[float, float] | None,
    window: str | None,
    run: Runner,
) -> Tuning:
    names = [variant.name for variant in experiment.variants]
    if len(names) > 1:
        raise InputError(
            tr("Say which procedure to tune with --procedure. {cure}", cure=suggest("", names))
        )
    with placing(experiment.path):
        check_measurable(experiment, indicator, "--target")
        check_window(window, experiment.spec.all_windows(experiment.spec.years), "--window")
    if not np.isfinite(target) or (is_chance(indicator) and not 0 <= target <= 1):
        raise InputError(
            tr(
                "--target: {indicator} cannot be {target:g}. A chance is from 0 to 1.",
                indicator=indicator,
                target=target,
            )
        )
    trials = _Trials(reference_set(experiment), parameter, indicator, window, run)
    scan = _scan(trials, parameter, bounds)
    gaps = {value: trials(value) - target for value in scan}
    brackets = [(a, b) for a, b in pairwise(scan) if gaps[a] * gaps[b] <= 0]
    brackets = [(a, b) for a, b in brackets if gaps[a] != 0 or a == scan[0]]
    near = scan
    if brackets and not isinstance(trials.current, int):
        low, high = min(brackets, key=lambda pair: abs(sum(pair) / 2 - (trials.current or 0)))
        brentq(
            lambda value: trials(value) - target, low, high, xtol=(high - low) * 1e-4, disp=False
        )
        near = [value for value in trials.found if low <= value <= high]
    value = min(near, key=lambda value: np.nan_to_num(abs(trials(value) - target), nan=np.inf))
    achieved, error = trials.found[value]
    # An indicator that jumps over the target has no value that meets it.
    slack = max(error if np.isfinite(error) else 0, 1e-3 * abs(target)) if brackets else 1e-9
    tried = [(tried, *found) for tried, found in sorted(trials.found.items())]
    table = pd.DataFrame(tried, columns=[parameter, indicator, f"{indicator}_se"])
    met = bool(abs(achieved - target) <= slack)
    return Tuning(
        names[0], parameter, indicator, target, met, value, achieved, error, len(brackets), table
    )


def _scan(trials: _Trials, parameter: str, bounds: tuple[float, float] | None) -> list[Any]:
    """Values across the range. By default that is from 0 to four times the present value."""
    current = trials.current
    if isinstance(current, bool | str | list):
        raise InputError(
            tr(
                "--parameter: {parameter} is not a number, so it cannot be tuned.",
                parameter=parameter,
            )
        )
    low, high = bounds or (0, 4 * current if current else 1)
    if not -np.inf < low < high < np.inf:
        raise InputError(tr("--range: {low:g} should be below {high:g}.", low=low, high=high))
    values: list[Any] = np.linspace(low, high, _SCAN).tolist()
    if isinstance(current, int):
        values = sorted({round(value) for value in np.linspace(low, high, 5 * _SCAN)})
    accepted = [value for value in values if trials.accepts(value)]
    if bounds or len(accepted) < 2:
        for value in values:
            trials.procedure(value)  # raises the reason why it is refused
    return accepted
