"""A standardised index of abundance from a logbook."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from mse.assessment import cpue_models as linear
from mse.assessment.cpue_delta import chances, combined
from mse.assessment.cpue_logbook import Factor, Trips, period_doubts, read_trips
from mse.assessment.fit import Fit, check_names
from mse.assessment.options import CpueOptions
from mse.errors import InputError
from mse.formats.ledger import listed
from mse.formats.tables import read_table
from mse.messages import tr, word
from mse.notices import Notice, note, notice

MODELS = ("fixed", "interaction", "mixed", "clustered", "delta")
#: Coefficients of a model. Their cross-products are a dense square.
_MOST_LEVELS = 6000
_PLOTTED = 5000


def standardise(path: Path, options: CpueOptions) -> Fit:
    model, period, zone, vessel = (
        options["model"],
        options["period"],
        options["zone"],
        options["vessel"],
    )
    check_names([model], MODELS, "--model")
    needed = {
        "interaction": ("--zone", zone),
        "mixed": ("--vessel", vessel),
        "clustered": ("--vessel", vessel),
    }
    if model in needed and needed[model][1] is None:
        raise InputError(
            tr("--model {model}: this needs {option} COLUMN.", model=model, option=needed[model][0])
        )
    table = read_table(path, options["decimal"], options["sheet"])
    columns = {k: v for k, v in {"period": period, "zone": zone, "vessel": vessel}.items() if v}
    delta = model == "delta"
    trips, counts = read_trips(table, options["catch"], options["effort"], columns, zeros=delta)
    warnings = period_doubts(table, period, trips)
    if delta:
        counts["rows_without_catch"] = int((trips.catch == 0).sum())
    elif counts["rows_zero"] > 0.1 * counts["rows_used"]:
        cure = tr("--model delta also uses the trips that caught nothing.")
        zeros = notice(
            "many-zero-catches", "Many rows are zeros. The index follows only the positive catches."
        )
        warnings.append(zeros.followed_by(cure))
    found = _delta(table.source, trips) if delta else _lognormal(table.source, trips, model)
    summary = {"kind": model, **counts, **found.summary}
    tables = found.tables | {"index": found.tables["index"].assign(nominal=trips.nominal)}
    notes = [_left_out(counts, delta)]
    return Fit("cpue", path.name, summary, tables, warnings + found.warnings, notes)


def _left_out(counts: dict[str, int], delta: bool) -> Notice:
    if delta:
        return note(
            "rows-left-out",
            "{rows_used:,} rows were used, {rows_without_catch:,} of them without catch. Left out: "
            "{rows_zero:,} with zero effort, and {rows_missing:,} with a missing value.",
            rows_used=counts["rows_used"],
            rows_without_catch=counts["rows_without_catch"],
            rows_zero=counts["rows_zero"],
            rows_missing=counts["rows_missing"],
        )
    return note(
        "rows-left-out",
        "{rows_used:,} rows were used. Left out: {rows_zero:,} with zero catch or effort, and "
        "{rows_missing:,} with a missing value.",
        rows_used=counts["rows_used"],
        rows_zero=counts["rows_zero"],
        rows_missing=counts["rows_missing"],
    )


def _lognormal(source: str, trips: Trips, model: str) -> Fit:
    """The model of trips that all caught something."""
    y, factors = np.log(trips.catch / trips.effort), dict(trips.factors)
    summary: dict[str, Any] = {}
    warnings = []
    if model == "clustered":
        factors["vessel"], summary = _clustered(source, factors["vessel"], y)
        warnings.append(
            notice(
                "deviance-inflated",
                "Vessels were grouped by the catch rate itself, which inflates the deviance "
                "explained: do not compare it with the other models'.",
            )
        )
    fit, deviance = _fit_terms(source, y, factors, model)
    effects = _period_effects(fit, factors, model == "interaction", warnings)
    summary |= {"residual_sd": fit.residual_sd, "converged": True}
    summary["deviance_explained"] = 1 - fit.deviance / deviance["residual_deviance"].iloc[0]
    summary |= {"vessel_sd": fit.vessel_sd} if model == "mixed" else {}
    shown = np.unique(np.linspace(0, len(y) - 1, _PLOTTED).astype(int))
    residuals = {
        "period": np.array(factors["period"].levels)[factors["period"].codes[shown]],
        "fitted": (y - fit.residuals)[shown],
        "residual": fit.residuals[shown] / max(fit.residual_sd, 1e-300),
    }
    index = _index(fit, effects, factors["period"])
    tables = {"index": index, "deviance": deviance, "residuals": pd.DataFrame(residuals)}
    return Fit("cpue", source, summary, tables, warnings)


def _delta(source: str, trips: Trips) -> Fit:
    """The fixed model of the positive catches, times the chance of one."""
    positive = _lognormal(source, trips.where(trips.catch > 0), "fixed")
    _refuse_too_many(
        source, sum(len(f.levels) - 1 for f in trips.factors.values()) + 1, len(trips.catch)
    )
    found = chances(trips)
    index, warnings = combined(positive.tables["index"], trips, found), []
    if empty := index["period"][index["index"] == 0].tolist():
        warnings.append(
            notice(
                "zero-index",
                "No trip caught anything in {names}, so the index is 0 and has no cv. An "
                "assessment takes an index of 0 as missing, and will not see that fall.",
                names=listed(empty),
            )
        )
    if not found.converged:
        warnings.append(
            notice(
                "not-converged", "The chance of a catch did not converge: do not use this index."
            )
        )
    summary = {
        "binomial_deviance_explained": found.deviance_explained,
        "converged": found.converged,
    }
    tables = positive.tables | {"index": index}
    return Fit("cpue", source, positive.summary | summary, tables, warnings)


def _clustered(source: str, vessel: Factor, y: np.ndarray) -> tuple[Factor, dict[str, Any]]:
    if not 3 <= len(vessel.levels) <= _MOST_LEVELS:
        raise InputError(
            tr(
                "{source}: clustering needs from 3 to {most:,} vessels.",
                source=source,
                most=_MOST_LEVELS,
            )
        )
    groups, width = linear.ward_clusters(np.bincount(vessel.codes, y) / np.bincount(vessel.codes))
    names = [str(group + 1) for group in range(groups.max() + 1)]
    return Factor("vessel group", groups[vessel.codes], names), {
        "clusters": len(names),
        "silhouette": width,
    }


def _cells(period: Factor, zone: Factor) -> tuple[Factor, np.ndarray]:
    """The combinations of period and zone that were fished, and their (period, zone) codes."""
    found, codes = np.unique(period.codes * len(zone.levels) + zone.codes, return_inverse=True)
    places = np.array(np.divmod(found, len(zone.levels)))
    levels = [
        tr("{period} in zone {zone}", period=period.levels[p], zone=zone.levels[z])
        for p, z in places.T
    ]
    return Factor("period", codes, levels), places


def _fit_terms(
    source: str, y: np.ndarray, factors: dict[str, Factor], model: str
) -> tuple[linear.LinearFit, pd.DataFrame]:
    """The model, and the deviance that each term removes when added after those before it."""
    added = list(factors.values())
    stages = {factor.name: added[: i + 1] for i, factor in enumerate(added)}
    if model == "interaction":
        stages["period × zone"] = [_cells(added[0], added[1])[0], *added[2:]]
    rows = [("none", 1, float(((y - y.mean()) ** 2).sum()))]
    for name, terms in stages.items():
        random = model == "mixed" and name == "vessel"
        fit = _fit(source, y, terms[:-1] if random else terms, terms[-1] if random else None)
        rows.append(
            (f"{name} (random)" if random else name, len(fit.coefficients) + random, fit.deviance)
        )
    table = pd.DataFrame(rows, columns=["term", "size", "residual_deviance"])
    df, removed = table.pop("size").diff(), -table["residual_deviance"].diff()
    f = (removed / df.where(df > 0) / fit.residual_sd**2).mask(
        table["term"].str.endswith("(random)")
    )
    p = stats.f.sf(f, df, len(y) - len(fit.coefficients))
    return fit, table.assign(df=df, deviance=removed, explained=removed / rows[0][2], f=f, p=p)


def _fit(
    source: str, y: np.ndarray, terms: list[Factor], random: Factor | None
) -> linear.LinearFit:
    names = [(t.name, level) for i, t in enumerate(terms) for level in t.levels[int(i > 0) :]]
    _refuse_too_many(source, len(names), len(y))
    x = linear.design([term.codes for term in terms])
    try:
        return linear.reml(x, y, random.codes) if random else linear.least_squares(x, y)
    except linear.Confounded as confounded:
        raise InputError(f"{source}: {_confounding(terms, names, confounded.columns)}") from None


def _refuse_too_many(source: str, effects: int, rows: int) -> None:
    if effects > _MOST_LEVELS or effects >= rows:
        raise InputError(
            tr(
                "{source}: the model has {count:,} effects for {rows:,} rows (the limit is "
                "{most:,}). Use coarser periods or zones, or --model mixed.",
                source=source,
                count=effects,
                rows=rows,
                most=_MOST_LEVELS,
            )
        )


def _confounding(terms: list[Factor], names: list[tuple[str, str]], columns: np.ndarray) -> str:
    tangled = {names[column] for column in columns}
    sides = {t.name: [level for level in t.levels if (t.name, level) in tangled] for t in terms}
    involved = [term for term in terms if sides[term.name]]
    # The rest of the levels are as cut off as these. Name the smaller side.
    if 2 * len(sides[involved[0].name]) > len(involved[0].levels):
        sides = {
            t.name: [v for v in t.levels if v not in sides[t.name]] or t.levels for t in involved
        }
    parts = [f"{word(t.name)} {', '.join(sides[t.name][:5])}" for t in involved]
    return tr(
        "{names}: they occur only together, so their effects cannot be told apart. Leave out "
        "those rows, or for vessels use --model mixed.",
        names=tr(" is confounded with ").join(parts),
    )


def _period_effects(
    fit: linear.LinearFit, factors: dict[str, Factor], interact: bool, warnings: list[Notice]
) -> np.ndarray:
    """(zone, period, cell) weights that give each period's effect from the first coefficients."""
    period = factors["period"]
    if not interact:
        return np.eye(len(period.levels))[None]
    places = _cells(period, factors["zone"])[1]
    periods, zones, cells = len(period.levels), len(factors["zone"].levels), places.shape[1]
    weights = np.zeros((zones, periods, cells))
    if cells < periods * zones:
        warnings.append(
            notice(
                "cells-not-fished",
                "{count} combinations of period and zone were not fished. Each takes the value "
                "that the period's and the zone's other cells imply.",
                count=periods * zones - cells,
            )
        )
        additive = np.linalg.pinv(linear.design(list(places)).toarray())
        weights[:] = additive[:periods] + np.vstack([np.zeros(cells), additive[periods:]])[:, None]
    weights[places[1], places[0]] = np.eye(cells)
    return weights


def _index(fit: linear.LinearFit, weights: np.ndarray, period: Factor) -> pd.DataFrame:
    """exp(effect + variance/2), averaged over zones, relative to the first period."""
    used = slice(weights.shape[-1])
    fit = replace(fit, coefficients=fit.coefficients[used], covariance=fit.covariance[used, used])

    def variance(contrasts: np.ndarray) -> np.ndarray:
        return np.maximum(((contrasts @ fit.covariance) * contrasts).sum(axis=-1), 0)

    contrasts = weights - weights[:, 0].mean(axis=0)
    rates = np.exp(contrasts @ fit.coefficients + variance(contrasts) / 2)
    slopes = np.einsum("zp,zpc->pc", rates / rates.sum(axis=0), weights)
    # Against the mean of all periods (Francis 1999), so that the first has a cv like any other.
    cv = np.sqrt(np.expm1(variance(slopes - slopes.mean(axis=0))))
    index = rates.mean(axis=0) / rates[:, 0].mean()
    se = np.sqrt(variance(slopes - slopes[0]))
    return pd.DataFrame(
        {
            "period": period.levels,
            "index": index,
            "cv": cv,
            "se": se,
            "rows": np.bincount(period.codes),
        }
    )
