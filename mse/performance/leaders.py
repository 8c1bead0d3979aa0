"""Which procedure leads on a measure, and whether its lead is more than simulation noise."""

import math
from dataclasses import dataclass

from mse.performance.evaluation import RISKS, Evaluation

#: Standard errors for a difference at the 5% level, and to find one four times in five.
_SIGNIFICANT, _POWERED = 1.96, 2.8


@dataclass(frozen=True)
class Lead:
    measure: str
    best: str
    second: str | None
    value: float
    #: The gap to the second, and its standard error from paired replicates.
    margin: float = math.nan
    error: float = math.nan
    replicates: int = 0

    @property
    def tied(self) -> bool:
        return self.margin < 1e-12 * max(1.0, abs(self.value))

    @property
    def within_noise(self) -> bool:
        return self.second is not None and (self.tied or self.margin <= _SIGNIFICANT * self.error)

    @property
    def replicates_needed(self) -> int | None:
        """About how many would tell the two apart, if the gap is real; None if none would."""
        if self.tied or not math.isfinite(self.error):
            return None
        needed = max(1.0, self.replicates * (_POWERED * self.error / self.margin) ** 2)
        unit = 10 ** max(0, int(math.log10(needed)) - 1)
        return math.ceil(needed / unit) * unit


def lead(evaluation: Evaluation, measure: str = "overall") -> Lead:
    """The leader across weighted scenarios: on an indicator, or overall among the acceptable."""
    if measure == "overall":
        ranking = evaluation.rank()
        values = ranking["score"][ranking["acceptable"] == ranking["acceptable"].iloc[0]]
    else:
        means = evaluation.across_scenarios(evaluation.indicators[[measure]])[measure]
        values = means.sort_values(ascending=measure in RISKS, kind="stable")
    best = str(values.index[0])
    if len(values) == 1:
        return Lead(measure, best, None, values.iloc[0])
    second = str(values.index[1])
    paired = evaluation.pulls(best, measure) - evaluation.pulls(second, measure)
    margin, error = abs(values.iloc[0] - values.iloc[1]), evaluation.standard_error(paired)
    return Lead(measure, best, second, values.iloc[0], margin, error, evaluation.replicates)
