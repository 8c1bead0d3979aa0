"""An age-structured stock's steps through time."""

from collections import deque
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mse.population import catch_limits, kernels
from mse.population.arrays import aligned, fraction_met, spread, total
from mse.population.stock import Gear, Outcome, State, empty_outcome

if TYPE_CHECKING:
    from mse.population.age_year import AgeYear


class AgePopulation:
    """Numbers at age for a block of replicates. `factors` multiply each step's recruits.

    `in_step` gives the stock of each step, where it changes. `stock` is that of the latest.
    """

    def __init__(
        self,
        stock: "AgeYear",
        state: State,
        factors: np.ndarray,
        season_deviates: np.ndarray,
        in_step: Callable[[int], "AgeYear"] | None = None,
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
            ssb = kernels.weighted_total(self._numbers[1:], stock.unfished_output[1:])
        if stock.curve.depensation is not None:
            factor = factor * stock.curve.thinned(ssb)
        curve = kernels.CURVES[stock.curve.kind]
        kernels.recruit(curve, stock.packed_curve, ssb, factor, self._numbers[0])
        self._recruited = True

    def _season(self, step: int) -> np.ndarray:
        if self.stock.season is None:
            return _BARANOV
        mortality = self.stock.biology.natural_mortality
        return spread(
            self.stock.season.at(self._season_deviates[step], mortality), self._replicates
        )

    def advance(
        self, f: np.ndarray, step: int, out: Outcome | None = None, sampled: bool = True
    ) -> Outcome:
        self._begin(step)
        f = np.ascontiguousarray(f)
        out = out or empty_outcome(len(f), self._replicates)
        numbers, survivors = self._numbers, self._fished
        self._timing = self._season(step)
        parameters = *self.stock.packed, self._timing
        wanted = sampled, sampled and bool(self.stock.biology.midpoints)
        kernels.advance(numbers, survivors, f, *parameters, *wanted, out[:5], self._work)
        self._fished, self._numbers, self._f = numbers, survivors, f
        self._ssb.append(out.ssb)
        self._recruited = False
        fates = self.stock.fates
        return self._with_discards(out) if fates and not fates.keeps_all else out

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

    @cached_property
    def _solver(self) -> catch_limits.Solver:
        return catch_limits.Solver(len(self._numbers), len(self.stock.selectivity))

    def solve_f(
        self, f: np.ndarray, limit: np.ndarray, limited: np.ndarray, max_f: float, step: int
    ) -> None:
        self._begin(step)
        rates = self.stock.packed[:4]
        self._solver.solve(self._numbers, f, limit, limited, max_f, rates, self._season(step))

    def state(self) -> State:
        numbers = self._numbers.copy()
        if not self._recruited:
            numbers[0] = 0.0
        return State(numbers, np.array(self._ssb), self._recruited)

    def _exposed(self) -> np.ndarray:
        """The numbers that a unit of F met in the last step, at full selection."""
        m, fishing = self.stock.biology.natural_mortality, self.stock.fishing(self._f)
        if self.stock.season is None:
            return self._fished * fraction_met(m + fishing)
        return self._fished * np.exp(-m) * fraction_met(fishing) / self._timing[kernels.GAMMA]

    def _selectivity(self, gear: Gear) -> np.ndarray:
        """A gear's own; or, of a fleet's, that of the fish that it keeps."""
        if gear.fleet is None:
            return gear.selectivity
        return self.stock.retained(gear.in_numbers)[gear.fleet]

    def _alive(self, gear: Gear) -> np.ndarray:
        """The numbers at a gear's time in the last step."""
        p, alive = self.stock.packed, np.empty_like(self._fished)
        rates, timing = (p.killing, p.mortality, p.new_rates), spread(gear.timing, self._replicates)
        kernels.surviving(self._fished, self._f, *rates, timing, alive, self._work)
        return alive

    def lengths_seen(self, gear: Gear) -> np.ndarray:
        return self._at_length(self._alive(gear) * self._selectivity(gear))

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
        each = 1.0 if gear.in_numbers else self.stock.biology.weight
        return kernels.weighted_total(self._alive(gear), self._selectivity(gear) * each)


_BARANOV = np.empty((0, 0))
