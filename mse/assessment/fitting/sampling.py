"""Draws from a fit's posterior: the Laplace approximation, or NumPyro's NUTS."""

import threading
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mse.assessment import progress
from mse.assessment.fit import DEFAULT_DRAWS
from mse.assessment.fitting.backend import jax, jnp, not_loaded
from mse.assessment.fitting.compiled import compiled
from mse.assessment.fitting.optimiser import Optimum, spectrum
from mse.assessment.fitting.problem import Layout, Model, Problem, Tree, objective
from mse.errors import InputError
from mse.messages import tr
from mse.notices import Notice, notice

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
    warnings: list[Notice] = field(default_factory=list)

    @property
    def converged(self) -> bool:
        return not self.warnings


def posterior(
    problem: Problem, optimum: Optimum, draws: int | None, sampler: str, seed: int
) -> Sample:
    """NUTS if draws are asked for, or else Laplace draws: any fit can then be conditioned on."""
    if sampler not in ("nuts", "laplace"):
        raise InputError(
            tr("--sampler: should be nuts or laplace, not '{sampler}'.", sampler=sampler)
        )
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
    from scipy.special import expit, logit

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


def _kernel(model: Model, layout: Layout, g: Tree, data: Tree) -> tuple[Any, Any]:
    from numpyro.infer.hmc import hmc

    def potential(z: Any) -> Any:
        x, log_jacobian = _place(z, g)
        return objective(model, layout, x, data) - log_jacobian

    return hmc(potential, algo="NUTS")


def _start(initialise: Any, key: Any, g: Tree) -> Any:
    start_key, run_key = jax.random.split(key)
    start = 0.3 * jax.random.normal(start_key, g["centre"].shape)
    return initialise(start, WARM_UP, step_size=0.2, target_accept_prob=0.85, rng_key=run_key)


def _first_state(model: Model, layout: Layout, key: Any, g: Tree, data: Tree) -> Any:
    return _start(_kernel(model, layout, g, data)[0], key, g)


def _iterate(model: Model, layout: Layout, state: Any, g: Tree, data: Tree) -> Any:
    """One iteration, so that a chain can be stopped, and can say how far it has come."""
    initialise, sample = _kernel(model, layout, g, data)
    _start(initialise, state.rng_key, g)  # only to set the kernel up: the compiler drops its work
    state = sample(state)
    return state, jnp.append(_place(state.z, g)[0], state.diverging)


def _chains(problem: Problem, geometry: Tree, length: int, seed: int) -> np.ndarray:
    """(chain, iteration, parameter), with a last column that is 1 where the iteration diverged."""
    from numpyro import __version__ as numpyro

    model, given = (problem.model, problem.layout), (jax.device_put(geometry), problem.data)
    keys = jax.random.split(jax.random.PRNGKey(seed), CHAINS)
    first_state = compiled(_first_state, model, keys[0], *given, uses=numpyro)
    states = [first_state(key, *given) for key in keys]
    iterate = compiled(_iterate, model, states[0], *given, uses=numpyro)
    rows: list[list[np.ndarray]] = [[] for _ in states]
    stopped = threading.Event()

    def run(state: Any, own: list[np.ndarray]) -> None:
        while len(own) < WARM_UP + length and not stopped.is_set():
            state, row = iterate(state, *given)
            own.append(np.array(row))

    with ThreadPoolExecutor(CHAINS) as pool:
        runs = [pool.submit(run, *chain) for chain in zip(states, rows, strict=True)]
        try:
            while wait(runs, timeout=0.2).not_done:
                progress.report(sum(map(len, rows)), CHAINS * (WARM_UP + length))
        finally:
            stopped.set()
    for finished in runs:
        finished.result()
    progress.report(CHAINS * (WARM_UP + length), CHAINS * (WARM_UP + length))
    return np.array(rows)[:, WARM_UP:]


def nuts(problem: Problem, optimum: Optimum, draws: int, seed: int) -> Sample:
    try:
        from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
    except Exception as error:
        raise not_loaded("numpyro", error) from None

    length = max(_SHORTEST_CHAIN, -(-draws // CHAINS))
    chains = _chains(problem, _geometry(problem, optimum), length, seed)
    x, diverged = chains[..., :-1], chains[..., -1].mean()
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
            notice(
                "chains-not-converged",
                "The chains have not converged: R-hat is {r_hat:.2f} for {name}, the fewest "
                "effective draws are {effective:.0f}, and {diverged:.1%} diverged. Ask for more "
                "--draws, or fix a parameter that the data do not determine.",
                r_hat=r_hat.max(),
                name=names[r_hat.argmax()],
                effective=effective.min(),
                diverged=diverged,
            )
        )
    kept = np.linspace(0, CHAINS * length - 1, draws).round().astype(int)
    diagnostics = pd.DataFrame({"name": names, "r_hat": r_hat, "ess": effective})
    return Sample(x.reshape(-1, x.shape[-1])[kept], diagnostics, summary, warnings)
