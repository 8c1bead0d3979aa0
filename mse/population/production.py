"""The Pella–Tomlinson stock, whose parameters follow a Markov chain of climate regimes.

B' = B + r·B·(1 − (B/K)^(p − 1)) − C, with C = B·(1 − e^−F) shared among fleets by their F.
At p = 1 the bracket is Fox's −ln(B/K), and below 1 its sign turns.
"""

from dataclasses import dataclass, replace

import numpy as np

from mse.formats.catches import CatchKind
from mse.population.arrays import draws, fraction_met, spread, stack, total
from mse.population.model_spec import ModelSpec
from mse.population.noise import Noise
from mse.population.stock import Equilibrium, Gear, Outcome, State, empty_outcome

_ROUNDS = 100


def _growth(depletion: np.ndarray, p: np.ndarray) -> np.ndarray:
    """For each unit of biomass and of r."""
    if np.all(p > 1):
        return 1 - depletion ** (p - 1)
    depletion = np.maximum(depletion, 1e-100)
    return np.where(p == 1, -np.log(depletion), np.sign(p - 1) * (1 - depletion ** (p - 1)))


def _depletion_at(growth: np.ndarray, p: np.ndarray) -> np.ndarray:
    power = 1 / np.where(p == 1, 1, p - 1)
    return np.where(p == 1, np.exp(-growth), np.maximum(1 - np.sign(p - 1) * growth, 0) ** power)


@dataclass(frozen=True)
class _Settled:
    ssb: np.ndarray
    catch: np.ndarray
    vulnerable: np.ndarray
    catch_per_ssb: np.ndarray
    vulnerable_per_ssb: np.ndarray
    spr: np.ndarray
    structure: State


@dataclass(frozen=True)
class ProductionStock:
    #: (regime, draw).
    r: np.ndarray
    k: np.ndarray
    p: np.ndarray
    #: Multiplies r as the stock lives, but not in its reference points.
    productivity: np.ndarray
    #: (regime now, next regime, draw), cumulative.
    transitions: np.ndarray
    reference_regime: int
    first_regime: int
    sigma: np.ndarray
    autocorrelation: np.ndarray
    stream: str

    #: A step's SSB is the biomass at its start.
    fished_before_spawning = False

    @property
    def benchmark(self) -> "ProductionStock":
        return self

    def in_step(self, step: int) -> "ProductionStock":
        return self

    def held_at(self, step: int) -> "ProductionStock":
        return self

    def first_year_like(self, year: int) -> int:
        return 0

    def counting(self, kind: CatchKind) -> "ProductionStock":
        """It discards nothing, so every kind of catch is the same."""
        return self

    def fleets_with_catch(self, steps: range) -> np.ndarray:
        return np.ones((len(steps), 1), dtype=bool)

    def equilibrium(self, f: np.ndarray) -> Equilibrium:
        r, k, p = (values[self.reference_regime] for values in (self.r, self.k, self.p))
        harvest = -np.expm1(-total(f))
        depletion = _depletion_at(harvest / r, p)
        biomass, one = k * depletion, np.ones((1, 1))
        structure = State(one, one, True)
        return _Settled(biomass, harvest * biomass, biomass, harvest, one[0], depletion, structure)

    def population(
        self, state: State, replicates: int, steps: range, noise: Noise | None = None
    ) -> "ProductionPopulation":
        if noise is None:
            likeliest = self._chances(steps).argmax(axis=1)
            regimes = np.broadcast_to(likeliest, (len(steps), replicates))
            return ProductionPopulation(self, state, regimes, np.ones((len(steps), 1)))
        unbiased = np.exp(-(self.sigma**2) / 2)
        errors = noise.lognormal(self.stream, self.sigma, self.autocorrelation, unbiased)
        return ProductionPopulation(self, state, self._regimes(steps, noise), errors)

    def as_in(self, steps: range) -> "ProductionStock":
        return replace(self, r=self.r * self.productivity, productivity=np.ones(1))

    def conditions(self, steps: range) -> np.ndarray:
        # Rounded, since the chain only ever nears its long-run chances.
        return self._chances(steps).round(2)

    def _chances(self, steps: range) -> np.ndarray:
        """The (step, regime, draw) chance of each regime, as seen from the projection's start."""
        moves = np.diff(self.transitions, axis=1, prepend=0)
        chances = np.zeros((max(steps.stop, 1), *moves.shape[1:]))
        chances[0, self.first_regime] = 1
        for step in range(1, steps.stop if len(moves) > 1 else 0):
            chances[step] = total(chances[step - 1][:, None] * moves)
        return chances[np.maximum(np.arange(steps.start, steps.stop), 0)]

    def _regimes(self, steps: range, noise: Noise) -> np.ndarray:
        regimes = np.zeros((len(steps), noise.replicates), dtype=int)
        count, columns = len(self.transitions), np.arange(noise.replicates)
        chances = np.broadcast_to(self.transitions, (count, count, noise.replicates))
        cumulative = np.cumsum(self._chances(steps[:1])[0], axis=0)[:-1].T
        for step in range(len(steps) if count > 1 else 0):
            regimes[step] = (cumulative < noise.uniform("climate", step).T).sum(axis=1)
            cumulative = chances[regimes[step], :-1, columns]
        return regimes


def production_stock(spec: ModelSpec) -> ProductionStock:
    production = spec.production
    assert production
    names, regimes = list(production.regimes), list(production.regimes.values())

    def by_regime(key: str) -> np.ndarray:
        own = [getattr(regime, key) for regime in regimes] or [None]
        return stack(getattr(production, key) if value is None else value for value in own)

    rows = [stack(regime.transitions.get(name, 0.0) for name in names) for regime in regimes]
    cumulative = np.cumsum(stack(rows), axis=1) if rows else np.ones((1, 1, 1))
    reference = names.index(spec.reference.regime) if spec.reference.regime else 0
    return ProductionStock(
        r=by_regime("r"),
        k=by_regime("k"),
        p=by_regime("p"),
        productivity=draws(production.productivity),
        transitions=cumulative / cumulative[:, -1:],
        reference_regime=reference,
        first_regime=names.index(spec.start.regime) if spec.start.regime else reference,
        sigma=draws(production.sigma),
        autocorrelation=draws(production.autocorrelation),
        stream=f"production:{spec.stock}",
    )


class ProductionPopulation:
    """Biomass for a block of replicates. `errors` multiply the biomass that each step leaves."""

    def __init__(
        self, stock: ProductionStock, state: State, regimes: np.ndarray, errors: np.ndarray
    ) -> None:
        replicates = regimes.shape[1]
        self._biomass = self._last = spread(state.abundance, replicates)[0]
        self._errors = errors
        self._r, self._k, self._p = (
            np.take_along_axis(spread(values, replicates), regimes, axis=0)
            for values in (stock.r * stock.productivity, stock.k, stock.p)
        )

    def advance(
        self, f: np.ndarray, step: int, out: Outcome | None = None, sampled: bool = True
    ) -> Outcome:
        biomass, fishing = self._biomass, total(f)
        out = out or empty_outcome(*f.shape)
        out.ssb[:] = out.vulnerable[:] = biomass
        out.recruits[:] = out.mean_length[:] = np.nan
        out.catch[:] = f * (biomass * fraction_met(fishing))
        growth = self._r[step] * _growth(biomass / self._k[step], self._p[step])
        self._last = biomass
        self._biomass = biomass * np.maximum(np.exp(-fishing) + growth, 0) * self._errors[step]
        return out

    def solve_f(
        self, f: np.ndarray, limit: np.ndarray, limited: np.ndarray, max_f: float, step: int
    ) -> None:
        """The limited fleets' joint F solves F·(1 − e^−Z)/Z = limit/B, with Z = F + the others'."""
        others, wanted = total(f * ~limited[:, None]), total(limit[limited])
        share = np.minimum(wanted / (self._biomass + 1e-290), 1 - 1e-16)
        joint = np.minimum(-np.log1p(-share), max_f)
        # The other fleets thin the stock, so the closed form is too low: close in by halving.
        if others.any():
            low, high = joint, np.full_like(joint, max_f)
            for _ in range(_ROUNDS):
                middle = (low + high) / 2
                short = middle * fraction_met(middle + others) < share
                low, high = np.where(short, middle, low), np.where(short, high, middle)
            joint = np.where(others > 0, low, joint)
        f[limited] = joint * limit[limited] / np.maximum(wanted, 1e-300)

    def seen(self, gear: Gear) -> np.ndarray:
        return self._last

    def lengths_seen(self, gear: Gear) -> np.ndarray:
        return np.empty((0, len(self._last)))

    def lengths_caught(self, effort: np.ndarray) -> np.ndarray:
        return np.empty((0, len(self._last)))

    def state(self) -> State:
        return State(self._biomass[None], self._last[None], recruited=True)
