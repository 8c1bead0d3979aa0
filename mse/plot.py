"""Figures of a result. Each takes the result (a Dataset or its folder) and returns a Figure.

All take `scenarios=` and `procedures=` to select, and `lang="es"` for Spanish.
"""

from mse.report.figures.comparison import best_scores, radar, score_table, trade_off
from mse.report.figures.dynamics import (
    boxplots,
    estimates,
    kobe,
    rules,
    status_probabilities,
    trajectories,
)

__all__ = [
    "best_scores",
    "boxplots",
    "estimates",
    "kobe",
    "radar",
    "rules",
    "score_table",
    "status_probabilities",
    "trade_off",
    "trajectories",
]
