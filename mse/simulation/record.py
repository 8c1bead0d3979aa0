"""What is kept of each step of one scenario, one procedure and one block of replicates."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mse.management.manager import Decision
from mse.population.arrays import total
from mse.population.compiling import bare_kernel
from mse.population.stock import Outcome

#: Each variable's long name and units. Words in braces are the operating model's units.
VARIABLES = {
    "ssb": ("spawning stock biomass", "{biomass}"),
    "recruits": ("recruits", "numbers, in biomass units over weight units"),
    "f": ("fishing mortality of all fleets", "1/step"),
    "catch": ("catch", "{biomass}/step"),
    "discards": ("dead discards, which are no part of the catch", "{biomass}/step"),
    "cpue": ("observed catch per unit of effort", "{cpue}"),
    "mean_length": ("mean length of the catch", "{length}"),
    "estimate": ("latest estimate of the stock over its target", "1"),
    "advice": (
        "advice in force",
        "1/step under effort control, {biomass}/year under catch control",
    ),
    "failed": ("the estimate made at this step failed, so the last advice was kept", "1"),
    "fleet_f": ("fishing mortality of each fleet", "1/step"),
    "shortfall": ("catch limit that the stock could not give at the maximum F", "{biomass}/step"),
    "indices": ("observed indices other than CPUE", "each index's own"),
    "reported_catch": ("catch as it was reported", "{biomass}/step"),
    "sampled_length": ("mean length of the samples, as the procedure reads it", "{length}"),
    "ssb_estimate": ("SSB as estimated by the first assessment to cover the step", "{biomass}"),
}
#: The variables that have one more dimension.
ACROSS = {"catch": "fleet", "discards": "fleet", "fleet_f": "fleet", "indices": "index"}
#: A realised catch this close to its limit has met it.
_MET = 1e-8

Arrays = Mapping[str, np.ndarray]


def dtype(name: str) -> type:
    return {"failed": np.bool_, "posterior_row": np.int32}.get(name, np.float64)


@dataclass(frozen=True)
class Layout:
    """The variables and sizes that all cells of an experiment share."""

    variables: tuple[str, ...]
    fleets: tuple[str, ...]
    steps: int
    indices: tuple[str, ...] = ()

    def shape(self, name: str, replicates: int) -> tuple[int, ...]:
        """Replicates come last here, as the kernels want them."""
        sizes = {"fleet": len(self.fleets), "index": len(self.indices)}
        return (self.steps, *([sizes[ACROSS[name]]] if name in ACROSS else []), replicates)

    def allocate(self, replicates: int, *leading: int) -> dict[str, np.ndarray]:
        return {
            name: np.empty((*leading, *self.shape(name, replicates)), dtype(name))
            for name in self.variables
        }

    @property
    def replicate_bytes(self) -> int:
        sizes = (math.prod(self.shape(n, 1)) * np.dtype(dtype(n)).itemsize for n in self.variables)
        return sum(sizes)


@bare_kernel
def _add_shortfall(limit: np.ndarray, catch: np.ndarray, shortfall: np.ndarray) -> None:
    for fleet in range(len(limit)):
        allowed, taken = limit[fleet], catch[fleet]
        for i in range(len(shortfall)):
            missing = allowed[i] - taken[i]
            shortfall[i] += missing * (missing > _MET * allowed[i])


class Record:
    def __init__(self, arrays: Arrays, layout: Layout, fleets: Sequence[str]) -> None:
        self.arrays, self._indices, all_fleets = arrays, layout.indices, layout.fleets
        replicates = arrays["ssb"].shape[-1]
        self._fleets: slice | list[int] = slice(None)
        if tuple(fleets) != tuple(all_fleets):
            self._fleets = [all_fleets.index(name) for name in fleets]
            for name in arrays.keys() & {"catch", "fleet_f"}:
                arrays[name][:] = 0.0
        unseen = dict.fromkeys(("ssb_estimate", "indices", "sampled_length"), np.nan)
        for name, blank in ({"failed": False, "shortfall": 0.0, "discards": 0.0} | unseen).items():
            if name in arrays:
                arrays[name][:] = blank
        # With one fleet in all, a step's catch is one contiguous row that a kernel can fill.
        self._catch = np.empty((len(fleets), replicates)) if len(all_fleets) > 1 else None
        self._vulnerable = np.empty(replicates)
        self._estimated_until = 0

    def observed(self, reads: Collection[str]) -> dict[str, np.ndarray]:
        """Where each series of the data is kept, by the name under which it is read."""
        names = {"cpue": "cpue", "catch": "reported_catch"}
        names |= {"mean_length": "sampled_length"} if "mean_length" in reads else {}
        kept = {read: self.arrays[name] for read, name in names.items() if name in self.arrays}
        return kept | {name: self.arrays["indices"][:, i] for i, name in enumerate(self._indices)}

    def slot(self, step: int) -> Outcome:
        """Where the population writes a step's outcome, so that it need not be copied."""
        a = self.arrays
        catch = a["catch"][step] if self._catch is None else self._catch
        return Outcome(
            a["ssb"][step], a["recruits"][step], catch, self._vulnerable, a["mean_length"][step]
        )

    def add_fishing(
        self, step: int, f: np.ndarray, catch: np.ndarray, limit: np.ndarray | None
    ) -> None:
        self.arrays["f"][step] = total(f)
        if self._catch is not None:
            self.arrays["catch"][step, self._fleets] = catch
            self.arrays["fleet_f"][step, self._fleets] = f
        if limit is not None:
            _add_shortfall(limit, catch, self.arrays["shortfall"][step])

    def add_discards(self, step: int, discards: np.ndarray | None, in_catch: bool) -> None:
        """After `add_fishing`. The catch on record is the landings, whatever a limit counts."""
        if discards is None or "discards" not in self.arrays:
            return
        self.arrays["discards"][step, self._fleets] = discards
        if in_catch:
            catch = self.arrays["catch"][step]
            np.maximum(catch - self.arrays["discards"][step], 0, out=catch)

    def add_decision(self, steps: slice, decision: Decision, observed_until: int) -> None:
        """A decision, which stands for `steps`."""
        self.arrays["advice"][steps] = decision.advice.amount
        self.arrays["estimate"][steps] = decision.status
        self.arrays["failed"][steps.start] = decision.failed
        if decision.ssb is not None and "ssb_estimate" in self.arrays and observed_until > 0:
            # An estimator may return its whole series, of which only the new steps are kept.
            count = min(len(decision.ssb), observed_until - self._estimated_until)
            latest = np.where(decision.failed, np.nan, decision.ssb)[len(decision.ssb) - count :]
            self.arrays["ssb_estimate"][observed_until - count : observed_until] = latest
            self._estimated_until = observed_until
