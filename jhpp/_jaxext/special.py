"""This module builds logarithms and gamma functions from arithmetic that a CPU can vectorise.

On a CPU, XLA calls a scalar routine for each float64 logarithm, and the sampler's steps over the
dishes consist mostly of logarithms. The functions here agree with SciPy's to rounding error.
"""

import math
from functools import reduce
from operator import mul

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jhpp._jaxext.words import has_64_bits

_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_ATANH_SERIES = [2 / (2 * term + 1) for term in range(10)]
_SINE_SERIES = [(-1) ** term / math.factorial(2 * term + 1) for term in range(11)]
_STIRLING_SERIES = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360]
_DIGAMMA_SERIES = [(2 * term + 1) * value for term, value in enumerate(_STIRLING_SERIES)]
_EXPM1_SERIES = [1 / math.factorial(term) for term in range(1, 13)]
_NEAR_ZERO = 0.25  # `_EXPM1_SERIES` is accurate to 1e-17 while |x| is at most this.
_SHIFT = 8  # Stirling's series is accurate to 1e-14 for an argument of at least this.
_EXP2_SERIES = [1.0, 0.693146978, 0.240222421, 0.0555073374, 0.00967151265, 0.00132647276]
"""This is the minimax polynomial for 2^x between −½ and ½. Its relative error is 1e-7."""
_TO_EXPONENT = 1.5 * 2**23 + 127
"""Adding this to an integer-valued float32 puts the integer, plus 127, in the lowest bits.

127 is the bias of a float32's exponent.
"""
_WIDE = 256
EXP2_RANGE = (-125.0, 100.0)


def largest_log() -> float:
    """Return the largest log x for which this module's gamma functions hold, in this precision."""
    return 90.0 if has_64_bits() else 40.0


def polynomial(coefficients: list[float], x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    total = x * coefficients[-1] + coefficients[-2]
    for coefficient in reversed(coefficients[:-2]):
        total = total * x + coefficient
    return total


def _split(x: Float[Array, "*shape"]) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
    """Return the mantissa, between √½ and √2, and the exponent of x = mantissa · 2^exponent."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    return mantissa, exponent.astype(jnp.int32).astype(jnp.float64)


def _log(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    mantissa, exponent = _split(x)
    s = (mantissa - 1) / (mantissa + 1)
    return s * polynomial(_ATANH_SERIES, s * s) + exponent * math.log(2)


def _log1p(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    mantissa, exponent = _split(1 + x)
    s = jnp.where(exponent == 0, x, mantissa - 1) / (mantissa + 1)
    return s * polynomial(_ATANH_SERIES, s * s) + exponent * math.log(2)


@jax.custom_jvp
@jax.jit
def simd_log(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return log x, where x must be finite and above 0."""
    if x.dtype == jnp.float32:
        return jnp.log(x)
    return lax.platform_dependent(x, cpu=_log, default=jnp.log)


@jax.custom_jvp
@jax.jit
def simd_log1p(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return log(1 + x), where x must be finite and above −1."""
    if x.dtype == jnp.float32:
        return jnp.log1p(x)
    return lax.platform_dependent(x, cpu=_log1p, default=jnp.log1p)


simd_log.defjvps(lambda tangent, _, x: tangent / x)
simd_log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))


def log(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return log x by `simd_log`, or by `jnp.log` if x is too small an array to repay compiling."""
    return simd_log(x) if x.size >= _WIDE else jnp.log(x)


def expm1(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return e^x − 1. For a large array, a series near 0 lets a CPU vectorise it."""
    if x.size < _WIDE:
        return jnp.expm1(x)
    near = x.clip(-_NEAR_ZERO, _NEAR_ZERO)
    return jnp.where(near == x, near * polynomial(_EXPM1_SERIES, near), jnp.exp(x) - 1)


def cos_pi(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return cos πx, for x from 0 to 1. For a large array, a series lets a CPU vectorise it."""
    if x.size < _WIDE:
        return jnp.cos(math.pi * x)
    angle = math.pi * (0.5 - x)
    return angle * polynomial(_SINE_SERIES, angle * angle)


def _exp2(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    whole = lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)
    exponent = lax.bitcast_convert_type(whole + _TO_EXPONENT, jnp.int32) << 23
    return lax.bitcast_convert_type(exponent, jnp.float32) * polynomial(_EXP2_SERIES, x - whole)


@jax.jit
def exp2(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return 2^x in float32, with x clamped to `EXP2_RANGE` so that sums stay finite."""
    x = jnp.where(x < EXP2_RANGE[0], EXP2_RANGE[0], x)  # Unlike `clip`, this is one instruction.
    x = jnp.where(x > EXP2_RANGE[1], EXP2_RANGE[1], x)
    return lax.platform_dependent(x, cpu=_exp2, default=jnp.exp2)


def softplus(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return log(1 + e^x)."""
    positive = x > 0
    return jnp.where(positive, x, 0) + jnp.log1p(jnp.exp(jnp.where(positive, -x, x)))


@jax.custom_jvp
def simd_softplus(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return log(1 + e^x), in a form that a CPU can vectorise for a large array."""
    return jnp.maximum(x, 0) + simd_log1p(jnp.exp(-jnp.abs(x)))


simd_softplus.defjvps(lambda tangent, result, x: tangent * jnp.exp(x - result))


def _stirling_tail(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    inverse = 1 / x
    return inverse * polynomial(_STIRLING_SERIES, inverse * inverse)


@jax.custom_jvp
@jax.jit
def gammaln_from_log(log_x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return log Γ(x), given log x up to `largest_log()`. It is accurate even if x underflows."""
    x = jnp.exp(log_x)
    if x.dtype == jnp.float32:
        return x * (log_x - 1) - log_gamma_peak(log_x)
    far = x + _SHIFT
    stirling = (far - 0.5) * log(far) - far + math.log(2 * math.pi) / 2 + _stirling_tail(far)
    return stirling - log_x - log(reduce(mul, (x + step for step in range(1, _SHIFT))))


def _gammaln_slope(log_x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return x ψ(x), the derivative of log Γ(x) with respect to log x.

    This form stays finite in float32, where the product in `gammaln_from_log` would overflow.
    """
    x = jnp.exp(log_x)
    inverse = 1 / (x + _SHIFT)
    tail = inverse * (0.5 + inverse * polynomial(_DIGAMMA_SERIES, inverse * inverse))
    return x * (log(x + _SHIFT) - tail - sum(1 / (x + step) for step in range(1, _SHIFT))) - 1


gammaln_from_log.defjvps(lambda tangent, _, log_x: tangent * _gammaln_slope(log_x))


@jax.jit
def log_gamma_peak(log_x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return x log x − x − log Γ(x), the maximum log density of the log of a gamma(x) variate.

    For large x it is about ½ log(x / 2π), far less than its terms, so float32 uses a form in which
    no large terms cancel.
    """
    x = jnp.exp(log_x)
    if x.dtype != jnp.float32:
        return x * (log_x - 1) - gammaln_from_log(log_x)
    ratios = softplus(-log_x), jnp.log1p(1 / (x + 1)), jnp.log1p(1 / (x + 2))
    steps = sum(1 - (x + step) * ratio for step, ratio in enumerate(ratios, 1))
    return jnp.log((x + 3) / (2 * math.pi)) / 2 - _stirling_tail(x + 3) + steps


@jax.jit
def log_rising(
    log_r: Float[Array, "*#shape"], x: Float[Array, "*#shape"]
) -> Float[Array, "*shape"]:
    """Return log Γ(r + x) − log Γ(r) for integer x, in float64, accurately even if r is huge.

    This is the log of the rising factorial r (r + 1) ... (r + x − 1). Its first few factors are
    multiplied out, and the others come from Stirling's series.
    """
    r = jnp.exp(log_r)
    first = reduce(mul, (jnp.where(x > step, r + step, 1.0) for step in range(1, _SHIFT)))
    far, steps = r + _SHIFT, jnp.maximum(x - _SHIFT, 0)
    others = (far + steps - 0.5) * simd_log1p(steps / far) + steps * (log(far) - 1)
    tails = _stirling_tail(far + steps) - _stirling_tail(far)
    return jnp.where(x > 0, log_r + simd_log(first) + others + tails, 0.0)
