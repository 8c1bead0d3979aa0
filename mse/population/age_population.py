"""An age-structured stock's steps through time."""

from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import exprel

from mse.population import catch_limits, kernels
from mse.population.arrays import aligned, spread, total
from mse.population.stock import Gear, Outcome, State, empty_outcome

if TYPE_CHECKING:
    from mse.population.age_structured import AgeStock


class AgePopulation:
    """Numbers at age for a block of replicates. `factors` multiply each step's recruits.

    `in_step` gives the stock of each step, where it changes. `stock` is that of the latest.
    """

    def __init__(
        self,
        stock: "AgeStock",
        state: State,
        factors: np.ndarray,
        season_deviates: np.ndarray,
        in_step: Callable[[int], "AgeStock"] | None = None,
    ) -> None:
        self.stock, self._in_step = stock, in_step
        # Lengths never change, so every year shares the key that this stock keeps.
        self._benchmark = stock
        self._factors, self._season_deviates = factors, season_deviates
        self._replicates = replicates = factors.shape[1]
        self._numbers = spread(state.abundance, replicates)
        self._fished = aligned(*self._numbers.shape)
        self._f, self._work = np.empty((0, replicates)), aligned(kernels.WORK_SIZE)
        history = spread(state.previous_ssb, replicates)
        # A scenario may have a longer lag than the assessed stock: its oldest SSB then repeats.
        self._ssb = deque([*[history[0]] * stock.lag, *history], maxlen=stock.lag + 1)
        self._recruited, self._timing = state.recruited, _BARANOV

    def _begin(self, step: int) -> None:
        """Take up the step's schedules, and its recruits."""
        if self._in_step:
            self.stock = self._in_step(step)
        if self._recruited:
            return
        stock, ssb, factor = self.stock, self._ssb[0], self._factors[step]
        if stock.same_step:
            output = stock.biology.spawning_weight * stock.biology.to_spawning(np.zeros(1))
            ssb = total(self._numbers[1:] * output[1:])
        if stock.curve.depensation is not None:
            factor = factor * stock.curve.thinned(ssb)
        curve = kernels.CURVES[stock.curve.kind]
        kernels.recruit(curve, stock.packed.constants, ssb, factor, self._numbers[0])
        self._recruited = True

    def _season(self, step: int) -> np.ndarray:
        if self.stock.season is None:
            return _BARANOV
        mortality = self.stock.biology.natural_mortality
        return spread(
            self.stock.season.at(self._season_deviates[step], mortality), self._replicates
        )

    def advance(self, f: np.ndarray, step: int, out: Outcome | None = None) -> Outcome:
        self._begin(step)
        f = np.ascontiguousarray(f)
        out = out or empty_outcome(len(f), self._replicates)
        numbers, survivors = self._numbers, self._fished
        self._timing = self._season(step)
        parameters = *self.stock.packed, self._timing
        kernels.advance(numbers, survivors, f, *parameters, out[:5], self._work)
        self._fished, self._numbers, self._f = numbers, survivors, f
        self._ssb.append(out.ssb)
        self._recruited = False
        return self._with_discards(out) if self.stock.fates else out

    def _with_discards(self, out: Outcome) -> Outcome:
        """The outcome with its dead discards, and with the mean length of the fish kept."""
        fates = self.stock.fates
        assert fates
        met = (self._exposed() * self.stock.selectivity * self._f[:, None]).swapaxes(0, 1)

        def by_fleet(each: np.ndarray) -> np.ndarray:
            return total(met * each.swapaxes(0, 1))

        if self.stock.biology.midpoints:
            lengths = total(by_fleet(fates.retention * fates.of_length))
            with np.errstate(invalid="ignore"):  # no catch, no mean length
                out.mean_length[:] = lengths / total(by_fleet(fates.kept))
        return out._replace(discards=by_fleet(fates.discarded))

    def solve_f(
        self, f: np.ndarray, limit: np.ndarray, limited: np.ndarray, max_f: float, step: int
    ) -> None:
        self._begin(step)
        parameters = self.stock.packed, self._season(step)
        catch_limits.solve_f(self._numbers, f, limit, limited, max_f, *parameters)

    def state(self) -> State:
        numbers = self._numbers.copy()
        if not self._recruited:
            numbers[0] = 0.0
        return State(numbers, np.array(self._ssb), self._recruited)

    def _exposed(self) -> np.ndarray:
        """The numbers that a unit of F met in the last step, at full selection."""
        m, fishing = self.stock.biology.natural_mortality, self.stock.fishing(self._f)
        if self.stock.season is None:
            return self._fished * exprel(-m - fishing)
        return self._fished * np.exp(-m) * exprel(-fishing) / self._timing[kernels.GAMMA]

    def seen_at_age(self, gear: Gear) -> np.ndarray:
        """The numbers that a gear met during the last step; of a fleet's, the share kept."""
        stock = self.stock
        z = stock.biology.natural_mortality + stock.fishing(self._f)
        own = (
            gear.selectivity if gear.fleet is None else stock.retained(gear.in_numbers)[gear.fleet]
        )
        return self._fished * own * np.exp(-gear.timing * z)

    def lengths_seen(self, gear: Gear) -> np.ndarray:
        return self._at_length(self.seen_at_age(gear))

    def lengths_caught(self, effort: np.ndarray) -> np.ndarray:
        fates, exposed = self.stock.fates, self._exposed()
        if fates is None:
            return self._at_length(exposed * self.stock.fishing(effort))
        met = exposed * effort[:, None] * self.stock.selectivity * fates.retention
        by_fleet = zip(met, fates.at_length, strict=True)
        return total(self._at_length(at_age) * kept for at_age, kept in by_fleet)

    def _at_length(self, at_age: np.ndarray) -> np.ndarray:
        return total(self._benchmark.key[:, age] * numbers for age, numbers in enumerate(at_age))

    def seen(self, gear: Gear) -> np.ndarray:
        met = self.seen_at_age(gear)
        return total(met if gear.in_numbers else met * self.stock.biology.weight)


_BARANOV = np.empty((0, 0))
