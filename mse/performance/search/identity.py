"""Whether a stored search or workshop was made for this study, whichever release made it.

A study is named by the keys and tables that the user wrote, and by nothing that the engine works
out from them. So a new release, or another processor, still knows it.
"""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from mse.errors import InputError
from mse.formats.ledger import recording
from mse.formats.toml import Document, flatten
from mse.management.past import Past
from mse.population.model_spec import ModelSpec
from mse.simulation.result import open_result
from mse.study.additions import reference_set
from mse.study.experiment import Experiment, ExperimentSpec

#: Release 0.2.0 named a study by its built arrays, with no such prefix.
_PREFIX = "keys-"
#: Words for people, and findings that were accepted, change no number.
_WORDS = {"title", "label", "sources", "units", "audit"}
_FILES = {"operating_models": ["-"], "procedures": ["-"]}


def study_identity(experiment: Experiment) -> str:
    """Of the futures that count and how they are judged, whatever the procedures."""
    tables = [
        [each.columns, _tables(each.own.past), _tables(each.view.past), _keys(each.view.spec)]
        for each in reference_set(experiment).scenarios
    ]
    parts = [_described(experiment.resolved()), tables]
    text = json.dumps(parts, default=np.ndarray.tolist, sort_keys=True)
    return _PREFIX + hashlib.sha256(text.encode()).hexdigest()[:32]


def is_of_study(identity: str, experiment: Experiment, folder: Path) -> bool:
    """An identity of release 0.2.0 cannot be worked out again, so its folder's result is read."""
    if not identity or identity.startswith(_PREFIX):
        return identity == study_identity(experiment)
    with suppress(InputError, ValidationError), recording(apart=True), open_result(folder) as old:
        return _described(json.loads(old.attrs["experiment"])) == _described(experiment.resolved())
    return False


def _described(resolved: Document) -> Document:
    """Defaults are left out, so that a key which a later release adds changes nothing."""
    own = {key: value for key, value in resolved.items() if key in ExperimentSpec.model_fields}
    judging = ExperimentSpec.model_validate(own | _FILES).model_dump(exclude_defaults=True)
    scenarios = {
        name: [each["weight"], _keys(ModelSpec.model_validate(each["model"]))]
        for name, each in resolved["scenarios"].items()
        if each["weight"] and each["role"] == "reference"
    }
    return {"judging": _without_words(judging), "scenarios": scenarios}


def _keys(spec: ModelSpec) -> Document:
    """Less those of an index that were worked out from its history."""
    derived = {key for key in spec.sources.derived if key.startswith("observation.")}
    stated = _without_words(spec.model_dump(exclude_defaults=True))
    return {key: value for key, value in stated.items() if key not in derived}


def _without_words(document: Document) -> Document:
    return {
        key: value
        for key, value in flatten(document)
        if value != {} and not _WORDS & {key.partition(".")[0], key.rpartition(".")[2]}
    }


def _tables(past: Past) -> list[Any]:
    assessed = {name: [each.first, each.values] for name, each in past.assessed.items()}
    if (table := past.observed) is None:
        return [assessed]
    return [assessed, table.columns, vars(table.catches), vars(table.advice), table.advice_steps]
