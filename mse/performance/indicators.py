"""Performance indicators, each a ratio of sums over replicates, with Monte Carlo errors."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from mse.errors import InputError
from mse.simulation.result import experiment_of

#: A value this close to its reference point, relatively, is on it.
ON_REFERENCE = 1e-9
#: Values of one variable read at a time.
_CHUNK_VALUES = 200_000

#: A replicate's part in an indicator's numerator and denominator.
Terms = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class CellReader:
    """One scenario and procedure's values for some replicates, as (replicate, step) arrays."""

    result: xr.Dataset
    om: int
    procedure: int
    rows: slice
    _kept: dict[str, np.ndarray] = field(default_factory=dict)

    def __call__(self, name: str) -> np.ndarray:
        if name not in self._kept:
            self._kept[name] = self._read(name)
        return self._kept[name]

    def _read(self, name: str) -> np.ndarray:
        place = {"om": self.om, "procedure": self.procedure, "replicate": self.rows}
        variable = self.result.variables[name].isel(place, missing_dims="ignore").load()
        order = [dim for dim in ("replicate", "step", "fleet") if dim in variable.dims]
        # Contiguous, so that sums run in one order whether the cube is in memory or on disk.
        values = np.ascontiguousarray(variable.transpose(*order).to_numpy())
        if "fleet" in order:
            return values.sum(axis=-1)
        return values if "step" in order else values[:, None]


def statuses(read: CellReader) -> dict[str, np.ndarray]:
    """For each replicate and step, whether each of the four probabilities' events happened."""
    ssb = read("ssb")
    overfished = ssb < read("b_target") * (1 - ON_REFERENCE)
    overfishing = read("f") > read("f_target") * (1 + ON_REFERENCE)
    return {
        "p_overfished": overfished,
        "p_overfishing": overfishing,
        "p_collapse": ssb < read("b_limit") * (1 - ON_REFERENCE),
        "p_green": ~(overfished | overfishing),
    }


def lower_is_better(name: str) -> bool:
    return name.startswith(("p_over", "p_collapse", "risk_", "f_ratio")) or name.endswith(
        ("variation", "shortfall", "failed")
    )


class Ratio:
    """Σa/Σb over replicates and its standard error, gathered a chunk at a time."""

    def __init__(self) -> None:
        self._count, self._first, self._sums = 0, 0.0, np.zeros(5)

    def add(self, a: np.ndarray, b: np.ndarray) -> None:
        if not self._count and b.any():
            self._first = a.sum() / b.sum()  # squares are taken about this, to keep precision
        gap = a - self._first * b
        self._count += len(a)
        self._sums += [a.sum(), b.sum(), (gap * gap).sum(), (gap * b).sum(), (b * b).sum()]

    def value_and_error(self) -> tuple[float, float]:
        a, b, gap2, gap_b, b2 = self._sums
        if b == 0:
            return np.nan, np.nan
        shift, n = a / b - self._first, self._count
        squares = max(gap2 - 2 * shift * gap_b + shift**2 * b2, 0.0)
        return a / b, np.sqrt(squares * n / (n - 1)) / b if n > 1 else np.nan


class Window:
    """The steps that are scored, and the arithmetic of each indicator over them."""

    def __init__(self, result: xr.Dataset, last_years: int | None = None) -> None:
        self.result = result
        settings = experiment_of(result)["indicators"]
        year = result["year"].to_numpy()
        self._seasons, self._years = int((year == year[0]).sum()), len(np.unique(year))
        if len(year) != self._seasons * self._years:
            raise InputError("Indicators need whole years: select the same steps in each.")
        if last_years is not None and not 1 <= last_years <= self._years:
            raise InputError(f"last_years should be from 1 to {self._years}, not {last_years}.")
        self.last_years = min(last_years or settings["last_years"] or self._years, self._years)
        self.steps = slice(-self.last_years * self._seasons, None)
        self._threshold = settings["cpue_threshold"]

    def chunks(self, om: int, procedure: int) -> Iterator[CellReader]:
        size = max(100, _CHUNK_VALUES // self.result.sizes["step"])
        for first in range(0, self.result.sizes["replicate"], size):
            yield CellReader(self.result, om, procedure, slice(first, first + size))

    def _annual(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), -1, self._seasons).mean(axis=2)

    def _variation(self, values: np.ndarray) -> Terms:
        """Between the window's years. A window of one year is set against the year before."""
        annual = self._annual(values)[:, -max(2, self.last_years) :]
        return np.abs(np.diff(annual)).sum(axis=1), annual[:, 1:].sum(axis=1)

    def terms(self, read: CellReader) -> dict[str, Terms]:
        scored = self.steps
        all_f, all_catch = read("f"), read("catch")
        ssb, f, catch = read("ssb")[:, scored], all_f[:, scored], all_catch[:, scored]
        cpue, length = read("cpue")[:, scored], read("mean_length")[:, scored]
        events = {name: happened[:, scored] for name, happened in statuses(read).items()}
        collapsed = events["p_collapse"]
        threshold = read("cpue_target") if self._threshold is None else self._threshold
        means = events | {
            "b_ratio": ssb / read("b_target"),
            "f_ratio": f / read("f_target"),
            "catch_ratio": catch / read("catch_target"),
            "catch": catch,
            "p_high_cpue": cpue > threshold * (1 + ON_REFERENCE),
            "risk_ever": collapsed.any(axis=1, keepdims=True),
        }
        if "shortfall" in self.result:
            shortfall = read("shortfall")[:, scored]
            means |= {"shortfall": shortfall, "p_shortfall": shortfall > 0}
        for year, share in enumerate(self._annual(collapsed).T):
            means[f"risk_year_{year}"] = share[:, None]
        one = np.ones(len(ssb))
        assessments = self.result["assessment"].isel(procedure=read.procedure).to_numpy().sum()
        return {name: (values.mean(axis=1), one) for name, values in means.items()} | {
            "cpue": (np.nan_to_num(cpue).mean(axis=1), (~np.isnan(cpue)).mean(axis=1)),
            "mean_length": (np.nansum(length, axis=1), (~np.isnan(length)).sum(axis=1) * one),
            "catch_variation": self._variation(all_catch),
            "effort_variation": self._variation(all_f),
            "catch_change": (self._annual(catch)[:, -1], read("catch_start")[:, 0]),
            "p_failed": (read("failed").sum(axis=1) * one, assessments * one),
        }

    def cell(self, om: int, procedure: int) -> dict[str, float]:
        ratios: dict[str, Ratio] = {}
        numerators: dict[str, float] = {}
        for read in self.chunks(om, procedure):
            for name, (a, b) in self.terms(read).items():
                ratios.setdefault(name, Ratio()).add(a, b)
                numerators[name] = numerators.get(name, 0.0) + a.sum()
        found = {name: ratio.value_and_error() for name, ratio in ratios.items()}
        for name in ("catch_variation", "effort_variation", "p_failed"):
            if np.isnan(found[name][0]):  # a closed fishery: nothing changed, or all was lost
                found[name] = float(numerators[name] > 0), 0.0
        variation, error = found["catch_variation"]
        found["catch_stability"] = max(0.0, 1 - variation), error if variation < 1 else 0.0
        found["catch_change"] = found["catch_change"][0] - 1, found["catch_change"][1]
        found["risk_max"] = max(
            pair for name, pair in found.items() if name.startswith("risk_year")
        )
        row = {}
        for name in (name for name in NAMES if name in found):
            row[name], row[f"{name}_se"] = found[name]
        return row | {"failed_estimates": int(numerators["p_failed"])}

    def influence(self, om: int, procedure: int) -> dict[str, np.ndarray]:
        """How far each of the first replicates pulls each indicator: the stuff of paired errors."""
        pulls = {}
        for name, (a, b) in self.terms(next(self.chunks(om, procedure))).items():
            pulls[name] = (a - a.sum() / b.sum() * b) / b.mean() if b.any() else np.zeros(len(a))
            if name == "catch_variation":
                pulls["catch_stability"] = -pulls[name] * (a.sum() < b.sum())
            if name.startswith("risk_year") and a.mean() >= pulls.get("worst", 0):
                pulls["worst"], pulls["risk_max"] = a.mean(), pulls[name]
        return {name: pulls[name] for name in NAMES if name in pulls}

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(
            {"om": str(scenario), "procedure": str(name), **self.cell(om, procedure)}
            for om, scenario in enumerate(self.result["om"].to_numpy())
            for procedure, name in enumerate(self.result["procedure"].to_numpy())
        )


NAMES = (
    *("b_ratio", "f_ratio", "catch_ratio"),
    *("p_overfished", "p_overfishing", "p_collapse", "p_green"),
    *("catch", "cpue", "mean_length", "p_high_cpue"),
    *("catch_variation", "effort_variation", "catch_stability", "catch_change"),
    *("risk_ever", "risk_max", "shortfall", "p_shortfall", "p_failed"),
)
