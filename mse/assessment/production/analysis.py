"""The production assessment: the fit, and reference points for each climate regime."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mse.assessment.fit import FILE_NAME, Fit, check_names, estimates_table, load_fit, with_errors
from mse.assessment.fitting.optimiser import in_phases, listed
from mse.assessment.fitting.solution import Solution, moments, solve
from mse.assessment.options import ProductionOptions, path_of
from mse.assessment.production.inputs import Series, read_series
from mse.assessment.production.model import build
from mse.errors import InputError
from mse.messages import tr

_BY_REGIME = ("r", "k", "p", "b_msy", "msy", "f_msy")
_SCALARS = ("sigma", "observation_sigma", "q")
#: Values of r from which the search starts, to suit monthly and annual steps.
_RATES = (0.03, 0.15, 0.6)


def fit_production(path: Path, options: ProductionOptions) -> Fit:
    index, climate = path_of(options["index"]), path_of(options["climate"])
    series = read_series(
        path, index, climate, options["threshold"], options["decimal"], options["sheet"]
    )
    vary = [name.lower() for name in options["vary"]]
    fix = {name.lower(): value for name, value in (options["fix"] or {}).items()}
    check_names(vary, _BY_REGIME[:3], "--vary")
    _check_fixed(fix)
    problems = [build(series, vary, fix, rate) for rate in _RATES]
    problem, minimum = min(
        ((p, in_phases(p)) for p in problems), key=lambda f: round(f[1].objective, 5)
    )
    solution = solve(problem, minimum, (*_BY_REGIME, *_SCALARS, "biomass"), options)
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
    warnings, msy = list(series.warnings), solution.estimate("msy", 0)
    if doubts := _doubts_about(path):
        summary["converged"] = False
        warnings.append(
            tr(
                "The biomass comes from a fit that did not converge. {names}",
                names=" ".join(doubts),
            )
        )
    if (overdrawn := series.catch >= solution.values["biomass"]).any():
        summary["converged"] = False
        steps = listed(series.steps[overdrawn].astype(str).tolist())
        warnings.append(
            tr("The estimated stock cannot give the catch in step {steps}.", steps=steps)
        )
    if msy[1] > msy[0]:
        warnings.append(tr("The series hardly determines MSY: its standard error exceeds it."))
    state = {
        "regimes": series.regimes,
        "transitions": series.transitions(),
        "vary": vary,
        "last_regime": series.regimes[series.regime[-1]],
        "biomass": np.exp(solution.values["following"]),
        "fleet_catch": series.fleet_catch,
        "fixed": list(fix),
        "last_cv": series.cv[np.isfinite(series.observed)][-1],
    }
    sample = _draws(series, solution, options["seed"])
    return solution.to_fit(
        "production", path.name, summary, tables, warnings, state=state, draws=sample
    )


def _check_fixed(fix: dict[str, float]) -> None:
    check_names(fix, (*_BY_REGIME[:3], *_SCALARS), "--fix")
    for name, value in fix.items():
        if not (name == "p") < value < np.inf:
            raise InputError(
                tr(
                    "--fix {name}: should be above {least}, not {value:g}.",
                    name=name,
                    least=int(name == "p"),
                    value=value,
                )
            )


def _tables(series: Series, solution: Solution) -> dict[str, pd.DataFrame]:
    rows = {
        name if len(series.regimes) == 1 else f"{name}_{regime}": solution.estimate(name, i)
        for name in _BY_REGIME
        for i, regime in enumerate(series.regimes)
    }
    rows |= {name: solution.estimate(name) for name in _SCALARS}
    regimes = pd.DataFrame({"regime": series.regimes, "steps": np.bincount(series.regime)})
    return {
        "estimates": estimates_table(rows),
        "series": _series(series, solution),
        "regimes": regimes.assign(**solution.columns(*_BY_REGIME)),
    }


def _doubts_about(path: Path) -> list[str]:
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
            "observed": series.observed,
            "predicted": values["predicted"],
            "residual": np.where(np.isfinite(series.observed), values["residual"], np.nan),
        }
    )


def _draws(series: Series, solution: Solution, seed: int) -> pd.DataFrame:
    drawn = solution.drawn("r", "k", "p", "sigma", "q", "following", "following_variance")
    if not drawn:
        return pd.DataFrame()
    normal = np.random.default_rng([seed, 1]).standard_normal(len(drawn["sigma"]))
    columns = {
        f"{n}.{regime}": drawn[n][:, i] for n in "rkp" for i, regime in enumerate(series.regimes)
    }
    biomass = np.exp(drawn["following"] + normal * np.sqrt(drawn["following_variance"]))
    return pd.DataFrame(columns | {"sigma": drawn["sigma"], "q": drawn["q"], "biomass": biomass})
