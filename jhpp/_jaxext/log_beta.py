"""The log beta function and its slopes, in arithmetic that a CPU can vectorise.

Both arguments are raised by 4, where Stirling's series is good to 1e-9. The value then takes three
logarithms, and the slopes reuse two of them. JAX's own takes six calls of scalar routines.
"""

import math

import jax
from jax import lax
from jaxtyping import Array, Float

from jhpp._jaxext.special import polynomial, simd_log

_STIRLING = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188]
_DIGAMMA = [(2 * term + 1) * value for term, value in enumerate(_STIRLING)]
_SHIFT = 4

Values = Float[Array, "*shape"]


@jax.custom_jvp
def log_beta(a: Values, b: Values) -> Values:
    """log B(a, b), for arguments from 1e-100 to 1e30."""
    return _value_and_slopes(a, b)[0]


@log_beta.defjvp
def _log_beta_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    value, by_a, by_b = _value_and_slopes(*primals)
    return value, by_a * tangents[0] + by_b * tangents[1]


def _rising(x: Values) -> tuple[Values, Values]:
    """x (x + 1) (x + 2) (x + 3), and its slope."""
    pair = x * (x + 3)
    return pair * (pair + 2), (2 * pair + 2) * (2 * x + 3)


def _value_and_slopes(a: Values, b: Values) -> tuple[Values, Values, Values]:
    far_a, far_b, far = a + _SHIFT, b + _SHIFT, a + b + 2 * _SHIFT
    (low, low_slope), (high, high_slope) = _rising(a + b), _rising(a + b + _SHIFT)
    products = [_rising(a), _rising(b), (low * high, low_slope * high + low * high_slope)]
    tails, slopes, inverses = [], [], []
    for x, (product, slope) in zip((far_a, far_b, far), products, strict=True):
        both = 1 / (x * product)  # One division gives 1 / x and 1 / product.
        inverse = both * product
        tails.append(inverse * polynomial(_STIRLING, inverse * inverse))
        digamma_tail = inverse * (0.5 + inverse * polynomial(_DIGAMMA, inverse * inverse))
        slopes.append(-digamma_tail - slope * both * x)
        inverses.append((inverse, both * x))
    ratio = products[2][0] * inverses[0][1] * inverses[1][1]
    log_a, log_b = simd_log(far_a * inverses[2][0]), simd_log(far_b * inverses[2][0])
    value = (far_a - 0.5) * log_a + (far_b - 0.5) * log_b + tails[0] + tails[1] - tails[2]
    value += simd_log(ratio * lax.rsqrt(far)) + math.log(2 * math.pi) / 2
    return value, log_a + slopes[0] - slopes[2], log_b + slopes[1] - slopes[2]
