"""Users' own rules, estimators and indicators."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

from mse.errors import InputError
from mse.formats.schema import Text
from mse.management.data import Observations
from mse.management.estimate import ESTIMATORS, Estimate, Estimator
from mse.management.rules import RULES, Rule
from mse.messages import tr
from mse.study.own_indicators import OwnIndicator, register

__all__ = ["Estimate", "Estimator", "Observations", "Rule", "estimator", "indicator", "rule"]


def rule(
    kind: str, *, gives: Literal["f", "catch"] | None = None, reads: Sequence[str] | None = None
) -> Callable[[Any], Any]:
    """Register `function(estimate, previous, **parameters)`, or a subclass of Rule, as `kind`.

    It returns one value for each replicate: an F, or with `gives="catch"` a year's catch. `reads`
    names the series that it finds in `estimate.data`.
    """
    if gives not in (None, "f", "catch"):
        raise InputError(
            tr('@mse.rule: gives should be "f" or "catch", not {gives!r}.', gives=gives)
        )
    return RULES.register(kind, **({"gives": gives} if gives else {}), **_reading(reads))


def indicator(name: Any = None, *, title: Text = "", lower_is_better: bool = False) -> Any:
    """Register `function(futures)` as an indicator, by default under the function's own name.

    It returns one value for each replicate. The indicator is their mean, and NAME_p10 a percentile.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        called = name if isinstance(name, str) else function.__name__
        register(called, OwnIndicator(function, title, lower_is_better))
        return function

    return decorate(name) if callable(name) else decorate


def estimator(kind: str, *, reads: Sequence[str] | None = None) -> Callable[[Any], Any]:
    """Register `function(data, **parameters)`, or a subclass of Estimator, as `kind`.

    It returns each replicate's status, NaN where it failed. `reads` names the series to sample.
    """
    return ESTIMATORS.register(kind, **_reading(reads))


def _reading(reads: Sequence[str] | None) -> dict[str, tuple[str, ...]]:
    if reads is None:
        return {}
    return {"reads": (reads,) if isinstance(reads, str) else tuple(reads)}
