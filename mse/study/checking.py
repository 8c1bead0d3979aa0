"""Any study file, checked without running it."""

from pathlib import Path

import numpy as np
import pandas as pd

from mse.errors import InputError
from mse.formats.toml import read_toml
from mse.management.procedure import Procedure
from mse.population.arrays import take
from mse.study.catalogue import KINDS, bundled, locate
from mse.study.experiment import ExperimentSpec, load_experiment
from mse.study.models import ModelFile, Scenario
from mse.study.procedures import ProcedureFile

_MOST_DRAWS = 500


def check_file(source: str | Path) -> pd.DataFrame:
    kind = next((kind for kind in KINDS if source in bundled(kind)), KINDS[0])
    path = locate(source, kind)
    keys = read_toml(path).keys() - {"title"}
    if "data" in keys:
        raise InputError(f"{path}: this is an assessment's file. Check it with `mse fit`.")
    if keys & ExperimentSpec.model_fields.keys():
        scenarios = load_experiment(path).scenarios
    elif keys & {"variants", *Procedure.model_fields} and not keys & {"biology", "fleets"}:
        found = ((v.name, v.procedure) for v in ProcedureFile(path).all_variants())
        rows = [(name, p.control, p.estimator.kind, p.rule.kind) for name, p in found]
        return pd.DataFrame(rows, columns=["procedure", "control", "estimator", "rule"])
    else:
        scenarios = ModelFile(path).all_scenarios()
    return pd.DataFrame(map(_reference_points, scenarios))


def _reference_points(scenario: Scenario) -> dict[str, object]:
    """Medians over the posterior, of the assessed stock."""
    model = scenario.model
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
    return {"om": scenario.name, **medians, "draws": model.draws}
