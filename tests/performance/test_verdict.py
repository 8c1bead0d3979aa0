"""Objectives and the verdict, against closed forms and plain NumPy."""

import numpy as np
import pandas as pd
import pytest
import tomli_w

import mse
from tests.fisheries import COD, SCHAEFER, random_fishery, with_noise
from tests.judging import BAN, NOISY, at, chosen, productivity, said
from tests.support import ROOT


def test_a_ban_is_safe_but_is_not_chosen(study):
    result = mse.run(study(base=COD, model=NOISY, procedure=at(0.01, 0.8, 3, ban=BAN), years=30))
    table = mse.verdict(result).set_index("procedure")
    assert table["meets"].to_dict() == {"f0.8": True, "f0.01": True, "ban": True, "f3": False}
    assert chosen(result) == ["f0.8"] and "states no objectives" in said(result)
    risk = (result["ssb"] < result["b_limit"]).mean(["om", "replicate", "step"]).to_pandas()
    pd.testing.assert_series_equal(table["safe"], risk[table.index], check_names=False)


def test_if_no_rule_meets_them_the_nearest_is_named_and_none_is_chosen(study):
    result = mse.run(study(base=COD, model=NOISY, procedure=at(5, 3), years=30))
    assert chosen(result) == []
    assert said(result).startswith("No rule meets every objective. The nearest is “f3”")
    assert "tied" not in said(result)


def test_rules_within_noise_of_the_best_are_tied(study):
    twin = {"estimator": {"kind": "shortcut", "sigma": 0.02}, "rule": {"kind": "linear"}}
    procedure = at(0.2, a={"rule": {"kind": "linear"}}, b=twin)
    result = mse.run(study(base=COD, model=NOISY, procedure=procedure, years=8))
    gaps = result["catch"].mean(["om", "step", "fleet"]).sel(procedure=["a", "b"]).diff("procedure")
    assert abs(gaps.mean()) < 1.96 * gaps.std(ddof=1) / np.sqrt(20)
    assert sorted(chosen(result)) == ["a", "b"] and "tied for first" in said(result)


def test_an_objective_is_pooled_by_weight_or_held_in_each_scenario(study):
    scenarios = {"base": {"weight": 20}, "low": productivity(0.3)}
    objective = {"indicator": "risk_max", "at_most": 0.06, "window": "late"}
    objectives = {"pooled": objective, "each": objective | {"scenarios": "each"}}
    keys = {"base": COD, "model": NOISY | {"scenarios": scenarios}, "procedure": at(0.7)}
    result = mse.run(study(**keys, years=30, windows={"late": [21, 30]}, objectives=objectives))
    yearly = (result["ssb"] < result["b_limit"]).mean("replicate")[:, 0, 20:].to_numpy()
    row = mse.verdict(result).iloc[0]
    assert row["pooled"] == pytest.approx((np.array([20, 1]) @ yearly).max() / 21)
    assert row["each"] == yearly.max() > 0.5 and row["pooled"] < 0.06 and not row["meets"]
    assert "would fail in the scenario “low” alone" in said(mse.run(study(**keys, years=30)))


def test_each_stock_is_judged_alone(study):
    names = [f"{name}.toml" for name in "abcde"]
    path = study(
        base=COD,
        model={"stock": "weak"},
        procedure=at(0.9),
        years=40,
        replicates=2,
        operating_models=["model.toml", *names],
        indicators={"risk_ceiling": 0.5},
    )
    text = path.with_name("model.toml").read_text(encoding="utf-8")
    for name in names:
        path.with_name(name).write_text(text.replace("weak", name[0]), encoding="utf-8")
    weak = text + "[scenarios.poor]\nrecruitment.productivity = 0.2\n"
    path.with_name("model.toml").write_text(weak, encoding="utf-8")
    result = mse.run(path)
    risks, row = mse.indicators(result)["p_collapse"], mse.verdict(result).iloc[0]
    assert risks.mean() < 0.15 and row["safe"] == risks.max() == mse.rank(result)["risk"][0] > 0.7
    assert row["choice"] == pytest.approx(mse.indicators(result)["catch"].sum())
    assert "(Weak)" in said(result)


def test_a_robustness_scenario_is_reported_and_never_counted(study):
    keys = {"base": COD, "procedure": at(0.6, 0.9), "years": 30}
    alone = study(model=NOISY | {"scenarios": {"base": {}}}, **keys)
    trials = {
        "crash": productivity(0.2, role="robustness"),
        "boom": productivity(3, role="robustness"),
    }
    tried = study(model=NOISY | {"scenarios": {"base": {}} | trials}, **keys)
    for table in (mse.verdict, mse.rank):
        pd.testing.assert_frame_equal(table(mse.run(alone)), table(mse.run(tried)))
    assert "fails the robustness trial “crash”" in said(mse.run(tried))
    tuned = [
        mse.tune(path, "rule.multiplier", "b_ratio", 1.2, procedure="f0.6")
        for path in (alone, tried)
    ]
    assert tuned[0].value == tuned[1].value
    with pytest.raises(mse.InputError, match="never ranked on"):
        mse.run(tried, scenarios=["crash"])


@pytest.mark.parametrize("seed", range(12))
def test_no_third_rule_or_weightless_scenario_changes_a_rule_s_standing(study, seed):
    rng, (model, keys) = np.random.default_rng(seed), random_fishery(seed)
    model, table = with_noise(model, seed), "recruitment" if "biology" in model else "production"
    scenarios = {"base": {}, "low": {table: {"productivity": 0.8}, "weight": rng.uniform(0.2, 3)}}
    multipliers = rng.uniform(0.3, 1.8, 4).round(2).tolist()
    risk = str(rng.choice(["p_collapse", "risk_max", "risk_ever"]))
    judging = {
        "objectives": {
            "safe": {
                "indicator": risk,
                "at_most": 0.3,
                "scenarios": str(rng.choice(["each", "pooled"])),
            },
            "low": {"indicator": "lowest_depletion_p15", "at_least": 0.4, "window": "long"},
        },
        "choice": {"maximise": str(rng.choice(["catch", "catch_p10", "p_green"]))},
        "indicators": {"status": str(rng.choice(["step", "year"]))},
        "years": 9,
    }

    def table_of(scenarios, procedure):
        path = study(base=model | {"scenarios": scenarios}, procedure=keys | procedure, **judging)
        return mse.verdict(mse.run(path)).drop(columns="chosen").set_index("procedure")

    before = table_of(scenarios, at(*multipliers))
    idle = {"idle": {table: {"productivity": float(rng.choice([0.3, 2]))}, "weight": 0}}
    after = table_of(idle | scenarios, at(9, *multipliers, ban=BAN))
    pd.testing.assert_frame_equal(after.drop(["ban", "f9"]), before, check_exact=True)


def test_a_scenario_of_weight_0_scales_no_other_s_scores(study):
    scenarios = [{"base": {}}, {"base": {}, "boom": productivity(3, weight=0)}]
    ranks = [
        mse.rank(mse.run(study(base=COD, model={"scenarios": s}, procedure=at(0.6, 0.9))))
        for s in scenarios
    ]
    pd.testing.assert_frame_equal(*ranks)


def test_a_rule_whose_estimates_mostly_fail_is_not_chosen(study):
    plugin = (
        "import mse\n@mse.estimator('blind', reads=['catch'])\n"
        "def f(data):\n    return data.reference.b0 * float('nan')\n"
    )
    procedure = at(0.3, blind={"estimator": {"kind": "blind"}})
    path = study(base=COD, procedure=procedure, files={"p.py": plugin})
    result = mse.run(path, plugins=[path.with_name("p.py")])
    assert mse.verdict(result)["meets"].all() and chosen(result) == ["f0.3"]
    assert "“blind” is not chosen, since 100% of its estimates failed" in said(result)


def test_the_value_of_information_is_the_weighted_regret(study):
    scenarios = {
        "slow": {"production": {"productivity": 0.5}, "weight": 2},
        "fast": {"production": {"productivity": 1.5}},
    }
    result = mse.run(
        study(
            base=SCHAEFER,
            model={"scenarios": scenarios},
            procedure=at(0.5, 1.5),
            years=300,
            replicates=2,
            indicators={"last_years": 1},
        )
    )
    harvest, r = 1 - 0.8 ** np.array([0.5, 1.5]), np.array([[0.2], [0.6]])
    catch, shares = 1000 * harvest * np.maximum(1 - harvest / r, 0), np.array([2, 1]) / 3
    table = mse.value_of_information(result)
    assert table["value"].sum() == pytest.approx(
        shares @ catch.max(axis=1) - (shares @ catch).max()
    )
    assert table["name"][0] == "fast"


def test_the_parameter_that_matters_is_found(study):
    rng = np.random.default_rng(1)
    draws = pd.DataFrame(
        {
            "observation.cpue.catchability": rng.uniform(1, 2, 500),
            "production.k": rng.uniform(500, 1500, 500),
        }
    )
    path = study(
        base=SCHAEFER,
        model={"posterior.file": "p.csv"},
        procedure=at(1),
        replicates=2000,
        files={"p.csv": draws.to_csv(index=False)},
    )
    table = mse.value_of_information(mse.run(path))
    assert table[["name", "clear"]].iloc[0].tolist() == ["production.k", True]
    # The catch is a tenth of K, and eight bins of a uniform have this spread.
    assert table["value"][0] == pytest.approx(np.std(np.arange(8) * 12.5, ddof=1), rel=0.06)
    assert table["value"][1] < table["value"][0] / 4


def test_an_indicator_of_one_s_own_is_tabled_judged_and_tuned_to(study, cli, tmp_path):
    plugin = (
        "import mse\n@mse.indicator\n"
        "def poorest(futures):\n    return futures.yearly('catch').min(axis=1)\n"
    )
    objectives = {"floor": {"indicator": "poorest_p20", "at_least": 1, "window": "long"}}
    path = study(
        base=COD,
        model=NOISY,
        procedure=at(0.5),
        years=9,
        objectives=objectives,
        files={"p.py": plugin},
    )
    assert (
        "needs --plugin"
        in cli("check", study(objectives={"x": {"indicator": "mine", "at_most": 1}}), code=2).err
    )
    own = "--plugin", path.with_name("p.py")
    cli("run", path, "--out", tmp_path / "r", "--no-report", *own)
    with mse.open_result(tmp_path / "r") as result:
        catch = result["catch"].to_numpy()[0, 0, :, :, 0]
    assert pd.read_csv(tmp_path / "r/indicators.csv")["poorest"][0] == pytest.approx(
        catch.min(1).mean()
    )
    assert pd.read_csv(tmp_path / "r/verdict.csv")["floor"][0] == pytest.approx(
        np.quantile(catch[:, 6:].min(1), 0.2)
    )
    target = f"poorest={catch[:, 6:].min(1).mean()}"
    tuned = cli(
        "tune", path, "--target", target, "--window", "long", "--range", 0.2, 0.9, "--json", *own
    )
    assert tuned.json["value"] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"objectives": {"a": {"indicator": "risk_mx", "at_most": 0.1}}},
            "objectives.a.indicator.*'risk_max'",
        ),
        (
            {"objectives": {"a": {"indicator": "catch", "at_most": 1, "window": "lng"}}},
            "a.window.*'long'",
        ),
        ({"objectives": {"a": {"indicator": "risk_max", "at_most": 5}}}, "write 0.05"),
        ({"objectives": {"a": {"indicator": "catch"}}}, "exactly one of at_most and at_least"),
        (
            {"objectives": {"a": {"indicator": "shortfall", "at_most": 1}}},
            'needs control = "catch"',
        ),
        ({"objectives": {"meets": {"indicator": "catch", "at_most": 1}}}, "Rename it"),
        ({"objectives": {"a": {"indicator": "years_to_rebuild", "at_most": 5}}}, "a longer one"),
        ({"windows": {"long": [3, 6]}}, "windows.long.*from 1 to 5"),
        ({"choice": {"maximise": "dynamic_depletion"}}, "needs indicators.dynamic_b0"),
    ],
)
def test_a_bad_objective_is_refused_before_any_work(study, cli, tmp_path, keys, message):
    with pytest.raises(mse.InputError, match=message):
        mse.check(study(**keys))
    cli("run", study(**keys), "--out", tmp_path / "r", code=2)
    assert not (tmp_path / "r").exists()


def test_a_result_of_version_1_has_a_verdict_and_says_what_it_lacks():
    with mse.open_result(ROOT / "tests/released/0.1.0/result") as result:
        assert len(mse.verdict(result)) == result.sizes["procedure"]
        assert "true reference points" in result.attrs["lacks"] and "format version 1" in said(
            result
        )
        with pytest.raises(mse.InputError, match="lacks true points"):
            mse.verdict(result, reference="true")


def test_a_parameter_with_no_effect_is_seldom_called_clear_and_a_fixed_one_is_not_lost(study):
    alarms, scenarios = 0, {"base": {}, "known": {"production": {"r": 0.4}, "weight": 2}}
    for seed in range(8):
        rng = np.random.default_rng(seed)
        columns = {"observation.cpue.catchability": (1, 2), "production.r": (0.2, 0.6)}
        draws = pd.DataFrame({name: rng.uniform(*ends, 100) for name, ends in columns.items()})
        model, files = (
            {"posterior.file": "p.csv", "scenarios": scenarios},
            {"p.csv": draws.to_csv(index=False)},
        )
        result = mse.run(
            study(base=SCHAEFER, model=model, procedure=at(1), replicates=1000, files=files)
        )
        clear = mse.value_of_information(result).set_index("name")["clear"]
        assert clear["production.r"]
        alarms += clear["observation.cpue.catchability"]
    assert alarms <= 1


def test_over_stocks_tuning_holds_for_the_worst_and_only_like_catches_add_up(study):
    def two_stocks(**keys):
        path = study(
            base=SCHAEFER,
            model={"stock": "a"},
            procedure=at(1),
            operating_models=["model.toml", "b.toml"],
            **keys,
        )
        other = SCHAEFER | {
            "stock": "b",
            "start": {"b_over_target": 0.5},
            "units": {"biomass": "kg"},
        }
        path.with_name("b.toml").write_text(tomli_w.dumps(other), encoding="utf-8")
        return path

    tuned = mse.tune(two_stocks(), "rule.multiplier", "b_ratio", 0.6)
    result = mse.run(two_stocks(sweep={"rule.multiplier": [float(tuned.value)]}))
    assert mse.indicators(result)["b_ratio"].min() == pytest.approx(0.6, abs=1e-3)
    for indicator, message in (("catch", "not in one unit"), ("catch_p10", "does not add up")):
        with pytest.raises(mse.InputError, match=message):
            mse.check(two_stocks(choice={"maximise": indicator}))
