"""A study's values as plain dictionaries, and which of their keys the plain version states."""

import copy
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

#: A table of a study file. Any number in it may be an array with a value for each replicate.
Values = dict[str, Any]

_GEAR = r"(shape|l50|l95|peak|left|right|values)"
_CLOSURE = r"closure\.(closed|effort)"
#: Names change no number, and no emulator reads `observation`.
MODEL_KEYS = rf"""
    (title|label|units|sources|observation)(\..*)? | relative | weight | role
  | stock | first_year | steps_per_year
  | biology\.(ages|first_age|ssb_from_age|natural_mortality|spawning_time|f_before_spawning)
  | biology\.growth\.(l_inf|k|recruit_length|t0|cv|a0) | biology\.weight\.(a|log_a|b)
  | biology\.maturity\.(l50|l95) | biology\.length_bins\.(first|last|width)
  | (biology\.at_age|by_year)\.(natural_mortality|weight|catch_weight|maturity|spawning_output)
  | by_year\.(years|until) | by_year\.fleets\.[^.]+\.(selectivity|catch_weight|retention)
  | changes\.[^.]+\.(of|fleet|ages|year|until|factor|sigma|autocorrelation)
  | recruitment\.(curve|unfished_ssb|unfished_recruits|steepness|breakpoint|lag|same_step)
  | recruitment\.(sigma|autocorrelation|seasonal|shares|productivity|shifts)
  | production\.(r|k|p|sigma|autocorrelation|productivity)
  | fleets\.[^.]+\.(selectivity\.{_GEAR}|retention\.(minimum|l5|maximum|values)|{_CLOSURE})
  | fleets\.[^.]+\.(discard_mortality|catch_weight|share|seasonal|implementation_sigma)
  | fleets\.[^.]+\.(overshoot|follows_advice)
  | reference\.(basis|target|limit|f_target|b_target|b_limit)
  | start\.(b_over_target|numbers|biomass|f_over_target|f|previous_ssb)
"""
PROCEDURE_KEYS = rf"""
    (title|label)(\..*)? | control | monitoring | {_CLOSURE} | gear\.[^.]+\.{_GEAR}
  | estimator\.(kind|intercept|slope|sigma|autocorrelation)
  | rule\.(kind|multiplier|spr|exponent|limit|trigger|floor|biomass|f_cap|catch)
  | interval_years | assessment_years | fixed_advice | lag_steps | cap | change_trigger
  | max_increase | max_decrease | max_change_amount | min_change | min_change_amount
  | size_limit\.(minimum|l5|maximum|discard_mortality) | limit_counts | allocation\.[^.]+ | max_f
"""
#: A scenario that gives one of these keys takes the others of its group away.
_ALTERNATIVES = (
    {"f", "f_over_target"},
    {"b_over_target", "numbers", "biomass"},
    {"unfished_ssb", "unfished_recruits"},
    {"seasonal", "shares"},
    {"recruit_length", "t0"},
    {"a", "log_a"},
)


class NotCovered(NotImplementedError):
    """The study uses a feature that the plain version does not state."""

    def __init__(self, feature: str) -> None:
        super().__init__(f"The plain version does not state {feature}.")


def dotted_keys(table: Values) -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from (f"{key}.{inner}" for inner in dotted_keys(value))
        else:
            yield key


def require_stated(table: Values, pattern: str) -> None:
    for key in dotted_keys(table):
        if not re.fullmatch(pattern, key, re.VERBOSE):
            raise NotCovered(key)


def overridden(table: Values, changes: Values) -> Values:
    """A table under a scenario's or a variant's keys. One of another kind starts afresh."""
    renamed = any(changes.get(key, table.get(key)) != table.get(key) for key in ("kind", "shape"))
    if renamed or "years" in changes or ("values" in changes and "shape" not in table):
        return changes
    replaced = {key for group in _ALTERNATIVES if group & changes.keys() for key in group}
    merged = {key: value for key, value in table.items() if key not in replaced}
    for key, value in changes.items():
        merged[key] = overridden(table.get(key, {}), value) if isinstance(value, dict) else value
    return merged


def with_draws(model: Values, draws: dict[str, np.ndarray]) -> Values:
    """A model whose numbers are the posterior's. A key is dotted, as in `start.numbers.0`."""
    model = copy.deepcopy(model)
    for key, values in draws.items():
        table: Any = model
        try:
            for part in key.split("."):
                parent, place = table, int(part) if part.isdigit() else part
                table = parent[place]
        except LookupError:
            raise NotCovered(f"{key} where only the posterior gives it") from None
        parent[place] = values
    return model
