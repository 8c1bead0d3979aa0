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

    def last_dead_per_landed(self) -> float | None:
        """In the latest row that has both parts."""
        if self.landings is None or self.discards is None or not (self.landings > 0).any():
            return None
        last = np.flatnonzero(self.landings > 0)[-1]
        return float(1 + self.discards[last] / self.landings[last])

    def of(self, wanted: CatchKind) -> np.ndarray | None:
        if self.landings is None:
            return self.reported
        if self.discards is None or wanted == "landings":
            return self.landings
        return self.landings + self.discards


def read_catches(table: Table, whole: str, landed: str, discarded: str) -> tuple[Catches, bool]:
    """From the columns of a whole and of its two parts, of which any two give the third.

    It also says whether any row had only the whole or the landings, while others had both.
    """
    # "Landings" is also a name for the whole, so one column may answer to both.
    has_whole = table.find(whole) not in (None, table.find(landed))
    blank = np.full(len(table), np.nan)
    total = table.amounts(whole, np.nan) if has_whole else blank
    landings, discards = (
        blank if table.find(name) is None else table.amounts(name, np.nan)
        for name in (landed, discarded)
    )
    # The whole and its parts are often rounded apart.
    is_short = np.nansum([landings, discards], axis=0) > 1.01 * total + 1
    if is_short.any():
        problem = tr("is less than its landings and its discards. Give their sum.")
        table.require(~is_short, whole, problem)
    if has_whole and table.find(discarded) is not None and table.find(landed) is None:
        table.note(note("catch-includes-discards", "The whole is taken to include the discards."))
    landings = np.where(np.isnan(landings), np.maximum(total - discards, 0), landings)
    total = np.where(np.isnan(total), landings + discards, total)
    if np.isfinite(total + landings).any():
        return _in_parts(total, landings), bool((np.isnan(total) != np.isnan(landings)).any())
    if np.isfinite(landings).any() or not has_whole:
        return Catches(landings=None if table.find(landed) is None else landings), False
    return Catches(reported=total), False


def _in_parts(total: np.ndarray, landings: np.ndarray) -> Catches:
    """A row that has only one of the two is split as the nearest row that has both."""
    known = np.flatnonzero((total > 0) & (landings > 0))
    per_landed = np.ones(len(total))
    if known.size:
        nearest = known[np.abs(np.arange(len(total))[:, None] - known).argmin(axis=1)]
        per_landed = total[nearest] / landings[nearest]
    landings = np.where(np.isnan(landings), total / per_landed, landings)
    total = np.where(np.isnan(total), landings * per_landed, total)
    return Catches(landings=landings, discards=np.maximum(total - landings, 0))
