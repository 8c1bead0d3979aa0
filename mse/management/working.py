"""The working of one piece of advice: each line of the sum, for the advice sheet."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mse.notices import Notice


class Line(NamedTuple):
    value: np.ndarray
    #: The numbers, and the years, that went into it.
    inputs: dict[str, Any]


@dataclass
class Working:
    #: The rule's own lines, and then the value after each stage of the procedure that applied.
    lines: dict[str, Line] = field(default_factory=dict)
    stages: dict[str, np.ndarray] = field(default_factory=dict)
    #: The first and last years of each stretch of a series that was read.
    read: list[tuple[str, int, int]] = field(default_factory=list)
    #: Reasons for care, which real advice passes on.
    doubts: list[Notice] = field(default_factory=list)
    #: Whether any value was taken from the history, to be fixed once.
    fixes: bool = False
    #: What the rule takes for the stock's status, if it has a trigger of its own.
    status: np.ndarray | None = None
