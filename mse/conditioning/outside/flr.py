"""FLR's FLStock and FLIndices as tables by year and age."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mse.conditioning.outside.age_tables import AgeTables, landed_share, or_stock_weight
from mse.conditioning.outside.assessed import Notes, ratio, seasons_pooled
from mse.errors import InputError
from mse.formats.compressed import check_size
from mse.formats.lowestoft import ByAge, Survey
from mse.formats.rdata import RObject
from mse.formats.units import kilograms, thousands
from mse.messages import tr
from mse.notices import notice
from mse.population.arrays import fraction_met

STOCKS = ("FLStock", "FLStockR")
INDICES = ("FLIndices", "FLIndex", "FLIndexBiomass")
_SLOTS = ("stock.n", "harvest", "m", "stock.wt", "mat", "harvest.spwn", "m.spwn", "catch.wt")
#: The axis of a slot that holds its sexes and areas, once its seasons are pooled.
_PARTS = 2
#: Two sums of the same catch that are this many times apart are in different units.
_OTHER_UNIT = 5


def from_flstock(stock: RObject, indices: list[RObject], path: Path) -> AgeTables:
    _check(stock, path)
    notes, counted = Notes(), stock.attributes["stock.n"]
    _note_units(stock, notes)
    slots = [_scaled(stock, name) for name in _SLOTS]
    check_size((len(slots), *np.broadcast_shapes(*(slot.shape for slot in slots))), path)
    slots = _yearly(np.broadcast_arrays(*slots), notes)
    n, f, m, weight, maturity, f_before, m_before, catch_weight = slots
    kept = _assessed_years(dict(zip(_SLOTS[:-1], slots, strict=False)), path)
    first_year, first_age = int(counted.labels(1)[0]), int(counted.labels(0)[0])
    span = _range(stock)
    pooled = _pooled(n, f, m, weight, catch_weight, maturity, f_before, m_before)
    if n.shape[_PARTS] > 1:
        notes.pooled.append(
            tr("{count} units or areas, weighted by their numbers.", count=n.shape[_PARTS])
        )
    years = range(first_year, first_year + len(n))[kept]
    n, f, m, weight, catch_weight, maturity, f_before, m_before = (each[kept] for each in pooled)
    return AgeTables(
        path,
        "FLStock",
        years,
        range(first_age, first_age + n.shape[1]),
        (int(span["minfbar"]), int(span["maxfbar"])),
        numbers=n,
        fishing=f,
        natural_mortality=m,
        weight=weight,
        catch_weight=catch_weight,
        landed=_landed(stock, slots[0].shape[:2])[kept],
        maturity=maturity,
        f_before=f_before,
        m_before=m_before,
        observed_catch=_observed_catch(stock)[kept],
        surveys=[survey for each in indices for survey in _surveys(each)],
        notes=notes,
        plus_group=True if span.get("plusgroup", np.nan) >= 0 else None,
    )


def _check(stock: RObject, path: Path) -> None:
    for name in (*_SLOTS, "range"):
        if name not in stock.attributes:
            raise InputError(
                tr(
                    "{path}: the slot {name} is missing. Save a whole FLStock.",
                    path=path,
                    name=name,
                )
            )
    unit = "".join(stock.attributes["harvest"].strings("units"))
    if unit.lower() != "f":
        raise InputError(
            tr(
                "{path}: the units of harvest are '{unit}', and should be 'f'. In R, turn it into "
                "F and set units(harvest(stock)) to 'f'.",
                path=path,
                unit=unit,
            )
        )


def _slot(quant: RObject) -> np.ndarray:
    """(season, year, age, unit and area, iteration)."""
    values = quant.array.transpose(3, 1, 0, 2, 4, 5)
    return values.reshape(*values.shape[:3], -1, values.shape[-1])


def _scaled(stock: RObject, name: str) -> np.ndarray:
    """A slot in thousands, kg or tonnes."""
    return _slot(stock.attributes[name]) * (_factor(stock, name) or 1.0)


def _factor(stock: RObject, name: str) -> float | None:
    """What brings a slot to those units. One with no unit of its own has the stock's."""
    unit, part = "".join(stock.attributes[name].strings("units")), name.partition(".")[2]
    if name == "catch":
        usual = (_factor(stock, "catch.n") or 1.0) * (_factor(stock, "catch.wt") or 1.0)
        return (kilograms(unit) or 1000 * usual) / 1000
    if part not in ("n", "wt"):
        return None
    own = kilograms(unit) if part == "wt" else thousands(unit)
    return own or (None if name.startswith("stock") else _factor(stock, f"stock.{part}"))


def _note_units(stock: RObject, notes: Notes) -> None:
    names = ("stock.n", "stock.wt")
    numbers, weights = ("".join(stock.attributes[name].strings("units")) for name in names)
    factors = {_factor(stock, name) for name in names}
    if factors - {None, 1.0}:
        note = tr(
            "The stock's numbers are in '{numbers}' and its weights in '{weights}'. They are "
            "turned into thousands and kg, so that biomass is in tonnes.",
            numbers=numbers,
            weights=weights,
        )
        notes.assumed.append(note)
    elif None in factors:
        notes.assumed.append(
            tr("Numbers are in thousands and weights in kg, so biomass is in tonnes.")
        )
    at_age = np.nansum(_scaled(stock, "catch.n") * _scaled(stock, "catch.wt"), axis=2)
    stated = _scaled(stock, "catch")
    sums = [np.median(each[each > 0]) if (each > 0).any() else 0.0 for each in (at_age, stated)]
    if min(sums) > 0 and max(sums) > _OTHER_UNIT * min(sums):
        notes.warnings.append(
            notice(
                "catch-units-disagree",
                "The catch at age weighs about {at_age:,.0f} t a year, but the slot catch has "
                "{stated:,.0f} t. Check units(stock): the study's tonnes follow the first.",
                at_age=sums[0],
                stated=sums[1],
            )
        )


def _yearly(by_season: Sequence[np.ndarray], notes: Notes) -> list[np.ndarray]:
    """The slots of a year with the same survivors, SSB and catch as its seasons."""
    n, f, m, weight, maturity, f_before, m_before, catch_weight = by_season
    if len(n) == 1:
        return [values[0] for values in by_season]
    z = f + m
    spawns = np.argmax((maturity * np.exp(-f_before - m_before) > 0).any(axis=(1, 2, 3, 4)))
    notes.pooled.append(seasons_pooled(len(n)))
    notes.assumed.append(
        tr("SSB is that of season {season}, the first with spawners.", season=spawns + 1)
    )
    # Recruits that come in a later season count as the numbers that would have left as many.
    reaching, numbers = np.exp(z - np.cumsum(z, axis=0)), n[0].copy()
    numbers[:, 0] = (n[-1] / reaching[-1])[:, 0]
    catch = n * f * fraction_met(z) * or_stock_weight(catch_weight, weight)
    dead = numbers * f.sum(axis=0) * fraction_met(z.sum(axis=0))

    def before(rate: np.ndarray, share: np.ndarray) -> np.ndarray:
        return ratio(rate[:spawns].sum(axis=0) + (rate * share)[spawns], rate.sum(axis=0))

    return [
        numbers,
        f.sum(axis=0),
        m.sum(axis=0),
        weight[spawns],
        maturity[spawns] * ratio(n[spawns], numbers * reaching[spawns], 1.0),
        before(f, f_before),
        before(m, m_before),
        ratio(catch.sum(axis=0), dead, weight[spawns]),
    ]


def _range(found: RObject) -> dict[str, float]:
    span = found.attributes["range"]
    return dict(zip(span.strings("names"), span.array.tolist(), strict=True))


def _assessed_years(slots: dict[str, np.ndarray], path: Path) -> slice:
    """Years that are empty at either end are room for a forecast. None may be in between."""
    whole = {name: values.min(axis=(1, 2, 3)) >= 0 for name, values in slots.items()}
    assessed = np.flatnonzero(whole["stock.n"] & whole["harvest"])
    kept = slice(assessed[0], assessed[-1] + 1) if assessed.size else slice(None)
    for name, known in whole.items():
        if not known[kept].all():
            raise InputError(
                tr(
                    "{path}: {name} has missing or negative values in the assessed years. Fill "
                    "them, or add the assessment's results to the stock.",
                    path=path,
                    name=name,
                )
            )
    return kept


def _pooled(*by_part: np.ndarray) -> list[np.ndarray]:
    """The pool has the same survivors, SSB and catch as its parts."""
    n, f, m, weight, catch_weight, maturity, f_before, m_before = by_part
    if n.shape[_PARTS] == 1:
        return [values[:, :, 0] for values in by_part]

    catch_weight = or_stock_weight(catch_weight, weight)

    def mean(values: np.ndarray) -> np.ndarray:
        return ratio((n * values).sum(_PARTS), n.sum(_PARTS), values.mean(_PARTS))

    pooled_m, z = -np.log(mean(np.exp(-m))), -np.log(mean(np.exp(-m - f)))
    pooled_f = np.maximum(z - pooled_m, 0)
    caught = mean(catch_weight * f * fraction_met(m + f))
    spawning = mean(weight * maturity * np.exp(-f * f_before - m * m_before))
    alive = np.exp(-pooled_f * mean(f_before) - pooled_m * mean(m_before))
    return [
        n.sum(_PARTS),
        pooled_f,
        pooled_m,
        mean(weight),
        ratio(caught, pooled_f * fraction_met(z), mean(catch_weight)),
        ratio(spawning, mean(weight) * alive),
        mean(f_before),
        mean(m_before),
    ]


def _landed(stock: RObject, shape: tuple[int, ...]) -> np.ndarray:
    """(year, age, 1): the share of the catch's weight."""

    def weighed(name: str) -> np.ndarray:
        if not {f"{name}.n", f"{name}.wt"} <= stock.attributes.keys():
            return np.zeros(shape)
        known = np.ma.masked_invalid(_scaled(stock, f"{name}.n") * _scaled(stock, f"{name}.wt"))
        return np.median(known.sum(axis=(0, 3)).filled(np.nan), axis=-1)

    return landed_share(weighed("landings"), weighed("discards"))[..., None]


def _observed_catch(stock: RObject) -> np.ndarray:
    """From the catch at age, or else the stated total."""
    numbers, weight, stated = (_scaled(stock, name) for name in ("catch.n", "catch.wt", "catch"))
    at_age, total = (
        np.median(np.nansum(v, axis=(0, 2, 3)), axis=-1) for v in (numbers * weight, stated)
    )
    known = np.any([np.isfinite(v).any(axis=(0, 2, 3, 4)) for v in (numbers, stated)], axis=0)
    return np.where(known, np.where(at_age > 0, at_age, total), np.nan)


def _surveys(found: RObject, name: str = "") -> list[Survey]:
    if found.kind == "FLIndices":
        return [survey for key, each in found.members.items() for survey in _surveys(each, key)]
    quant, span = found.attributes["index"], _range(found)
    sampled = max(_slot(quant), key=lambda season: np.sum(season > 0))
    values = np.median(sampled.sum(axis=_PARTS), axis=-1)
    year, age = int(quant.labels(1)[0]), quant.labels(0)[0]
    ages = range(int(age), int(age) + values.shape[1]) if age.isdigit() else range(-1, 0)
    timing = (span.get("startf", np.nan) + span.get("endf", np.nan)) / 2
    table = ByAge(range(year, year + len(values)), ages, np.where(values >= 0, values, np.nan))
    name = name or "".join(found.attributes["name"].value or ())
    return [Survey(name, timing if 0 <= timing <= 1 else 0.5, table)]
