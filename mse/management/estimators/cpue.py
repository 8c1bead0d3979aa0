"""Status read straight from the catch rate."""

from typing import Annotated

from pydantic import Field

from mse.management.estimate import ESTIMATORS, Estimate, Estimator
from mse.management.observation import Observations, power
from mse.population.arrays import draws, total


@ESTIMATORS.register("cpue")
class CatchRate(Estimator):
    """Recent mean CPUE over CPUE at the target (ρ), with recent catch over the target's (φ).

    With `hyperstability` below 1, the index that managers read falls more slowly than the stock.
    """

    reads = ("catch", "cpue")
    years: Annotated[int, Field(ge=1)] = 2
    hyperstability: Annotated[float, Field(gt=0, le=5)] = 1.0

    def __call__(self, data: Observations) -> Estimate:
        relative = data.last("cpue", self.years) / data.reference.cpue_target
        catch = data.last("catch", self.years)
        return Estimate(
            status=total(power(relative, draws(self.hyperstability))) / len(relative),
            catch_ratio=total(catch) / len(catch) / data.reference.catch_target,
        )
