"""A bundled study's grid on `mse.plain`: the yardstick for the engine's speed.

All replicates move at once, and random numbers are drawn once for the whole grid.
"""

import tomllib
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from mse.plain import OperatingModel
from mse.plain.arrays import Normal
from mse.plain.values import Values, overridden

ROOT = Path(__file__).resolve().parents[1]


def read(folder: str, name: str) -> Values:
    return tomllib.loads((ROOT / folder / f"{name}.toml").read_text(encoding="utf-8"))


def run_grid(
    name: str, replicates: int, normal: Normal | None = None, rows: np.ndarray | None = None
) -> dict[tuple[str, str], dict[str, np.ndarray]]:
    """Each scenario under each variant. `normal` and the posterior's `rows` default to NumPy's."""
    experiment, generator = read("experiments", name), np.random.default_rng(1)
    model = read("operating_models", experiment["operating_models"][0])
    procedure, years = read("procedures", experiment["procedures"][0]), experiment["years"]
    scenarios, variants, draws = model.pop("scenarios"), procedure.pop("variants"), {}
    shape = years * model.get("steps_per_year", 1), replicates
    if posterior := model.pop("posterior", None):
        table = pd.read_csv(ROOT / "operating_models" / posterior["file"])
        rows = generator.integers(len(table), size=replicates) if rows is None else rows
        draws = {key: values.to_numpy()[rows] for key, values in table.items()}
    normal = normal or cache(lambda purpose: generator.standard_normal(shape))
    history = _history(model.pop("history", {}))
    plain = OperatingModel(model, normal, draws, history)
    return {
        (om, variant): plain.run(scenario, overridden(procedure, keys), years)
        for om, scenario in scenarios.items()
        for variant, keys in variants.items()
    }


def _history(files: Values) -> Values:
    """The real catch and the assessed SSB, from tables with a row for each step."""
    return {
        name: pd.read_csv(ROOT / "operating_models" / files[key])[name].to_numpy()
        for key, name in (("data", "catch"), ("file", "ssb"))
        if key in files
    }
