"""Draws from a fit's posterior: the Laplace approximation, or NumPyro's NUTS."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from mse.assessment.fit import DEFAULT_DRAWS
from mse.assessment.fitting.backend import INSTALL, jax, jnp
from mse.assessment.fitting.optimiser import Optimum, spectrum
from mse.assessment.fitting.problem import Layout, Model, Problem, Tree, objective
from mse.errors import InputError

CHAINS, WARM_UP = 4, 400
#: Fewer iterations than this say too little about convergence, however few draws are wanted.
_SHORTEST_CHAIN = 500
_WORST_R_HAT, _FEWEST_EFFECTIVE, _MOST_DIVERGENT = 1.05, 100, 0.05


@dataclass(frozen=True)
class Sample:
    #: (draw, parameter), over the whole vector.
    x: np.ndarray
    #: For NUTS: R-hat and effective sample size by parameter, and their worst values.
    diagnostics: pd.DataFrame = field(default_factory=pd.DataFrame)
    summary: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def converged(self) -> bool:
        return not self.warnings


def posterior(
    problem: Problem, optimum: Optimum, draws: int | None, sampler: str, seed: int
) -> Sample:
    """NUTS if draws are asked for, or else Laplace draws: any fit can then be conditioned on."""
    if sampler not in ("nuts", "laplace"):
        raise InputError(f"--sampler: should be nuts or laplace, not '{sampler}'.")
    if draws and sampler == "nuts" and np.isfinite(optimum.objective) and problem.free.any():
        return nuts(problem, optimum, draws, seed)
    return Sample(laplace(problem, optimum, draws or DEFAULT_DRAWS, seed))


def laplace(problem: Problem, optimum: Optimum, draws: int, seed: int) -> np.ndarray:
    if np.isnan(optimum.covariance).any():
        return np.empty((0, len(optimum.x)))
    varied = np.flatnonzero(np.diag(optimum.covariance) > 0)
    if not varied.size:
        return np.tile(optimum.x, (draws, 1))
    errors = optimum.errors[varied]
    correlation = optimum.covariance[np.ix_(varied, varied)] / errors / errors[:, None]
    normal = np.random.default_rng(seed).multivariate_normal(
        np.zeros(len(varied)), correlation, draws, method="eigh", check_valid="ignore"
    )
    x = np.tile(optimum.x, (draws, 1))
    x[:, varied] = np.clip(
        x[:, varied] + normal * errors, problem.lower[varied], problem.upper[varied]
    )
    return x


def _geometry(problem: Problem, optimum: Optimum) -> Tree:
    """A map from a standard normal space to the bounded parameters, shaped by the Hessian."""
    free = np.flatnonzero(problem.free)
    bounded = np.isfinite(problem.lower[free]) & np.isfinite(problem.upper[free])
    lower = np.where(bounded, problem.lower[free], 0)
    span = np.where(bounded, problem.upper[free], 1) - lower
    place = (optimum.x[free] - lower) / span
    place = np.where((place > 1e-3) & (place < 1 - 1e-3), place, np.clip(place, 0.05, 0.95))
    centre = np.where(bounded, logit(place), optimum.x[free])
    stretch = np.where(bounded, span * expit(centre) * expit(-centre), 1)
    hessian = problem.hessian(optimum.x)[np.ix_(free, free)] * stretch * stretch[:, None]
    # A flat prior between bounds has about this curvature on the logit scale.
    values, vectors = spectrum(hessian + np.diag(np.where(bounded, 0.3, 1e-4)))
    root = vectors / np.sqrt(np.maximum(np.abs(values), 1e-6))
    names = ("free", "bounded", "lower", "span", "centre", "root", "x")
    return dict(zip(names, (free, bounded, lower, span, centre, root, optimum.x), strict=True))


def _place(z: Any, g: Tree) -> tuple[Any, Any]:
    """The parameter vector at `z`, and the log Jacobian of the bounds' transform."""
    u = g["centre"] + g["root"] @ z
    inside = jnp.where(g["bounded"], g["lower"] + g["span"] * jax.nn.sigmoid(u), u)
    log_jacobian = jnp.sum(g["bounded"] * (jax.nn.log_sigmoid(u) + jax.nn.log_sigmoid(-u)))
    return g["x"].at[g["free"]].set(inside), log_jacobian


@partial(jax.jit, static_argnums=(0, 1, 2))
def _chain(model: Model, layout: Layout, length: int, key: Any, g: Tree, data: Tree) -> Any:
    from numpyro.infer.hmc import hmc

    def potential(z: Any) -> Any:
        x, log_jacobian = _place(z, g)
        return objective(model, layout, x, data) - log_jacobian

    def advance(state: Any, _: None) -> Any:
        state = sample(state)
        return state, (_place(state.z, g)[0], state.diverging)

    initialise, sample = hmc(potential, algo="NUTS")
    start_key, run_key = jax.random.split(key)
    start = 0.3 * jax.random.normal(start_key, g["centre"].shape)
    state = initialise(start, WARM_UP, step_size=0.2, target_accept_prob=0.85, rng_key=run_key)
    x, diverged = jax.lax.scan(advance, state, length=WARM_UP + length)[1]
    return x[WARM_UP:], diverged[WARM_UP:]


def nuts(problem: Problem, optimum: Optimum, draws: int, seed: int) -> Sample:
    try:
        from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
    except ImportError:
        raise InputError(INSTALL) from None

    length, geometry = max(_SHORTEST_CHAIN, -(-draws // CHAINS)), _geometry(problem, optimum)
    keys = list(jax.random.split(jax.random.PRNGKey(seed), CHAINS))
    chain = _chain.lower(
        problem.model, problem.layout, length, keys[0], geometry, problem.data
    ).compile()
    with ThreadPoolExecutor(CHAINS) as pool:
        runs = list(pool.map(lambda key: jax.device_get(chain(key, geometry, problem.data)), keys))
    x, diverged = np.array([run[0] for run in runs]), np.mean([run[1] for run in runs])
    varied = x[..., problem.free]
    with np.errstate(all="ignore"):  # a stuck chain has no variance
        r_hat = np.nan_to_num(split_gelman_rubin(varied), nan=np.inf)
        effective = np.nan_to_num(np.abs(effective_sample_size(varied)))
    names = np.array(problem.names)[problem.free]
    summary = {
        "draws": draws,
        "r_hat_max": r_hat.max(),
        "ess_min": effective.min(),
        "divergent": diverged,
    }
    warnings = []
    if (
        r_hat.max() > _WORST_R_HAT
        or effective.min() < _FEWEST_EFFECTIVE
        or diverged > _MOST_DIVERGENT
    ):
        warnings.append(
            f"The chains have not converged: R-hat is {r_hat.max():.2f} for "
            f"{names[r_hat.argmax()]}, "
            f"the fewest effective draws are {effective.min():.0f}, and {diverged:.1%} diverged. "
            "Ask for more --draws, or fix a parameter that the data do not determine."
        )
    kept = np.linspace(0, CHAINS * length - 1, draws).round().astype(int)
    diagnostics = pd.DataFrame({"name": names, "r_hat": r_hat, "ess": effective})
    return Sample(x.reshape(-1, x.shape[-1])[kept], diagnostics, summary, warnings)
