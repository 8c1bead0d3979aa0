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
from mse.management import data_advice
from mse.management.figures import Figures
from mse.management.sheet import AdviceSheet
from mse.management.stock_now import AssessedStock
from mse.population.age_structured import AgeStock
from mse.population.model import Assessed
from mse.population.model_spec import ModelSpec
from mse.population.stock import Stock
from mse.study.beliefs import as_managed
from mse.study.models import ModelFile, Scenario
from mse.study.past import observed_for
from mse.study.procedures import Variant


def believed(scenario: Scenario) -> Assessed:
    return scenario.view.assessed


def believed_spec(scenario: Scenario) -> ModelSpec:
    return scenario.view.spec


def believed_file(scenario: Scenario) -> Path:
    return scenario.view.path


def has_own_belief(scenario: Scenario) -> bool:
    """Whether managers believe the assessment that its truth starts from."""
    return scenario.own is scenario.view


def file_base(scenario: Scenario) -> Scenario:
    """The scenario's file with no key changed, under the same belief."""
    belief = None if has_own_belief(scenario) else scenario.view
    return as_managed(ModelFile(scenario.path).scenario("base", {}, belief))


def scenario_of(document: Document) -> Scenario:
    """A model that managers believe and that is true. It is loaded as a user's file is."""
    with tempfile.TemporaryDirectory() as folder:
        write_text(path := Path(folder) / "model.toml", tomli_w.dumps(document))
        return ModelFile(path).scenario("base", {})


def real_data(scenario: Scenario) -> Series | None:
    """The history that managers read."""
    return scenario.view.past.observed


def real_catch(series: Series, kind: str) -> np.ndarray:
    """Each step's `landings`, or its `dead` catch, added up anew from the table's columns."""
    parts = series.catches
    if parts.landings is None:
        return np.empty(0) if parts.reported is None else parts.reported
    has_discards = kind == "dead" and parts.discards is not None
    return parts.landings + parts.discards if has_discards else parts.landings


def has_landings_alone(series: Series) -> bool:
    return series.catches.landings is not None and series.catches.discards is None


def has_real_limits(series: Series) -> bool:
    return bool(series.limits("dead"))


def assessed_ssb(scenario: Scenario) -> np.ndarray:
    """By step, up to the one before the projection."""
    ssb = scenario.own.past.ssb
    return ssb.between(ssb.first, 0)


def real_advice(
    scenario: Scenario, variant: Variant, stated: Figures, table: Series
) -> AdviceSheet:
    """As `mse advise --model --data` gives it, but without the risk, which is slow."""
    view = scenario.view
    drawn = view.assessed, 1, np.ones(1)
    stock = AssessedStock(view.spec, view.assessed, *drawn, view.past, view.path.parent, futures=0)
    return data_advice.advise(variant.name, variant.procedure, stated, table, stock)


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
        "dead_yield": stock.counting("dead").in_step(step).yields,
    }


def without_recruits(stock: Stock) -> Stock:
    assert isinstance(stock, AgeStock)
    productivity = 0 * stock.variation.productivity
    return replace(stock, variation=replace(stock.variation, productivity=productivity))
