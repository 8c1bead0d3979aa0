"""What a reader must know: the assumptions that decide, and the run's own faults."""

from collections.abc import Iterator

import numpy as np

from mse.notices import Notice, gravest_first
from mse.performance.evaluation import Evaluation
from mse.report.naming import Names

#: A risk of falling below the limit that is worth a sentence if no rule avoids it.
_HIGH_RISK = 0.1
#: Standard errors that put a figure clear of simulation noise.
_CLEAR = 2


def deciding_assumptions(names: Names) -> Iterator[str]:
    evaluation, t = names.evaluation, names.t
    procedures = [evaluation.experiment["procedures"][name] for name in evaluation.procedures]
    models = list(evaluation.models.values())
    if not evaluation.judging.objectives:
        yield t("deciding.no_objectives")
    elif any(objective.assumed for objective in evaluation.judging.objectives.values()):
        yield t("deciding.assumed_objectives")
    fleets = [fleet for model in models for fleet in model["fleets"].values()]
    closures = [each["closure"] for each in (*procedures, *fleets) if each.get("closure")]
    efforts = {closure["effort"] for closure in closures}
    if efforts:
        yield t(f"deciding.closure.{'mixed' if len(efforts) > 1 else efforts.pop()}")
    if (stock := evaluation.experiment["steering_stock"]) is not None and names.several_stocks:
        yield t("deciding.steering", stock=names.stock(stock))
    perfect = [
        name
        for name, procedure in zip(evaluation.procedures, procedures, strict=True)
        if _sees_truth(procedure["estimator"]) and procedure["rule"]["kind"] not in _BLIND
    ]
    if perfect:
        yield t("deciding.perfect", rules=names.quoted(*perfect))
    if evaluation.settings.reference != "assessed":
        yield t(f"deciding.reference.{evaluation.settings.reference}")
    if any(model["sources"]["simulated"] for model in models):
        yield t("deciding.simulated")


#: Rules that take no notice of the estimate.
_BLIND = ("constant", "constant-catch")


def _sees_truth(estimator: dict[str, object]) -> bool:
    exact = {"kind": "shortcut", "sigma": 0, "intercept": 0, "slope": 1}
    return estimator["kind"] == "perfect" or all(estimator.get(k) == v for k, v in exact.items())


def cautions(names: Names) -> list[Notice]:
    """The gravest come first."""
    own = [
        each.about(name)
        for name in names.evaluation.procedures
        for each in _of_procedure(names, name)
    ]
    return gravest_first([*_of_indicators(names), *own, *_of_result(names)])


def _of_indicators(names: Names) -> Iterator[Notice]:
    evaluation, t = names.evaluation, names.t
    table = evaluation.indicators
    least = table["p_collapse"].groupby("om", sort=False).min()
    if least.max() > _HIGH_RISK:
        words = {"scenario": names.scenario(least.idxmax()), "share": t.percent(least.max())}
        yield t.notice("no-safe-rule", "caution.risky", **words).about(least.idxmax())
    if failed := int(table["failed_estimates"].sum()):
        place, words = _worst_cell(names, "p_failed")
        words["count"] = t.number(failed, 0)
        yield t.notice("estimates-failed", "caution.failed", **words).about(place)
    if "p_shortfall" in table and table["p_shortfall"].any():
        place, words = _worst_cell(names, "p_shortfall")
        yield t.notice("catch-limit-not-taken", "caution.shortfall", **words).about(place)


def _worst_cell(names: Names, indicator: str) -> tuple[str, dict[str, str]]:
    """The procedure under which it is highest, and the words for that cell."""
    column = names.evaluation.indicators[indicator]
    scenario, procedure = column.idxmax()
    share = names.t.percent(column.max())
    return procedure, {
        "procedure": names.quoted(procedure),
        "scenario": names.scenario(scenario),
        "share": share,
    }


def _of_procedure(names: Names, name: str) -> Iterator[Notice]:
    evaluation, t, quoted = names.evaluation, names.t, names.quoted(name)
    procedure = evaluation.experiment["procedures"][name]
    if not procedure.get("monitoring", True) and (share := _stuck_closed(evaluation, name)):
        yield t.notice(
            "cannot-reopen", "caution.cannot_reopen", procedure=quoted, share=t.percent(share)
        )
    if (cap := procedure["rule"].get("max_risk")) is None:
        return
    own = evaluation.indicators.xs(name, level="procedure")
    excess = own["p_collapse"] - _CLEAR * own["p_collapse_se"].fillna(0)
    if excess.max() > cap:
        scenario = excess.idxmax()
        shares = {"cap": t.percent(cap), "share": t.percent(own["p_collapse"][scenario])}
        yield t.notice(
            "risk-cap-exceeded",
            "caution.cap_passed",
            procedure=quoted,
            scenario=names.scenario(scenario),
            **shares,
        )


def _of_result(names: Names) -> Iterator[Notice]:
    evaluation, t = names.evaluation, names.t
    if evaluation.replicates == 1:
        yield t.notice("one-replicate", "caution.one_replicate")
    for stock in sorted(evaluation.stocks.keys() - evaluation.counted.keys()):
        yield t.notice(
            "stock-not-judged", "caution.unjudged", "note", stock=names.stock(stock)
        ).about(stock)
    if missing := [n for n in evaluation.experiment["own_indicators"] if n not in evaluation.own]:
        yield t.notice("plugin-missing", "caution.own_missing", names=names.joined(missing))
    if "true_b_target" not in evaluation.result:
        yield t.notice("old-result-format", "caution.version_1")
    elif evaluation.lacks("true"):
        yield t.notice("no-true-reference-points", "caution.no_true_points")


def _stuck_closed(evaluation: Evaluation, procedure: str) -> float:
    """The share of futures whose last assessment found a closed fishery, and no data."""
    result = evaluation.result.sel(procedure=procedure)
    steps = np.flatnonzero(result["assessment"])
    if not steps.size:
        return 0.0
    last = result[["failed", "advice"]].isel(step=steps[-1])
    return float((last["failed"] & (last["advice"] == 0)).mean())
