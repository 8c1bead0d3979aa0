"""The catch that a procedure means: landings or dead fish, and of which fleets."""

from dataclasses import dataclass, replace

import numpy as np

from mse.formats.catches import CatchKind
from mse.formats.series import Series
from mse.formats.time_series import TimeSeries
from mse.population.arrays import draw_count, spread, total
from mse.population.model import Assessed
from mse.population.model_spec import ModelSpec


@dataclass(frozen=True)
class CountedCatch:
    """The history, the limit, the rules and the advice sheet all ask this for their catch."""

    kind: CatchKind = "landings"
    #: The believed fleets that a limit binds: those that follow advice and have such a catch.
    fleets: tuple[str, ...] = ()
    #: Their expected part of the catch of all fleets, which is the catch that tables give.
    share: float = 1.0
    #: The dead catch that is expected for each tonne of landings.
    dead_per_landed: float = 1.0
    #: Each season's fishing over the year's mean, by which a year's catch is shared out.
    seasonal: tuple[float, ...] = (1.0,)

    def catch_in(self, series: Series) -> TimeSeries | None:
        """A table's catch of all fleets."""
        catch = series.catch(self.kind)
        if catch and series.yearly:
            catch = TimeSeries(catch.first, catch.values * np.resize(self.seasonal, len(series)))
        return catch and catch.times(self._factor(series.catches.kind_for(self.kind)))

    def limits_in(self, series: Series) -> dict[int, float]:
        """The limit that a table gives from each step of the projection on."""
        factor = 1.0
        if series.advice.kind_for(self.kind) != self.kind:
            factor = series.catches.last_dead_per_landed() or self.dead_per_landed
        return {step: factor * limit for step, limit in series.limits(self.kind).items()}

    def adds_discards_to(self, series: Series) -> bool:
        """Whether the table has landings alone, to which the expected discards are added."""
        return self._factor(series.catches.kind_for(self.kind)) != 1

    def _factor(self, given: CatchKind) -> float:
        return 1.0 if given == self.kind else self.dead_per_landed


def limit_before(limits: dict[int, float], step: int) -> float | None:
    """The latest limit that was advised from an earlier step on."""
    earlier = [each for each in limits if each < step]
    return limits[max(earlier)] if earlier else None


def counted_catch(kind: CatchKind, spec: ModelSpec, assessed: Assessed) -> CountedCatch:
    """Shares are those of the first year at the starting F, before any of a procedure's measures,
    since that is how the history was fished."""
    fleets, stock = assessed.fleets, assessed.fishery.stock.counting(kind)
    has_catch = stock.fleets_with_catch(spec.years_that_differ).any(axis=0)
    is_bound = np.logical_and(has_catch, fleets.follows_advice)
    bound = tuple(name for name, binds in zip(fleets.names, is_bound, strict=True) if binds)
    effort = total(fleets.seasonal * fleets.shares[:, None] * np.reshape(has_catch, (-1, 1, 1)))
    by_season = effort.mean(axis=-1) + 1e-100
    plain = CountedCatch(kind, bound, seasonal=tuple((by_season / by_season.mean()).tolist()))
    if is_bound.all() and (kind == "landings" or not spec.discarding):
        return plain
    counted, landed = (_first_year(assessed, each) for each in (kind, "landings"))
    if not landed.any():
        return plain
    share = counted[is_bound].sum() / counted.sum()
    return replace(plain, share=float(share), dead_per_landed=float(counted.sum() / landed.sum()))


def _first_year(assessed: Assessed, kind: CatchKind) -> np.ndarray:
    """Each fleet's catch. A fishery that starts closed is taken at the target F."""
    f = np.where(assessed.start_f > 0, assessed.start_f, assessed.reference.f_target)
    effort = assessed.fleets.seasonal.swapaxes(0, 1) * assessed.fleets.shares * f
    stock = assessed.fishery.stock.counting(kind)
    count = draw_count(stock, assessed.start, effort)
    population = stock.population(assessed.start, count, range(len(effort)))
    by_season = (population.advance(f, step).catch for step, f in enumerate(spread(effort, count)))
    return total(by_season).mean(axis=-1)
