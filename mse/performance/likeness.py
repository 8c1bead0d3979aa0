"""Whether a shortcut stands for the full run that it was calibrated on."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from mse.formats.ledger import listed
from mse.management.plan import Plan
from mse.notices import Notice, notice

#: A gap counts if it passes so many Monte Carlo standard errors, and is large enough to matter:
#: a share of the full run's value or, for a probability, a difference.
_ERRORS, _SHARE, _PROBABILITY = 3.0, 0.1, 0.05
#: With fewer replicates, only a gross gap would pass those errors.
_FEWEST_REPLICATES = 10

Plans = Mapping[tuple[str, str], Plan]


def side_by_side(full: pd.DataFrame, shortcut: pd.DataFrame) -> pd.DataFrame:
    """Two indicator tables, as a row for each scenario, procedure and indicator."""
    names = [name for name in full if f"{name}_se" in full and name in shortcut]
    parts = []
    for name in names:
        columns = {
            f"{label}{ending}": table[name + ending]
            for label, table in (("full", full), ("shortcut", shortcut))
            for ending in ("", "_se")
        }
        parts.append(
            pd.DataFrame(columns).dropna(subset=["full", "shortcut"]).assign(indicator=name)
        )
    table = pd.concat(parts).set_index("indicator", append=True).reset_index()
    is_probability = table["indicator"].str.startswith("p_")
    matters = np.where(is_probability, _PROBABILITY, _SHARE * table["full"].abs())
    error = np.hypot(table["full_se"], table["shortcut_se"])
    return table.assign(differs=_differs(table, error, matters))


def statuses(full: xr.Dataset, shortcut: xr.Dataset, plans: Plans) -> pd.DataFrame:
    """Both runs' mean estimated status, as a row for each scenario, procedure and assessment."""
    rows = []
    for (om, procedure), plan in plans.items():
        cell = {"om": om, "procedure": procedure}
        one, other = (
            run["estimate"].sel(cell).transpose("step", "replicate").to_numpy()
            for run in (full, shortcut)
        )
        for step in plan.schedule.assessments:
            if pair := _paired(one[step], other[step]):
                rows.append(cell | {"year": int(full["year"][step])} | pair)
    table = pd.DataFrame(rows, columns=["om", "procedure", "year", "full", "shortcut", "gap_se"])
    return table.assign(differs=_differs(table, table["gap_se"], _SHARE * table["full"]))


def _paired(full: np.ndarray, shortcut: np.ndarray) -> dict[str, float]:
    """The runs share their futures, so the error is that of each replicate's own gap."""
    both = np.isfinite(full) & np.isfinite(shortcut)
    if not both.any():
        return {}
    gaps = (shortcut - full)[both]
    error = gaps.std(ddof=1) / np.sqrt(len(gaps)) if len(gaps) > 1 else np.nan
    return {"full": full[both].mean(), "shortcut": shortcut[both].mean(), "gap_se": error}


def _differs(table: pd.DataFrame, error: pd.Series, matters: np.ndarray | pd.Series) -> pd.Series:
    gap = (table["shortcut"] - table["full"]).abs()
    return (gap > _ERRORS * error) & (gap > matters) & (gap > 1e-9)


def findings(by_year: pd.DataFrame, indicators: pd.DataFrame, replicates: int) -> list[Notice]:
    """What a user must know before taking the shortcut for the full run."""
    found = []
    if by_year["differs"].any():
        found.append(_of_statuses(by_year))
    if indicators["differs"].any():
        found.append(_of_indicators(indicators[indicators["differs"]]))
    if replicates < _FEWEST_REPLICATES:
        found.append(
            notice(
                "shortcut-not-tested",
                "The full run has {count} replicate(s), which is too few to test whether the "
                "shortcut stands for it. Run at least {fewest}, and calibrate again.",
                count=replicates,
                fewest=_FEWEST_REPLICATES,
            )
        )
    return found


def _of_statuses(table: pd.DataFrame) -> Notice:
    apart = table[table["differs"]]
    first = apart.sort_values("year", kind="stable").iloc[0]
    return notice(
        "shortcut-status-differs",
        "The shortcut does not stand for the full run: its mean status differs in {count} of "
        "{total} assessments, by more than chance explains. For the advice of {year}, under "
        "'{procedure}' in '{om}', it finds {shortcut:.2f} where the full run finds {full:.2f}. "
        "Confirm any choice of rule with the full run.",
        count=len(apart),
        total=len(table),
        year=str(first["year"]),
        procedure=first["procedure"],
        om=first["om"],
        shortcut=first["shortcut"],
        full=first["full"],
    )


def _of_indicators(apart: pd.DataFrame) -> Notice:
    gap = (apart["shortcut"] - apart["full"]).abs()
    clearest = apart.loc[(gap / np.hypot(apart["full_se"], apart["shortcut_se"])).idxmax()]
    return notice(
        "shortcut-indicators-differ",
        "The shortcut does not stand for the full run in {names}, which differ by more than chance "
        "explains. Under '{procedure}' in '{om}', {indicator} is {shortcut:.3g} where the full run "
        "has {full:.3g}. Confirm any choice of rule with the full run.",
        names=listed(list(apart["indicator"].unique())),
        procedure=clearest["procedure"],
        om=clearest["om"],
        indicator=clearest["indicator"],
        shortcut=clearest["shortcut"],
        full=clearest["full"],
    )
