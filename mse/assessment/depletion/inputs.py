"""Catch, effort and mean weight by fleet and step, and the steps at which recruits arrive."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mse import limits
from mse.errors import InputError, suggest
from mse.formats.tables import Table, read_table
from mse.formats.text import folded
from mse.messages import tr

#: A fleet's position, and a step's.
Pulse = tuple[int, int]
#: Steps on each side of a proposed pulse whose catch rates are compared.
_WINDOW = 3


@dataclass(frozen=True)
class Fishing:
    source: str
    fleets: list[str]
    steps: np.ndarray
    #: (step, fleet). Mean weight is NaN where there was no catch.
    catch: np.ndarray
    effort: np.ndarray
    mean_weight: np.ndarray
    #: Fish in one unit of the counts.
    unit: float

    @property
    def numbers(self) -> np.ndarray:
        return np.nan_to_num(self.catch / self.mean_weight) / self.unit

    @property
    def stock_weight(self) -> np.ndarray:
        """The mean weight of all the fish caught; interpolated where nobody fished."""
        fished = self.catch.any(axis=1)
        weight = self.catch.sum(axis=1)[fished] / self.numbers.sum(axis=1)[fished] / self.unit
        return np.interp(self.steps, self.steps[fished], weight)

    def fleet(self, name: str, option: str) -> int:
        known = [folded(fleet) for fleet in self.fleets]
        if folded(name) not in known:
            raise InputError(
                tr(
                    "{option}: {source} has no fleet '{name}'. {cure}",
                    option=option,
                    source=self.source,
                    name=name,
                    cure=suggest(name, self.fleets),
                )
            )
        return known.index(folded(name))

    def pulses(self, stated: Sequence[tuple[str, int]]) -> list[Pulse]:
        found = []
        for name, step in stated:
            if not self.steps[0] <= step <= self.steps[-1]:
                raise InputError(
                    tr(
                        "--pulse {name}:{step}: step {step} is outside the series of {source}, "
                        "which runs from {first} to {last}.",
                        name=name,
                        step=step,
                        source=self.source,
                        first=self.steps[0],
                        last=self.steps[-1],
                    )
                )
            found.append((self.fleet(name, "--pulse"), int(step - self.steps[0])))
            if found.count(found[-1]) > 1:
                raise InputError(
                    tr(
                        "--pulse {name}:{step}: this is given twice. Remove one.",
                        name=name,
                        step=step,
                    )
                )
        return found

    def periods(self, count: int) -> list[np.ndarray]:
        return np.array_split(np.arange(len(self.steps)), count)

    def propose_pulses(self, count: int) -> list[Pulse]:
        """For each fleet, the sharpest rise in catch rate within each of `count` equal periods."""
        if not 1 <= count <= len(self.steps) // 3:
            raise InputError(
                tr(
                    "--propose: should be from 1 to {most} for this series.",
                    most=len(self.steps) // 3,
                )
            )
        fished = (self.catch > 0) & (self.effort > 0)
        rate = np.divide(self.numbers, self.effort, out=np.full(fished.shape, np.nan), where=fished)
        log_rate = pd.DataFrame(np.log(rate)).ffill()
        before = log_rate.rolling(_WINDOW, min_periods=1).median().shift()
        after = log_rate[::-1].rolling(_WINDOW, min_periods=1).median()[::-1]
        # The medians ignore one odd step; the step's own jump then places the rise exactly.
        rises = after - before + log_rate.diff() / 2
        # Beside a sharper rise is its own tail, which must not pass for the next period's pulse.
        peaks = rises == rises.rolling(3, center=True, min_periods=1).max()
        rise = rises.where(peaks, -np.inf).to_numpy()
        return [
            (fleet, int(period[rise[period, fleet].argmax()]))
            for fleet in range(len(self.fleets))
            for period in self.periods(count)
            if rise[period, fleet].max() > 0
        ]


def read_fishing(
    path: Path, unit: float = 1.0, decimal: str | None = None, sheet: str | None = None
) -> Fishing:
    if not 0 < unit < np.inf:
        raise InputError(tr("--unit: should be above zero, not {unit:g}.", unit=unit))
    table = read_table(path, decimal, sheet)
    step, labels = table.whole_numbers("step"), table.labels("fleet")
    catch, effort = table.amounts("catch"), table.amounts("effort")
    weight = table.amounts("mean_weight", np.nan)
    table.require(labels != "", "fleet", tr("is no name. Name the fleet on every row."))
    table.require(
        (catch == 0) | (weight > 0), "mean_weight", tr("is no weight, and the catch needs one.")
    )
    fleet, names = pd.factorize(labels)
    steps = _steps(table, step, fleet, list(names))
    values = np.empty((3, len(steps), len(names)))
    values[:, step - steps[0], fleet] = catch, effort, np.where(catch > 0, weight, np.nan)
    for name, fished in zip(names, ((values[0] > 0) & (values[1] > 0)).sum(axis=0), strict=True):
        if fished < 5:
            raise InputError(
                tr(
                    "{source}: fleet '{name}' needs catch and effort in five steps or more.",
                    source=table.source,
                    name=name,
                )
            )
    return Fishing(table.source, list(names), steps, values[0], values[1], values[2], unit)


def _steps(table: Table, step: np.ndarray, fleet: np.ndarray, names: list[str]) -> np.ndarray:
    repeated = pd.MultiIndex.from_arrays([step, fleet]).duplicated()
    table.require(~repeated, "step", tr("is there twice for this fleet. Add the rows together."))
    if np.ptp(step) >= limits.STEPS or len(names) > limits.FLEETS:
        raise InputError(
            tr(
                "{source}: steps {first} to {last} of {count} fleets are past the limits of "
                "{most_steps:,} steps and {most_fleets} fleets. Number steps 1, 2, 3...",
                source=table.source,
                first=step.min(),
                last=step.max(),
                count=len(names),
                most_steps=limits.STEPS,
                most_fleets=limits.FLEETS,
            )
        )
    steps = np.arange(step.min(), step.max() + 1)
    for position, name in enumerate(names):
        for missing in np.setdiff1d(steps, step[fleet == position]):
            raise InputError(
                tr(
                    "{source}: there is a gap in the steps: fleet '{name}' has no row for step "
                    "{missing}. Add one, with catch and effort 0 if it did not fish.",
                    source=table.source,
                    name=name,
                    missing=missing,
                )
            )
    return steps
