"""An estimator's own target changes the status that a rule reads, and not the forecast's stock."""

import pytest

import mse
from tests import histories
from tests.histories import past

pytestmark = pytest.mark.filterwarnings("ignore::mse.errors.StudyWarning")
PRODUCTION = {"kind": "production", "priors": {"r": {"value": 0.4, "sd": 0.3}}}


def advice(folder, procedure):
    return mse.run(histories.write(folder, procedure, replicates=3, years=2))["advice"].to_numpy()


@pytest.mark.parametrize(
    ("estimator", "key", "procedure"),
    [
        ({"kind": "lbspr"}, "spr_target", {"control": "catch", "rule.kind": "constant"}),
        (PRODUCTION, "target", {"rule": {"kind": "escapement", "biomass": 350, "f_cap": 3}}),
    ],
)
def test_the_target_moves_no_forecast(tmp_path, estimator, key, procedure):
    low, high = (
        advice(tmp_path / str(target), procedure | {"estimator": estimator | {key: target}})
        for target in (0.2, 0.6)
    )
    assert low == pytest.approx(high) and low[..., 1].min() > 0


def test_a_column_named_index_is_one_among_several(tmp_path):
    table, found = past().drop(columns="ssb").assign(other=past(1)["acoustic"]), []
    for name in ("index", "acoustic"):
        table.rename(columns={"acoustic": name}).to_csv(tmp_path / "d.csv", index=False)
        found.append(mse.advise("production", "percentile-35", data=tmp_path / "d.csv").summary)
    assert found[0] == found[1] and "msy" in found[0]
