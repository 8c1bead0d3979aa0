"""The production model as a state-space model in JAX.

Log biomass has process error and is seen with observation error. An extended Kalman filter
integrates it out, so both errors are estimated from the marginal likelihood.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mse.assessment.fitting.backend import jax, jnp
from mse.assessment.fitting.problem import Parameter, Problem, Tree
from mse.assessment.production.inputs import Series

#: An error whose variance is below this one's is as good as none. It keeps the filter defined.
_LEAST_SIGMA = 1e-4


@dataclass(frozen=True)
class PellaTomlinson:
    def report(self, p: Tree, data: Tree) -> Tree:
        regimes = data["regimes"]
        r, k = jnp.exp(p["r"]) * regimes, jnp.exp(p["k"]) * regimes
        shape = (1 + jnp.exp(p["p"])) * regimes
        process, observation = (
            jnp.exp(2 * p[n]) + _LEAST_SIGMA**2 for n in ("sigma", "observation_sigma")
        )

        def grown(log_biomass: Any, regime: Any, catch: Any) -> Any:
            growth = r[regime] * (1 - (jnp.exp(log_biomass) / k[regime]) ** (shape[regime] - 1))
            left = 1 + growth - catch * jnp.exp(-log_biomass)
            # Smoothly above zero, so that a stock too small for its catch still has a slope.
            return log_biomass + jnp.log(jax.nn.softplus(50 * jnp.maximum(left, -5)) / 50)

        def step(state: Any, now: Any) -> Any:
            (mean, variance), (observed, seen, cv, regime, catch) = state, now
            spread, surprise = variance + observation + cv**2, seen * (observed - p["q"] - mean)
            gain = seen * variance / spread
            filtered, narrowed = mean + gain * surprise, (1 - gain) * variance
            ahead, slope = jax.value_and_grad(grown)(filtered, regime, catch)
            following = ahead - process / 2, slope**2 * narrowed + process
            misfit = 0.5 * (seen * jnp.log(spread) + surprise**2 / spread)
            return following, (filtered, narrowed, mean, surprise / jnp.sqrt(spread), misfit)

        series = tuple(data[name] for name in ("log_observed", "seen", "cv", "regime", "catch"))
        (following, variance), found = jax.lax.scan(step, (p["first"], process), series)
        b_msy = k * shape ** (1 / (1 - shape))
        msy = r * b_msy * (shape - 1) / shape
        return {
            "r": r,
            "k": k,
            "p": shape,
            "sigma": jnp.sqrt(process),
            "observation_sigma": jnp.sqrt(observation),
            "q": jnp.exp(p["q"]),
            "b_msy": b_msy,
            "msy": msy,
            "f_msy": -jnp.log1p(-jnp.minimum(msy / b_msy, 0.999)),
            "biomass": jnp.exp(found[0]),
            "filter_variance": found[1],
            "predicted": jnp.exp(found[2] + p["q"]),
            "residual": found[3],
            "misfit": found[4].sum(),
            "following": following,
            "following_variance": variance,
        }

    def objective(self, p: Tree, data: Tree) -> Any:
        priors = (
            0.5 * (((p[n] - mean) / sd) ** 2).sum() for n, (mean, sd) in data["priors"].items()
        )
        depletion = data["depletion_weight"] * (p["first"] - p["k"].mean()) ** 2 / 2
        return self.report(p, data)["misfit"] + sum(priors) + depletion


def build(series: Series, vary: Collection[str], fix: Mapping[str, float], rate: float) -> Problem:
    """The problem, starting from an r of `rate`."""
    seen = np.isfinite(series.observed)
    observed = series.observed[seen]
    k = (
        1.5 * observed.max()
        if series.absolute
        else 5 * np.quantile(series.catch, 0.9) / rate + series.catch.max()
    )
    q = 1.0 if series.absolute else 1.2 * observed.max() / k
    # Weak priors: where the series has little to say, they keep the shape and both errors finite.
    priors = {
        "p": (0.0, 1.0),
        "sigma": (np.log(0.05), 2.0),
        "observation_sigma": (np.log(0.05), 2.0),
    }
    data = {
        "log_observed": np.log(np.where(seen, series.observed, 1)),
        "seen": seen.astype(float),
        "cv": series.cv,
        "catch": series.catch,
        "regime": series.regime,
        "regimes": np.ones(len(series.regimes)),
        "priors": {name: prior for name, prior in priors.items() if name not in fix},
        # An index alone cannot say how depleted the stock was at first.
        "depletion_weight": 0.0 if series.absolute else 1.0,
    }

    def parameter(name: str, start: float, low: float, high: float, phase: int = 1) -> Parameter:
        value = np.log(fix[name] - (name == "p") if name in fix else start)
        values = (
            np.full(len(series.regimes) if name in vary else 1, value) if name in "rkp" else value
        )
        free = name not in fix and not (name == "q" and series.absolute)
        return Parameter(values, np.log(low), np.log(high), free, phase)

    parameters = {
        "r": parameter("r", rate, 1e-4, 3),
        "k": parameter("k", k, k / 100, k * 1000),
        "p": parameter("p", 1.0, 0.02, 19, phase=3),
        "q": parameter("q", q, q / 1e5, q * 1e5),
        "first": parameter("first", observed[0] / q, k / 1e4, k * 1000),
        "sigma": parameter("sigma", 0.1, 1e-12, 3, phase=2),
        "observation_sigma": parameter("observation_sigma", 0.1, 1e-12, 3, phase=2),
    }
    return Problem(PellaTomlinson(), data, parameters)
