"""A standardised index of abundance from a logbook."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from mse.assessment import cpue_models as linear
from mse.assessment.fit import Fit, check_names
from mse.errors import InputError
from mse.formats.ledger import listed
from mse.formats.periods import calendar_order
from mse.formats.tables import Table, read_table
from mse.formats.text import plain
from mse.messages import tr, word

MODELS = ("fixed", "interaction", "mixed", "clustered")
#: Coefficients of a model. Their cross-products are a dense square.
_MOST_LEVELS = 6000
_PLOTTED = 5000


@dataclass(frozen=True)
class Factor:
    name: str
    codes: np.ndarray
    levels: list[str]


def standardise(
    path: Path,
    *,
    catch: str = "catch",
    effort: str = "effort",
    period: str = "period",
    zone: str | None = None,
    vessel: str | None = None,
    model: str = "fixed",
    decimal: str | None = None,
    sheet: str | None = None,
) -> Fit:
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
    table = read_table(path, decimal, sheet)
    columns = {"period": period, "zone": zone, "vessel": vessel}
    y, nominal, factors, counts = _records(
        table, catch, effort, {k: v for k, v in columns.items() if v}
    )
    notes = [
        tr(
            "{rows_used:,} rows were used. Left out: {rows_zero:,} with zero catch or effort, and "
            "{rows_missing:,} with a missing value.",
            rows_used=counts["rows_used"],
            rows_zero=counts["rows_zero"],
            rows_missing=counts["rows_missing"],
        )
    ]
    warnings = _lost_periods(table, period, factors["period"].levels) + _seasons(table, period)
    extra: dict[str, Any] = {}
    if counts["rows_zero"] > 0.1 * counts["rows_used"]:
        warnings.append(tr("Many rows are zeros. The index follows only the positive catches."))
    if model == "clustered":
        factors["vessel"], extra = _clustered(table.source, factors["vessel"], y)
        warnings.append(
            tr(
                "Vessels were grouped by the catch rate itself, which inflates the deviance "
                "explained: do not compare it with the other models'."
            )
        )
    fit, deviance = _fit_terms(table.source, y, factors, model)
    effects = _period_effects(fit, factors, model == "interaction", warnings)
    index = _index(fit, effects, factors["period"]).assign(nominal=nominal / nominal[0])
    summary = {"kind": model, **counts, **extra, "residual_sd": fit.residual_sd, "converged": True}
    summary["deviance_explained"] = 1 - fit.deviance / deviance["residual_deviance"].iloc[0]
    summary |= {"vessel_sd": fit.vessel_sd} if model == "mixed" else {}
    shown = np.unique(np.linspace(0, len(y) - 1, _PLOTTED).astype(int))
    residuals = {
        "period": np.array(factors["period"].levels)[factors["period"].codes[shown]],
        "fitted": (y - fit.residuals)[shown],
        "residual": fit.residuals[shown] / max(fit.residual_sd, 1e-300),
    }
    tables = {"index": index, "deviance": deviance, "residuals": pd.DataFrame(residuals)}
    return Fit("cpue", path.name, summary, tables, warnings, notes)


def _records(
    table: Table, catch: str, effort: str, columns: dict[str, str]
) -> tuple[np.ndarray, np.ndarray, dict[str, Factor], dict[str, int]]:
    """Log catch rates, each period's nominal rate, the factors, and the counts of rows."""
    if len({table.position(name) for name in (catch, effort, *columns.values())}) < 2 + len(
        columns
    ):
        raise InputError(
            tr(
                "{source}: one column is named for two jobs. Give each its own.",
                source=table.source,
            )
        )
    for role, name in ({"catch": catch, "effort": effort} | columns).items():
        table.use(name, role)
    caught, worked = table.amounts(catch, np.nan), table.amounts(effort, np.nan)
    labels = {role: table.labels(name) for role, name in columns.items()}
    missing = np.isnan(caught + worked) | np.any(
        [values == "" for values in labels.values()], axis=0
    )
    used = ~missing & (caught > 0) & (worked > 0)
    factors = {role: _factor(role, values[used]) for role, values in labels.items()}
    period = factors["period"]
    if len(period.levels) < 2:
        raise InputError(
            tr(
                "{source}: an index needs catch and effort in two periods or more.",
                source=table.source,
            )
        )
    nominal = np.bincount(period.codes, caught[used]) / np.bincount(period.codes, worked[used])
    counts = {
        "rows_used": used.sum(),
        "rows_zero": (~used & ~missing).sum(),
        "rows_missing": missing.sum(),
    }
    return (
        np.log(caught[used] / worked[used]),
        nominal,
        factors,
        {k: int(v) for k, v in counts.items()},
    )


def _seasons(table: Table, period: str) -> list[str]:
    """Periods that come round every year would pool the years, and flatten any trend."""
    year, column = table.find("year"), table.position(period)
    if year is None or year == column:
        return []
    years = pd.Series(table.labels(year)).groupby(table.labels(column)).nunique()
    if years.median() <= 2:
        return []
    problem = tr(
        "{source}: each '{name}' comes in several of '{year}', so an index by it pools the years. "
        "Name the column that you mean with --period.",
        source=table.source,
        name=table.names[column],
        year=table.names[year],
    )
    if period == "period" and plain(table.names[column]) != period:
        raise InputError(problem)
    return [problem]


def _lost_periods(table: Table, column: str, kept: list[str]) -> list[str]:
    """A period in which nothing was caught is the strongest signal of all, and has no index."""
    periods, warnings = [name for name in pd.unique(table.labels(column)) if name], []
    if lost := [name for name in periods if name not in set(kept)]:
        warnings.append(
            tr(
                "The index leaves out {names}: no row there has both catch and effort. If boats "
                "fished and caught nothing, the catch rate was zero, which the index hides.",
                names=listed(lost),
            )
        )
    for year in (name.removesuffix(".11") for name in periods if name.endswith(".11")):
        if f"{year}.1" in periods and f"{year}.10" not in periods:
            warnings.append(
                tr(
                    "Period {year}.1 may hold October as well as January, as a spreadsheet drops "
                    "the last zero of {year}.10. Write periods as {year}-10.",
                    year=year,
                )
            )
    return warnings


def _factor(name: str, labels: np.ndarray) -> Factor:
    """Levels such as 7, 2004 or 2004-Q1 are put in order; any others keep the file's."""
    codes, found = pd.factorize(labels)
    levels = list(found)
    levels = [levels[position] for position in calendar_order(levels) or range(len(levels))]
    return Factor(name, pd.Index(levels).get_indexer(found)[codes], levels)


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
    listed = list(factors.values())
    stages = {factor.name: listed[: i + 1] for i, factor in enumerate(listed)}
    if model == "interaction":
        stages["period × zone"] = [_cells(listed[0], listed[1])[0], *listed[2:]]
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
    if len(names) > _MOST_LEVELS or len(names) >= len(y):
        raise InputError(
            tr(
                "{source}: the model has {count:,} effects for {rows:,} rows (the limit is "
                "{most:,}). Use coarser periods or zones, or --model mixed.",
                source=source,
                count=len(names),
                rows=len(y),
                most=_MOST_LEVELS,
            )
        )
    x = linear.design([term.codes for term in terms])
    try:
        return linear.reml(x, y, random.codes) if random else linear.least_squares(x, y)
    except linear.Confounded as confounded:
        raise InputError(f"{source}: {_confounding(terms, names, confounded.columns)}") from None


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
    fit: linear.LinearFit, factors: dict[str, Factor], interact: bool, warnings: list[str]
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
            tr(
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
