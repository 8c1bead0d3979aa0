"""A scenario's key acts or is refused, and a study that is legal but odd is warned of."""

import numpy as np
import pytest

import mse
from mse.formats.toml import flatten
from tests.fisheries import COD, SCHAEFER
from tests.support import CALM, PERFECT, changed, industrial_document

UNFISHED = PERFECT | {"rule": {"kind": "constant", "multiplier": 0}}


def doubts(path):
    return " ".join(mse.check(path).attrs["warnings"])


def test_seasons_that_shrink_the_stock_are_warned_of_and_shares_cure_them(cli, study):
    model = CALM | {"recruitment.steepness": 0.8}
    path = study(model=model | {"recruitment.seasonal": [0, -50, -50, -50]})
    said = cli("check", path).out
    assert "0.16 of B0" in said and "recruitment.shares = [1, 0, 0, 0]" in said
    assert "no fault" not in said and "0.16 of B0" in cli("check", path, "--json").json["warnings"]
    cured = study(model=model | {"recruitment.shares": [1, 0, 0, 0]}, procedure=UNFISHED, years=30)
    result = mse.run(cured)
    assert not doubts(cured)
    assert (result["ssb"][..., -4:].mean() / 4750).item() == pytest.approx(1, abs=0.05)
    assert "scenario 'x'" in doubts(study(model={"scenarios.x.recruitment.seasonal": [-1] * 4}))
    assert not doubts(study(model={"scenarios.x.recruitment.productivity": 0.5}))


@pytest.mark.parametrize(("f", "is_warned_of"), [(0.1, False), (0.6, True)])
def test_a_stated_f_that_leaves_the_stock_below_its_limit_is_warned_of(study, f, is_warned_of):
    points = {"basis": "stated", "f_target": f, "b_target": 40_000, "b_limit": 20_000}
    said = doubts(study(base=COD, model={"reference": points}))
    assert ("below b_limit" in said) == is_warned_of


def test_shares_of_recruits_add_up_to_one_and_stand_alone(study):
    for model, message in (
        (CALM | {"recruitment.shares": [0.5] * 4}, "add up to 1"),
        (CALM | {"recruitment.shares": [1]}, "needs 4"),
        ({"recruitment.shares": [0.25] * 4}, "exactly one of shares and seasonal"),
    ):
        with pytest.raises(mse.InputError, match=message):
            mse.check(study(model=model))


def test_a_first_age_that_the_lag_does_not_match_is_warned_of(study):
    model = {"biology.first_age": 3, "start.f_over_target": 0}
    assert "set recruitment.lag = 2" in doubts(study(base=COD, model=model))
    heavy = PERFECT | {"rule": {"kind": "constant", "multiplier": 10}}
    path = study(base=COD, model=model | {"recruitment.lag": 2}, procedure=heavy, years=8)
    recruits = mse.run(path)["recruits"][0, 0, 0].to_numpy()
    assert not doubts(path) and np.argmax(recruits < 0.999 * recruits[0]) == 5


def test_cpue_that_is_exact_by_omission_is_warned_of(study):
    rule = {"estimator": {"kind": "cpue"}}
    assert "observation.cpue.sigma" in doubts(study(base=COD, procedure=rule))
    assert not doubts(study(base=COD, procedure=rule, model={"observation.cpue.sigma": 0}))


def test_productivity_moves_no_reference_point_of_a_production_model(study):
    path = study(base=SCHAEFER, model={"production.productivity": 0.5}, procedure=UNFISHED)
    points = mse.check(path).iloc[0]
    assert (points["f_target"], points["msy"]) == pytest.approx((-np.log(0.8), 100))
    assert mse.run(path)["ssb"][0, 0, 0, 1] == pytest.approx(500 + 50 - 100)


MOVES = {"good": 0.7, "bad": 0.3}
REGIMES = changed(
    SCHAEFER,
    {
        "production": {"p": 2.0, "sigma": 0.1, "autocorrelation": 0.5, "productivity": 1.0},
        "production.regimes.good": {"r": 0.5, "transitions": MOVES},
        "production.regimes.bad": {"r": 0.3, "transitions": MOVES},
        "fleets.all": {"share": 1.0, "seasonal": [1.0], "implementation_sigma": 0.1},
        "observation.cpue": {"catchability": 1.0, "sigma": 0.1, "timing": 0.5, "exponent": 1.0},
        "observation.lengths.sample_size": 100,
        "reference": {"target": 0.4, "limit": 0.2},
        "start": {"biomass": 400.0, "f": 0.2},
    },
)
AGES = industrial_document(
    {
        "biology.first_age": 0,
        "recruitment": {"steepness": 0.8, "lag": 0, "productivity": 1.0, "autocorrelation": 0.5},
        "recruitment.shifts": [{"year": 2020, "productivity": 1.0}],
        "observation.cpue": {"timing": 0.5, "exponent": 1.0},
    }
)


def numbers_of(document):
    found = flatten(document)
    return [(k, v) for k, v in found if isinstance(v[0] if isinstance(v, list) else v, int | float)]


@pytest.mark.parametrize(
    ("model", "key", "value"),
    [(model, *pair) for model in (REGIMES, AGES) for pair in numbers_of(model)],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_number_that_a_scenario_sets_acts_or_is_refused(study, model, key, value):
    if isinstance(value, list):
        other = [0.9 * value[0], *value[1:]]
    else:
        other = value + 1 if isinstance(value, int) else 0.9 * value
    path = study(base=model, model={"scenarios.base": {}, f"scenarios.x.{key}": other}, years=3)
    try:
        result = mse.run(path)
    except mse.InputError as error:
        assert "scenario 'x'" in str(error) or "must have the same" in str(error)
        return
    base, moved = (result[["ssb", "cpue", "b_limit"]].sel(om=om, drop=True) for om in ("base", "x"))
    assert not base.equals(moved)


def test_a_rate_that_every_regime_overrides_is_refused_with_the_cure(study):
    with pytest.raises(mse.InputError, match="production.r: would change nothing.*productivity"):
        mse.check(study(base=REGIMES, model={"scenarios.low.production.r": 0.1}))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("recruitment.autocorrelation", 0.5),
        ("recruitment.lag", 2),
        ("recruitment.shifts", [{"year": 2100, "productivity": 0.5}]),
        ("fleets.industrial.seasonal", [2, 2, 2, 2]),
    ],
)
def test_a_key_that_another_leaves_idle_is_refused(study, key, value):
    with pytest.raises(mse.InputError, match=f"{key}: would change nothing"):
        mse.check(study(model=CALM | {f"scenarios.x.{key}": value}))


def test_a_sweep_may_pass_through_an_idle_corner(study):
    sweep = {"recruitment": {"sigma": [0, 0.3], "autocorrelation": [0, 0.5]}}
    assert len(mse.check(study(sweep=sweep))) == 4
