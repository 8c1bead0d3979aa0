"""Biology that is legal, but is probably a slip. Fits and operating models both ask."""

from collections.abc import Iterator

import numpy as np

from mse.notices import Notice, notice
from mse.population.spec import Biology
from mse.population.vectormath import normal_cdf

#: How far too few ages may lower the unfished biomass.
_TOLERANCE = 0.1
#: The share of an age's fish that may lie outside the length classes.
_OUTSIDE = 0.05
#: Survival to an age at which no fish is left to count.
_NONE_LEFT = 1e-3


def _lengths(biology: Biology, ages: int) -> np.ndarray:
    assert biology.growth
    l_inf = biology.growth.l_inf
    return l_inf - (l_inf - biology.recruit_length) * np.exp(-biology.growth.k * np.arange(ages))


def share_outside_bins(biology: Biology) -> float:
    """The largest, among the ages, of the share of their fish that no length class holds."""
    growth, bins = biology.growth, biology.length_bins
    assert growth and bins
    length = _lengths(biology, biology.ages)
    sd, low = growth.a0 + growth.cv * length, bins.first - bins.width / 2
    below = normal_cdf((low - length) / sd) if low > bins.width else 0.0
    return float(np.max(below + normal_cdf((length - bins.last - bins.width / 2) / sd)))


def cuts_off_growth(biology: Biology) -> bool:
    return biology.growth is not None and share_outside_bins(biology) > _OUTSIDE


def biology_doubts(biology: Biology) -> Iterator[Notice]:
    if biology.growth is None:
        return
    if cuts_off_growth(biology):
        bins = biology.length_bins
        assert bins
        yield (
            notice(
                "length-classes-too-short",
                "The length classes (length_bins, {first:g} to {last:g}) miss {share:.0%} of the "
                "fish of some age, so weights and reference points are wrong. Make them span 0 to "
                "{longest:.3g}.",
                first=bins.first,
                last=bins.last,
                share=share_outside_bins(biology),
                longest=biology.growth.longest,
            )
        )
    yield from _too_few_ages(biology)
    if biology.weight and 0 < (biology.weight.log_a or 0) < 0.1:
        yield notice(
            "log-a-looks-like-a",
            "weight.log_a is {log_a:g}, which looks like a. If so, call it a.",
            log_a=biology.weight.log_a,
        )


def _too_few_ages(biology: Biology) -> Iterator[Notice]:
    """Fish stop growing in the plus group, which matters if many get there while still small."""
    m = biology.natural_mortality or (biology.at_age.natural_mortality or [0.0])[-1]
    enough = min(int(np.ceil(-np.log(_NONE_LEFT) / m)), 100_000)
    if not biology.weight or enough <= biology.ages:
        return
    length, alive = _lengths(biology, enough), np.exp(-m * np.arange(enough))
    stunted = np.minimum(length, length[biology.ages - 1])
    lost = 1 - alive @ biology.weight.at(stunted) / (alive @ biology.weight.at(length))
    if lost > _TOLERANCE:
        assert biology.growth
        yield (
            notice(
                "too-few-ages",
                "With ages = {ages}, the plus group stops growing at {stunted:.3g}, far short of "
                "l_inf = {l_inf:g}, and the unfished biomass is {lost:.0%} too low. Use about "
                "{enough} ages.",
                ages=biology.ages,
                stunted=stunted[-1],
                l_inf=biology.growth.l_inf,
                lost=lost,
                enough=round(enough * 2 / 3),
            )
        )
