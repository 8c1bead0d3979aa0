"""Values that know their steps, so that two tables are joined by date and never by position."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np


@dataclass(frozen=True)
class TimeSeries:
    """A row for each step from `first` on. Step 0 starts the projection, and NaN is missing."""

    #: Its axis is time, so `arrays.take` must not pick posterior draws from it.
    has_draws: ClassVar[bool] = False

    first: int = 0
    values: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def stop(self) -> int:
        """The step after the last row."""
        return self.first + len(self.values)

    @property
    def last_known(self) -> int | None:
        """The latest step that has a value. A sample of lengths has one if it has any fish."""
        is_known = self.values.any(axis=1) if self.values.ndim > 1 else np.isfinite(self.values)
        rows = np.flatnonzero(is_known)
        return self.first + int(rows[-1]) if rows.size else None

    def between(self, first: int, stop: int) -> np.ndarray:
        """The rows from `first` up to `stop`. Those that it lacks are missing, or have no fish."""
        blank = 0.0 if self.values.ndim > 1 else np.nan
        rows = np.full((max(stop - first, 0), *self.values.shape[1:]), blank)
        low, high = max(first, self.first), min(stop, self.stop)
        if low < high:
            rows[low - first : high - first] = self.values[low - self.first : high - self.first]
        return rows

    def before(self, stop: int) -> "TimeSeries":
        return TimeSeries(min(self.first, stop), self.values[: max(stop - self.first, 0)])

    def times(self, factor: float) -> "TimeSeries":
        return TimeSeries(self.first, factor * self.values)

    def after(self, earlier: "TimeSeries") -> "TimeSeries":
        """These rows, led by those of another series that they do not go back to."""
        first = min(earlier.first, self.first)
        return TimeSeries(first, np.concatenate([earlier.between(first, self.first), self.values]))
