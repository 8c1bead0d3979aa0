"""Which catch a number is: the landings, or the landings and the discards that die."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mse.formats.tables import Table
from mse.messages import tr
from mse.notices import note

CatchKind = Literal["landings", "dead"]


@dataclass(frozen=True)
class Catches:
    """A table's amounts of all fleets, in the parts that its columns name. NaN is missing."""

    #: A lone column of catch. It does not say which catch it is, so it stands for any.
    reported: np.ndarray | None = None
    landings: np.ndarray | None = None
    discards: np.ndarray | None = None

    def each(self, function: Callable[[np.ndarray], np.ndarray]) -> "Catches":
        return Catches(*(None if part is None else function(part) for part in vars(self).values()))

    def kind_for(self, wanted: CatchKind) -> CatchKind:
        """The kind that `of` gives. Landings alone cannot give the dead catch."""
        return "landings" if self.landings is not None and self.discards is None else wanted

    def of(self, wanted: CatchKind) -> np.ndarray | None:
        if self.landings is None:
            return self.reported
        if self.discards is None or wanted == "landings":
            return self.landings
        return self.landings + self.discards


def read_catches(table: Table, whole: str, landed: str, discarded: str) -> Catches:
    """From the columns of a whole and of its two parts. Any two of them give the third."""
    has_landings, has_discards = (table.find(name) is not None for name in (landed, discarded))
    # "Landings" is also a name for the whole, so one column may answer to both.
    has_whole = table.find(whole) not in (None, table.find(landed))
    total = table.amounts(whole, np.nan) if has_whole else None
    landings = table.amounts(landed, np.nan) if has_landings else None
    if total is None:
        if landings is None or not has_discards:
            return Catches(landings=landings)
        return Catches(landings=landings, discards=table.amounts(discarded, 0.0) + 0 * landings)
    if has_discards and not has_landings:
        told = note("catch-includes-discards", "The whole is taken to include the discards.")
        table.note(told)
    if has_discards:
        known = total - table.amounts(discarded, 0.0)
        landings = known if landings is None else np.where(np.isnan(landings), known, landings)
    if landings is None:
        return Catches(reported=total)
    return _in_parts(table, whole, total, landings)


def _in_parts(table: Table, whole: str, total: np.ndarray, landings: np.ndarray) -> Catches:
    # The whole and its parts are often rounded apart.
    fits = ~((landings < 0) | (landings > 1.01 * total + 1))
    table.require(fits, whole, tr("is less than its landings or its discards. Give their sum."))
    return Catches(landings=landings, discards=total - landings)
