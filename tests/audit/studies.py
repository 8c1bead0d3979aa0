"""Small studies for the audit's tests: a plain one, and valid ones made at random."""

import random

import numpy as np
import pandas as pd

import mse
from tests.support import write_study

COD = {
    "first_year": 2026,
    "biology": {
        "ages": 10,
        "first_age": 1,
        "natural_mortality": 0.2,
        "at_age": {
            "weight": [0.3, 0.8, 1.6, 2.6, 3.7, 4.8, 5.9, 6.9, 7.8, 9.5],
            "maturity": [0, 0.1, 0.4, 0.8, 1, 1, 1, 1, 1, 1],
        },
    },
    "recruitment": {"unfished_ssb": 200000, "steepness": 0.75, "sigma": 0.4},
    "fleets": {"trawl": {"selectivity": {"shape": "at-age", "values": [0.05, 0.3, 0.7] + [1] * 7}}},
    "observation": {"cpue": {"sigma": 0.2}},
}


def table(first=2006, last=2025, **columns):
    return pd.DataFrame({"year": range(first, last + 1), **columns}).to_csv(index=False)


def _fleet(pick, seasons, has_ages):
    fleet = {"implementation_sigma": pick([0, 0.2]), "overshoot": pick([0, 0, 0.2])}
    if seasons > 1:
        fleet["seasonal"] = [pick([0.5, 1, 2]) for _ in range(seasons)]
        if pick([0, 0, 1]):
            closed = [pick([0.5, 1])] + [0] * (seasons - 1)
            fleet["closure"] = {"closed": closed, "effort": pick(["lost", "moved"])}
    if has_ages:
        l50 = pick([35, 45, 55])
        fleet["selectivity"] = {"shape": "logistic", "l50": l50, "l95": l50 + 10}
        if pick([0, 0, 1]):
            fleet |= {"retention": {"minimum": 50}, "discard_mortality": pick([0.3, 1])}
    return fleet


def _aged(pick, seasons):
    ages = 10 * seasons
    model = {
        "biology": {
            "ages": ages,
            "natural_mortality": pick([0.2, 0.4]) / seasons,
            "spawning_time": pick([0, 0, 0.4]),
            "growth": {"l_inf": 100, "k": 0.25 / seasons, "recruit_length": 15},
            "weight": {"a": 1e-5, "b": 3},
            "maturity": {"l50": 50, "l95": 60},
        },
        "recruitment": {
            "unfished_ssb": 100000,
            "curve": pick(["beverton-holt", "ricker"]),
            "steepness": pick([0.7, 0.9]),
            "sigma": pick([0, 0.5]),
            "autocorrelation": pick([0, 0.5]),
            "lag": pick([0, 0, 1]),
            "shifts": pick([[], [], [{"year": 2029, "productivity": 0.7}]]),
        },
    }
    if seasons > 1 and pick([0, 1]):
        model["recruitment"]["shares"] = [1] + [0] * (seasons - 1)
    if pick([0, 0, 1]):
        of = pick(["natural_mortality", "weight", "selectivity", "spawning_output"])
        change = {"of": of, "factor": pick([0.8, 1.2]), "year": pick([2020, 2026, 2028])}
        model["changes"] = {"some": change | {"sigma": pick([0, 0.1])}}
    if pick([0, 0, 1]):
        rows = [[m / seasons] * ages for m in (0.25, 0.35)]
        years = pick([[2015, 2027], [2027, 2029]])
        model["by_year"] = {
            "years": years,
            "natural_mortality": rows,
            "resample": pick([False, True]),
        }
    return model


def _model(pick):
    seasons, has_ages, count = pick([1, 1, 2, 4]), pick([1, 1, 1, 0]), pick([1, 1, 2, 3])
    growing = {"production": {"r": 0.5 / seasons, "k": 100000, "p": pick([1, 2]), "sigma": 0.05}}
    model = _aged(pick, seasons) if has_ages else growing
    fleets = {f"fleet{n}": _fleet(pick, seasons, has_ages) for n in range(count)}
    if count > 1:
        fleets["fleet1"]["follows_advice"] = pick([True, True, False])
    stated = {"basis": "stated", "f_target": 0.15 / seasons, "b_target": 35000, "b_limit": 20000}
    return model | {
        "first_year": 2026,
        "steps_per_year": seasons,
        "fleets": fleets,
        "reference": pick([{}, {"basis": "msy"}, stated]),
        "start": {"f_over_target": pick([0.7, 1, 1.2])} | pick([{}, {"b_over_target": 0.7}]),
        "observation": {
            "catch_bias": pick([0, 0, -0.2]),
            "catch_sigma": pick([0, 0.1]),
            "cpue": {"sigma": 0.2, "exponent": pick([1, 0.7]), "creep": pick([0, 0.02])},
        },
    }


def _procedure(pick, model, has_history):
    seasons, control = model["steps_per_year"], pick(["effort", "catch", "catch"])
    estimators = [{"kind": "perfect"}, {"kind": "shortcut", "sigma": 0.3}, {"kind": "cpue"}]
    procedure = {
        "control": control,
        "estimator": pick(estimators),
        "rule": pick([{"kind": "constant"}, {"kind": "ramp"}, {"kind": "hockey-stick"}]),
        "lag_steps": pick([0, 0, 1, seasons]),
        "interval_years": pick([1, 1, 2]),
    } | pick([{}, {"max_increase": 0.2, "max_decrease": 0.2}])
    if control == "catch":
        if has_history and pick([0, 0, 1]):
            procedure |= {"estimator": None, "rule": {"kind": "index-steps"}}
        procedure["limit_counts"] = pick(["landings", "dead"])
        if pick([0, 0, 1]):
            procedure["allocation"] = dict.fromkeys(model["fleets"], 1 / len(model["fleets"]))
    if seasons > 1 and pick([0, 0, 1]):
        closed = [0] * (seasons - 1) + [0.5]
        procedure["closure"] = {"closed": closed, "effort": pick(["lost", "moved"])}
    if "biology" in model:
        gear = {"fleet0": {"shape": "logistic", "l50": 60, "l95": 70}}
        limit = {"minimum": 55, "discard_mortality": 0.2}
        procedure |= pick([{}, {}, {"gear": gear}, {"size_limit": limit}])
    return procedure


def _own_history(folder, model):
    """Twenty years like the model's first."""
    first = mse.run(write_study(folder, base=model, years=1, replicates=1), audit=False)
    first, wave = first.isel(om=0, procedure=0, replicate=0), np.exp(0.1 * np.sin(np.arange(20)))
    catch = {"landings": float(first["catch"].sum()) * wave}
    if "discards" in first:
        catch["discards"] = float(first["discards"].sum()) * wave
    return table(**catch, cpue=3 * wave[::-1])


def random_study(folder, seed):
    pick = random.Random(seed).choice
    model, files = _model(pick), {}
    if has_history := pick([0, 1]):
        files["data.csv"] = _own_history(folder / "first-year", model)
        model["history"] = {"data": "data.csv"}
    procedure, has_ages = _procedure(pick, model, has_history), "biology" in model
    if pick([0, 0, 1]):
        key = "recruitment.unfished_ssb" if has_ages else "production.k"
        files["draws.csv"] = f"{key}\n90000\n100000\n125000\n"
        model["posterior"] = {"file": "draws.csv"}
    poor = {"recruitment" if has_ages else "production": {"productivity": 0.7}}
    light = {"changes": {"light": {"of": "weight", "factor": 0.8}}} if has_ages else poor
    extra = {"fleets": {"fleet0": {"overshoot": 0.3}}}
    model["scenarios"] = {"base": {}, "other": pick([poor, light, extra])}
    return write_study(folder / "study", None, procedure, files, model, years=6, replicates=4)
