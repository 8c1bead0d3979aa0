"""The generalised depletion model in JAX. Parameters are logarithms; arrays are (step, fleet)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mse.assessment.depletion.inputs import Fishing, Pulse
from mse.assessment.fitting.backend import jax, jnp
from mse.assessment.fitting.problem import Parameter, Problem, Tree

#: Past this share of the stock in one step, F is no longer solved for, and the fit is in doubt.
MOST_TAKEN = 0.9


def _baranov_f(catch: Any, numbers: Any, m: Any) -> Any:
    """The F at which Baranov's equation gives the catch. Newton's steps climb to it from zero."""
    share = jnp.minimum(catch / numbers, MOST_TAKEN)

    def improve(f: Any, _: None) -> Any:
        taken, slope = jax.jvp(
            lambda f: f / (f + m) * -jnp.expm1(-f - m), (f,), (jnp.ones_like(f),)
        )
        return f + (share - taken) / slope, None

    return jax.lax.scan(improve, jnp.zeros_like(share), length=15)[0]


@dataclass(frozen=True)
class Depletion:
    def _predict(self, p: Tree, data: Tree) -> Tree:
        m, catch = jnp.exp(p["M"])[data["group"]], data["catch"]
        pulses = (
            jnp.zeros_like(catch).at[data["pulse_step"], data["pulse_fleet"]].add(jnp.exp(p["P"]))
        )

        def advance(numbers: Any, now: Any) -> Any:
            numbers = numbers * jnp.exp(-m) + now[0]
            return numbers - now[1] * jnp.exp(m / 2), numbers

        # `shared` says whose pulses and catches each fleet's abundance meets.
        flows = pulses @ data["shared"], catch @ data["shared"]
        numbers = jax.lax.scan(advance, jnp.exp(p["N0"]) * jnp.ones_like(m), flows)[1]
        # Too small a stock is kept above zero, at a price that steers the search back.
        floor = data["floor"]
        shortage = jnp.maximum(floor - numbers, 0) / floor
        numbers = jnp.where(numbers > floor, numbers, floor / (1 + shortage))
        alpha, beta = jnp.exp(p["alpha"]), jnp.exp(p["beta"])
        # k is estimated at typical effort and abundance, where it hardly depends on α and β.
        log_k = p["k"] - alpha * data["typical_log_effort"] - beta * data["typical_log_numbers"]
        log_catch = log_k + alpha * data["log_effort"] + beta * jnp.log(numbers) - m / 2
        return {
            "m": m,
            "k": jnp.exp(log_k),
            "numbers": numbers,
            "pulses": pulses,
            "recruitment": pulses.sum(axis=1),
            "log_predicted": log_catch,
            "predicted": jnp.exp(log_catch) * data["fishing"],
            "shortage": (jnp.log1p(shortage) ** 2).sum(),
        }

    def _residuals(self, s: Tree, data: Tree) -> Any:
        logged = (data["log_catch"] - s["log_predicted"]) * data["fishing"] * (data["catch"] > 0)
        return jnp.where(data["lognormal"], logged, data["catch"] - s["predicted"])

    def objective(self, p: Tree, data: Tree) -> Any:
        s, steps = self._predict(p, data), len(data["catch"])
        squares = (self._residuals(s, data) ** 2).sum(axis=0)
        return (steps - 2) / 2 * jnp.log(squares).sum() + 10 * s["shortage"]

    def report(self, p: Tree, data: Tree) -> Tree:
        s, catch = self._predict(p, data), data["catch"]
        m, step = s["m"], jnp.arange(1, len(catch) + 1)[:, None]
        # Separate abundances each hold N0, which the whole stock counts once.
        first = jnp.exp(p["N0"] - m * step)
        own = (s["numbers"] - first) / data["shared"].sum(axis=0)
        abundance = jnp.maximum(first.mean(axis=1) + own.sum(axis=1), data["floor"].min())
        f, fleet_f = (
            _baranov_f(catch.sum(axis=1), abundance, m.mean()),
            _baranov_f(catch, abundance[:, None], m),
        )
        return s | {
            "residuals": self._residuals(s, data),
            "abundance": abundance,
            "biomass": abundance * data["weight"],
            "f": f,
            "exploitation_rate": f / (f + m.mean()),
            "fleet_f": fleet_f,
            "fleet_exploitation_rate": fleet_f / (fleet_f + m),
        }


@dataclass(frozen=True)
class Design:
    """The choices that make one model of the data."""

    pulses: list[Pulse]
    separate: bool
    #: Each fleet's group, which shares an M, and whether its errors are lognormal.
    group: np.ndarray
    lognormal: np.ndarray
    #: Values by parameter and position.
    fixed: Mapping[tuple[str, int], float]


def build(fishing: Fishing, design: Design, depth: float = 3.0) -> Problem:
    """The problem, starting from a stock `depth` times the catch that it has to give."""
    catch, fleets = fishing.numbers, len(fishing.fleets)
    fished, steps = fishing.effort > 0, len(catch)
    shared = np.eye(fleets) if design.separate else np.ones((fleets, fleets))
    pulse_fleet, pulse_step = np.array(design.pulses, dtype=int).reshape(-1, 2).T
    arrivals = max(1, np.bincount(pulse_fleet, minlength=1).max())
    m = np.array(
        [design.fixed.get(("M", g), arrivals / steps) for g in range(design.group.max() + 1)]
    )
    # What each abundance must give between one arrival and the next, and loses to M meanwhile.
    needed = (
        depth
        * (catch @ shared).sum(axis=0)
        / arrivals
        * np.exp(min(m.max() * steps / arrivals / 2, 5))
    )
    typical = np.log(needed) * [("k", fleet) not in design.fixed for fleet in range(fleets)]
    log_effort, log_catch = (
        np.log(np.where(fished, fishing.effort, 1)),
        np.log(np.where(catch > 0, catch, 1)),
    )
    usual_effort = (log_effort * fished).sum(axis=0) / fished.sum(axis=0) * (typical != 0)
    data = {
        "catch": catch,
        "log_catch": log_catch,
        "log_effort": log_effort,
        "fishing": fished.astype(float),
        "weight": fishing.stock_weight * fishing.unit,
        "shared": shared,
        "group": design.group,
        "lognormal": design.lognormal,
        "pulse_step": pulse_step,
        "pulse_fleet": pulse_fleet,
        "floor": 1e-2 * catch.max(axis=0),
        "typical_log_effort": usual_effort,
        "typical_log_numbers": typical,
    }
    whole = catch.sum()

    def parameter(name: str, start: np.ndarray, low: float, high: float, phase: int) -> Parameter:
        fixed = np.array([design.fixed.get((name, i), np.nan) for i in range(len(start))])
        values = np.log(np.where(np.isnan(fixed), start, fixed))
        return Parameter(values, np.log(low), np.log(high), np.isnan(fixed), phase)

    parameters = {
        "M": parameter("M", m, 1e-6, 3, 3),
        "N0": parameter("N0", needed.mean(keepdims=True), whole * 1e-6, whole * 1e4, 2),
        "P": parameter(
            "P", (needed / shared.sum(axis=0))[pulse_fleet], whole * 1e-7, whole * 1e4, 2
        ),
        "k": parameter("k", catch.sum(axis=0) / fished.sum(axis=0), 1e-300, np.inf, 1),
        "alpha": parameter("alpha", np.ones(fleets), 0.01, 10, 2),
        "beta": parameter("beta", np.ones(fleets), 0.01, 10, 3),
    }
    return Problem(Depletion(), data, parameters)
