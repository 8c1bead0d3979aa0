"""A small study for the audit's tests."""

import pandas as pd

COD = {
    "first_year": 2026,
    "biology": {
        "ages": 10,
        "first_age": 1,
        "natural_mortality": 0.2,
        "at_age": {
            "weight": [0.3, 0.8, 1.6, 2.6, 3.7, 4.8, 5.9, 6.9, 7.8, 9.5],
            "maturity": [0, 0.1, 0.4, 0.8, 1, 1, 1, 1, 1, 1],
        },
    },
    "recruitment": {"unfished_ssb": 200000, "steepness": 0.75, "sigma": 0.4},
    "fleets": {"trawl": {"selectivity": {"shape": "at-age", "values": [0.05, 0.3, 0.7] + [1] * 7}}},
    "observation": {"cpue": {"sigma": 0.2}},
}


def table(first=2006, last=2025, **columns):
    return pd.DataFrame({"year": range(first, last + 1), **columns}).to_csv(index=False)
