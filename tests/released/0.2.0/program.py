"""A user's program, written against release 0.2.0. It uses every public name. Never edit it.

Run in a copy of this folder, it reads the files that the release stored, and writes figures that
no later correction should move. Where a correction may move a figure, only its form is checked.
"""

import _thread
import http.client
import json
import signal
import socket
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd

import mse


@mse.rule("two-step")
def two_step(estimate, previous, trigger: float = 0.8, cut: float = 0.5):
    points = estimate.reference
    assert (points.b0 > points.b_target).all() and (points.catch_target > 0).all()
    assert np.allclose(estimate.limit, points.b_limit / points.b_target)
    return estimate.f_target * np.where(estimate.status < trigger, cut, 1.0)


@mse.rule("flat")
class Flat(mse.Rule):
    level: float = 0.9

    def __call__(self, estimate, previous):
        return self.level * estimate.f_target


@mse.rule("follow-index", gives="catch", reads=["index"])
def follow_index(estimate, previous, catch: float = 1.0, base: float = 1.0):
    level = estimate.data.yearly("index", 3).mean(axis=0) / base
    estimate.show("level", level)
    return catch * level


@mse.estimator("catch-rate", reads=["cpue"])
def catch_rate(data):
    return data.last("cpue", years=1).mean(axis=0) / data.reference.cpue_target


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


@mse.indicator(title={"en": "Poorest year's catch", "es": "Captura del peor año"})
def poorest(futures):
    return futures.yearly("catch").min(axis=1)


@mse.indicator("deepest", lower_is_better=True)
def deepest_fall(futures):
    return (1 - futures["ssb"] / futures["b0"]).max(axis=1)


def are_sentences(texts):
    """A list of strings, which can be joined, searched and saved as any strings can."""
    assert isinstance(texts, list) and all(isinstance(text, str) for text in texts)
    assert json.loads(json.dumps(texts)) == texts
    return all(" " in text and text in "\n".join(texts) for text in texts)


def stored_result():
    with mse.open_result("result") as result:
        assert json.loads(result.attrs["experiment"]) and result.attrs["format_version"] >= 2
        table = mse.indicators(result, window="late", status="year", reference="assessed")
        verdict = mse.verdict(result)
        assert {"procedure", "meets", "chosen", "safe", "worthwhile", "choice"} <= set(verdict)
        worth = mse.value_of_information(result)
        assert {"stock", "source", "name", "value", "share", "clear"} <= set(worth)
        ranking = mse.rank(
            result, weights={"catch": 2}, scenario_weights={"poor": 2}, risk_ceiling=0.9
        )
        found = {
            name: table[name].tolist()
            for name in ("catch", "b_ratio", "p_collapse", "risk_max", "poorest", "deepest")
        }
        found |= {
            "last two years": mse.indicators(result, last_years=2)["catch"].tolist(),
            "safe": verdict.sort_values("procedure")["safe"].tolist(),
            "choice": verdict.sort_values("procedure")["choice"].tolist(),
            "overall": mse.scores(result)["overall"].tolist(),
            "ranked": ranking["score"].tolist(),
        }
        for name in ("discards", "indices", "history_ssb", "posterior"):
            found[f"mean of {name}"] = float(result[name].astype(float).mean())
        one = {"scenarios": ["poor"], "procedures": ["hockey", "ratio"], "lang": "es"}
        for name in ("rules", "status_probabilities", "kobe", "boxplots", "estimates"):
            assert getattr(mse.plot, name)(result, **one).axes
        assert mse.plot.best_scores(result, **one).axes and mse.plot.score_table(result, **one).axes
        assert mse.plot.trajectories("result", "ssb", **one).axes
        assert mse.plot.radar(result, "fishery", **one).axes
        assert mse.plot.trade_off(result, "p_collapse", "catch", **one).axes
    assert mse.write_report("result", "page", lang="es", plugins=[], force=True).is_file()

    # The index of 2027 is a tenth of what was expected.
    watch = mse.monitor("result", "observed.csv", "ratio", false_alarm=0.1, out="watch")
    assert watch.flagged and isinstance(watch.tests, pd.DataFrame) and len(watch.tests)
    assert 0 <= watch.false_alarm <= 1 and not watch.missing and len(watch.power) == 1
    assert are_sentences(watch.warnings)
    return found


def new_runs():
    result = mse.run(
        "plain/own-experiment.toml",
        out="again",
        replicates=12,
        seed=3,
        scenarios=["poor"],
        procedures=["two-step", "flat", "rate"],
        workers=1,
        scheduler=None,
        plugins=[],
        lang="es",
        report=False,
        force=True,
        verbose=False,
    )
    again = mse.run("own/experiment.toml", replicates=4)
    assert all(np.isfinite(again[name]).all() for name in ("catch", "discards", "indices"))
    mse.run("plain/own-experiment.toml", out="full", procedures=["flat"], report=False).close()
    shortcut = mse.calibrate("full", "shortcut")
    assert shortcut.estimator["kind"] == "shortcut" and len(shortcut.pairs)
    assert len(shortcut.comparison)
    assert "pacific-hake" in [entry.name for entry in mse.list_studies()]
    assert mse.new_study("copy", "pomada-industrial").is_file()
    points = mse.check("plain/model.toml")
    assert are_sentences(points.attrs["warnings"])

    # The stock of this model would settle far below its limit at the stated target F.
    text = Path("plain/model.toml").read_text(encoding="utf-8")
    stated = 'basis = "stated"\nf_target = 0.4\nb_target = 80000\nb_limit = 40000'
    Path("doubtful.toml").write_text(text.replace("target = 0.4\nlimit = 0.2", stated), "utf-8")
    warnings = mse.check("doubtful.toml").attrs["warnings"]
    assert warnings and are_sentences(warnings)
    return {
        "ssb": result["ssb"].mean(["om", "replicate", "step"]).to_numpy().tolist(),
        "f_target": points["f_target"].tolist(),
    }


def tuning_and_search():
    study = "plain/experiment.toml"
    tuned = mse.tune(
        study, "rule.multiplier", "b_ratio", 0.9, procedure="steady", bounds=(0, 2), window="late"
    )
    assert tuned.met and 0 < tuned.value < 2 and len(tuned.trials)
    assert tuned.standard_error > 0 and abs(tuned.achieved - 0.9) < 0.15
    found = mse.search(
        study,
        {"rule.multiplier": (0.1, 2)},
        procedure="steady",
        candidates=20,
        out="searched",
        workers=1,
        report=False,
    )
    assert found.met and found.met_fresh in (True, False)
    assert 0.1 <= found.values["rule.multiplier"] <= 2
    for table in (found.figures, found.front, found.candidates):
        assert len(table) and {"rule.multiplier", "risk", "catch", "healthy"} <= set(table)


def workshop():
    """The server runs until it is interrupted, which is done here as soon as it answers."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    answers = []

    def visit():
        while not answers:
            try:
                connection = http.client.HTTPConnection("127.0.0.1", port)
                connection.request("GET", "/")
                answers.append(connection.getresponse().status)
            except OSError:
                time.sleep(0.1)
        time.sleep(0.3)
        _thread.interrupt_main()

    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=visit, daemon=True).start()
    try:
        mse.serve_workshop(
            "plain/experiment.toml", "room", port=port, share=False, browser=False, sectors=["all"]
        )
    except KeyboardInterrupt:
        assert Path("room/report.html").is_file()
    assert answers


def imports():
    made = mse.condition("synthesis", "from-synthesis")
    assert made.operating_model.is_file() and made.experiment.is_file() and made.provenance
    assert are_sentences(made.warnings) and abs(made.checks[0]["ssb"]) < 1e-4
    points = mse.check("imported/operating_model.toml")
    return {f"imported {name}": points[name].iloc[0] for name in ("b0", "b_target", "f_target")}


def fits_and_advice():
    fit = mse.fit("lbspr", "lengths.csv", biology="fish.toml", last=2)
    assert fit.converged and len(fit.tables["estimates"])
    assert fit.notes and are_sentences(fit.notes) and are_sentences(fit.warnings)
    index = mse.cpue("logbook.csv", catch="kg", effort="hours", period="year")
    assert index.converged and index.summary and are_sentences(index.notes + index.warnings)

    # Without a model or `history_years`, the sheet warns that the rule's history will move.
    Path("moving.toml").write_text('index = "autumn"\nrule = { kind = "rb" }\n', "utf-8")
    warnings = mse.advise("moving.toml", data="own/series.csv", last_catch=10000).warnings
    assert warnings and are_sentences(warnings)
    rb = mse.advise("rb.toml", data="own/series.csv", last_catch=10000, out="advice")
    own = mse.advise("follow.toml", data="own/series.csv", last_catch=10000)
    figures = {"f": 0.2, "f_target": 0.15, "ssb": 60000, "b_target": 80000, "days": 100}
    effort = mse.advise("plain/procedures.toml", "hockey", **figures)
    sheet = mse.advise("own/procedures.toml", "hockey", model="plain/model.toml", draws=100, seed=2)
    assert {"catch", "risk", "f_advice"} <= sheet.summary.keys() and len(sheet.table())
    assert {"f", "risk", "catch", "catch_10", "catch_90", "catch_mean"} <= set(sheet.risk_curve)
    assert sheet.uncertainty in ("posterior", "estimator", "none")
    assert are_sentences(sheet.warnings)
    return {
        "spr": round(fit.summary["spr"], 3),
        "index": index.tables["index"]["index"].tolist(),
        "advice of rb": rb.summary["catch"],
        "advice of an own rule": own.summary["catch"],
        "days": effort.summary["days"],
    }


try:
    mse.run("no such study")
except mse.InputError:
    assert mse.__version__
    figures = stored_result() | new_runs() | imports() | fits_and_advice()
    tuning_and_search()
    workshop()
    Path("figures.json").write_text(json.dumps(figures, indent=1) + "\n", encoding="utf-8")
