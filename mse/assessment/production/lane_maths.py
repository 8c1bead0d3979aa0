"""The namespace in which Numba compiles the filter, to work on several fits at once."""

from mse.population.compiling import inlined
from mse.population.vectormath import exp, log

__all__ = ["exp", "log", "maximum", "softplus"]


@inlined
def maximum(a: float, b: float) -> float:
    return b if a < b else a


@inlined
def softplus(x: float) -> float:
    """ln(1 + e^x). The last term puts back what is lost in rounding 1 + e^−|x|."""
    small = exp(-abs(x))
    whole = 1.0 + small
    return maximum(x, 0.0) + log(whole) + (small - (whole - 1.0)) / whole
