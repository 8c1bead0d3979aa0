"""All that the audit reads of the inside of a scenario: its belief, its history and its biology."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from mse.formats.series import Series
from mse.formats.tables import read_table
from mse.formats.text import write_text
from mse.formats.toml import Document
from mse.population.age_structured import AgeStock
from mse.population.model import Assessed
from mse.population.model_spec import ModelSpec
from mse.population.stock import Stock
from mse.study.beliefs import under_belief
from mse.study.models import ModelFile, Scenario
from mse.study.past import observed_for


def as_believed(scenario: Scenario) -> Scenario:
    """The scenario whose assessment managers go by."""
    return scenario.as_believed


def believed(scenario: Scenario) -> Assessed:
    return scenario.as_believed.believed


def believed_spec(scenario: Scenario) -> ModelSpec:
    return scenario.as_believed.believed_spec


def file_base(scenario: Scenario) -> Scenario:
    """The scenario's file with no key changed, under the same belief."""
    return under_belief(ModelFile(scenario.path).scenario("base", {}), scenario.other_belief)


def scenario_of(document: Document) -> Scenario:
    """A model that managers believe and that is true. It is loaded as a user's file is."""
    with tempfile.TemporaryDirectory() as folder:
        write_text(path := Path(folder) / "model.toml", tomli_w.dumps(document))
        return ModelFile(path).scenario("base", {})


def real_data(scenario: Scenario) -> Series | None:
    """The history that managers read."""
    return scenario.as_believed.past.observed


def real_catch(series: Series, kind: str) -> np.ndarray:
    """Each step's `landings`, or its `dead` catch. Empty if the table has no catch."""
    catch = series.columns.get("catch", np.empty(0))
    return catch - series.columns.get("discards", 0.0) if kind == "landings" else catch


def assessed_ssb(scenario: Scenario) -> np.ndarray:
    """By step, up to the one before the projection."""
    return scenario.past.assessed.get("ssb", np.empty(0))


def as_series(
    table: pd.DataFrame, scenario: Scenario, lengths: np.ndarray | None, midpoints: tuple
) -> Series:
    """A table as `mse advise` reads it, with any (step, class) counts of its last rows."""
    with tempfile.TemporaryDirectory() as folder:
        write_text(path := Path(folder) / "data.csv", table.to_csv(index=False))
        series = observed_for(believed_spec(scenario), read_table(path, "."), None)
    if lengths is None:
        return series
    counts = np.pad(lengths, ((len(series) - len(lengths), 0), (0, 0)))
    return replace(series, columns=series.columns | {"lengths": counts}, midpoints=midpoints)


def schedules(stock: Stock, step: int) -> Mapping[str, np.ndarray]:
    """Those in force at a step, with the age last but one. A production model has none."""
    if not isinstance(stock, AgeStock):
        return {}
    now = stock.in_step(step)
    return {
        "natural_mortality": now.biology.natural_mortality,
        "fishing": now.killing,
        "spawning_time": np.array([now.biology.spawning_time, now.biology.f_before_spawning]),
        "weight": now.biology.weight,
        "spawning_weight": now.biology.spawning_weight,
        "yield": now.yields,
    }


def without_recruits(stock: Stock) -> Stock:
    assert isinstance(stock, AgeStock)
    productivity = 0 * stock.variation.productivity
    return replace(stock, variation=replace(stock.variation, productivity=productivity))
