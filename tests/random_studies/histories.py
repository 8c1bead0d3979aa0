"""A real past that leads into a random model with no jump.

The last year's SSB, catch, indices and lengths are those that the first projected year is
expected to have at the starting F. Earlier years wander away from them.
"""

import numpy as np
import pandas as pd

from mse.plain.fishing import Fishery
from mse.plain.schedules import age_length_key, retained, selectivity
from tests.random_studies import models


def indices_of(model):
    seen = model["observation"]
    return {name: seen[name] for name in ("cpue", "survey") if name in seen} | seen.get(
        "indices", {}
    )


def _first_year(model, assessed):
    """A row for each season: SSB, F, catch, what each index sees, and the catch at length."""
    fishery, state, year = Fishery(assessed.stock, assessed, {}), assessed.start, []
    for season in range(models.seasons_of(model)):
        state, outcome = fishery.step(state, season, None)
        s, met = assessed.stock.in_step(season), outcome["f"][:, None] * outcome["met"]
        row = {"ssb": outcome["ssb"][0], "f": outcome["f"].sum()}
        row |= {"landings": (met * s.landed).sum(), "discards": (met * s.discarded).sum()}
        for name, index in indices_of(model).items():
            row[name] = _vulnerable(name, index, assessed.model, s, outcome)
        if models.has_lengths(model):
            row |= _lengths(assessed, model["observation"].get("lengths", {}), s, outcome)
        year.append(row)
    return pd.DataFrame(year)


def _vulnerable(name, index, model, s, outcome):
    fleet = index.get("fleet", "trawl" if name == "cpue" else None)
    if "production" in model or not (fleet or "selectivity" in index):
        return outcome["ssb"][0]
    alive = outcome["numbers"] * outcome["survival"] ** index.get("timing", 0.5)
    alive = alive if index.get("in_numbers") else alive * s.weight
    if fleet is None:
        return (
            alive * selectivity(index["selectivity"], age_length_key(model["biology"])[0])
        ).sum()
    kept, i = (
        s.retention if index.get("in_numbers") else s.retention_by_weight,
        list(model["fleets"]).index(fleet),
    )
    return (alive * s.selectivity[i] * kept[i]).sum()


def _lengths(assessed, design, s, outcome):
    """The numbers that are kept in each length class, under the class's midpoint."""
    _, bins, key = age_length_key(assessed.model["biology"])
    counts = np.zeros(len(bins))
    for i, (name, fleet) in enumerate(assessed.model["fleets"].items()):
        if design.get("fleet", name) == name:
            kept = key * retained(fleet.get("retention", {}), bins)
            at_age = outcome["f"][i] * outcome["met"] * s.selectivity[i] * s.retention[i]
            counts += (kept / np.maximum(kept.sum(axis=0), 1e-100) * at_age).sum(axis=(1, 2))
    return dict(zip(bins.ravel().round(8).tolist(), counts, strict=True))


def _past(dice, model, first):
    """The first year's rows, repeated for each past year and scaled to that year's stock."""
    seasons, years = len(first), dice.whole(13, 15)
    past = pd.concat([first] * years, ignore_index=True)
    size = np.cumprod([1, 1, *dice.several(years - 2, 0.93, 1.1)])[::-1].repeat(seasons)
    effort = np.array([*dice.several(years - 3, 0.8, 1.2), 1, 1, 1]).repeat(seasons)
    past[["ssb", "landings", "discards", *indices_of(model)]] *= size[:, None]
    past[["f", "landings", "discards"]] *= effort[:, None]
    year, season = np.divmod(np.arange(-len(past), 0), seasons)
    return past.assign(year=models.FIRST_YEAR + year, season=season + 1)


def _index(dice, index, vulnerable, past):
    """Errors come in opposite pairs and the last year has none, so the index keeps its level."""
    seasons, years_back = past["season"].max(), models.FIRST_YEAR - 1 - past["year"]
    due = (years_back % index.get("every", 1) == 0) & (
        past["season"] == index.get("season", past["season"])
    )
    errors = np.zeros(len(past))
    earlier = np.flatnonzero(due & (years_back > 0))
    for one, other in zip(earlier[::2], earlier[1::2], strict=False):
        errors[[one, other]] = dice.between(-1, 1) * index["sigma"] * np.array([1, -1])
    creep = (1 + index.get("creep", 0)) ** (np.arange(-len(past), 0) / seasons)
    q = index.get("catchability", dice.between(0.01, 2))
    return (q * creep * vulnerable ** index.get("exponent", 1) * np.exp(errors)).where(due)


def _dated(table, past, by_step):
    """With its dates: a row for each step, or else each year's catch and its other means."""
    if by_step:
        return pd.concat([past[["year", "season"]], table], axis=1)
    years = table.groupby(past["year"])
    sums = table.columns.intersection(["catch", "landings", "discards"])
    return years.mean().assign(**years.sum()[sums]).reset_index()


def random_history(dice, model, assessed):
    """The tables by their keys in `history`. Keys that the history settles leave the model."""
    first = _first_year(model, assessed)
    past, by_step = _past(dice, model, first), len(first) > 1 and dice.chance()
    data = past[["landings", "discards"]].copy()
    if not data["discards"].sum() > 1e-9 * data["landings"].sum():
        data = pd.DataFrame({"catch": past["landings"]})
    indices = indices_of(model)
    observed = dice.some(0.8, **indices) or indices
    for name, index in observed.items():
        data[name] = _index(dice, index, past[name], past)
        for key in ("catchability", *dice.some(0.3, sigma=0, every=0)):
            index.pop(key, None)
        index |= dice.some(0.15, ended=False)
    tables = {}
    if models.has_lengths(model) and dice.chance(0.7):
        counts = past[[name for name in past if isinstance(name, float)]]
        if dice.chance():
            data["mean_length"] = counts @ counts.columns.to_numpy(float) / counts.sum(axis=1)
        else:
            sample = (2000 * counts.div(counts.sum(axis=1), axis=0)).fillna(0)
            tables["lengths"] = _dated(sample, past, by_step).round()
    tables["data"] = _dated(data, past, by_step)
    if dice.chance(0.25) and not by_step:
        catch = tables["data"].get("catch", tables["data"].get("landings"))
        tables["data"]["advice"] = dice.near(catch, 0.05)
    if dice.chance(0.7):
        table = past[["ssb", "f"]].assign(catch=past["landings"])
        seen = dice.some(0.4, **{f"vulnerable_{name}": past[name] for name in observed})
        table = table.assign(**seen)
        numbered = table.assign(step=np.arange(1, len(table) + 1))
        tables["file"] = dice.pick(numbered, _dated(table, past, by_step=False))
    return tables
