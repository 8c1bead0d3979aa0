"""A new gear and a size limit that the integrated model is told of, from some step on."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class NewGear:
    #: The `peak`, `left` and `right` at which the priors of its blocks are centred.
    bell: dict[str, float]
    #: By age: its selectivity is `factor` times the fitted bell, plus `remainder`.
    factor: np.ndarray
    remainder: np.ndarray


@dataclass(frozen=True)
class KnownRetention:
    #: The share of each length class that is kept.
    kept: np.ndarray
    discard_mortality: float
    #: Whether the reported catch has the dead discards in it.
    counts_discards: bool


@dataclass(frozen=True)
class Measures:
    """Those of a lone fleet."""

    #: The value of the series' `step` from which they hold.
    start: int
    gear: NewGear | None
    retention: KnownRetention | None
