"""Figures of a result. Each takes the result (a Dataset or its folder) and returns a Figure.

All take `stock=`, `scenarios=` and `procedures=` to select, and `lang="es"` for Spanish.
Without `lang`, they follow the environment variable MSE_LANG.
"""

from mse.report.figures.comparison import best_scores, radar, score_table
from mse.report.figures.dynamics import (
    boxplots,
    estimates,
    rules,
    status_probabilities,
    trajectories,
)
from mse.report.figures.kobe import kobe
from mse.report.figures.trade_off import trade_off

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
