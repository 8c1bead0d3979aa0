import numpy as np
import pytest

import mse
from tests.support import assert_same_numbers

HEAD = "import numpy as np\nimport mse\n\n"


def with_plugin(study, code, **changes):
    path = study(files={"plugin.py": HEAD + code}, **changes)
    return mse.run(path, plugins=[path.parent / "plugin.py"])


def test_a_function_and_a_class_are_rules_like_any_other(study):
    code = """
@mse.rule("capped")
def capped(estimate, previous, top: float = 5.0):
    return estimate.f_target * np.minimum(top, estimate.status)

@mse.rule("classy")
class Classy(mse.Rule):
    top: float

    def __call__(self, estimate, previous):
        return capped(estimate, previous, self.top)
"""
    for kind in ("capped", "classy"):
        ours = with_plugin(study, code, procedure={"rule": {"kind": kind, "top": 1}})
        assert_same_numbers(ours, mse.run(study()))
    with pytest.raises(mse.InputError, match="rule.tpo: unknown key. Did you mean 'top'"):
        with_plugin(study, code, procedure={"rule": {"kind": "capped", "tpo": 1}})


def test_a_failed_estimate_keeps_the_last_advice_and_is_counted(study):
    code = """
@mse.estimator("moody", reads=["cpue"])
def moody(data):
    status = data.last("cpue").mean(axis=0) / data.reference.cpue_target
    return np.where(status > 1, np.nan, status)
"""
    whole = with_plugin(study, code, procedure={"estimator": {"kind": "moody"}})
    result = whole.squeeze()
    failed, advice = result["failed"].to_numpy(), result["advice"].to_numpy()
    assert failed.any() and np.array_equal(advice[failed], np.roll(advice, 1, axis=1)[failed])
    assert (
        np.isnan(result["estimate"].to_numpy()[failed]).all() and np.isfinite(result["ssb"]).all()
    )
    row = mse.indicators(whole).iloc[0]
    assert (row["failed_estimates"], row["p_failed"]) == (failed.sum(), failed.sum() / 80)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return 1 / 0", r"raised ZeroDivisionError: division by zero \(plugin.py, line 6\)"),
        ("return previous * np.nan", "returned NaN"),
        ("return -previous", "returned a negative value"),
        ("return previous * np.inf", "returned inf"),
        ("return previous[:, None]", r"returned an array .* shape \(20, 1\)"),
        ("return 0.3", "returned float"),
        ("pass", "returned NoneType"),
        ("previous *= 2", "raised ValueError: .*read-only"),
    ],
)
def test_a_faulty_rule_is_named_with_its_procedure_and_step(study, body, message):
    code = f'@mse.rule("bad")\ndef bad(estimate, previous):\n    {body}\n'
    place = r"procedure 'mine', scenario 'base': at step 4 \(year 2026\), the rule 'bad' "
    with pytest.raises(mse.InputError, match=place + message):
        with_plugin(study, code, procedure={"variants.mine.rule.kind": "bad"})


@pytest.mark.parametrize("factor", ["estimate.status.mean()", "np.random.rand(len(previous))"])
def test_a_rule_that_mixes_replicates_or_rolls_dice_is_refused(study, factor):
    code = f'@mse.rule("bad")\ndef bad(estimate, previous):\n    return previous * {factor}\n'
    with pytest.raises(mse.InputError, match="changes with the other replicates"):
        with_plugin(study, code, procedure={"rule.kind": "bad"})


def test_an_estimator_sees_only_what_it_reads_and_only_the_past(study):
    code = (
        '@mse.estimator("nosy")\ndef nosy(data):\n    assert len(data["cpue"]) == 4\n    '
        'return data["true_ssb"][-1]\n'
    )
    with pytest.raises(mse.InputError, match="'true_ssb' was not sampled"):
        with_plugin(study, code, procedure={"estimator": {"kind": "nosy"}})


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def (", "plugin.py: the plugin did not load: SyntaxError"),
        ('@mse.rule("x")\ndef f(a, b, multiplier=1): ...', "applied twice"),
    ],
)
def test_a_faulty_plugin_is_named(study, code, message):
    with pytest.raises(mse.InputError, match=message):
        with_plugin(study, code)


def test_a_users_kind_keeps_a_name_that_is_built_in_but_only_where_its_file_is_named(study):
    code = """
@mse.rule("ramp")
def ramp(estimate, previous):
    return estimate.f_target / 4

@mse.estimator("shortcut")
def shortcut(data, sigma: float = 0):
    return np.full(len(data.reference.b0), 7.0)
"""
    before = mse.run(study())
    with pytest.warns(UserWarning, match="Your own (rule 'ramp'|estimator 'shortcut') is used"):
        own = with_plugin(study, code).isel(step=4)
    assert (own["advice"] == own["f_target"] / 4).all() and (own["estimate"] == 7).all()
    assert_same_numbers(mse.run(study()), before)
