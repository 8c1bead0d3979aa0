"""A stock's real past: as it was assessed, and as it was observed."""

from dataclasses import dataclass, field

from mse.formats.series import Series
from mse.formats.time_series import TimeSeries
from mse.notices import Notice


@dataclass(frozen=True)
class Past:
    """Neither part goes beyond the step before the projection."""

    #: SSB, F and catch as they were assessed, and `vulnerable_NAME` for any index.
    assessed: dict[str, TimeSeries] = field(default_factory=dict)
    observed: Series | None = None
    #: Whether the assessed table had a row a year, so that each step holds its year's mean SSB.
    is_yearly: bool = False
    #: About how the tables were set on the model's calendar.
    notices: tuple[Notice, ...] = field(default=(), compare=False)

    @property
    def ssb(self) -> TimeSeries:
        return self.assessed.get("ssb", TimeSeries())
