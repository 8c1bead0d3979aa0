"""`replicates`: are there enough to decide each objective?"""

import math
from collections.abc import Iterator
from functools import partial

from mse.auditing.findings import Outcome, compared
from mse.auditing.subject import Probe, Subject
from mse.notices import note, notice
from mse.performance.statistics import SIGNIFICANT
from mse.performance.verdict import Trial, worst
from mse.study.indicator_names import is_chance

#: An event that none of n futures shows may still have a chance of this over n.
_UNSEEN = 3
#: A sample of fewer says too little of a larger study's noise.
_FEWEST = 20


def probes(subject: Subject) -> Iterator[Probe]:
    for name in subject.experiment.spec.all_objectives():
        yield Probe("", "", partial(_decided, subject, name))


def _needed(trial: Trial, sampled: int) -> float:
    """The replicates at which the gap to the bound is clear of noise."""
    objective, gap = trial.objective, abs(trial.value - trial.objective.bound)
    if not math.isfinite(trial.error):
        return 2.0
    needed = sampled * (SIGNIFICANT * trial.error / gap) ** 2 if gap else math.inf
    rarer = min(objective.bound, 1 - objective.bound)
    if not trial.error:
        is_unseen = is_chance(objective.indicator) and trial.met and rarer > 0
        return _UNSEEN / rarer if is_unseen else 1.0
    return needed


def _decided(subject: Subject, name: str) -> Iterator[Outcome]:
    """For the rules that could be chosen: the chosen one, and any that would beat it."""
    verdict, count = subject.verdict, subject.experiment.spec.replicates
    sampled, sign = verdict.evaluation.replicates, verdict.choice.sign
    if sampled < min(count, _FEWEST):
        reason = note(
            "audit-replicates-not-judged", "The estimator is too slow to judge this before the run."
        )
        yield Outcome(name, notice=reason)
        return
    best = sign * verdict.merit[verdict.chosen[0]].value if verdict.chosen else -math.inf
    needs = {
        rule: _needed(worst(verdict.trials[rule][name]), sampled)
        for rule in verdict.order
        if sign * verdict.merit[rule].value >= best
        and all(t.met or t.is_close or t.name == name for t in verdict.worst_trials(rule))
    }
    needs = {rule: needed for rule, needed in needs.items() if not math.isnan(needed)}
    if not needs:
        return
    rule = max(needs, key=needs.__getitem__)
    needed = min(needs[rule], 1e6)
    unit = 10 ** max(0, int(math.log10(max(needed, 1))) - 1)
    problem = notice(
        "audit-replicates",
        "With {count:,} replicates, noise could decide whether '{procedure}' meets the objective "
        "'{objective}', so run about {needed:,}.",
        count=count,
        procedure=rule,
        objective=name,
        needed=math.ceil(needed / unit) * unit,
    )
    yield compared(name, math.ceil(needed), count, count >= needed, problem)
