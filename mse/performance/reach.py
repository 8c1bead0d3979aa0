"""Whether a robustness trial can touch a rule. One that cannot has not tested it."""

import json
from collections.abc import Mapping

import numpy as np

from mse.formats.toml import Document, flatten
from mse.performance.evaluation import Evaluation
from mse.performance.futures import CellReader

#: What an audit calls its finding that a trial changes nothing for a rule.
OUT_OF_REACH = "out-of-reach"
#: Most trials show in the very first replicates, so those are read alone.
_FIRST, _CHUNK = 4, 2000


def base_of(trial: Document, others: Mapping[str, Document]) -> str | None:
    """Of some scenarios' overrides, the name of the most that a trial's have whole."""
    own = dict(flatten(trial))
    keys = {name: dict(flatten(overrides)) for name, overrides in others.items()}
    within = [name for name, each in keys.items() if all(own.get(k) == each[k] for k in each)]
    return max(within, key=lambda name: len(keys[name]), default=None)


def same_values(one: np.ndarray, other: np.ndarray) -> bool:
    return one.shape == other.shape and np.allclose(one, other, rtol=1e-9, atol=0, equal_nan=True)


def base_in(evaluation: Evaluation, trial: str) -> str | None:
    """The reference scenario that a trial departs from, if the result has it."""
    about = evaluation.experiment["scenarios"]
    same_stock = evaluation.stocks[evaluation.stock_of(trial)]
    names = [name for name in same_stock if name not in evaluation.robustness]
    same_file = {
        n: about[n]["overrides"] for n in names if about[n]["file"] == about[trial]["file"]
    }
    return base_of(about[trial]["overrides"], same_file) if same_file else next(iter(names), None)


def same_futures(evaluation: Evaluation, rule: str, one: str, other: str) -> bool:
    """Scenarios share their random numbers, so any effect at all shows."""
    procedure, count = evaluation.procedures.index(rule), evaluation.replicates
    starts = [0, *range(_FIRST, count, _CHUNK)]
    for rows in map(slice, starts, [*starts[1:], count]):
        places = (evaluation.scenarios.index(name) for name in (one, other))
        first, second = (CellReader(evaluation.result, om, procedure, rows) for om in places)
        if not all(same_values(first(name), second(name)) for name in ("ssb", "catch", "f")):
            return False
    return True


def audited_as_out_of_reach(evaluation: Evaluation, rule: str, trial: str) -> bool:
    """The audit runs a trial's base itself, where the study has not."""
    try:
        rows = json.loads(evaluation.result.attrs["audit"])["findings"]
        return any(
            (r["about"], r["procedure"], r["om"]) == (OUT_OF_REACH, rule, trial) for r in rows
        )
    except (LookupError, ValueError, TypeError):
        return False
