"""Many fits of the production model at once, each from a cold start of its own, without JAX."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mse.assessment.batched import Minima, minimise
from mse.assessment.production.equations import FEWEST_OBSERVED, WEAK_PRIORS, at_msy, prior_misfit
from mse.assessment.production.lanes import Filtered, filtered
from mse.population.arrays import total

#: The rows of the parameters, which are logs. Each index's q·K follows, and then each one's error.
#: Data tell of MSY and of q·K far better than of K, so these keep the differences accurate.
_ROWS = ("msy", "r", "depletion", "sigma")
#: Values of MSY over B_MSY: those that a search starts from in turn, and its bounds.
_HARVESTS, _HARVEST_BOUNDS = (0.15, 0.4, 0.04), (1e-3, 0.95)
_DIFFERENCE = 1e-5


class Fits(NamedTuple):
    """A value for each fit. They mean nothing where it has not `converged`."""

    converged: np.ndarray
    objective: np.ndarray
    r: np.ndarray
    k: np.ndarray
    msy: np.ndarray
    #: The first index's catchability.
    q: np.ndarray
    biomass: np.ndarray
    #: From the error of the parameters and that of the state together.
    biomass_se: np.ndarray


@dataclass(frozen=True)
class Batch:
    """With the defaults, each fit's objective is that of `mse fit production`."""

    #: (year, fit), and (year, index, fit) with NaN where there is no value.
    catch: np.ndarray
    log_indices: np.ndarray
    p: float = 2.0
    #: (median, log sd). An sd of 0 holds any but K.
    priors: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    #: The (fit,) unit of the priors on MSY and K, and of the range that K is softly kept within.
    unit: np.ndarray | None = None
    k_range: tuple[float, float] | None = None
    #: Whether process error has a mean of 1, and not a median.
    bias_correction: bool = True
    #: Whether the first biomass and the scale of q are integrated out, as the later biomass is.
    marginal: bool = False

    def fit(self, following: bool = False) -> Fits:
        """The biomass is the last year's or, if `following`, the next year's."""
        if len(self.catch) < FEWEST_OBSERVED:
            unknown = np.full((len(Fits._fields) - 1, self.catch.shape[1]), np.nan)
            return Fits(np.zeros(self.catch.shape[1], bool), *unknown)
        with np.errstate(all="ignore"):
            fits = self._from(_HARVESTS[0], following)
            for harvest in _HARVESTS[1:]:
                if (rows := np.flatnonzero(~fits.converged)).size:
                    again = self._of(rows)._from(harvest, following)
                    for values, new in zip(fits, again, strict=True):
                        values[rows] = new
        return fits

    def _of(self, rows: np.ndarray) -> "Batch":
        unit = None if self.unit is None else self.unit[rows]
        catch, indices = self.catch.take(rows, axis=-1), self.log_indices.take(rows, axis=-1)
        return replace(self, catch=catch, log_indices=indices, unit=unit)

    @property
    def _priors(self) -> dict[str, tuple[float, float]]:
        return WEAK_PRIORS | dict(self.priors)

    @property
    def _names(self) -> list[str]:
        count = self.log_indices.shape[1]
        return [*_ROWS, *["q"] * count, *["observation_sigma"] * count]

    @property
    def _held(self) -> set[str]:
        held = {name for name, (_, sd) in self._priors.items() if not sd}
        return held | {"depletion"} if self.marginal else held

    @property
    def _log_unit(self) -> np.ndarray | float:
        return 0.0 if self.unit is None else np.log(self.unit)

    def _log_k(self, x: np.ndarray) -> np.ndarray:
        return x[0] - x[1] - math.log(math.prod(at_msy(self.p)))

    def _from(self, harvest: float, following: bool) -> Fits:
        start, lower, upper = self._start(harvest)
        free = [row for row, name in enumerate(self._names) if name not in self._held]

        def objective(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
            x = np.repeat(start[:, None, rows], values.shape[1], axis=1)
            x[free] = values
            return (self if len(rows) == start.shape[1] else self._of(rows))._objective(x)

        minima = minimise(objective, start[free], lower[free], upper[free], central=True)
        x = start.copy()
        x[free] = minima.x
        # On a bound of MSY or r, the data say nothing of the stock's size.
        inside = [(lower[row] < x[row]) & (x[row] < upper[row]) for row in free if row < 2]
        minima = minima._replace(converged=minima.converged & np.all(inside, axis=0))
        return self._findings(x, free, minima, following)

    def _start(self, harvest: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The (parameter, fit) start, and its bounds."""
        per_r, count = at_msy(self.p)[1], self.log_indices.shape[1]
        most = np.log(self.catch.max(axis=0))
        highest = np.nan_to_num(np.fmax.reduce(self.log_indices, axis=0))
        rows = [
            (most, most - 7, most + 5),
            tuple(math.log(value / per_r) for value in (harvest, *_HARVEST_BOUNDS)),
            (math.log(self._priors["depletion"][0]), -7.0, 3.0),
            (math.log(0.1), -12.0, 1.0),
            *((level, level - 10, level + 10) for level in highest),
            *[(math.log(0.2), -12.0, 1.0)] * count,
        ]
        table = np.array([np.broadcast_arrays(most, *row)[1:] for row in rows]).swapaxes(0, 1)
        for row, name in enumerate(self._names):
            if name in self._held:
                unit = self._log_unit if name == "msy" else 0.0
                table[0, row] = math.log(self._priors[name][0]) + unit
        return table[0], table[1], table[2]

    def _filtered(self, x: np.ndarray) -> Filtered:
        log_k = self._log_k(x)
        gears = x[len(_ROWS) :].reshape(2, -1, *log_k.shape).copy()
        gears[0] -= log_k
        found = filtered(
            np.array([x[1], log_k, log_k + x[2], x[3]]),
            gears,
            np.ascontiguousarray(self.catch),
            np.ascontiguousarray(self.log_indices),
            float(self.p),
            float(self._priors["depletion"][1]) ** 2 if self.marginal else math.nan,
            0.5 * self.bias_correction,
        )
        return Filtered(*found)

    def _objective(self, x: np.ndarray) -> np.ndarray:
        """At (parameter, point, fit) values."""
        found, held, log_k = self._filtered(x), self._held, self._log_k(x) - self._log_unit
        logs = {name: x[row : row + 1] for row, name in enumerate(_ROWS)}
        errors = x[-self.log_indices.shape[1] :]
        logs |= {"msy": x[:1] - self._log_unit, "k": log_k[None], "observation_sigma": errors}
        priors = {n: (math.log(m), sd) for n, (m, sd) in self._priors.items() if n not in held}
        value = found.misfit + prior_misfit(logs, priors)
        if self.k_range:
            low, high = map(math.log, self.k_range)
            square = ((2 * log_k - low - high) / (high - low)) ** 2
            value += square * square * square
        return value + 0.5 * np.log(found.information) if self.marginal else value

    def _findings(self, x: np.ndarray, free: list[int], minima: Minima, following: bool) -> Fits:
        steps = _DIFFERENCE * np.eye(len(x))[:, free]
        offsets = np.column_stack([np.zeros(len(x)), steps, -steps])
        found = self._filtered(x[:, None] + offsets[..., None])
        mean = found.following if following else found.last
        variance = (found.following_variance if following else found.last_variance)[0]
        slopes = (mean[1 : len(free) + 1] - mean[len(free) + 1 :]) / (2 * _DIFFERENCE)
        variance = variance + total(slopes * total(minima.covariance.T * slopes[:, None]))
        biomass, log_k = np.exp(mean[0]), self._log_k(x)
        observed = np.isfinite(self.log_indices).any(axis=1).sum(axis=0)
        is_sound = np.isfinite(biomass * variance) & (np.exp(found.last[0]) > self.catch[-1])
        return Fits(
            converged=minima.converged & is_sound & (observed >= FEWEST_OBSERVED),
            objective=minima.objective,
            r=np.exp(x[1]),
            k=np.exp(log_k),
            msy=np.exp(x[0]),
            q=np.exp(x[len(_ROWS)] - log_k),
            biomass=biomass,
            biomass_se=biomass * np.sqrt(variance),
        )
