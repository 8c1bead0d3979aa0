"""Builders that the tests share."""

from pathlib import Path

import numpy as np
import tomli_w

from mse.formats.toml import flatten, merge, nest, read_toml
from mse.population.model_spec import ModelSpec

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = ROOT.parent / "shared" / "reference"
CUBE = ("ssb", "recruits", "f", "catch", "cpue", "mean_length", "estimate", "advice", "failed")

#: No noise, no seasons.
CALM = {
    "recruitment.sigma": 0,
    "recruitment.seasonal": None,
    "fleets.industrial.seasonal": None,
    "fleets.industrial.implementation_sigma": 0,
    "observation.cpue.sigma": 0,
}
PERFECT = {"estimator": {"kind": "perfect"}}
GEAR = {"shape": "double-normal", "peak": 7.078, "left": 0.836}


def changed(document, changes):
    """`changes` has dotted keys. None removes a key."""
    for key, value in (changes or {}).items():
        document = merge(document, nest(key, value))

    def pruned(table):
        return {
            k: pruned(v) if isinstance(v, dict) else v for k, v in table.items() if v is not None
        }

    return pruned(document)


def industrial_document(changes=None):
    document = read_toml(ROOT / "operating_models/pomada-industrial.toml")
    return changed(document | {"scenarios": None, "sources": None}, changes)


def spec(changes=None):
    return ModelSpec.model_validate(industrial_document(changes))


def write_study(folder, model=None, procedure=None, files=None, base=None, **experiment):
    folder.mkdir(parents=True)
    shortcut = {"estimator": {"kind": "shortcut", "sigma": 0.2}, "rule": {"kind": "ramp"}}
    settings = {"operating_models": ["model.toml"], "procedures": ["procedure.toml"], "years": 5}
    documents = {
        "model": industrial_document(model) if base is None else changed(base, model),
        "procedure": changed(shortcut, procedure),
        "experiment": settings | {"replicates": 20} | experiment,
    }
    for name, document in documents.items():
        (folder / f"{name}.toml").write_text(tomli_w.dumps(document), encoding="utf-8")
    for name, text in (files or {}).items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder / "experiment.toml"


def assert_same_numbers(a, b):
    """Bit for bit."""
    for name in (*CUBE, "b_target", "f_target"):
        assert np.array_equal(a[name].to_numpy(), b[name].to_numpy(), equal_nan=True), name


def keys(document):
    return [key for key, _ in flatten(document)]
