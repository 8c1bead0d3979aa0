"""Stock–recruitment curves in terms of steepness, and the pattern of recruitment in time."""

from dataclasses import dataclass

import numpy as np

from mse.population.arrays import draws, stack, total
from mse.population.noise import Noise, powers
from mse.population.spec import Recruitment
from mse.population.stock import State

#: Rounds of the search for an equilibrium under depensation. Fixed, so that no block matters.
_ROUNDS = 200


@dataclass(frozen=True)
class Curve:
    """Expected recruits from SSB. Arrays are (draw,)."""

    kind: str
    unfished_recruits: np.ndarray
    unfished_ssb: np.ndarray
    steepness: np.ndarray
    #: Multiplies the recruits at every SSB.
    productivity: np.ndarray | float = 1.0
    #: The SSB below which a segmented curve falls.
    breakpoint: np.ndarray | None = None
    #: The share of the unfished SSB at which depensation halves the recruits.
    depensation: np.ndarray | None = None

    def thinned(self, ssb: np.ndarray) -> np.ndarray:
        """The factor that depensation puts on recruits: 1 at the unfished SSB."""
        assert self.depensation is not None
        rate = np.log(2) / np.maximum(self.depensation, 1e-100)
        return np.expm1(-rate * (ssb / self.unfished_ssb)) / np.expm1(-rate)

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        """α and β of α·SSB/(β + SSB), or for Ricker of α·SSB·exp(−β·SSB).

        A segmented curve is α·min(SSB/β, 1).
        """
        h, r0, b0 = self.steepness, self.unfished_recruits, self.unfished_ssb
        if self.breakpoint is not None:
            return self.productivity * r0, self.breakpoint
        if self.kind == "ricker":
            return self.productivity * r0 / b0 * (5 * h) ** 1.25, 1.25 * np.log(5 * h) / b0
        return self.productivity * 4 * h * r0 / (5 * h - 1), b0 * (1 - h) / (5 * h - 1)

    def recruits(self, ssb: np.ndarray) -> np.ndarray:
        alpha, beta = self.coefficients()
        if self.depensation is not None:
            alpha = alpha * self.thinned(ssb)
        if self.kind == "segmented":
            return alpha * np.minimum(ssb / beta, 1)
        if self.kind == "constant":
            return alpha * np.ones_like(ssb)
        if self.kind == "ricker":
            return alpha * ssb * np.exp(-beta * ssb)
        return alpha * ssb / np.maximum(beta + ssb, 1e-300)

    def equilibrium_recruits(self, ssb_per_recruit: np.ndarray) -> np.ndarray:
        """Recruits where the curve meets the replacement line; zero if the stock cannot last."""
        alpha, beta = self.coefficients()
        per_recruit = np.maximum(ssb_per_recruit, 1e-100)
        if self.depensation is None:
            return self._replacing(alpha, beta, per_recruit)
        # From above, the rounds fall to the upper equilibrium, which is the stable one.
        ssb = 1e3 * self.unfished_ssb
        for _ in range(_ROUNDS):
            recruits = self._replacing(alpha * self.thinned(ssb) + 1e-200, beta, per_recruit)
            before, ssb = ssb, recruits * per_recruit
        # One that is still falling is on its way to nothing, or within a hair of that.
        lasts = (ssb > 1e-9 * self.unfished_ssb) & (ssb > before * (1 - 1e-7))
        return np.where(lasts, recruits, 0.0)

    def _replacing(
        self, alpha: np.ndarray, beta: np.ndarray, per_recruit: np.ndarray
    ) -> np.ndarray:
        if self.kind == "segmented":
            return np.where(alpha * per_recruit >= beta, alpha, 0.0)
        if self.kind == "ricker":
            return np.maximum(np.log(alpha * per_recruit) / (beta * per_recruit), 0)
        return np.maximum(alpha - beta / per_recruit, 0)


@dataclass(frozen=True)
class Variation:
    """What moves recruitment off its curve."""

    #: (season, draw) multipliers.
    seasonal: np.ndarray
    #: (regime, draw), and the step at which each regime starts.
    productivity: np.ndarray
    regime_starts: tuple[int, ...]
    sigma: np.ndarray
    autocorrelation: np.ndarray
    stream: str
    #: Whether a settled stock's cohorts came in those seasons too. `shares` says so. `seasonal`
    #: is the pomada study's key, and starts as that study does, from equal cohorts.
    has_seasonal_past: bool = False

    def expected(self, steps: range) -> np.ndarray:
        """The (step, draw) mean multiplier of the curve."""
        step = np.arange(steps.start, steps.stop)
        regime = np.searchsorted(self.regime_starts, np.maximum(step, 0), side="right") - 1
        return self.productivity[regime] * self.seasonal[step % len(self.seasonal)]

    def factors(self, steps: range, state: State, noise: Noise | None) -> np.ndarray:
        """(step, replicate) multipliers of the curve: drawn, or without `noise` their means."""
        sigma, rho, expected = self.sigma, self.autocorrelation, self.expected(steps)
        if state.deviation is None or not (rho.any() and sigma.any()):
            if noise is None:
                return expected
            return noise.lognormal(self.stream, sigma, rho, expected * np.exp(-(sigma**2) / 2))
        # The deviation is that of the first step's recruits if they are known, or else of the last.
        first, deviation = int(state.recruited), state.deviation * (sigma > 0)
        if noise is None:
            carried = powers(rho, len(steps) + 1)[1 - first :][: len(steps)]
            return expected * np.exp(carried * deviation - (carried * sigma) ** 2 / 2)
        normal = noise.following(self.stream, rho, deviation / np.maximum(sigma, 1e-100), 1, first)
        return expected * np.exp(sigma * normal - sigma**2 / 2)


def variation(spec: Recruitment, first_year: int, steps_per_year: int, stock: str) -> Variation:
    shifts = sorted(spec.shifts, key=lambda shift: shift.year)
    starts = [max(0, (shift.year - first_year) * steps_per_year) for shift in shifts]
    return Variation(
        seasonal=_by_season(spec, steps_per_year),
        productivity=stack([spec.productivity, *(shift.productivity for shift in shifts)]),
        regime_starts=(0, *starts),
        sigma=draws(spec.sigma),
        autocorrelation=draws(spec.autocorrelation),
        stream=f"recruitment:{stock}",
        has_seasonal_past=spec.shares is not None,
    )


def _by_season(spec: Recruitment, steps_per_year: int) -> np.ndarray:
    if spec.shares is None:
        return np.exp(stack(spec.seasonal or [0.0] * steps_per_year))
    shares = stack(spec.shares)
    return steps_per_year * shares / total(shares)
