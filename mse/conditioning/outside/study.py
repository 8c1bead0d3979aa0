"""Outside sources as one study: a checked model for each, and rules that all of them can run."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mse.conditioning import study
from mse.conditioning.draft import Draft
from mse.conditioning.outside import ready, sources
from mse.conditioning.outside.assessed import Assessment
from mse.conditioning.outside.check import Check, check
from mse.conditioning.outside.choices import AS_FOUND, Choices
from mse.conditioning.outside.life_history import from_life_history
from mse.conditioning.outside.model import draft_of
from mse.conditioning.outside.replay import replay
from mse.conditioning.outside.schedules import keys_for
from mse.errors import InputError
from mse.formats.compressed import making_sense_of
from mse.formats.schema import placing, with_draws
from mse.formats.toml import Document
from mse.messages import tr
from mse.population.model import assess
from mse.population.model_spec import ModelSpec
from mse.study.beliefs import obstacle

_RECENT_YEARS = 3


@dataclass(frozen=True)
class Imported:
    source: Path
    spec: ModelSpec
    draft: Draft
    #: The log error of its first SSB.
    error: float
    #: None for life history, which has no past to replay.
    check: Check | None = None
    #: Whether it is the one that managers go by.
    is_believed: bool = True


def imported(
    paths: list[Path], weights: list[float] | None, force: bool, choices: Choices = AS_FOUND
) -> list[Imported]:
    models = [_from_life_history(path, choices) for path in paths if sources.is_life_history(path)]
    assessed = [path for path in paths if not sources.is_life_history(path)]
    if models and assessed:
        raise InputError(tr("Name either assessments or life histories, but not both."))
    models += [
        _from_assessment(stock, force)
        for stock in (sources.read_assessments(assessed, choices) if assessed else ())
    ]
    weights = weights or [1.0] * len(models)
    if len(weights) != len(models) or not all(0 < weight < math.inf for weight in weights):
        raise InputError(
            tr(
                "--weight: give one number above zero for each of the {count} models, in their "
                "order.",
                count=len(models),
            )
        )
    if len(years := {model.spec.first_year for model in models}) > 1:
        raise InputError(
            tr(
                "The models' projections would start in different years ({years}). Name runs of "
                "one assessment, or make a study of each.",
                years=", ".join(map(str, sorted(years))),
            )
        )
    believed = _believed(models, weights)
    procedures = _procedures([believed, *(model for model in models if model is not believed)])
    named = zip(models, names_of(models), weights, strict=True)
    return [
        replace(
            model,
            is_believed=model is believed,
            draft=_in_study(
                model.draft, procedures, name, weight, len(models), is_believed=model is believed
            ),
        )
        for model, name, weight in named
    ]


def _believed(models: list[Imported], weights: list[float]) -> Imported:
    """That of the highest weight; or, of several, the one whose stock is of middling size."""
    likeliest = [m for m, weight in zip(models, weights, strict=True) if weight == max(weights)]
    likeliest.sort(key=lambda model: float(assess(model.spec).start_ssb[0]))
    return likeliest[(len(likeliest) - 1) // 2]


def belief_of(models: list[Imported], files: list[str]) -> tuple[str | None, list[str]]:
    """The file that managers believe whichever is true, and what the user should know of that."""
    if len(models) == 1:
        return None, []
    if any(obstacle(model.spec, models[0].spec) for model in models):
        return None, [
            tr(
                "The models have different fleets or units, so in each scenario managers go by "
                "that very model. The study leaves out the risk of believing the wrong one."
            )
        ]
    file = next(file for file, model in zip(files, models, strict=True) if model.is_believed)
    return file, [
        tr(
            "Managers believe {file} whichever model is true, and it has the robustness trials. "
            "To choose another, edit belief in experiment.toml.",
            file=file,
        )
    ]


def names_of(models: list[Imported]) -> list[str]:
    paths = [model.source.resolve() for model in models]
    names = [path.name if path.is_dir() else path.stem for path in paths]
    if len(set(names)) < len(names):
        names = [f"{path.parent.name}-{name}" for path, name in zip(paths, names, strict=True)]
    return keys_for(names, taken=("experiment", "procedures", "results"))


def _in_study(
    draft: Draft, procedures: Document, name: str, weight: float, count: int, is_believed: bool
) -> Draft:
    """Each of several models is one weighted scenario, and the believed one also has the trials."""
    scenarios = dict(draft.model["scenarios"])
    if count > 1:
        del scenarios["base"]
        scenarios = {name: {"label": name, "weight": weight}} | (scenarios if is_believed else {})
    return replace(draft, model=draft.model | {"scenarios": scenarios}, procedures=procedures)


def _from_life_history(path: Path, choices: Choices) -> Imported:
    choices.refuse_for(path)
    with making_sense_of(path):
        spec, draft = study.checked(from_life_history(path), path)
    return Imported(path, spec, draft, error=0.4)


def _from_assessment(stock: Assessment, force: bool) -> Imported:
    with making_sense_of(stock.path), placing(stock.path):
        replayed = replay(stock.history, stock.spawning_time)
        spec, draft = study.checked(draft_of(stock, replayed), stock.path)
        columns = {str(key): values.to_numpy() for key, values in draft.posterior.items()}
        drawn = assess(with_draws(spec, columns)) if len(draft.posterior) else None
        found = check(stock, replayed, spec, drawn)
    if not force:
        found.require_close()
    notes = stock.notes
    warnings = [*filter(None, [found.problem()]), *notes.warnings, *draft.warnings]
    told = {
        tr("pooled"): notes.pooled,
        tr("assumed"): notes.assumed,
        tr("left out"): notes.left_out,
    }
    draft = replace(
        draft,
        provenance=draft.provenance + [(kind, note) for kind in told for note in told[kind]],
        warnings=[each.about(stock.path) for each in warnings],
    )
    error = float(np.log(drawn.start_ssb).std()) if drawn else 0.0
    return Imported(stock.path, spec, draft, error, found)


def _procedures(models: list[Imported]) -> Document:
    first = models[0]
    error, data = max(model.error for model in models), first.draft.data
    variants = ready.ices_rule(error) if first.spec.reference.basis == "stated" else {}
    variants |= ready.assessed_rules(error)
    if data.empty:
        return {"control": "catch", "variants": variants | ready.cpue_rules()}
    if (recent := data["catch"].dropna()[-_RECENT_YEARS:].mean()) > 0:
        variants |= ready.constant_catch(recent)
    shared = [
        name
        for name in first.spec.observation.indices
        if all(name in model.spec.observation.indices for model in models)
    ]
    if shared:
        index = min(shared, key=lambda name: _noise(first.draft, name))
        variants |= ready.index_rules(index, first.spec.observation.indices[index].every)
    counted = "dead" if any(model.spec.discarding for model in models) else None
    return {"control": "catch", "limit_counts": counted, "variants": variants}


def _noise(draft: Draft, index: str) -> float:
    """How poorly an index tells the stock: its spread about SSB, over its recent values."""
    residuals = np.log(draft.data[index] / draft.history["ssb"])
    return float(residuals.std() / math.sqrt(residuals[-10:].count()))
