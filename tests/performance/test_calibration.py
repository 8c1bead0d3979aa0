import numpy as np
import pytest

import mse
from mse.formats.toml import read_toml, write_toml
from mse.management.procedure import Procedure
from mse.performance.calibration import CHANGE_THE_ERROR
from tests import histories
from tests.fisheries import COD

PLUGIN = """
import mse

@mse.estimator("lasting")
class Lasting(mse.Estimator):
    reads = ("true_ssb",)
    estimates_ssb = True
    autocorrelation: float

    def __call__(self, data):
        ssb = data.last("true_ssb") * data.errors(0.3, self.autocorrelation)[-data.steps_per_year :]
        return mse.Estimate(ssb.mean(axis=0) / data.reference.b_target, ssb=ssb)
"""


@pytest.mark.parametrize(
    ("seasons", "interval", "lag", "rho"),
    [(1, 1, 0, 0.8), (1, 2, 0, 0.8), (1, 3, 1, 0.8), (1, 1, 0, -0.4), (4, 2, 1, 0.6)],
)
def test_a_known_estimator_is_recovered_though_its_errors_move_the_stock(
    study, tmp_path, seasons, interval, lag, rho
):
    estimator = {"kind": "lasting", "autocorrelation": rho}
    path = study(
        base=COD if seasons == 1 else None,
        model={"recruitment.sigma": 0.6},
        procedure={
            "estimator": estimator,
            "rule.kind": "linear",
            "interval_years": interval,
            "lag_steps": lag,
        },
        files={"plugin.py": PLUGIN},
        years=40,
        replicates=600,
    )
    plugins = [path.with_name("plugin.py")]
    mse.run(path, out=tmp_path / "full", report=False, plugins=plugins).close()
    found = mse.calibrate(tmp_path / "full", plugins=plugins)
    assert (found.slope, found.autocorrelation) == pytest.approx((1, rho), abs=0.05)
    assert found.sigma == pytest.approx(0.3, abs=0.01)
    collapse = found.comparison.set_index("indicator").loc["p_collapse"]
    assert collapse["shortcut"] == pytest.approx(collapse["full"], abs=0.005)


ASSESSMENT = """
import numpy as np

import mse

@mse.estimator("assessment")
class Assessment(mse.Estimator):
    reads = ("true_ssb",)
    estimates_ssb = True
    #: Factors on its SSB and on its target, and the yearly rise in the first.
    too_high: float = 1.0
    target: float = 1.0
    drift: float = 0.0

    def __call__(self, data):
        factor = self.too_high * np.exp(self.drift * data.steps / data.steps_per_year)
        ssb = factor * data.last("true_ssb") * data.errors(0.03)[-data.steps_per_year :]
        return mse.Estimate(ssb.mean(axis=0) / (self.target * data.reference.b_target), ssb=ssb)
"""


@pytest.fixture
def full(study, tmp_path):
    """Runs a study on that assessment, and gives the arguments with which to calibrate it."""

    def run(procedure=None, model=None, replicates=30, **estimator):
        own = {"estimator": {"kind": "assessment", **estimator}, "rule.kind": "linear"}
        path = study(
            model=model,
            procedure=own | (procedure or {}),
            files={"plugin.py": ASSESSMENT},
            years=8,
            replicates=replicates,
        )
        plugin = path.with_name("plugin.py")
        mse.run(path, out=tmp_path / "full", report=False, plugins=[plugin]).close()
        return {"folder": tmp_path / "full", "plugins": [plugin]}

    return run


@pytest.mark.parametrize("timing", [{}, {"interval_years": 2, "lag_steps": 1}])
def test_the_error_in_an_estimated_target_is_carried(full, timing):
    found = mse.calibrate(**full(timing, target=1.6))
    true = found.pairs["true"].median()
    bias = np.exp(found.intercept) * true ** (found.slope - 1)
    assert bias == pytest.approx(1 / 1.6, rel=0.01) and not found.warnings
    np.testing.assert_allclose(found.statuses["shortcut"], found.statuses["full"], rtol=0.02)


def test_a_calibrated_bias_is_in_the_first_advice_too(tmp_path):
    procedure = {"estimator": {"kind": "assessment", "too_high": 1.8}, "rule": {"kind": "linear"}}
    files = {"plugin.py": ASSESSMENT}
    path = histories.write(tmp_path / "study", procedure, files=files, replicates=30)
    plugins = [path.with_name("plugin.py")]
    mse.run(path, out=tmp_path / "full", report=False, plugins=plugins).close()
    found = mse.calibrate(tmp_path / "full", plugins=plugins)
    write_toml(path.with_name("procedure.toml"), procedure | {"estimator": found.estimator})
    first = mse.run(path)["estimate"].isel(step=0)
    np.testing.assert_allclose(first, 1.8, rtol=0.02)


def test_a_shortcut_that_does_not_stand_for_its_run_says_so_everywhere(full, cli, tmp_path):
    run = full(drift=0.15)
    codes = [warning.code for warning in mse.calibrate(**run).warnings]
    assert "shortcut-status-differs" in codes
    said = cli("calibrate", run["folder"], "--plugin", *run["plugins"], "--out", tmp_path / "out")
    written = (tmp_path / "out/shortcut.toml").read_text(encoding="utf-8")
    assert "does not stand for the full run" in " ".join(said.out.split())
    assert "# The shortcut does not stand for the full run" in written


def test_too_few_replicates_are_no_test(full):
    assert mse.calibrate(**full(replicates=2)).warnings[-1].code == "shortcut-not-tested"


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("gear", {"industrial": {"shape": "logistic", "l50": 8, "l95": 9}}),
        ("size_limit", {"minimum": 7.5, "discard_mortality": 0.5}),
        ("closure", {"closed": [1.0, 0, 0, 0]}),
        ("monitoring", False),
    ],
)
def test_procedures_whose_data_differ_are_not_pooled(full, key, value):
    run = full({"variants": {"plain": {}, "other": {key: value}}}, replicates=2)
    with pytest.raises(mse.InputError, match=f"'plain' and 'other' differ in {key},"):
        mse.calibrate(**run)


def test_each_key_of_a_procedure_is_known_to_change_the_error_or_not():
    of_advice = {"control", "rule", "history_years", "fixed_advice", "cap", "max_f", "knows"}
    of_advice |= {"max_increase", "max_decrease", "max_change_amount", "change_trigger"}
    of_advice |= {"min_change", "min_change_amount", "title", "label"}
    of_timing = {"interval_years", "assessment_years", "lag_steps"}
    assert Procedure.model_fields.keys() == {"estimator", *CHANGE_THE_ERROR, *of_advice, *of_timing}


def test_the_written_procedures_keep_every_other_key(full, tmp_path):
    gear = {"shape": "logistic", "l50": 7, "l95": 8}
    keys = {
        "title": {"en": "A mesh", "es": "Una malla"},
        "gear": {"no. 2": gear},
        "size_limit": {"minimum": 7.5, "discard_mortality": 0.0},
        "closure": {"closed": [0.5, 0, 0, 0], "effort": "moved"},
        "control": "catch",
        "limit_counts": "dead",
        "allocation": {"industrial": 0.7, "no. 2": 0.3},
        "max_increase": 0.0,
        "monitoring": False,
    }
    run = full(keys, {"fleets": {"no. 2": {"selectivity": gear}}})
    mse.calibrate(**run, out=tmp_path / "out")
    written = read_toml(tmp_path / "out/shortcut.toml")
    same = {"estimator": written["estimator"], "rule": {"kind": "linear"}}
    (variant,) = written["variants"].values()
    assert Procedure.model_validate(same | variant) == Procedure.model_validate(same | keys)
