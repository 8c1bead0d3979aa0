import numpy as np
import pandas as pd
import pytest

import mse
from tests import histories

pytestmark = pytest.mark.filterwarnings("ignore::mse.errors.StudyWarning")
SCENARIOS = {
    "base": {"weight": 3},
    "low": {"recruitment": {"productivity": 0.8}},
    "crash": {"role": "robustness", "recruitment": {"productivity": 0.2}},
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    model = {"scenarios": SCENARIOS, "fleets.trawl.implementation_sigma": 0.1}
    folder = tmp_path_factory.mktemp("monitored") / "study"
    return histories.write(folder, {"rule.kind": "index-ratio"}, model, replicates=4000, years=6)


@pytest.fixture(scope="module")
def results(path):
    return mse.run(path), mse.run(path, seed=2, replicates=2000)


def table(result, om, replicate):
    one = result.sel(om=om).isel(procedure=0, replicate=replicate)
    columns = {
        "catch": one["catch"][:, 0],
        "advice": one["advice"],
        "acoustic": one["indices"][:, 0],
    }
    return pd.DataFrame({"year": one["year"]} | columns)


def test_false_alarms_and_power_are_as_stated_on_other_futures(results, tmp_path):
    result, fresh = results
    table(fresh, "base", 0).to_csv(tmp_path / "new.csv", index=False)
    found = mse.monitor(result, tmp_path / "new.csv")
    catch, fresh = fresh["catch"].sum("fleet"), fresh.isel(index=0)
    series = {
        "catch": catch,
        "acoustic": fresh["indices"],
        "catch_over_limit": catch / fresh["advice"],
    }
    values = np.concatenate(
        [series[name][:, 0] for name in found.tests["series"].unique()], axis=-1
    )
    low, high = (found.tests[name].to_numpy() for name in ("low", "high"))
    alarms = ((values < low) | (values > high)).any(axis=-1).mean(axis=-1)
    assert len(found.tests) == 18 and found.false_alarm == pytest.approx(0.05, abs=0.001)
    assert 0.75 * alarms[0] + 0.25 * alarms[1] == pytest.approx(0.05, abs=0.015)
    assert alarms[2] == pytest.approx(found.power["crash"], abs=0.04) and alarms[2] > 0.15


def test_the_command_exits_1_when_something_is_flagged(cli, path, tmp_path):
    result = mse.run(path, out=tmp_path / "r", replicates=200, report=False)
    usual = table(result.median("replicate").expand_dims(replicate=1), "base", 0)

    def monitor(data, code):
        pd.concat([histories.past(), data]).to_csv(tmp_path / "new.csv", index=False)
        return cli(
            "monitor", tmp_path / "r", "--data", tmp_path / "new.csv", "--json", code=code
        ).json

    assert not monitor(usual, 0)["flagged"] and (tmp_path / "r/monitor/monitor.png").is_file()
    fallen = usual.assign(acoustic=usual["acoustic"] * [1, 1, 1, 0.1, 1, 1])
    assert monitor(fallen, 1)["outside"] == "acoustic 2028"
    lapsed = usual.assign(acoustic=usual["acoustic"].where(usual["year"] < 2029))
    assert monitor(lapsed, 1)["missing"] == "acoustic"
    closed = usual.assign(advice=usual["advice"].where(usual["year"] != 2027, 0))
    assert monitor(closed, 1)["outside"] == "catch_over_limit 2027"
    usual.drop(columns="acoustic").to_csv(tmp_path / "blind.csv", index=False)
    assert mse.monitor(result, tmp_path / "blind.csv").missing == ["acoustic"]


def test_a_rescaled_index_and_data_out_of_time_are_named(results, tmp_path):
    data = pd.concat([histories.past(), table(results[1], "base", 0)])
    data.assign(acoustic=1.2 * data["acoustic"]).to_csv(tmp_path / "new.csv", index=False)
    assert "1.2 times" in " ".join(mse.monitor(results[0], tmp_path / "new.csv").warnings)
    histories.past().to_csv(tmp_path / "old.csv", index=False)
    with pytest.raises(mse.InputError, match="end in 2024, but the simulation runs from 2025"):
        mse.monitor(results[0], tmp_path / "old.csv")
