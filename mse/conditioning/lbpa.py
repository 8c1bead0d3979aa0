"""An operating model from an LBPA fit."""

import pandas as pd

from mse.assessment.fit import Fit
from mse.conditioning.draft import (
    ASSUMED_CPUE_SIGMA,
    ASSUMED_IMPLEMENTATION_SIGMA,
    ASSUMED_REGIMES,
    HELD,
    NOT_IN_FIT,
    Draft,
    assumed_regimes,
    four_rules,
    note,
    productivity_scenarios,
    varying,
)
from mse.formats.series import named_by_years
from mse.formats.toml import Document, flatten, merge, nest
from mse.messages import template, tr, word
from mse.notices import notice

#: Lengths say nothing of the stock's size or of how recruitment varies.
_RECRUITMENT = {"unfished_ssb": 1000.0, "sigma": 0.6, "autocorrelation": 0.0}
_FLEET = "fleets.fishery"
#: The fit's parameters, and the keys that they set.
_KEYS = {name: f"biology.growth.{name}" for name in ("recruit_length", "a0", "cv")} | {
    "l50": f"{_FLEET}.selectivity.l50",
    "slope": f"{_FLEET}.selectivity.l95",
    "f": "start.f",
}
_STEEPNESS = template(
    "held fixed in the fit, whose status depends on it. To change it, put it under [recruitment] "
    "in the biology's file and fit again"
)


def _keys(values: Document) -> Document:
    found = {key: values[name] for name, key in _KEYS.items()}
    return found | {_KEYS["slope"]: values["l50"] + values["slope"]}


def from_lbpa(fit: Fit, calendar: Document) -> Draft:
    state, best = fit.state, fit.summary
    stated = {k: v for k, v in state.get("recruitment", {}).items() if not k.startswith("unfished")}
    model: Document = {"title": fit.source, "relative": True}
    model |= {key: state[key] for key in ("first_year", "steps_per_year", "units") if key in state}
    model |= calendar | {
        "biology": state["biology"],
        "recruitment": _RECRUITMENT | stated | {"steepness": state["steepness"]},
        "observation": {
            "cpue": {"sigma": ASSUMED_CPUE_SIGMA},
            "lengths": {"sample_size": max(1, round(best["sample_size"]))},
        },
        "reference": {
            "target": best["spr_target"],
            "limit": state.get("limit", best["spr_target"] / 2),
        },
    }
    gear = {
        "selectivity": {"shape": "logistic"},
        "implementation_sigma": ASSUMED_IMPLEMENTATION_SIGMA,
    }
    for key, value in ({_FLEET: gear} | _keys(best)).items():
        model = merge(model, nest(key, value))
    estimated = [key for name, key in _KEYS.items() if state["priors"][name][1]]
    model["sources"] = {
        "derived": [*estimated, "observation.lengths"],
        "assumed": ["recruitment.productivity"],
        "note": note(
            fit.source,
            "LBPA takes the stock as at equilibrium.",
            "LBPA supone la población en equilibrio.",
        ),
    }
    model["scenarios"] = productivity_scenarios(*ASSUMED_REGIMES)
    data, lengths = _samples(fit, model)
    sds = {name: {"sd": sd} for name, (_, sd) in state["priors"].items()}
    doubt = notice(
        "steps-taken-as-years",
        "M and k are taken as annual. If they are quarterly, add --steps-per-year 4.",
    )
    return Draft(
        model=model,
        posterior=varying(_keys(dict(fit.draws.items()))),
        procedures=four_rules({"kind": "lbpa", "priors": sds}),
        provenance=[
            (
                tr("selectivity, recruit length, starting F"),
                tr("the fit to {source}", source=fit.source),
            ),
            (
                word("posterior"),
                tr("{count} draws, by importance resampling", count=len(fit.draws)),
            ),
            (tr("starting stock"), tr("equilibrium under each draw's F")),
            (tr("length samples"), tr("the fit's effective sample size")),
            assumed_regimes(),
        ],
        data=data,
        lengths=lengths,
        assumed=_assumed(model, estimated, stated),
        calendar_doubt=None if "steps_per_year" in model else doubt,
    )


def _samples(fit: Fit, model: Document) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The mean lengths and the samples, as the steps or the years before the projection."""
    fitted = fit.tables["compositions"]
    counts = (
        fitted.pivot_table("observed", "sample", "length", sort=False) * fit.summary["sample_size"]
    )
    names, time = [str(name) for name in counts.index], "step"
    counts.index = pd.RangeIndex(1, len(names) + 1)
    if all(name.isdigit() and named_by_years(int(name)) for name in names):
        counts.index, time = pd.Index(map(int, names)), "year"
        if model.setdefault("first_year", max(counts.index) + 1) != max(counts.index) + 1:
            return pd.DataFrame(), pd.DataFrame()
    means = counts @ counts.columns.to_numpy() / counts.sum(axis=1)
    means = means.reindex(range(min(counts.index), max(counts.index) + 1))
    lengths = counts.rename(columns="{:.10g}".format).rename_axis(time).reset_index()
    return pd.DataFrame({time: means.index, "mean_length": means.to_numpy()}), lengths


def _assumed(model: Document, estimated: list[str], stated: Document) -> dict[str, str]:
    life = (key for key, _ in flatten(model["biology"], "biology.") if "length_bins" not in key)
    held = [*life, "biology.spawning_time", *_KEYS.values(), "reference.target"]
    unknown = [f"recruitment.{key}" for key in _RECRUITMENT]
    unknown += [f"{_FLEET}.implementation_sigma", "observation.cpue.sigma"]
    unknown += ["observation.catch_sigma", "reference.limit"]
    return (
        {key: HELD for key in held if key not in estimated}
        | dict.fromkeys(unknown, NOT_IN_FIT)
        | {f"recruitment.{key}": template("from the biology's file") for key in stated}
        | {"recruitment.steepness": _STEEPNESS}
    )
