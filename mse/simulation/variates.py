"""Uniform and normal variates from random 64-bit words, one word for each.

The normal quantile function is Wichura's (1988) algorithm AS 241, written so that it vectorises.
"""

import math

import numpy as np

from mse.population.compiling import inlined, kernel
from mse.population.vectormath import cubic, log, mul_add

# Numerator and denominator, lowest power first: for the centre, the tails and the far tails.
# fmt: off
_CENTRE = (
    (3.3871328727963666080, 1.3314166789178437745e2, 1.9715909503065514427e3,
     1.3731693765509461125e4, 4.5921953931549871457e4, 6.7265770927008700853e4,
     3.3430575583588128105e4, 2.5090809287301226727e3),
    (1.0, 4.2313330701600911252e1, 6.8718700749205790830e2,
     5.3941960214247511077e3, 2.1213794301586595867e4, 3.9307895800092710610e4,
     2.8729085735721942674e4, 5.2264952788528545610e3),
)
_TAIL = (
    (1.42343711074968357734, 4.63033784615654529590, 5.76949722146069140550,
     3.64784832476320460504, 1.27045825245236838258, 2.41780725177450611770e-1,
     2.27238449892691845833e-2, 7.74545014278341407640e-4),
    (1.0, 2.05319162663775882187, 1.67638483018380384940,
     6.89767334985100004550e-1, 1.48103976427480074590e-1, 1.51986665636164571966e-2,
     5.47593808499534494600e-4, 1.05075007164441684324e-9),
)
_FAR = (
    (6.65790464350110377720, 5.46378491116411436990, 1.78482653991729133580,
     2.96560571828504891230e-1, 2.65321895265761230930e-2, 1.24266094738807843860e-3,
     2.71155556874348757815e-5, 2.01033439929228813265e-7),
    (1.0, 5.99832206555887937690e-1, 1.36929880922735805310e-1,
     1.48753612908506148525e-2, 7.86869131145613259100e-4, 1.84631831751005468180e-5,
     1.42151175831644588870e-7, 2.04426310338993978564e-15),
)
# fmt: on


@inlined
def _polynomial(terms: tuple, x: float) -> float:
    return mul_add(cubic(terms, 4, x), (x * x) * (x * x), cubic(terms, 0, x))


@inlined
def _ratio(coefficients: tuple, x: float) -> float:
    return _polynomial(coefficients[0], x) / _polynomial(coefficients[1], x)


@kernel
def uniform(words: np.ndarray) -> np.ndarray:
    """The middles of 2^52 equal parts of the unit interval, so never 0 or 1."""
    out = np.empty(len(words))
    for i in range(len(words)):
        out[i] = (np.int64(words[i] >> np.uint64(12)) + 0.5) * 2.0**-52
    return out


@kernel
def normal(words: np.ndarray, out: np.ndarray) -> None:
    u = uniform(words)
    for i in range(len(u)):
        q = u[i] - 0.5
        out[i] = q * _ratio(_CENTRE, 0.180625 - q * q)
    # The few in the tails are gathered, so that the costly logarithm is taken only for them.
    places, tails, count = np.empty(len(u), np.intp), np.empty(len(u)), 0
    for i in range(len(u)):
        places[count], tails[count] = i, u[i] - 0.5
        count += abs(u[i] - 0.5) > 0.425
    for i in range(count):
        tails[i] = math.sqrt(-log(0.5 - abs(tails[i])))
    sizes = np.empty(count)
    for i in range(count):
        sizes[i] = _ratio(_TAIL, tails[i] - 1.6)
    for i in range(count):
        size = sizes[i] if tails[i] <= 5 else _ratio(_FAR, tails[i] - 5)
        out[places[i]] = math.copysign(size, u[places[i]] - 0.5)
