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

#: The audit's checks, in the order in which they are made.
CHECKS = (
    *("unfished", "target", "start", "joins", "blind"),
    *("trial", "error", "advice", "plausible", "replicates"),
)

_ASSUMED_RISK = 0.1
#: The verdict's other columns.
_RESERVED = ("procedure", "meets", "chosen", "choice")


class Scoring(Spec):
    """How the indicators are worked out."""

    last_years: Annotated[int, Field(ge=1)] | None = None
    """The last years of the projection, which are the scored ones. Unit: years. If absent: all."""
    cpue_threshold: NonNegative | None = None
    """The catch rate above which `p_high_cpue` counts a step. Unit: as CPUE. If absent: CPUE at the
    target."""
    weights: dict[Scored, NonNegative] = Field(default_factory=dict)
    """The weight of each indicator in the 2025 study's scores. The verdict does not use them. Unit:
    relative weights. If absent: 1 each."""
    risk_ceiling: Fraction = 1.0
    """In those scores, a rule whose `p_collapse` is higher, for any stock, ranks last. Below 0.1,
    it also bounds the assumed objective. Unit: chance."""
    status: Literal["step", "year"] = "step"
    """Whether status and risk go by each `step`, or by each `year`'s mean SSB and F. Use `year`
    with seasons or closures."""
    reference: Literal["assessed", "true", "dynamic"] = "assessed"
    """The points that status is judged by: the `assessed` stock's, the scenario's `true` ones, or
    those scaled by `dynamic` B0."""
    dynamic_b0: bool = False
    """Store the SSB of the same stock never fished."""

    @property
    def stores_dynamic_b0(self) -> bool:
        return self.dynamic_b0 or self.reference == "dynamic"


class Objective(Spec):
    """A bound that a procedure must keep, for every stock."""

    title: Text = ""
    """Its name on the page, as text or by language."""
    indicator: str
    """A built-in indicator, such as `p_collapse`, `risk_max` or `catch_p10`, or a plugin's."""
    at_most: float | None = None
    """The highest value that meets it. Unit: the indicator's: 5% is 0.05, and catch is per step. If
    absent: give `at_least`."""
    at_least: float | None = None
    """The lowest value that meets it. Unit: the indicator's: 5% is 0.05, and catch is per step. If
    absent: give `at_most`."""
    window: str | None = None
    """The name of the window of years that it covers. If absent: the scored years."""
    scenarios: Literal["pooled", "each"] = "pooled"
    """Whether it must hold over the scenarios `pooled` by weight, or in `each`."""
    assumed: bool = False
    """Set it if managers have not adopted the objective. The page says so."""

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
    """What picks the best of the procedures that meet every objective."""

    maximise: str | None = None
    """The indicator of which more is better. If absent: `catch`, or `catch_ratio` where a model is
    `relative` or the units differ."""
    minimise: str | None = None
    """An indicator of which less is better, in its place. If absent: see `maximise`."""
    window: str | None = None
    """The name of the window of years that it covers. If absent: the scored years."""

    def check(self) -> None:
        if self.maximise is not None and self.minimise is not None:
            raise KeyProblem("minimise", tr("give only one of maximise and minimise."))

    @property
    def sign(self) -> int:
        return 1 if self.minimise is None else -1


class Auditing(Spec):
    """What the study has to say to its audit. It changes no number."""

    accept: dict[str, Text] = Field(default_factory=dict)
    """For any check, such as `blind`, the reason for which its findings are accepted, as text or by
    language. The page shows it, and the check no longer fails."""

    def check(self) -> None:
        for name, reason in self.accept.items():
            if name not in CHECKS:
                problem = tr("the audit has no such check. {cure}", cure=suggest(name, CHECKS))
                raise KeyProblem(f"accept.{name}", problem)
            texts = [reason] if isinstance(reason, str) else list(reason.values())
            if not (texts and all(text.strip() for text in texts)):
                problem = tr("is empty. Say why the finding is accepted, or remove the key.")
                raise KeyProblem(f"accept.{name}", problem)


class Judging(Spec):
    """The part of an experiment that says how its result is judged."""

    indicators: Scoring = Scoring()
    """How the indicators are worked out."""
    windows: dict[str, Years] = Field(default_factory=dict)
    """Named spans, each a first and a last year. `short` is also the report's first years. Unit:
    years of the projection, from 1. If absent: `short`, `medium` and `long` are its thirds."""
    objectives: dict[str, Objective] = Field(default_factory=dict)
    """What a procedure must achieve, under names of your own. If absent: `p_collapse` at most 0.1,
    marked as assumed."""
    choice: Choice = Choice()
    """What picks among those that do."""
    audit: Auditing = Auditing()
    """The findings of the audit that the study accepts."""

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
