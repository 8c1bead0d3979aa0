"""The yearly cycle of a believed stock, for judging a method that takes every step as alike."""

from typing import NamedTuple

import numpy as np

from mse.management.estimate import Setting
from mse.management.estimators.fitted import age_stock_of
from mse.population.arrays import total

#: Lifetimes that a stock is given to fall into its yearly cycle.
_SETTLING_LIVES = 3


class Cycle(NamedTuple):
    """A year of a stock that has settled under the target F."""

    #: (season, bin, 1) expected catch at length of the sampled fleets.
    lengths: np.ndarray
    #: The year's SSB for each recruit, over its unfished value.
    per_recruit: np.ndarray


def cycle_at_target(setting: Setting) -> Cycle:
    spec, stock, fleets = setting.spec, age_stock_of(setting).held_at(0), setting.fleets
    year = stock.in_step(0)
    f, seasons = setting.reference.f_target, range(spec.steps_per_year)
    effort = np.ascontiguousarray(fleets.seasonal.swapaxes(0, 1) * fleets.shares * f)
    is_sampled = np.array([[spec.observation.lengths.fleet in (None, n)] for n in fleets.names])
    state = setting.fishery.at(f).structure.scaled(setting.reference.b_target)
    for _ in range(max(10, _SETTLING_LIVES * year.biology.ages // len(seasons))):
        population, lengths, outcomes = stock.population(state, 1, seasons), [], []
        for season in seasons:
            outcomes.append(population.advance(effort[season], season))
            lengths.append(population.lengths_caught(effort[season] * is_sampled))
        state = population.state()
    ssb, recruits = total(o.ssb for o in outcomes), total(o.recruits for o in outcomes)
    return Cycle(np.array(lengths), ssb / np.maximum(recruits * year.unfished_per_recruit, 1e-300))
