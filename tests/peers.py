"""Whole simulations by other programs, set beside ours. `python -m tests.peers` prints them all.

Each case is a folder of `../shared/reference/peers`, with study files and the peer's figures.
"""

import json
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import mse
from tests.support import REFERENCE

PEERS = REFERENCE / "peers"
#: EqSim and the pollack study both score the last 50 years.
SCORED = slice(-50, None)
#: Above this F the stock still falls in year 200, so the medians depend on where it started.
#: EqSim starts at equilibrium under each F, and our files start at the assessed numbers.
HIGHEST_F = {"plaice": 0.5, "mackerel": 0.275}
HIGHEST_F_WITHOUT_NOISE = {"plaice": 0.5, "mackerel": 0.3}


def expected(case):
    return json.loads((PEERS / case / "expected.json").read_text(encoding="utf-8"))


def series(result, name):
    """As (procedure, replicate, year), from a result with one scenario and one fleet."""
    values = result[name].squeeze([dim for dim in ("om", "fleet") if dim in result[name].dims])
    return values.transpose("procedure", "replicate", "step").to_numpy()


def with_error(statistic, *arrays, batches):
    """A statistic of arrays (..., replicate, year), and its standard error from equal batches."""
    split = (np.split(array, batches, axis=-2) for array in arrays)
    parts = [statistic(*batch) for batch in zip(*split, strict=True)]
    return statistic(*arrays), np.std(parts, axis=0, ddof=1) / np.sqrt(batches)


def compared(rows):
    """`gap` is relative. `z` is the difference over its standard error, where it has one."""
    table = pd.DataFrame(rows)
    error = np.hypot(table["peer_se"], table["our_se"])
    difference = table["ours"] - table["peer"]
    table["gap"] = difference / table["peer"]
    table["z"] = difference / error.where(error > 1e-6)
    return table


def row(quantity, peer, ours, **labels):
    """`peer` and `ours` are each a value and its standard error."""
    figures = dict(zip(("peer", "peer_se", "ours", "our_se"), (*peer, *ours), strict=True))
    return labels | {"quantity": quantity} | {name: float(x) for name, x in figures.items()}


def pooled_median(values):
    return np.median(values, axis=(-2, -1))


def f_at_peak(f, landings):
    """The vertex of a parabola through the highest median landings and their two neighbours."""
    medians = pooled_median(landings)
    top = np.clip(medians.argmax(), 1, len(f) - 2)
    a, b, _ = np.polyfit(f[top - 1 : top + 2], medians[top - 1 : top + 2], 2)
    return -b / (2 * a)


def f_at_risk(f, below):
    """The F at which the risk first reaches 5%, by linear interpolation."""
    risk = below.mean(axis=(-2, -1))
    over = max(1, np.argmax(risk >= 0.05))
    return np.interp(0.05, risk[over - 1 : over + 1], f[over - 1 : over + 1])


def eqsim(stock, case):
    """Long-term medians at each F, and the reference points. Errors come from ten batches, as
    EqSim's do, and the replicates are as many as EqSim's.
    """
    peer = expected(f"eqsim-{stock}")
    theirs, f = peer["cases"][case], np.array(peer["f"])
    highest = HIGHEST_F_WITHOUT_NOISE if case == "deterministic" else HIGHEST_F
    f, rule = f[f <= highest[stock]], theirs["procedures"].partition("-")[0]
    result = mse.run(
        PEERS / f"eqsim-{stock}" / theirs["experiment"],
        scenarios=[theirs["scenario"]],
        procedures=[f"{rule}-{1000 * each:.0f}" for each in f],
        replicates=theirs["replicates"],
    )
    ssb, landings = (series(result, name)[..., SCORED] for name in ("ssb", "catch"))
    batches, rows = min(10, theirs["replicates"]), []
    for name, values in {"landings": landings, "ssb": ssb}.items():
        ours = np.transpose(with_error(pooled_median, values, batches=batches))
        peers = np.transpose([theirs[name]["value"], theirs[name]["se"]])[: len(f)]
        rows += [row(name, a, b, f=each) for each, a, b in zip(f, peers, ours, strict=True)]
    points = {
        "f_msy": (f_at_peak, landings),
        "f_p05": (f_at_risk, ssb < peer["settings"]["Blim"]),
    }
    for name, (find, values) in points.items():
        if name in theirs:
            ours = with_error(lambda part, find=find: find(f, part), values, batches=batches)
            rows.append(row(name, (theirs[name]["value"], theirs[name]["se"]), ours))
    return compared(rows)


def msetool_deterministic(scenario):
    """Every year's SSB and catch under each procedure."""
    theirs = expected("msetool-annual")["deterministic"][scenario]
    result = mse.run(PEERS / "msetool-annual/experiment-deterministic.toml", scenarios=[scenario])
    return compared(
        row(name, (peer, 0), (ours, 0), procedure=procedure, year=year)
        for name in ("ssb", "catch")
        for procedure, values in zip(result.indexes["procedure"], series(result, name), strict=True)
        for year, (peer, ours) in enumerate(zip(theirs[procedure][name], values[0], strict=True), 1)
    )


def msetool_stochastic():
    """Risk, mean catch, and percentiles in years 10 and 30, from 4,000 replicates."""
    peer, rows = expected("msetool-annual"), []
    result = mse.run(PEERS / "msetool-annual/experiment-stochastic.toml", replicates=4000)
    for i, procedure in enumerate(result.indexes["procedure"]):
        values = {name: series(result, name)[i] for name in ("ssb", "catch")}
        figures = {
            "risk": (np.mean, values["ssb"] < 0.2 * peer["reference_points"]["SSB0"]),
            "mean_catch": (np.mean, values["catch"]),
        }
        for name, year, level in product(values, (10, 30), (5, 50, 95)):
            percentile = partial(np.percentile, q=level)
            figures[f"{name}_year{year}_p{level:02}"] = percentile, values[name][:, [year - 1]]
        for name, theirs in peer["stochastic"]["procedures"][procedure].items():
            ours = with_error(*figures[name], batches=20)
            rows.append(row(name, (theirs["value"], theirs["se"]), ours, procedure=procedure))
    return compared(rows)


def pollack(experiment="experiment-plugin.toml", scenario="base"):
    """The rfb rule's figures, from 2,000 replicates.

    The study published no errors. Where the case gives no estimate of one, it is taken as twice
    ours, since the study had 500 replicates.
    """
    folder, peer, rows = PEERS / "wklife-pollack-rfb", expected("wklife-pollack-rfb"), []
    points, replicates = peer["settings"], 2000
    plugins = [folder / "as_published.py"] if "plugin" in experiment else []
    result = mse.run(
        folder / experiment, scenarios=[scenario], replicates=replicates, plugins=plugins
    )
    ssb, catch = (series(result, name)[..., SCORED] for name in ("ssb", "catch"))
    # The study counts a stock whose SSB has once been under 1 as gone for good.
    alive = np.minimum.accumulate(ssb, axis=-1) >= 1
    ssb, catch = ssb * alive, catch * alive
    for i, procedure in enumerate(result.indexes["procedure"]):
        theirs, below = peer["cases"][procedure], ssb[i] < points["Blim"]
        figures = {
            "risk_Blim": (np.mean, below),
            "risk_Blim_first10": (np.mean, below[:, :10]),
            "risk_collapse": (np.mean, ~alive[i]),
            "SSB_rel": (np.median, ssb[i] / points["Bmsy"]),
            "Catch_rel": (np.median, catch[i] / points["MSY"]),
        }
        for name, figure in figures.items():
            value, error = with_error(*figure, batches=20)
            scaled = error * np.sqrt(replicates / points["replicates"])
            their_error = theirs.get(f"{name}_se", scaled)
            rows.append(row(name, (theirs[name], their_error), (value, error), procedure=procedure))
    return compared(rows)


def main():
    warnings.simplefilter("ignore")
    tables = {
        f"EqSim, {stock}, {case}": eqsim(stock, case)
        for stock in ("plaice", "mackerel")
        for case in expected(f"eqsim-{stock}")["cases"]
    }
    for scenario in expected("msetool-annual")["deterministic"]:
        table = msetool_deterministic(scenario).query("peer > 1e-6")
        worst = table["gap"].abs().groupby([table["procedure"], table["quantity"]]).idxmax()
        tables[f"MSEtool, {scenario}: the worst years"] = table.loc[worst]
    tables["MSEtool, stochastic"] = msetool_stochastic()
    tables["Pollack, with the plugin"] = pollack()
    for scenario in ("base", "noisy-lengths"):
        tables[f"Pollack, with keys alone, {scenario}"] = pollack("experiment.toml", scenario)
    for title, table in tables.items():
        print(f"\n{title}\n{table.to_string(index=False, float_format='{:.6g}'.format)}")


if __name__ == "__main__":
    main()
