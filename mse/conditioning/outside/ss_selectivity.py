"""Selectivity that a Stock Synthesis report does not list: a survey's in 3.24, and a draw's."""

import re

import numpy as np
from scipy.special import expit, logit

from mse.conditioning.outside.ss_tables import Tables
from mse.formats.ss_report import canonical, number

#: A fleet's number and its parameter's, as 3.24 labels them, and the year of a deviation.
_LABEL = re.compile(r"agesel_(\d+)p_(\d+)_.*?(?:_devadd_(\d+))?")


def survey_gear(tables: Tables) -> tuple[np.ndarray, np.ndarray]:
    """Every fleet's selectivity and weight at age. Where the report has neither, they are the
    selectivity at the age and at its mean length, and the first fleet's weights."""
    selectivity, weight = tables.gear("Asel2"), tables.gear("bodywt")
    for fleet in np.flatnonzero(~selectivity.any(axis=(0, 1, 3, 4))).tolist():
        # These rows are by sex, though their column says morph.
        by_age = tables.gear("Asel")[:, :1, fleet, tables.of_morphs("sex") - 1]
        selectivity[:, :, fleet] = by_age * _at_mean_length(tables, fleet)
        weight[:, :, fleet] = weight[:, :, 0]
    return selectivity, weight


def _at_mean_length(tables: Tables, fleet: int) -> np.ndarray:
    """(morph, age), in the last year."""
    report, sexes = tables.report, tables.of_morphs("sex")
    curves = report.optional("LEN_SELEX", "factor", "fleet", "label", labelled=True)
    biology = report.optional("Biology_at_age_in_endyr_with_CV=f(LAA)", "seas", "len_mid")
    selected = np.ones((len(sexes), tables.ages))
    if curves and biology:
        curves = curves.having("factor", "Lsel").having("fleet", str(fleet + 1))
        lengths = biology.having("seas", "1").numbers("len_mid").reshape(selected.shape)
        first = curves.names.index("label") + 1
        bins = [number(name) for name in curves.names[first:]]
        for sex, row in zip(curves.whole("sex"), curves.rows, strict=True):
            values = [number(word) for word in row[first:]]
            selected[sexes == sex] = np.interp(lengths[sexes == sex], bins, values)
    return selected


def drawn_over_best(tables: Tables, draws: dict[str, np.ndarray]) -> np.ndarray | None:
    """Each draw's (year, fleet, age, draw) selectivity over the best fit's, up to a factor.

    Only a random walk over ages is rebuilt. The report does not name a fleet's pattern, so a fleet
    counts as one if its best parameters, read that way, give its own selectivity.
    """
    best = {label: np.array([value]) for label, (value, _) in tables.report.parameters.items()}
    listed, changes = tables.gear("Asel")[tables.HISTORY, 0, :, 0], {}
    for fleet in range(len(tables.names)):
        walk, own = _random_walk(tables, fleet, best), listed[:, fleet, :, None]
        if np.allclose(walk, own / own.max(axis=1, keepdims=True), atol=1e-3):
            drawn = _random_walk(tables, fleet, best | draws)
            if drawn.shape[-1] > 1:
                changes[fleet] = np.where(walk > 0, drawn / walk, 1)
    if not changes:
        return None
    fleets = (changes.get(fleet, np.ones(1)) for fleet in range(len(tables.names)))
    return np.stack(np.broadcast_arrays(*fleets), axis=1)


def _random_walk(tables: Tables, fleet: int, values: dict[str, np.ndarray]) -> np.ndarray:
    """(year, age, draw). Each parameter is the step in log selectivity from the age before."""
    table, years = tables.report.parameter_table, tables.years
    limits = zip(table.numbers("min"), table.numbers("max"), strict=True)
    bounds = dict(zip(map(canonical, table.words("label")), limits, strict=True))
    found = [match for label in bounds if (match := _LABEL.fullmatch(label))]
    own = [match for match in found if int(match[1]) == fleet + 1 and int(match[2]) <= tables.ages]
    count = max((len(values[match[0]]) for match in own), default=1)
    steps, spans = np.zeros((len(years), tables.ages, count)), {}
    for match in own:
        age, value = int(match[2]) - 1, values[match[0]]
        if not match[3]:
            steps[:, age], spans[age] = value, bounds[match[0]]
        elif int(match[3]) in years and age in spans:
            # A deviation acts on a scale that keeps the parameter within its bounds.
            (low, high), at = spans[age], (years.index(int(match[3])), age)
            steps[at] = low + (high - low) * expit(
                logit((steps[at] - low) / (high - low)) + 2 * value
            )
    unselected = steps <= -999
    logs = np.where(unselected, -np.inf, np.cumsum(np.where(unselected, 0, steps), axis=1))
    return np.exp(logs - logs.max(axis=1, keepdims=True))
