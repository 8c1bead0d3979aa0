"""A model, its data and its parameters as one vector, with compiled derivatives.

The vector always holds every parameter, fixed or free, and data are arguments. So phases,
sensitivity runs, retrospectives and a growing series all share one compilation.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from mse import limits
from mse.assessment.fitting.backend import jax, jnp
from mse.errors import InputError
from mse.messages import tr

Tree = dict[str, Any]
Layout = tuple[tuple[str, tuple[int, ...]], ...]
_BATCH = 100


class Model(Protocol):
    """Hashable, since JAX compiles once for each. `p` maps parameters' names to their values."""

    def objective(self, p: Tree, data: Tree) -> Any:
        """The negative log posterior."""

    def report(self, p: Tree, data: Tree) -> Tree:
        """Quantities derived from the parameters."""


@dataclass(frozen=True)
class Parameter:
    """A number or a vector, on the scale on which it is estimated."""

    start: Any
    lower: Any = -math.inf
    upper: Any = math.inf
    free: Any = True
    #: Parameters of later phases are held until those of earlier ones have settled.
    phase: int = 1


def unpack(layout: Layout, x: Any) -> Tree:
    values, first = {}, 0
    for name, shape in layout:
        values[name] = x[..., first : first + math.prod(shape)].reshape(x.shape[:-1] + shape)
        first += math.prod(shape)
    return values


def objective(model: Model, layout: Layout, x: Any, data: Tree) -> Any:
    return model.objective(unpack(layout, x), data)


_compiled = partial(jax.jit, static_argnums=(0, 1))


@_compiled
def _value_and_gradient(model: Model, layout: Layout, x: Any, data: Tree) -> Any:
    value, gradient = jax.value_and_grad(objective, argnums=2)(model, layout, x, data)
    return jnp.append(gradient, value)  # one array, so one transfer


_hessian = _compiled(jax.hessian(objective, argnums=2))


@_compiled
def _reports(model: Model, layout: Layout, xs: Any, data: Tree) -> Tree:
    return jax.vmap(lambda x: model.report(unpack(layout, x), data))(xs)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _slopes(model: Model, layout: Layout, names: tuple[str, ...], x: Any, data: Tree) -> Tree:
    def chosen(at: Any) -> Tree:
        report = model.report(unpack(layout, at), data)
        return {name: report[name] for name in names}

    return jax.jacfwd(chosen)(x)


class Problem:
    def __init__(self, model: Model, data: Tree, parameters: dict[str, Parameter]) -> None:
        self.model, self.parameters = model, parameters
        self.layout: Layout = tuple((name, np.shape(p.start)) for name, p in parameters.items())
        #: What messages and tables call each entry of the vector.
        self.names = [
            f"{name}.{i}" if shape else name
            for name, shape in self.layout
            for i in range(math.prod(shape))
        ]
        self.lower, self.upper, self.phase = map(self._vector, ("lower", "upper", "phase"))
        self.free = self._vector("free").astype(bool)
        start = self._vector("start")
        if len(start) > limits.PARAMETERS:
            raise InputError(
                tr(
                    "The model has {count:,} parameters, past the limit of {most:,}. Use fewer "
                    "steps, blocks or pulses.",
                    count=len(start),
                    most=limits.PARAMETERS,
                )
            )
        self.start = np.where(self.free, np.clip(start, self.lower, self.upper), start)
        self.data = jax.device_put(jax.tree.map(np.asarray, data))

    def _vector(self, field: str) -> np.ndarray:
        parts = (
            np.broadcast_to(getattr(p, field), np.shape(p.start)) for p in self.parameters.values()
        )
        return np.concatenate([part.ravel() for part in parts]).astype(float)

    def unpack(self, x: np.ndarray) -> Tree:
        return unpack(self.layout, x)

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective, infinite where it or its gradient is not defined, and the gradient."""
        both = np.asarray(_value_and_gradient(self.model, self.layout, x, self.data))
        return float(both[-1]) if np.isfinite(both).all() else math.inf, both[:-1]

    def hessian(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(_hessian(self.model, self.layout, x, self.data))

    def report(self, x: np.ndarray) -> Tree:
        found = _reports(self.model, self.layout, x[None], self.data)
        return {name: np.asarray(values)[0] for name, values in found.items()}

    def reports(self, xs: np.ndarray, names: tuple[str, ...]) -> Tree:
        """Derived quantities for each of many draws, in batches of one size and one compilation."""
        padded = np.resize(xs, (math.ceil(len(xs) / _BATCH) * _BATCH, xs.shape[1]))
        parts: dict[str, list[np.ndarray]] = {name: [] for name in names}
        for batch in padded.reshape(-1, _BATCH, xs.shape[1]):
            found = _reports(self.model, self.layout, batch, self.data)
            for name in names:
                parts[name].append(np.asarray(found[name]))
        return {name: np.concatenate(values)[: len(xs)] for name, values in parts.items()}

    def errors(self, x: np.ndarray, covariance: np.ndarray, names: tuple[str, ...]) -> Tree:
        """Standard errors of derived quantities, by the delta method."""
        slopes = jax.device_get(_slopes(self.model, self.layout, names, x, self.data))
        return {
            name: np.sqrt(np.abs(((slope @ covariance) * slope).sum(axis=-1)))
            for name, slope in slopes.items()
        }
