import json
import re

import numpy as np
import pandas as pd
import pytest

import mse
from mse.assessment.depletion.inputs import read_fishing
from scripts import simulate

pytest.importorskip("jax")
GROUPS = {name: fleet[0] for name, fleet in simulate.MAHI_FLEETS.items()}


@pytest.fixture(params=["lolgahi", "gayhake"])
def case(request, reference, tmp_path):
    """CatDyn's data in our columns, its answers, and the options that give its model."""
    name, source = request.param, pd.read_csv(reference / f"depletion/{request.param}.csv")
    columns = (
        [source.to_numpy()]
        if name == "lolgahi"
        else np.split(source.to_numpy()[:, 1:] / [1, 1, 1000, 1, 1, 1000], 2, axis=1)
    )
    parts = [
        pd.DataFrame(part, columns=["catch", "effort", "mean_weight"]).assign(
            fleet=i + 1, step=source.index + 1
        )
        for i, part in enumerate(columns)
    ]
    pd.concat(parts).to_csv(tmp_path / "data.csv", index=False)
    theirs = json.loads((reference / "depletion/expected.json").read_text(encoding="utf-8"))[name]
    pulses = [
        (str(i + 1), fleet["pulse_steps"][0])
        for i, fleet in enumerate(theirs["evaluated_at"]["fleets"])
    ]
    theirs["series"] = pd.read_csv(reference / f"depletion/{name}_expected.csv")
    return tmp_path / "data.csv", theirs, {"pulses": pulses, "unit": theirs["counting_unit"]}


@pytest.mark.parametrize("likelihood", ["normal", "lognormal"])
def test_predictions_are_catdyns(case, likelihood):
    path, theirs, options = case
    at = theirs["evaluated_at"]
    fix = {"M": at["M"], "N0": at["N0"]}
    for number, fleet in enumerate(at["fleets"], start=1):
        fix |= {f"{key}_{number}": fleet[key] for key in ("k", "alpha", "beta")}
        fix[f"P_{number}_{fleet['pulse_steps'][0]}"] = fleet["pulses"][0]
    fit = mse.fit("depletion", path, fix=fix, likelihood=likelihood, **options)
    np.testing.assert_allclose(fit.tables["series"]["abundance"], theirs["series"]["N"], rtol=1e-9)
    np.testing.assert_allclose(
        fit.tables["fleets"]["predicted"],
        theirs["series"].filter(like="pred").to_numpy().T.ravel(),
        rtol=1e-9,
    )
    assert fit.summary["objective"] == pytest.approx(at["objective"][likelihood], abs=1e-8)
    f, numbers = fit.tables["series"]["f"], fit.tables["series"]["abundance"]
    baranov = numbers * f / (f + at["M"]) * (1 - np.exp(-f - at["M"]))
    np.testing.assert_allclose(
        baranov, theirs["series"].filter(like="obs_catch").sum(axis=1), rtol=1e-9
    )


@pytest.mark.parametrize("likelihood", ["normal", "lognormal"])
def test_the_best_fits_and_the_warning_when_m_and_beta_are_freed(cli, case, likelihood):
    path, theirs, options = case
    command = [
        "fit",
        "depletion",
        path,
        "--unit",
        options["unit"],
        "--likelihood",
        likelihood,
        "--json",
    ]
    command += [f"--pulse={fleet}:{step}" for fleet, step in options["pulses"]]
    best = theirs["best_fit_with_M_and_beta_fixed"][likelihood]
    found = cli(*command, "--fix", f"M={best['parameters']['M']}", "--fix", "beta=1").json
    assert found["converged"] and found["objective"] == pytest.approx(best["objective"], abs=1e-4)
    assert found["N0_se"] / found["N0"] == pytest.approx(best["se_of_logs"]["N0"], rel=0.01)
    freed = cli(*command).json
    assert freed["converged"] is False and "no clear interior optimum" in freed["warnings"]


def test_likelihoods_are_compared_without_their_objectives(case):
    path, theirs, options = case
    fix = {"M": theirs["evaluated_at"]["M"], "beta": 1}
    table = mse.fit("depletion", path, fix=fix, compare=True, **options).tables["likelihoods"]
    assert (
        len(table) == 2 ** len(options["pulses"])
        and table["converged"].all()
        and "objective" not in table
    )


def test_six_fleets_recover_simulated_biomass_within_their_errors(tmp_path):
    inside = []
    for seed in range(1, 7):
        table, pulses, biomass = simulate.six_fleets(seed, error=0.03)
        table.to_csv(tmp_path / "six.csv", index=False)
        fit = mse.fit(
            "depletion", tmp_path / "six.csv", pulses=pulses, structure="separate", groups=GROUPS
        )
        series = fit.tables["series"]
        inside.append((np.abs(series["biomass"] - biomass) < 1.96 * series["biomass_se"]).mean())
        assert fit.converged and fit.summary["parameters"] == 111
    assert np.median(inside) > 0.95 and np.mean(inside) > 0.75


def test_a_whole_stock_too_small_for_its_catch_is_said(tmp_path):
    table, pulses, _ = simulate.six_fleets(53, error=0.1)
    table.to_csv(tmp_path / "six.csv", index=False)
    fit = mse.fit(
        "depletion", tmp_path / "six.csv", pulses=pulses, structure="separate", groups=GROUPS
    )
    caught = (table["catch"] / table["mean_weight"])[table["step"] == 9].sum()
    assert fit.tables["series"].set_index("step")["abundance"][9] < caught
    assert not fit.converged and re.search("give the catch in step .*9", " ".join(fit.warnings))


def test_proposed_pulses_are_the_simulated_ones(tmp_path):
    table, pulses, _ = simulate.six_fleets(error=0.03)
    table.to_csv(tmp_path / "six.csv", index=False)
    fishing = read_fishing(tmp_path / "six.csv")
    assert len(set(fishing.propose_pulses(15)) & set(fishing.pulses(pulses))) >= 85


@pytest.mark.parametrize(
    ("edit", "options", "message"),
    [
        (
            lambda t: t.drop(columns="effort"),
            [],
            "no column 'effort'. The columns found are: step, fleet, catch, mean_weight",
        ),
        (lambda t: t.drop(13), [], "gap in the steps: fleet 'peru-skiffs' has no row for step 3"),
        (lambda t: pd.concat([t, t[:1]]), [], "twice"),
        (lambda t: t, ["--pulse", "peru-boats:99"], "step 99 is outside the series"),
        (lambda t: t, ["--pulse", "peru-boat:3"], "Did you mean 'peru-boats'"),
        (lambda t: t, ["--fix", "bta=1"], "Did you mean 'beta'"),
    ],
)
def test_bad_input_is_named(cli, tmp_path, edit, options, message):
    edit(simulate.six_fleets(years=1)[0]).to_csv(tmp_path / "bad.csv", index=False)
    assert message in cli("fit", "depletion", tmp_path / "bad.csv", *options, code=2).err
