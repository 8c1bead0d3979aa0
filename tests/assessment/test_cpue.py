import json

import numpy as np
import pandas as pd
import pytest

import mse
from mse.assessment.cpue_models import silhouette, ward_clusters
from scripts import simulate

COLUMNS = {"zone": "zone", "vessel": "vessel"}


@pytest.fixture
def standardised(tmp_path):
    def fit(table, **options):
        table.to_csv(tmp_path / "logbook.csv", index=False)
        return mse.cpue(tmp_path / "logbook.csv", **COLUMNS | options)

    return fit


@pytest.mark.parametrize("model", ["fixed", "mixed"])
def test_the_indices_are_rs(cli, reference, tmp_path, model):
    columns = [
        "--catch",
        "catch_kg",
        "--effort",
        "Effort",
        "--period",
        "Year",
        "--zone",
        "Zone",
        "--vessel",
        "Vessel",
    ]
    found = cli(
        "cpue",
        reference / "cpue/sps.csv",
        *columns,
        "--model",
        model,
        "--out",
        tmp_path / "index.csv",
        "--json",
    ).json
    theirs = json.loads((reference / "cpue/expected.json").read_text(encoding="utf-8"))[model]
    ours = pd.read_csv(tmp_path / "index.csv")
    assert list(ours) == ["period", "index", "cv"] and (ours["cv"] > 0).all()
    np.testing.assert_allclose(
        ours["index"], [year["index"] for year in theirs["years"]], rtol=1e-6
    )
    for name in theirs.keys() - {"formula", "years"}:
        assert found[name] == pytest.approx(theirs[name], rel=1e-5)


def test_the_interaction_and_its_deviance_table_are_statsmodels(standardised):
    api = pytest.importorskip("statsmodels.formula.api")
    table = simulate.logbook(3000, 12, periods=5, zones=3)[0]
    fit = standardised(table, model="interaction")
    theirs = api.ols("np.log(catch / effort) ~ C(period) * C(zone) + vessel", table).fit()
    assert fit.tables["deviance"]["residual_deviance"].iloc[-1] == pytest.approx(theirs.ssr)
    assert fit.tables["deviance"]["df"].sum() == theirs.df_model
    cells = table[["period", "zone"]].drop_duplicates().assign(vessel="V5")
    means = np.exp(theirs.predict(cells)).groupby(cells["period"]).mean()
    np.testing.assert_allclose(fit.tables["index"]["index"], means / means.iloc[0], rtol=1e-3)


@pytest.mark.parametrize("model", ["fixed", "interaction", "mixed", "clustered"])
def test_each_model_sees_through_a_fleet_that_improves(standardised, model):
    table, truth = simulate.logbook(30_000, 40, periods=6, zones=3)
    fit = standardised(table.query("not (period == 2003 and zone == 3)"), model=model)
    errors = np.abs(np.log(fit.tables["index"][["index", "nominal"]].div(truth, axis=0))).max()
    # A few groups keep part of the vessels' differences, so clustering removes only part.
    assert errors["index"] < (errors["nominal"] if model == "clustered" else 0.04)
    assert errors["nominal"] > 0.3
    assert ("inflates" in " ".join(fit.warnings)) == (model == "clustered")


def test_clusters_are_chosen_by_silhouette():
    values = np.array([0, 0.1, 0.2, 5, 5.1, 9, 9.2])
    assert ward_clusters(values)[0].tolist() == [0, 0, 0, 1, 1, 2, 2]
    assert silhouette(np.array([0.0, 1, 4]), np.array([0, 0, 1])) == pytest.approx(
        (3 / 4 + 2 / 3) / 3
    )


def test_rows_left_out_are_counted(standardised):
    table = simulate.logbook(500, 5, periods=3)[0]
    table.loc[:2, "catch"], table.loc[5, "effort"], table.loc[6, "vessel"] = 0, np.nan, None
    fit = standardised(table)
    assert [fit.summary[f"rows_{name}"] for name in ("used", "zero", "missing")] == [495, 3, 2]
    assert "3 with zero" in " ".join(fit.notes)


@pytest.mark.parametrize("period", [2000, 2003])
def test_a_period_confounded_with_a_vessel_is_named(standardised, period):
    table = simulate.logbook(2000, 10, periods=6)[0]
    table.loc[table["period"] == period, "vessel"] = "Sola"
    with pytest.raises(mse.InputError, match=f"period {period} is confounded with vessel Sola"):
        standardised(table)
    with pytest.raises(
        mse.InputError, match="no column 'barco'. The columns found are: period, zone, vessel"
    ):
        standardised(table, vessel="barco")
