"""A depletion fit's tables: the corrected series, beside the published estimator's."""

import numpy as np
import pandas as pd

from mse.assessment.depletion.bootstrap import Correction
from mse.assessment.depletion.inputs import Fishing
from mse.assessment.fit import estimates_table, interval
from mse.assessment.fitting.solution import Solution

SERIES = ("abundance", "biomass", "recruitment", "f", "exploitation_rate")
BY_FLEET = ("fleet_f", "fleet_exploitation_rate")
_STOCK = ("abundance", "biomass")

#: The name that a user knows a parameter by, and its vector and position.
Names = dict[str, tuple[str, int]]


def tables_of(
    fishing: Fishing, solution: Solution, correction: Correction | None, names: Names
) -> dict[str, pd.DataFrame]:
    series = {"step": fishing.steps, **_columns(solution, correction, SERIES)}
    series["catch"] = fishing.catch.sum(axis=1)
    series |= {f"catch_{name}": fishing.catch[:, i] for i, name in enumerate(fishing.fleets)}
    rows = {
        name: solution.estimate(*place) if place[0] == "k" else solution.parameter(*place)
        for name, place in names.items()
    }
    stock = [name + ending for name in _STOCK for ending in ("", "_uncorrected")]
    rows |= {f"{n}_last": (series[n][-1], series[f"{n}_se"][-1]) for n in stock if n in series}
    by_fleet = {"effort": fishing.effort, "observed": fishing.numbers}
    by_fleet |= solution.columns("predicted", "residuals", "numbers")
    by_fleet |= _columns(solution, correction, BY_FLEET)
    fleets = {"step": np.tile(fishing.steps, len(fishing.fleets))}
    fleets["fleet"] = np.repeat(fishing.fleets, len(fishing.steps))
    fleets |= {name.removeprefix("fleet_"): values.T.ravel() for name, values in by_fleet.items()}
    return {
        "estimates": estimates_table(rows),
        "series": pd.DataFrame(series),
        "fleets": pd.DataFrame(fleets),
    }


def _columns(
    solution: Solution, correction: Correction | None, names: tuple[str, ...]
) -> dict[str, np.ndarray]:
    """The plain name is the best estimate's, so that whatever reads the table takes that."""
    versions: dict[str, Correction | Solution] = {"": correction or solution}
    versions |= {"_uncorrected": solution} if correction else {}
    columns: dict[str, np.ndarray] = {}
    for name in names:
        for ending, version in versions.items():
            value, error, label = version.values[name], version.errors[name], name + ending
            columns |= {label: value, f"{label}_se": error}
            if name in _STOCK:
                columns[f"{label}_low"], columns[f"{label}_high"] = interval(value, error)
    return columns
