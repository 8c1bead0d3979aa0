"""The operating model of an assessed stock: its file, its draws and its history."""

import numpy as np
import pandas as pd

from mse.conditioning.draft import NOT_IN_FIT, Draft, note, varying
from mse.conditioning.outside import points, ready, schedules
from mse.conditioning.outside.assessed import Assessment, Index, Replayed, typical
from mse.conditioning.outside.schedules import IMPLEMENTATION_SIGMA, keys_for, listed
from mse.formats.toml import Document
from mse.messages import tr

#: An index goes on into the future if it has this many values, and one in these last years.
_FEWEST_VALUES, _STILL_RUN = 4, 5
#: For the page, whose readers did not see the command's warnings.
_EXTRAPOLATED = (
    "B0 lies far beyond any SSB that was assessed, so long-term tonnes are an extrapolation.",
    "B0 supera con mucho toda biomasa desovante evaluada, así que las toneladas a largo plazo son "
    "una extrapolación.",
)


def draft_of(stock: Assessment, replayed: Replayed) -> Draft:
    indices, recent_years = _running_indices(stock), schedules.recent_years(stock)
    history = _history(stock, replayed, indices)
    model: Document = {
        "title": stock.path.resolve().name,
        "first_year": stock.years.stop,
        "biology": schedules.biology(stock),
        "recruitment": stock.recruitment | {"same_step": _same_step(stock) or None},
        "fleets": schedules.fleets(stock),
        "by_year": schedules.by_year(stock),
        "observation": {"indices": {name: _design(each) for name, each in indices.items()} or None},
        "start": _start(stock, history),
    }
    posterior = _posterior(stock, model)
    model["reference"] = points.reference(stock, model, posterior)
    caution = _EXTRAPOLATED if points.is_extrapolated(stock) else ()
    derived = ["biology", "recruitment", "fleets", "by_year", "observation", "start"]
    model["sources"] = {
        "derived": [key for key in derived if model[key]],
        "assumed": [f"fleets.{name}.implementation_sigma" for name in model["fleets"]],
        "note": note(f"{stock.program} ({stock.path.resolve().name})", *caution),
    }
    model["scenarios"] = ready.scenarios(model)
    if not recent_years.empty:
        model["scenarios"] |= ready.resampled(recent_years["year"].nunique())
    dead = history["catch"] + history.get("discards", 0)
    observed = dead if stock.observed_catch is None else stock.observed_catch
    data = pd.DataFrame({"year": stock.years, "catch": observed})
    if "discards" in history:
        # A procedure may limit either the landings or the dead catch, so the table holds both.
        data["landings"] = observed * history["catch"] / dead.where(dead > 0, 1.0)
    _note_fleets(stock, model["fleets"])
    return Draft(
        model=model,
        posterior=posterior,
        procedures={},
        provenance=[(tr("source"), stock.program), (tr("uncertainty"), stock.uncertainty.origin)],
        history=history,
        data=data.assign(**{name: index.observed for name, index in indices.items()}),
        recent_years=recent_years,
        assumed={"reference.limit": NOT_IN_FIT} if "limit" in model["reference"] else {},
    )


def _note_fleets(stock: Assessment, fleets: Document) -> None:
    assumed = stock.notes.assumed
    assumed.append(
        tr("Fleets miss their catch limit by a cv of {sigma}.", sigma=IMPLEMENTATION_SIGMA)
    )
    if any("retention" in fleet for fleet in fleets.values()):
        assumed.append(
            tr(
                "Limits and the data's catch count landings and dead discards together. The "
                "results give them apart: their catch, and MSY, are the landings."
            )
        )


def _same_step(stock: Assessment) -> bool:
    """Whether recruits can come from their own year's SSB, as those of age 0 do in the source."""
    if stock.first_age or (stock.recruited and not stock.mean_f_ages):
        return False
    years = stock.benchmark, stock.coming, stock.history.schedules
    if stock.spawning_time or any(each.fecundity[:, 0].any() for each in years):
        stock.notes.assumed.append(
            tr("Future recruits of age 0 come from the SSB of the year before.")
        )
        return False
    return True


def _start(stock: Assessment, history: pd.DataFrame) -> Document:
    drawn, numbers = stock.uncertainty, stock.next_numbers
    if drawn.replayed and drawn.numbers is not None:
        numbers = typical(drawn.numbers, stock.next_fecundity)
    lags = stock.recruitment.get("lag", 0) + 1
    return {
        "numbers": listed(numbers),
        "previous_ssb": None if stock.recruited else listed(history["ssb"].to_numpy()[-lags:]),
        "deviation": stock.deviation if stock.recruitment["autocorrelation"] else None,
        "f": float(f"{history['f'].iloc[-1]:.6g}"),
    }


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


def _design(index: Index) -> Document:
    """Its catchability and error are left to be worked out from its residuals."""
    gaps = np.diff(np.flatnonzero(np.isfinite(index.observed)))
    design: Document = {"every": int(np.median(gaps[-10:]))}
    if index.exponent != 1:
        design["exponent"] = index.exponent
    if index.gear is not None:
        values = listed(index.gear[-1] / index.gear[-1].max())
        design |= {"timing": round(index.timing, 4), "in_numbers": index.in_numbers or None}
        design["selectivity"] = {"shape": "at-age", "values": values}
    return design


def _history(stock: Assessment, replayed: Replayed, indices: dict[str, Index]) -> pd.DataFrame:
    """The median of the draws where each has a history, so that the futures go on from it."""
    history, replayed = stock.uncertainty.replayed or (stock.history, replayed)
    s = history.schedules
    landed = stock.history.schedules.landed_share(stock.history.numbers)
    columns = {
        "ssb": replayed.ssb,
        "f": s.f(stock.mean_f_ages).sum(axis=1) * replayed.effort,
        "catch": replayed.catch * landed,
        "recruits": replayed.numbers[:, 0],
    }
    if landed.min() < 1 - 1e-9:
        columns["discards"] = replayed.catch * (1 - landed)
    z = s.natural_mortality + s.total_fishing * replayed.effort[:, None]
    for name, index in indices.items():
        columns[f"vulnerable_{name}"] = replayed.ssb
        if index.gear is not None:
            gear = index.gear[..., None] / index.gear[-1].max()
            seen = replayed.numbers * np.exp(-index.timing * z) * gear
            seen = seen if index.in_numbers else seen * s.weight
            columns[f"vulnerable_{name}"] = seen.sum(axis=1)
    medians = {name: np.median(values, axis=-1) for name, values in columns.items()}
    return pd.DataFrame(
        {"step": stock.years} | {n: [float(f"{v:.10g}") for v in m] for n, m in medians.items()}
    )


def _posterior(stock: Assessment, model: Document) -> pd.DataFrame:
    drawn, columns = stock.uncertainty, dict(stock.uncertainty.columns)
    if drawn.mortality is not None:
        rows = enumerate((model["by_year"] or {}).get("natural_mortality", ()))
        places = {f"by_year.natural_mortality.{row}": at_age for row, at_age in rows}
        places["biology.at_age.natural_mortality"] = model["biology"]["at_age"]["natural_mortality"]
        for place, at_age in places.items():
            columns |= {f"{place}.{age}": m * drawn.mortality for age, m in enumerate(at_age)}
    if drawn.numbers is not None:
        columns |= {f"start.numbers.{age}": values for age, values in enumerate(drawn.numbers)}
        size = stock.next_fecundity @ drawn.numbers / (stock.next_fecundity @ stock.next_numbers)
        last = size if drawn.last_ssb is None else drawn.last_ssb
        for lag, ssb in enumerate(model["start"]["previous_ssb"] or ()):
            columns[f"start.previous_ssb.{lag}"] = ssb * last
        # The catch is known, so a stock that is larger was fished less hard.
        columns["start.f"] = model["start"]["f"] / last
    return varying(columns)
