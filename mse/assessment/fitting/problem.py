"""A model, its data and its parameters as one vector, with compiled derivatives.

The vector always holds every parameter, fixed or free, and data are arguments. So phases,
sensitivity runs, retrospectives and a growing series all share one compilation.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mse import limits
from mse.assessment.fitting.backend import jax, jnp
from mse.assessment.fitting.compiled import compiled
from mse.errors import InputError
from mse.messages import tr

Tree = dict[str, Any]
Layout = tuple[tuple[str, tuple[int, ...]], ...]
_BATCH = 100


class Model(Protocol):
    """A frozen dataclass, since each is compiled once. `p` maps parameters' names to values."""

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


def _value_and_gradient(model: Model, layout: Layout, x: Any, data: Tree) -> Any:
    value, gradient = jax.value_and_grad(objective, argnums=2)(model, layout, x, data)
    return jnp.append(gradient, value)  # one array, so one transfer


def _hessian(model: Model, layout: Layout, x: Any, data: Tree) -> Any:
    return jax.hessian(objective, argnums=2)(model, layout, x, data)


def _reports(model: Model, layout: Layout, xs: Any, data: Tree) -> Tree:
    return jax.vmap(lambda x: model.report(unpack(layout, x), data))(xs)


def _slopes(model: Model, layout: Layout, names: tuple[str, ...], x: Any, data: Tree) -> Tree:
    def chosen(at: Any) -> Tree:
        report = model.report(unpack(layout, at), data)
        return {name: report[name] for name in names}

    return jax.jacfwd(chosen)(x)


class Problem:
    """Where the data are padded beyond their `steps`, each derived series is cut back to them."""

    def __init__(
        self, model: Model, data: Tree, parameters: dict[str, Parameter], steps: int | None = None
    ) -> None:
        self.model, self.parameters, self.steps = model, parameters, steps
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
        self._ready: dict[tuple[Any, ...], Callable[..., Any]] = {}

    def with_data(self, **changes: np.ndarray) -> "Problem":
        """The same problem on other numbers of the same shapes."""
        other = copy.copy(self)
        other.data = self.data | jax.device_put(changes)
        return other

    def _call(self, function: Callable[..., Any], x: np.ndarray, *constants: Any) -> Any:
        key = function, x.shape, constants
        if key not in self._ready:
            every = self.model, self.layout, *constants
            self._ready[key] = compiled(function, every, x, self.data)
        return self._ready[key](x, self.data)

    def _cut(self, values: np.ndarray) -> np.ndarray:
        """Of (draw, ...) values."""
        return values[:, : self.steps] if values.ndim > 1 else values

    def _vector(self, field: str) -> np.ndarray:
        parts = (
            np.broadcast_to(getattr(p, field), np.shape(p.start)) for p in self.parameters.values()
        )
        return np.concatenate([part.ravel() for part in parts]).astype(float)

    def unpack(self, x: np.ndarray) -> Tree:
        return unpack(self.layout, x)

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective, infinite where it or its gradient is not defined, and the gradient."""
        both = np.asarray(self._call(_value_and_gradient, x))
        return float(both[-1]) if np.isfinite(both).all() else math.inf, both[:-1]

    def hessian(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self._call(_hessian, x))

    def report(self, x: np.ndarray) -> Tree:
        found = self._call(_reports, x[None])
        return {name: self._cut(np.asarray(values))[0] for name, values in found.items()}

    def reports(self, xs: np.ndarray, names: tuple[str, ...]) -> Tree:
        """Derived quantities for each of many draws, in batches of one size and one compilation."""
        padded = np.resize(xs, (math.ceil(len(xs) / _BATCH) * _BATCH, xs.shape[1]))
        parts: dict[str, list[np.ndarray]] = {name: [] for name in names}
        for batch in padded.reshape(-1, _BATCH, xs.shape[1]):
            found = self._call(_reports, batch)
            for name in names:
                parts[name].append(self._cut(np.asarray(found[name])))
        return {name: np.concatenate(values)[: len(xs)] for name, values in parts.items()}

    def errors(self, x: np.ndarray, covariance: np.ndarray, names: tuple[str, ...]) -> Tree:
        """Standard errors of derived quantities, by the delta method."""
        errors = {
            name: np.sqrt(np.abs(((slope @ covariance) * slope).sum(axis=-1)))
            for name, slope in jax.device_get(self._call(_slopes, x, names)).items()
        }
        return {name: self._cut(np.asarray(error)[None])[0] for name, error in errors.items()}
