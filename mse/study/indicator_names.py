"""The names of the built-in indicators, so that a study can be checked before it is run."""

import re
from collections.abc import Collection

#: Means over the futures, or ratios of sums.
MEANS = (
    *("b_ratio", "f_ratio", "catch_ratio"),
    *("p_overfished", "p_overfishing", "p_collapse", "p_green"),
    *("catch", "cpue", "mean_length", "p_high_cpue"),
    *("catch_variation", "effort_variation", "catch_stability", "catch_change"),
    *("risk_ever", "risk_max", "shortfall", "p_shortfall", "p_failed"),
    *("p_closed", "dynamic_depletion"),
    *("discards", "discard_share"),
)
#: Medians over the futures.
MEDIANS = ("lowest_depletion", "final_status", "limit_change", "years_to_rebuild")
#: Those with a value for each future, which therefore have percentiles, as in catch_p10.
BY_FUTURE = (*MEDIANS, "b_ratio", "f_ratio", "catch_ratio", "catch", "dynamic_depletion")
#: The columns of a table of indicators.
NAMES = (*MEANS, *MEDIANS, "lowest_depletion_p15", "catch_p10", "catch_p50", "catch_p90")
#: Those that only a catch limit has.
OF_LIMITS = ("shortfall", "p_shortfall")
#: Those that only a fishery with discards has.
OF_CPUE = ("cpue", "p_high_cpue")
OF_DISCARDS = ("discards", "discard_share")

_LOWER_IS_BETTER = {
    *("f_ratio", "p_overfished", "p_overfishing", "p_collapse", "risk_ever", "risk_max"),
    *("catch_variation", "effort_variation", "shortfall", "p_shortfall", "p_failed"),
    *("p_closed", "limit_change", "years_to_rebuild", *OF_DISCARDS),
}


def split_percentile(name: str) -> tuple[str, float | None]:
    """The indicator that a name is of, and the quantile over futures that it asks for, if any."""
    if found := re.fullmatch(r"(.+)_p([1-9]\d?)", name):
        return found[1], int(found[2]) / 100
    return name, 0.5 if name in MEDIANS else None


def is_built_in(name: str) -> bool:
    return name in NAMES or split_percentile(name)[0] in BY_FUTURE


def is_known(name: str, own: Collection[str]) -> bool:
    return is_built_in(name) or split_percentile(name)[0] in own


def is_chance(name: str) -> bool:
    return name in MEANS and name.startswith(("p_", "risk_"))


def lower_is_better(name: str) -> bool:
    return split_percentile(name)[0] in _LOWER_IS_BETTER
