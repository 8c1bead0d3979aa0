import json
import re

import numpy as np
import pandas as pd
import pytest

import mse
from mse.assessment.depletion.inputs import read_fishing
from mse.assessment.fit import load_fit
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


def six(folder, seed, error=0.1, **options):
    table, pulses, biomass = simulate.six_fleets(seed, error)
    table.to_csv(path := folder / "six.csv", index=False)
    design = {"pulses": pulses, "structure": "separate", "groups": GROUPS, "diagnostics": False}
    return mse.fit("depletion", path, **design | options), biomass


def test_six_fleets_recover_simulated_biomass_within_their_errors(tmp_path):
    inside = []
    for seed in range(1, 7):
        fit, biomass = six(tmp_path, seed, error=0.03, refits=0)
        series = fit.tables["series"]
        inside.append((np.abs(series["biomass"] - biomass) < 1.96 * series["biomass_se"]).mean())
        assert fit.converged and fit.summary["parameters"] == 111
        assert "not corrected" in fit.warnings[0] and "biomass_uncorrected" not in series
    assert np.median(inside) > 0.95 and np.mean(inside) > 0.75


def test_the_bootstrap_removes_the_bias_of_noisy_catches(tmp_path):
    """Over scripts/validate.py's 160 series, the published estimator gives 0.74 of the truth.

    Eight are too few to measure a bias, but they do measure the correction.
    """
    factors, inside = [], {"biomass": [], "biomass_uncorrected": []}
    for seed in range(1, 9):
        fit, biomass = six(tmp_path, seed, refits=16)
        series = fit.tables["series"]
        factors.append((series["biomass"] / series["biomass_uncorrected"]).median())
        for name, found in inside.items():
            found.append(biomass == np.clip(biomass, series[f"{name}_low"], series[f"{name}_high"]))
    assert 0.74 * np.mean(factors) == pytest.approx(1, abs=0.1)
    assert np.mean(inside["biomass"]) > 0.85 > np.mean(inside["biomass_uncorrected"])


def test_production_takes_the_corrected_series(tmp_path):
    fit, _ = six(tmp_path, 1, refits=8, out=tmp_path / "fit")
    series, published = fit.tables["series"], six(tmp_path, 1, refits=0)[0].tables["series"]
    np.testing.assert_allclose(series["biomass_uncorrected"], published["biomass"])
    assert load_fit(tmp_path / "fit").summary["correction"] > 1.1
    observed = mse.fit("production", tmp_path / "fit").tables["series"]["observed"]
    np.testing.assert_allclose(observed, series["biomass"], rtol=1e-6)


@pytest.mark.parametrize("separate", [True, False])
def test_simulated_catches_leave_their_own_noise_as_the_models_residuals(tmp_path, separate):
    from mse.assessment.depletion.bootstrap import simulated_catches
    from mse.assessment.depletion.model import Design, build

    table, pulses, _ = simulate.six_fleets(years=2)
    table.loc[[7, 20], ["catch", "effort"]] = 0.0
    table.to_csv(tmp_path / "six.csv", index=False)
    fishing, lognormal = read_fishing(tmp_path / "six.csv"), np.arange(6) % 2 == 0
    design = Design(fishing.pulses(pulses), separate, np.arange(6) // 3, lognormal, {})
    problem = build(fishing, design, depth=30)
    noise = np.random.default_rng(1).normal(0, np.where(lognormal, 0.1, 10), (1, 24, 6))
    (catch,) = simulated_catches(problem, problem.start, noise)
    again = problem.with_data(catch=catch, log_catch=np.log(np.where(catch > 0, catch, 1)))
    residuals = again.report(problem.start)["residuals"]
    np.testing.assert_allclose(residuals, noise[0] * (fishing.effort > 0), atol=1e-6)


def test_a_whole_stock_too_small_for_its_catch_is_said(tmp_path):
    fit, table = six(tmp_path, 53, refits=0)[0], simulate.six_fleets(53)[0]
    caught = (table["catch"] / table["mean_weight"])[table["step"] == 9].sum()
    assert fit.tables["series"].set_index("step")["abundance"][9] < caught
    assert not fit.converged and re.search("give the catch in step .*9", " ".join(fit.warnings))


def test_proposed_pulses_are_the_simulated_ones(tmp_path):
    table, pulses, _ = simulate.six_fleets(error=0.03)
    table.to_csv(tmp_path / "six.csv", index=False)
    fishing = read_fishing(tmp_path / "six.csv")
    assert len(set(fishing.propose_pulses(15)) & set(fishing.pulses(pulses))) >= 85


def test_the_tail_of_one_years_rise_is_not_the_next_years_pulse(tmp_path):
    table, pulses, _ = simulate.six_fleets()
    table.to_csv(tmp_path / "six.csv", index=False)
    fishing = read_fishing(tmp_path / "six.csv")
    true = fishing.pulses(pulses)
    assert all(
        any((fleet, step + slip) in true for slip in (-1, 0, 1)) and step % 12
        for fleet, step in fishing.propose_pulses(15)
    )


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
        (lambda t: t, ["--refits", "2"], "--refits: should be 0, or from 4"),
        (lambda t: t, ["--fix", "bta=1"], "Did you mean 'beta'"),
    ],
)
def test_bad_input_is_named(cli, tmp_path, edit, options, message):
    edit(simulate.six_fleets(years=1)[0]).to_csv(tmp_path / "bad.csv", index=False)
    assert message in cli("fit", "depletion", tmp_path / "bad.csv", *options, code=2).err
