"""Users' own rules and estimators."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

from mse.errors import InputError
from mse.management.data import Observations
from mse.management.estimate import ESTIMATORS, Estimate, Estimator
from mse.management.rules import RULES, Rule

__all__ = ["Estimate", "Estimator", "Observations", "Rule", "estimator", "rule"]


def rule(kind: str, *, gives: Literal["f", "catch"] | None = None) -> Callable[[Any], Any]:
    """Register `function(estimate, previous, **parameters)`, or a subclass of Rule, as `kind`.

    It returns one value for each replicate: an F, or with `gives="catch"` a year's catch.
    """
    if gives not in (None, "f", "catch"):
        raise InputError(f'@mse.rule: gives should be "f" or "catch", not {gives!r}.')
    return RULES.register(kind, **({"gives": gives} if gives else {}))


def estimator(kind: str, *, reads: Sequence[str] | None = None) -> Callable[[Any], Any]:
    """Register `function(data, **parameters)`, or a subclass of Estimator, as `kind`.

    It returns each replicate's status, NaN where it failed. `reads` names the series to sample.
    """
    series = (reads,) if isinstance(reads, str) else tuple(reads or ())
    return ESTIMATORS.register(kind, **({} if reads is None else {"reads": series}))
