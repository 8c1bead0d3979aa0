"""Any study file, checked without running it."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from mse.errors import InputError
from mse.formats.toml import read_toml
from mse.management.procedure import Procedure
from mse.messages import tr
from mse.population.arrays import take
from mse.study.catalogue import KINDS, bundled, locate
from mse.study.doubts import study_doubts
from mse.study.experiment import ExperimentSpec, load_experiment, load_plugins
from mse.study.models import ModelFile, Scenario
from mse.study.procedures import ProcedureFile, Variant
from mse.study.thresholds import thresholds
from mse.study.view import View

_MOST_DRAWS = 500
_BELIEVED = ("b_target", "b_limit", "f_target")


def check_file(source: str | Path, plugins: Iterable[str | Path]) -> pd.DataFrame:
    """Its table, with `warnings` and the rules' `thresholds` among its attrs."""
    kind = next((kind for kind in KINDS if source in bundled(kind)), KINDS[0])
    path = locate(source, kind)
    keys = read_toml(path).keys() - {"title"}
    if "data" in keys:
        raise InputError(
            tr("{path}: this is an assessment's file. Check it with `mse fit`.", path=path)
        )
    if keys & ExperimentSpec.model_fields.keys():
        experiment = load_experiment(path, plugins=plugins)
        scenarios, variants = experiment.scenarios, experiment.variants
    elif keys & {"variants", *Procedure.model_fields} and not keys & {"biology", "fleets"}:
        load_plugins(plugins)
        scenarios, variants = [], ProcedureFile(path).all_variants()
    else:
        load_plugins(plugins)
        scenarios, variants = ModelFile(path).all_scenarios(), []
    table = pd.DataFrame(map(_reference_points, scenarios) if scenarios else map(_parts, variants))
    table.attrs["warnings"] = study_doubts(scenarios, variants)
    # Scenarios mostly share what managers believe.
    beliefs: list[View | None] = [*dict.fromkeys(each.view for each in scenarios)] or [None]
    rows = (row for variant in variants for each in beliefs for row in thresholds(variant, each))
    table.attrs["thresholds"] = [row._asdict() for row in dict.fromkeys(rows)]
    return table


def _parts(variant: Variant) -> dict[str, object]:
    procedure = variant.procedure
    kinds = {"estimator": procedure.estimator.kind, "rule": procedure.rule.kind}
    return {"procedure": variant.name, "control": procedure.control, **kinds}


def _reference_points(scenario: Scenario) -> dict[str, object]:
    """Medians over the posterior and, beside them, the points that rules go by."""
    model = scenario.truth
    assessed = take(model.assessed, np.arange(min(model.draws, _MOST_DRAWS)))
    reference, f_msy = assessed.reference, assessed.fishery.f_msy()
    at_msy = assessed.fishery.at(f_msy)
    values = vars(reference) | {
        "spr_target": assessed.fishery.at(reference.f_target).spr,
        "f_msy": f_msy,
        "b_msy": at_msy.ssb,
        "msy": at_msy.catch,
        "start_b_ratio": assessed.start_ssb / reference.b_target,
        "start_f_ratio": assessed.start_f / reference.f_target,
    }
    medians = {name: float(np.median(value)) for name, value in values.items()}
    believed = {n: getattr(scenario.view.assessed.reference, n)[0] for n in _BELIEVED}
    is_apart = model.draws > 1 or scenario.view is not scenario.own
    own = {f"believed_{name}": value for name, value in believed.items() if is_apart}
    return {"om": scenario.name, **medians, "draws": model.draws, **own}
