"""The catch-at-age assessment: the fit, its profiles, its reference points and its draws."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mse.assessment.catch_at_age.inputs import Inputs, read_inputs
from mse.assessment.catch_at_age.model import PROFILED, build
from mse.assessment.fit import Fit, estimates_table, with_errors
from mse.assessment.fitting.optimiser import in_phases, refit
from mse.assessment.fitting.problem import Tree
from mse.assessment.fitting.solution import Solution, moments, solve
from mse.assessment.options import CatchAtAgeOptions
from mse.formats.schema import placing, validate
from mse.formats.toml import Document
from mse.population.arrays import draws as as_draws
from mse.population.model import assess
from mse.population.model_spec import ModelSpec

_SCALARS = (*PROFILED, "unfished_ssb", "mean_biomass", "mean_ssb", "start_biomass_last")
_SERIES = ("biomass", "ssb", "counted_ssb", "recruits", "f")
_PROJECTED = ("following", "selectivity", *_SERIES)
#: Distances from the estimate, in standard errors of the logarithm, at which a profile is taken.
_PROFILE_POINTS = (0.6, 1.2, 1.8, 2.4, 3.0)


def fit_catch_at_age(path: Path, options: CatchAtAgeOptions) -> Fit:
    inputs = read_inputs(path, options["decimal"])
    problem = build(inputs)
    uncertain = (*_SCALARS, *_SERIES, "selectivity")
    solution = solve(problem, in_phases(problem), uncertain, options, "ssb")
    ages = inputs.settings.first_age + np.arange(len(inputs.settings.start_weight))
    rows = {name: solution.estimate(name) for name in _SCALARS}
    rows |= {f"{name}_last": solution.estimate(name, -1) for name in ("ssb", "counted_ssb", "f")}
    rows |= {
        f"selectivity_{age}": solution.estimate("selectivity", i) for i, age in enumerate(ages)
    }
    model = _operating_model(inputs, solution.values)
    points = _reference_points(inputs, model, path)
    rows |= {name: (value, np.nan) for name, value in points.items()}
    tables = {"estimates": estimates_table(rows), "series": _series(inputs, solution, points)}
    tables["compositions"] = pd.DataFrame(
        {
            "step": np.repeat(inputs.years, len(ages)),
            "age": np.tile(ages, len(inputs.years)),
            "observed": np.ravel(problem.data["proportions"]),
            "predicted": solution.values["proportions"].ravel(),
        }
    )
    if options["diagnostics"] and solution.optimum.converged:
        tables["profiles"] = _profiles(inputs, solution)
    summary: dict[str, Any] = with_errors(tables["estimates"])
    summary |= {name: tables["series"][name].iloc[-1] for name in ("b_ratio", "f_ratio")}
    drawn = solution.drawn(*_PROJECTED)
    if options["draws"] and drawn:
        summary |= moments({f"{name}_last": drawn[name][:, -1] for name in ("biomass", "ssb")})
    sample = pd.DataFrame(_by_draw(inputs, drawn) if drawn else {})
    return solution.to_fit(
        "catch-at-age",
        path.name,
        summary,
        tables,
        notes=inputs.notes,
        state={"model": model, "cv": inputs.settings.cv.model_dump()},
        draws=sample,
    )


def _by_draw(inputs: Inputs, values: Tree) -> dict[str, Any]:
    """The operating model's uncertain keys, for one fit or for (draw, ...) arrays."""
    recent = values["recruits"][..., -inputs.settings.reference.recruitment_years :]
    lists = {"start.numbers": "following", "fleets.fishery.selectivity.values": "selectivity"}
    adopted = inputs.settings.reference.recruits
    return {
        "recruitment.unfished_recruits": adopted or recent.mean(axis=-1),
        "recruitment.productivity": recent.mean(axis=-1) / adopted if adopted else 1.0,
        "recruitment.sigma": np.log(recent).std(axis=-1, ddof=1),
        "start.f": values["f"][..., -1],
        "start.previous_ssb.0": values["counted_ssb"][..., -1],
    } | {
        f"{key}.{i}": at_age
        for key, name in lists.items()
        for i, at_age in enumerate(values[name].T)
    }


def _operating_model(inputs: Inputs, values: Tree) -> Document:
    """The stock at the start of the year after the data, with recent recruitment as its mean."""
    s, best, gamma = inputs.settings, _by_draw(inputs, values), inputs.gamma
    lost = inputs.seasonal_catch @ inputs.lost_by_season / inputs.seasonal_catch.sum(axis=1)
    slope = np.polyfit(gamma, lost, 1)[0] if np.ptp(gamma) > 1e-9 else 0.0
    at_age = {
        "weight": inputs.stock_weight.mean(axis=0).tolist(),
        "catch_weight": inputs.catch_weight.mean(axis=0).tolist(),
        "maturity": inputs.maturity[-1].tolist(),
    }
    # The seasons' shares are those of all the landings together.
    season = [gamma.mean(), gamma.std(ddof=1), np.average(lost, weights=inputs.catch), slope]
    names = ("gamma", "gamma_sd", "before_spawning", "before_spawning_slope")
    return {
        "title": s.title,
        "first_year": int(inputs.years[-1]) + 1,
        "biology": {
            "ages": len(s.start_weight),
            "first_age": s.first_age,
            "ssb_from_age": s.reference.ssb_from_age,
            "natural_mortality": s.natural_mortality,
            "spawning_time": s.spawning_time,
            "at_age": at_age,
        },
        "recruitment": {"curve": "constant"}
        | {
            key: float(best[f"recruitment.{key}"])
            for key in ("unfished_recruits", "productivity", "sigma")
        },
        "seasonal_catch": dict(zip(names, map(float, season), strict=True)),
        "fleets": {
            "fishery": {
                "selectivity": {"shape": "at-age", "values": values["selectivity"].tolist()}
            }
        },
        "reference": {"basis": "spr", "target": s.reference.target, "limit": s.reference.limit},
        "start": {
            "numbers": values["following"].tolist(),
            "previous_ssb": [float(values["counted_ssb"][-1])],
            "f": float(values["f"][-1]),
        },
    }


def _reference_points(inputs: Inputs, model: Document, path: Path) -> dict[str, float]:
    with placing(path):
        assessed = assess(validate(ModelSpec, model, path))
    reference, targets = assessed.reference, inputs.settings.reference
    recruits = model["recruitment"]["unfished_recruits"]
    points = {
        "recent_recruits": recruits * model["recruitment"]["productivity"],
        "reference_recruits": recruits,
        "unfished_ssb_per_recruit": reference.b0[0] / recruits,
    }
    for spr in sorted({targets.target, targets.limit, *targets.others}, reverse=True):
        points[f"f{100 * spr:g}"] = assessed.fishery.f_at("spr", as_draws(spr))[0]
    return points | {
        name: getattr(reference, name)[0] for name in ("f_target", "b_target", "b_limit")
    }


def _series(inputs: Inputs, solution: Solution, points: dict[str, float]) -> pd.DataFrame:
    values = solution.values
    return pd.DataFrame(
        {
            "step": inputs.years,
            **solution.columns(*_SERIES),
            "b_ratio": values["counted_ssb"] / points["b_target"],
            "f_ratio": values["f"] / points["f_target"],
            "gamma": inputs.gamma,
            "catch": inputs.catch,
            "catch_predicted": values["catch"],
            "biomass_survey": inputs.biomass,
            "ssb_survey": inputs.ssb,
        }
    )


def _profiles(inputs: Inputs, solution: Solution) -> pd.DataFrame:
    """The rise in the objective as each quantity is held away from its estimate."""
    rows, optimum = [], solution.optimum
    for name in PROFILED:
        estimate, error = solution.estimate(name)
        rows.append((name, estimate, 0.0))
        for direction in (-1, 1):
            x = optimum.x
            for distance in _PROFILE_POINTS:
                wanted = estimate * np.exp(
                    direction * distance * np.clip(error / estimate, 0.02, 0.6)
                )
                x = refit(build(inputs, (name, wanted)), x, tolerance=1e-3).x
                rise = solution.problem.evaluate(x)[0] - optimum.objective
                rows.append((name, solution.problem.report(x)[name], rise))
    table = pd.DataFrame(rows, columns=["name", "value", "rise"]).astype({"value": float})
    return table.sort_values(["name", "value"], ignore_index=True)
