"""An estimator that fits a model has all of the belief and the procedure's gear, or refuses."""

import numpy as np
import pandas as pd
import pytest

import mse
from mse.assessment.coverage import COVERAGE
from mse.assessment.lbpa.likelihood import PARAMETERS
from mse.formats.toml import write_toml
from mse.population.change_spec import BIOLOGY_TABLES, Change, FleetByYear
from mse.population.fishing_spec import Retention
from mse.population.model_spec import Fleet, ModelSpec
from mse.population.spec import AtAge, Biology, Growth, Recruitment
from mse.study.experiment import load_experiment
from tests import histories
from tests.support import changed

AGES = 16
#: It starts at its target, has no noise, and gives huge samples.
STOCK = {
    "first_year": 2025,
    "biology": {
        "ages": AGES,
        "natural_mortality": 0.2,
        "spawning_time": 0.7,
        "growth": {"l_inf": 50, "k": 0.15, "recruit_length": 12, "cv": 0.08},
        "weight": {"a": 1e-5, "b": 3},
        "maturity": {"l50": 30, "l95": 36},
        "length_bins": {"first": 4, "last": 66, "width": 2},
    },
    "recruitment": {"unfished_ssb": 1000, "steepness": 0.8},
    "fleets": {"a": {"selectivity": {"shape": "logistic", "l50": 26, "l95": 32}}},
    "observation": {"lengths": {"sample_size": 5_000_000}},
}
RISING = np.linspace(0, 1, AGES).tolist()
FALLING = np.linspace(0.5, 0.12, AGES).tolist()
MESH = {"gear": {"a": {"shape": "logistic", "l50": 33, "l95": 37}}}
DOME = {"shape": "double-normal", "peak": 30, "left": 4, "right": 8}
MINIMUM = {"size_limit": {"minimum": 34, "discard_mortality": 0.8}}
SLOT = {"size_limit": {"minimum": 28, "maximum": 40, "discard_mortality": 0.3}}
DISCARDS = {"fleets.a.retention": {"minimum": 33}, "fleets.a.discard_mortality": 0.7}
NURSERY = {"fleets.b.selectivity": {"shape": "double-normal", "peak": 18, "left": 3, "right": 4}}
HIGHER_M = {"changes.m": {"of": "natural_mortality", "factor": 1.4, "year": 2030}}

MODELS = {
    "plain": {},
    "depensation": {"recruitment.depensation": 0.15},
    "f before spawning": {"biology.f_before_spawning": 0},
    "ssb from age": {"biology.ssb_from_age": 8, "biology.first_age": 1},
    "m at age": {"biology.natural_mortality": None, "biology.at_age.natural_mortality": FALLING},
    "weight at age": {"biology.weight": None, "biology.at_age.weight": RISING},
    "maturity at age": {"biology.maturity": None, "biology.at_age.maturity": RISING},
    "spawning output": {"biology.at_age.spawning_output": RISING},
    "ricker": {"recruitment.curve": "ricker", "recruitment.steepness": 1.3},
    "segmented": {
        "recruitment": {"curve": "segmented", "breakpoint": 200, "steepness": 1},
    },
    "seasonal catch": {"seasonal_catch": {"gamma": 0.85, "before_spawning": 0.1}},
    "spr basis": {"reference": {"basis": "spr", "target": 0.45, "limit": 0.3}},
    "msy basis": {"reference.basis": "msy"},
    "dome": {"fleets.a.selectivity": DOME},
    "gear at age": {"fleets.a.selectivity": {"shape": "at-age", "values": RISING}},
    "discards": DISCARDS,
    "two fleets": NURSERY,
    "one of two sampled": NURSERY | {"observation.lengths.fleet": "a"},
    "a change in m": HIGHER_M,
    "a change in weight": {"changes.w": {"of": "weight", "factor": 0.8}},
    "a change in gear": {"changes.s": {"of": "selectivity", "factor": 0.4, "ages": [0, 6]}},
    "by year": {
        "by_year": {"years": [2028], "maturity": [RISING], "natural_mortality": [[0.17] * AGES]}
    },
}


def procedure_of(kind, keys=None, **estimator):
    plain = {"estimator": {"kind": kind, "sigma": None, **estimator}, "rule": {"kind": "constant"}}
    return plain | (keys or {})


@pytest.fixture
def settled(run):
    """The estimated and the true status, once the stock has settled under the target F."""

    def statuses(kind, model=None, keys=None, **estimator):
        procedure = procedure_of(kind, keys, **estimator) | {"interval_years": 59}
        result = run(base=STOCK, model=model, procedure=procedure, years=61, replicates=1)
        last = result.isel(step=-1)
        return last["estimate"].item(), (last["ssb"] / last["b_target"]).item()

    return statuses


def test_every_key_of_the_stock_and_its_fleets_is_accounted_for():
    """A new key needs a row in COVERAGE, and a line in the manual's table."""
    tables = {
        "biology": Biology,
        "biology.growth": Growth,
        "biology.at_age": AtAge,
        "recruitment": Recruitment,
        "fleets": Fleet,
        "fleets.retention": Retention,
        "by_year.fleets": FleetByYear,
    }
    keys = {f"{place}.{key}" for place, table in tables.items() for key in table.model_fields}
    keys |= {f"by_year.{key}" for key in BIOLOGY_TABLES}
    keys |= {f"changes.{kind}" for kind in Change.model_fields["of"].annotation.__args__}
    keys |= {"steps_per_year", "seasonal_catch", "fleets", "reference.basis"}
    measures = {"gear", "gear.right", "size_limit", "size_limit.maximum"}
    measures |= {"limit_counts", "closure", "rule.spr"}
    assert (keys - tables.keys()) | measures | {"fleets"} == COVERAGE.keys()
    labels = {"title", "stock", "first_year", "relative", "units", "sources"}
    no_biology = {"production", "observation", "start", "posterior", "history"}
    covered = {key.partition(".")[0] for key in keys}
    assert ModelSpec.model_fields.keys() == covered | labels | no_biology


@pytest.mark.parametrize("name", MODELS)
def test_lbpa_finds_the_status_of_a_settled_stock(settled, name):
    estimate, true = settled("lbpa", MODELS[name])
    assert estimate == pytest.approx(true, rel=0.01)


@pytest.mark.parametrize(
    "keys",
    [MESH, {"gear": {"a": DOME}}, MINIMUM, SLOT, MESH | {"rule": {"kind": "constant", "spr": 0.3}}],
)
def test_lbpa_knows_the_procedures_measures(settled, keys):
    estimate, true = settled("lbpa", keys=keys)
    assert estimate == pytest.approx(true, rel=0.02) and abs(true - 1) > 0.03


@pytest.mark.parametrize(
    ("model", "keys", "estimator"),
    [
        (MODELS["depensation"], {}, {"ignores": ["recruitment.depensation"]}),
        (MODELS["dome"], {}, {"ignores": ["fleets"]}),
        (MODELS["m at age"], {}, {"biology": {"natural_mortality": 0.3}}),
        (HIGHER_M, {}, {"biology": {"natural_mortality": 0.2}}),
        (MODELS["ricker"], {}, {"steepness": 0.8}),
        ({}, MINIMUM, {"ignores": ["size_limit"]}),
    ],
)
def test_lbpa_can_be_misspecified_on_purpose(settled, model, keys, estimator):
    estimate, true = settled("lbpa", model, keys, **estimator)
    assert abs(estimate / true - 1) > 0.05


def test_lbpa_refuses_seasons_that_mislead_it_much(study):
    pulse = {"steps_per_year": 4, "recruitment.shares": [1.0, 0, 0, 0]}
    closure = {"closure": {"closed": [1.0, 1, 0, 0], "effort": "moved"}}
    mse.check(study(base=STOCK, model=pulse, procedure=procedure_of("lbpa")))
    with pytest.raises(
        mse.InputError, match=r"recruitment.shares .* 1\.\d\d times the true status"
    ):
        mse.check(study(base=STOCK, model=pulse, procedure=procedure_of("lbpa", closure)))
    on_purpose = procedure_of("lbpa", closure, ignores=["seasons"])
    mse.check(study(base=STOCK, model=pulse, procedure=on_purpose))


def test_lbpas_gradient_allows_for_all_that_it_is_told(study):
    model = DISCARDS | NURSERY | MODELS["seasonal catch"]
    path = study(base=STOCK, model=model, procedure=procedure_of("lbpa"))
    (plan,) = load_experiment(path).plans.values()
    lbpa = plan.procedure.estimator._in_step(plan.setup[0], 0)
    x = np.log([27, 5, 0.3, 13, 0.5, 0.07])
    counts = 100 * lbpa.predict(x + 0.05)[0]
    slopes = [
        (lbpa.objective(x + step, counts)[0] - lbpa.objective(x - step, counts)[0]) / 2e-6
        for step in 1e-6 * np.eye(len(PARAMETERS))
    ]
    np.testing.assert_allclose(lbpa.objective(x, counts)[1], slopes, rtol=1e-5, atol=1e-4)


#: Short steps and small recruits bring the stock near to LBSPR's own model.
FINE = {
    "biology": {"ages": 60, "natural_mortality": 0.075, "spawning_time": 0},
    "biology.growth": {"k": 0.05, "recruit_length": 4},
    "recruitment.steepness": 1,
}


@pytest.mark.parametrize(
    ("model", "keys"),
    [({}, MESH), ({}, MINIMUM), (DISCARDS, {}), (NURSERY | {"observation.lengths.fleet": "a"}, {})],
)
def test_lbspr_is_as_near_the_truth_with_gears_and_discards_as_without(settled, model, keys):
    usual = np.divide(*settled("lbspr", FINE))
    assert np.divide(*settled("lbspr", FINE | model, keys)) == pytest.approx(usual, rel=0.07)


@pytest.mark.parametrize(("kind", "slack"), [("lbpa", 0.1), ("lbspr", 0.25)])
def test_a_fleet_that_ignores_the_advice_is_known_to_keep_its_f(settled, kind, slack):
    """It takes young fish, and its share of F grows as the other fleet is cut."""
    young = {"selectivity": {"shape": "logistic", "l50": 15, "l95": 19}, "follows_advice": False}
    model = {"fleets.b": young, "observation.lengths.fleet": "a", "start.f_over_target": 2}
    procedure = {"fixed_advice": [0.01] * 59}
    found, true = settled(kind, model, procedure)
    assert found == pytest.approx(true, rel=slack)
    assert settled(kind, model, procedure, ignores=["fleets"])[0] > 1.4 * true


def test_lbspr_refuses_the_pooled_lengths_of_unlike_gears(settled):
    young = {"fleets.b.selectivity": {"shape": "logistic", "l50": 15, "l95": 19}}
    with pytest.raises(mse.InputError, match="LBSPR fits one selectivity"):
        settled("lbspr", young)
    assert settled("lbspr", young, ignores=["fleets"])[0] > 1.2


def test_lbspr_follows_a_believed_change_in_m(settled):
    """Its status is of the target SSB, of which a recruit now gives less even if unfished."""
    found, true = settled("lbspr", FINE | HIGHER_M | {"recruitment.steepness": 1})
    usual = np.divide(*settled("lbspr", FINE | {"recruitment.steepness": 1}))
    assert true < 0.6 and found / true == pytest.approx(usual, rel=0.05)


@pytest.mark.parametrize(
    ("model", "keys", "key"),
    [
        ({}, {"gear": {"a": DOME}}, "gear.right"),
        ({}, SLOT, "size_limit.maximum"),
        (MODELS["by year"], {}, "by_year.maturity"),
    ],
)
def test_lbspr_refuses_what_would_mislead_it_unless_that_is_meant(study, model, keys, key):
    with pytest.raises(mse.InputError, match=f'add "{key}" to the list estimator.ignores'):
        mse.check(study(base=STOCK, model=model, procedure=procedure_of("lbspr", keys)))
    mse.check(study(base=STOCK, model=model, procedure=procedure_of("lbspr", keys, ignores=[key])))


def test_a_key_that_cannot_be_left_out_is_refused(study):
    with pytest.raises(mse.InputError, match=r"cannot leave out 'gears'\. Did you mean 'gear'"):
        mse.check(study(base=STOCK, procedure=procedure_of("lbpa", ignores=["gears"])))


def test_the_production_model_does_not_take_a_new_mesh_for_a_smaller_stock(tmp_path, monkeypatch):
    from mse.management.estimators import production

    seen, aligned = [], production._aligned
    monkeypatch.setattr(production, "_aligned", lambda d: seen.append(aligned(d)) or seen[-1])
    model = {"recruitment.sigma": 0, "observation": None, "history.file": None}

    def jump(name, keys, cpue=1.0, **estimator):
        """From the last real CPUE to the first simulated, as the model is shown them."""
        data = histories.past()[["year", "catch"]].assign(cpue=cpue)
        cpue_design = {"observation.cpue": {"catchability": 0.01, "sigma": 0}}
        procedure = procedure_of("production", keys, **estimator)
        path = histories.write(
            tmp_path / name, procedure, model | cpue_design, data, years=2, replicates=1
        )
        mse.run(path, workers=1)
        return np.diff(seen[-1][1][-2:, 0, 0]).item()

    mesh = {"gear": {"trawl": {"shape": "logistic", "l50": 40, "l95": 44}}}
    usual = jump("usual", {})
    assert jump("told", mesh) == pytest.approx(usual, abs=0.05)
    assert jump("untold", mesh, ignores=["gear"]) < usual - 0.3


@pytest.fixture
def fit_to_settled(study, tmp_path):
    """`mse fit` on the expected lengths of a stock at its target, with that model as --biology."""

    def fit(kind, model):
        path = study(base=STOCK, model=model, procedure=procedure_of("lbpa"))
        belief = next(iter(load_experiment(path).plans.values())).believed
        midpoints = belief.spec.biology.length_bins.midpoints
        table = pd.DataFrame({"length": midpoints, "2024": 1e6 * belief.first_lengths()})
        table.to_csv(tmp_path / "lengths.csv", index=False)
        options = {"draws": 20, "sample_size": 1e5} if kind == "lbpa" else {}
        write_toml(tmp_path / "fish.toml", changed(STOCK, model))
        return mse.fit(kind, tmp_path / "lengths.csv", biology=tmp_path / "fish.toml", **options)

    return fit


@pytest.mark.parametrize(
    "name",
    ["depensation", "f before spawning", "m at age", "spawning output", "ricker", "spr basis"],
)
def test_a_fit_of_lbpa_has_all_of_a_models_biology(fit_to_settled, name):
    summary = fit_to_settled("lbpa", MODELS[name] | HIGHER_M).summary
    assert (summary["b_ratio"], summary["f_ratio"]) == pytest.approx((1, 1), abs=0.01)


@pytest.mark.parametrize(
    ("kind", "model", "key"),
    [
        ("lbpa", MODELS["segmented"], "recruitment.breakpoint"),
        ("lbpa", MODELS["seasonal catch"], "seasonal_catch"),
        ("lbpa", MODELS["msy basis"], "reference.basis"),
        ("lbpa", MODELS["maturity at age"], "biology.at_age.maturity"),
        ("lbpa", DISCARDS, "fleets.a.retention.minimum"),
        ("lbspr", DISCARDS, "fleets.a.retention.minimum"),
        ("lbspr", HIGHER_M | {"changes.m.year": 2020}, "changes.m"),
    ],
)
def test_a_fit_refuses_a_model_that_would_mislead_it(fit_to_settled, kind, model, key):
    with pytest.raises(mse.InputError, match=f"{key}: this fit cannot allow for it"):
        fit_to_settled(kind, model)
