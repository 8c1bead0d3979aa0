"""What a series of recruitment deviations, or of F, says about the future."""

from dataclasses import dataclass

import numpy as np

#: A regime lasts at least this share of the series.
_SHORTEST_REGIME = 0.2


def by_season(values: np.ndarray, seasons: int) -> np.ndarray:
    """Each season's mean, starting from the season that follows the series."""
    season = np.arange(-len(values), 0) % seasons
    return np.bincount(season, values, seasons) / np.maximum(
        np.bincount(season, minlength=seasons), 1
    )


@dataclass(frozen=True)
class RecruitmentPattern:
    seasonal: np.ndarray
    sigma: float
    autocorrelation: float
    #: Productivity on each side of the likeliest single shift, and the position of that shift.
    low: float
    high: float
    shift: int


def recruitment_pattern(deviations: np.ndarray, seasons: int) -> RecruitmentPattern:
    centred = deviations - deviations.mean()
    seasonal = by_season(centred, seasons)
    left = centred - seasonal[np.arange(-len(centred), 0) % seasons]
    squares, count = left @ left, len(left)
    shortest = max(1, round(_SHORTEST_REGIME * count))
    cuts = np.arange(shortest, count - shortest + 1)
    before = np.cumsum(left)[cuts - 1]
    # The cut whose two means explain most of the variance.
    best = np.argmax(before**2 / cuts + before**2 / (count - cuts))
    low, high = sorted(np.exp([before[best] / cuts[best], -before[best] / (count - cuts[best])]))
    return RecruitmentPattern(
        seasonal=seasonal,
        sigma=float(np.sqrt(squares / max(count - seasons, 1))),
        autocorrelation=float(left[1:] @ left[:-1] / squares) if squares else 0.0,
        low=float(low),
        high=float(high),
        shift=int(cuts[best]),
    )
