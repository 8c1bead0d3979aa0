"""The production assessment: the fit, and reference points for each climate regime."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from mse.assessment.fit import FILE_NAME, Fit, check_names, estimates_table, load_fit, with_errors
from mse.assessment.fitting.optimiser import in_phases, listed
from mse.assessment.fitting.solution import Solution, moments, solve
from mse.assessment.options import ProductionOptions, path_of
from mse.assessment.production.equations import SHAPES, PriorName
from mse.assessment.production.inputs import Series, read_series
from mse.assessment.production.model import build
from mse.errors import InputError
from mse.messages import tr
from mse.notices import Notice, notice

_BY_REGIME = ("r", "k", "p", "b_msy", "msy", "f_msy")
#: Values of r from which the search starts, to suit monthly and annual steps.
_RATES = (0.03, 0.15, 0.6)
#: The lowest shape that an operating model takes.
_LOWEST_SHAPE = 0.1
#: An estimate more standard deviations than this from its prior is at odds with it.
_MOST_PRIOR_SDS = 3


def fit_production(path: Path, options: ProductionOptions) -> Fit:
    index, climate = path_of(options["index"]), path_of(options["climate"])
    series = read_series(
        path, index, climate, options["threshold"], options["decimal"], options["sheet"]
    )
    vary = [name.lower() for name in options["vary"]]
    check_names(vary, _BY_REGIME[:3], "--vary")
    fix = _fixed(options, series)
    priors = _priors(options, fix)
    problems = [build(series, vary, fix, priors, rate) for rate in _RATES]
    problem, minimum = min(
        ((p, in_phases(p)) for p in problems), key=lambda f: round(f[1].objective, 5)
    )
    solution = solve(problem, minimum, (*_BY_REGIME, *_scalars(series), "biomass"), options)
    tables = _tables(series, solution)
    last = tables["series"].iloc[-1]
    summary: dict[str, Any] = with_errors(tables["estimates"])
    summary |= {
        "biomass_last": last["biomass"],
        "b_ratio": last["b_ratio"],
        "f_ratio": last["f_ratio"],
    }
    if options["draws"] and (drawn := solution.drawn("biomass", "msy")):
        summary |= moments({"biomass_last": drawn["biomass"][:, -1], "msy": drawn["msy"][:, 0]})
    faults = list(_faults(path, series, solution))
    if faults:
        summary["converged"] = False
    warnings = [*series.warnings, *faults, *_doubts(solution, priors)]
    state = {
        "regimes": series.regimes,
        "transitions": series.transitions(),
        "vary": vary,
        "last_regime": series.regimes[series.regime[-1]],
        "biomass": np.exp(solution.values["following"]),
        "fleet_catch": series.fleet_catch,
        "fixed": list(fix),
        "last_cv": series.cv[np.isfinite(series.observed)][-1],
        "other_indices": {
            name: other.cv[np.isfinite(other.observed)][-1] for name, other in series.others.items()
        },
    }
    sample = _draws(series, solution, options["seed"])
    return solution.to_fit(
        "production", path.name, summary, tables, warnings, state=state, draws=sample
    )


def _scalars(series: Series) -> list[str]:
    return ["sigma", *(name + end for end in series.indices for name in ("observation_sigma", "q"))]


def _fixed(options: ProductionOptions, series: Series) -> dict[str, float]:
    fix = {name.lower(): value for name, value in (options["fix"] or {}).items()}
    check_names(fix, (*_BY_REGIME[:3], *_scalars(series)), "--fix")
    if shape := (options["shape"] or "").lower():
        check_names([shape], SHAPES, "--shape")
        if fix.setdefault("p", SHAPES[shape]) != SHAPES[shape]:
            raise InputError(tr("--shape and --fix p disagree. Give one of them."))
    for name, value in fix.items():
        if not (least := _LOWEST_SHAPE if name == "p" else 0) < value < np.inf:
            raise InputError(
                tr(
                    "--fix {name}: should be above {least}, not {value:g}.",
                    name=name,
                    least=least,
                    value=value,
                )
            )
    return fix


def _priors(options: ProductionOptions, fix: dict[str, float]) -> dict[str, tuple[float, float]]:
    priors = {name.lower(): prior for name, prior in (options["priors"] or {}).items()}
    check_names(priors, get_args(PriorName), "--prior")
    for name, prior in priors.items():
        if name in fix:
            raise InputError(
                tr("--prior {name}: it is held by --fix. Give one of them.", name=name)
            )
        if np.shape(prior) != (2,) or not all(0 < value < np.inf for value in prior):
            raise InputError(
                tr("--prior {name}: give a median and a log sd, both above zero.", name=name)
            )
    return priors


def _faults(path: Path, series: Series, solution: Solution) -> Iterator[Notice]:
    """Reasons not to count the fit as converged."""
    if doubts := _doubts_about(path):
        yield notice(
            "source-not-converged",
            "The biomass comes from a fit that did not converge. {names}",
            names=" ".join(doubts),
        )
    if (overdrawn := series.catch >= solution.values["biomass"]).any():
        steps = listed(series.steps[overdrawn].astype(str).tolist())
        yield notice(
            "catch-exceeds-stock",
            "The estimated stock cannot give the catch in step {steps}.",
            steps=steps,
        )


def _doubts(solution: Solution, priors: dict[str, tuple[float, float]]) -> Iterator[Notice]:
    msy, error = solution.estimate("msy", 0)
    if error > msy:
        yield notice(
            "msy-uncertain", "The series hardly determines MSY: its standard error exceeds it."
        )
    for name, (median, sd) in priors.items():
        estimate = np.ravel(solution.values[name])[0]
        if abs(np.log(estimate / median)) > _MOST_PRIOR_SDS * sd:
            yield notice(
                "far-from-prior",
                "The estimate of {name} ({estimate:.4g}) is far from its prior ({median:.4g}). "
                "Check the prior, and its units.",
                name=name,
                estimate=estimate,
                median=median,
            )


def _tables(series: Series, solution: Solution) -> dict[str, pd.DataFrame]:
    rows = {
        name if len(series.regimes) == 1 else f"{name}_{regime}": solution.estimate(name, i)
        for name in _BY_REGIME
        for i, regime in enumerate(series.regimes)
    }
    rows |= {name: solution.estimate(name) for name in _scalars(series)}
    regimes = pd.DataFrame({"regime": series.regimes, "steps": np.bincount(series.regime)})
    return {
        "estimates": estimates_table(rows),
        "series": _series(series, solution),
        "regimes": regimes.assign(**solution.columns(*_BY_REGIME)),
    }


def _doubts_about(path: Path) -> list[Notice]:
    """The warnings of the unconverged fit, if any, that wrote this series."""
    folder = path.parent if path.name == "series.csv" else path
    if not (folder / FILE_NAME).is_file():
        return []
    source = load_fit(folder)
    return [] if source.converged else source.warnings


def _series(series: Series, solution: Solution) -> pd.DataFrame:
    """Status is measured against the first regime's reference points, as in the operating model."""
    values = solution.values
    biomass = values["biomass"]
    f = -np.log1p(-np.minimum(series.catch / biomass, 0.999))
    indices = {}
    for end, (observed, _) in series.indices.items():
        indices[f"observed{end}"] = observed
        indices[f"predicted{end}"] = values[f"predicted{end}"]
        indices[f"residual{end}"] = np.where(np.isnan(observed), np.nan, values[f"residual{end}"])
    return pd.DataFrame(
        {
            "step": series.steps,
            "regime": np.array(series.regimes)[series.regime],
            "biomass": biomass,
            "biomass_se": np.hypot(
                solution.errors["biomass"], biomass * values["filter_variance"] ** 0.5
            ),
            "catch": series.catch,
            "f": f,
            "b_ratio": biomass / values["b_msy"][0],
            "f_ratio": f / values["f_msy"][0],
            **indices,
        }
    )


def _draws(series: Series, solution: Solution, seed: int) -> pd.DataFrame:
    scalars = ["sigma", *(f"q{end}" for end in series.indices)]
    drawn = solution.drawn("r", "k", "p", *scalars, "following", "following_variance")
    if not drawn:
        return pd.DataFrame()
    normal = np.random.default_rng([seed, 1]).standard_normal(len(drawn["sigma"]))
    columns = {
        f"{n}.{regime}": drawn[n][:, i] for n in "rkp" for i, regime in enumerate(series.regimes)
    }
    biomass = np.exp(drawn["following"] + normal * np.sqrt(drawn["following_variance"]))
    return pd.DataFrame(columns | {name: drawn[name] for name in scalars} | {"biomass": biomass})
