"""True and dynamic points, and the commissions' indicators, against closed forms."""

import numpy as np
import pytest

import mse
from mse.performance.statistics import quantile
from tests.fisheries import COD, SCHAEFER, with_noise
from tests.judging import NOISY, at, chosen, productivity, said


def test_true_points_are_each_scenario_s_own(study):
    scenarios = {
        "base": {},
        "slow": {"production": {"productivity": 0.7}},
        "small": {"production": {"k": 300}},
    }
    green = {"green": {"indicator": "p_overfishing", "at_most": 0.1}}
    result = mse.run(
        study(
            base=SCHAEFER,
            model={"scenarios": scenarios},
            procedure=at(0.6, 0.95),
            years=30,
            objectives=green,
        )
    )
    r, k = np.array([0.4, 0.28, 0.4]), np.array([1000, 1000, 300])
    for name, value in {
        "b_target": k / 2,
        "f_target": -np.log(1 - r / 2),
        "catch_target": r * k / 4,
    }.items():
        np.testing.assert_allclose(result[f"true_{name}"][:, 0], value, 1e-6)
    assert chosen(result) == ["f0.95"] and chosen(result, reference="true") == ["f0.6"]
    assert "true reference points, in place of the assessed ones, the verdict differs" in said(
        result
    )


def test_a_stock_fished_at_its_true_target_f_settles_on_its_true_target(study):
    changes = {
        "biology": {"natural_mortality": 0.12},
        "recruitment": {"productivity": 0.7, "steepness": 0.6},
    }
    keys = {"base": COD, "model": {"scenarios": {"odd": changes}}, "years": 400, "replicates": 1}
    first = mse.run(study(**keys, procedure=at(0)))
    assert first["ssb"][..., -1].item() == pytest.approx(first["true_b0"].item(), rel=1e-6)
    result = mse.run(
        study(**keys, procedure=at((first["true_f_target"] / first["f_target"]).item()))
    )
    row = mse.indicators(result, last_years=1, reference="true").iloc[0]
    assert row[["b_ratio", "f_ratio", "catch_ratio"]].tolist() == pytest.approx([1, 1, 1], rel=1e-6)


def test_a_true_stock_with_no_target_is_never_judged_by_it(study):
    keys = {"base": COD, "model": {"scenarios": {"doomed": productivity(0.01)}}}
    with pytest.raises(mse.InputError, match="cannot last at the target"):
        mse.run(study(**keys, indicators={"reference": "true"}))
    assert "the true stock has no target" in said(mse.run(study(**keys)))


@pytest.mark.parametrize(
    "base", [COD | {"recruitment": COD["recruitment"] | {"sigma": 0.6}}, with_noise(SCHAEFER, 1)]
)
def test_dynamic_b0_is_the_same_stock_never_fished(study, tmp_path, base):
    keys = {
        "model": {"start.f": 0.0},
        "procedure": at(0, 1),
        "indicators": {"reference": "dynamic"},
    }
    with mse.run(study(base=base, **keys, years=12), out=tmp_path / "out", report=False) as result:
        np.testing.assert_allclose(result["dynamic_b0"], result["ssb"].sel(procedure="f0"), 1e-12)
        table, share = mse.indicators(result), (result["b_target"] / result["b0"])[0, 0].item()
        depletion = (result["ssb"] / result["dynamic_b0"]).mean(["om", "replicate", "step"])
    np.testing.assert_allclose(table["dynamic_depletion"], depletion)
    np.testing.assert_allclose(table["b_ratio"], depletion / share)


def test_yearly_status_sees_through_seasons(study):
    def closed(multiplier, seasons):
        closure = {"closed": seasons, "effort": "moved"}
        return {"rule": {"kind": "constant", "multiplier": multiplier}, "closure": closure}

    procedure = at(burst=closed(2, [0, 1, 1, 1]), rest=closed(0.8, [0, 1, 0, 0]))
    model = {"steps_per_year": 4, "production.r": 0.1}
    result = mse.run(
        study(base=SCHAEFER, model=model, procedure=procedure, indicators={"last_years": 2})
    )
    assert mse.indicators(result)["p_overfishing"].tolist() == [0.25, 0.75]
    assert mse.indicators(result, status="year")["p_overfishing"].tolist() == [1, 0]
    assert "el esfuerzo anual no baja" in said(result, "es")


def test_the_commissions_indicators_are_their_definitions(study):
    procedure = {"rule": {"kind": "hockey-stick"}, "control": "catch", "interval_years": 2}
    scenarios = {"base": {}, "high": productivity(1.3)}
    model = NOISY | {"start.b_over_target": 0.4, "scenarios": scenarios}
    pooled = {"poor": {"indicator": "catch_p25", "at_least": 0, "window": "w"}}
    result = mse.run(
        study(
            base=COD,
            model=model,
            procedure=procedure,
            years=20,
            replicates=101,
            windows={"w": [3, 16]},
            objectives=pooled,
        )
    )
    catch = result["catch"][:, 0, :, 2:16, 0].mean("step").to_numpy()
    status = (result["ssb"] / result["b_target"])[0, 0, :, 2:16].to_numpy()
    advice = result["advice"][0, 0].to_numpy()
    old, new = advice[:, 1:14:2], advice[:, 3:16:2]
    change = np.where(old > 0, np.abs(new - old) / np.where(old > 0, old, 1), new > 0)
    expected = {
        "lowest_depletion": np.median(status.min(axis=1)),
        "lowest_depletion_p15": np.quantile(status.min(axis=1), 0.15),
        "final_status": np.median(status[:, -1]),
        "catch_p10": np.quantile(catch[0], 0.1),
        "catch_p50": np.median(catch[0]),
        "limit_change": np.median(change.mean(axis=1)),
        "p_closed": (advice[:, 2:16] == 0).mean(),
        "years_to_rebuild": np.median([next(iter(np.flatnonzero(s >= 1)), 14) for s in status]),
    }
    row = mse.indicators(result, window="w").iloc[0]
    assert row[list(expected)].to_dict() == pytest.approx(expected) and 0 < row["p_closed"] < 1
    assert mse.verdict(result)["poor"][0] == pytest.approx(np.quantile(catch, 0.25))


def test_a_stock_that_never_rebuilds_meets_no_deadline(study):
    objectives = {"soon": {"indicator": "years_to_rebuild", "at_most": 4}}
    path = study(
        base=SCHAEFER,
        model={"start.b_over_target": 0.5},
        procedure=at(1.5, 0),
        objectives=objectives,
    )
    table = mse.verdict(mse.run(path)).set_index("procedure")
    assert "not reached" in said(mse.run(path, procedures=["f1.5"]))
    assert table["soon"].to_dict() == {"f0": 4, "f1.5": 5}
    assert table["meets"].tolist() == [True, False]


def test_half_the_weight_on_never_is_never(study):
    scenarios = {"good": {}, "poor": {"production": {"productivity": 0.3}}}
    objectives = {"soon": {"indicator": "years_to_rebuild", "at_most": 10}}
    model = {"start.b_over_target": 0.9, "scenarios": scenarios}
    result = mse.run(
        study(base=SCHAEFER, model=model, procedure=at(0.6), years=12, objectives=objectives)
    )
    assert mse.indicators(result)["years_to_rebuild"].min() < 4
    assert mse.verdict(result)["soon"][0] == 12


def test_a_window_inside_one_cycle_has_that_cycle_s_change(study):
    procedure = {"rule.kind": "linear", "interval_years": 5}
    result = mse.run(study(base=COD, model=NOISY, procedure=procedure, years=10))
    advice = result["advice"][0, 0].to_numpy()
    expected = np.median(np.abs(advice[:, 6] / advice[:, 5] - 1))
    assert mse.indicators(result, last_years=3)["limit_change"][0] == pytest.approx(expected)


def test_a_pooled_percentile_follows_the_weights_however_few_the_futures():
    assert quantile([np.zeros(1), np.ones(1)], [0.9, 0.1], 0.5).value < 0.02
    many = np.linspace(0, 1, 1001)
    assert quantile([many, many + 1], [0.8, 0.2], 0.9).value == pytest.approx(1.5, abs=2e-3)


def test_a_weightless_scenario_needs_no_true_target(study):
    scenarios = {"base": {}, "doomed": productivity(0.01, weight=0)}
    result = mse.run(study(base=COD, model={"scenarios": scenarios}, procedure=at(0.9)))
    assert chosen(result, reference="true") == ["f0.9"]
    with pytest.raises(mse.InputError, match="'doomed', the true stock has no target"):
        mse.indicators(result, reference="true")
