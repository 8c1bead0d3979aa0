"""An operating model and its joint posterior from the integrated model's parameters."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mse.assessment.fit import Fit
from mse.assessment.integrated.inputs import Inputs, from_stored
from mse.assessment.integrated.settings import of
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
from mse.conditioning.patterns import RecruitmentPattern, by_season, recruitment_pattern
from mse.conditioning.replay import (
    Parameters,
    Replay,
    active_first,
    fleet_key,
    has_survey,
    indexed_fleet,
    model_document,
    model_keys,
    parameter_keys,
    replay,
    still_fishes,
)
from mse.formats.schema import placing, validate
from mse.formats.series import named_by_years
from mse.formats.toml import Document, merge, nest
from mse.messages import template, tr
from mse.notices import Notice, notice
from mse.population.model_spec import ModelSpec

#: Where ADMB puts a steepness that the .dat file gives as exactly 1.
TRAPPED_STEEPNESS = 0.4473
STEEPNESS_TRAP = template(
    "A steepness of exactly 1 lies on MESTOCK's bound, so ADMB starts it, or fixes it, at 0.447, "
    "whatever the .dat file says."
)


def from_integrated_fit(fit: Fit, calendar: Document) -> Draft:
    inputs = from_stored(fit.state["inputs"]).changed(calendar, "option")
    draft = from_parameters(inputs, fit.state["best"], fit.draws, fit.source, calendar)
    warnings = list(draft.warnings)
    if fit.source.lower().endswith(".dat") and inputs.settings.parameters.steepness.value == 1:
        warnings.append(
            notice(
                "steepness-of-one",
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
    }
    model: Document = {
        "title": inputs.settings.title or source,
        "first_year": _first_year(inputs),
        "steps_per_year": seasons,
    }
    model |= merge(merge(document, derived), _fleets(inputs, past))
    fleets = map(fleet_key, inputs.settings.fleet_names)
    model["sources"] = {
        "derived": ["biology", "recruitment", *fleets, "observation", "start"],
        "note": note(source),
    }
    model["scenarios"] = productivity_scenarios(pattern.low, pattern.high)
    history = pd.DataFrame(
        {"step": steps, "ssb": past.ssb[:, 0], "f": f, "catch": past.catch[:, 0]}
        | {f"vulnerable_{name}": seen[:, 0] for name, seen in past.vulnerable.items()}
    )
    return Draft(
        model=model,
        posterior=posterior,
        procedures=four_rules(ASSUMED_SHORTCUT),
        provenance=_provenance(inputs, pattern, f),
        history=history,
        data=_data(inputs),
        lengths=inputs.tables().get(of("lengths", _sampled_fleet(inputs)), pd.DataFrame()),
        assessment=inputs,
        assumed=_assumed(inputs),
        warnings=[*_catchability_breaks(inputs), *_ended_cpue(inputs)],
        calendar_doubt=_calendar_doubt(inputs, calendar),
    )


def _data(inputs: Inputs) -> pd.DataFrame:
    series, fleets = inputs.series, inputs.settings.fleet_names
    catch = sum(series[of("catch", fleet)] for fleet in fleets)
    cpue = series[of("cpue", indexed_fleet(inputs))]
    return observed(series.assign(catch=catch, cpue=cpue), "cpue", "survey")


def _catchability_breaks(inputs: Inputs) -> list[Notice]:
    fleet = inputs.settings.fleets.get(indexed_fleet(inputs))
    steps = (fleet and fleet.blocks.catchability) or inputs.settings.blocks.catchability
    warning = notice(
        "catchability-break",
        "The fit has a change in catchability at step {steps}, which a rule or estimator that "
        "reads the history's CPUE would take for a change in the stock. For those, delete the "
        "earlier CPUE from data.csv, or multiply it by the last q over its own.",
        steps=", ".join(map(str, steps)),
    )
    return [warning] if steps else []


def _ended_cpue(inputs: Inputs) -> list[Notice]:
    fleet = indexed_fleet(inputs)
    if still_fishes(inputs, fleet):
        return []
    warning = notice(
        "cpue-fleet-ended",
        "The model's future CPUE is that of {fleet}, which no longer fishes. Managers will not "
        "have that series, so do not try rules or estimators that read it.",
        fleet=fleet,
    )
    return [warning]


def _provenance(
    inputs: Inputs, pattern: RecruitmentPattern, f: np.ndarray
) -> list[tuple[str, str]]:
    seasons, steps = inputs.settings.steps_per_year, inputs.series["step"].to_numpy()
    return [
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
        *(
            [(tr("seasonal recruitment and F"), tr("the mean of each season"))]
            if seasons > 1
            else []
        ),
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
        *(_of_several_fleets(inputs) if inputs.settings.fleets else ()),
    ]


def _fleets(inputs: Inputs, past: Replay) -> Document:
    seasons = inputs.settings.steps_per_year
    found: Document = {}
    for fleet, f in zip(inputs.settings.fleet_names, past.fleet_f[..., 0].T, strict=True):
        pattern = (by_season(f, seasons) / f.mean()).round(4).tolist() if seasons > 1 else None
        own = {"seasonal": pattern, "implementation_sigma": ASSUMED_IMPLEMENTATION_SIGMA}
        found = merge(found, nest(fleet_key(fleet), own))
    for key, share in _shares(inputs, past).items():
        found = merge(found, nest(key, float(share[0])))
    return found


def _shares(inputs: Inputs, past: Replay) -> dict[str, np.ndarray]:
    """Of F, by draw, as the fit's target F has them. A lone fleet needs none."""
    recent = past.fleet_f[inputs.last_year_fished(len(inputs.series))].sum(axis=0)
    keys = (f"{fleet_key(fleet)}.share" for fleet in inputs.settings.fleets)
    return dict(zip(keys, recent / recent.sum(axis=0), strict=False))


def _sampled_fleet(inputs: Inputs) -> str:
    fleets = active_first(inputs)
    return next((f for f in fleets if inputs.samples[of("lengths", f)].any()), fleets[0])


def _of_several_fleets(inputs: Inputs) -> list[tuple[str, str]]:
    observed = tr(
        "the CPUE of {indexed}, and the lengths of {sampled}",
        indexed=indexed_fleet(inputs),
        sampled=_sampled_fleet(inputs),
    )
    return [
        (tr("fleets' shares of F"), tr("those of the last year with a catch")),
        (tr("future observations"), observed),
    ]


def _assumed(inputs: Inputs) -> dict[str, str]:
    fixed = {name for name, prior in inputs.settings.priors.items() if not prior.free}
    held = [key for key, (name, _) in parameter_keys(inputs).items() if name in fixed]
    held += ["biology.weight", "biology.maturity", "biology.spawning_time", "recruitment.lag"]
    held += ["observation.cpue.timing", "reference.target"]
    held += ["observation.survey.timing"] if has_survey(inputs) else []
    unknown = [f"{fleet_key(fleet)}.implementation_sigma" for fleet in inputs.settings.fleet_names]
    unknown += ["reference.limit"]
    if not inputs.series[of("cpue", indexed_fleet(inputs))].any():
        unknown.append("observation.cpue.sigma")
    if not inputs.samples[of("lengths", _sampled_fleet(inputs))].any():
        unknown.append("observation.lengths.sample_size")
    return dict.fromkeys(held, HELD) | dict.fromkeys(unknown, NOT_IN_FIT)


def _calendar_doubt(inputs: Inputs, calendar: Document) -> Notice | None:
    settings = inputs.settings
    dated = named_by_years(inputs.series["step"].iloc[0])
    if settings.steps_per_year > 1 or "steps_per_year" in calendar or dated:
        return None
    return notice(
        "steps-taken-as-years",
        "Each step is taken as a year. For quarters, add --steps-per-year 4.",
    )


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
    past = replay(inputs, spec, p)
    columns = model_keys(inputs, p) | _shares(inputs, past)
    for key, values in _start(past, inputs.settings.steps_per_year).items():
        rows: Any = (
            {"": values} if values.ndim == 1 else {f".{i}": row for i, row in enumerate(values)}
        )
        columns |= {f"start.{key}{ending}": row for ending, row in rows.items()}
    return varying(columns)


def _observation(inputs: Inputs) -> Document:
    """The future is observed as the past last was."""

    def latest(values: Any, rows: Any) -> float:
        return float(np.asarray(values)[rows if rows.any() else slice(None)][-1])

    def sigma(name: str, fleet: str = "") -> float:
        series = inputs.series
        return latest(series[of(f"{name}_cv", fleet)], series[of(name, fleet)] > 0)

    def lengths(name: str) -> Document:
        size = latest(inputs.sizes(name), inputs.samples[name].any(axis=1))
        return {"sample_size": max(1, round(size))}

    sampled, fleets = _sampled_fleet(inputs), inputs.settings.fleet_names
    found = {
        "catch_sigma": max(sigma("catch", fleet) for fleet in fleets),
        "cpue": {"sigma": sigma("cpue", indexed_fleet(inputs))},
        "lengths": lengths(of("lengths", sampled)) | ({"fleet": sampled} if sampled else {}),
    }
    if has_survey(inputs):
        found["survey"] = {"sigma": sigma("survey"), "lengths": lengths("survey_lengths")}
    return found


def _first_year(inputs: Inputs) -> int:
    """Of the projection. Annual steps are taken to be named by their years."""
    first, seasons = inputs.settings.first_year, inputs.settings.steps_per_year
    if first is None:
        first = int(inputs.series["step"].iloc[0]) if seasons == 1 else 1
    return first + len(inputs.series) // seasons
