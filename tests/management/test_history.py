"""A history in the loop: the first advice, joined indices, and real advice that repeats it."""

import numpy as np
import pandas as pd
import pytest

import mse
from tests import histories
from tests.fisheries import SCHAEFER, random_fishery, with_noise
from tests.histories import STOCK, YEARS, past

pytestmark = pytest.mark.filterwarnings("ignore::mse.errors.StudyWarning")
KINDS = (
    *("rfb", "rb", "chr", "two-over-three", "one-over-two", "index-ratio", "index-slope"),
    *("index-target", "index-steps", "length-target", "dcac"),
)
HOLD = {"estimator.kind": "perfect", "rule.kind": "constant"}
CALM = {"recruitment.sigma": 0}


@pytest.fixture
def run(tmp_path):
    def ran(procedure, model=None, data=None, **more):
        path = histories.write(
            tmp_path / f"s{len(list(tmp_path.iterdir()))}", procedure, model, data, **more
        )
        return mse.run(path).isel(procedure=0).assign_attrs(folder=path.parent)

    return ran


def fed_back(result, history, lag, **options):
    """One replicate's advice, and that of `mse advise` on its data at each assessment."""
    folder, one = result.attrs["folder"], result.isel(om=0, replicate=3)
    catch = one["reported_catch"] if "reported_catch" in one else one["catch"].sum("fleet")
    new = pd.DataFrame({"year": one["year"], "catch": catch, "cpue": one["cpue"]})
    new = new.assign(season=one["season"], acoustic=one["indices"].sel(index="acoustic"))
    new["mean_length"] = one.get("sampled_length", np.nan)
    table, advice = pd.concat([history, new])[list(history)], one["advice"].to_numpy()
    steps, found = np.flatnonzero(one["assessment"]), []
    for step in steps:
        now = table[: len(history) + step].reset_index(drop=True)
        now.loc[len(now) - lag :, [name for name in now if name not in ("year", "season")]] = np.nan
        now["advice"] = np.r_[np.full(len(history), np.nan), advice[:step]]
        now.to_csv(folder / "now.csv", index=False)
        given = {"data": folder / "now.csv"} | options
        found.append(mse.advise(folder / "procedure.toml", **given).summary["catch"])
    return found, advice[steps]


@pytest.mark.parametrize("kind", KINDS)
def test_a_replicates_data_give_its_advice(run, kind):
    lag = KINDS.index(kind) % 2
    seen = {"observation.catch_sigma": 0.1, "observation.catch_bias": -0.2}
    seen["observation.indices.acoustic.every"] = 1 + KINDS.index(kind) % 3 // 2
    result = run({"rule.kind": kind, "lag_steps": lag}, seen, replicates=5, years=7)
    assert result["assessment"][0] and np.ptp(result["advice"][0, :, 0].to_numpy()) == 0
    model = result.attrs["folder"] / "model.toml"
    found, wanted = fed_back(result, past().drop(columns="ssb"), lag, model=model)
    assert found == pytest.approx(wanted, rel=1e-9)


def test_with_named_years_no_model_is_needed(run):
    result = run({"rule.kind": "index-target", "history_years": [2008, 2020]}, replicates=5)
    found, wanted = fed_back(result, past().drop(columns="ssb"), 0)
    assert found == pytest.approx(wanted, rel=1e-9) and np.ptp(wanted) > 1


@pytest.mark.parametrize("seed", range(8))
def test_so_they_do_in_any_fishery(run, seed):
    model, procedure = random_fishery(seed)
    seasons, rng = model["steps_per_year"], np.random.default_rng(seed)
    seen = {"indices": {"acoustic": {"sigma": 0.2, "creep": 0.02}}, "cpue": {"sigma": 0.2}}
    base = with_noise(model, seed) | {"first_year": 2025, "observation": seen}
    count = len(YEARS) * seasons
    history = pd.DataFrame(
        {"year": YEARS.repeat(seasons), "season": np.arange(count) % seasons + 1}
    )
    history["catch"] = rng.uniform(40, 70, count) / seasons
    history["cpue"], history["acoustic"] = rng.lognormal(0, 0.2, (2, count))
    own = {"rule.kind": "rb", "index": {"cpue": 1, "acoustic": 2}, "min_change": 0.03}
    if seed % 2:
        own = {
            "control": "catch",
            "estimator.kind": "cpue",
            "rule.kind": "ramp",
            "max_increase": 0.1,
        }
    tables = {"history.data": "data.csv"}
    result = run(procedure | own, tables, history, base=base, replicates=5, years=4)
    model = result.attrs["folder"] / "model.toml"
    found, wanted = fed_back(result, history, procedure["lag_steps"], model=model)
    assert result["assessment"][0]
    assert found == pytest.approx(wanted.tolist(), rel=1e-4)


def test_an_emulators_first_advice_is_the_assessments(run):
    procedure = {"control": "catch", "estimator": {"kind": "shortcut", "sigma": 0.3}}
    result = run(procedure | {"rule.kind": "ramp"}, {"start.b_over_target": 0.7})
    folder = result.attrs["folder"]
    sheet = mse.advise(folder / "procedure.toml", model=folder / "model.toml")
    assert result["advice"][0, :, 0].to_numpy() == pytest.approx(sheet.summary["catch"])
    assert result["estimate"][0, :, 0].to_numpy() == pytest.approx(0.7)


def test_an_index_goes_on_from_its_residuals(run):
    data = past()
    data["acoustic"] = 0.01 * data["ssb"] * np.exp(0.3 * np.sin(np.arange(20) / 2.4))
    logs = np.log(data["acoustic"] / data["ssb"]).to_numpy()
    residual, sigma = logs - logs.mean(), logs.std(ddof=1)
    rho = residual[1:] @ residual[:-1] / (residual @ residual)
    result = run(HOLD, data=data, replicates=4000, years=3).isel(om=0)
    errors = (
        np.log(result["indices"].sel(index="acoustic") / result["ssb"]).to_numpy() - logs.mean()
    )
    carried = rho ** np.arange(1, 4)
    assert errors.mean(axis=0) == pytest.approx(carried * residual[-1], abs=0.01)
    assert errors.std(axis=0) == pytest.approx(sigma * np.sqrt(1 - carried**2), rel=0.05)


def test_no_draw_and_no_scenario_makes_an_index_jump(run):
    model = CALM | {"posterior.file": "draws.csv", "observation.indices.acoustic.sigma": 0}
    model["scenarios"] = {"base": {}}
    model["scenarios"]["bent"] = {"observation": {"indices": {"acoustic": {"exponent": 0.5}}}}
    files = {"draws.csv": "recruitment.unfished_ssb\n500\n3000\n"}
    result = run(HOLD, model, past(sigma=0), files=files)
    assert result["indices"].isel(step=0).to_numpy() == pytest.approx(4.0)


def test_without_an_assessed_past_it_goes_on_from_its_trend(run):
    result = run(HOLD, CALM | {"history.file": None}, past(sigma=0.05), replicates=2000)
    first = np.log(result["indices"].isel(step=0).to_numpy())
    assert np.exp(first.mean()) == pytest.approx(4, rel=0.06)
    assert first.std() == pytest.approx(0.05, rel=0.35)


def test_gear_timing_gaps_hyperstability_and_creep(run):
    index = {"selectivity": {"shape": "at-age", "values": [1] + [0] * 11}, "in_numbers": True}
    index |= {"timing": 0.25, "exponent": 0.7, "creep": 0.03, "catchability": 2, "sigma": 0}
    data = past().assign(acoustic=lambda table: table["acoustic"].where(YEARS % 2 == 1))
    result = run(HOLD, {"observation.indices.young": index}, data).isel(om=0)
    z = 0.3 + result["f"] / (1 + 19 ** ((28 - 14) / 6))
    wanted = 2 * (result["recruits"] * np.exp(-0.25 * z)) ** 0.7 * 1.03 ** result["step"]
    assert result["indices"].sel(index="young").to_numpy() == pytest.approx(wanted.to_numpy())
    taken = result["indices"].sel(index="acoustic").notnull().all("replicate")
    assert taken.to_numpy().tolist() == [True, False, True, False, True]


def test_recruitment_goes_on_from_the_last_deviation(run):
    model = {
        "recruitment.autocorrelation": 0.7,
        "recruitment.steepness": 1,
        "start.deviation": -0.6,
    }
    low, usual = (
        np.log(run(HOLD, model | own, replicates=3000)["recruits"][0].to_numpy())
        for own in ({}, {"start.deviation": None})
    )
    carried = 0.7 ** np.arange(1, 5)
    assert (low - usual).mean(axis=0)[1:] == pytest.approx(-0.6 * carried, abs=0.02)
    assert low.std(axis=0)[1:] == pytest.approx(0.4 * np.sqrt(1 - carried**2), rel=0.05)


def test_overshoot_and_biased_reports(run):
    model = {"fleets.trawl.overshoot": 0.25, "observation.catch_bias": -0.1}
    result = run({"control": "catch", "rule": {"kind": "constant-catch", "catch": 40}}, model)
    assert result["catch"].to_numpy() == pytest.approx(50)
    assert result["reported_catch"].to_numpy() == pytest.approx(45)


def test_fixed_limits_and_listed_years(run):
    steady = {"control": "catch", "rule": {"kind": "constant-catch", "catch": 40}}
    result = run(steady | {"fixed_advice": [70, 60], "assessment_years": [2028]})
    assert result["catch"][0, 0, :, 0].to_numpy() == pytest.approx([70, 60, 60, 40, 40])
    assert np.flatnonzero(result["assessment"]).tolist() == [3]
    table = pd.concat([past(), pd.DataFrame({"year": [2025], "advice": [55]})])
    assert run(steady, data=table)["advice"][0, 0].to_numpy() == pytest.approx([55, *[40] * 4])


@pytest.mark.parametrize(("status", "share"), [(1.2, 0.9), (0.9, 0.09)])
def test_a_cap_on_change_lapses_below_its_trigger(run, status, share):
    procedure = {"estimator.kind": "perfect", "rule": {"kind": "ramp", "multiplier": 0.1}}
    procedure |= {"max_decrease": 0.1, "change_trigger": 1.0}
    result = run(procedure, {"start.b_over_target": status})
    assert (result["advice"][0, 0, 0] / result["f_target"][0, 0]).item() == pytest.approx(share)


def test_a_users_rule_reads_the_series_and_never_the_truth(run):
    @mse.rule("own-series", gives="catch", reads=["acoustic"])
    def own(estimate, previous):
        assert "true_ssb" not in estimate.data and estimate.data.true_state() is None
        return 10 * estimate.data.yearly("acoustic", 2).mean(axis=0)

    result = run({"control": "catch", "estimator.kind": "perfect", "rule.kind": "own-series"})
    seen = np.r_[past()["acoustic"][-2:], result["indices"][0, 0, :, 0]]
    assert result["advice"][0, 0].to_numpy() == pytest.approx(5 * (seen[:-2] + seen[1:-1]))


@pytest.mark.parametrize("p", [0.84, 1.0])
def test_foxs_shape_settles_at_its_msy(study, p):
    result = mse.run(
        study(base=SCHAEFER, model={"production.p": p}, procedure={"estimator.sigma": 0})
    )
    share = np.exp(-1) if p == 1 else p ** (1 / (1 - p))
    assert result["ssb"].to_numpy() == pytest.approx(1000 * share, rel=1e-6)


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        ({"first_year": 2027}, None, "the history ends in 2024, but the projection"),
        ({}, past()[-3:], r"needs 5 year\(s\) of index up to 2024, and there are 3"),
        ({"history": None, "observation.indices.acoustic.sigma": 0.1}, None, "no history.data"),
        ({}, past().drop(columns="acoustic"), "acoustic.sigma: this key is missing"),
    ],
)
def test_a_history_that_will_not_do_is_named(run, model, data, message):
    with pytest.raises(mse.InputError, match=message):
        run({"rule.kind": "rb"}, model, data)


def test_a_yearly_table_serves_a_seasonal_model(run):
    model = {"steps_per_year": 2, "history.file": None, "biology.natural_mortality": 0.15}
    result = run({"rule.kind": "index-ratio"}, model)
    index, catch = past()["acoustic"].to_numpy(), past()["catch"].iloc[-1]
    wanted = catch * index[-2:].mean() / index[-5:-2].mean()
    assert result["catch"][0, :, :2].sum(["step", "fleet"]).to_numpy() == pytest.approx(wanted)


def test_a_scenarios_start_or_weights_make_no_jump(run):
    scenarios = {"low": {"start": {"b_over_target": 0.5}}}
    scenarios["late"] = {"biology": {"maturity": {"l50": 36, "l95": 44}, "weight": {"log_a": -4.6}}}
    model = CALM | {"scenarios": scenarios, "observation.indices.acoustic.sigma": 0}
    assert run(HOLD, model, past(sigma=0))["indices"][:, :, 0].to_numpy() == pytest.approx(4.0)


@pytest.mark.parametrize(
    ("model", "warning"),
    [
        ({"start.b_over_target": 0.5}, "starts at 0.50 times the last stock"),
        (
            {"fleets.other": STOCK["fleets"]["trawl"] | {"follows_advice": False}},
            "their part to be 50%",
        ),
    ],
)
def test_what_would_mislead_a_rule_is_warned_of(tmp_path, model, warning):
    path = histories.write(tmp_path / "s", {"rule.kind": "index-ratio"}, model)
    assert warning in " ".join(mse.check(path).attrs["warnings"])


def test_real_advice_keeps_to_the_models_history_and_calendar(tmp_path):
    def advised(table, **procedure):
        folder = histories.write(tmp_path / str(len(list(tmp_path.iterdir()))), procedure).parent
        table.drop(columns="ssb").to_csv(folder / "now.csv", index=False)
        return mse.advise(
            folder / "procedure.toml", data=folder / "now.csv", model=folder / "model.toml"
        )

    for kind in ("chr", "dcac"):
        whole, short = (advised(t, rule={"kind": kind}).summary for t in (past(), past()[-4:]))
        assert short == whole
    rb = {"rule": {"kind": "rb"}}
    assert "2025 is fixed at 500" in advised(past(), fixed_advice=[500], **rb).warnings[0]
    later = pd.concat([past(), past()[-1:].assign(year=2025)])
    assert "gives none in 2026" in advised(later, **rb).warnings[0]
    assert "is now 2 times" in advised(past().eval("acoustic = 2 * acoustic"), **rb).warnings[0]
    stale = past().assign(advice=np.where(YEARS == 2010, 999, np.nan))
    assert advised(stale, **rb).summary == advised(past(), **rb).summary
    with pytest.raises(mse.InputError, match="one unit"):
        advised(past().eval("mean_length = 10 * mean_length"), rule={"kind": "rfb"})
