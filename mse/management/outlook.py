"""The coming year as managers foresee it, on the assessed stock's own dynamics."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from mse.population.arrays import Noise, total
from mse.population.model import Assessed, Fleets
from mse.population.stock import State


@dataclass(frozen=True)
class Forecast:
    """One year from `state`, whose log error has standard deviation `sigma`."""

    assessed: Assessed
    fleets: Fleets
    state: State
    sigma: np.ndarray | float = 0.0
    noise: Noise | None = None

    def project(self, f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The year's mean SSB, and its catch by the fleets that follow an advised `f`."""
        fleets, seasons = self.fleets, self.fleets.seasonal.shape[1]
        follows = np.array(fleets.follows_advice)[:, None]
        effort = np.where(follows, f, self.assessed.start_f) * fleets.shares
        population = self.assessed.fishery.stock.population(self.state, len(f), seasons, self.noise)
        steps = [
            population.advance(effort * fleets.seasonal[:, season], season)
            for season in range(seasons)
        ]
        catch = total(total(outcome.catch * follows) for outcome in steps)
        return total(outcome.ssb for outcome in steps) / seasons, catch

    def catch(self, f: np.ndarray) -> np.ndarray:
        return self.project(f)[1]

    def risk(self, f: np.ndarray) -> np.ndarray:
        ssb = np.maximum(self.project(f)[0], 1e-200)
        return ndtr(np.log(self.assessed.reference.b_limit / ssb) / np.maximum(self.sigma, 1e-12))
