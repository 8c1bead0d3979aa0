"""This year's advice from an adopted procedure: the same object that was simulated."""

import math
from dataclasses import dataclass, field, fields, replace

import numpy as np
import pandas as pd

from mse.errors import InputError
from mse.formats.schema import placing
from mse.management.estimate import Estimate
from mse.management.outlook import Forecast
from mse.management.plan import rule_reference, under_closure
from mse.management.procedure import Advice, Procedure
from mse.management.registry import BUILT_IN
from mse.population.arrays import spread, take
from mse.population.model import Assessed, assess
from mse.population.model_spec import ModelSpec
from mse.population.reference import Reference
from mse.simulation.streams import Streams, posterior_rows

#: A stage of the sum: its key, its value, and the numbers that went into it.
Stage = tuple[str, float, dict[str, float]]


@dataclass(frozen=True)
class Figures:
    """This year's assessment. Whatever is left out comes from a fit or an operating model."""

    status: float | None = None
    ssb: float | None = None
    b_target: float | None = None
    b_limit: float | None = None
    f: float | None = None
    f_target: float | None = None
    catch_ratio: float | None = None
    #: Last year's fishing days, and last year's catch limit.
    days: float | None = None
    last_catch: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            positive = name in ("b_target", "b_limit", "f_target")
            if value is not None and not (0 <= value < math.inf and (value > 0 or not positive)):
                raise InputError(f"{_option(name)}: should be a positive number, not {value:g}.")
        if self.status is not None and self.ssb is not None:
            raise InputError("Give the stock as --ssb or as a ratio to its target, not both.")

    def over(self, defaults: "Figures") -> "Figures":
        """These figures, with gaps filled from others."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        if given.keys() & {"status", "ssb"}:
            defaults = replace(defaults, status=None, ssb=None)
        return replace(defaults, **given)

    def need(self, name: str, why: str) -> float:
        if getattr(self, name) is None:
            raise InputError(f"{_option(name)} is needed {why}.")
        return float(getattr(self, name))


def _option(name: str) -> str:
    return f"--{name.replace('_', '-')}"


@dataclass(frozen=True)
class AdviceSheet:
    procedure: str
    stages: list[Stage]
    #: The figures of the stages by key, such as `days`, `f_advice` and `catch`.
    summary: dict[str, float]
    #: For a projected year: the risk and the catch at each F.
    risk_curve: pd.DataFrame = field(default_factory=pd.DataFrame)
    warnings: list[str] = field(default_factory=list)

    def table(self) -> pd.DataFrame:
        return pd.DataFrame([stage[:2] for stage in self.stages], columns=["stage", "value"])


@dataclass(frozen=True)
class Projection:
    """The coming year in many posterior draws, answering as one replicate's outlook does."""

    forecast: Forecast
    b_limit: float
    draws: int
    #: Each draw's target F over the best fit's. F is measured on a selectivity, which varies by
    #: draw, so advice at the target means each draw's own target.
    f_scale: np.ndarray

    def outcomes(self, f: float) -> tuple[np.ndarray, np.ndarray]:
        return self.forecast.project(f * self.f_scale)

    def catch(self, f: np.ndarray) -> np.ndarray:
        """The median, since a posterior's long upper tail would pull a mean up."""
        return np.array([np.median(self.outcomes(f[0])[1])])

    def risk(self, f: np.ndarray) -> np.ndarray:
        return np.array([np.mean(self.outcomes(f[0])[0] < self.b_limit)])

    def curve(self, highest: float) -> pd.DataFrame:
        rows = []
        for f in np.linspace(0, highest, 41):
            ssb, catch = self.outcomes(f)
            low, median, high = np.quantile(catch, [0.1, 0.5, 0.9])
            rows.append((f, np.mean(ssb < self.b_limit), median, low, high, catch.mean()))
        return pd.DataFrame(
            rows, columns=["f", "risk", "catch", "catch_10", "catch_90", "catch_mean"]
        )


@dataclass(frozen=True)
class AssessedStock:
    """An operating model's best estimates, and the same stock in each posterior draw."""

    spec: ModelSpec
    drawn: Assessed
    draws: int

    def figures(self, procedure: Procedure) -> Figures:
        best = assess(self.spec)
        with placing("the procedure"):
            reference = rule_reference(procedure, best, self.spec)
        points = {n: float(getattr(reference, n)[0]) for n in ("b_target", "b_limit", "f_target")}
        return Figures(
            ssb=float(best.start.previous_ssb[-1, 0]), f=float(best.start_f[0]), **points
        )


def advise(
    name: str,
    procedure: Procedure,
    figures: Figures,
    stock: AssessedStock | None = None,
    draws: int = 10_000,
    seed: int = 1,
) -> AdviceSheet:
    if (procedure.forecasts or procedure.rule.spr is not None) and stock is None:
        raise InputError(f"'{name}' needs the stock's dynamics. Add --model NAME or --fit FOLDER.")
    assumed = stock.figures(procedure) if stock else Figures()
    figures = figures.over(assumed)
    if procedure.rule.spr is not None:
        figures = replace(figures, f_target=assumed.f_target)
    stages: list[Stage] = []
    estimate, last = _estimate(procedure, figures, stages), _last_advice(procedure, figures)
    outlook = None
    if stock and procedure.forecasts:
        outlook = _projection(procedure, stock, figures, assumed, draws, seed)
    working: dict[str, np.ndarray] = {}
    advice = procedure.advise(estimate, last, outlook, working)
    stages += _working(procedure, figures, working, float(advice.f[0]), outlook)
    if procedure.control == "catch":
        stages.append(("catch", float(advice.amount[0]), {}))
    elif figures.days is not None:
        stages += _days(procedure, figures, float(advice.f[0]))
    summary = {key: value for key, value, _ in stages}
    if procedure.rule.gives == "f" and (figures.f or not procedure.rule.builds_on_last):
        summary["f_advice"] = float(advice.f[0])
    curve = outlook.curve(2 * float(estimate.f_target[0])) if outlook else pd.DataFrame()
    return AdviceSheet(name, stages, summary, curve)


def _estimate(procedure: Procedure, figures: Figures, stages: list[Stage]) -> Estimate:
    rule, status = procedure.rule, figures.status
    if status is None and rule.gives == "catch" and figures.ssb is None and rule.origin == BUILT_IN:
        status = 1.0
    elif status is None:
        ssb = figures.need("ssb", "(or --status, --cpue-ratio or --fit) to know the stock's status")
        target = figures.need("b_target", "with --ssb")
        stages.append(("status", status := ssb / target, {"ssb": ssb, "b_target": target}))
    else:
        stages.append(("status", status, {}))
    catch_ratio = figures.catch_ratio
    if rule.needs_catch_ratio:
        stages.append(("catch_ratio", figures.need("catch_ratio", "by this rule"), {}))
    if rule.gives == "f" and not rule.builds_on_last:
        figures.need("f_target", "by this rule")
    if rule.needs_limit:
        figures.need("b_limit", "by this rule")
        figures.need("b_target", "by this rule")
    known = {f.name: getattr(figures, f.name, None) or np.nan for f in fields(Reference)}
    reference = Reference(**{name: np.array([value]) for name, value in known.items()})
    ratio = None if catch_ratio is None else np.array([catch_ratio])
    return Estimate(np.array([status]), ratio, reference=reference)


def _last_advice(procedure: Procedure, figures: Figures) -> Advice:
    limited = procedure.max_increase is not None or procedure.max_decrease is not None
    why = "since the procedure limits or builds on the last advice"
    if procedure.control == "catch":
        f = figures.need("f", why) if procedure.rule.builds_on_last else figures.f
        catch = figures.need("last_catch", why) if limited else figures.last_catch
        return Advice(np.array([np.nan if catch is None else catch]), np.array([f or 0.0]))
    if procedure.rule.builds_on_last and figures.f is None and procedure.cap is None:
        return Advice(np.ones(1), np.ones(1))  # such a rule works on effort in any unit
    f = figures.need("f", why) if limited or procedure.rule.builds_on_last else figures.f
    return Advice(*np.full((2, 1), np.nan if f is None else f))


def _projection(
    procedure: Procedure,
    stock: AssessedStock,
    figures: Figures,
    assumed: Figures,
    draws: int,
    seed: int,
) -> Projection:
    if not 1 <= draws <= 1_000_000:
        raise InputError(f"--draws: should be from 1 to 1,000,000, not {draws}.")
    spec = stock.spec
    assessed = take(stock.drawn, posterior_rows(seed, 0, draws, stock.draws, spec.stock))
    # A stated SSB moves every draw by the same factor.
    ssb = figures.ssb if figures.status is None else figures.status * figures.need("b_target", "")
    assert ssb is not None and assumed.ssb and figures.b_limit
    state = assessed.start.scaled(np.array([ssb / assumed.ssb]))
    noise = Streams(seed, 0, draws, spec.steps_per_year)
    forecast = Forecast(assessed, under_closure(assessed.fleets, procedure), state, noise=noise)
    f_scale = assessed.reference.f_target / assess(spec).reference.f_target
    return Projection(forecast, figures.b_limit, draws, spread(f_scale, draws))


def _working(
    procedure: Procedure,
    figures: Figures,
    working: dict[str, np.ndarray],
    f: float,
    outlook: Projection | None,
) -> list[Stage]:
    rule, values = procedure.rule, {key: float(value[0]) for key, value in working.items()}
    base = (figures.f or 1.0) if rule.builds_on_last else figures.f_target
    stages: list[Stage] = [("rule_catch", values["rule"], {})]
    if rule.gives == "f":
        assert base
        stages = [("rule_multiplier", values["rule"] / base, {})]
        if figures.f or not rule.builds_on_last:
            stages.append(
                ("rule_f", values["rule"], {"f": base, "multiplier": values["rule"] / base})
            )
    inputs = {
        "multiplier": {"multiplier": rule.multiplier},
        "risk": {"max_risk": rule.max_risk or 0.0},
        "catch": {"f": f, "draws": outlook.draws if outlook else 0},
        "change": {},
        "cap": {"cap": procedure.cap or 0.0},
    }
    stages += [(f"after_{key}", values[key], inputs[key]) for key in inputs if key in values]
    if outlook:
        stages.append(
            ("risk", float(outlook.risk(np.array([f]))[0]), {"f": f, "b_limit": outlook.b_limit})
        )
    return stages


def _days(procedure: Procedure, figures: Figures, f_advice: float) -> list[Stage]:
    """Days are in proportion to F."""
    days = figures.need("days", "")
    if procedure.rule.builds_on_last:
        change = f_advice / (figures.f or 1.0)
        return [("days", days * change, {"days": days, "multiplier": change})]
    f, f_target = figures.need("f", "to turn F into days"), figures.need("f_target", "")
    if f == 0:
        raise InputError("--f: should be above zero to turn F into days.")
    reference = days * f_target / f
    return [
        ("reference_days", reference, {"days": days, "f_target": f_target, "f": f}),
        (
            "days",
            reference * f_advice / f_target,
            {"days": reference, "multiplier": f_advice / f_target},
        ),
    ]
