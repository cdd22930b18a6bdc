"""The logarithm, the exponential and the sine, for the arguments that the engine has.

In single precision they are short polynomials without the special cases that make XLA's own slower. In double
precision they are XLA's own. Each error bound is for single precision, and is tested against double precision.
"""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Chebyshev, Polynomial

LN2 = math.log(2)
FRACTION_BITS = 23
LEAST_EXPONENT = -126
LEAST_DOUBLE_EXPONENT = -450  # leaves room for a voltage of 10⁻¹⁰⁰
BITS_OF_ONE = 0x3F800000
BITS_OF_ROOT_HALF = 0x3F3504F3
ROUNDER = 1.5 * 2**23  # adding it rounds a number to a whole one, which is left in the low bits
BITS_OF_ROUNDER = 0x4B400000

# log(1 + x)/x = 1 + x·P(x), where P interpolates at Chebyshev nodes. A series in atanh would need a slow division.
LOG_TERMS: list = [
    1.0,
    *Chebyshev.interpolate(lambda x: (np.log1p(x) / x - 1) / x, 7, (0.5**0.5 - 1, 2**0.5 - 1))
    .convert(kind=Polynomial)
    .coef.tolist(),
]
POWER_TERMS = [LN2**k / math.factorial(k) for k in range(1, 7)]
LONGEST_SHORT = 1.5
# (1 − exp(−x))/x from 0 to `LONGEST_SHORT`: its Taylor series, less the Chebyshev terms that are lost in rounding.
_SHORT_LEAK = Polynomial([(-1) ** k / math.factorial(k + 1) for k in range(24)]).convert((0, LONGEST_SHORT), Chebyshev)
SHORT_LEAK_TERMS: dict[str, list] = {
    dtype: _SHORT_LEAK.cutdeg(degree).convert(kind=Polynomial).coef.tolist()
    for dtype, degree in {"float32": 6, "float64": 12}.items()
}
SINE_TERMS = [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(6)]


def _polynomial(terms: Sequence[float], x: Array) -> Array:
    """terms[0] + terms[1]·x + ..."""
    total = terms[-1] * x + terms[-2]
    for term in reversed(terms[:-2]):
        total = total * x + term
    return total


def whole_number(x: Array) -> Array:
    """A whole `x` from 0 to 2²³ as an integer. A cast would saturate, which XLA does not vectorise."""
    return lax.bitcast_convert_type(x.astype(jnp.float32) + 2.0**FRACTION_BITS, jnp.int32) & (2**FRACTION_BITS - 1)


def log(u: Array, excess: Array) -> Array:
    """log u, for a finite u of at least 2⁻¹²⁶, with a relative error below 4·10⁻⁷.

    `excess` is u − 1 before u was rounded. It takes the place of u from √½ to √2, and is not used elsewhere.
    """
    if u.dtype != jnp.float32:
        return jnp.log(u) + jnp.where(jnp.abs(u - 1) < 0.29, (excess - (u - 1)) / u, 0)
    bits = lax.bitcast_convert_type(u, jnp.int32)
    exponent = (bits - BITS_OF_ROOT_HALF) >> FRACTION_BITS
    mantissa = lax.bitcast_convert_type(bits - (exponent << FRACTION_BITS), jnp.float32)
    excess = jnp.where(exponent == 0, excess, mantissa - 1)
    return exponent.astype(jnp.float32) * LN2 + excess * _polynomial(LOG_TERMS, excess)


def _power_of_two(x: Array) -> tuple[Array, Array]:
    """2ˣ for x ≤ 0 as (s, e), where 2ˣ = s·(1 + e) and s is a whole power of two."""
    x = jnp.where(x > LEAST_EXPONENT, x, LEAST_EXPONENT)
    whole = lax.bitcast_convert_type(x + ROUNDER, jnp.int32) - BITS_OF_ROUNDER
    rest = x - whole.astype(jnp.float32)
    scale = lax.bitcast_convert_type((whole << FRACTION_BITS) + BITS_OF_ONE, jnp.float32)
    return scale, rest * _polynomial(POWER_TERMS, rest)


def decay(time: Array, tau: Array | float) -> Array:
    """exp(−x) for x = `time`/`tau` ≥ 0, with a relative error below (3 + 2x)·10⁻⁷.

    It stops falling at 2⁻¹²⁶, or at exp(−450) in double precision, so that a decaying voltage keeps its sign.
    """
    if time.dtype != jnp.float32:
        return jnp.exp(jnp.maximum(time * (-1 / tau), LEAST_DOUBLE_EXPONENT))
    scale, excess = _power_of_two(time * (-1 / LN2 / tau))
    return scale + scale * excess


def leak(time: Array, tau: Array | float) -> Array:
    """1 − exp(−`time`/`tau`), with a relative error below 8·10⁻⁷ however short the time is."""
    if time.dtype != jnp.float32:
        return -jnp.expm1(time * (-1 / tau))
    scale, excess = _power_of_two(time * (-1 / LN2 / tau))
    return (1 - scale) - scale * excess


def short_leak(x: Array) -> Array:
    """1 − exp(−x) for x from 0 to 1.5, within four roundings in either precision, at a third of the cost of `leak`."""
    terms, power = SHORT_LEAK_TERMS[x.dtype.name], x
    while len(terms) > 1:  # Estrin's scheme, whose chains of operations are shorter than Horner's
        pairs = [low + high * power for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, power = pairs + terms[2 * len(pairs) :], power * power
    return x * terms[0]


def rotation_less_one(turns: Array) -> tuple[Array, Array]:
    """The real and imaginary part of exp(2πi·`turns`) − 1, to 10⁻⁶. Near a whole turn that bound is relative."""
    rest = turns - jnp.floor(turns + 0.5)

    def sine_of_half(turns: Array) -> Array:
        return turns * _polynomial(SINE_TERMS, turns**2) if turns.dtype == jnp.float32 else jnp.sin(jnp.pi * turns)

    sine, cosine = sine_of_half(rest), sine_of_half(0.5 - jnp.abs(rest))
    return -2 * sine * sine, 2 * sine * cosine
