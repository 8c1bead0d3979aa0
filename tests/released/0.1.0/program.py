"""A user's program, written against release 0.1.0. It uses every public name. Never edit it.

Run in a copy of this folder, it reads the files that the release stored, and prints figures that
no later correction should move.
"""

import json
from pathlib import Path

import numpy as np

import mse


@mse.rule("two-step")
def two_step(estimate, previous, trigger: float = 0.8, cut: float = 0.5):
    return estimate.f_target * np.where(estimate.status < trigger, cut, 1.0)


@mse.rule("share-of-target", gives="catch")
def share_of_target(estimate, previous, share: float = 0.5):
    points = estimate.reference
    assert (points.b0 > points.b_target).all() and (points.cpue_target > 0).all()
    assert np.allclose(estimate.limit, points.b_limit / points.b_target)
    ratio = 1 if estimate.catch_ratio is None else estimate.catch_ratio
    return np.minimum(share * points.catch_target * ratio, 2 * previous)


@mse.rule("flat")
class Flat(mse.Rule):
    level: float = 0.9

    def __call__(self, estimate, previous):
        return self.level * estimate.f_target


@mse.estimator("mean-length", reads=["lengths"])
def mean_length(data, target: float = 7.5):
    counts = data.last("lengths", years=1).sum(axis=0)
    lengths = np.array(data.midpoints)[:, None]
    return (counts * lengths).sum(axis=0) / counts.sum(axis=0) / target


@mse.estimator("blurred")
class Blurred(mse.Estimator):
    reads = ("true_ssb", "catch")
    block_size = 10
    estimates_ssb = True

    def __call__(self, data: mse.Observations):
        data.memory["calls"] = data.memory.get("calls", 0) + 1
        ssb = data.last("true_ssb") * data.errors(0.2)[-data.steps_per_year :]
        ratio = data["catch"][-1] / data.reference.catch_target
        return mse.Estimate(ssb.mean(axis=0) / data.reference.b_target, ratio, ssb=ssb)


def stored_results():
    with mse.open_result("result") as result:
        table = mse.indicators(result, last_years=2)
        ranking = mse.rank(
            result, weights={"catch": 2}, scenario_weights={"low": 2}, risk_ceiling=0.9
        )
        found = {
            "catch": table["catch"].tolist(),
            "p_collapse": table["p_collapse"].tolist(),
            "overall": mse.scores(result)["overall"].tolist(),
            "ranked": ranking["score"].tolist(),
        }
        one = {"scenarios": ["low"], "procedures": ["two-step", "quota"], "lang": "es"}
        for name in ("rules", "status_probabilities", "kobe", "boxplots", "estimates"):
            assert getattr(mse.plot, name)(result, **one).axes
        assert mse.plot.best_scores(result, **one).axes and mse.plot.score_table(result, **one).axes
        assert mse.plot.trajectories(result, "ssb", **one).axes
        assert mse.plot.radar(result, "fishery", **one).axes
        assert mse.plot.trade_off(result, "p_collapse", "catch", **one).axes
    assert mse.write_report("result", "page", lang="es", votes="votes.csv").is_file()
    shortcut = mse.calibrate("result", "shortcut", experiment="own/experiment.toml", lang="es")
    assert shortcut.estimator["kind"] == "shortcut" and len(shortcut.pairs)
    assert len(shortcut.comparison)
    return found


def new_runs():
    result = mse.run(
        "own/experiment.toml",
        out="again",
        replicates=12,
        seed=3,
        scenarios=["low"],
        procedures=["two-step", "flat", "length"],
        workers=1,
        scheduler=None,
        plugins=[],
        lang="es",
        report=False,
        force=True,
        verbose=False,
    )
    assert np.isfinite(mse.run("own/experiment.toml")["catch"]).all()
    assert np.isfinite(mse.run("conditioned", replicates=3)["ssb"]).all()
    tuned = mse.tune(
        "own/experiment.toml", "rule.level", "b_ratio", 1.0, procedure="flat", bounds=(0.1, 2)
    )
    assert tuned.met and len(tuned.trials) and tuned.standard_error > 0
    assert abs(tuned.achieved - 1) < 0.01
    assert "anchovy" in [entry.name for entry in mse.list_studies()]
    points = mse.check(mse.new_study("copy", "pomada-joint"))
    return {
        "ssb": result["ssb"].mean(["om", "replicate", "step"]).to_numpy().tolist(),
        "tuned": round(tuned.value, 3),
        "f_target": points["f_target"].tolist(),
    }


def fits_and_advice():
    found = {}
    for name in ("lbpa", "production", "integrated", "catch-at-age"):
        made = mse.condition(f"fits/{name}", f"from-{name}")
        assert made.provenance and isinstance(made.warnings, list) and made.experiment.is_file()
        found[f"b_target of {name}"] = mse.check(made.operating_model)["b_target"].tolist()
        sheet = mse.advise("pomada-shortcut", "ramp", fit=f"fits/{name}", days=100)
        found[f"days from {name}"] = sheet.summary["days"]
    fit = mse.fit(
        "lbpa",
        "pomada-simulated-lengths",
        biology="pomada-artisanal",
        priors={"l50": (7, 0.1)},
        fix={"cv": 0.1},
        draws=10,
        out="fit",
    )
    assert fit.converged and fit.notes and not fit.warnings and len(fit.tables["estimates"])
    assert mse.condition(fit, "model.toml", steps_per_year=4, first_year=2030).experiment is None
    index = mse.cpue("logbook.csv", catch="kg", effort="hours", period="year", out="index.csv")
    figures = {"days": 152, "f": 0.75, "f_target": 0.62, "ssb": 1850, "b_target": 1900}
    sheet = mse.advise("pomada-shortcut", "ramp", **figures)
    limit = mse.advise("anchovy", "report", model="anchovy", draws=200, seed=2, out="advice")
    assert {"catch", "risk", "f_advice"} <= limit.summary.keys() and len(limit.table())
    columns = {"f", "risk", "catch", "catch_10", "catch_90", "catch_mean"}
    assert columns <= set(limit.risk_curve) and isinstance(limit.warnings, list)
    return found | {
        "spr": round(fit.summary["spr"], 4),
        "index": index.tables["index"]["index"].tolist(),
        "days": sheet.summary["days"],
    }


try:
    mse.run("no such study")
except mse.InputError:
    assert mse.__version__
    figures = stored_results() | new_runs() | fits_and_advice()
    Path("figures.json").write_text(json.dumps(figures, indent=1) + "\n", encoding="utf-8")
