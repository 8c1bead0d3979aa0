"""The procedure that is searched, and the ranges of its numbers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mse.errors import InputError, suggest
from mse.formats.schema import validate
from mse.management.procedure import Procedure
from mse.management.rules import RULES
from mse.messages import tr
from mse.study.additions import procedures_of
from mse.study.experiment import Experiment
from mse.study.numeric_keys import NumericKey, numeric_keys, stated, with_values

#: A value for each range.
Point = tuple[float, ...]
#: The best value is often a range's very end, so this much of the unit interval stands for each.
_AT_THE_END = 0.03
#: No manager would write more significant digits than these.
_DIGITS = 4


@dataclass(frozen=True)
class Range:
    key: str
    low: float
    high: float
    is_whole: bool
    #: Those of its ends that the key could go beyond.
    open_ends: Sequence[float]

    def at(self, share: float) -> float:
        """The value that lies some share of the way along."""
        width = self.high - self.low
        if self.is_whole:
            return int(min(self.high, self.low + max(0, math.floor(share * (width + 1)))))
        value = self.low + width * (share - _AT_THE_END) / (1 - 2 * _AT_THE_END)
        digits = _DIGITS + max(0, int(math.log10(max(-self.low, self.high) / width)))
        return float(min(max(float(f"{value:.{digits}g}"), self.low), self.high))

    def share_of(self, value: float) -> float:
        if self.is_whole:
            return (value - self.low + 0.5) / (self.high - self.low + 1)
        return _AT_THE_END + (1 - 2 * _AT_THE_END) * (value - self.low) / (self.high - self.low)


def values_at(ranges: tuple[Range, ...], point: Point) -> dict[str, float]:
    return {each.key: value for each, value in zip(ranges, point, strict=True)}


def spelt(values: Mapping[str, float]) -> str:
    """As they would be typed."""
    return ", ".join(f"{key} = {value}" for key, value in values.items())


@dataclass(frozen=True)
class Space:
    name: str
    #: What its winner is called among the experiment's procedures.
    winner: str
    procedure: Procedure
    ranges: tuple[Range, ...]
    seasons: int
    #: The procedure's own values, if they are all within the ranges.
    start: Point | None

    def point(self, shares: np.ndarray) -> Point:
        return tuple(each.at(share) for each, share in zip(self.ranges, shares, strict=True))

    def shares(self, point: Point) -> list[float]:
        return [each.share_of(value) for each, value in zip(self.ranges, point, strict=True)]

    def snapped(self, shares: np.ndarray) -> np.ndarray:
        """(point, range) shares, moved to the nearest that stand for a value."""
        moved = np.clip(shares, _AT_THE_END, 1 - _AT_THE_END)
        for column, each in enumerate(self.ranges):
            if each.is_whole:
                count = each.high - each.low + 1
                place = np.clip(np.floor(shares[:, column] * count), 0, count - 1)
                moved[:, column] = (place + 0.5) / count
        return moved

    def procedure_at(self, point: Point) -> Procedure:
        values = values_at(self.ranges, point)
        return with_values(self.procedure, values, self.seasons, spelt(values))


def space_of(
    experiment: Experiment, name: str | None, vary: Mapping[str, tuple[float, float]]
) -> Space:
    name, procedure = _procedure(experiment, name)
    keys = numeric_keys(procedure, experiment.steps_per_year)
    if not vary:
        raise InputError(
            tr(
                "Say what to search over, as in --vary rule.multiplier=0.2:1.5. {cure}",
                cure=suggest("", keys),
            )
        )
    for key in (key for key in vary if key not in keys):
        raise InputError(
            tr(
                "--vary: '{key}' is no number of the procedure '{name}'. {cure}",
                key=key,
                name=name,
                cure=suggest(key, keys),
            )
        )
    ranges = tuple(_range(keys[key], *ends) for key, ends in vary.items())
    own = [(each, keys[each.key].value) for each in ranges]
    within = [v for each, v in own if v is not None and each.low <= v <= each.high]
    start = tuple(within) if len(within) == len(ranges) else None
    winner = "searched"
    while winner in procedures_of(experiment):
        winner += "-again"
    return Space(name, winner, procedure, ranges, experiment.steps_per_year, start)


def _procedure(experiment: Experiment, name: str | None) -> tuple[str, Procedure]:
    """One of the experiment's, or else a kind of rule, put in the first one's place."""
    known = procedures_of(experiment)
    first = next(iter(known))
    if name is None and len(known) > 1:
        raise InputError(
            tr("Say which procedure to search with --procedure. {cure}", cure=suggest("", known))
        )
    if name is None or name in known:
        return name or first, known[name or first]
    if name not in RULES.kinds:
        raise InputError(
            tr(
                "--procedure: '{name}' is neither a procedure of the experiment nor a kind of "
                "rule. {cure}",
                name=name,
                cure=suggest(name, dict.fromkeys([*known, *RULES.kinds])),
            )
        )
    for each, procedure in known.items():
        if procedure.rule.kind == name:
            return each, procedure
    document = stated(known[first]) | {"rule": {"kind": name}, "title": "", "label": ""}
    return first, validate(Procedure, document, f"--procedure {name}")


def _range(key: NumericKey, low: float, high: float) -> Range:
    where = f"--vary {key.key}"
    if not -math.inf < low < high < math.inf:
        raise InputError(
            tr("{where}: {low:g} should be below {high:g}.", where=where, low=low, high=high)
        )
    if low < key.low or high > key.high:
        raise InputError(
            tr(
                "{where}: it can only be from {low:g} to {high:g}. Narrow the range.",
                where=where,
                low=key.low,
                high=key.high,
            )
        )
    if key.is_whole and (low % 1 or high % 1):
        raise InputError(tr("{where}: it is a whole number, so give whole ends.", where=where))
    open_ends = [end for end in (low, high) if key.low < end < key.high]
    return Range(key.key, low, high, key.is_whole, open_ends)
