import pytest

import mse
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
