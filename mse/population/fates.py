"""What becomes of the fish that a gear meets: landed, discarded dead, or let go alive."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mse.population.arrays import stack, total
from mse.population.biology import Schedules
from mse.population.fishing_spec import Retention
from mse.population.model_spec import Fleet

#: A size limit may fall anywhere within a length class, so each is read at these points.
_WITHIN_CLASS = (np.arange(20) + 0.5) / 20 - 0.5


@dataclass(frozen=True)
class Fates:
    """Arrays are (fleet, age, draw), unless they say otherwise."""

    catch_weight: np.ndarray
    retention: np.ndarray
    #: (fleet, 1, draw).
    discard_mortality: np.ndarray
    #: (fleet, class, draw): the share that its length lets be kept.
    at_length: np.ndarray
    #: What that comes to at each age: shares of numbers and of weight, and length times share.
    of_numbers: np.ndarray
    of_weight: np.ndarray
    of_length: np.ndarray
    #: The same without the fleets' own retention at length, which a table by year may replace.
    by_age_alone: "Fates | None" = None

    @property
    def kept(self) -> np.ndarray:
        return self.retention * self.of_numbers

    @property
    def kept_weight(self) -> np.ndarray:
        return self.retention * self.of_weight

    @cached_property
    def keeps_all(self) -> bool:
        return bool(np.all(self.kept == 1) and np.all(self.kept_weight == 1))

    @property
    def killed(self) -> np.ndarray:
        return self.kept + (1 - self.kept) * self.discard_mortality

    @property
    def landed(self) -> np.ndarray:
        """The weight landed for each fish that is met."""
        return self.catch_weight * self.kept_weight

    @property
    def discarded(self) -> np.ndarray:
        """The weight discarded dead for each fish that is met."""
        return self.catch_weight * np.maximum(1 - self.kept_weight, 0) * self.discard_mortality

    def in_year(
        self, catch_weight: np.ndarray, retention: np.ndarray, by_length: np.ndarray
    ) -> "Fates":
        """`by_length` is 1 for each fleet whose own retention at length still holds, and else 0."""
        fates = replace(self, catch_weight=catch_weight, retention=retention, by_age_alone=None)
        if self.by_age_alone is None or by_length.all():
            return fates
        shares = {
            name: np.where(by_length > 0, getattr(self, name), getattr(self.by_age_alone, name))
            for name in ("at_length", "of_numbers", "of_weight", "of_length")
        }
        return replace(fates, **shares)

    def keeping(self, at_length: np.ndarray, biology: Schedules) -> "Fates":
        """The same with another retention at length."""
        key = biology.key()
        mass, midpoints = key * biology.class_weight, np.array(biology.midpoints)[:, None, None]
        shares = at_length[:, :, None]
        return replace(
            self,
            at_length=at_length,
            of_numbers=stack(total(key * share) / total(key) for share in shares),
            of_weight=stack(total(mass * share) / total(mass) for share in shares),
            of_length=stack(total(key * share * midpoints) for share in shares),
        )


def by_class(retention: Retention | None, biology: Schedules) -> np.ndarray:
    """The (class, draw) share that is kept."""
    midpoints = np.array(biology.midpoints)[:, None]
    if retention is None:
        return np.ones_like(midpoints)
    offsets = _WITHIN_CLASS * (midpoints[1] - midpoints[0])
    return total(retention.at(midpoints + offset) for offset in offsets) / len(offsets)


def fates_of(fleets: list[Fleet], biology: Schedules) -> Fates:
    whole = np.ones((len(fleets), biology.ages, 1))
    retentions = [fleet.retention for fleet in fleets]
    dying = [1.0 if f.discard_mortality is None else f.discard_mortality for f in fleets]
    fates = Fates(
        catch_weight=stack(
            stack(f.catch_weight) if f.catch_weight else biology.catch_weight for f in fleets
        ),
        retention=stack(stack(r.values) if r and r.values else whole[0] for r in retentions),
        discard_mortality=stack(dying)[:, None],
        at_length=np.ones((len(fleets), max(len(biology.midpoints), 1), 1)),
        of_numbers=whole,
        of_weight=whole,
        of_length=whole * biology.binned_length,
    )
    if any(r and r.values is None for r in retentions):
        by_length = fates.keeping(stack(by_class(r, biology) for r in retentions), biology)
        return replace(by_length, by_age_alone=fates)
    return fates
