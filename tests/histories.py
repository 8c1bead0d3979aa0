"""Invented stocks with a simulated past, and tables of data."""

import numpy as np
import pandas as pd
import tomli_w

from tests.support import changed, write_study

YEARS = np.arange(2005, 2025)
#: An annual stock with lengths, at its target.
STOCK = {
    "first_year": 2025,
    "biology": {
        "ages": 12,
        "natural_mortality": 0.3,
        "growth": {"l_inf": 60, "k": 0.18, "recruit_length": 14},
        "weight": {"log_a": -5, "b": 3},
        "maturity": {"l50": 30, "l95": 38},
        "length_bins": {"first": 2, "last": 86, "width": 2},
    },
    "recruitment": {"unfished_ssb": 1000, "steepness": 0.8, "sigma": 0.4},
    "fleets": {"trawl": {"selectivity": {"shape": "logistic", "l50": 28, "l95": 34}}},
    "observation": {"indices": {"acoustic": {}}},
    "history": {"file": "assessed.csv", "data": "data.csv"},
}


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def past(seed=0, sigma=0.2):
    """SSB falls to 400, and the index is a hundredth of it."""
    rng, ssb = np.random.default_rng(seed), np.linspace(600, 400, len(YEARS))
    return pd.DataFrame(
        {
            "year": YEARS,
            "ssb": ssb,
            "catch": rng.uniform(70, 100, len(YEARS)).round(1),
            "acoustic": 0.01 * ssb * np.exp(sigma * rng.standard_normal(len(YEARS))),
            "mean_length": np.linspace(41, 38, len(YEARS)),
        }
    )


def write(folder, procedure, model=None, data=None, base=STOCK, files=None, **experiment):
    data = past() if data is None else data
    tables = {"data.csv": data.drop(columns="ssb", errors="ignore").to_csv(index=False)}
    tables["assessed.csv"] = past()[["year", "ssb"]].to_csv(index=False)
    own = {"estimator": None, "rule": None}
    path = write_study(folder, model, own, tables | (files or {}), base, **experiment)
    (folder / "procedure.toml").write_text(tomli_w.dumps(changed({}, procedure)), encoding="utf-8")
    return path
