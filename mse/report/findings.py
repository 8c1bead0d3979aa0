"""The verdict in plain sentences: which rule, at what cost, how surely, and on what assumptions."""

from collections.abc import Iterator
from dataclasses import dataclass

from mse.auditing.findings import audit_of
from mse.notices import Notice
from mse.performance.evaluation import Evaluation, Span
from mse.performance.information import value_of_information
from mse.performance.verdict import Trial, Verdict, over_stocks, worst
from mse.report.audit import AuditWords
from mse.report.language import Language
from mse.report.naming import Names

#: A difference in catch that is worth a sentence, and the most rules or trials that get one each.
_NOTICEABLE, _MOST_TOLD = 0.005, 4
#: A lead that may be sure and still not matter.
_SLIGHT = 0.01


@dataclass(frozen=True)
class Findings:
    verdict: Verdict
    names: Names

    @property
    def audit(self) -> AuditWords:
        return AuditWords(audit_of(self.verdict.evaluation.result), self.names.t)

    @property
    def basis(self) -> str:
        count = self.names.t.number(self.verdict.evaluation.replicates, 0)
        return self.names.t("summary.basis", years=self.names.years(None), replicates=count)

    @property
    def leaders(self) -> list[str]:
        return self.verdict.chosen[:_MOST_TOLD]

    @property
    def headline(self) -> str:
        verdict, t = self.verdict, self.names.t
        if not verdict.chosen:
            return t("verdict.untested" if verdict.meeting else "verdict.none")
        rules = self.names.quoted(*verdict.chosen)
        if len(verdict.chosen) > 1:
            return t("verdict.tie", rules=rules)
        return t("verdict.best" if len(verdict.meeting) > 1 else "verdict.only", rule=rules)

    @property
    def reasons(self) -> list[str]:
        """What stands behind the headline, and what the chosen rule costs."""
        found = [*self._standing(), *filter(None, [self.tie])]
        for rule in self.leaders:
            found += self._first_years(rule)
            found += self._closures(rule)
        return found

    @property
    def caveats(self) -> list[str]:
        """Where the headline would not hold."""
        found: list[str] = []
        for rule in self.leaders:
            found += [*self._close_calls(rule), *self._weak_scenario(rule), *self._robustness(rule)]
        for rule in filter(self.verdict.is_untested, self.verdict.meeting[:_MOST_TOLD]):
            share = self.names.t.percent(self.verdict.failed_share(rule))
            found.append(self._say("mostly_failed", rule, share=share))
        return [*found, *self._other_points()]

    def _say(self, key: str, rule: str, **values: object) -> str:
        return self.names.t(f"verdict.{key}", rule=self.names.quoted(rule), **values)

    def _outcome(self, trial: Trial, placed: bool = True) -> str:
        names, objective = self.names, trial.objective
        value = names.value(objective.indicator, trial.value, objective.bound, objective.window)
        text = names.t(
            "verdict.outcome",
            indicator=names.heading(objective.indicator),
            value=value,
            bound=names.bound(objective),
        )
        place = self.place(trial) if placed else ""
        return f"{text} ({place})" if place else text

    def place(self, trial: Trial) -> str:
        if trial.scenario is not None and len(self.verdict.evaluation.scenarios) > 1:
            return self.names.scenario(trial.scenario)
        return self.names.stock(trial.stock) if self.names.several_stocks else ""

    def _who_meets(self) -> Iterator[str]:
        """Unless the headline names them all."""
        verdict, names = self.verdict, self.names
        if len(verdict.meeting) > len(verdict.chosen):
            counts = {"count": len(verdict.meeting), "total": len(verdict.order)}
            yield names.t("verdict.meeting", rules=names.quoted(*verdict.meeting), **counts)

    def _standing(self) -> Iterator[str]:
        verdict, names = self.verdict, self.names
        if not verdict.meeting:
            nearest = verdict.order[0]
            for trial in (trial for trial in verdict.worst_trials(nearest) if not trial.met):
                yield self._say("nearest", nearest, outcome=self._outcome(trial))
            return
        yield from self._who_meets()
        if not verdict.chosen:
            return
        best, indicator = verdict.chosen[0], verdict.indicator
        rivals = [r for r in verdict.meeting if r != best and not verdict.is_untested(r)]
        values = [
            names.amount(indicator, verdict.merit[rule].value, verdict.choice.window)
            for rule in (best, *rivals[:1])
        ]
        about = {
            "indicator": names.indicator(indicator),
            "years": names.years(verdict.choice.window),
        }
        if rivals:
            other = names.quoted(rivals[0])
            yield self._say("lead", best, value=values[0], other=other, second=values[1], **about)
            is_slight = verdict.gap(best, rivals[0]).size < _SLIGHT * abs(verdict.merit[best].value)
            if is_slight and len(verdict.chosen) == 1:
                yield names.t("verdict.slight", share=names.t.percent(_SLIGHT))
        else:
            yield self._say("merit", best, value=values[0], **about)

    @property
    def tie(self) -> Notice | None:
        verdict, t = self.verdict, self.names.t
        if verdict.tie is None:
            return None
        rules, needed = self.names.quoted(*verdict.tie[0]), verdict.tie[1].replicates_needed
        if needed is None:
            return t.notice("rules-tied", "verdict.tied", rules=rules)
        return t.notice(
            "rules-within-noise", "verdict.noise", rules=rules, count=t.number(needed, 0)
        )

    def catch(self, rule: str, span: Span) -> float:
        evaluation = self.verdict.evaluation
        return over_stocks(evaluation, evaluation.catch_name, rule, span, 1).value

    def _first_years(self, rule: str) -> Iterator[str]:
        evaluation, names = self.verdict.evaluation, self.names
        if not evaluation.has_window("short"):
            return
        catches = {each: self.catch(each, "short") for each in self.verdict.order}
        most, name = max(catches, key=catches.__getitem__), evaluation.catch_name
        text = self._say(
            f"first_years.{name}",
            rule,
            years=names.years("short"),
            value=names.amount(name, catches[rule], "short"),
        )
        if catches[rule] < (1 - _NOTICEABLE) * catches[most]:
            share = names.t.percent(1 - catches[rule] / catches[most])
            text += names.t("verdict.less", share=share, other=names.quoted(most))
        else:
            text += names.t("verdict.no_less") if len(catches) > 1 else "."
        advised = evaluation.result["assessment"].sel(procedure=rule)[0]
        if evaluation.has_window((1, 1)) and evaluation.experiment["years"] > 1 and not advised:
            text += names.t(
                "verdict.before", value=names.amount(name, self.catch(rule, (1, 1)), (1, 1))
            )
        yield text

    def _closures(self, rule: str) -> Iterator[str]:
        if closed := over_stocks(self.verdict.evaluation, "p_closed", rule, None, -1).value:
            share, years = self.names.t.percent(closed), self.names.years(None)
            yield self._say("closed", rule, share=share, years=years)

    def _close_calls(self, rule: str) -> Iterator[str]:
        for trial in (trial for trial in self.verdict.worst_trials(rule) if trial.is_close):
            yield self._say("close", rule, outcome=self._outcome(trial))

    def _weak_scenario(self, rule: str) -> Iterator[str]:
        """A pooled objective may be met on average, and missed by far in one scenario."""
        verdict = self.verdict
        scenarios = [name for own in verdict.evaluation.counted.values() for name in own]
        for name in verdict.objectives:
            trial = worst([verdict.trial(rule, name, scenario) for scenario in scenarios])
            if not trial.met:
                yield self._say(
                    "weak", rule, place=self.place(trial), outcome=self._outcome(trial, False)
                )

    def _robustness(self, rule: str) -> Iterator[str]:
        verdict = self.verdict
        trials = [
            verdict.trial(rule, name, scenario)
            for scenario in verdict.evaluation.robustness
            for name in verdict.objectives
            if verdict.is_tested(rule, name, scenario)
        ]
        tested = {trial.scenario for trial in trials}
        untested = [name for name in verdict.evaluation.robustness if name not in tested]
        failed = sorted((trial for trial in trials if not trial.met), key=lambda each: -each.miss)
        for trial in failed[:_MOST_TOLD]:
            yield self._say(
                "fragile", rule, place=self.place(trial), outcome=self._outcome(trial, False)
            )
        if trials and not failed:
            yield self._say("robust_where_tested" if untested else "robust", rule)
        for scenario in untested[:_MOST_TOLD]:
            yield self._say("not_tested", rule, place=self.names.scenario(scenario))

    def _other_points(self) -> Iterator[str]:
        verdict, names = self.verdict, self.names
        other = verdict.by_other_points()
        if other is None:
            return
        if (set(other.meeting), set(other.chosen)) != (set(verdict.meeting), set(verdict.chosen)):
            opening = names.t(f"verdict.differs.{other.evaluation.settings.reference}")
            found = Findings(other, names)
            yield " ".join([opening, found.headline, *found._who_meets()])

    @property
    def information(self) -> list[str]:
        """What it would be worth to know more."""
        table, names, found = value_of_information(self.verdict), self.names, []
        indicator = self.verdict.indicator
        for (stock, source), rows in table.groupby(["stock", "source"], sort=False):
            clear = rows[rows["clear"]]
            if not len(clear) and (table["clear"] & (table["source"] == source)).any():
                continue
            key = source if len(clear) else f"no_{source}"
            told = rows if source == "scenario" else clear[:1]
            name = clear["name"].iloc[0] if len(clear) else ""
            text = names.t(
                f"information.{key}",
                indicator=names.indicator(indicator),
                value=names.difference(indicator, told["value"].sum()),
                share=names.t.percent(told["share"].sum()),
                name=names.scenario(name, False)
                if name and source == "scenario"
                else names.t.key(name),
                rule=names.quoted(self.verdict.order[0]),
            )
            is_placed = names.several_stocks and len(clear)
            found.append(f"{names.stock(str(stock))}. {text}" if is_placed else text)
        return list(dict.fromkeys(found))


def findings_of(evaluation: Evaluation, t: Language) -> Findings:
    _ = evaluation.indicators  # first, since one pass over the result then serves the verdict too
    return Findings(Verdict(evaluation), Names(evaluation, t))
