"""Published figures to set our own beside, and the gaps between them."""

import numpy as np
import pandas as pd

PROBABILITIES = ["p_overfished", "p_overfishing", "p_collapse", "p_green"]
_CELLS = pd.MultiIndex.from_product(
    [["base", "low", "high"], ["ramp", "linear", "constant", "power"]], names=["om", "procedure"]
)
# Canales and Curiel (2025), Table 7: the industrial fishery.
TABLE_7 = pd.DataFrame(
    [
        [0.55, 0.35, 0.19, 0.38, 1.14, 1023, 7.46],
        [0.55, 0.42, 0.21, 0.35, 1.15, 1257, 7.40],
        [0.61, 0.45, 0.23, 0.30, 1.05, 1183, 7.39],
        [0.59, 0.42, 0.21, 0.31, 1.08, 1164, 7.42],
        [0.82, 0.29, 0.43, 0.16, 0.67, 504, 7.56],
        [0.82, 0.31, 0.44, 0.15, 0.66, 575, 7.56],
        [0.92, 0.44, 0.65, 0.06, 0.45, 537, 7.37],
        [0.88, 0.33, 0.53, 0.09, 0.55, 546, 7.48],
        [0.37, 0.39, 0.11, 0.49, 1.68, 1738, 7.43],
        [0.43, 0.51, 0.15, 0.36, 1.48, 2094, 7.36],
        [0.41, 0.45, 0.13, 0.41, 1.53, 1863, 7.39],
        [0.41, 0.46, 0.13, 0.40, 1.49, 1922, 7.37],
    ],
    _CELLS,
    [*PROBABILITIES, "b_ratio", "catch", "mean_length"],
)
# The same study's Table 8: the first column of each pair.
TABLE_8 = pd.Series(
    [0.59, 0.57, 0.53, 0.55, 0.40, 0.39, 0.26, 0.34, 0.72, 0.63, 0.67, 0.66], _CELLS
)
# Its Table 9, the artisanal fishery, without the fourth rule.
TABLE_9 = pd.DataFrame(
    [
        [0.59, 0.46, 0.17, 0.28, 1.04],
        [0.67, 0.75, 0.23, 0.12, 0.93],
        [0.62, 0.51, 0.18, 0.21, 0.98],
        [0.96, 0.44, 0.69, 0.03, 0.42],
        [0.97, 0.60, 0.81, 0.02, 0.34],
        [0.97, 0.51, 0.75, 0.02, 0.37],
        [0.35, 0.51, 0.05, 0.37, 1.49],
        [0.35, 0.65, 0.06, 0.27, 1.52],
        [0.32, 0.54, 0.04, 0.34, 1.53],
    ],
    _CELLS.drop("power", level="procedure"),
    [*PROBABILITIES, "b_ratio"],
)
# Canales and Jurado (2023), Tables B2 to P2. B0 and the target F are read from the row in which
# the printed ratio has most digits; the status is that of 2022.
PELAGICS = pd.DataFrame(
    {
        "macarela": [3109520 / 4.02, 0.24, 0.91, 1.17],
        "botella": [92947.4, 1.42 / 3.82, 0.34, 3.82],
        "picudillo": [96722.0 / 1.55, 1.71 / 0.60, 1.14, 0.25],
        "chuhueco": [69651.4 / 0.98, 0.46 / 0.81, 1.27, 0.31],
        "sardina": [20311.3 / 0.85, 1.12 / 2.54, 1.90, 0.44],
        "pinchagua": [195313.0, 0.53 / 1.26, 1.31, 0.46],
    },
    ["b0", "f_target", "start_b_ratio", "start_f_ratio"],
).T
# Orlando and others (2024): results, and Table 1's γ from 1990 to 2023.
ANCHOVY = {
    "mean_biomass": 1.96e6,
    "mean_ssb": 1.6e6,
    "biomass_last": 2.30e6,
    "selectivity_1": 0.03,
    "selectivity_2": 0.42,
    "selectivity_3": 0.95,
    "unfished_ssb_per_recruit": 5.99,
    "f66": 0.62,
    "f40": 2.0,
    "b_target": 746e3,
    "b_limit": 456e3,
}
GAMMA = np.array([
    816, 822, 808, 800, 792, 830, 817, 829, 828, 842, 845, 790, 835, 735, 777, 786, 777,
    800, 754, 826, 794, 802, 799, 777, 841, 731, 842, 838, 850, 837, 835, 824, 787, 789,
]) / 1000  # fmt: skip


def gaps(indicators: pd.DataFrame, published: pd.DataFrame) -> dict[str, float]:
    ours = indicators.set_index(["om", "procedure"]).loc[published.index, published.columns]
    absolute, relative = (ours - published).abs(), (ours / published - 1).abs()
    found = {
        "probabilities, mean": absolute[PROBABILITIES].to_numpy().mean(),
        "probabilities, largest": absolute[PROBABILITIES].to_numpy().max(),
        "b_ratio, mean": relative["b_ratio"].mean(),
        "b_ratio, largest": relative["b_ratio"].max(),
    }
    if "catch" in published:
        found |= {
            "catch, mean": relative["catch"].mean(),
            "mean_length, largest": absolute["mean_length"].max(),
        }
    return found
