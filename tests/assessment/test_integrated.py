import logging
import pickle

import numpy as np
import pandas as pd
import pytest

import mse
from mse.assessment.integrated.dat import read_inputs
from mse.assessment.integrated.inputs import from_stored
from mse.conditioning.replay import replay
from mse.formats.admb import read_report
from mse.study.models import ModelFile
from scripts import simulate
from tests.support import assert_same_numbers

jax = pytest.importorskip("jax")

BIASED = """
import mse

@mse.estimator("biased")
class Biased(mse.Estimator):
    reads = ("true_ssb",)
    estimates_ssb = True
    bias: float = 1.0

    def __call__(self, data):
        ssb = self.bias * data.last("true_ssb")
        return mse.Estimate(ssb[-1] / data.reference.b_target, ssb=ssb)
"""


@pytest.fixture(scope="module")
def fit(reference):
    return mse.fit("integrated", reference / "mestock/datos.dat")


def simulated(folder, steps=20, scale=1e3, seed=1, settings=None, anomalies=None):
    rng = np.random.default_rng(seed)
    f = np.interp(np.arange(steps), [0, 0.6 * steps, steps], [0.05, 0.7, 0.3]) * rng.lognormal(
        0, 0.15, steps
    )
    recruits = scale * np.exp(rng.normal(0, 0.5, steps) if anomalies is None else anomalies)
    bins = np.arange(6.0, 80, 2)
    return simulate.assessed_stock(
        folder, simulate.Life(), bins, f, recruits, (33, 6), rng, settings=settings
    )


def test_the_fit_is_admbs(fit, reference):
    report, series = read_report(reference / "mestock/fit/for_R.rep"), fit.tables["series"]
    assert fit.summary["objective"] == pytest.approx(2190.8664, abs=1e-3)
    assert (fit.summary["parameters"], fit.converged) == (49, True)
    assert fit.summary["b0"] == pytest.approx(947_689, rel=1e-5)
    np.testing.assert_allclose(series["ssb"], report["Biomasa_desovante"][0], rtol=1e-5)
    np.testing.assert_allclose(series["ssb_se"], report["Biomasa_desovante"][1], rtol=1e-3)
    # ADMB's unfished stock starts from the lightly fished first year, so the first years differ.
    np.testing.assert_allclose(series["dynamic_spr"][8:], report["SPR"][0, 8:], rtol=1e-3)


def test_scattered_starts_find_the_files_second_optimum(fit):
    gaps = fit.tables["starts"]["above_best"]
    assert gaps.min() == 0 and gaps.max() > 5 and "The starts disagree" in " ".join(fit.warnings)


def test_the_posterior_is_that_of_admbs_long_chain(cli, reference):
    found = cli(
        "fit",
        "integrated",
        reference / "mestock/datos.dat",
        "--draws",
        2000,
        "--no-diagnostics",
        "--json",
    ).json
    assert (found["ssb_last_mean"], found["depletion_mean"]) == pytest.approx(
        (342_300, 0.371), rel=0.05
    )
    assert (found["ssb_last_sd"], found["depletion_sd"]) == pytest.approx((58_600, 0.052), rel=0.15)
    assert found["converged"] and found["r_hat_max"] < 1.05


def test_the_conditioned_model_replays_the_fit(fit, tmp_path):
    made = mse.condition(fit, tmp_path / "study")
    spec = ModelFile(made.operating_model).scenario("base", {}).truth.spec
    inputs = read_inputs(tmp_path / "study/operating_model/assessment.toml")
    past, series = replay(inputs, spec, fit.state["best"]), fit.tables["series"]
    np.testing.assert_allclose(past.ssb[:, 0], series["ssb"], rtol=1e-8)
    np.testing.assert_allclose(past.catch[:, 0], series["catch_predicted"], rtol=1e-8)
    assert mse.check(made.operating_model)["draws"][0] == 1000
    again = mse.fit(
        "integrated", tmp_path / "study/operating_model/assessment.toml", diagnostics=False
    )
    assert again.summary["objective"] == pytest.approx(fit.summary["objective"], abs=1e-6)


def test_a_peel_is_the_fit_of_the_shorter_series(tmp_path):
    whole = mse.fit("integrated", path := simulated(tmp_path, steps=21)[0], peels=1)
    for name in ("series.csv", "lengths.csv"):
        pd.read_csv(tmp_path / name)[:20].to_csv(tmp_path / name, index=False)
    short, peeled = (
        mse.fit("integrated", path, diagnostics=False),
        whole.tables["retrospective"].query("peel == 1"),
    )
    np.testing.assert_allclose(peeled["ssb"], short.tables["series"]["ssb"], rtol=1e-3)
    rho = short.summary["ssb_last"] / whole.tables["series"]["ssb"][19] - 1
    assert whole.summary["mohn_rho_ssb"] == pytest.approx(rho, abs=1e-3)
    assert whole.tables["sensitivity"]["objective"].is_monotonic_decreasing


def test_one_more_year_compiles_nothing_and_padding_changes_nothing(tmp_path, monkeypatch):
    from mse.assessment.fitting import compiled
    from mse.assessment.fitting.optimiser import in_phases
    from mse.assessment.integrated.setup import build

    fit = mse.fit("integrated", path := simulated(tmp_path, steps=20)[0], diagnostics=False)
    exact = build(read_inputs(path), pad=False)
    found = exact.report(in_phases(exact).x)
    for name in ("ssb", "f_ratio", "dynamic_spr"):
        np.testing.assert_allclose(fit.tables["series"][name], found[name], rtol=1e-5)
    monkeypatch.setattr(compiled, "_compile", lambda *_: pytest.fail("compiled again"))
    longer = mse.fit("integrated", simulated(tmp_path, steps=21)[0], diagnostics=False)
    assert "Only one start" in " ".join(longer.warnings)
    assert longer.converged and len(longer.tables["series"]) == 21


@pytest.mark.parametrize(
    ("steps", "scale"), [(20, 1e-3), (20, 1.0), (20, 1e9), (120, 1e-2), (120, 1e7)]
)
def test_fits_converge_from_default_starts_at_any_length_and_scale(tmp_path, steps, scale):
    path, ssb = simulated(tmp_path, steps, scale, seed=round(np.log10(scale)) + 9)
    fit = mse.fit("integrated", path, diagnostics=False)
    assert fit.converged and np.median(fit.tables["series"]["ssb"] / ssb) == pytest.approx(
        1, abs=0.2
    )


@pytest.mark.parametrize("acts_on", ["recruitment", "natural_mortality", "catchability"])
def test_blocks_gaps_and_a_covariate(tmp_path, acts_on):
    anomalies = np.random.default_rng(3).normal(0, 0.5, 20)
    settings = {
        "blocks": {"selectivity": [11], "catchability": [8]},
        "covariate": {"acts_on": acts_on, "sigma": 0.2},
    }
    path, _ = simulated(tmp_path, settings=settings, anomalies=anomalies)
    series = pd.read_csv(tmp_path / "series.csv").assign(covariate=2 * anomalies)
    series.loc[[2, 3], ["cpue", "covariate"]] = np.nan
    series.to_csv(tmp_path / "series.csv", index=False)
    pd.read_csv(tmp_path / "lengths.csv").drop([0, 5]).to_csv(tmp_path / "lengths.csv", index=False)
    fit = mse.fit("integrated", path, diagnostics=False)
    assert fit.converged and {"peak_1", "peak_11", "q_1", "q_8"} <= fit.summary.keys()
    if acts_on == "recruitment":
        assert (
            fit.summary["tau"] == pytest.approx(2, abs=3 * fit.summary["tau_se"])
            and fit.summary["tau_se"] < 0.4
        )
    else:
        assert abs(fit.summary["tau"]) < 3 * fit.summary["tau_se"]
    assert "catchability at step 8," in " ".join(mse.condition(fit, tmp_path / "study").warnings)
    history = pd.read_csv(tmp_path / "study/operating_model/history.csv")
    np.testing.assert_allclose(history["ssb"], fit.tables["series"]["ssb"], rtol=1e-8)


def test_a_singular_hessian_is_said_and_refused(cli, tmp_path):
    """One CPUE value cannot give both q and its exponent."""
    path, _ = simulated(tmp_path)
    text = path.read_text(encoding="utf-8") + "\n[parameters.cpue_exponent]\nvalue = 1\nsd = 1e9\n"
    path.write_text(text, encoding="utf-8")
    series = pd.read_csv(tmp_path / "series.csv")
    series.assign(cpue=series["cpue"].where(series.index == 5)).to_csv(
        tmp_path / "series.csv", index=False
    )
    found = cli(
        "fit", "integrated", path, "--no-diagnostics", "--out", tmp_path / "fit", "--json"
    ).json
    assert found["converged"] is False and "Hessian is singular" in found["warnings"]
    assert "--force" in cli("condition", tmp_path / "fit", "--out", tmp_path / "study", code=2).err
    assert (
        "singular" in cli("condition", tmp_path / "fit", "--out", tmp_path / "study", "--force").out
    )


def test_a_file_that_does_not_fit_the_layout_is_refused_at_its_line(cli, reference, tmp_path):
    assert (
        "older-layout.dat, line 107"
        in cli("fit", "integrated", reference / "mestock/older-layout.dat", code=2).err
    )
    lines = (reference / "mestock/datos.dat").read_bytes().splitlines(keepends=True)
    for text, message in (
        (lines[:45], "line 45: the file ends"),
        ([*lines, b"\n1 2"], "left over"),
        (lines[:12] + lines[13:], "line 13: expected the row of step 1998"),
    ):
        (tmp_path / "bad.dat").write_bytes(b"".join(text))
        assert message in cli("fit", "integrated", tmp_path / "bad.dat", code=2).err


def test_the_full_mse_refits_without_recompiling_and_calibrates_a_shortcut(
    fit, cli, tmp_path, caplog
):
    made = mse.condition(fit, tmp_path / "study")
    procedures = 'estimator = { kind = "integrated" }\nrule = { kind = "ramp" }\n'
    (tmp_path / "study/procedures.toml").write_text(procedures, encoding="utf-8")
    made.experiment.write_text(
        made.experiment.read_text(encoding="utf-8").replace("years = 20", "years = 10"),
        encoding="utf-8",
    )
    options = {"replicates": 4, "scenarios": ["base", "low"]}
    first = mse.run(made.experiment, workers=1, **options)
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        stored = mse.run(made.experiment, out=tmp_path / "full", report=False, **options)
    assert "Compiling" not in caplog.text
    assert_same_numbers(stored, first)
    errors = np.log(first["ssb_estimate"] / first["ssb"]).to_numpy()[..., :-1]
    assert not first["failed"].any() and np.abs(errors).mean() < 0.25
    found = cli("calibrate", tmp_path / "full", "--out", tmp_path / "shortcut", "--json").json
    true = np.log(first["ssb"].to_numpy()[..., :-1])
    misses = true + errors - found["intercept"] - found["slope"] * true
    assert abs(misses.mean()) < 0.05 and found["sigma"] == pytest.approx(misses.std(), rel=0.25)
    assert mse.check(tmp_path / "shortcut/shortcut.toml")["estimator"][0] == "shortcut"
    assert {"full", "shortcut"} <= set(pd.read_csv(tmp_path / "shortcut/shortcut-calibration.csv"))


def test_the_embedded_assessment_starts_from_the_best_of_the_optima(fit, monkeypatch):
    """The usual start is moved to the file's second optimum, as it lies there in other data."""
    from mse.assessment.fitting import optimiser, starts
    from mse.assessment.integrated import setup
    from mse.management.estimators import integrated

    inputs = from_stored(fit.state["inputs"])
    problem = setup.build(inputs)
    monkeypatch.setattr(setup, "build", lambda *_, **__: problem)  # it is compiled already
    minima = starts.scatter(problem, optimiser.in_phases(problem), "ssb", 1).minima
    worst = max((each for each in minima if each.converged), key=lambda each: each.objective)
    assert worst.objective > fit.summary["objective"] + 5
    monkeypatch.setattr(optimiser, "in_phases", lambda problem: worst)
    history = integrated._history.__wrapped__(pickle.dumps(inputs), len(inputs.series))
    assert problem.evaluate(history.x)[0] == pytest.approx(fit.summary["objective"], abs=1e-3)


def test_one_shortcut_is_not_calibrated_on_two_estimators(study, tmp_path):
    plugin = tmp_path / "biased.py"
    plugin.write_text(BIASED, encoding="utf-8")
    variants = {"fair": {"estimator": {"bias": 1.0}}, "high": {"estimator": {"bias": 1.5}}}
    path = study(procedure={"estimator": None} | {"variants": variants})
    text = path.with_name("procedure.toml").read_text(encoding="utf-8")
    path.with_name("procedure.toml").write_text(
        f'estimator.kind = "biased"\n{text}', encoding="utf-8"
    )
    mse.run(path, out=tmp_path / "full", plugins=[plugin], report=False).close()
    with pytest.raises(mse.InputError, match="'fair' and 'high' have different estimators"):
        mse.calibrate(tmp_path / "full", plugins=[plugin])


def test_the_bundled_full_mse_runs():
    result = mse.run("pomada-full", replicates=1, scenarios=["low"], procedures=["ramp"])
    assert not result["failed"].any() and result.sizes["history_step"] == 80
    assert (result["ssb_estimate"] / result["ssb"]).median() == pytest.approx(1, abs=0.3)


def test_under_a_lag_the_last_year_reaches_back_into_the_history(tmp_path):
    procedure = 'lag_steps = 3\nestimator = { kind = "integrated" }\nrule = { kind = "ramp" }'
    (tmp_path / "lag.toml").write_text(procedure, encoding="utf-8")
    study = 'operating_models = ["pomada-full"]\nprocedures = ["lag.toml"]\nyears = 5'
    (tmp_path / "study.toml").write_text(study, encoding="utf-8")
    result = mse.run(tmp_path / "study.toml", replicates=8, scenarios=["base"]).squeeze()
    # Each future's new quarter revises the fitted past a little, up or down.
    mean = result.mean("replicate")
    year = np.append(mean["history_ssb"][-3:], mean["ssb_estimate"][0])
    status = year.mean() / mean["b_target"].item()
    assert mean["estimate"][4].item() == pytest.approx(status, rel=0.08)
