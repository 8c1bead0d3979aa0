"""A rule tried on a range of statuses before the run: for its shape, and for a silent fault."""

import numpy as np

from mse.errors import ProcedureError
from mse.formats.schema import KeyProblem
from mse.management.data import Lacking
from mse.management.estimate import Estimate
from mse.management.manager import by_replicate
from mse.management.plan import Plan
from mse.management.procedure import checked_rule
from mse.messages import tr

STATUS = np.linspace(0, 2, 201)


def _tried(plan: Plan, status: np.ndarray, last: float = 1.0) -> np.ndarray:
    """The rule's answers after advice of `last` times the target F; NaN if it cannot give any."""
    reference = by_replicate((plan.without_draws or plan).reference, len(status))
    estimate = Estimate(status.copy(), reference=reference)
    try:
        with np.errstate(all="ignore"):
            return checked_rule(plan.procedure.rule, estimate, reference.f_target * last)
    except ProcedureError:  # the run reports this, with its step, if it really happens
        return np.full_like(status, np.nan)


def first_advice(plan: Plan, sizes: np.ndarray) -> np.ndarray:
    """That of a rule on series, with a replicate for each of some multiples of the latest data.

    It raises Lacking if the series would then be too short.
    """
    plan, count = plan.without_draws or plan, len(sizes)
    if not plan.schedule.assessments:
        return np.full(count, np.nan)
    access, end = plan.access, plan.schedule.assessments[0] - plan.procedure.lag_steps
    series = {}
    for name in access.reads:
        shape = (len(access.midpoints),) if name.endswith("lengths") else ()
        past = access.past.get(name, np.empty((0, *shape)))
        usual = np.mean(access.midpoints) if name == "mean_length" else 1.0
        rows = np.concatenate([past, np.full((max(end, 0), *shape), usual)])[..., None] * np.ones(
            count
        )
        rows[max(0, len(past) + end - 1) :] *= sizes / sizes[0]
        series[name] = rows
    reference = by_replicate(plan.reference, count)
    data = access.observations(series, reference, None).until(end)
    estimate = Estimate(sizes.copy(), reference=reference, data=data.for_rule())
    try:
        return checked_rule(plan.procedure.rule, estimate, np.ones(count))
    except Lacking:
        raise
    except ProcedureError:  # the run reports this, with its step, if it really happens
        return np.full(count, np.nan)


def rule_curve(plan: Plan) -> np.ndarray:
    """F at each of STATUS. A catch, or an F that builds on the last one, is no such curve."""
    rule, f = plan.procedure.rule, _tried(plan, STATUS)
    is_curve = rule.gives == "f" and rule.ssb_to_leave(plan.reference) is None
    is_curve = is_curve and np.array_equal(f, _tried(plan, STATUS, last=2.0))
    return f * (rule.multiplier if is_curve else np.nan)


def check_independence(plan: Plan) -> None:
    """A rule that takes, say, the mean status would mix futures that know nothing of each other."""
    together, apart = _tried(plan, STATUS[20:]), _tried(plan, STATUS[20:80])
    if plan.procedure.rule.reads:
        together, apart = first_advice(plan, STATUS[50:]), first_advice(plan, STATUS[50:80])
    if (np.abs(together[: len(apart)] - apart) > 1e-9 * apart).any():
        raise KeyProblem(
            "rule",
            tr(
                "its advice for one replicate changes with the other replicates, or from call to "
                "call. Work element by element (np.minimum, np.where), with no mean and no random "
                "numbers."
            ),
        )


def check_series(plan: Plan) -> None:
    try:
        first_advice(plan, np.ones(1))
    except Lacking as lack:
        cure = "" if plan.past[0].observed else tr(" The model has no history.data. Add it.")
        raise KeyProblem("rule", f"{lack}{cure}") from None
