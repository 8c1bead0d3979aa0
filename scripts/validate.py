"""Prints the tables of docs/validation.md.

python -m scripts.validate
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import mse
from scripts import published, simulate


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


def depletion() -> None:
    rows, groups = [], {name: fleet[0] for name, fleet in simulate.MAHI_FLEETS.items()}
    with tempfile.TemporaryDirectory() as folder:
        for error in (0.01, 0.03, 0.1):
            found = []
            for seed in range(1, 161):
                table, pulses, biomass = simulate.six_fleets(seed, error)
                table.to_csv(path := Path(folder) / "catches.csv", index=False)
                fit = mse.fit("depletion", path, pulses=pulses, structure="separate", groups=groups)
                estimate, se = fit.tables["series"][["biomass", "biomass_se"]].to_numpy().T
                inside = np.abs(np.log(estimate / biomass)) < 1.96 * se / estimate
                found.append(
                    [np.median(estimate / biomass), np.median(se / estimate), inside.mean()]
                )
            rows.append([error, *np.mean(found, axis=0).round(3)])
    markdown(pd.DataFrame(rows, columns=["noise", "estimate over truth", "stated cv", "coverage"]))


if __name__ == "__main__":
    pomada("pomada-industrial", published.TABLE_7)
    pomada("pomada-artisanal", published.TABLE_9)
    stocks = {name: mse.check(f"pelagic-{name}").iloc[0] for name in published.PELAGICS.index}
    beside(pd.DataFrame(stocks).T, published.PELAGICS)
    anchovy = mse.fit("catch-at-age", "anchovy", diagnostics=False)
    print({name: (anchovy.summary[name], value) for name, value in published.ANCHOVY.items()})
    print("γ:", np.abs(anchovy.tables["series"]["gamma"] - published.GAMMA).max())
    depletion()
