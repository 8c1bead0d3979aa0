"""Simulated fisheries in plain NumPy, for tests, benchmarks and the bundled examples.

Nothing here uses the package's models, so a fit to these data is an independent check of them.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w
from numpy.typing import ArrayLike
from scipy.special import ndtr


@dataclass(frozen=True)
class Life:
    l_inf: float = 60.0
    k: float = 0.25
    recruit_length: float = 18.0
    cv: float = 0.1
    m: float = 0.4
    ages: int = 10
    log_a: float = -4.5
    b: float = 3.0
    l50: float = 32.0
    l95: float = 40.0
    spawning_time: float = 0.25

    @property
    def length(self) -> np.ndarray:
        return self.l_inf - (self.l_inf - self.recruit_length) * np.exp(
            -self.k * np.arange(self.ages)
        )

    def key(self, bins: np.ndarray) -> np.ndarray:
        half, length = (bins[1] - bins[0]) / 2, self.length[:, None]
        key = np.diff(ndtr((np.append(bins - half, bins[-1] + half) - length) / (self.cv * length)))
        return key / key.sum(axis=1, keepdims=True)

    def weights(self, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Weight and spawning weight at age."""
        weight = np.exp(self.log_a) * bins**self.b
        mature = 1 / (1 + 19 ** ((self.l50 - bins) / (self.l95 - self.l50)))
        return self.key(bins) @ weight, self.key(bins) @ (weight * mature)


def survivorship(z: np.ndarray) -> np.ndarray:
    numbers = np.append(1, np.exp(-np.cumsum(z[:-1])))
    numbers[-1] /= 1 - np.exp(-z[-1])
    return numbers


def equilibrium_lengths(
    life: Life, bins: np.ndarray, f: float, l50: float, slope: float
) -> tuple[np.ndarray, float]:
    """The catch's proportions at length under logistic selectivity, and the SPR."""
    fishing = f / (1 + 19 ** ((l50 - life.length) / slope))
    z, unfished = life.m + fishing, np.full(life.ages, life.m)
    catch = (survivorship(z) * fishing / z * (1 - np.exp(-z))) @ life.key(bins)
    ssb = [
        survivorship(v) * np.exp(-life.spawning_time * v) @ life.weights(bins)[1]
        for v in (z, unfished)
    ]
    return catch / catch.sum(), ssb[0] / ssb[1]


@dataclass(frozen=True)
class Fleet:
    #: F by step.
    f: np.ndarray
    peak: float
    left: float
    q: float = 1e-3
    right: float = np.inf

    def selectivity(self, length: np.ndarray) -> np.ndarray:
        width = np.where(length < self.peak, self.left, self.right)
        return np.exp(-0.5 * ((length - self.peak) / width) ** 2)


def assessed_stock(
    folder: Path,
    life: Life,
    bins: np.ndarray,
    f: np.ndarray,
    recruits: np.ndarray,
    gear: tuple[float, float],
    rng: np.random.Generator,
    q: float = 1e-3,
    settings: dict | None = None,
) -> tuple[Path, np.ndarray]:
    """`fished_stock`, with a lone fleet."""
    return fished_stock(folder, life, bins, {"": Fleet(f, *gear, q)}, recruits, rng, settings)


def fished_stock(
    folder: Path,
    life: Life,
    bins: np.ndarray,
    fleets: dict[str, Fleet],
    recruits: np.ndarray,
    rng: np.random.Generator,
    settings: dict | None = None,
) -> tuple[Path, np.ndarray]:
    """Writes an integrated assessment's files. Returns its TOML file and the true SSB."""
    key, (weight, spawning) = life.key(bins), life.weights(bins)
    gears = {f"_{name}" if name else "": fleet for name, fleet in fleets.items()}
    mortality = life.m + sum(g.f[:, None] * g.selectivity(life.length) for g in gears.values())
    numbers = recruits[0] * survivorship(mortality[0])
    ssb, rows, samples = [], [], {ending: [] for ending in gears}
    for step, (z, recruited) in enumerate(zip(mortality, recruits, strict=True), start=1):
        numbers[0], row = recruited, {"step": step}
        for ending, gear in gears.items():
            rate, met = gear.f[step - 1], numbers * gear.selectivity(life.length)
            caught, cpue = met * rate / z * (1 - np.exp(-z)), gear.q * met * np.exp(-z / 2) @ weight
            seen = np.array([caught @ weight, cpue * (rate > 0)]) * rng.lognormal(0, [0.05, 0.2])
            for name, value in zip(("catch", "cpue", "sample_size"), (*seen, 100), strict=True):
                row[name + ending] = float(f"{value:.5g}")
            if rate > 0:
                samples[ending].append([step, *rng.multinomial(100, caught @ key / caught.sum())])
        rows.append(row)
        ssb.append(numbers * np.exp(-life.spawning_time * z) @ spawning)
        alive = numbers * np.exp(-z)
        numbers = np.r_[0, alive[:-2], alive[-2:].sum()]
    tables = {"series": pd.DataFrame(rows)} | {
        f"lengths{ending}": pd.DataFrame(counts, columns=["step", *bins.round(6)])
        for ending, counts in samples.items()
    }
    named = {} if "" in fleets else {"fleets": {name: {} for name in fleets}}
    return _assessment(folder, life, tables, named | (settings or {})), np.array(ssb)


def _assessment(folder: Path, life: Life, tables: dict[str, pd.DataFrame], settings: dict) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    fixed = {"l_inf": life.l_inf, "k": life.k, "cv": life.cv, "natural_mortality": life.m}
    document = {
        "ages": life.ages,
        "spawning_time": life.spawning_time,
        "weight": {"log_a": life.log_a, "b": life.b},
        "maturity": {"l50": life.l50, "l95": life.l95},
        "data": {name: f"{name}.csv" for name in tables} | {"decimal": "."},
        "parameters": {name: {"value": value} for name, value in fixed.items()}
        | {"recruit_length": {"value": life.recruit_length, "sd": 0.1}},
    }
    path = folder / "assessment.toml"
    path.write_text(tomli_w.dumps(document | settings), encoding="utf-8")
    return path


#: The pomada shrimp of the bundled models, by quarter.
POMADA = Life(10.3, 0.38, 6.5, 0.074, 0.64, 6, -4.32, 2.92, 6.6, 8.95)


def two_fleets(
    folder: Path, seed: int = 1, years: int = 12, settings: dict | None = None
) -> tuple[Path, np.ndarray, dict[str, Fleet]]:
    """A pomada-like stock: trawlers that grow, and from its third year a seasonal fleet that takes
    larger shrimp. Returns the assessment's file, the true SSB and the true fleets."""
    rng, steps = np.random.default_rng(seed), 4 * years
    noise, quarter = rng.lognormal(0, 0.15, (2, steps)), np.arange(steps)
    trawl = np.linspace(0.2, 0.7, steps) * np.tile([1.01, 1.54, 0.65, 0.8], years) * noise[0]
    bags = 0.4 * (quarter >= 8) * np.tile([1.4, 1.2, 0.8, 0.6], years) * noise[1]
    fleets = {"industrial": Fleet(trawl, 7.08, 0.84, 1.2), "artisanal": Fleet(bags, 8.3, 0.6, 0.3)}
    recruits, bins = 600 * rng.lognormal(0, 0.5, steps), np.linspace(3, 13.5, 36)
    settings = {"steps_per_year": 4, "first_year": 2013} | (settings or {})
    return *fished_stock(folder, POMADA, bins, fleets, recruits, rng, settings), fleets


#: Each simulated mahi fleet's country, share of the catch, month of recruitment and mean weight.
MAHI_FLEETS = {
    "peru-boats": ("peru", 0.45, 11, 5.5),
    "peru-skiffs": ("peru", 0.30, 10, 5.0),
    "ecuador-boats": ("ecuador", 0.10, 12, 7.5),
    "ecuador-skiffs": ("ecuador", 0.09, 12, 7.0),
    "ecuador-boats-bycatch": ("ecuador", 0.03, 4, 8.0),
    "ecuador-skiffs-bycatch": ("ecuador", 0.03, 6, 7.5),
}


def six_fleets(
    seed: int = 1, error: float = 0.1, years: int = 15, n0: float = 1.5e7, trend: ArrayLike = 1.0
) -> tuple[pd.DataFrame, list[tuple[str, int]], np.ndarray]:
    """Monthly catch (t), effort and mean weight (t) at the scale of Roa-Ureta and others (2026):
    some 90 million recruits a year and half a million tonnes. Also the pulses, and true biomass.

    `trend` multiplies every fleet's effort, by month.
    """
    rng, steps, names = np.random.default_rng(seed), 12 * years, list(MAHI_FLEETS)
    country, share, month, weight = (
        np.array(column) for column in zip(*MAHI_FLEETS.values(), strict=True)
    )
    m = np.where(country == "peru", 0.09, 0.07)
    pulses = [
        (name, 12 * year + int(first))
        for name, first in zip(names, month, strict=True)
        for year in range(years)
    ]
    arriving = np.zeros((steps, 6))
    for name, step in pulses:
        fleet = names.index(name)
        arriving[step - 1, fleet] = 9e7 * share[fleet] * rng.lognormal(0, 0.3)
    season = 1 + 0.8 * np.cos(2 * np.pi * (np.arange(1, steps + 1)[:, None] - month - 1) / 12)
    effort = 1000 * np.reshape(trend, (-1, 1)) * season * rng.lognormal(0, 0.4, (steps, 6))
    alpha, beta = rng.uniform(0.85, 1.1, 6), rng.uniform(0.75, 1.0, 6)
    numbers, catch, own = np.full(6, n0), np.zeros((steps, 6)), np.zeros((steps, 6))
    for step in range(steps):
        own[step] = numbers = (
            numbers * np.exp(-m) - catch[step - 1] * np.exp(-m / 2) + arriving[step]
        )
        expected = (
            1.2e6 * share * (effort[step] / 1000) ** alpha * (numbers / (7e7 * share)) ** beta
        )
        catch[step] = np.minimum(expected * rng.lognormal(0, error, 6), 0.5 * numbers)
    first = n0 * np.exp(-m * np.arange(1, steps + 1)[:, None])
    weights = weight / 1000 * rng.lognormal(0, 0.05, (steps, 6))
    biomass = (
        (first.mean(axis=1) + (own - first).sum(axis=1))
        * (catch * weights).sum(axis=1)
        / catch.sum(axis=1)
    )
    columns = {"catch": catch * weights, "effort": effort, "mean_weight": weights}
    table = {"step": np.repeat(np.arange(1, steps + 1), 6), "fleet": names * steps}
    return (
        pd.DataFrame(table | {name: values.ravel() for name, values in columns.items()}),
        pulses,
        biomass,
    )


def _surplus(biomass: float, climate: float) -> float:
    """K is 700,000 t and p is 2; r is 0.07, or 0.11 in warm months and 0.04 in cold ones."""
    r = 0.11 if climate >= 0.5 else 0.04 if climate <= -0.5 else 0.07
    return r * biomass * (1 - biomass / 7e5)


def mahi(
    climate: np.ndarray, seed: int = 1
) -> tuple[pd.DataFrame, list[tuple[str, int]], np.ndarray]:
    """`six_fleets` in a developing fishery, where the depletion and production models both hold.

    Numbers follow the pulses. Mean weight is then whatever makes biomass follow its surplus, so
    fish are light when recruits arrive, and grow until the next ones do.
    """
    rng, months = np.random.default_rng([seed, 1]), np.arange(len(climate))
    trend = np.interp(months / months[-1], [0, 0.15, 0.55, 0.75, 1], [0.05, 0.3, 1.6, 0.8, 1])
    table, pulses, at_even_weight = six_fleets(seed, 0.1, len(months) // 12, 6e7, trend)
    taken = table.groupby("step")["catch"].sum().to_numpy() / at_even_weight
    biomass = [6.5e5]
    for share, index in zip(taken[:-1], climate, strict=False):
        left = biomass[-1] * (1 - share) + _surplus(biomass[-1], index)
        biomass.append(left * rng.lognormal(-(0.02**2) / 2, 0.02))
    growth = np.repeat(biomass / at_even_weight * rng.lognormal(0, 0.03, len(months)), 6)
    table[["catch", "mean_weight"]] *= growth[:, None]
    return table, pulses, np.array(biomass)


def production_series(
    seed: int = 1, steps: int = 180, sigma: float = 0.02, error: float = 0.03
) -> pd.DataFrame:
    """Monthly biomass and the six fleets' catches (t) under a simulated climate index."""
    rng, rows, biomass, climate = np.random.default_rng(seed), [], 6.5e5, 0.0
    _, share, month, _ = (np.array(column) for column in zip(*MAHI_FLEETS.values(), strict=True))
    for step in range(1, steps + 1):
        climate = round(0.92 * climate + rng.normal(0, 0.33), 2)
        season = 1 + 0.8 * np.cos(2 * np.pi * (step - month - 1) / 12)
        effort = np.interp(
            step, [0, 0.55 * steps, 0.75 * steps, steps], [0.004, 0.032, 0.016, 0.02]
        )
        catch = (biomass * effort * share * season * rng.lognormal(0, 0.2, 6)).round(1)
        rows.append(
            [step, round(biomass * rng.lognormal(0, error)), climate, catch.sum().round(1), *catch]
        )
        biomass = (biomass + _surplus(biomass, climate) - catch.sum()) * rng.lognormal(
            -(sigma**2) / 2, sigma
        )
    names = ["step", "biomass", "climate", "catch", *(f"catch_{name}" for name in MAHI_FLEETS)]
    return pd.DataFrame(rows, columns=names)


def logbook(
    rows: int, vessels: int, periods: int = 20, zones: int = 8, seed: int = 1
) -> tuple[pd.DataFrame, np.ndarray]:
    """Trips in which better vessels join later, and mislead. Also the true index."""
    rng = np.random.default_rng(seed)
    trend, skill = np.linspace(0, -0.7, periods), np.sort(rng.normal(0, 0.4, vessels))
    period, zone = rng.integers(periods, size=rows), rng.integers(zones, size=rows)
    vessel = ((0.6 * rng.random(rows) + 0.4 * period / periods) * vessels).astype(int)
    effort = rng.uniform(1, 10, rows).round(2)
    catch = effort * np.exp(
        4 + trend[period] + 0.1 * zone + skill[vessel] + rng.normal(0, 0.5, rows)
    )
    table = {
        "period": 2000 + period,
        "zone": zone + 1,
        "vessel": np.char.add("V", vessel.astype(str)),
    }
    return pd.DataFrame(table | {"catch": catch.round(1), "effort": effort}), np.exp(trend)
