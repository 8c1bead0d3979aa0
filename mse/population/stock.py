"""What the closed loop asks of any population model."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from mse.formats.catches import CatchKind
from mse.population.noise import Noise


class Outcome(NamedTuple):
    """One step. Arrays are (replicate,), and `catch` is (fleet, replicate)."""

    ssb: np.ndarray
    recruits: np.ndarray
    catch: np.ndarray
    #: The biomass that CPUE follows.
    vulnerable: np.ndarray
    mean_length: np.ndarray
    #: (fleet, replicate) dead discards, of a stock that can have any.
    discards: np.ndarray | None = None


@dataclass(frozen=True)
class State:
    """The stock at the start of a step, before that step's recruits are known."""

    #: (age, draw) numbers, or (1, draw) biomass.
    abundance: np.ndarray
    #: (lag + 1, draw) SSB of the steps before, oldest first.
    previous_ssb: np.ndarray
    #: Whether `abundance` already holds the step's recruits.
    recruited: bool = False
    #: The log deviation of the latest recruits, where an assessment has estimated it.
    deviation: np.ndarray | None = None

    def scaled(self, factor: np.ndarray) -> "State":
        scaled = self.abundance * factor
        return replace(self, abundance=scaled, previous_ssb=self.previous_ssb * factor)


def side_by_side(states: list[State]) -> State:
    """The replicates of several stocks that are at the same point of a step, as one."""
    if len(states) == 1:
        return states[0]
    abundance = np.hstack([state.abundance for state in states])
    return State(abundance, np.hstack([s.previous_ssb for s in states]), states[0].recruited)


@dataclass(frozen=True)
class Gear:
    """What an index sees of a stock with ages."""

    selectivity: np.ndarray
    timing: np.ndarray
    #: The fleet whose selectivity it has, and keeps to if that changes.
    fleet: int | None = None
    in_numbers: bool = False


class Equilibrium(Protocol):
    """The stock after long fishing at a constant F, with no noise and no seasons."""

    @property
    def ssb(self) -> np.ndarray: ...

    @property
    def catch(self) -> np.ndarray: ...

    @property
    def vulnerable(self) -> np.ndarray: ...

    @property
    def catch_per_ssb(self) -> np.ndarray:
        """This and the next hold even where no stock lasts."""

    @property
    def vulnerable_per_ssb(self) -> np.ndarray: ...

    @property
    def spr(self) -> np.ndarray:
        """SSB per recruit over its unfished value."""

    @property
    def structure(self) -> State:
        """The stock for each unit of SSB."""


class Population(Protocol):
    """A block of replicates of a stock, moving through time. F is (fleet, replicate)."""

    def advance(
        self, f: np.ndarray, step: int, out: Outcome | None = None, sampled: bool = True
    ) -> Outcome:
        """Fish for one step, writing the outcome into `out` if that is given.

        A step that is not `sampled` need not work out `vulnerable` or `mean_length`.
        """

    def solve_f(
        self, f: np.ndarray, limit: np.ndarray, limited: np.ndarray, max_f: float, step: int
    ) -> None:
        """Set, in `f`, the F at which each `limited` fleet takes its `limit`, from a guess."""

    def seen(self, gear: Gear) -> np.ndarray:
        """The biomass, or the numbers, that a gear met in the last step."""

    def lengths_seen(self, gear: Gear) -> np.ndarray:
        """The same as (class, replicate) numbers, of a stock that has lengths."""

    def lengths_caught(self, effort: np.ndarray) -> np.ndarray:
        """What a (fleet, replicate) effort caught by class in the last step, up to a factor."""

    def state(self) -> State:
        """The stock as the last step left it."""


class Steady(Protocol):
    """A stock whose biology and gears stay as they are."""

    def equilibrium(self, f: np.ndarray) -> Equilibrium:
        """The equilibrium under a (fleet, draw) F."""


class Stock(Protocol):
    """The parameters of a population model, as a dataclass of arrays by draw."""

    @property
    def benchmark(self) -> Steady:
        """The biology and the gears on which reference points are solved, and nothing else."""

    def in_step(self, step: int) -> Steady:
        """The biology and the gears that are expected in a step. The past's steps are negative."""

    def held_at(self, step: int) -> "Stock":
        """A stock that keeps that step's biology and gears for ever."""

    def first_year_like(self, year: int) -> int:
        """An early year from which this one does not differ, so that their work can be shared."""

    def counting(self, kind: CatchKind) -> "Stock":
        """The same stock, whose catch is of this kind."""

    def fleets_with_catch(self, steps: range) -> np.ndarray:
        """Whether each fleet can take any of that catch, as (step, fleet)."""

    def population(
        self, state: State, replicates: int, steps: range, noise: Noise | None = None
    ) -> Population:
        """The stock set going from `state`. Without noise it follows its expected path.

        `steps` are those of the projection that it will live. It counts them from 0 itself.
        """

    def as_in(self, steps: range) -> "Stock":
        """A stock whose benchmark has the last of these steps' biology, and their productivity."""

    def conditions(self, steps: range) -> np.ndarray:
        """What is expected of productivity, with the step first. Equal rows mean like steps."""

    @property
    def fished_before_spawning(self) -> bool:
        """Whether a step's fishing lowers that same step's SSB."""


def empty_outcome(fleets: int, replicates: int) -> Outcome:
    ssb, recruits, vulnerable, mean_length = np.empty((4, replicates))
    return Outcome(ssb, recruits, np.empty((fleets, replicates)), vulnerable, mean_length)
