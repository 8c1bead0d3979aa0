"""FLR's FLStock and FLIndices as tables by year and age."""

from pathlib import Path

import numpy as np

from mse.conditioning.outside.assessed import Notes, ratio
from mse.conditioning.outside.ices import AgeTables
from mse.errors import InputError
from mse.formats.compressed import check_size
from mse.formats.lowestoft import ByAge, Survey
from mse.formats.rdata import RObject
from mse.messages import tr

STOCKS = ("FLStock", "FLStockR")
INDICES = ("FLIndices", "FLIndex", "FLIndexBiomass")
_SLOTS = ("stock.n", "harvest", "m", "stock.wt", "mat", "harvest.spwn", "m.spwn", "catch.wt")
#: The axis of a slot, as `_slot` gives it, that holds its sexes and areas.
_PARTS = 2


def from_flstock(stock: RObject, indices: list[RObject], path: Path) -> AgeTables:
    _check(stock, path)
    notes, counted = Notes(), stock.attributes["stock.n"]
    slots = [_slot(stock.attributes[name]) for name in _SLOTS]
    check_size((len(slots), *np.broadcast_shapes(*(slot.shape for slot in slots))), path)
    n, f, m, weight, maturity, f_before, m_before, catch_weight = np.broadcast_arrays(*slots)
    kept = _assessed_years(dict(zip(_SLOTS[:-1], slots, strict=False)), path)
    catch_weight = np.where(np.isfinite(catch_weight), catch_weight, weight)
    first_year, first_age = int(counted.labels(1)[0]), int(counted.labels(0)[0])
    span = _range(stock)
    pooled = _pooled(n, f, m, weight, catch_weight, maturity, f_before, m_before)
    if n.shape[_PARTS] > 1:
        notes.pooled.append(
            tr("{count} units or areas, weighted by their numbers.", count=n.shape[_PARTS])
        )
    if not span.get("plusgroup", np.nan) >= 0:
        notes.assumed.append(tr("The last age is a plus group, though the stock names none."))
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
        maturity=maturity,
        f_before=f_before,
        m_before=m_before,
        observed_catch=_observed_catch(stock)[kept],
        surveys=[survey for each in indices for survey in _surveys(each)],
        notes=notes,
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
    if stock.attributes["stock.n"].array.shape[3] > 1:
        raise InputError(
            tr(
                "{path}: the stock has seasons. In R, make it yearly with simplify(stock).",
                path=path,
            )
        )


def _slot(quant: RObject) -> np.ndarray:
    """(year, age, unit and area, iteration), of the first season."""
    values = quant.array[:, :, :, 0].swapaxes(0, 1)
    return values.reshape(*values.shape[:2], -1, values.shape[-1])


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

    def mean(values: np.ndarray) -> np.ndarray:
        return ratio((n * values).sum(_PARTS), n.sum(_PARTS), values.mean(_PARTS))

    pooled_m, z = -np.log(mean(np.exp(-m))), -np.log(mean(np.exp(-m - f)))
    pooled_f = np.maximum(z - pooled_m, 0)
    caught = mean(catch_weight * f * -np.expm1(-m - f) / (m + f))
    spawning = mean(weight * maturity * np.exp(-f * f_before - m * m_before))
    alive = np.exp(-pooled_f * mean(f_before) - pooled_m * mean(m_before))
    return [
        n.sum(_PARTS),
        pooled_f,
        pooled_m,
        mean(weight),
        ratio(caught, pooled_f * -np.expm1(-z) / z, mean(catch_weight)),
        ratio(spawning, mean(weight) * alive),
        mean(f_before),
        mean(m_before),
    ]


def _observed_catch(stock: RObject) -> np.ndarray:
    """From the catch at age, or else the stated total."""
    numbers, weight, stated = (_slot(stock.attributes[n]) for n in ("catch.n", "catch.wt", "catch"))
    at_age, total = (
        np.median(np.nansum(v, axis=(1, 2)), axis=-1) for v in (numbers * weight, stated)
    )
    known = np.isfinite(numbers).any(axis=(1, 2, 3)) | np.isfinite(stated).any(axis=(1, 2, 3))
    return np.where(known, np.where(at_age > 0, at_age, total), np.nan)


def _surveys(found: RObject, name: str = "") -> list[Survey]:
    if found.kind == "FLIndices":
        return [survey for key, each in found.members.items() for survey in _surveys(each, key)]
    quant, span = found.attributes["index"], _range(found)
    values = np.median(_slot(quant).sum(axis=_PARTS), axis=-1)
    year, age = int(quant.labels(1)[0]), quant.labels(0)[0]
    ages = range(int(age), int(age) + values.shape[1]) if age.isdigit() else range(-1, 0)
    timing = (span.get("startf", np.nan) + span.get("endf", np.nan)) / 2
    table = ByAge(range(year, year + len(values)), ages, np.where(values >= 0, values, np.nan))
    name = name or "".join(found.attributes["name"].value or ())
    return [Survey(name, timing if 0 <= timing <= 1 else 0.5, table)]
