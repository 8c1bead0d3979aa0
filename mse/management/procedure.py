"""A management procedure: its file, and the checks on what its estimator and rule return."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

import mse.management.estimators  # (these three register the built-in kinds)
import mse.management.ices_rules
import mse.management.series_rules  # noqa: F401
from mse.errors import ProcedureError
from mse.formats.schema import Fraction, KeyProblem, NonNegative, Positive, Spec, Text
from mse.management.data import Lacking, Observations
from mse.management.estimate import ESTIMATORS, Estimate, Estimator, NoEstimator
from mse.management.measures import SizeLimit
from mse.management.registry import BUILT_IN, Part, describe
from mse.management.rules import RULES, Escapement, Rule
from mse.management.working import Working
from mse.messages import tr, word
from mse.population.fishing_spec import Selectivity
from mse.population.model_spec import Closure


class Procedure(Spec):
    """How data become advice: an estimator, a rule, and the bounds on what they give."""

    title: Text = ""
    """Its name on the page, as text or as `{ en = "…", es = "…" }`."""
    label: Text = ""
    """A short name for tables and figures, in the same form."""
    control: Literal["effort", "catch"] = "effort"
    """Whether advice is an F for each step (`effort`), or a limit on the year's `catch`. If absent:
    `"effort"`, or `"catch"` with a rule on series."""
    estimator: Annotated[SerializeAsAny[Estimator], BeforeValidator(ESTIMATORS.build)] = (
        NoEstimator(kind="none")
    )
    """How the stock's status is found. If absent: none, for a rule that needs no status."""
    rule: Annotated[SerializeAsAny[Rule], BeforeValidator(RULES.build)]
    """The harvest control rule."""
    index: str | Annotated[dict[str, Positive], Field(min_length=1)] | None = None
    """The name of the index that is read, or a table of weights. Each of several is divided by its
    mean in the history. Unit: relative weights. If absent: the lone one; for the `production`
    estimator, all."""
    history_years: Annotated[list[int], Field(min_length=2, max_length=2)] | None = None
    """The first and last years from which a rule fixes its triggers and targets. Unit: calendar
    years. If absent: the whole history."""
    interval_years: Annotated[int, Field(ge=1)] = 1
    """The time between assessments. The advice stands in between. Unit: years."""
    assessment_years: Annotated[list[int], Field(min_length=1)] | None = None
    """The years whose advice is new, in place of `interval_years`. Unit: calendar years. If absent:
    see `interval_years`."""
    fixed_advice: list[NonNegative] | None = None
    """The advice of each of the first years, where it is settled already. The last stands until an
    assessment. Unit: as the advice. If absent: any limits that the history gives for those
    years."""
    lag_steps: Annotated[int, Field(ge=0)] = 0
    """The latest steps that an assessment lacks. With 0, its data reach the end of the year before
    the advice. Unit: steps."""
    max_increase: NonNegative | None = None
    """The largest rise from one advice to the next. A fishery that was closed reopens freely. Unit:
    share of the last advice. If absent: no limit."""
    max_decrease: Fraction | None = None
    """The largest fall from one advice to the next. Unit: share of the last advice. If absent: no
    limit."""
    max_change_amount: NonNegative | None = None
    """The largest change either way. Unit: as the advice. If absent: no limit."""
    change_trigger: Annotated[float, Field(ge=0, le=20)] | None = None
    """Those three limits apply only from this status up. Unit: multiple of the target SSB, or of
    the `trigger` of a rule on an index. If absent: they always apply."""
    min_change: Annotated[float, Field(ge=0, lt=1)] | None = None
    """A smaller change is not made, unless it closes the fishery. Unit: share of the last advice.
    If absent: any change is made."""
    min_change_amount: NonNegative | None = None
    """The same, as an amount. Unit: as the advice. If absent: any change is made."""
    cap: NonNegative | None = None
    """The highest advice. Unit: as the advice. If absent: no cap."""
    closure: Closure | None = None
    """A closed season for every fleet that follows the advice. If absent: none."""
    size_limit: SizeLimit | None = None
    """The lengths that those fleets may land. If absent: none."""
    gear: dict[str, Selectivity] = Field(default_factory=dict)
    """A new selectivity for some fleets, by name, from the projection's start."""
    limit_counts: Literal["landings", "dead"] = "landings"
    """What a catch limit, the history's catch and the reported catch count: `landings`, or with the
    `dead` discards too."""
    allocation: dict[str, Fraction] | None = None
    """Each fleet's part of a catch limit, by name. They add up to 1. Those of fleets that ignore
    advice do not count. Unit: share of the limit. If absent: as the forecast's catch."""
    max_f: Annotated[Positive, Field(le=100)] = 3.0
    """The most F that the limited fleets together exert to take a limit. The rest is a shortfall.
    Unit: per step."""
    knows: Literal["assessment", "draw"] = "assessment"
    """What managers believe: the model's own values (`assessment`), or each replicate's posterior
    `draw`."""
    monitoring: bool = True
    """A closed fishery is still sampled. With false it gives neither CPUE nor lengths, so a rule
    that reads them cannot reopen it."""

    @model_validator(mode="before")
    @classmethod
    def _with_the_rules_usual_keys(cls, table: Any) -> Any:
        rule = table.get("rule") if isinstance(table, dict) else None
        kind = RULES.kinds.get(str(rule.get("kind"))) if isinstance(rule, dict) else None
        if kind is None:
            return table
        dated = {"interval_years": 1} if table.get("assessment_years") else {}
        return kind.usual_keys(dict(rule or {})) | dated | table

    def check(self) -> None:
        self._check_estimator()
        self._check_years()
        for key in ("max_increase", "max_decrease"):
            if 0 < (getattr(self, key) or 0) < (self.min_change or 0):
                raise KeyProblem(
                    "min_change",
                    tr("is above {key}, so it would block every such change.", key=key),
                )
        if self.change_trigger is not None and not self.limits_change:
            raise KeyProblem("change_trigger", tr("needs max_increase or max_decrease. Add one."))
        if self.rule.gives == "catch" and self.control != "catch":
            raise KeyProblem(
                "control", tr('the rule {kind} needs control = "catch".', kind=self.rule.kind)
            )
        if self.limit_counts == "dead" and self.control != "catch":
            raise KeyProblem("limit_counts", tr('is about a limit, so it needs control = "catch".'))
        if self.rule.counts_live_discards and self.limit_counts != "dead":
            raise KeyProblem(
                "limit_counts",
                tr("is landings, but rule.discard_survival counts discards too. Remove one key."),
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

    def _check_estimator(self) -> None:
        rule = self.rule
        if not self.estimates and (self.forecasts or (rule.needs_estimate and not rule.reads)):
            raise KeyProblem("estimator", tr("this key is missing. Add it."))
        has_status = self.estimates or "trigger" in type(rule).model_fields
        if self.change_trigger is not None and not has_status:
            raise KeyProblem(
                "change_trigger", tr("is a status, which needs an estimator or a rule's trigger.")
            )
        if (key := self.estimator.key_for_catch_control) and not self.on_own_stock:
            raise KeyProblem(
                f"estimator.{key}", tr('acts only under control = "catch". Remove it.')
            )
        on_belief = rule.spr or rule.max_risk or isinstance(rule, Escapement)
        if self.on_own_stock and rule.gives == "f" and (on_belief or rule.builds_on_last):
            raise KeyProblem(
                "rule",
                tr(
                    "this estimator turns F into a catch on its own stock, so the rule cannot use "
                    "spr, max_risk, an escapement or the last F. Use a percentile for caution."
                ),
            )

    def _check_years(self) -> None:
        years = self.assessment_years
        if years and years != sorted(set(years)):
            raise KeyProblem("assessment_years", tr("should rise, with each year once."))
        if years and self.interval_years != 1:
            raise KeyProblem("assessment_years", tr("replaces interval_years. Remove one."))
        if self.history_years and self.history_years[0] > self.history_years[1]:
            raise KeyProblem("history_years", tr("should be the first year, and then the last."))

    @property
    def estimates(self) -> bool:
        return not isinstance(self.estimator, NoEstimator)

    @property
    def needs_status(self) -> bool:
        """Whether the amount of the advice depends on the estimate."""
        has_own = "trigger" in type(self.rule).model_fields
        by_trigger = self.change_trigger is not None and not has_own
        may_read = self.rule.needs_estimate or self.rule.origin != BUILT_IN
        return may_read or self.forecasts or by_trigger

    @property
    def on_own_stock(self) -> bool:
        """Whether a catch is worked out on the estimator's stock, and not on the believed one."""
        return self.control == "catch" and self.estimator.has_own_stock

    @property
    def forecasts(self) -> bool:
        """Whether the amount of the advice depends on a forecast."""
        converts = self.control == "catch" and self.rule.gives == "f" and not self.on_own_stock
        return converts or self.rule.max_risk is not None or isinstance(self.rule, Escapement)

    @property
    def limits_change(self) -> bool:
        return (self.max_increase, self.max_decrease, self.max_change_amount) != (None,) * 3

    @property
    def needs_last(self) -> bool:
        """Whether the advice depends on the last."""
        return self.bounds_change or self.rule.builds_on_last

    @property
    def bounds_change(self) -> bool:
        return self.limits_change or bool(self.min_change or self.min_change_amount)

    def bounded(
        self, value: np.ndarray, last: np.ndarray, status: np.ndarray, working: Working
    ) -> np.ndarray:
        """Within the limits on change, and then the cap. Each leaves its value in `working`."""
        if self.limits_change:
            held = self._within_change_limits(value, last)
            if self.change_trigger is not None:
                held = np.where(status >= self.change_trigger * (1 - 1e-12), held, value)
            value = working.stages["change"] = held
        if self.min_change or self.min_change_amount:
            least = np.maximum((self.min_change or 0) * last, self.min_change_amount or 0)
            # A closure is no small change, however little was left.
            is_small = (np.abs(value - last) < least * (1 - 1e-12)) & (value > 0)
            value = working.stages["min_change"] = np.where(is_small, last, value)
        if self.cap is not None:
            value = working.stages["cap"] = np.minimum(value, self.cap)
        return value

    def _within_change_limits(self, wanted: np.ndarray, last: np.ndarray) -> np.ndarray:
        if self.max_increase is not None:
            # A limit in proportion to zero would keep a closed fishery closed for ever.
            wanted = np.where(last > 0, np.minimum(wanted, last * (1 + self.max_increase)), wanted)
        if self.max_decrease is not None:
            wanted = np.maximum(wanted, last * (1 - self.max_decrease))
        if self.max_change_amount is not None:
            wanted = np.clip(wanted, last - self.max_change_amount, last + self.max_change_amount)
        return wanted


def call(part: Any, noun: str, *inputs: Any) -> Any:
    try:
        return part(*inputs)
    except Lacking:
        raise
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
    # A series of zeros leaves no ratio, which is a failure like any other gap in the data.
    with np.errstate(all="ignore" if rule.reads else None):
        values = per_replicate(rule, "rule", call(rule, "rule", estimate, previous), len(previous))
    if rule.reads and not (values < 0).any():
        return np.where(values < np.inf, values, np.nan)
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
