"""Mortality, weight, maturity, selectivity and retention at age: the benchmark's, and a year's."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, exprel, ndtr

from mse.plain.arrays import Errors, over_fleets, rows
from mse.plain.values import Values


@dataclass(frozen=True)
class Schedules:
    #: (age, replicate).
    m: np.ndarray
    weight: np.ndarray
    spawning_weight: np.ndarray
    #: (fleet, age, replicate). Retention is a share of numbers, or of weight.
    selectivity: np.ndarray
    catch_weight: np.ndarray
    retention: np.ndarray
    retention_by_weight: np.ndarray
    retained_length: np.ndarray
    discard_mortality: np.ndarray

    @cached_property
    def deaths(self) -> np.ndarray:
        """S·(r + (1 − r)·d): the mortality that a unit of each fleet's F causes."""
        return self.selectivity * (self.retention + (1 - self.retention) * self.discard_mortality)

    @cached_property
    def landed(self) -> np.ndarray:
        return self.selectivity * self.catch_weight * self.retention_by_weight

    @cached_property
    def discarded(self) -> np.ndarray:
        dead = (1 - self.retention_by_weight) * self.discard_mortality
        return self.selectivity * self.catch_weight * dead

    def f_at_age(self, f: np.ndarray) -> np.ndarray:
        return over_fleets(self.deaths, f)


def baranov(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Survival e^−Z, and (1 − e^−Z)/Z. The catch at age is F·N times the second."""
    survival = np.negative(z)
    np.exp(survival, out=survival)  # in place, since most of a run's time is spent here
    if z.min() < 1e-3:
        return survival, exprel(-z)
    exposed = 1 - survival
    return survival, np.divide(exposed, z, out=exposed)


def logistic(length: np.ndarray, curve: Values) -> np.ndarray:
    return expit(np.log(19) * (length - curve["l50"]) / (curve["l95"] - curve["l50"]))


def selectivity(gear: Values, length: np.ndarray) -> np.ndarray:
    if gear["shape"] == "at-age":
        return rows(gear["values"])
    if gear["shape"] == "logistic":
        return logistic(length, gear)
    sd = np.where(length < gear["peak"], gear["left"], gear.get("right", np.inf))
    return np.exp(-0.5 * ((length - gear["peak"]) / sd) ** 2)


def retained(limits: Values, bins: np.ndarray) -> np.ndarray:
    """The share of each length class that is kept, as the mean of 20 lengths within it."""
    length = bins + np.linspace(-0.475, 0.475, 20)[:, None, None, None] * np.ptp(bins[:2])
    kept = 1.0 * (length <= limits.get("maximum", np.inf))
    if "minimum" in limits:
        full = limits["minimum"]
        short = np.maximum(full - length, 0) / (full - limits.get("l5", 0.95 * full))
        kept = kept * 0.05 ** (short**2)
    return kept.mean(axis=0)


def default_bins(growth: Values) -> Values:
    width = float(f"{growth['l_inf'] / 40:.1g}")
    longest = growth["l_inf"] * (1 + 4 * growth.get("cv", 0.1)) + 4 * growth.get("a0", 0)
    return {"first": width / 2, "last": width * (round(longest / width) + 0.5), "width": width}


def age_length_key(biology: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Von Bertalanffy's mean length at age, the bins, and each (bin, age)'s normal chance."""
    age = np.arange(biology["ages"])[:, None]
    if "growth" not in biology:
        return age * np.nan, np.zeros((1, 1, 1)), np.ones((1, *age.shape))
    growth, bins = biology["growth"], biology["length_bins"]
    l_inf, k, width = growth["l_inf"], growth["k"], bins["width"]
    if "t0" in growth:
        length = l_inf * (1 - np.exp(-k * (age + biology.get("first_age", 0) - growth["t0"])))
    else:
        length = l_inf - (l_inf - growth["recruit_length"]) * np.exp(-k * age)
    middle = np.arange(bins["first"], bins["last"] + width / 2, width)[:, None, None]
    sd = growth.get("a0", 0) + growth.get("cv", 0.1) * length
    key = ndtr((middle + width / 2 - length) / sd) - ndtr((middle - width / 2 - length) / sd)
    return length, middle, key / key.sum(axis=0)


def schedules(model: Values, measures: Values, row: int | None = None) -> Schedules:
    """The benchmark, or a row of `by_year`, under a procedure's gears and size limit."""
    biology, table = model["biology"], {} if row is None else model["by_year"]
    length, bins, key = age_length_key(biology)

    def at_age(name: str, usual: Any, own: Values | None = None, yearly: Values = table) -> Any:
        """The row's values come first, then those stated by age, and then the usual ones."""
        own = biology.get("at_age", {}) if own is None else own
        stated = yearly[name][row] if name in yearly else own.get(name)
        return usual if stated is None else rows(stated)

    curve = biology.get("weight", {"b": 0})
    at_length = curve.get("a", np.exp(curve.get("log_a", 0))) * bins ** curve["b"]
    weight = at_age("weight", at_length)
    maturity = at_age("maturity", "maturity" in biology and logistic(bins, biology["maturity"]))
    mean_weight = (key * weight).sum(axis=0)
    spawning = at_age("spawning_output", (key * weight * maturity).sum(axis=0))
    age = biology.get("first_age", 0) + np.arange(biology["ages"])[:, None]

    def of_fleet(name: str, fleet: Values) -> list[Any]:
        yearly, retention = table.get("fleets", {}).get(name, {}), fleet.get("retention", {})
        selected = at_age("selectivity", selectivity(fleet["selectivity"], length), {}, yearly)
        if name in measures.get("gear", {}):
            selected = selectivity(measures["gear"][name], length)
        limit = measures.get("size_limit", {}) if fleet.get("follows_advice", True) else {}
        own = {} if "retention" in yearly else retention
        kept = key * np.minimum(retained(own, bins), retained(limit, bins))
        kept = kept * at_age("retention", 1.0, {"retention": retention.get("values")}, yearly)
        return [
            selected,
            at_age("catch_weight", at_age("catch_weight", mean_weight), fleet, yearly),
            kept.sum(axis=0),
            (kept * at_length).sum(axis=0) / (key * at_length).sum(axis=0),
            (kept * bins).sum(axis=0),
            fleet.get("discard_mortality", limit.get("discard_mortality", 1.0)) + 0.0 * age,
        ]

    return Schedules(
        at_age("natural_mortality", biology.get("natural_mortality", 0) + 0.0 * age),
        mean_weight,
        spawning * (age >= biology.get("ssb_from_age", 0)),
        *map(rows, zip(*(of_fleet(*fleet) for fleet in model["fleets"].items()), strict=True)),
    )


def row_in_force(model: Values, year: int) -> int | None:
    table = model.get("by_year", {})
    begun = sum(first <= year for first in table.get("years", []))
    return begun - 1 if begun and year <= table.get("until", year) else None


def changed(s: Schedules, model: Values, year: int, errors: Errors | None) -> Schedules:
    """The schedules times each change's factor in a calendar year, with its error if any."""
    first_year = model.get("first_year", 1)
    age = model["biology"].get("first_age", 0) + np.arange(len(s.m))[:, None]
    for name, change in model.get("changes", {}).items():
        begins = change.get("year", first_year)
        if year < begins:
            continue
        progress = min(1, (year - begins + 1) / (change.get("until", begins) - begins + 1))
        factor = 1 + (change.get("factor", 1) - 1) * progress
        if errors and "sigma" in change:
            purpose = f"change {name}:{model.get('stock', '')}"
            factor = factor * errors.of_mean_one(purpose, change, year - first_year)
        youngest, oldest = change.get("ages", (-np.inf, np.inf))
        acts = (youngest <= age) & (age <= oldest)
        if "fleet" in change:
            acts = acts & np.array([[[own == change["fleet"]]] for own in model["fleets"]])
        moved = {
            "natural_mortality": ["m"],
            "weight": ["weight", "catch_weight", "spawning_weight"],
            "spawning_output": ["spawning_weight"],
            "selectivity": ["selectivity"],
        }[change["of"]]
        s = replace(s, **{each: getattr(s, each) * np.where(acts, factor, 1) for each in moved})
    return s
