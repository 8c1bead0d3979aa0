"""What can be moved of a rule: a slider for each of its numbers, and the corners of its curve."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from mse.errors import InputError
from mse.management.probing import STATUS
from mse.management.procedure import Procedure
from mse.management.registry import BUILT_IN
from mse.management.rules import HockeyStick, Ramp, Rule
from mse.messages import tr
from mse.report.language import Language
from mse.report.search_findings import key_in_words
from mse.simulation.result import labels
from mse.study.experiment import Experiment
from mse.study.numeric_keys import NumericKey, numeric_keys, stated, with_values
from mse.workshop import limits

#: The one key that is no number. It decides whether a closed season lowers the year's effort.
EFFORT = "closure.effort"
_MULTIPLIER = "rule.multiplier"
#: A change of a key from the starting rule's. None takes the key away.
Changes = Mapping[str, float | str | None]


@dataclass(frozen=True)
class Slider:
    key: str
    label: str
    group: str
    #: None while it is switched off; it then shows `usual`.
    value: float | None
    usual: float
    low: float
    high: float
    step: float
    can_be_off: bool
    in_percent: bool


@dataclass(frozen=True)
class Corner:
    status: float
    height: float
    #: The keys that it sets as it moves sideways and up, and its height for a unit of the second.
    across: str | None
    up: str | None
    unit: float


@dataclass(frozen=True)
class Shape:
    #: The advised F over the target F, from a status of 0 to 2. Empty if the rule is no curve.
    curve: list[float]
    corners: list[Corner]


class Controls:
    """Those of one starting rule."""

    def __init__(self, procedure: Procedure, experiment: Experiment) -> None:
        self.procedure, self._seasons = _with_corners(procedure), experiment.steps_per_year
        corners = self.procedure.rule.corners(_limit_status(experiment))
        self._corners = {f"rule.{name}": round(status, 4) for name, status in corners.items()}
        found = numeric_keys(self.procedure, self._seasons).values()
        self._keys = {each.key: each for each in found if _is_managers_choice(each)}
        if procedure.control == "effort":
            self._keys.pop("max_f", None)
        for name, key in self._keys.items():
            if name in self._corners:  # one that is left to its default is still somewhere
                value = self._corners[name] if key.value is None else key.value
                self._keys[name] = replace(key, value=value, is_optional=False)

    def changed(self, changes: Changes) -> Procedure:
        values = {key: self._checked(key, value) for key, value in changes.items()}
        return with_values(self.procedure, values, self._seasons, tr("This rule"))

    def _checked(self, name: str, value: float | str | None) -> float | str | None:
        if name == EFFORT and isinstance(value, str):
            return value
        if key := self._keys.get(name):
            if value is None and self._can_be_off(key):
                return None
            most = limits.WHOLE_NUMBER if key.is_whole else limits.NUMBER
            if isinstance(value, int | float) and abs(value) <= most:
                return int(value) if value == int(value) else value
        raise InputError(tr("{key}: the panel has no such number, or this is too large.", key=name))

    def _can_be_off(self, key: NumericKey) -> bool:
        """A file cannot take away a key that comes with the rule."""
        return key.is_optional and key.key not in self.procedure.rule.usual

    def sliders(self, advice: float, t: Language) -> Iterator[Slider]:
        """`advice` is a typical amount of it, which sets the scale of a cap."""
        for key in self._keys.values():
            is_amount = key.key == "cap" or key.key.endswith("_amount")
            low, high, step = _span(key, advice if is_amount else 0.5 if _is_share(key) else 1.0)
            # A bound may itself be out of bounds, as 0 is for a trigger.
            low += 0 if self._takes(key, low) else step
            high -= 0 if self._takes(key, high) or high < key.high else step
            usual = advice if key.key == "cap" else low + (high - low) / 5
            usual = round(round(usual / step) * step, 12)
            if key.value is not None or not key.key.startswith("rule.") or self._takes(key, usual):
                about = key.key, self._label(key.key, t), _group(key), key.value, usual
                yield Slider(*about, low, high, step, self._can_be_off(key), self._in_percent(key))

    def _in_percent(self, key: NumericKey) -> bool:
        """Shares are, and what the curve's own axes show."""
        return _is_share(key) or key.key == _MULTIPLIER or key.key in self._corners

    def differences(self, other: Procedure, t: Language) -> Iterator[str]:
        """In words, each number in which another differs from the starting rule."""
        theirs = numeric_keys(other, self._seasons)
        for name, key in self._keys.items():
            value = theirs[name].value
            if value != key.value and not (value is None and name in self._corners):
                shown = t("panel.off") if value is None else t.short(value)
                if value is not None and self._in_percent(key):
                    shown = t("format.percent", value=t.short(100 * value))
                yield f"{self._label(name, t)}: {shown}"
        if other.closure and other.closure != self.procedure.closure and any(other.closure.closed):
            yield t(f"panel.effort.{other.closure.effort}")

    def _takes(self, key: NumericKey, value: float) -> bool:
        try:
            self.changed({key.key: value})
        except InputError:
            return False
        return True

    def _label(self, key: str, t: Language) -> str:
        if key.startswith("closure.closed."):
            seasons = t.section("season")
            name = seasons.get(str(self._seasons), seasons["other"])
            return name.format(number=int(key.rpartition(".")[2]) + 1)
        is_own = key.removeprefix("rule.") not in Rule.model_fields and key.startswith("rule.")
        if is_own and self.procedure.rule.origin != BUILT_IN:
            return key.removeprefix("rule.")
        # A series' trigger means something else.
        is_plain = key == _MULTIPLIER or isinstance(self.procedure.rule, HockeyStick)
        plain = t.section("slider").get(key) if is_plain or not key.startswith("rule.") else None
        return plain or key_in_words(key, t)


def _with_corners(procedure: Procedure) -> Procedure:
    """A ramp has no numbers to move. This hockey stick gives the very same advice."""
    if type(procedure.rule) is not Ramp:
        return procedure
    document = stated(procedure)
    document["rule"] |= {"kind": "hockey-stick", "limit": 0.0, "trigger": 1.0}
    changed = Procedure.model_validate(document)
    return changed if type(changed.rule) is HockeyStick else procedure


def _is_managers_choice(key: NumericKey) -> bool:
    """Not how good the estimator is, nor the calendar, nor shares that must add up to 1."""
    table, *rest = key.key.split(".")
    is_calendar = key.is_whole and key.key.rpartition(".")[2].isdecimal()
    return not is_calendar and (not rest or table in ("rule", "closure"))


def _is_share(key: NumericKey) -> bool:
    return key.key == "max_increase" or (key.low, key.high) == (0, 1)


def _group(key: NumericKey) -> str:
    table, _, rest = key.key.partition(".")
    if table == "rule":
        return "rule" if key.value is not None else "more"
    if rest:
        return table
    return "change" if key.key in ("max_increase", "max_decrease", "min_change") else "more"


def _span(key: NumericKey, scale: float) -> tuple[float, float, float]:
    """A slider's ends and step: about twice its value or `scale`, within what the key allows."""
    value = key.value or 0
    reach = 2 * max(abs(value), 3 if key.is_whole else scale)
    low = max(key.low, -reach if value < 0 else 0)
    high = max(min(key.high, reach), low + 1e-9)
    if key.is_whole:
        return low, high, 1
    step = 10.0 ** math.floor(math.log10((high - low) / 50))
    return low, round(math.floor(high / step + 1e-9) * step, 12), step


def _limit_status(experiment: Experiment) -> float:
    first = experiment.scenarios[0]
    reference = experiment.steered_by.get(first.name, first).view.assessed.reference
    return float(reference.b_limit[0] / reference.b_target[0])


def shape_of(trial: Experiment) -> Shape:
    """That of an experiment's one procedure."""
    rule, curve = trial.variants[0].procedure.rule, labels(trial)["rule_curve"].to_numpy()[0]
    if not np.isfinite(curve).all():
        return Shape([], [])
    places = rule.corners(_limit_status(trial))
    movable = {f"rule.{key}": at for key, at in places.items() if key in type(rule).model_fields}
    lower = sorted(movable.items(), key=lambda pair: pair[1])
    across, status = lower.pop() if lower else (None, 1.0)
    # Just past the corner, since a rule may jump there.
    height = float(curve[min(np.searchsorted(STATUS, status, "right"), len(curve) - 1)])
    height = height if across else float(np.interp(status, STATUS, curve))
    unit = height / rule.multiplier if height else 1.0
    corners = [Corner(status, height, across, _MULTIPLIER, unit)]
    for key, at in lower:
        if isinstance(rule, HockeyStick):
            corners.insert(0, Corner(at, rule.floor * height, key, "rule.floor", height or 1.0))
        else:
            corners.insert(-1, Corner(at, float(np.interp(at, STATUS, curve)), key, None, 1.0))
    return Shape(curve.round(5).tolist(), [each for each in corners if each.status <= STATUS[-1]])
