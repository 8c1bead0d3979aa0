"""Operating models from fits whose estimates are already an operating model's keys."""

import numpy as np
import pandas as pd

from mse.assessment.conditioning.draft import (
    ASSUMED_IMPLEMENTATION_SIGMA,
    ASSUMED_SHORTCUT,
    Draft,
    four_rules,
    note,
    posterior_origin,
    productivity_scenarios,
    varying,
)
from mse.assessment.conditioning.patterns import by_season
from mse.assessment.fit import Fit
from mse.errors import InputError
from mse.formats.toml import Document, merge, nest

#: Lengths say nothing of the stock's size or of how recruitment varies.
_ASSUMED_RECRUITMENT = {"unfished_ssb": 1000.0, "sigma": 0.6}
_ASSUMED_REGIMES = (0.7, 1.3)
#: The poor and good runs of recruitment that make a catch-at-age model's scenarios last this long.
_RUN_YEARS = 6
_IMPLEMENTATION = {"implementation_sigma": ASSUMED_IMPLEMENTATION_SIGMA}


def from_lbpa(fit: Fit, calendar: Document) -> Draft:
    state, best = fit.state, fit.summary

    def keys(values: Document) -> Document:
        return {
            f"biology.growth.{name}": values[name] for name in ("recruit_length", "a0", "cv")
        } | {
            "fleets.fishery.selectivity.l50": values["l50"],
            "fleets.fishery.selectivity.l95": values["l50"] + values["slope"],
            "start.f": values["f"],
        }

    stated = {k: v for k, v in state.get("recruitment", {}).items() if not k.startswith("unfished")}
    assumed = [f"recruitment.{key}" for key in _ASSUMED_RECRUITMENT if key not in stated]
    sigma_from = "the biology file" if "sigma" in stated else "assumed"
    model: Document = {"title": fit.source, "relative": True}
    model |= {key: state[key] for key in ("first_year", "steps_per_year", "units") if key in state}
    model |= calendar | {
        "biology": state["biology"],
        "recruitment": _ASSUMED_RECRUITMENT | stated | {"steepness": state["steepness"]},
        "fleets": {"fishery": {"selectivity": {"shape": "logistic"}} | _IMPLEMENTATION},
        "observation": {"lengths": {"sample_size": max(1, round(best["sample_size"]))}},
        "reference": {"target": best["spr_target"], "limit": best["spr_target"] / 2},
    }
    for key, value in keys(best).items():
        model = merge(model, nest(key, value))
    model["sources"] = {
        "derived": list(keys(best)),
        "assumed": [*assumed, "fleets.fishery.implementation_sigma", "recruitment.productivity"],
        "note": note(
            fit.source,
            "LBPA takes the stock as at equilibrium.",
            "LBPA supone la población en equilibrio.",
        ),
    }
    model["scenarios"] = productivity_scenarios(*_ASSUMED_REGIMES)
    sds = {name: {"sd": sd} for name, (_, sd) in state["priors"].items()}
    provenance = [
        ("selectivity, recruit length, starting F", f"the fit to {fit.source}"),
        ("posterior", f"{len(fit.draws)} draws, by importance resampling"),
        ("starting stock", "equilibrium under each draw's F"),
        (
            "recruitment sigma",
            f"{sigma_from}: {model['recruitment']['sigma']}",
        ),
        ("low and high regimes", f"assumed: {_ASSUMED_REGIMES[0]} and {_ASSUMED_REGIMES[1]}"),
        ("implementation sigma", f"assumed: {ASSUMED_IMPLEMENTATION_SIGMA}"),
    ]
    warnings = []
    if "steps_per_year" not in model:
        warnings.append(
            "M and k are taken as annual. If they are quarterly, add --steps-per-year 4."
        )
    posterior = varying(keys(dict(fit.draws.items())))
    return Draft(
        model, posterior, four_rules({"kind": "lbpa", "priors": sds}), provenance, warnings
    )


def from_catch_at_age(fit: Fit, calendar: Document) -> Draft:
    if calendar:
        raise InputError("A catch-at-age fit has its own years. Leave out the calendar options.")
    model, series = fit.state["model"], fit.tables["series"]
    runs = series["recruits"].rolling(min(_RUN_YEARS, len(series) // 2)).mean()
    low, high = runs.agg(["min", "max"]) / model["recruitment"]["unfished_recruits"]
    sources = {
        "derived": ["biology", "recruitment", "seasonal_catch", "fleets", "start"],
        "note": note(fit.source),
    }
    model = model | {"sources": sources, "scenarios": productivity_scenarios(low, high)}
    provenance = [
        ("numbers at age, selectivity, F", f"the fit to {fit.source}"),
        posterior_origin(fit),
        ("recruitment's mean and sigma", "each draw's latest years"),
        ("weights, γ", "the means of the data"),
        (
            "low and high regimes",
            f"the poorest and best runs of recruitment: {low:.2f}, {high:.2f}",
        ),
    ]
    history = series[["step", "counted_ssb", "f", "catch"]].rename(columns={"counted_ssb": "ssb"})
    procedures = four_rules(ASSUMED_SHORTCUT) | {"control": "catch"}
    return Draft(model, varying(dict(fit.draws.items())), procedures, provenance, history=history)


def from_production(fit: Fit, calendar: Document) -> Draft:
    state, series, regimes = (
        fit.state,
        fit.tables["series"],
        fit.tables["regimes"].set_index("regime"),
    )
    seasons, names = calendar.get("steps_per_year", 1), state["regimes"]
    vary = state["vary"] if len(names) > 1 else []
    production = {key: regimes[key].iloc[0] for key in "rkp"} | {"sigma": fit.summary["sigma"]}
    if len(names) > 1:
        production["regimes"] = {
            name: {key: regimes[key][name] for key in vary}
            | {"transitions": dict(zip(names, row, strict=True))}
            for name, row in zip(names, state["transitions"], strict=True)
        }
    start = {"biomass": float(state["biomass"]), "f": series["f"].iloc[-seasons:].mean()}
    first_year = calendar.get("first_year", int(series["step"].iloc[0]) if seasons == 1 else 1)
    model = {
        "title": fit.source,
        "first_year": first_year + len(series) // seasons,
        "steps_per_year": seasons,
        "production": production,
        "fleets": _fleets(series, state["fleet_catch"], seasons),
        "reference": {
            "basis": "msy",
            "limit": 0.5 * regimes["b_msy"].iloc[0] / regimes["k"].iloc[0],
        },
        "start": start | ({"regime": state["last_regime"]} if len(names) > 1 else {}),
        "sources": {
            "derived": ["production", "fleets", "start"],
            "assumed": ["reference.limit"],
            "note": note(fit.source),
        },
        "scenarios": productivity_scenarios(*_ASSUMED_REGIMES, table="production"),
    }
    model["sources"]["assumed"] += [
        f"fleets.{name}.implementation_sigma" for name in model["fleets"]
    ]
    provenance = [
        ("r, K, p, process error, biomass", f"the fit to {fit.source}"),
        posterior_origin(fit),
        ("regimes' transitions", "how often each followed each"),
        ("fleets' shares and seasons", "their catches"),
        (
            "limit; low and high regimes",
            f"assumed: half of B at MSY; r × {_ASSUMED_REGIMES[0]} and {_ASSUMED_REGIMES[1]}",
        ),
        ("implementation sigma", f"assumed: {ASSUMED_IMPLEMENTATION_SIGMA}"),
    ]
    warnings = []
    if "steps_per_year" not in calendar and series["step"].iloc[0] < 1000:
        warnings.append("Each step is taken as a year. For months, add --steps-per-year 12.")
    history = series[["step", "biomass", "f", "catch"]].rename(columns={"biomass": "ssb"})
    posterior = _production_draws(fit.draws, start, names, vary)
    return Draft(model, posterior, four_rules(ASSUMED_SHORTCUT), provenance, warnings, history)


def _production_draws(
    draws: pd.DataFrame, start: Document, regimes: list[str], vary: list[str]
) -> pd.DataFrame:
    if draws.empty:
        return pd.DataFrame()
    keys = {"production.sigma": "sigma", "start.biomass": "biomass"}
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
        } | _IMPLEMENTATION
    return fleets
