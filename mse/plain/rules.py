"""Harvest control rules on status, and the bounds on their advice."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mse.plain.values import Values


def hockey_stick(x: np.ndarray, limit: np.ndarray, rule: Values) -> np.ndarray:
    trigger, floor = rule.get("trigger", 1), rule.get("floor", 0)
    limit = np.minimum(rule.get("limit", limit), trigger)
    return floor + (1 - floor) * np.clip((x - limit) / np.maximum(trigger - limit, 1e-12), 0, 1)


#: The share of the target F at a status x, given the limit as a status, and the rule's keys.
SHARE_OF_TARGET_F: dict[str, Callable[[np.ndarray, np.ndarray, Values], Any]] = {
    "constant": lambda x, limit, rule: np.ones_like(x),
    "escapement": lambda x, limit, rule: np.ones_like(x),
    "ramp": lambda x, limit, rule: np.minimum(1, x),
    "linear": lambda x, limit, rule: x,
    "power": lambda x, limit, rule: x ** rule.get("exponent", 0.5),
    "hockey-stick": hockey_stick,
    "excess-over-limit": lambda x, limit, rule: np.where(x >= 1, 1, np.clip(x / limit - 1, 0, 1)),
}
RULES = (*SHARE_OF_TARGET_F, "effort-ratio", "constant-catch")


def bounded(advice: np.ndarray, last: np.ndarray, status: np.ndarray, keys: Values) -> np.ndarray:
    """The limits on change come first, then the least change, and then the cap."""
    held = advice
    if "max_increase" in keys:  # a closed fishery reopens freely
        held = np.where(last > 0, np.minimum(held, last * (1 + keys["max_increase"])), held)
    if "max_decrease" in keys:
        held = np.maximum(held, last * (1 - keys["max_decrease"]))
    if "max_change_amount" in keys:
        held = np.clip(held, last - keys["max_change_amount"], last + keys["max_change_amount"])
    if "change_trigger" in keys:
        held = np.where(status >= keys["change_trigger"], held, advice)
    if keys.keys() & {"min_change", "min_change_amount"}:
        least = np.maximum(keys.get("min_change", 0) * last, keys.get("min_change_amount", 0))
        held = np.where((np.abs(held - last) < least) & (held > 0), last, held)
    return np.minimum(held, keys.get("cap", np.inf))
