"""An operating model and its joint posterior from the integrated model's parameters."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mse.assessment.fit import Fit
from mse.assessment.integrated.inputs import Inputs, from_stored
from mse.conditioning.draft import (
    ASSUMED_IMPLEMENTATION_SIGMA,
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
from mse.conditioning.patterns import by_season, recruitment_pattern
from mse.conditioning.replay import (
    FLEET,
    Parameters,
    Replay,
    has_survey,
    model_document,
    model_keys,
    replay,
)
from mse.formats.schema import placing, validate
from mse.formats.series import named_by_years
from mse.formats.toml import Document, merge, nest
from mse.messages import template, tr
from mse.population.model_spec import ModelSpec

#: Where ADMB puts a steepness that the .dat file gives as exactly 1.
TRAPPED_STEEPNESS = 0.4473
STEEPNESS_TRAP = template(
    "A steepness of exactly 1 lies on MESTOCK's bound, so ADMB starts it, or fixes it, at 0.447, "
    "whatever the .dat file says."
)
#: The operating model's key for each parameter that an assessment may hold fixed.
_HOLDABLE = {
    **{name: f"biology.growth.{name}" for name in ("l_inf", "k", "recruit_length", "a0", "cv")},
    **{name: f"{FLEET}.selectivity.{name}" for name in ("peak", "left", "right")},
    **{f"survey_{n}": f"observation.survey.selectivity.{n}" for n in ("peak", "left", "right")},
    "natural_mortality": "biology.natural_mortality",
    "steepness": "recruitment.steepness",
    "r0": "recruitment.unfished_recruits",
    "q": "observation.cpue.catchability",
    "cpue_exponent": "observation.cpue.exponent",
    "survey_q": "observation.survey.catchability",
}


def from_integrated_fit(fit: Fit, calendar: Document) -> Draft:
    inputs = from_stored(fit.state["inputs"]).changed(calendar, "option")
    draft = from_parameters(inputs, fit.state["best"], fit.draws, fit.source, calendar)
    warnings = list(draft.warnings)
    if fit.source.lower().endswith(".dat") and inputs.settings.parameters.steepness.value == 1:
        warnings.append(
            tr(
                "{trap} This fit took the file at its word, and will differ.",
                trap=tr(STEEPNESS_TRAP),
            )
        )
    taken = [
        (tr("R0, growth, M, steepness, gear"), tr("the best fit to {source}", source=fit.source)),
        posterior_origin(fit),
    ]
    return replace(draft, provenance=taken + draft.provenance, warnings=warnings)


def from_parameters(
    inputs: Inputs, best: Parameters, draws: pd.DataFrame, source: str, calendar: Document
) -> Draft:
    seasons, steps = inputs.settings.steps_per_year, inputs.series["step"].to_numpy()
    document = model_document(inputs, best)
    spec = validate(ModelSpec, document, source)
    with placing(source):
        past = replay(inputs, spec, best)
        posterior = _posterior(inputs, spec, best, draws)
    pattern, f = recruitment_pattern(past.deviations[:, 0], seasons), past.f[:, 0]
    seasonal = seasons > 1
    derived = {
        "recruitment": {
            "sigma": round(pattern.sigma, 4),
            "autocorrelation": round(pattern.autocorrelation, 4),
            "seasonal": pattern.seasonal.round(4).tolist() if seasonal else None,
        },
        "observation": _observation(inputs),
        "start": {
            key: np.squeeze(values, -1).tolist() for key, values in _start(past, seasons).items()
        },
    } | nest(
        FLEET,
        {"seasonal": (by_season(f, seasons) / f.mean()).round(4).tolist() if seasonal else None},
    )
    model: Document = {
        "title": inputs.settings.title or source,
        "first_year": _first_year(inputs),
        "steps_per_year": seasons,
    }
    model |= merge(
        merge(document, derived),
        nest(f"{FLEET}.implementation_sigma", ASSUMED_IMPLEMENTATION_SIGMA),
    )
    model["sources"] = {
        "derived": ["biology", "recruitment", FLEET, "observation", "start"],
        "note": note(source),
    }
    model["scenarios"] = productivity_scenarios(pattern.low, pattern.high)
    provenance = [
        (tr("numbers at age"), tr("each draw, replayed over the history")),
        (
            tr("starting F"),
            tr("the mean of the last year's F: {mean:.3g}", mean=f[-seasons:].mean()),
        ),
        (
            tr("recruitment sigma, autocorrelation"),
            tr(
                "the deviations: {sigma:.3f}, {autocorrelation:.3f}",
                sigma=pattern.sigma,
                autocorrelation=pattern.autocorrelation,
            ),
        ),
        *([(tr("seasonal recruitment and F"), tr("the mean of each season"))] if seasonal else []),
        (
            tr("low and high regimes"),
            tr(
                "the deviations before and from step {step}: {low:.2f}, {high:.2f}",
                step=steps[pattern.shift],
                low=pattern.low,
                high=pattern.high,
            ),
        ),
        (tr("observation errors"), tr("the last cvs and sample sizes of the data")),
    ]
    history = pd.DataFrame(
        {"step": steps, "ssb": past.ssb[:, 0], "f": f, "catch": past.catch[:, 0]}
        | {f"vulnerable_{name}": seen[:, 0] for name, seen in past.vulnerable.items()}
    )
    return Draft(
        model=model,
        posterior=posterior,
        procedures=four_rules(ASSUMED_SHORTCUT),
        provenance=provenance,
        history=history,
        data=observed(inputs.series, "cpue", "survey"),
        lengths=inputs.tables().get("lengths", pd.DataFrame()),
        assessment=inputs,
        assumed=_assumed(inputs),
        calendar_doubt=_calendar_doubt(inputs, calendar),
    )


def _assumed(inputs: Inputs) -> dict[str, str]:
    priors = dict(inputs.settings.parameters)
    held = [key for name, key in _HOLDABLE.items() if priors[name] and not priors[name].free]
    held += ["biology.weight", "biology.maturity", "biology.spawning_time", "recruitment.lag"]
    held += ["observation.cpue.timing", "observation.survey.timing", "reference.target"]
    unknown = [f"{FLEET}.implementation_sigma", "reference.limit"]
    unknown += [] if inputs.series["cpue"].any() else ["observation.cpue.sigma"]
    unknown += [] if inputs.lengths.any() else ["observation.lengths.sample_size"]
    return {
        key: HELD for key in held if has_survey(inputs) or ".survey." not in key
    } | dict.fromkeys(unknown, NOT_IN_FIT)


def _calendar_doubt(inputs: Inputs, calendar: Document) -> str:
    settings = inputs.settings
    dated = named_by_years(inputs.series["step"].iloc[0])
    if settings.steps_per_year > 1 or "steps_per_year" in calendar or dated:
        return ""
    return tr("Each step is taken as a year. For quarters, add --steps-per-year 4.")


def _start(past: Replay, seasons: int) -> dict[str, np.ndarray]:
    return {
        "numbers": past.state.abundance,
        "previous_ssb": past.state.previous_ssb,
        "f": past.f[-seasons:].mean(axis=0),
        # Less what is usual in its season.
        "deviation": past.deviations[-1] - past.deviations[::-seasons].mean(axis=0),
    }


def _posterior(
    inputs: Inputs, spec: ModelSpec, best: Parameters, draws: pd.DataFrame
) -> pd.DataFrame:
    if draws.empty:
        return pd.DataFrame()
    draws = draws.assign(
        **{name: best[name] for name in ("l_inf", "recruit_length") if name not in draws}
    )
    draws = draws[draws["recruit_length"] < draws["l_inf"]]
    p = dict(best) | {
        name: values.to_numpy() for name, values in draws.items() if values.nunique() > 1
    }
    columns = model_keys(inputs, p)
    for key, values in _start(replay(inputs, spec, p), inputs.settings.steps_per_year).items():
        rows: Any = (
            {"": values} if values.ndim == 1 else {f".{i}": row for i, row in enumerate(values)}
        )
        columns |= {f"start.{key}{ending}": row for ending, row in rows.items()}
    return varying(columns)


def _observation(inputs: Inputs) -> Document:
    """The future is observed as the past last was."""

    def latest(name: str, rows: Any) -> float:
        return float(inputs.series[name][rows if rows.any() else slice(None)].iloc[-1])

    def index(name: str) -> Document:
        return {"sigma": latest(f"{name}_cv", inputs.series[name] > 0)}

    def lengths(prefix: str) -> Document:
        size = latest(f"{prefix}sample_size", getattr(inputs, f"{prefix}lengths").any(axis=1))
        return {"lengths": {"sample_size": max(1, round(size))}}

    survey = {"survey": index("survey") | lengths("survey_")} if has_survey(inputs) else {}
    return {"catch_sigma": index("catch")["sigma"], "cpue": index("cpue")} | lengths("") | survey


def _first_year(inputs: Inputs) -> int:
    """Of the projection. Annual steps are taken to be named by their years."""
    first, seasons = inputs.settings.first_year, inputs.settings.steps_per_year
    if first is None:
        first = int(inputs.series["step"].iloc[0]) if seasons == 1 else 1
    return first + len(inputs.series) // seasons
