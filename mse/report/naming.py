"""What a result's rules, scenarios, stocks and indicators are called, in the reader's language."""

import math
from collections import Counter
from collections.abc import Iterable

from mse.formats.toml import Document
from mse.performance.evaluation import Evaluation, Span
from mse.report.language import Language
from mse.study.indicator_names import is_chance, split_percentile
from mse.study.objectives import Objective

_AMOUNTS = ("catch", "cpue", "shortfall")
_MOST_LISTED = 8


def _displayed(entries: dict[str, Document], t: Language, group: dict[str, str]) -> dict[str, str]:
    """Labels, or else names. Where several share a label, their swept values tell them apart."""
    labels = {name: t.text(entry["label"]) for name, entry in entries.items()}
    counts = Counter((group.get(name), label) for name, label in labels.items())
    shown = {}
    for name, label in labels.items():
        swept = " ".join(word for word in name.split(" ")[1:] if "=" in word)
        is_shared = counts[group.get(name), label] > 1
        shown[name] = f"{label} ({swept or name})" if label and is_shared else label or name
    distinct = len({(group.get(name), text) for name, text in shown.items()}) == len(shown)
    return shown if distinct else {name: name for name in shown}


class Names:
    def __init__(self, evaluation: Evaluation, t: Language) -> None:
        self.evaluation, self.t, experiment = evaluation, t, evaluation.experiment
        self.rules = _displayed(experiment["procedures"], t, {})
        stocks = {name: each["model"]["stock"] for name, each in experiment["scenarios"].items()}
        self._scenarios = _displayed(experiment["scenarios"], t, stocks)
        self.several_stocks = len(evaluation.stocks) > 1

    def stock(self, stock: str) -> str:
        return stock[:1].upper() + stock[1:] if stock else self.t("label.unnamed_stock")

    def scenario(self, name: str, with_stock: bool = True) -> str:
        stock, shown = self.evaluation.stock_of(name), self._scenarios[name]
        if not self.several_stocks or shown == stock:
            return shown
        shown = shown.removeprefix(f"{stock}:")
        return f"{self.stock(stock)}: {shown}" if with_stock else shown

    def joined(self, words: Iterable[str]) -> str:
        *first, last = words
        if len(first) >= _MOST_LISTED:
            first, last = (
                first[: _MOST_LISTED - 1],
                self.t("label.more", count=len(first) + 2 - _MOST_LISTED),
            )
        return self.t("label.and", first=", ".join(first), last=last) if first else last

    def quoted(self, *rules: str) -> str:
        return self.joined(self.t("label.quoted", name=self.rules[rule]) for rule in rules)

    @property
    def step(self) -> str:
        seasons = self.evaluation.models[self.evaluation.scenarios[0]]["steps_per_year"]
        return self.t.section("step").get(str(seasons), self.t("step.other"))

    @property
    def catch_unit(self) -> str:
        unit = self.evaluation.models[self.evaluation.scenarios[0]]["units"]["biomass"]
        return f"{unit}/{self.step}"

    def indicator(self, name: str) -> str:
        base, level = split_percentile(name)
        own = self.evaluation.own.get(base)
        words = self.t.text(own.title) or base if own else self.t(f"indicator.{base}")
        if level is None or base == name:
            return words
        return self.t("label.percentile", name=words, level=round(100 * level))

    def heading(self, name: str) -> str:
        """With its unit."""
        unit = f" ({self.catch_unit})" if split_percentile(name)[0] == "catch" else ""
        return self.indicator(name) + unit

    def value(self, name: str, value: float, bound: float | None = None, span: Span = None) -> str:
        """With digits enough that it never looks to be on the wrong side of a `bound`."""
        base, t = split_percentile(name)[0], self.t
        if base == "years_to_rebuild" and value >= len(self.evaluation.window(span).lens.years):
            return t("label.never")
        share = is_chance(name) or base == "limit_change"
        for extra in range(6):
            shown = [self._number(base, each, share, extra) for each in (value, bound or 0)]
            if bound is None or shown[0] != shown[1] or math.isclose(value, bound, rel_tol=1e-9):
                break
        return shown[0]

    def _number(self, base: str, value: float, share: bool, extra: int) -> str:
        t = self.t
        if share:
            return (
                t("format.percent", value=t.number(100 * value, extra))
                if extra
                else t.percent(value)
            )
        if base in _AMOUNTS or base in self.evaluation.own:
            return t.number(value, digits=3 + extra)
        return (
            t.short(value, 3 + extra) if base == "years_to_rebuild" else t.number(value, 2 + extra)
        )

    def amount(self, name: str, value: float, span: Span) -> str:
        """With its unit."""
        unit = f" {self.catch_unit}" if split_percentile(name)[0] == "catch" else ""
        return self.value(name, value, span=span) + unit

    def difference(self, name: str, value: float) -> str:
        """In the indicator's unit, however small."""
        if is_chance(name):
            return self.t("format.percent", value=self.t.number(100 * value, digits=2))
        unit = f" {self.catch_unit}" if split_percentile(name)[0] == "catch" else ""
        return self.t.number(value, digits=2) + unit

    def years(self, span: Span) -> str:
        first, last = self.evaluation.window(span).calendar_years
        years = f"{first}–{last}" if last > first else str(first)
        # A model with no calendar counts its years from 1.
        return years if first > 1000 else self.t(f"label.year{'s' * (last > first)}", years=years)

    def bound(self, objective: Objective) -> str:
        t, bound = self.t, objective.bound
        share = is_chance(objective.indicator) or objective.indicator.startswith("limit_change")
        value = t("format.percent", value=t.short(100 * bound)) if share else t.short(bound)
        return t("verdict.at_least" if objective.sign > 0 else "verdict.at_most", value=value)

    def objective(self, objective: Objective) -> str:
        """In full, as a clause."""
        t, several = self.t, any(len(own) > 1 for own in self.evaluation.counted.values())
        parts = [f"{self.heading(objective.indicator)}: {self.bound(objective)}"]
        parts.append(self.years(objective.window))
        parts += [t(f"verdict.{objective.scenarios}")] * several
        parts += [t("verdict.every_stock")] * self.several_stocks
        return "; ".join(parts) + (f" ({t('verdict.assumed')})" if objective.assumed else "")
