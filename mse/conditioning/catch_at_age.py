"""An operating model from a catch-at-age fit, which has already written most of it."""

import math

from mse.assessment.fit import Fit
from mse.conditioning.draft import (
    ASSUMED_CPUE_SIGMA,
    ASSUMED_SHORTCUT,
    HELD,
    NOT_IN_FIT,
    Draft,
    four_rules,
    note,
    observed,
    posterior_origin,
    productivity_scenarios,
    varying,
)
from mse.errors import InputError
from mse.formats.toml import Document, merge, nest
from mse.messages import template, tr

#: The poor and good runs of recruitment that make the scenarios last this long.
_RUN_YEARS = 6
#: A fleet keeps closer to a tonnage than to an F.
_IMPLEMENTATION = {"fleets.fishery.implementation_sigma": 0.1}


def from_catch_at_age(fit: Fit, calendar: Document) -> Draft:
    if calendar:
        raise InputError(
            tr("A catch-at-age fit has its own years. Leave out the calendar options.")
        )
    model, series = fit.state["model"], fit.tables["series"]
    runs = series["recruits"].rolling(min(_RUN_YEARS, len(series) // 2)).mean()
    low, high = runs.agg(["min", "max"]) / model["recruitment"]["unfished_recruits"]
    errors = _observation(model, fit.state.get("cv"))
    sources = {
        "derived": ["biology", "recruitment", "seasonal_catch", "fleets", "start", "observation"],
        "note": note(fit.source),
    }
    guessed = _IMPLEMENTATION | {"observation.cpue.sigma": ASSUMED_CPUE_SIGMA}
    for key, value in (errors | guessed).items():
        model = merge(model, nest(key, value))
    provenance = [
        (tr("numbers at age, selectivity, F"), tr("the fit to {source}", source=fit.source)),
        posterior_origin(fit),
        (tr("recruitment's mean and sigma"), tr("each draw's latest years")),
        (tr("weights, γ"), tr("the means of the data")),
        *([(tr("errors of the catch and the survey"), tr("the fit's cvs"))] if errors else []),
        (
            tr("low and high regimes"),
            tr(
                "the poorest and best runs of recruitment: {low:.2f}, {high:.2f}",
                low=low,
                high=high,
            ),
        ),
    ]
    held = [
        "biology.natural_mortality",
        "biology.spawning_time",
        "reference.target",
        "reference.limit",
    ]
    if model["recruitment"]["productivity"] != 1:
        held.append("recruitment.unfished_recruits")
    unknown = [*guessed, "recruitment.autocorrelation"]
    unknown += [] if errors else ["observation.catch_sigma"]
    flat = template("future recruitment does not follow SSB, however low it falls")
    return Draft(
        model=model | {"sources": sources, "scenarios": productivity_scenarios(low, high)},
        posterior=varying(dict(fit.draws.items())),
        procedures=four_rules(ASSUMED_SHORTCUT) | {"control": "catch"},
        provenance=provenance,
        history=series[["step", "counted_ssb", "f", "catch", "biomass"]].rename(
            columns={"counted_ssb": "ssb", "biomass": "vulnerable_survey"}
        ),
        data=observed(series.assign(survey=series["biomass_survey"] * bool(errors)), "survey"),
        assumed=dict.fromkeys(held, HELD)
        | dict.fromkeys(unknown, NOT_IN_FIT)
        | dict.fromkeys(["recruitment.curve", "recruitment.steepness"], flat),
    )


def _observation(model: Document, cv: Document | None) -> Document:
    """The survey sees all ages at spawning. A fit of release 0.1.0 did not keep its cvs."""
    if cv is None:
        return {}
    sigma = {name: round(math.sqrt(math.log1p(value**2)), 4) for name, value in cv.items()}
    gear = {"shape": "at-age", "values": [1.0] * model["biology"]["ages"]}
    survey = {"sigma": sigma["biomass"], "timing": model["biology"]["spawning_time"]}
    return {
        "observation.catch_sigma": sigma["catch"],
        "observation.survey": survey | {"selectivity": gear},
    }
