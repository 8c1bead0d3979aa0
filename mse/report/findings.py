"""A result in plain words: which rule does best at what, at what cost, and how surely."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mse.performance.evaluation import Evaluation
from mse.performance.leaders import Lead, lead
from mse.report.language import Language

#: A risk of falling below the limit that is worth a sentence if no rule avoids it.
_HIGH_RISK = 0.1
#: Standard errors that put a figure clear of simulation noise.
_CLEAR = 2


@dataclass(frozen=True)
class Finding:
    goal: str
    procedure: str
    sentence: str
    cost: str
    #: Empty where the lead is clear of simulation noise.
    doubt: str


def findings(evaluation: Evaluation, t: Language) -> list[Finding]:
    means = evaluation.across_scenarios(evaluation.indicators)
    found = []
    for measure in ("overall", "p_collapse", evaluation.catch_name, "catch_stability"):
        leader = lead(evaluation, measure)
        value = (
            t.number(leader.value, 2)
            if measure == "overall"
            else t.indicator(measure, leader.value)
        )
        sentence = t(f"finding.{measure}.sentence", value=value, unit=catch_unit(evaluation, t))
        catch, risk = means[evaluation.catch_name], means["p_collapse"]
        costs = []
        if catch[leader.best] < 0.995 * catch.max():
            costs.append(
                t(
                    "finding.less_catch",
                    share=t.percent(1 - catch[leader.best] / catch.max()),
                    other=catch.idxmax(),
                )
            )
        if risk[leader.best] > risk.min() + 0.01:
            shares = {"own": t.percent(risk[leader.best]), "least": t.percent(risk.min())}
            costs.append(t("finding.more_risk", other=risk.idxmin(), **shares))
        cost = " ".join(costs) or (t("finding.no_cost") if leader.second else "")
        found.append(
            Finding(t(f"finding.{measure}.goal"), leader.best, sentence, cost, doubt(leader, t))
        )
    return found


def doubt(leader: Lead, t: Language) -> str:
    if not leader.within_noise:
        return ""
    if leader.tied:
        return t("finding.tied", best=leader.best, second=leader.second)
    needed = leader.replicates_needed
    more = t("finding.needed", count=t.number(needed, 0)) if needed else t("finding.more")
    return f"{t('finding.noise', best=leader.best, second=leader.second)} {more}"


def cautions(evaluation: Evaluation, t: Language) -> list[str]:
    """What a reader must know before choosing."""
    table, found = evaluation.indicators, []
    if not evaluation.rank()["acceptable"].any():
        found.append(t("caution.none_acceptable"))
    least = table["p_collapse"].groupby("om", sort=False).min()
    if least.max() > _HIGH_RISK:
        found.append(t("caution.risky", scenario=least.idxmax(), share=t.percent(least.max())))
    if failed := int(table["failed_estimates"].sum()):
        found.append(
            t("caution.failed", count=t.number(failed, 0), share=t.percent(table["p_failed"].max()))
        )
    if "p_shortfall" in table and table["p_shortfall"].any():
        scenario, procedure = table["p_shortfall"].idxmax()
        share = t.percent(table["p_shortfall"].max())
        found.append(t("caution.shortfall", procedure=procedure, scenario=scenario, share=share))
    found += _procedure_cautions(evaluation, t)
    if any(model["sources"]["simulated"] for model in evaluation.models.values()):
        found.append(t("caution.simulated"))
    return found


def _procedure_cautions(evaluation: Evaluation, t: Language) -> Iterator[str]:
    for name in evaluation.procedures:
        procedure = evaluation.experiment["procedures"][name]
        if not procedure.get("monitoring", True) and (share := _stuck_closed(evaluation, name)):
            yield t("caution.cannot_reopen", procedure=name, share=t.percent(share))
        cap = procedure["rule"].get("max_risk")
        own = evaluation.indicators.xs(name, level="procedure")
        excess = own["p_collapse"] - _CLEAR * own["p_collapse_se"].fillna(0)
        if cap is not None and excess.max() > cap:
            scenario = excess.idxmax()
            shares = {"cap": t.percent(cap), "share": t.percent(own["p_collapse"][scenario])}
            yield t("caution.cap_passed", procedure=name, scenario=scenario, **shares)


def _stuck_closed(evaluation: Evaluation, procedure: str) -> float:
    """The share of futures whose last assessment found a closed fishery, and no data."""
    result = evaluation.result.sel(procedure=procedure)
    steps = np.flatnonzero(result["assessment"])
    if not steps.size:
        return 0.0
    last = result[["failed", "advice"]].isel(step=steps[-1])
    return float((last["failed"] & (last["advice"] == 0)).mean())


def step_name(evaluation: Evaluation, t: Language) -> str:
    seasons = evaluation.models[evaluation.scenarios[0]]["steps_per_year"]
    return t.section("step").get(str(seasons), t("step.other"))


def catch_unit(evaluation: Evaluation, t: Language) -> str:
    unit = evaluation.models[evaluation.scenarios[0]]["units"]["biomass"]
    return f"{unit}/{step_name(evaluation, t)}"


def heading(evaluation: Evaluation, name: str, t: Language) -> str:
    return t(f"indicator.{name}") + (f" ({catch_unit(evaluation, t)})" if name == "catch" else "")


def headline_indicators(evaluation: Evaluation) -> list[str]:
    names = ["b_ratio", "p_overfished", "p_overfishing", "p_collapse", "p_green"]
    return [*names, evaluation.catch_name, "catch_stability"]


def scored_years(evaluation: Evaluation, t: Language) -> str:
    years = evaluation.result["year"].to_numpy()[evaluation.window.steps]
    count = t.number(evaluation.replicates, 0)
    return t("summary.basis", first=years[0], last=years[-1], replicates=count)
