"""An operating model from a production fit."""

import math

import numpy as np
import pandas as pd

from mse.assessment.fit import Fit
from mse.conditioning.draft import (
    ASSUMED_IMPLEMENTATION_SIGMA,
    ASSUMED_REGIMES,
    ASSUMED_SHORTCUT,
    HELD,
    NOT_IN_FIT,
    Draft,
    assumed_regimes,
    four_rules,
    note,
    observed,
    posterior_origin,
    productivity_scenarios,
    varying,
)
from mse.conditioning.patterns import by_season
from mse.formats.series import is_reserved, named_by_years
from mse.formats.toml import Document
from mse.messages import template, tr
from mse.notices import notice


def from_production(fit: Fit, calendar: Document) -> Draft:
    state, series = fit.state, fit.tables["series"]
    seasons, names = calendar.get("steps_per_year", 1), state["regimes"]
    vary, first_step = state["vary"] if len(names) > 1 else [], int(series["step"].iloc[0])
    start = {"biomass": float(state["biomass"]), "f": series["f"].iloc[-seasons:].mean()}
    first_year = calendar.get("first_year", first_step if seasons == 1 else 1)
    reference = fit.tables["regimes"].iloc[0]
    # The fit adds each value's own cv to the error that it estimates.
    sigma = math.hypot(fit.summary["observation_sigma"], state.get("last_cv", 0.0))
    others = _other_indices(fit)
    model: Document = {
        "title": fit.source,
        "first_year": first_year + len(series) // seasons,
        "steps_per_year": seasons,
        "production": _production(fit, vary),
        "fleets": _fleets(series, state["fleet_catch"], seasons),
        "observation": _observation(fit, sigma, others),
        "reference": {"basis": "msy", "limit": 0.5 * reference["b_msy"] / reference["k"]},
        "start": start | ({"regime": state["last_regime"]} if len(names) > 1 else {}),
        "sources": {
            "derived": [
                "production",
                "fleets",
                "observation.cpue",
                *_places(others).values(),
                "start",
            ],
            "assumed": ["production.productivity"],
            "note": note(fit.source),
        },
        "scenarios": productivity_scenarios(*ASSUMED_REGIMES, table="production"),
    }
    provenance = [
        (tr("r, K, p, process error, biomass"), tr("the fit to {source}", source=fit.source)),
        (
            tr("CPUE's catchability and error"),
            tr("those of the fitted index: sigma {sigma:.3g}", sigma=sigma),
        ),
        posterior_origin(fit),
        *(
            [(tr("regimes' transitions"), tr("how often each followed each"))]
            if len(names) > 1
            else []
        ),
        (tr("fleets' shares and seasons"), tr("their catches")),
        assumed_regimes(),
    ]
    known = "steps_per_year" in calendar or named_by_years(first_step)
    doubt = notice(
        "steps-taken-as-years", "Each step is taken as a year. For months, add --steps-per-year 12."
    )
    return Draft(
        model=model,
        posterior=_draws(fit.draws, start, names, vary, others),
        procedures=four_rules(ASSUMED_SHORTCUT),
        provenance=provenance,
        history=series[["step", "biomass", "f", "catch"]].rename(columns={"biomass": "ssb"}),
        data=_data(series, others),
        assumed=_assumed(fit, model),
        calendar_doubt=None if known else doubt,
    )


def _other_indices(fit: Fit) -> dict[str, str]:
    """The model's name for each index after the first. It keeps such as `survey` for itself."""
    names = fit.state.get("other_indices", ())
    return {name: f"{name}_index" if is_reserved(name) else name for name in names}


def _places(others: dict[str, str]) -> dict[str, str]:
    return {name: f"observation.indices.{own}" for name, own in others.items()}


def _observation(fit: Fit, sigma: float, others: dict[str, str]) -> Document:
    summary, cvs = fit.summary, fit.state.get("other_indices", {})
    indices = {
        own: {
            "catchability": summary[f"q_{name}"],
            "sigma": math.hypot(summary[f"observation_sigma_{name}"], cvs[name]),
        }
        for name, own in others.items()
    }
    cpue = {"catchability": summary["q"], "sigma": sigma}
    return {"cpue": cpue} | ({"indices": indices} if indices else {})


def _data(series: pd.DataFrame, others: dict[str, str]) -> pd.DataFrame:
    columns = {own: series[f"observed_{name}"] for name, own in others.items()}
    return observed(series.assign(cpue=series["observed"], **columns), "cpue", *columns)


def _production(fit: Fit, vary: list[str]) -> Document:
    regimes, names = fit.tables["regimes"].set_index("regime"), fit.state["regimes"]
    production = {key: regimes[key].iloc[0] for key in "rkp"} | {"sigma": fit.summary["sigma"]}
    if len(names) > 1:
        production["regimes"] = {
            name: {key: regimes[key][name] for key in vary}
            | {"transitions": dict(zip(names, row, strict=True))}
            for name, row in zip(names, fit.state["transitions"], strict=True)
        }
    return production


def _assumed(fit: Fit, model: Document) -> dict[str, str]:
    keys = {name: f"production.{name}" for name in ("r", "k", "p", "sigma")}
    keys |= {"observation_sigma": "observation.cpue.sigma", "q": "observation.cpue.catchability"}
    for name, place in _places(_other_indices(fit)).items():
        keys |= {
            f"observation_sigma_{name}": f"{place}.sigma",
            f"q_{name}": f"{place}.catchability",
        }
    unknown = ["production.autocorrelation", "observation.catch_sigma"]
    unknown += [f"fleets.{name}.implementation_sigma" for name in model["fleets"]]
    # Release 0.1.0 did not list what was held, but gave it no standard error.
    errorless = [name for name in keys if name in fit.summary and f"{name}_se" not in fit.summary]
    return (
        {keys[name]: HELD for name in fit.state.get("fixed", errorless)}
        | dict.fromkeys(unknown, NOT_IN_FIT)
        | {"reference.limit": template("half of the biomass at MSY")}
    )


def _draws(
    draws: pd.DataFrame,
    start: Document,
    regimes: list[str],
    vary: list[str],
    others: dict[str, str],
) -> pd.DataFrame:
    if draws.empty:
        return pd.DataFrame()
    keys = {"production.sigma": "sigma", "start.biomass": "biomass"}
    keys |= {"observation.cpue.catchability": "q"} if "q" in draws else {}
    keys |= {f"{place}.catchability": f"q_{name}" for name, place in _places(others).items()}
    keys |= {f"production.{key}": f"{key}.{regimes[0]}" for key in "rkp" if key not in vary}
    keys |= {f"production.regimes.{n}.{key}": f"{key}.{n}" for key in vary for n in regimes}
    # Each draw's F is the one that took the last year's catch from that draw's stock.
    f = -np.log1p(np.maximum(np.expm1(-start["f"]) * start["biomass"] / draws["biomass"], -0.99))
    return varying({key: draws[name] for key, name in keys.items()} | {"start.f": f})


def _fleets(series: pd.DataFrame, catches: Document, seasons: int) -> Document:
    """Each fleet's share of the last three years' catch, and its F by season over all years."""
    catches = {name.replace(".", "_"): np.array(c) for name, c in catches.items() if any(c)}
    catches = catches or {"fishery": series["catch"].to_numpy()}
    recent = {name: catch[-3 * seasons :].sum() + 1e-12 for name, catch in catches.items()}
    fleets = {}
    for name, catch in catches.items():
        pattern = by_season(catch / series["biomass"].to_numpy(), seasons)
        seasonal = (pattern / pattern.mean()).round(4).tolist() if seasons > 1 else None
        fleets[name] = {
            "share": recent[name] / sum(recent.values()),
            "seasonal": seasonal,
            "implementation_sigma": ASSUMED_IMPLEMENTATION_SIGMA,
        }
    return fleets
