"""The production model as a state-space model in JAX.

The filter of `equations` integrates biomass out, so both errors are estimated from the marginal
likelihood.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from mse.assessment.fitting.backend import jax, jnp
from mse.assessment.fitting.problem import Parameter, Problem, Tree
from mse.assessment.production.equations import (
    WEAK_PRIORS,
    at_msy,
    predict,
    prior_misfit,
    update,
    variance_of,
)
from mse.assessment.production.inputs import Series

_MATHS = SimpleNamespace(exp=jnp.exp, log=jnp.log, maximum=jnp.maximum, softplus=jax.nn.softplus)


@dataclass(frozen=True)
class PellaTomlinson:
    #: What follows the name of each index's q, error, prediction and residual.
    suffixes: tuple[str, ...] = ("",)

    def report(self, p: Tree, data: Tree) -> Tree:
        regimes = data["regimes"]
        r, log_k, shape = jnp.exp(p["r"]) * regimes, p["k"] * regimes, _shape(p, data) * regimes
        process = variance_of(_MATHS, p["sigma"])
        errors = [variance_of(_MATHS, p[f"observation_sigma{end}"]) for end in self.suffixes]

        def step(state: Any, now: Any) -> Any:
            (mean, variance), (observed, seen, cv, regime, catch) = state, now
            expected, residuals, misfit = mean, [], 0.0
            for i, end in enumerate(self.suffixes):
                value, before = observed[i] - p[f"q{end}"], mean
                mean, variance, _, spread, cost = update(
                    _MATHS, mean, variance, value, seen[i], errors[i] + cv[i] ** 2
                )
                residuals.append(seen[i] * (value - before) / jnp.sqrt(spread))
                misfit += cost
            ahead, widened, _ = predict(
                _MATHS, mean, variance, catch, r[regime], log_k[regime], shape[regime], process
            )
            return (ahead - process / 2, widened), (mean, variance, expected, residuals, misfit)

        series = tuple(data[name] for name in ("log_observed", "seen", "cv", "regime", "catch"))
        (following, variance), found = jax.lax.scan(step, (p["first"], process), series)
        k, (share, harvest) = jnp.exp(log_k), at_msy(shape)
        report = {
            "r": r,
            "k": k,
            "p": shape,
            "sigma": jnp.sqrt(process),
            "depletion": jnp.exp(p["first"] - p["k"].mean()),
            "b_msy": k * share,
            "msy": k * share * r * harvest,
            "f_msy": -jnp.log1p(-jnp.minimum(r * harvest, 0.999)),
            "biomass": jnp.exp(found[0]),
            "filter_variance": found[1],
            "misfit": found[4].sum(),
            "following": following,
            "following_variance": variance,
        }
        for end, error, residual in zip(self.suffixes, errors, found[3], strict=True):
            report[f"observation_sigma{end}"] = jnp.sqrt(error)
            report[f"q{end}"] = jnp.exp(p[f"q{end}"])
            report[f"predicted{end}"] = jnp.exp(found[2] + p[f"q{end}"])
            report[f"residual{end}"] = residual
        return report

    def objective(self, p: Tree, data: Tree) -> Any:
        share, harvest = at_msy(_shape(p, data))
        logs = {name: jnp.atleast_1d(values) for name, values in p.items()} | {
            "depletion": [p["first"] - p["k"].mean()],
            "msy": p["r"] + p["k"] + jnp.log(share * harvest),
        }
        return self.report(p, data)["misfit"] + prior_misfit(logs, data["priors"])


def _shape(p: Tree, data: Tree) -> Any:
    """An estimated shape is above 1. One that is held may be any."""
    return jnp.where(data["held_shape"] > 0, data["held_shape"], 1 + jnp.exp(p["p"]))


def build(
    series: Series,
    vary: Collection[str],
    fix: Mapping[str, float],
    priors: Mapping[str, tuple[float, float]],
    rate: float,
) -> Problem:
    """The problem, starting from an r of `rate`, or from what is as productive if p ≤ 1."""
    indices = series.indices
    first = series.observed[np.isfinite(series.observed)]
    k = (
        1.5 * first.max()
        if series.absolute
        else 5 * np.quantile(series.catch, 0.9) / rate + series.catch.max()
    )
    q = 1.0 if series.absolute else 1.2 * first.max() / k
    scale = 0.5 / at_msy(fix["p"])[1] if fix.get("p", 2) <= 1 else 1.0

    def parameter(name: str, start: float, low: float, high: float, phase: int = 1) -> Parameter:
        value = np.log(fix[name] if name in fix and name != "p" else start)
        regimes = len(series.regimes) if name in vary else 1
        values = np.full(regimes, value) if name in ("r", "k", "p") else value
        free = name not in fix and not (name == "q" and series.absolute)
        return Parameter(values, np.log(low), np.log(high), free, phase)

    parameters = {
        "r": parameter("r", rate * scale, 1e-4 * scale, 3 * scale),
        "k": parameter("k", k, k / 100, k * 1000),
        "p": parameter("p", 1.0, 0.02, 19, phase=3),
        "q": parameter("q", q, q / 1e5, q * 1e5),
        "first": parameter("first", first[0] / q, k / 1e4, k * 1000),
        "sigma": parameter("sigma", 0.1, 1e-12, 3, phase=2),
    }
    for end, index in indices.items():
        own, error = q * np.nanmax(index.observed) / first.max(), f"observation_sigma{end}"
        parameters.setdefault(f"q{end}", parameter(f"q{end}", own, own / 1e5, own * 1e5))
        parameters[error] = parameter(error, 0.1, 1e-12, 3, phase=2)
    return Problem(PellaTomlinson(tuple(indices)), _data(series, fix, priors), parameters)


def _data(
    series: Series, fix: Mapping[str, float], given: Mapping[str, tuple[float, float]]
) -> Tree:
    observed = np.column_stack([index.observed for index in series.indices.values()])
    seen = np.isfinite(observed)
    # That of the shape is on p − 1.
    priors = WEAK_PRIORS | {"p": (1.0, 1.0)}
    if series.absolute:
        del priors["depletion"]
    priors |= given
    priors |= {f"observation_sigma{end}": priors["observation_sigma"] for end in series.indices}
    return {
        "log_observed": np.log(np.where(seen, observed, 1)),
        "seen": seen.astype(float),
        "cv": np.column_stack([index.cv for index in series.indices.values()]),
        "catch": series.catch,
        "regime": series.regime,
        "regimes": np.ones(len(series.regimes)),
        "held_shape": float(fix.get("p", 0)),
        "priors": {n: (np.log(m), float(sd)) for n, (m, sd) in priors.items() if n not in fix},
    }
