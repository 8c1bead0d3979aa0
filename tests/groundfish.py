"""An invented annual stock with no noise, small enough to work out by hand."""

import numpy as np
import pandas as pd
import tomli_w

import mse
from tests.support import changed

WEIGHT = np.array([0.2, 0.7, 1.5, 2.5, 3.5, 4.5, 5.5, 7.0])
MATURITY = np.array([0, 0.2, 0.6, 1, 1, 1, 1, 1])
SELECTIVITY = np.array([0.1, 0.5, 1, 1, 1, 1, 1, 1])
RETENTION = np.array([0, 0, 0.3, 0.8, 1, 1, 1, 1])
M, RECRUITS, F = 0.25, 1000.0, 0.2
YEARS = np.arange(2010, 2030)
GEAR = {"shape": "at-age", "values": SELECTIVITY.tolist()}
MODEL = {
    "first_year": 2030,
    "biology": {
        "ages": 8,
        "natural_mortality": M,
        "at_age": {"weight": WEIGHT.tolist(), "maturity": MATURITY.tolist()},
    },
    "recruitment": {"curve": "constant", "unfished_recruits": RECRUITS},
    "fleets": {"trawl": {"selectivity": GEAR}},
    "start": {"f": F},
    "observation": {"cpue": {"sigma": 0}},
}
DISCARDING = {"fleets.trawl.retention.values": RETENTION.tolist()}
DISCARDING["fleets.trawl.discard_mortality"] = 1.0
PERFECT = {"control": "catch", "estimator": {"kind": "perfect"}, "rule": {"kind": "constant"}}


def numbers(f=F, m=M):
    """At equilibrium, with a plus group."""
    z = m + f * SELECTIVITY
    alive = RECRUITS * np.exp(-np.r_[0, np.cumsum(z[:-1])])
    return np.r_[alive[:-1], alive[-1] / -np.expm1(-z[-1])]


def ssb(f=F, m=M):
    return numbers(f, m) @ (WEIGHT * MATURITY)


def caught(f=F):
    """The weight caught at each age, by Baranov's equation."""
    z = M + f * SELECTIVITY
    return numbers(f) * WEIGHT * f * SELECTIVITY / z * -np.expm1(-z)


def table(years=YEARS, **columns):
    return pd.DataFrame({"year": years, **columns})


def write(folder, model=None, procedure=PERFECT, tables=None, others=None, **experiment):
    """`tables` has the history's `data` and `file`, and `others` more models' changes by name."""
    folder.mkdir(exist_ok=True)
    history = {f"history.{key}": f"{key}.csv" for key in tables or {}}
    for key, frame in (tables or {}).items():
        frame.to_csv(folder / f"{key}.csv", index=False)
    models = {"model": changed(MODEL, history | (model or {}))}
    models |= {name: changed(models["model"], each) for name, each in (others or {}).items()}
    settings = {"years": 4, "replicates": 1, "procedures": ["procedure.toml"]}
    settings["operating_models"] = [f"{name}.toml" for name in models]
    documents = models | {"procedure": procedure, "experiment": settings | experiment}
    for name, document in documents.items():
        (folder / f"{name}.toml").write_text(tomli_w.dumps(document), encoding="utf-8")
    return folder / "experiment.toml"


def run(*arguments, **keys):
    """The first replicate of the one procedure, with `om` squeezed out if there is only one."""
    result = mse.run(write(*arguments, **keys)).isel(procedure=0, replicate=0)
    return result.isel(om=0) if result.sizes["om"] == 1 else result


def advise(folder, data=None, **keys):
    if data is not None:
        data.to_csv(folder / "new.csv", index=False)
        keys["data"] = folder / "new.csv"
    return mse.advise(folder / "procedure.toml", **{"model": folder / "model.toml"} | keys)


def codes(notices):
    return [each.code for each in notices]
