"""exp and log in plain arithmetic, so that the compiler can apply them to several values at once.

The C library's versions are calls, which stop a loop from being vectorised. These stay within
two units in the last place, and give the same bits in a vector lane as out of one.
"""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from mse.population.compiling import inlined, kernel

# ln 2 in two parts, so that a whole multiple of the first is exact.
_LN2_HIGH = 0.693147180369123816490
_LN2_LOW = 1.90821492927058770002e-10
#: Adding this rounds a float to a whole number, which is left in its low bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = 0x4338000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_E = tuple(1 / math.factorial(n) for n in range(14))
_L = tuple(2 / (2 * n + 3) for n in range(10))


def _reinterpreting(source: Any, target: Any) -> Any:
    def typed(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(typed)


_bits = _reinterpreting(numba.float64, numba.int64)
_float = _reinterpreting(numba.int64, numba.float64)


def _mul_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction where the processor has it.

    Left to itself, the compiler might fuse other pairs in a vector lane than out of one.
    """

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        real = context.get_value_type(numba.float64)
        signature = ir.FunctionType(real, [real] * 3)
        fused = builder.module.declare_intrinsic("llvm.fmuladd", [real], signature)
        return builder.call(fused, arguments)

    return numba.float64(numba.float64, numba.float64, numba.float64), generate


mul_add: Any = intrinsic(_mul_add)


@inlined
def cubic(terms: tuple, first: int, x: float) -> float:
    """Four terms of a polynomial, lowest power first, in two halves that need not wait."""
    low = mul_add(terms[first + 1], x, terms[first])
    return mul_add(mul_add(terms[first + 3], x, terms[first + 2]), x * x, low)


@inlined
def exp(x: float) -> float:
    """e^x = 2^n·e^r, with e^r from its Taylor series. x is held within ±708."""
    x = -708.0 if x < -708.0 else x
    x = 708.0 if x > 708.0 else x
    shifted = mul_add(x, 1 / math.log(2.0), _ROUNDER)
    n = shifted - _ROUNDER
    r = mul_add(n, -_LN2_LOW, mul_add(n, -_LN2_HIGH, x))
    r2 = r * r
    r4 = r2 * r2
    rest = mul_add(r4, mul_add(r4, cubic(_E, 10, r), cubic(_E, 6, r)), cubic(_E, 2, r))
    series = 1.0 + mul_add(r2, rest, r)
    return series * _float((_bits(shifted) + 1023) << 52)


@inlined
def log(x: float) -> float:
    """ln x = n·ln 2 + 2·atanh((m − 1)/(m + 1)) for x = m·2^n. x is taken as at least 1e-307."""
    x = 1e-307 if x < 1e-307 else x
    exponent = (_bits(x) - _SQRT_HALF_BITS) >> 52
    f = _float(_bits(x) - (exponent << 52)) - 1.0
    n = _float(exponent + _ROUNDER_BITS) - _ROUNDER
    s = f / (2.0 + f)
    z = s * s
    z4 = (z * z) * (z * z)
    high = mul_add(z4, mul_add(_L[9], z, _L[8]), cubic(_L, 4, z))
    series = z * mul_add(z4, high, cubic(_L, 0, z))
    return mul_add(n, _LN2_HIGH, f - mul_add(s, f - series, -n * _LN2_LOW))


@kernel
def _normal_cdf(values: np.ndarray, chances: np.ndarray) -> None:
    for i in range(len(values)):
        chances[i] = 0.5 * math.erfc(-values[i] * math.sqrt(0.5))


def normal_cdf(values: np.ndarray) -> np.ndarray:
    """SciPy's `ndtr`, whose import would add a sixth to the time of a small command."""
    chances = np.empty(values.shape)
    _normal_cdf(np.array(values, float).ravel(), chances.ravel())
    return chances


@kernel
def scaled_exp(scale: np.ndarray, factor: np.ndarray, values: np.ndarray) -> np.ndarray:
    """scale·exp(factor·values), for (row, replicate) values and a (replicate,) factor.

    `scale` has a row for each, and a column for each or for all.
    """
    powers = np.empty_like(values)
    for row in range(len(values)):
        value, power, times = values[row], powers[row], scale[row]
        for i in range(len(power)):
            power[i] = exp(factor[i] * value[i])
        if len(times) == 1:
            for i in range(len(power)):
                power[i] *= times[0]
        else:
            for i in range(len(power)):
                power[i] *= times[i]
    return powers


@kernel
def mean_power(values: np.ndarray, exponent: float, factors: np.ndarray) -> np.ndarray:
    """The mean over rows of factors·values^exponent, for (row, replicate) arrays."""
    rows, replicates = values.shape
    mean, logs = np.zeros(replicates), np.empty(replicates)
    for row in range(rows):
        value, factor = values[row], factors[row]
        if exponent == 1:
            for i in range(replicates):
                mean[i] += factor[i] * value[i]
            continue
        for i in range(replicates):
            logs[i] = log(value[i])
        for i in range(replicates):
            power = exp(exponent * logs[i])
            mean[i] += factor[i] * (power if value[i] > 0 else 0.0)
    return mean / rows
