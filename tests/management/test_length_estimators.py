import numpy as np
import pandas as pd
import pytest

import mse
from mse.assessment.lbspr.model import Lbspr, LifeHistory
from mse.errors import InputError
from mse.formats.toml import write_toml
from mse.simulation import loop
from tests.support import assert_same_numbers

LIFE = {"l_inf": 100, "cv": 0.1, "m_over_k": 1.5, "l50": 66, "l95": 70}


def estimating(kind, **keys):
    return {"estimator": {"kind": kind, "sigma": None, **keys}}


@pytest.mark.parametrize(
    "procedure", [estimating("lbspr"), estimating("lbspr", years=2), estimating("lbpa")]
)
def test_a_replicates_samples_give_its_advice(study, monkeypatch, tmp_path, procedure):
    path, seen, decide = study(procedure=procedure, replicates=3, years=4), [], loop.decide

    def watched(plan, data, last):
        decision = decide(plan, data, last)
        seen.append((data["lengths"][..., 1].copy(), data.midpoints, last, decision))
        return decision

    monkeypatch.setattr(loop, "decide", watched)
    mse.run(path, workers=1)
    assert len(seen) >= 3
    for samples, midpoints, last, decision in seen:
        years, seasons = np.divmod(np.arange(len(samples)), 4)
        steps = pd.DataFrame({"year": 2025 + years, "season": 1 + seasons, "catch": 1.0})
        steps.to_csv(tmp_path / "data.csv", index=False)
        names = [f"{year}-Q{season}" for year, season, _ in steps.itertuples(index=False)]
        table = pd.DataFrame(samples.T, np.round(midpoints, 6), names)
        table.to_csv(tmp_path / "lengths.csv", index_label="length")
        sheet = mse.advise(
            path.with_name("procedure.toml"),
            data=tmp_path / "data.csv",
            lengths=tmp_path / "lengths.csv",
            model=path.with_name("model.toml"),
            f=float(last.f[1]),
        )
        assert sheet.summary["status"] == pytest.approx(decision.status[1], rel=1e-6)
        assert sheet.summary["f_advice"] == pytest.approx(decision.advice.f[1], rel=1e-6)


def test_more_replicates_leave_the_first_as_they_were(run):
    few, more = (run(procedure=estimating("lbspr"), replicates=count) for count in (3, 30))
    assert_same_numbers(few, more.isel(replicate=slice(3)))
    assert not more["failed"].any()


@pytest.fixture
def advise(tmp_path):
    """With no model, on exact samples at an F/M of 3 and then of 1."""
    midpoints = np.arange(2.5, 130, 5)
    x = np.log([[0.5, 0.5], [0.15, 0.15], [3, 1]])
    counts = 1000 * Lbspr(LifeHistory(**LIFE), midpoints).predict(x)
    (tmp_path / "data.csv").write_text("year,catch\n2023,10\n2024,12\n", encoding="utf-8")

    def advice(keys, unit=1):
        table = pd.DataFrame(counts, unit * midpoints, [2023, 2024])
        table.to_csv(tmp_path / "lengths.csv", index_label="length")
        procedure = {"estimator": {"kind": "lbspr", **keys}, "rule": {"kind": "ramp"}}
        write_toml(tmp_path / "procedure.toml", procedure)
        files = {name: tmp_path / f"{name}.csv" for name in ("data", "lengths")}
        return mse.advise(tmp_path / "procedure.toml", **files, f=0.3, f_target=0.2)

    return advice


def test_stated_keys_need_no_model(advise):
    summary = advise(LIFE).summary
    assert (summary["spr"], summary["f_over_m"]) == pytest.approx((0.27146, 1), abs=1e-3)
    assert summary["f_advice"] == pytest.approx(0.2 * summary["spr"] / 0.4)
    pooled = advise(LIFE | {"years": 2, "spr_target": 0.3}).summary
    assert 1.2 < pooled["f_over_m"] < 3 and pooled["status"] == pytest.approx(pooled["spr"] / 0.3)


def test_the_sheet_shows_fish_that_contradict_l_inf(advise):
    assert advise(LIFE).summary["too_long"] == 0
    assert advise(LIFE | {"l_inf": 65}).summary["too_long"] > 0.05


@pytest.mark.parametrize("key", LIFE)
def test_a_key_that_nothing_gives_is_named(advise, key):
    with pytest.raises(InputError, match=f"LBSPR needs {key},"):
        advise({name: value for name, value in LIFE.items() if name != key})


@pytest.mark.parametrize("unit", [0.1, 10])
def test_lengths_in_another_unit_give_no_advice(advise, unit):
    assert "NO NEW ADVICE" in advise(LIFE, unit).warnings[0]
