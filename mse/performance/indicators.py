"""Performance indicators over a window of years: for one scenario, or for several pooled."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

from mse.errors import InputError
from mse.formats.schema import placing
from mse.messages import tr
from mse.performance.definitions import DEFINITIONS, Definition, Terms, checked
from mse.performance.futures import BlockReader, CellReader, Futures, Lens
from mse.performance.statistics import Ratio, Statistic, quantile
from mse.study.indicator_names import NAMES, OF_DISCARDS, OF_LIMITS, split_percentile
from mse.study.objectives import check_indicator
from mse.study.own_indicators import OwnIndicator

#: Values of one variable read at a time.
_CHUNK_VALUES = 200_000
#: Percentiles are of the first futures only, so that memory does not grow with a run.
_MOST_SAMPLED = 100_000
#: In a closed fishery these have no denominator: nothing changed, or all was lost.
_ALL_OR_NOTHING = ("catch_variation", "effort_variation", "p_failed", "discard_share")
#: Halfway between a number of years and never is still never.
_WHOLE = ("years_to_rebuild",)

#: Some futures' terms, by the definition that they are of.
Taken = dict[str, Terms]


def no_true_target(scenario: str) -> str:
    return tr(
        "In some draw of scenario '{scenario}', the true stock has no target.", scenario=scenario
    )


@cache
def _source(name: str) -> tuple[str, bool]:
    """The definition behind an indicator, and whether its futures' own values are needed."""
    base, level = split_percentile(name)
    return "catch_variation" if name == "catch_stability" else base, level is not None


def _joined(parts: list[Terms]) -> Terms:
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], tuple):
        return np.concatenate([a for a, _ in parts]), np.concatenate([b for _, b in parts])
    return np.concatenate(parts)


@dataclass
class _Cell:
    """What was gathered from one scenario and procedure."""

    ratios: dict[str, Ratio] = field(default_factory=dict)
    samples: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def gathered(cls, names: Iterable[str], chunks: Iterable[Taken]) -> "_Cell":
        sources, cell = dict.fromkeys(map(_source, names)), cls()
        sampled: dict[str, list[np.ndarray]] = {base: [] for base, wanted in sources if wanted}
        for taken in chunks:
            for base, is_sampled in sources:
                if is_sampled:
                    if sum(map(len, sampled[base])) < _MOST_SAMPLED:
                        sampled[base].append(np.asarray(taken[base]))
                elif base in cell.ratios:
                    cell.ratios[base].add(taken[base])
                else:
                    cell.ratios[base] = Ratio(taken[base])
        cell.samples = {base: np.concatenate(s)[:_MOST_SAMPLED] for base, s in sampled.items()}
        return cell

    def only(self, name: str) -> "_Cell":
        base, is_sampled = _source(name)
        return (
            _Cell(samples={base: self.samples[base]})
            if is_sampled
            else _Cell({base: self.ratios[base]})
        )

    def mean(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Values and pulls, with a column for each year if the worst is wanted."""
        if name == "catch_stability":
            variation, pulls = self.mean("catch_variation")
            return np.maximum(1 - variation, 0), -pulls * (variation < 1)
        ratio = self.ratios[name]
        values = ratio.values
        if name in _ALL_OR_NOTHING and np.isnan(values[0]):
            return np.array([float(ratio.numerator > 0)]), ratio.pulls
        return values - (name == "catch_change"), ratio.pulls

    def errors(self, name: str) -> np.ndarray:
        if name == "catch_stability":
            return self.errors("catch_variation") * (self.mean("catch_variation")[0] < 1)
        ratio = self.ratios[name]
        return (
            np.zeros(1) if name in _ALL_OR_NOTHING and np.isnan(ratio.values[0]) else ratio.errors
        )


class Window:
    """A result, seen through one lens."""

    def __init__(
        self, result: xr.Dataset, lens: Lens, own: Mapping[str, OwnIndicator], wanted: Iterable[str]
    ) -> None:
        #: Indicators that will be pooled. A table keeps these, so that they are read only once.
        self._wanted = set(wanted)
        self.result, self.lens, self._own = result, lens, own
        self._cells: dict[tuple[int, int, str], _Cell] = {}
        self._definitions: dict[str, Definition] = DEFINITIONS | {
            name: checked(name, indicator) for name, indicator in own.items()
        }

    @property
    def calendar_years(self) -> tuple[int, int]:
        years = self.result["year"].to_numpy()[self.lens.steps]
        return int(years[0]), int(years[-1])

    def _lacks(self, name: str) -> bool:
        base = split_percentile(name)[0]
        needs = {"dynamic_depletion": "dynamic_b0"} | dict.fromkeys(OF_LIMITS, "shortfall")
        needs |= dict.fromkeys(OF_DISCARDS, "discards")
        return base in needs and needs[base] not in self.result

    def take(self, read: CellReader | BlockReader, names: Iterable[str]) -> Taken:
        """What some indicators need of some futures, which can then be let go."""
        futures = Futures(read, self.lens)
        bases = dict.fromkeys(_source(name)[0] for name in names)
        return {base: self._definitions[base](futures) for base in bases}

    def adopt(self, om: int, procedure: int, names: Sequence[str], blocks: list[Taken]) -> None:
        """Gather a cell that is not in the result, from what was taken of its blocks."""
        # As one chunk, since the first chunk is what Monte Carlo errors are judged by.
        joined = {base: _joined([block[base] for block in blocks]) for base in blocks[0]}
        cell = _Cell.gathered(names, [joined])
        self._cells |= {(om, procedure, name): cell for name in names}

    def _gather(self, om: int, procedure: int, names: Sequence[str]) -> _Cell:
        def chunks() -> Iterator[Taken]:
            size = max(100, _CHUNK_VALUES // self.result.sizes["step"])
            for first in range(0, self.result.sizes["replicate"], size):
                read = CellReader(self.result, om, procedure, slice(first, first + size))
                if self.lens.reference != "assessed" and np.isnan(read("true_f_target")).any():
                    raise InputError(no_true_target(str(self.result["om"][om].item())))
                yield self.take(read, names)

        return _Cell.gathered(names, chunks())

    def _check(self, name: str) -> None:
        with placing(tr("This result")):
            check_indicator(name, self._own, "indicator")
        if self._lacks(name):
            raise InputError(
                tr("This result does not hold what {name} needs. Run it again.", name=name)
            )

    def pooled(self, name: str, shares: Mapping[int, float], procedure: int) -> Statistic:
        """Over some scenarios, by their positions, with shares that add up to 1."""
        for om in (om for om in shares if (om, procedure, name) not in self._cells):
            self._check(name)
            self._cells[om, procedure, name] = self._gather(om, procedure, [name])
        cells = [self._cells[om, procedure, name] for om in shares]
        base, level = split_percentile(name)
        if level is not None:
            samples = [cell.samples[base] for cell in cells]
            return quantile(samples, list(shares.values()), level, base in _WHOLE)
        parts = [(share, *c.mean(name)) for share, c in zip(shares.values(), cells, strict=True)]
        values = np.asarray(sum(share * value for share, value, _ in parts))
        worst = int(values.argmax())
        pulls = np.asarray(sum(share * pulls[:, worst] for share, _, pulls in parts))
        return Statistic(float(values[worst]), pulls)

    def _row(self, om: int, procedure: int, names: Sequence[str]) -> dict[str, float]:
        cell, row = self._gather(om, procedure, names), {}
        for name in self._wanted.intersection(names):
            self._cells[om, procedure, name] = cell.only(name)
        for name in names:
            base, level = split_percentile(name)
            if level is None:
                row[name], row[f"{name}_se"] = max(
                    zip(cell.mean(name)[0], cell.errors(name), strict=True)
                )
            else:
                sample = cell.samples[base]
                found = quantile([sample], [1.0], level, base in _WHOLE)
                row[name] = found.value
                row[f"{name}_se"] = found.error(len(sample)) if len(sample) > 1 else np.nan
            if name == "p_failed":
                row["failed_estimates"] = int(cell.ratios[name].numerator)
        return row

    def table(self, more: Iterable[str] = ()) -> pd.DataFrame:
        """Every usual indicator that the result can give, the user's own, and any `more`."""
        names = [n for n in dict.fromkeys((*NAMES, *self._own, *more)) if not self._lacks(n)]
        return pd.DataFrame(
            {"om": str(scenario), "procedure": str(name), **self._row(om, procedure, names)}
            for om, scenario in enumerate(self.result["om"].to_numpy())
            for procedure, name in enumerate(self.result["procedure"].to_numpy())
        )
