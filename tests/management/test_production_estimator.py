import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import mse
from benchmarks.production import plain_fit, simulated
from mse.assessment.production.batch import Batch
from mse.formats.toml import read_toml
from tests.support import ROOT, write_study

CATCH, BIOMASS = simulated(40, years=30)
LOGS = np.log(BIOMASS)[:, None] + np.random.default_rng(2).normal(0, 0.2, (30, 2, 40))
HISTORY = pd.DataFrame(
    {
        "year": 1991 + np.arange(30),
        "catch": CATCH[:, 0],
        "cpue": np.exp(LOGS[:, 0, 0]) / 100,
        "acoustic": np.where(np.arange(30) % 2, np.exp(LOGS[:, 1, 0]), np.nan),
    }
)
MODEL = {
    "first_year": 2021,
    "production": {"r": 0.4, "k": 1000, "sigma": 0.05},
    "fleets": {"all": {"share": 1, "implementation_sigma": 0.1}},
    "observation": {
        "cpue": {"catchability": 0.01, "sigma": 0.2},
        "indices": {"acoustic": {"catchability": 1, "sigma": 0.2, "every": 2}},
    },
    "reference": {"basis": "msy"},
    "start": {"biomass": float(BIOMASS[-1, 0]), "f": 0.1},
}


def study(folder, variant, history, **experiment):
    file = read_toml(ROOT / "procedures/production.toml")
    procedure = {"control": "catch", "estimator.sigma": None} | file["variants"][variant]
    return write_study(
        folder,
        base=MODEL,
        model=None if history is None else {"history": {"data": "data.csv", "decimal": "."}},
        procedure=procedure,
        files=None if history is None else {"data.csv": history.to_csv(index=False)},
        **experiment,
    )


def advise(folder, table, variant="percentile-35", **figures):
    table.to_csv(folder / "table.csv", index=False)
    return mse.advise("production", variant, data=folder / "table.csv", decimal=".", **figures)


@pytest.mark.parametrize("case", ["to_2021", "to_2012"])
def test_the_bigeye_procedure_gives_its_adopted_programs_advice(reference, tmp_path, case):
    key = json.loads((reference / "procedures/iotc_bigeye.json").read_text(encoding="utf-8"))
    inputs, computed = key["cases"][case]["inputs"], key["cases"][case]["computed"]
    table = pd.read_csv(reference / "procedures" / key["data"])
    table = table[table["year"] <= inputs["last_data_year"]]
    found = advise(tmp_path, table, "bigeye", last_catch=inputs["previous_advice"]).summary
    assert found["catch"] == pytest.approx(computed["advice"], rel=1e-6)
    assert found["after_own_catch"] == pytest.approx(computed["uncapped"], rel=0.02)
    names = {"own_biomass": "last_biomass", "own_percentile": "last_biomass_40th_percentile"}
    for ours, theirs in (names | {"msy": "msy", "k": "k"}).items():
        assert found[ours] == pytest.approx(computed[theirs], rel=0.01)


def test_a_batch_reaches_the_optimum_of_scipy_on_plain_numpy():
    fits = Batch(CATCH, LOGS[:, :1], priors={"r": (0.4, 0.5), "depletion": (0.8, 0.5)}).fit()
    plain = [plain_fit(CATCH[:, i], LOGS[:, 0, i]) for i in range(5)]
    assert fits.converged.all() and fits.objective[:5] == pytest.approx(plain, abs=1e-4)
    assert np.median(fits.msy) == pytest.approx(100, rel=0.05)


@pytest.mark.parametrize("settings", [{}, {"p": 1.0, "marginal": True, "k_range": (500, 5000)}])
def test_a_fit_is_the_same_in_any_batch_and_a_hopeless_one_fails_alone(settings):
    catch, logs = CATCH.copy(), LOGS.copy()
    catch[:, 1], logs[5:, :, 2], logs[:, 1, 3], logs[::3, 0] = 0, np.nan, np.nan, np.nan
    together = Batch(catch, logs, **settings).fit()
    assert not together.converged[1:3].any() and together.converged[3]
    for rows in ([3], [39, 0, 7], list(range(4, 21))):
        apart = Batch(catch[:, rows], logs[..., rows], **settings).fit()
        np.testing.assert_array_equal(np.array(apart), np.array(together)[:, rows])


@pytest.mark.parametrize("variant", ["percentile-35", "bigeye"])
def test_a_replicates_data_give_its_advice(tmp_path, variant):
    result = mse.run(study(tmp_path / "study", variant, HISTORY, years=7)).squeeze(drop=True)
    assert not result["failed"].any()
    one = result.isel(replicate=11)
    future = pd.DataFrame({"year": 2021 + np.arange(7), "acoustic": one["indices"]})
    future = future.assign(catch=one["catch"], cpue=one["cpue"])
    for year in (0, 3, 6):
        last = {"last_catch": float(one["advice"][year - 1])} if year else {}
        sheet = advise(tmp_path, pd.concat([HISTORY, future[:year]]), variant, **last)
        assert sheet.summary["catch"] == pytest.approx(float(one["advice"][year]), rel=1e-6)
        assert sheet.summary["status"] == pytest.approx(float(one["estimate"][year]), rel=1e-6)


@pytest.mark.parametrize(("history", "waits"), [(None, 15), (HISTORY[-5:], 3)])
def test_a_simulation_waits_for_enough_years(tmp_path, history, waits):
    """With no history, the one index that is read is the acoustic survey of every other year."""
    path = study(tmp_path / "study", "percentile-35", history, years=17)
    result = mse.run(path).squeeze(drop=True).transpose("replicate", ...)
    assert np.isnan(result["estimate"][:, :waits]).all()
    assert np.isfinite(result["estimate"][:, waits]).any()
    assert not np.ptp(result["advice"].values[:, :waits])


def test_too_few_years_or_a_missing_catch_is_named(tmp_path):
    with pytest.raises(mse.InputError, match=r"at least 8 years\. There is one in 5"):
        advise(tmp_path, HISTORY[-5:])
    with pytest.raises(mse.InputError, match="that of 1995 is missing"):
        advise(tmp_path, HISTORY.assign(catch=HISTORY["catch"].mask(HISTORY["year"] == 1995)))


def test_it_needs_no_jax(tmp_path):
    expected = advise(tmp_path, HISTORY).summary["catch"]
    program = (
        "import sys; sys.modules['jax'] = None; import mse; "
        "print(mse.advise('production', 'percentile-35', data=sys.argv[1]).summary['catch'])"
    )
    command = [sys.executable, "-c", program, tmp_path / "table.csv"]
    assert float(subprocess.check_output(command, cwd=ROOT)) == expected
