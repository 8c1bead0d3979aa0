"""An assessed stock's biology and fleets, as the tables of an operating model."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from mse.conditioning.outside.assessed import Assessment, Schedules, differ, ratio
from mse.formats.series import is_reserved
from mse.formats.text import folded, plain
from mse.formats.toml import Document, merge, nest
from mse.messages import tr
from mse.notices import notice

IMPLEMENTATION_SIGMA = 0.1
#: Where fewer of a fleet's discards die, it would have to meet more fish than a model allows.
_LEAST_DISCARD_MORTALITY = 0.06


def listed(values: np.ndarray) -> list[float]:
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


def biology(stock: Assessment) -> Document:
    b = stock.benchmark
    if not 0.1 < b.fecundity.max() / b.weight.max() < 2:
        stock.notes.warnings.append(
            notice(
                "ssb-in-other-unit",
                "SSB is in the source's own unit, such as eggs, though reports label it as "
                "catch is.",
            )
        )
    maturity = ratio(b.fecundity, b.weight)
    # SSB is not weight times maturity where it is eggs, or where the weights count the males.
    by_weight = 0.9 < maturity.max() < 1 + 1e-9 and np.allclose(maturity * b.weight, b.fecundity)
    return {
        "ages": len(stock.next_numbers),
        "first_age": stock.first_age or None,
        "spawning_time": stock.spawning_time,
        "at_age": {
            "natural_mortality": listed(b.natural_mortality),
            "weight": listed(b.weight),
            "maturity": listed(maturity if by_weight else maturity / maturity.max()),
            "spawning_output": None if by_weight else listed(b.fecundity),
            # Several fleets have their own.
            "catch_weight": listed(b.pooled_catch_weight) if len(_fishing(stock)) == 1 else None,
        },
    }


def _fishing(stock: Assessment) -> dict[str, int]:
    """The key and the place of each fleet that still fishes."""
    keys = keys_for(stock.fleets)
    return {key: at for at, key in enumerate(keys) if stock.benchmark.fishing[0, at].any()}


def fleets(stock: Assessment) -> Document:
    b, fishing = stock.benchmark, _fishing(stock)
    f = b.f(stock.mean_f_ages)[0, :, 0]
    stopped = stock.history.schedules.fishing.any(axis=(0, 2, 3)) & (f == 0)
    for name in np.array(stock.fleets)[stopped]:
        stock.notes.left_out.append(tr("The fleet {name}, which has stopped fishing.", name=name))
    return {
        key: {
            "share": float(f"{f[at] / f.sum():.8g}"),
            "implementation_sigma": IMPLEMENTATION_SIGMA,
            "catch_weight": listed(b.catch_weight[0, at]) if len(fishing) > 1 else None,
        }
        | _gear(b.fishing[0, at] / f[at], b.landed[0, at], stock.discard_mortality[at])
        for key, at in fishing.items()
    }


def _gear(killing: np.ndarray, landed: np.ndarray, dying: float) -> Document:
    """The selectivity and retention that kill these fish, and land this share of their weight."""
    if np.all(landed[killing > 0] > 1 - 1e-6):
        return {"selectivity": {"shape": "at-age", "values": listed(killing)}}
    dying = round(dying, 4) if dying >= _LEAST_DISCARD_MORTALITY else 1.0
    met = landed + (1 - landed) / dying  # for each fish that dies
    return {
        "selectivity": {"shape": "at-age", "values": listed(killing * met)},
        "retention": {"values": listed(landed / met)},
        "discard_mortality": dying,
    }


def _departures(years: Schedules, stock: Assessment) -> dict[tuple[str, str], np.ndarray]:
    """The (year, age) biology that is not the benchmark's, by its key and its fleet, if any."""
    b, fishing = stock.benchmark, _fishing(stock)
    weighed = np.where(years.fishing > 0, years.catch_weight, b.catch_weight)
    is_weighed = years.weight > 0
    pairs = {
        ("natural_mortality", ""): (years.natural_mortality, b.natural_mortality),
        ("weight", ""): (np.where(is_weighed, years.weight, b.weight), b.weight),
        ("spawning_output", ""): (np.where(is_weighed, years.fecundity, b.fecundity), b.fecundity),
    }
    for key, at in fishing.items():
        fleet = key if len(fishing) > 1 else ""
        pairs["catch_weight", fleet] = weighed[:, at], b.catch_weight[:, at]
    medians = {key: (np.median(own, axis=-1), usual[..., 0]) for key, (own, usual) in pairs.items()}
    return {key: own for key, (own, usual) in medians.items() if differ(own, usual)}


def by_year(stock: Assessment) -> Document | None:
    """The projection's rows, where its biology is not the benchmark's."""
    departures, returns = _departures(stock.coming[:1], stock), len(stock.coming.weight) > 1
    if not departures:
        return None
    table: Document = {"years": [stock.years.stop], "until": stock.years.stop if returns else None}
    for (key, fleet), rows in departures.items():
        place = f"fleets.{fleet}.{key}" if fleet else key
        table = merge(table, nest(place, [listed(row) for row in rows]))
    stock.notes.assumed.append(
        tr("The first projected year has the source's own biology, and the rest the benchmark's.")
        if returns
        else tr(
            "The future has the biology of the source's forecast. Reference points rest on that "
            "of its benchmark, which differs. To change the biology, edit by_year as well."
        )
    )
    return table


def recent_years(stock: Assessment) -> pd.DataFrame:
    """The last years' biology as a file of `by_year`; empty if it did not vary."""
    recent = stock.history.schedules[-stock.varied_years :]
    departures = _departures(recent, stock) if stock.varied_years else {}
    if not departures:
        return pd.DataFrame()
    ages = stock.first_age + np.arange(len(stock.next_numbers))
    rows = pd.MultiIndex.from_product([stock.years[-stock.varied_years :], ages])
    columns = {".".join(filter(None, key)): listed(each) for key, each in departures.items()}
    return pd.DataFrame(columns, rows).reset_index(names=["year", "age"])
