"""The integrated assessment: the fit, its status, its diagnostics and its sensitivity."""

from collections.abc import Mapping, Sequence
from math import erfc, sqrt
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mse.assessment.fit import (
    FREED_RUNS,
    Fit,
    check_names,
    estimates_table,
    far_from_prior,
    with_errors,
)
from mse.assessment.fitting.optimiser import Minimum, in_phases, refit
from mse.assessment.fitting.problem import Problem
from mse.assessment.fitting.solution import Solution, moments, solve
from mse.assessment.integrated.dat import read_inputs
from mse.assessment.integrated.inputs import Inputs, cv_columns
from mse.assessment.integrated.settings import of
from mse.assessment.integrated.setup import build
from mse.assessment.options import IntegratedOptions
from mse.errors import InputError
from mse.formats.toml import Document, merge, nest
from mse.messages import tr
from mse.notices import Notice, notice
from mse.population.plausibility import biology_doubts

_UNCERTAIN = ("ssb", "recruits", "f", "b0", "depletion", "b_ratio", "f_ratio", "f_target")
#: Where a file names no sensitivity runs, each of these frees more than the one before.
_GROWTH = ("l_inf", "k", "recruit_length")
_FREED = (_GROWTH, (*_GROWTH, "natural_mortality"), (*_GROWTH, "natural_mortality", "steepness"))


def fit_integrated(path: Path, options: IntegratedOptions) -> Fit:
    inputs, peels = _as_asked(read_inputs(path, options["decimal"]), options), options["peels"]
    if peels < 0:
        raise InputError(tr("--peels: should be zero or more, not {peels}.", peels=peels))
    problem = build(inputs)
    uncertain = (*_UNCERTAIN, *(of("f", fleet) for fleet in inputs.settings.fleets))
    solution = solve(problem, in_phases(problem), uncertain, options, "ssb")
    tables = {"estimates": _estimates(inputs, solution), "series": _series(inputs, solution)}
    tables |= _compositions(inputs, solution)
    summary = with_errors(tables["estimates"]) | _status(solution, posterior=bool(options["draws"]))
    for gear, rows in tables["sample_sizes"].groupby("gear") if "sample_sizes" in tables else ():
        summary[f"effective_size_{gear}"] = 1 / (1 / rows["effective"]).mean()
    if drawn := solution.drawn("b_ratio", "f_ratio"):
        tables["status"] = pd.DataFrame({name: values[:, -1] for name, values in drawn.items()})
    if options["diagnostics"] and solution.optimum.settled:
        tables["sensitivity"] = _sensitivity(inputs, solution, path)
        tables["retrospective"], rho = _retrospective(inputs, solution, peels)
        summary |= rho
    state = {
        "inputs": inputs.stored(),
        "best": dict(zip(problem.names, solution.optimum.x, strict=True)),
    }
    sample = pd.DataFrame(solution.sample.x, columns=problem.names).loc[:, problem.free]
    warnings = _doubts(inputs, summary)
    if not options["diagnostics"]:
        warnings.append(
            notice(
                "optimum-not-confirmed",
                "Only one start was tried, and this model often has more than one optimum. Fit it "
                "with its diagnostics before you use these numbers.",
            )
        )
    return solution.to_fit(
        "integrated", path.name, summary, tables, warnings, state=state, draws=sample
    )


def _as_asked(inputs: Inputs, options: IntegratedOptions) -> Inputs:
    fix, free = options["fix"] or {}, options["free"]
    check_names([*fix, *free], inputs.settings.places("parameters"), tr("--fix or --free"))
    fixed = {name: {"value": value, "fixed": True} for name, value in fix.items()}
    changes = merge(_freeing(inputs, free), _overriding(inputs, fixed))
    calendar = {"steps_per_year": options["steps_per_year"], "first_year": options["first_year"]}
    return inputs.changed(changes | {k: v for k, v in calendar.items() if v is not None}, "option")


def _doubts(inputs: Inputs, summary: dict[str, Any]) -> list[Notice]:
    warnings, places = list(biology_doubts(inputs.settings.biology)), inputs.settings.places
    for name, prior in inputs.settings.priors.items():
        scale = places("parameters")[name][-1] in ("r0", "q", "survey_q")
        if prior.free and prior.sd and name in summary and not scale:
            warnings += far_from_prior(name, summary[name], prior.value, prior.sd)
    if np.isnan(summary["f_target"]):
        warnings.append(
            notice(
                "target-unreachable",
                "No F brings the stock down to its target: fish spawn before they are caught.",
            )
        )
    if summary["ssb_last_se" if "ssb_last_se" in summary else "ssb_last"] > summary["ssb_last"]:
        warnings.append(
            notice(
                "stock-size-uncertain",
                "The data hardly determine the stock's size: SSB's error exceeds SSB.",
            )
        )
    return warnings


def _overriding(inputs: Inputs, priors: Mapping[str, Document]) -> Document:
    """Changes to priors, each put where the file has it."""
    changes: Document = {}
    for name, prior in priors.items():
        changes = merge(changes, nest(".".join(inputs.settings.places("parameters")[name]), prior))
    return changes


def _freeing(inputs: Inputs, names: Sequence[str]) -> Document:
    """Overrides that estimate some parameters. One with no stated sd is given 0.2."""
    stated = {name: prior for name, prior in inputs.settings.priors.items() if name in names}
    return _overriding(inputs, {n: {"fixed": False, "sd": p.sd or 0.2} for n, p in stated.items()})


def _estimates(inputs: Inputs, solution: Solution) -> pd.DataFrame:
    rows = {name: solution.estimate(name) for name in ("b0", "f_target")}
    rows |= {f"{name}_last": solution.estimate(name, -1) for name in ("ssb", "f")}
    rows |= {name: solution.estimate(name, -1) for name in ("depletion", "b_ratio", "f_ratio")}
    problem, places = solution.problem, inputs.settings.places("parameters")
    for name, shape in problem.layout:
        unused = name.startswith("survey") and not np.any(problem.parameters["survey_peak"].free)
        if name in places and not (unused and not inputs.series["survey"].any()):
            starts = inputs.block_starts(_blocks_of(name, places[name][-1])) if shape else [0]
            for block, start in enumerate(starts):
                label = f"{name}_{start}" if len(starts) > 1 else name
                rows[label] = solution.parameter(name, block if shape else ())
    if "tau" in problem.parameters:
        optimum = solution.optimum
        rows["tau"] = problem.unpack(optimum.x)["tau"], problem.unpack(optimum.errors)["tau"]
    return estimates_table(rows)


def _blocks_of(name: str, key: str) -> str:
    """The blocks that a parameter goes by: selectivity_industrial for peak_industrial."""
    kind = "catchability" if key == "q" else "survey_" * key.startswith("survey") + "selectivity"
    return name.replace(key, kind, 1)


def _series(inputs: Inputs, solution: Solution) -> pd.DataFrame:
    derived = ("ssb", "biomass", "recruits", "r_over_r0", "deviations", "f", "f_ratio", "b_ratio")
    series = {
        "step": inputs.series["step"],
        **solution.columns(*derived, "depletion", "dynamic_spr"),
    }
    if fleets := inputs.settings.fleets:
        series |= solution.columns(*(of("f", fleet) for fleet in fleets))
        series |= {"catch": inputs.catch.sum(axis=1), "catch_predicted": solution.values["catch"]}
    for name, cv in cv_columns(inputs.settings).items():
        observed = inputs.series[name].where(inputs.series[name] > 0)
        if observed.count():
            predicted = solution.values[name]
            series |= {name: observed, f"{name}_predicted": predicted}
            series[f"{name}_residual"] = np.log(observed / predicted) / inputs.series[cv]
    return pd.DataFrame(series)


def _status(solution: Solution, posterior: bool) -> dict[str, Any]:
    """Risks in the last step: from the draws if any were asked for, or else lognormal."""
    summary = {
        name: value for name, value in solution.values.items() if name.startswith("objective_")
    }
    drawn = solution.drawn("ssb", "depletion", "b_ratio", "f_ratio") if posterior else {}
    for risk, name, sign in (("p_overfished", "b_ratio", -1), ("p_overfishing", "f_ratio", 1)):
        ratio, error = solution.estimate(name, -1)
        summary[risk] = erfc(-sign * np.log(ratio) * ratio / max(error, 1e-300) / sqrt(2)) / 2
        if drawn:
            summary[risk] = np.mean(sign * np.log(drawn[name][:, -1]) > 0)
    if drawn:
        summary |= moments(
            {"ssb_last": drawn["ssb"][:, -1], "depletion": drawn["depletion"][:, -1]}
        )
    return {name: float(value) for name, value in summary.items()}


def _compositions(inputs: Inputs, solution: Solution) -> dict[str, pd.DataFrame]:
    """Observed and predicted proportions, and McAllister and Ianelli's effective sample sizes."""
    fits, sizes, bins = [], [], inputs.midpoints
    gears = [*(fleet or "fleet" for fleet in inputs.settings.fleet_names), "survey"]
    for gear, (name, samples) in zip(gears, inputs.samples.items(), strict=True):
        assumed = inputs.sizes(name)
        for row in np.flatnonzero(samples.any(axis=1)):
            counts, p = samples[row], solution.values[name][row]
            observed, place = (
                counts / counts.sum(),
                {"gear": gear, "step": inputs.series["step"].iloc[row]},
            )
            residual = (observed - p) * np.sqrt(assumed[row] / np.maximum(p * (1 - p), 1e-4))
            columns = {"length": bins, "observed": observed, "predicted": p, "residual": residual}
            fits.append(pd.DataFrame(place | columns))
            effective = (p * (1 - p)).sum() / ((observed - p) ** 2).sum()
            means = {"mean_length": observed @ bins, "mean_length_predicted": p @ bins}
            sizes.append(place | {"assumed": assumed[row], "effective": effective} | means)
    if not fits:
        return {}
    return {"compositions": pd.concat(fits, ignore_index=True), "sample_sizes": pd.DataFrame(sizes)}


def _sensitivity(inputs: Inputs, solution: Solution, path: Path) -> pd.DataFrame:
    scenarios = inputs.scenarios or {
        name: _freeing(inputs, freed) for name, freed in zip(FREED_RUNS, _FREED, strict=True)
    }
    base, optimum = solution.problem, solution.optimum
    rows = [_run_row("base", base, Minimum(optimum.x, optimum.objective, optimum.settled))]
    for name, overrides in scenarios.items():
        problem = build(
            inputs.changed(overrides, tr("{path}, scenario '{name}'", path=path, name=name))
        )
        alike = problem.layout == base.layout
        rows.append(
            _run_row(name, problem, refit(problem, optimum.x) if alike else in_phases(problem))
        )
    return pd.DataFrame(rows)


def _run_row(name: str, problem: Problem, minimum: Minimum) -> dict[str, Any]:
    values, p = problem.report(minimum.x), problem.unpack(minimum.x)
    return {
        "scenario": name,
        "objective": minimum.objective,
        "ssb_last": values["ssb"][-1],
        "depletion": values["depletion"][-1],
        **{key: np.exp(p[key]) for key in ("natural_mortality", "steepness", "recruit_length")},
        "converged": minimum.converged,
    }


def _retrospective(
    inputs: Inputs, solution: Solution, peels: int
) -> tuple[pd.DataFrame, dict[str, float]]:
    """Refits with the last years left off, and Mohn's rho over those that converged."""
    steps, year = len(inputs.series), inputs.settings.steps_per_year
    runs, biases, near = [], [], solution.optimum.x
    for peel in range(min(peels, steps // 2 // year) + 1):
        kept = steps - peel * year
        if not inputs.catch[:kept].any():
            break
        problem = build(inputs, kept)
        minimum = refit(problem, near, tolerance=1e-6)
        values, near = problem.report(minimum.x), minimum.x
        series = {name: values[name][:kept] for name in ("ssb", "f", "recruits")}
        place = {"peel": peel, "step": inputs.series["step"][:kept], "converged": minimum.converged}
        runs.append(pd.DataFrame(place | series))
        if peel and minimum.converged:
            biases.append({n: s[-1] / solution.values[n][kept - 1] - 1 for n, s in series.items()})
    rho = pd.DataFrame(biases).mean().add_prefix("mohn_rho_").to_dict()
    return pd.concat(runs, ignore_index=True), rho
