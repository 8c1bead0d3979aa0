"""Prints the tables of docs/validation.md.

python -m scripts.validate
"""

import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy

import mse
from mse.assessment.fit import interval
from scripts import published, simulate

#: How many series the depletion model is tried on, at each level of noise.
SERIES = {0.03: 60, 0.1: 160, 0.2: 60}


def markdown(table: pd.DataFrame) -> None:
    rows = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    print("\n".join(f"| {' | '.join(map(str, row))} |" for row in rows), end="\n\n")


def beside(ours: pd.DataFrame, theirs: pd.DataFrame) -> None:
    def shown(value: float) -> str:
        return f"{value:,.0f}" if value >= 100 else f"{value:.2f}"

    cells = ours.loc[theirs.index, theirs.columns].map(shown) + " (" + theirs.map(shown) + ")"
    markdown(cells.reset_index())


def pomada(experiment: str, table: pd.DataFrame) -> None:
    ours = mse.indicators(mse.run(experiment, replicates=5000))
    beside(ours.set_index(["om", "procedure"]), table)
    print(published.gaps(ours, table), "failed:", ours["failed_estimates"].sum(), end="\n\n")


def recovery(series: pd.DataFrame, name: str, truth: np.ndarray) -> dict[str, float]:
    estimate, low, high = (series[name + ending] for ending in ("", "_low", "_high"))
    return {
        "estimate over truth": np.median(estimate / truth),
        "stated cv": np.median(series[f"{name}_se"] / estimate),
        "coverage": np.mean((low < truth) & (truth < high)),
    }


def depletion(counts: Mapping[float, int] = SERIES) -> None:
    """The correction was worked out on seeds 1 to 100, so these start at 1,001."""
    rows, groups = [], {name: fleet[0] for name, fleet in simulate.MAHI_FLEETS.items()}
    design = {"structure": "separate", "groups": groups, "diagnostics": False}
    with tempfile.TemporaryDirectory() as folder:
        for error, seed in ((e, 1001 + i) for e, count in counts.items() for i in range(count)):
            table, pulses, biomass = simulate.six_fleets(seed, error)
            table.to_csv(path := Path(folder) / "catches.csv", index=False)
            series = mse.fit("depletion", path, pulses=pulses, seed=seed, **design).tables["series"]
            published = "biomass_uncorrected" if "biomass_uncorrected" in series else "biomass"
            for estimator, name in (("published", published), ("corrected", "biomass")):
                place = {"noise": error, "estimator": estimator}
                rows.append(place | recovery(series, name, biomass))
    with_errors(pd.DataFrame(rows).groupby(["noise", "estimator"], sort=False))


def two_fleets(count: int = 100) -> None:
    """Estimates over the truth, and how often the 95% interval holds it."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(1, count + 1):
            path, ssb, fleets = simulate.two_fleets(Path(folder), seed)
            fit = mse.fit("integrated", path, diagnostics=False)
            truths = {"ssb": ssb} | {f"f_{name}": fleet.f for name, fleet in fleets.items()}
            for name, fleet in fleets.items():
                truths |= {f"{key}_{name}": getattr(fleet, key) for key in ("peak", "left", "q")}
            found = fit.summary | dict(fit.tables["series"])
            for name, truth in truths.items():
                estimate, se, true = np.atleast_1d(found[name], found[f"{name}_se"], truth)
                low, high = interval(estimate, se)
                inside = ((low < true) & (true < high))[true > 0].mean()
                ratio = np.median(estimate[true > 0] / true[true > 0])
                rows.append([name, ratio, inside, fit.converged])
    table = pd.DataFrame(rows, columns=["name", "estimate over truth", "coverage", "converged"])
    with_errors(table.groupby("name", sort=False))


def with_errors(groups: DataFrameGroupBy) -> None:
    """Each group's means, with their Monte Carlo errors."""
    mean, error = (table.map("{:.3f}".format) for table in (groups.mean(), groups.sem()))
    markdown((mean + " ± " + error).reset_index())


if __name__ == "__main__":
    pomada("pomada-industrial", published.TABLE_7)
    pomada("pomada-artisanal", published.TABLE_9)
    stocks = {name: mse.check(f"pelagic-{name}").iloc[0] for name in published.PELAGICS.index}
    beside(pd.DataFrame(stocks).T, published.PELAGICS)
    anchovy = mse.fit("catch-at-age", "anchovy", diagnostics=False)
    print({name: (anchovy.summary[name], value) for name, value in published.ANCHOVY.items()})
    print("γ:", np.abs(anchovy.tables["series"]["gamma"] - published.GAMMA).max())
    depletion()
    two_fleets()
