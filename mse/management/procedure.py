"""A management procedure: its file, and the checks on what its estimator and rule return."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny

import mse.management.estimators  # noqa: F401  (registers the built-in kinds)
from mse.errors import ProcedureError
from mse.formats.schema import Fraction, KeyProblem, NonNegative, Positive, Spec, Text
from mse.management.data import Observations
from mse.management.estimate import ESTIMATORS, Estimate, Estimator
from mse.management.registry import BUILT_IN, Part, describe
from mse.management.rules import RULES, Rule
from mse.messages import tr, word
from mse.population.model_spec import Closure


class Procedure(Spec):
    title: Text = ""
    #: A short name for tables and figures.
    label: Text = ""
    control: Literal["effort", "catch"] = "effort"
    estimator: Annotated[SerializeAsAny[Estimator], BeforeValidator(ESTIMATORS.build)]
    rule: Annotated[SerializeAsAny[Rule], BeforeValidator(RULES.build)]
    interval_years: Annotated[int, Field(ge=1)] = 1
    lag_steps: Annotated[int, Field(ge=0)] = 0
    max_increase: NonNegative | None = None
    max_decrease: Fraction | None = None
    cap: NonNegative | None = None
    closure: Closure | None = None
    allocation: dict[str, Fraction] | None = None
    max_f: Annotated[Positive, Field(le=100)] = 3.0
    knows: Literal["assessment", "draw"] = "assessment"
    monitoring: bool = True

    def check(self) -> None:
        if self.rule.gives == "catch" and self.control != "catch":
            raise KeyProblem(
                "control", tr('the rule {kind} needs control = "catch".', kind=self.rule.kind)
            )
        if self.allocation is not None and self.control != "catch":
            raise KeyProblem("allocation", tr('shares out a catch, so it needs control = "catch".'))
        if self.allocation is not None and abs(sum(self.allocation.values()) - 1) > 0.011:
            raise KeyProblem("allocation", tr("the shares should add up to 1."))
        built_in = self.estimator.origin == BUILT_IN
        if self.rule.needs_catch_ratio and built_in and self.estimator.kind != "cpue":
            raise KeyProblem(
                "estimator.kind", tr('the rule {kind} needs kind = "cpue".', kind=self.rule.kind)
            )

    @property
    def forecasts(self) -> bool:
        """Whether the amount of the advice depends on a forecast."""
        converts = self.control == "catch" and self.rule.gives == "f"
        return converts or self.rule.max_risk is not None

    @property
    def limits_change(self) -> bool:
        return self.max_increase is not None or self.max_decrease is not None

    def assessment_steps(self, steps: int, steps_per_year: int) -> range:
        """When advice is renewed: from the first new year by which there are any data."""
        first_year = self.lag_steps // steps_per_year + 1
        return range(first_year * steps_per_year, steps, self.interval_years * steps_per_year)

    def bounded(
        self, value: np.ndarray, last: np.ndarray, working: dict[str, np.ndarray]
    ) -> np.ndarray:
        """Within the limits on change, and then the cap. Each leaves its value in `working`."""
        if self.limits_change:
            value = working["change"] = self._within_change_limits(value, last)
        if self.cap is not None:
            value = working["cap"] = np.minimum(value, self.cap)
        return value

    def _within_change_limits(self, wanted: np.ndarray, last: np.ndarray) -> np.ndarray:
        if self.max_increase is not None:
            # A limit in proportion to zero would keep a closed fishery closed for ever.
            wanted = np.where(last > 0, np.minimum(wanted, last * (1 + self.max_increase)), wanted)
        if self.max_decrease is not None:
            wanted = np.maximum(wanted, last * (1 - self.max_decrease))
        return wanted


def call(part: Any, noun: str, *inputs: Any) -> Any:
    try:
        return part(*inputs)
    except Exception as error:
        raise ProcedureError(
            tr(
                "the {noun} '{kind}' raised {error}",
                noun=word(noun),
                kind=part.kind,
                error=describe(error),
            )
        ) from error


def per_replicate(part: Part, noun: str, returned: Any, replicates: int) -> np.ndarray:
    """What a rule or an estimator returned, as a float for each replicate."""
    values = np.asanyarray(returned) if hasattr(returned, "__array__") else None
    if values is not None and values.shape == (replicates,) and values.dtype.kind in "fiu":
        return np.ma.filled(values.astype(float), np.nan)
    found = type(returned).__name__
    if values is not None:
        found = tr("an array of {dtype} with shape {shape}", dtype=values.dtype, shape=values.shape)
    raise ProcedureError(
        tr(
            "the {noun} '{kind}' returned {found}. It should return an array with one number for "
            "each replicate: shape ({replicates},). For a constant, use np.full.",
            noun=word(noun),
            kind=part.kind,
            found=found,
            replicates=replicates,
        )
    )


def checked_estimate(estimator: Estimator, data: Observations, replicates: int) -> Estimate:
    found = call(estimator, "estimator", data)
    estimate = found if isinstance(found, Estimate) else Estimate(found)
    status = per_replicate(estimator, "estimator", estimate.status, replicates)
    ratio = estimate.catch_ratio
    if ratio is not None:
        ratio = per_replicate(estimator, "estimator", ratio, replicates)
    return replace(estimate, status=status, catch_ratio=ratio)


def checked_rule(rule: Rule, estimate: Estimate, previous: np.ndarray) -> np.ndarray:
    values = per_replicate(rule, "rule", call(rule, "rule", estimate, previous), len(previous))
    if not 0 <= values.min() <= values.max() < np.inf:
        first = np.argmin(np.isfinite(values) & (values >= 0))
        what = "NaN" if np.isnan(values[first]) else f"{values[first]:g}"
        what = tr("a negative value, {what}", what=what) if values[first] < 0 else what
        raise ProcedureError(
            tr(
                "the rule '{kind}' returned {what} for a status of {status:.3g}. Advice should be "
                "finite and not below zero.",
                kind=rule.kind,
                what=what,
                status=estimate.status[first],
            )
        )
    return values
