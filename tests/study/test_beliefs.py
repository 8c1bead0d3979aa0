"""Several models of one stock, under one belief."""

from types import SimpleNamespace

import numpy as np
import pytest

import mse
from mse.conditioning.outside.study import belief_of
from mse.formats.toml import read_toml, write_toml
from mse.population.model_spec import ModelSpec
from tests.fisheries import COD, SCHAEFER
from tests.support import changed, write_study

LIFE = (
    "natural_mortality = {}\nl_inf = 80\nk = 0.2\nlength_at_maturity = 40\n"
    "steepness = 0.8\ndepletion = 0.4\ncatch = 100"
)
PERFECT = {"estimator": {"kind": "perfect"}, "rule": {"kind": "constant"}}


def two_models(folder, base, other, procedure, **experiment):
    models = {"operating_models": ["model.toml", "other.toml"]}
    path = write_study(folder, {}, None, base=base, replicates=2, **models | experiment)
    write_toml(folder / "other.toml", other)
    write_toml(folder / "procedure.toml", PERFECT | procedure)
    return path


@pytest.mark.parametrize(("keys", "r"), [({}, 0.2), ({"belief": "model.toml"}, 0.4)])
def test_the_advised_f_is_that_of_the_model_that_is_believed(tmp_path, keys, r):
    slow = changed(SCHAEFER, {"production.r": 0.2})
    result = mse.run(two_models(tmp_path / "study", SCHAEFER, slow, {}, **keys))
    np.testing.assert_allclose(result["f"].sel(om="other")[..., -1], -np.log(1 - r / 2))
    np.testing.assert_allclose(result["f_target"].sel(om="other"), -np.log(0.9))


def test_effort_moves_another_models_f_in_proportion_and_a_search_keeps_the_belief(tmp_path):
    believed, true = (SCHAEFER | {"start": {"f": f}} for f in (0.2, 0.1))
    path = two_models(tmp_path / "study", believed, true, {}, belief="model.toml")
    mse.search(path, {"rule.multiplier": (0.5, 1)}, candidates=20, out=tmp_path / "s", report=False)
    for experiment in (path, tmp_path / "s" / "search-experiment.toml"):
        f = mse.run(experiment)["f"]
        np.testing.assert_allclose(f.sel(om="other"), f.sel(om="model") / 2)


def test_the_same_stock_in_other_units_gets_the_same_limit(tmp_path):
    grams = [1000 * weight for weight in COD["biology"]["at_age"]["weight"]]
    other = changed(COD, {"biology.at_age.weight": grams})
    path = two_models(tmp_path / "study", COD, other, {"control": "catch"}, belief="model.toml")
    advice = mse.run(path)["advice"]
    np.testing.assert_allclose(advice.sel(om="other"), advice.sel(om="model"))


def test_a_rule_may_not_know_its_draw_under_another_belief(tmp_path):
    path = two_models(tmp_path / "study", COD, COD, {"knows": "draw"}, belief="model.toml")
    with pytest.raises(mse.InputError, match="knows: would tell"):
        mse.check(path)


def test_a_limit_for_a_stock_of_other_ages_is_that_of_a_typical_one_of_its_size(tmp_path):
    other = SCHAEFER | {"production": {"r": 0.3, "k": 90_000}, "fleets": {"trawl": {}}}
    path = two_models(tmp_path / "study", COD, other, {"control": "catch"}, belief="model.toml")
    result, points = mse.run(path).sel(om="other"), mse.check(path.parent / "model.toml").iloc[0]
    expected = result["ssb"][..., 1] * points["catch_target"] / points["b_target"]
    np.testing.assert_allclose(result["advice"][..., 2], expected, rtol=0.01)


@pytest.mark.parametrize(("belief", "said"), [("modl.toml", "one of"), ("model.toml", "fleets")])
def test_a_belief_that_cannot_serve_is_refused(tmp_path, belief, said):
    with pytest.raises(mse.InputError, match=f"belief: .*{said}"):
        mse.run(two_models(tmp_path / "study", COD, SCHAEFER, {}, belief=belief))


@pytest.mark.parametrize("unit", [{"units.biomass": "kt"}, {"relative": True}])
def test_models_in_other_units_cannot_share_a_belief(tmp_path, unit):
    path = two_models(tmp_path / "study", COD, changed(COD, unit), {}, belief="model.toml")
    with pytest.raises(mse.InputError, match="belief: other.toml has its biomass in another unit"):
        mse.check(path)


@pytest.mark.parametrize(("b0", "is_doubted"), [(100, True), (50_000, False), (1e8, True)])
def test_a_model_on_quite_another_scale_is_doubted(tmp_path, b0, is_doubted):
    other = changed(COD, {"recruitment.unfished_ssb": b0})
    path = two_models(tmp_path / "study", COD, other, {}, belief="model.toml")
    assert ("in the same unit" in " ".join(mse.check(path).attrs["warnings"])) == is_doubted


def test_life_histories_with_and_without_a_catch_share_no_belief(tmp_path):
    sources = [tmp_path / "tonnes.toml", tmp_path / "relative.toml"]
    sources[0].write_text(LIFE.format(0.2), encoding="utf-8")
    sources[1].write_text(LIFE.format(0.2).replace("catch = 100", ""), encoding="utf-8")
    assert "belief" not in read_toml(mse.condition(sources, tmp_path / "study").experiment)


@pytest.mark.parametrize("catch", ["catch = 100", ""])
def test_a_catch_rate_does_not_tell_which_life_history_is_true(tmp_path, catch):
    sources = [tmp_path / "low.toml", tmp_path / "high.toml"]
    for path, depletion in zip(sources, ("[0.1, 0.3]", "[0.4, 0.8]"), strict=True):
        text = LIFE.format([0.15, 0.3]).replace("depletion = 0.4", f"depletion = {depletion}")
        calm = "\nindex_sigma = 1e-9\nrecruitment_sigma = 0"
        path.write_text(text.replace("catch = 100", catch) + calm, encoding="utf-8")
    made = mse.condition(sources, tmp_path / "study", weights=[1, 2])
    assert made.operating_model.name == "high.toml"
    result = mse.run(made.experiment, replicates=50, scenarios=["low", "high"], procedures=["cpue"])
    first = result.isel(step=0)
    assert (first["ssb"] / first["b0"]).max() > 4 * (first["ssb"] / first["b0"]).min()
    # It is taken after half a year's fishing, which is not quite that of the past.
    np.testing.assert_allclose(first["cpue"], 1, rtol=0.15)


@pytest.mark.parametrize("knows", ["assessment", "draw"])
def test_a_limit_does_not_depend_on_the_unit_in_which_a_draw_counts_its_fish(study, knows):
    """Heavier fish at the same SSB are the same stock, in fewer of them."""
    path = study(
        model={"posterior.file": "draws.csv"},
        procedure={"control": "catch", "knows": knows, "estimator.sigma": 0},
        files={"draws.csv": "biology.weight.log_a\n-5\n-4.32\n-3\n"},
    )
    alone = study(procedure={"control": "catch", "estimator.sigma": 0})
    np.testing.assert_allclose(mse.run(path)["advice"], mse.run(alone)["advice"], rtol=1e-9)


def test_a_study_from_life_history_is_found_beside_its_source_and_doubts_real_cpue(tmp_path):
    (tmp_path / "cod.toml").write_text(LIFE.format(0.2) + "\nfirst_year = 2026", encoding="utf-8")
    made = mse.condition(tmp_path / "cod.toml", tmp_path / "cod")
    assert mse.check(tmp_path / "cod").equals(mse.check(made.experiment))
    assert mse.run(tmp_path / "cod", replicates=2, scenarios=["base"]).sizes["procedure"] == 4
    (tmp_path / "data.csv").write_text("year,catch,cpue\n2024,90,44\n2025,95,35", encoding="utf-8")
    files = {"model": made.operating_model, "data": tmp_path / "data.csv"}
    sheet = mse.advise(tmp_path / "cod/procedures.toml", procedure="cpue", **files)
    assert "nothing ties your catch rates" in " ".join(sheet.warnings)


def test_a_true_model_needs_the_index_that_the_believed_one_is_managed_by(tmp_path):
    believed = changed(COD, {"observation.indices.acoustic": {"sigma": 0.2}})
    procedure = {
        "control": "catch",
        "index": "acoustic",
        "rule": {"kind": "rb", "m": 1, "trigger": 1},
    }
    procedure["assessment_years"] = [7]
    path = two_models(tmp_path / "study", believed, COD, procedure, belief="model.toml", years=8)
    with pytest.raises(mse.InputError, match="reads 'acoustic', which this model lacks"):
        mse.check(path)


def test_an_import_of_several_believes_the_likeliest_and_tries_that_one(tmp_path):
    sources = [tmp_path / "slow.toml", tmp_path / "fast.toml"]
    for path, m in zip(sources, (0.12, 0.35), strict=True):
        path.write_text(LIFE.format(m), encoding="utf-8")
    made = mse.condition(sources, tmp_path / "study", weights=[1, 3])
    assert read_toml(made.experiment)["belief"] == "fast.toml"
    assert "overcatch" in read_toml(tmp_path / "study" / "fast.toml")["scenarios"]
    result = mse.run(made.experiment, replicates=2, procedures=["target-f"])
    first = result["advice"].isel(step=0)
    assert (first.sel(om="slow") == first.sel(om="fast")).all()


def test_imported_models_with_other_fleets_are_each_believed_and_the_user_is_told():
    models = [SimpleNamespace(spec=ModelSpec.model_validate(each)) for each in (COD, SCHAEFER)]
    belief, (warning,) = belief_of(models, ["cod.toml", "schaefer.toml"])
    assert belief is None and "risk of believing the wrong one" in warning


def test_after_its_last_year_a_table_gives_way_to_the_models_own_biology(tmp_path):
    doubled = [2 * weight for weight in COD["biology"]["at_age"]["weight"]]
    table = {"first_year": 1, "by_year": {"years": [1], "until": 2, "weight": [doubled]}}
    fixed = {"recruitment.steepness": 1.0}
    ssb = []
    for name, keys in (("plain", fixed), ("table", fixed | table)):
        path = write_study(tmp_path / name, keys, base=COD, replicates=1)
        write_toml(path.parent / "procedure.toml", PERFECT)
        ssb.append(mse.run(path)["ssb"].to_numpy().ravel())
    np.testing.assert_allclose(ssb[1] / ssb[0], [2, 2, 1, 1, 1])


@pytest.mark.parametrize(
    ("model", "key"),
    [
        ({"by_year": {"years": [1], "spawning_output": [[1.0] * 20]}}, "maturity"),
        ({"fleets.trawl.catch_weight": [1.0] * 20}, "catch_weight"),
    ],
)
def test_a_scenario_cannot_set_a_schedule_that_another_replaces(tmp_path, model, key):
    scenarios = {"other": {"biology": {"at_age": {key: [0.5] * 20}}}}
    path = write_study(
        tmp_path / "study", model | {"first_year": 1, "scenarios": scenarios}, base=COD
    )
    with pytest.raises(mse.InputError, match="would change nothing"):
        mse.check(path)
