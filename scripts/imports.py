"""Prints the tables of imports in docs/validation.md, or rebuilds the bundled Pacific hake.

python -m scripts.imports [hake]

Both read the real assessments in ../shared/reference.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from mse.conditioning.draft import RESAMPLED, words
from mse.conditioning.outside.choices import AS_FOUND
from mse.conditioning.outside.points import points_of
from mse.conditioning.outside.schedules import keys_for
from mse.conditioning.outside.sources import read_assessments
from mse.conditioning.outside.study import Imported, imported
from mse.conditioning.study import write_model
from mse.formats.schema import with_draws
from mse.formats.toml import merge
from mse.population.model import assess
from mse.population.model_spec import ModelSpec
from mse.population.recruitment import Curve
from scripts.validate import markdown

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = ROOT.parent / "shared" / "reference"
SYNTHESIS = ("simple-small", "petrale", "herring-bothnia", "hake-2015", "lingcod-north")
SYNTHESIS += ("swordfish-indian", "sardine")
ICES = ("plaice-flstock/ple4.RData", "plaice-iterations/stock.rds", "mackerel-flstock")
ICES += ("cod-sam/fit.rds", "cod-sam/fit-with-functions.RData")
HAKE_DRAWS = 250


def load(source: Path) -> tuple[Imported, dict]:
    """The import, and the answers that were taken from its source by other means."""
    folder = source if source.is_dir() else source.parent
    expected = json.loads((folder / "expected.json").read_text(encoding="utf-8"))
    return imported([source], None, force=False)[0], expected


def worst(ours: object, theirs: object) -> float:
    ours, theirs = np.atleast_1d(ours), np.atleast_1d(theirs).astype(float)
    return float(np.max(np.abs(ours - theirs[: len(ours)]) / np.maximum(theirs[: len(ours)], 1e-9)))


def forecast(spec: ModelSpec, stated: dict, recruits: float | None) -> np.ndarray:
    """The SSB of up to three years, under the source's own forecast of each fleet's dead catch."""
    model, years = assess(spec), min(len(stated["ssb"]), 3)
    by_fleet = dict(zip(keys_for(stated["dead_catch"]), stated["dead_catch"].values(), strict=True))
    stock = model.fishery.stock.counting("dead")
    if recruits:
        level = np.array([recruits])
        curve = Curve("constant", level, stock.benchmark.curve.unfished_ssb, steepness=np.ones(1))
        stock = replace(stock, benchmark=replace(stock.benchmark, curve=curve))
    fish, ssb = stock.population(model.start, 1, range(years)), []
    for year in range(years):
        catch = np.array([[by_fleet[name][year]] for name in spec.fleets])
        f = np.full(catch.shape, 0.1)
        fish.solve_f(f, catch, np.ones(len(f), bool), 10.0, year)
        ssb.append(fish.advance(f, year).ssb[0])
    return np.array(ssb)


def synthesis_gaps(folder: Path) -> dict[str, float]:
    model, expected = load(folder)
    history, ssb, best = model.draft.history, model.draft.history["ssb"], model.spec
    if (
        "posterior" in expected
    ):  # whose medians are written, though these answers are the best fit's
        numbers = read_assessments([folder], AS_FOUND)[0].next_numbers
        ssb, best = model.check.series["ssb"][1], with_draws(best, {"start.numbers": list(numbers)})
    draws = {key: values.to_numpy() for key, values in model.draft.posterior.items()}
    first, points = assess(with_draws(model.spec, draws)).start_ssb, points_of(best, True)
    dead, landed = (np.sum(list(expected[f"{n}_catch"].values()), 0) for n in ("dead", "retained"))
    # Herring's forecast is given its recruits, and does not take them from the curve.
    recruits = best.start.numbers[0] if folder.name == "herring-bothnia" else None
    stated = expected["forecast"]
    coming = np.abs(forecast(best, stated, recruits) / stated["ssb"][:3] - 1)
    gaps = {
        "SSB": worst(ssb, expected["ssb"]),
        "dead catch": worst(model.draft.data["catch"], dead),
        "landings": worst(history["catch"], landed),
        "B0": worst(points.b0, expected["ssb_unfished_benchmark"]),
        "SSB at MSY": worst(points.b_target, expected["ssb_msy"]),
        "MSY": worst(points.catch_target, expected["msy"]),
        "its landings": worst(
            assess(best).fishery.at(points.f_target).catch, expected["msy_retained"]
        ),
        **dict(zip(("first forecast SSB", "second", "third"), coming, strict=False)),
        "first's spread": abs(model.check["spread"]),
    }
    if "posterior" not in expected:
        # F goes inversely with each draw's last SSB, which a model need not hold itself.
        last = expected["ssb_end_year"] * model.spec.start.f / draws["start.f"]
        gaps["last SSB's spread"] = worst(last.std(), expected["ssb_end_year_sd"])
    if posterior := expected.get("posterior"):
        gaps["draws"] = abs(model.check["draws"])
        gaps["quantiles"] = worst(np.quantile(first, posterior["quantiles"]), posterior["ssb_2015"])
    return gaps


def ices_gaps(source: Path) -> dict[str, float]:
    model, expected = load(source)
    return {
        name: worst(model.draft.history[ours], expected.get(theirs) or expected[f"{theirs}_median"])
        for name, ours, theirs in (("SSB", "ssb", "ssb"), ("mean F", "f", "fbar"))
    }


def hake() -> None:
    draft = load(REFERENCE / "stock-synthesis/hake-2015")[0].draft
    del draft.model["scenarios"][RESAMPLED]
    # Evenly through the draws in order of size, so that thinning keeps the spread of the stock.
    by_size = draft.posterior.sort_values("start.previous_ssb.0")
    kept = ((np.arange(HAKE_DRAWS) + 0.5) * len(by_size) / HAKE_DRAWS).astype(int)
    posterior = by_size.iloc[kept].sort_index().map(lambda value: float(f"{value:.4g}"))
    note = words(
        "An example, and not advice. Conditioned on a run of the 2015 assessment of Pacific hake "
        "by the Joint Technical Committee of Canada and the United States, from before its review "
        "(pacific-hake/hake-assessment, MIT licence). SSB counts both sexes: the "
        "published one is half.",
        "Un ejemplo, y no una recomendación. Condicionado a una corrida de la evaluación de 2015 "
        "de la merluza del Pacífico, del Comité Técnico Conjunto de Canadá y Estados Unidos, "
        "anterior "
        "a su revisión (pacific-hake/hake-assessment, licencia MIT). La biomasa desovante cuenta "
        "ambos sexos: la publicada es la mitad.",
    )
    changes = {
        "title": words(
            "Pacific hake in 2015 (an example)", "Merluza del Pacífico en 2015 (un ejemplo)"
        ),
        "reference": {"basis": "depletion", "target": 0.4, "limit": 0.1},
        "sources": {"note": note},
    }
    heading = (
        "An example, and not advice. From `mse condition` on models/00_2015hake_basePreSRG of\n"
        "pacific-hake/hake-assessment (commit 0a9c7494, MIT licence), with its MCMC thinned to "
        f"{HAKE_DRAWS} draws.\nThe target and limit are those of the 40:10 rule. "
        "Made by `python -m scripts.imports hake`."
    )
    draft = replace(draft, model=merge(draft.model, changes), posterior=posterior)
    write_model(draft, ROOT / "operating_models/pacific-hake.toml", heading)


def tables() -> None:
    found = {name: synthesis_gaps(REFERENCE / "stock-synthesis" / name) for name in SYNTHESIS}
    markdown(
        (100 * pd.DataFrame(found).T)
        .map("{:.3f}".format, na_action="ignore")
        .fillna("")
        .reset_index(names="model")
    )
    found = {name: ices_gaps(REFERENCE / "ices" / name) for name in ICES}
    markdown(pd.DataFrame(found).T.map("{:.0e}".format).reset_index(names="stock"))


if __name__ == "__main__":
    hake() if sys.argv[1:] == ["hake"] else tables()
