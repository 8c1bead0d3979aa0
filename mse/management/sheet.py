"""The sheet of real advice: each stage of the sum, the risk of the result, and its doubts."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from mse.errors import InputError
from mse.management.advice import Advice
from mse.management.figures import Figures
from mse.management.forecast import Forecast
from mse.management.manager import Assessment, Decision, forecast_of
from mse.management.plan import Plan
from mse.management.procedure import Procedure
from mse.management.risk import SLACK, Futures, futures_of_estimate, futures_of_posterior
from mse.messages import tr
from mse.notices import Notice
from mse.population.arrays import total
from mse.population.search import TOLERANCE

#: A stage of the sum: its key, its value, and the numbers that went into it.
Stage = tuple[str, float, dict[str, float | str]]
_CURVE_POINTS = 41


@dataclass(frozen=True)
class AdviceSheet:
    procedure: str
    stages: list[Stage]
    #: The figures of the stages by key, such as `days`, `f_advice` and `catch`.
    summary: dict[str, float]
    #: For a forecast year: the risk and the catch at each F, with a row for the advice.
    risk_curve: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: Whose uncertainty about the stock the risk counts: "posterior", "estimator" or "none".
    uncertainty: str = "none"
    #: Reasons for care, as keys of the translations. `warnings` has them in words, with the others.
    cautions: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    #: The last year or step of the user's table, if the advice came from one.
    data_end: str = ""

    @property
    def catch_label(self) -> str:
        """The key of the words for the curve's catch."""
        return "advice.limit_axis" if "catch" in self.summary else "advice.catch_axis"

    def table(self) -> pd.DataFrame:
        return pd.DataFrame([stage[:2] for stage in self.stages], columns=["stage", "value"])


def write_up(
    name: str, plan: Plan, figures: Figures, decision: Decision, at_risk: Assessment | None
) -> AdviceSheet:
    """The risk is that of the stock `at_risk`, whatever the procedure made of the data."""
    procedure, advice = plan.procedure, decision.advice
    forecast = None
    if at_risk and not np.any(decision.failed):
        forecast, advice = _on_stock(plan, at_risk, advice)
    f = float(advice.f[0])
    stages = _lines(procedure, figures, decision) + _stock(procedure, figures)
    stages += [] if np.any(decision.failed) else _working(procedure, figures, decision)
    if procedure.control == "catch":
        stages.append(("catch", float(advice.amount[0]), {}))
    elif figures.days is not None:
        stages += _days(procedure, figures, f)
    # A rule that builds on the last effort may have worked in days alone.
    if (
        np.isfinite(f)
        and (figures.f or not procedure.rule.builds_on_last)
        and not np.any(decision.failed)
    ):
        stages.append(("f_advice", f, {}))
    sheet = AdviceSheet(name, stages, {})
    if forecast and at_risk:
        sheet = _with_risk(sheet, forecast, at_risk, advice)
    elif (
        procedure.control == "catch"
        and plan.belief is None
        and not (procedure.rule.reads or procedure.on_own_stock)
    ):
        sheet.cautions.append("no_model")
    return replace(sheet, summary={key: value for key, value, _ in sheet.stages})


def _on_stock(plan: Plan, stock: Assessment, advice: Advice) -> tuple[Forecast, Advice]:
    """The forecast of a stock, and the advice with the F that it comes to there."""
    assert advice.earlier
    forecast = forecast_of(plan, stock.estimate, stock.begins, advice.step, advice.earlier)
    if not advice.is_limit:
        return forecast, advice
    found = forecast.limit_of(advice.amount, np.nan_to_num(advice.f))
    # The search for F ends a hair away from the rule's own, which the sheet should show.
    is_same = np.allclose(found.f, advice.f, rtol=10 * TOLERANCE, atol=0)
    return forecast, replace(found, f=advice.f) if is_same else found


def _lines(procedure: Procedure, figures: Figures, decision: Decision) -> list[Stage]:
    """The advice in force, if it counts, and the estimator's and the rule's own working."""
    assert decision.estimate
    stages: list[Stage] = []
    if figures.last_catch is not None and (procedure.needs_last or np.any(decision.failed)):
        stages.append(("last_catch", figures.last_catch, {}))
    for name, (value, inputs) in decision.estimate.working.lines.items():
        shown = {k: v if isinstance(v, str) else float(np.ravel(v)[0]) for k, v in inputs.items()}
        stages.append((name, float(value[0]), shown))
    return stages


def _stock(procedure: Procedure, figures: Figures) -> list[Stage]:
    stages: list[Stage] = []
    if figures.status is not None:
        stages.append(("status", figures.status, {}))
    elif figures.ssb is not None and figures.b_target:
        inputs: dict[str, float | str] = {"ssb": figures.ssb, "b_target": figures.b_target}
        stages.append(("status", figures.ssb / figures.b_target, inputs))
    if procedure.rule.needs_catch_ratio:
        stages.append(("catch_ratio", figures.need("catch_ratio", ""), {}))
    return stages


def _working(procedure: Procedure, figures: Figures, decision: Decision) -> list[Stage]:
    rule = procedure.rule
    assert decision.estimate
    values = {key: float(value[0]) for key, value in decision.estimate.working.stages.items()}
    stages: list[Stage] = [("rule_catch", values["rule"], {})]
    if rule.gives == "f":
        base = (figures.f or 1.0) if rule.builds_on_last else decision.estimate.f_target[0]
        stages = [("rule_multiplier", values["rule"] / base, {})]
        if figures.f or not rule.builds_on_last:
            inputs: dict[str, float | str] = {"f": base, "multiplier": values["rule"] / base}
            stages.append(("rule_f", values["rule"], inputs))
    f = next(values[key] for key in ("risk", "escapement", "multiplier", "rule") if key in values)
    own, left = decision.estimate.own, rule.ssb_to_leave(decision.estimate.reference)
    shown: dict[str, dict[str, float | str]] = {
        "multiplier": {"multiplier": rule.multiplier},
        "escapement": {"ssb": 0.0 if left is None else left[0]},
        "risk": {"max_risk": rule.max_risk or 0.0},
        "catch": {"f": f},
        "own_catch": {"f": f, "biomass": own.biomass[0] if own else 0.0},
        "share": {},
        "change": {},
        "min_change": {},
        "cap": {"cap": procedure.cap or 0.0},
    }
    return stages + [(f"after_{key}", values[key], shown[key]) for key in shown if key in values]


def _with_risk(
    sheet: AdviceSheet, forecast: Forecast, data: Assessment, advice: Advice
) -> AdviceSheet:
    """The risk of the advice as it was finally given."""
    if data.posterior:
        futures, uncertainty = futures_of_posterior(forecast, data.posterior), "posterior"
    else:
        sigma = float(data.estimate.sigma)
        futures = futures_of_estimate(forecast, sigma)
        uncertainty = "estimator" if sigma else "none"
    plan, risk, curve = forecast.plan, futures.risk(advice), _curve(futures, advice)
    lag, ceiling = plan.procedure.lag_steps, plan.procedure.rule.max_risk
    forecast_catch = total(total(forecast.catch(advice)))[0]
    assert forecast.in_force
    cautions = {
        "no_uncertainty": uncertainty == "none",
        "flat_risk": curve["risk"].nunique() == 1 and risk > 0,
        "over_ceiling": ceiling is not None and risk > ceiling + SLACK,
        "out_of_reach": advice.is_limit and forecast_catch < 0.999 * advice.amount[0],
        "lag_at_f": lag and advice.is_limit and not forecast.in_force.is_limit,
    }
    stages: list[Stage] = [("lag", lag, {})] if lag else []
    stages += [*sheet.stages, ("risk", risk, {"b_limit": float(plan.reference.b_limit[0])})]
    return replace(
        sheet,
        stages=stages,
        risk_curve=curve,
        uncertainty=uncertainty,
        cautions=[key for key, applies in cautions.items() if applies],
    )


def _curve(futures: Futures, advice: Advice) -> pd.DataFrame:
    """From no fishing to well past both the target F and the advice."""
    forecast = futures.expected
    top = max(2 * forecast.plan.reference.f_target[0], 1.5 * advice.f[0])
    grid = np.linspace(0, top, _CURVE_POINTS)
    others = [forecast.advice_at(np.array([f])) for f in grid if not np.isclose(f, advice.f[0])]
    rows = []
    for each in (*others, advice):
        taken = total(total(futures.possible.catch(each)))
        low, median, high = np.quantile(taken, [0.1, 0.5, 0.9])
        catch = each.amount[0] if each.is_limit else median
        rows.append((each.f[0], futures.risk(each), catch, low, high, taken.mean()))
    columns = ["f", "risk", "catch", "catch_10", "catch_90", "catch_mean"]
    order = "catch" if advice.is_limit else "f"
    return pd.DataFrame(rows, columns=columns).sort_values(order, ignore_index=True)


def _days(procedure: Procedure, figures: Figures, f_advice: float) -> list[Stage]:
    """Days are in proportion to F."""
    days = figures.need("days", "")
    if procedure.rule.builds_on_last:
        change = f_advice / (figures.f or 1.0)
        return [("days", days * change, {"days": days, "multiplier": change})]
    f, f_target = figures.need("f", tr("to turn F into days")), figures.need("f_target", "")
    if f == 0:
        raise InputError(tr("--f: should be above zero to turn F into days."))
    reference = days * f_target / f
    return [
        ("reference_days", reference, {"days": days, "f_target": f_target, "f": f}),
        (
            "days",
            reference * f_advice / f_target,
            {"days": reference, "multiplier": f_advice / f_target},
        ),
    ]
