"""Status read straight from the catch rate."""

import math
from typing import Annotated

from pydantic import Field

from mse.management.data import Observations, mean_of_known
from mse.management.estimate import ESTIMATORS, Estimate, Estimator, Setting
from mse.population.arrays import draws, power, total
from mse.population.model_spec import ModelSpec


@ESTIMATORS.register("cpue")
class CatchRate(Estimator):
    """Recent mean CPUE over CPUE at the target (ρ), with recent catch over the target's (φ).

    With `hyperstability` below 1, the index that managers read falls more slowly than the stock.
    """

    reads = ("catch", "cpue")
    years: Annotated[int, Field(ge=1)] = 2
    """The latest years whose CPUE and catch are averaged. Unit: years."""
    hyperstability: Annotated[float, Field(gt=0, le=5)] = 1.0
    """The index that is read is CPUE over its target, to this power. Unit: exponent."""

    def prepare(self, setting: Setting) -> float:
        return setting.spec.observation.cpue.sigma

    def log_error(self, spec: ModelSpec) -> float:
        return self._sigma_of_mean(spec.observation.cpue.sigma, self.years * spec.steps_per_year)

    def _sigma_of_mean(self, sigma: float, steps: int) -> float:
        return self.hyperstability * sigma / math.sqrt(steps)

    def __call__(self, data: Observations) -> Estimate:
        relative = data.cpue_over_target(self.years)
        catch = data.last("catch", self.years)
        return Estimate(
            status=mean_of_known(power(relative, draws(self.hyperstability))),
            catch_ratio=total(catch) / len(catch) / data.reference.catch_target,
            sigma=self._sigma_of_mean(data.setup, len(relative)),
        )
