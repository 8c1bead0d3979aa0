"""LBSPR's compiled objective. Each inner loop runs over many fits, so that it is vectorised.

`x` holds the logs of SL50, of SL95 − SL50 and of F/M. Lengths are shares of l_inf.
"""

import math
from typing import NamedTuple

import numpy as np

from mse.population.compiling import inlined, kernel
from mse.population.vectormath import exp, log

#: Keeps a fish that the model cannot explain from making the objective infinite.
FLOOR = 1e-6
_LN19 = math.log(19)
#: The penalty on SL50 is the density of Beta(5, 0.01), and this is its constant.
_BETA = math.gamma(5.01) / (math.gamma(5) * math.gamma(0.01))
#: So many columns at a time stay in the processor's nearest cache.
_CHUNK = 128


class Grid(NamedTuple):
    """Length classes from zero to the longest fish, and the groups that grow through them."""

    edges: np.ndarray
    midpoints: np.ndarray
    #: Each group's asymptote, and its share of the recruits.
    asymptotes: np.ndarray
    recruits: np.ndarray
    #: (class, group): k times the time that it takes to grow through; infinite if it never does.
    passage: np.ndarray
    m_over_k: float
    #: The class in which each one's fish are counted: itself, unless an open class holds it.
    counted_in: np.ndarray


@inlined
def _thin(alive: np.ndarray, z: np.ndarray, passage: float, leaving: np.ndarray) -> None:
    """Takes one group through a class, and adds its survivors to `leaving`."""
    for i in range(len(z)):
        alive[i] *= exp(-passage * z[i])
        leaving[i] += alive[i]


@kernel
def catch_shares(x: np.ndarray, grid: Grid) -> np.ndarray:
    """The (class, fit) shares of the catch, at (parameter, fit) values."""
    fits, groups = x.shape[1], len(grid.recruits)
    shares, alive = np.zeros((len(grid.midpoints), fits)), np.empty((groups, fits))
    sl50, steepness, f_over_m = np.empty(fits), np.empty(fits), np.empty(fits)
    z, entering, leaving, whole = np.empty(fits), np.ones(fits), np.zeros(fits), np.zeros(fits)
    for i in range(fits):
        sl50[i], steepness[i], f_over_m[i] = exp(x[0, i]), _LN19 * exp(-x[1, i]), exp(x[2, i])
    for group in range(groups):
        alive[group] = grid.recruits[group]
    for c in range(np.searchsorted(grid.edges[:-1], grid.asymptotes[-1])):
        edge, midpoint, share = grid.edges[c], grid.midpoints[c], shares[grid.counted_in[c]]
        for i in range(fits):
            z[i] = grid.m_over_k * (1 + f_over_m[i] / (1 + exp(steepness[i] * (sl50[i] - edge))))
        for group in range(groups):
            if grid.passage[c, group] < np.inf:
                _thin(alive[group], z, grid.passage[c, group], leaving)
        for i in range(fits):
            odds = exp(steepness[i] * (sl50[i] - midpoint))
            caught = (entering[i] - leaving[i]) / (z[i] * (1 + odds))
            share[i] += caught
            whole[i] += caught
        entering, leaving = leaving, entering
        leaving[:] = 0.0
    for share in shares:
        for i in range(fits):
            share[i] /= whole[i]
    return shares


@kernel
def misfit(
    x: np.ndarray, samples: np.ndarray, observed: np.ndarray, perfect: np.ndarray, grid: Grid
) -> np.ndarray:
    """The objective for one fish, at each column of `x`, of the sample that `samples` names.

    `observed` holds (class, sample) shares, and `perfect` each sample's highest log likelihood.
    """
    values = np.empty(len(samples))
    for first in range(0, len(samples), _CHUNK):
        own, value = samples[first : first + _CHUNK], values[first : first + _CHUNK]
        shares = catch_shares(x[:, first : first + _CHUNK].copy(), grid)
        value[:] = perfect[own]
        for c in range(len(shares)):
            share, seen = shares[c], observed[c]
            for i in range(len(own)):
                share[i] = log(share[i] + FLOOR)
            for i in range(len(own)):
                value[i] -= seen[own[i]] * share[i]
        log_sl50 = x[0, first : first + _CHUNK]
        for i in range(len(own)):
            value[i] *= 1 + _BETA * exp(4 * log_sl50[i] - 0.99 * log(1 - exp(log_sl50[i])))
    return values
