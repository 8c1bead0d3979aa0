"""The operating model of an assessed stock: its file, its draws and its history."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from mse.conditioning.draft import NOT_IN_FIT, Draft, note, varying
from mse.conditioning.outside import ready
from mse.conditioning.outside.assessed import Assessment, Index, Schedules, ratio
from mse.conditioning.outside.replay import Replayed
from mse.formats.schema import validate, with_draws
from mse.formats.series import is_reserved
from mse.formats.text import folded, plain
from mse.formats.toml import Document, builtin, merge
from mse.messages import tr
from mse.population.age_structured import age_stock
from mse.population.model import build_fleets
from mse.population.model_spec import ModelSpec
from mse.population.reference import Fishery, Reference, solved_points

#: An index goes on into the future if it has this many values, and one in these last years.
_FEWEST_VALUES, _STILL_RUN = 4, 5
_IMPLEMENTATION_SIGMA = 0.1


def draft_of(stock: Assessment, replayed: Replayed) -> Draft:
    indices = _running_indices(stock)
    history = _history(stock, replayed, indices)
    model: Document = {
        "title": stock.path.resolve().name,
        "first_year": stock.years.stop,
        "biology": _biology(stock),
        "recruitment": stock.recruitment,
        "fleets": _fleets(stock),
        "observation": {
            "indices": {name: _design(each, stock) for name, each in indices.items()} or None
        },
        "start": _start(stock, history),
    }
    posterior = _posterior(stock, model)
    model["reference"] = _reference(stock, model, posterior)
    assumed = [f"fleets.{name}.implementation_sigma" for name in model["fleets"]]
    model["sources"] = {
        "derived": ["biology", "recruitment", "fleets", "observation", "start"],
        "assumed": assumed,
        "note": note(f"{stock.program} ({stock.path.resolve().name})"),
    }
    model["scenarios"] = ready.scenarios(model)
    observed = history["catch"] if stock.observed_catch is None else stock.observed_catch
    data = pd.DataFrame({"year": stock.years, "catch": observed})
    stock.notes.assumed.append(
        tr("Fleets miss their catch limit by a cv of {sigma}.", sigma=_IMPLEMENTATION_SIGMA)
    )
    return Draft(
        model=model,
        posterior=posterior,
        procedures={},
        provenance=[
            (tr("source"), stock.program),
            (tr("uncertainty"), stock.uncertainty.origin),
        ],
        history=history,
        data=data.assign(**{name: index.observed for name, index in indices.items()}),
        assumed={"reference.limit": NOT_IN_FIT},
    )


def _listed(values: np.ndarray) -> list[float]:
    return [float(f"{value:.8g}") for value in values.ravel()]


def keys_for(names: Iterable[str], taken: Iterable[str] = ("index", "indice")) -> list[str]:
    """The source's names as keys of a study file and headers of a table: plain, and all apart."""
    keys: list[str] = []
    for name in names:
        key = re.sub(r"[\W_]+", "_", name).strip("_")[:60] or "unnamed"
        if is_reserved(key) or folded(key) in taken or key.isdigit():
            key = f"{key}_1"
        while plain(key) in map(plain, keys):
            key += "_2"
        keys.append(key)
    return keys


def _weight(benchmark: Schedules) -> np.ndarray:
    """The model's SSB is weight times a maturity of at most 1, so eggs may stand for weight."""
    return np.maximum(benchmark.weight, benchmark.fecundity)


def _biology(stock: Assessment) -> Document:
    b, weight = stock.benchmark, _weight(stock.benchmark)
    if not 0.1 < b.fecundity.max() / b.weight.max() < 2:
        stock.notes.warnings.append(
            tr(
                "SSB is in the source's own unit, such as eggs, though reports label it as "
                "catch is."
            )
        )
    return {
        "ages": len(stock.next_numbers),
        "first_age": stock.first_age or None,
        "spawning_time": stock.spawning_time,
        "at_age": {
            "natural_mortality": _listed(b.natural_mortality),
            "weight": _listed(weight),
            "maturity": _listed(ratio(b.fecundity, weight)),
            "catch_weight": _listed(b.pooled_catch_weight),
        },
    }


def _fleets(stock: Assessment) -> Document:
    fishing = stock.benchmark.fishing[0, ..., 0]
    peaks, fished = fishing.max(axis=1), stock.history.schedules.fishing.any(axis=(0, 2, 3))
    if stock.mean_f_ages:
        stock.notes.warnings.append(
            tr(
                "The history's F is the mean over the source's ages. The projection's F and F at "
                "MSY are the highest at age, which is {factor:.3f} times that mean.",
                factor=peaks.sum() / fishing[:, stock.mean_f_ages].sum(axis=0).mean(),
            )
        )
    for name in np.array(stock.fleets)[fished & (peaks == 0)]:
        stock.notes.left_out.append(tr("The fleet {name}, which has stopped fishing.", name=name))
    return {
        key: {
            "selectivity": {"shape": "at-age", "values": _listed(at_age / peak)},
            "share": float(f"{peak / peaks.sum():.8g}"),
            "implementation_sigma": _IMPLEMENTATION_SIGMA,
        }
        for key, at_age, peak in zip(keys_for(stock.fleets), fishing, peaks, strict=True)
        if peak > 0
    }


def start_factor(stock: Assessment) -> float:
    """The first year's fish are not quite the benchmark's. Their number makes up for it."""
    own = stock.next_numbers * np.exp(
        -stock.spawning_time * stock.history.schedules.total_mortality[-1, :, 0]
    )
    return float(own @ stock.next_fecundity / (own @ stock.benchmark.fecundity[0, :, 0]))


def _start(stock: Assessment, history: pd.DataFrame) -> Document:
    factor, lags = start_factor(stock), stock.recruitment.get("lag", 0) + 1
    if abs(factor - 1) > 0.005:
        stock.notes.assumed.append(
            tr(
                "The future has the benchmark's weights and maturity. The first numbers are "
                "multiplied by {factor:.3f}, so that they give the source's SSB.",
                factor=factor,
            )
        )
    last_f = np.median(stock.history.schedules.f[-1])
    return {
        "numbers": _listed(factor * stock.next_numbers),
        "previous_ssb": None if stock.recruited else _listed(history["ssb"].to_numpy()[-lags:]),
        "deviation": stock.deviation if stock.recruitment["autocorrelation"] else None,
        "f": float(f"{last_f:.6g}"),
    }


def _reference(stock: Assessment, model: Document, posterior: pd.DataFrame) -> Document:
    """The source has no limit. It is half the target or, as ICES may have it, the lowest SSB."""
    trial = builtin(merge(model, {"reference": stock.reference | {"limit": 1e-6}}))
    spec = validate(ModelSpec, trial, stock.path)
    points = _points(spec)
    if not (np.isfinite(points.f_target[0]) and points.b_target[0] > 1e-3 * points.b0[0]):
        stock.notes.assumed.append(
            tr("The catch has no maximum, so there is no MSY. The target is 40% of B0.")
        )
        return {"basis": "depletion", "target": 0.4, "limit": 0.2}
    limit = points.b_target[0] / 2
    if stock.mean_f_ages:
        limit = min(limit, np.median(stock.history.ssb, axis=-1).min())
    drawn = with_draws(spec, {str(key): values.to_numpy() for key, values in posterior.items()})
    own = _points(drawn)
    # It is a share of B0 in every draw, and must lie below each draw's target.
    highest = 0.95 * np.min(own.b_target / own.b0, where=own.b_target > 0, initial=1)
    return stock.reference | {"limit": float(f"{min(limit / points.b0[0], highest):.3g}")}


def _points(spec: ModelSpec) -> Reference:
    return solved_points(Fishery(age_stock(spec), build_fleets(spec, spec).shares), spec)


def _running_indices(stock: Assessment) -> dict[str, Index]:
    def runs(index: Index) -> bool:
        seen = np.isfinite(index.observed)
        geared = index.gear is None or index.gear[-1].max() > 0
        return bool(seen.sum() >= _FEWEST_VALUES and seen[-_STILL_RUN:].any() and geared)

    running = [index for index in stock.indices if runs(index)]
    if ended := [index.name for index in stock.indices if not runs(index)]:
        stock.notes.left_out.append(
            tr("Indices that have ended, or are too short: {names}.", names=", ".join(ended))
        )
    return dict(zip(keys_for(index.name for index in running), running, strict=True))


def _gear(index: Index, stock: Assessment) -> tuple[np.ndarray, float]:
    """Its selectivity on the model's weights, with a top of 1, and what it was divided by."""
    assert index.gear is not None
    b = stock.benchmark
    gear = index.gear[-1] * (1 if index.in_numbers else ratio(b.weight, _weight(b)).ravel())
    return gear / gear.max(), float(gear.max())


def _design(index: Index, stock: Assessment) -> Document:
    """Its catchability and error are left to be worked out from its residuals."""
    gaps = np.diff(np.flatnonzero(np.isfinite(index.observed)))
    design: Document = {"every": int(np.median(gaps[-10:]))}
    if index.gear is not None:
        values = _listed(_gear(index, stock)[0])
        design |= {"timing": round(index.timing, 4), "in_numbers": index.in_numbers or None}
        design["selectivity"] = {"shape": "at-age", "values": values}
    return design


def _history(stock: Assessment, replayed: Replayed, indices: dict[str, Index]) -> pd.DataFrame:
    s = stock.history.schedules
    ages = stock.mean_f_ages
    columns = {
        "ssb": replayed.ssb,
        "f": s.total_fishing[:, ages].mean(axis=1) if ages else s.f,
        "catch": replayed.catch,
        "recruits": replayed.numbers[:, 0],
    }
    for name, index in indices.items():
        columns[f"vulnerable_{name}"] = replayed.ssb
        if index.gear is not None:
            gear = index.gear[..., None] / _gear(index, stock)[1]
            seen = replayed.numbers * np.exp(-index.timing * s.total_mortality) * gear
            columns[f"vulnerable_{name}"] = (seen if index.in_numbers else seen * s.weight).sum(
                axis=1
            )
    medians = {name: np.median(values, axis=-1) for name, values in columns.items()}
    return pd.DataFrame(
        {"step": stock.years} | {n: [float(f"{v:.10g}") for v in m] for n, m in medians.items()}
    )


def _posterior(stock: Assessment, model: Document) -> pd.DataFrame:
    drawn, columns = stock.uncertainty, dict(stock.uncertainty.columns)
    if drawn.mortality is not None:
        for age, m in enumerate(model["biology"]["at_age"]["natural_mortality"]):
            columns[f"biology.at_age.natural_mortality.{age}"] = m * drawn.mortality
    if drawn.numbers is not None:
        numbers = start_factor(stock) * drawn.numbers
        columns |= {f"start.numbers.{age}": values for age, values in enumerate(numbers)}
        size = stock.next_fecundity @ drawn.numbers / (stock.next_fecundity @ stock.next_numbers)
        last = size if drawn.last_ssb is None else drawn.last_ssb
        for lag, ssb in enumerate(model["start"]["previous_ssb"] or ()):
            columns[f"start.previous_ssb.{lag}"] = ssb * last
        # The catch is known, so a stock that is larger was fished less hard.
        columns["start.f"] = model["start"]["f"] / last
    return varying(columns)
