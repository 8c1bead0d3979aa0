"""How an experiment is judged: its windows of years, its objectives, and what it chooses by."""

import math
from collections.abc import Collection, Mapping
from typing import Annotated, Literal

from pydantic import Field

from mse.errors import suggest
from mse.formats.schema import Fraction, KeyProblem, NonNegative, Spec, Text
from mse.messages import tr
from mse.study.indicator_names import NAMES, is_chance, is_known, split_percentile

Scored = Literal[
    "p_overfished",
    "p_overfishing",
    "p_collapse",
    "p_green",
    "b_ratio",
    "catch",
    "catch_stability",
    "cpue",
    "p_high_cpue",
    "mean_length",
]
#: The first and last years, counted from 1.
Years = Annotated[list[Annotated[int, Field(ge=1)]], Field(min_length=2, max_length=2)]

_ASSUMED_RISK = 0.1
#: The verdict's other columns.
_RESERVED = ("procedure", "meets", "chosen", "choice")


class Scoring(Spec):
    last_years: Annotated[int, Field(ge=1)] | None = None
    cpue_threshold: NonNegative | None = None
    weights: dict[Scored, NonNegative] = Field(default_factory=dict)
    risk_ceiling: Fraction = 1.0
    status: Literal["step", "year"] = "step"
    reference: Literal["assessed", "true", "dynamic"] = "assessed"
    dynamic_b0: bool = False

    @property
    def stores_dynamic_b0(self) -> bool:
        return self.dynamic_b0 or self.reference == "dynamic"


class Objective(Spec):
    title: Text = ""
    indicator: str
    at_most: float | None = None
    at_least: float | None = None
    window: str | None = None
    scenarios: Literal["pooled", "each"] = "pooled"
    #: Whether the analyst chose it, for want of one that managers have adopted.
    assumed: bool = False

    def check(self) -> None:
        self.one_of("at_most", "at_least")
        if is_chance(self.indicator) and not 0 <= self.bound <= 1:
            key = "at_least" if self.at_most is None else "at_most"
            raise KeyProblem(key, tr("a chance is from 0 to 1. For 5%, write 0.05."))

    @property
    def bound(self) -> float:
        bound = self.at_least if self.at_most is None else self.at_most
        assert bound is not None
        return bound

    @property
    def sign(self) -> int:
        """1 if more is better."""
        return 1 if self.at_most is None else -1


class Choice(Spec):
    maximise: str | None = None
    minimise: str | None = None
    window: str | None = None

    def check(self) -> None:
        if self.maximise is not None and self.minimise is not None:
            raise KeyProblem("minimise", tr("give only one of maximise and minimise."))

    @property
    def sign(self) -> int:
        return 1 if self.minimise is None else -1


class Judging(Spec):
    """The part of an experiment that says how its result is judged."""

    indicators: Scoring = Scoring()
    windows: dict[str, Years] = Field(default_factory=dict)
    objectives: dict[str, Objective] = Field(default_factory=dict)
    choice: Choice = Choice()

    def all_windows(self, years: int) -> dict[str, list[int]]:
        """Those stated, and the thirds that they leave unnamed."""
        short, medium = math.ceil(years / 3), math.ceil(2 * years / 3)
        thirds = {
            "short": [1, short],
            "medium": [min(short + 1, medium), medium],
            "long": [min(medium + 1, years), years],
        }
        return thirds | self.windows

    def all_objectives(self) -> dict[str, Objective]:
        """Those stated, or else the one that is assumed."""
        risk = min(_ASSUMED_RISK, self.indicators.risk_ceiling)
        assumed = Objective(indicator="p_collapse", at_most=risk, assumed=True)
        return self.objectives or {"safe": assumed}

    def named_indicators(self) -> dict[str, str]:
        """Each that is judged or chosen by, under the key that names it."""
        named: dict[str, str | None] = {
            f"objectives.{name}.indicator": each.indicator for name, each in self.objectives.items()
        }
        named |= {"choice.maximise": self.choice.maximise, "choice.minimise": self.choice.minimise}
        return {key: name for key, name in named.items() if name is not None}

    def check_years(self, years: int) -> None:
        if (self.indicators.last_years or 1) > years:
            raise KeyProblem("indicators.last_years", tr("should not be more than years."))
        for name, (first, last) in self.windows.items():
            if not first <= last <= years:
                raise KeyProblem(
                    f"windows.{name}",
                    tr(
                        "should be a first and a last year of the projection, from 1 to {years}.",
                        years=years,
                    ),
                )
        asking = {f"objectives.{name}": each.window for name, each in self.objectives.items()}
        for key, window in (asking | {"choice": self.choice.window}).items():
            check_window(window, self.all_windows(years), f"{key}.window")
        for name, objective in self.objectives.items():
            scored = [1, self.indicators.last_years or years]
            first, last = self.all_windows(years).get(objective.window or "", scored)
            is_deadline = objective.indicator.startswith("years_to_rebuild")
            if is_deadline and (objective.at_most or 0) > last - first:
                raise KeyProblem(
                    f"objectives.{name}.at_most",
                    tr(
                        "the window cannot show more than {most} years. Give a longer one.",
                        most=last - first,
                    ),
                )
            if name in _RESERVED or name.endswith("_se"):
                raise KeyProblem(
                    f"objectives.{name}", tr("the verdict has such a column. Rename it.")
                )


def check_choice_over_stocks(indicator: str | None, one_unit: bool) -> None:
    base, level = split_percentile(indicator or "")
    if base in ("catch", "catch_ratio") and level is not None:
        raise KeyProblem(
            "choice",
            tr(
                "{indicator} does not add up over stocks. Make it an objective, which holds for "
                "each.",
                indicator=indicator,
            ),
        )
    if indicator == "catch" and not one_unit:
        raise KeyProblem("choice", tr("the stocks' catches are not in one unit. Use catch_ratio."))


def check_window(window: str | None, windows: Mapping[str, object], key: str) -> None:
    if window is not None and window not in windows:
        raise KeyProblem(
            key, tr("no window is '{window}'. {cure}", window=window, cure=suggest(window, windows))
        )


def check_indicator(name: str, own: Collection[str], key: str) -> None:
    if not is_known(name, own):
        cure = suggest(name, [*NAMES, *own])
        raise KeyProblem(
            key,
            tr(
                "no indicator is '{name}'. {cure} Your own needs --plugin FILE.",
                name=name,
                cure=cure,
            ),
        )
