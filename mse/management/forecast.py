"""The one forecast: from where the data end, through the lag, and through the advice year."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mse.management.advice import Advice, effort_advice, share_out
from mse.management.belief import Belief
from mse.management.implementation import Implementation
from mse.management.plan import Plan
from mse.population.arrays import spread, take, total
from mse.population.noise import Noise
from mse.population.search import TOLERANCE, highest
from mse.population.stock import Outcome, Population, State

#: A limit's shares are those of the last F that was tried, so that F must be all but exact.
_SHARING_TOLERANCE = 1e-8


@dataclass
class Projection:
    """The stock as it was left, with the F and the outcome of each step."""

    population: Population
    f: dict[int, np.ndarray] = field(default_factory=dict)
    outcomes: dict[int, Outcome] = field(default_factory=dict)


@dataclass(frozen=True)
class Forecast:
    """The believed stock under any advice. Without `noise` it follows its expected path."""

    plan: Plan
    #: The plan's belief; or, for the futures of real advice, the posterior's draws.
    stock: Belief
    #: The estimated stock at the start of `step`, with a column for each replicate.
    state: State
    step: int
    #: The first step of the advice year, and the advice in force until then.
    advice_step: int
    in_force: Advice | None
    noise: Noise | None = None
    #: The F that each column suffers for a unit of advised F.
    f_scale: np.ndarray = field(default_factory=lambda: np.ones(1))
    #: Once the lag has been passed, the advised F that its fishing came to.
    lag_f: np.ndarray = field(default_factory=lambda: np.zeros(1))

    @property
    def replicates(self) -> int:
        return self.state.abundance.shape[-1]

    @property
    def judged_steps(self) -> range:
        """A year of steps, from the first SSB that the advice year's fishing has acted on."""
        belief = self.plan.believed
        first = self.advice_step + belief.first_effect[self.advice_step % belief.seasons]
        return range(first, first + belief.seasons)

    def project(self, advice: Advice, stop: int) -> Projection:
        stock, steps = self.stock, range(self.step, stop)
        population = stock.fishery.stock.population(self.state, self.replicates, steps, self.noise)
        fleets = Implementation(
            self.plan,
            stock.fishery.stock,
            stock.fleets,
            stock.start_f,
            steps,
            self.replicates,
            self.noise,
        )
        projection, followed = Projection(population), None
        for position, step in enumerate(steps):
            if advice.in_force(step) is not followed:
                followed = advice.in_force(step)
                fleets.follow(followed, self.f_scale)
            f = projection.f[step] = fleets.fish(position, population).copy()
            projection.outcomes[step] = population.advance(f, position, sampled=False)
        return projection

    @cached_property
    def after_lag(self) -> "Forecast":
        """The same forecast from the start of the advice year, so that searches skip the lag."""
        if self.step == self.advice_step or self.noise:
            return self
        assert self.in_force
        lag, fleets = self.project(self.in_force, self.advice_step), self.stock.fleets
        follows = np.array(fleets.follows_advice)[:, None]
        exerted = total(total(f * follows) for f in lag.f.values())
        per_f = total(total(fleets.advised_effort[step % self.stock.seasons]) for step in lag.f)
        return replace(
            self,
            state=lag.population.state(),
            step=self.advice_step,
            in_force=None,
            lag_f=exerted / np.maximum(per_f, 1e-100),
        )

    def _outcomes(self, advice: Advice, steps: range) -> list[Outcome]:
        start = self.after_lag
        stop = self.step + self.noise.steps if self.noise else steps.stop
        outcomes = start.project(replace(advice, earlier=start.in_force), stop).outcomes
        return [outcomes[step] for step in steps]

    def catch(self, advice: Advice) -> np.ndarray:
        """The advice year's (season, fleet, replicate) catch by the fleets that follow advice."""
        belief = self.plan.believed
        year = range(self.advice_step, self.advice_step + belief.seasons)
        outcomes = dict(zip(year, self._outcomes(advice, year), strict=True))
        by_season = sorted(year, key=lambda step: step % belief.seasons)
        catch = np.array([outcomes[step].catch for step in by_season])
        catch[:, np.logical_not(belief.fleets.follows_advice)] = 0.0
        return catch

    def ssb(self, advice: Advice, steps: range) -> np.ndarray:
        """The (step, replicate) SSB."""
        return np.array([outcome.ssb for outcome in self._outcomes(advice, steps)])

    def judged_ssb(self, advice: Advice) -> np.ndarray:
        """What a risk counts, as a verdict does: each judged step's SSB, or their mean."""
        ssb = self.ssb(advice, self.judged_steps)
        return (total(ssb) / len(ssb))[None] if self.plan.risk_by_year else ssb

    def advice_at(self, f: np.ndarray) -> Advice:
        """The advice that an F makes: under catch control, the catch that it would take."""
        effort = effort_advice(self.advice_step, f)
        if self.plan.procedure.control == "effort":
            return effort
        return self._limit(f, self.catch(effort))

    def _limit(self, f: np.ndarray, catch: np.ndarray) -> Advice:
        plan = self.plan
        shares = share_out(catch, plan.believed.fleets, plan.counted.fleets, plan.allocation)
        return Advice(self.advice_step, total(total(catch)), f, is_limit=True, shares=shares)

    def limit_of(self, amount: np.ndarray, guess: np.ndarray) -> Advice:
        """A tonnage as advice, with the F that takes it; or the highest, if none would."""
        belief = self.plan.believed
        catch = np.empty((belief.seasons, len(belief.fleets.names), len(amount)))

        def f_lacking(f: np.ndarray, rows: np.ndarray) -> np.ndarray:
            """F per tonne hardly curves as F rises, so the search is quick on this scale."""
            catch[..., rows] = tried = self.of(rows).catch(effort_advice(self.advice_step, f))
            taken = total(total(tried))
            return np.where(taken > 0, f * (amount[rows] / np.maximum(taken, 1e-100) - 1), 1.0)

        top = self.plan.highest_f * (amount > 0)
        guess = np.minimum(np.where(guess > 0, guess, top / 10), top)
        f = highest(f_lacking, top, guess, _SHARING_TOLERANCE if self.plan.is_shared else TOLERANCE)
        return replace(self._limit(f, catch), amount=amount)

    def f_leaving(self, ssb: np.ndarray, most: np.ndarray) -> np.ndarray:
        """The highest F, up to `most`, that leaves this SSB in the step after the advice year."""
        after, wanted = self.advice_step + self.stock.seasons, spread(ssb, len(most))

        def margin(f: np.ndarray, rows: np.ndarray) -> np.ndarray:
            left = self.of(rows).ssb(effort_advice(self.advice_step, f), range(after, after + 1))
            return np.log(np.maximum(left[0], 1e-100) / np.maximum(wanted[rows], 1e-100))

        return highest(margin, most)

    def of(self, rows: np.ndarray) -> "Forecast":
        """That of some replicates, from the start of the advice year."""
        whole = self.after_lag
        if len(rows) == self.replicates:
            return whole
        if self.plan.without_draws:
            return take(whole, rows)
        return replace(whole, state=take(whole.state, rows), in_force=None)


def forecast_from(
    plan: Plan, state: State, replicates: int, step: int, advice_step: int, in_force: Advice | None
) -> Forecast:
    if state.abundance.shape[-1] != replicates:
        state = replace(state, abundance=spread(state.abundance, replicates))
    return Forecast(plan, plan.believed, state, step, advice_step, in_force)
