"""A result in plain words: which rule does best at what, at what cost, and how surely."""

from dataclasses import dataclass

from mse.performance.evaluation import Evaluation
from mse.performance.leaders import Lead, lead
from mse.report.language import Language

#: A risk of falling below the limit that is worth a sentence if no rule avoids it.
_HIGH_RISK = 0.1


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
    if any(model["sources"]["simulated"] for model in evaluation.models.values()):
        found.append(t("caution.simulated"))
    return found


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
