"""Every table that the product reads, with columns added and moved, and rows turned or padded.

The answer is the same or the file is refused, and a column that was passed over is named.
"""

import shutil

import numpy as np
import pandas as pd
import pytest

import mse
from mse.assessment.catch_at_age.inputs import read_inputs as read_catch_at_age
from mse.assessment.depletion.inputs import read_fishing
from mse.assessment.integrated.tables import read_assessment
from mse.assessment.production.inputs import read_series
from mse.formats.ledger import recording
from mse.performance.scores import SCORED
from mse.report.votes import read_votes
from mse.study.models import ModelFile
from tests.support import ROOT

STRANGERS = ["depth", "temperatura", "peso", "id", "qty", "code_7", "notes"]
WIDE = pd.read_csv(ROOT / "datasets/pomada-simulated-lengths.csv").iloc[4:-3, :5]
LONG = WIDE.melt("length", var_name="sample", value_name="count")
FISH = LONG.loc[LONG.index.repeat(LONG["count"]), ["sample", "length"]]
BY_ROW = WIDE.set_index("length").T.rename_axis("sample").reset_index()
_RNG = np.random.default_rng(1)
LOGBOOK = pd.DataFrame(
    {
        "period": np.repeat([2021, 2022, 2023], 8),
        "effort": _RNG.integers(2, 9, 24),
        "catch": _RNG.integers(20, 90, 24),
    }
)
VOTES = pd.DataFrame(
    {"sector": list("aaabbb"), "ramp": [1, 0, 1, 1, 1, 0], "power": [0, 0, 1, 1, 0, 1]}
)
INDEX = pd.DataFrame({"period": range(1, 13), "index": _RNG.uniform(1, 2, 12).round(2), "cv": 0.2})


def disguised(table, rng, strangers, turn_rows):
    table, added = table.reset_index(drop=True), []
    if "length" in table and table["length"].is_unique:
        zeros = pd.DataFrame(
            {"length": table["length"].max() + 0.3 * np.arange(1, rng.integers(2, 30))}
        )
        table = pd.concat([table, zeros.round(1)], ignore_index=True).fillna(0)
    for name in rng.choice(STRANGERS, strangers, replace=False):
        whole, fractions = rng.integers(1, 60, len(table)), rng.uniform(1, 30, len(table)).round(2)
        table[name] = "fine" if name == "notes" else whole if rng.random() < 0.6 else fractions
        added.append(name)
    table = table[rng.permutation(table.columns.to_numpy(object))]
    return table[::-1] if turn_rows and rng.random() < 0.5 else table, added


def lbpa(path):
    fit = mse.fit("lbpa", path, biology="pomada-artisanal", last=2, draws=2)
    return [fit.summary["spr"], fit.summary["f"]]


def production(path, index=None):
    series = read_series(path, index, None, 0.5, ".", None)
    fleets = [series.fleet_catch[name] for name in sorted(series.fleet_catch)]
    return np.r_[series.steps, series.catch, series.observed, series.cv, series.regime, *fleets]


def depletion(path):
    found = read_fishing(path, decimal=".")
    order = np.argsort(found.fleets)
    return np.array([found.catch, found.effort, found.mean_weight])[..., order]


def catch_at_age(path):
    found = vars(read_catch_at_age(path.parent.with_suffix(".toml"), "."))
    return np.concatenate(
        [value.ravel() for value in found.values() if isinstance(value, np.ndarray)]
    )


def integrated(path):
    found = read_assessment(path.with_name("assessment.toml"))
    return np.r_[found.series.to_numpy().ravel(), found.samples["lengths"].ravel()]


def model(path):
    base = ModelFile(path.parent.with_suffix(".toml")).scenario("base", {})
    assessed = base.own.past.assessed.values()
    return np.r_[base.truth.assessed.start_ssb, *(each.values for each in assessed)]


def votes(path):
    return read_votes(path, ["ramp", "power"], SCORED).approvals.loc[["a", "b"], ["ramp", "power"]]


def bundled(name):
    return pd.read_csv(ROOT / name, dtype=str)


ANCHOVY = ["catch", "catch_at_age", "catch_weight", "stock_weight", "maturity", "surveys"]
MAHI = "datasets/mahi-simulated-biomass.csv"
TABLES = {
    "wide lengths": ("t.csv", WIDE, lbpa),
    "long lengths": ("t.csv", LONG, lbpa),
    "single fish": ("t.csv", FISH, lbpa),
    "a row a sample": ("t.csv", BY_ROW, lbpa),
    "logbook": ("t.csv", LOGBOOK, lambda path: mse.cpue(path).tables["index"]["index"]),
    "votes": ("t.csv", VOTES, votes),
    "production": ("t.csv", bundled(MAHI), production),
    "index": ("t.csv", INDEX, lambda path: production(ROOT / MAHI, path)),
    "depletion": ("t.csv", bundled("datasets/mahi-simulated-catches.csv"), depletion),
    **{name: (f"datasets/anchovy/{name}.csv", None, catch_at_age) for name in ANCHOVY},
    **{
        n: (f"operating_models/pomada-full/{n}.csv", None, integrated)
        for n in ("series", "lengths")
    },
    **{n: (f"operating_models/pomada-full/{n}.csv", None, model) for n in ("history", "posterior")},
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_disguised_table_gives_the_same_answer_or_is_refused(tmp_path, kind):
    name, table, read = TABLES[kind]
    if table is None:
        folder, table = name.partition("/")[0], bundled(name)
        shutil.copytree(ROOT / folder, tmp_path / folder)
    path, rng, accepted = tmp_path / name, np.random.default_rng(len(kind)), 0
    table.to_csv(path, index=False)
    expected = np.array(read(path), dtype=float)
    for trial in range(16):
        changed, added = disguised(table, rng, trial % 3, turn_rows=kind != "posterior")
        changed.to_csv(path, index=bool(rng.random() < 0.3))
        try:
            with recording() as ledger:
                found = read(path)
        except mse.InputError as error:
            assert any(name in str(error) for name in added), str(error)
            continue
        np.testing.assert_allclose(
            np.array(found, float), expected, 1e-7, err_msg=str(list(changed))
        )
        passed_over = "".join(note.partition("Passed over:")[2] for note in ledger.notes)
        assert all(f"'{name}'" in passed_over for name in added)
        accepted += 1
    assert accepted >= 6
