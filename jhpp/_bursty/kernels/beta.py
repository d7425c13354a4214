"""These beta and beta-binomial log densities vectorise on a CPU, and stay accurate in float32.

Sums of log Γ lose precision by cancellation when counts are large. Each log Γ is therefore written
with Burnside's formula,

    log Γ(x + 1) = y log y − y + ½ log 2π + δ(y), with y = x + ½,

and the large terms are gathered into logarithms of ratios near 1, as in a G-test. The derivatives
reuse those logarithms.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import Chebyshev, Polynomial
from scipy import special

from jhpp._jaxext.special import polynomial, simd_log

Values = Float[Array, "..."]

_HALF_LOG_TAU = math.log(2 * math.pi) / 2
_LINEAR = 40.0
"""Above this value, softplus(x) is taken to equal x."""
_DEGREE = {4: 7, 8: 18}
"""This maps a float's size in bytes to the degree of the polynomials that approximate the remainder
δ. They are accurate to 1e-6 in float32, and to 1e-10 in float64."""


class _Argument(NamedTuple):
    """These are the terms for one argument x of log Γ, which is expanded in y = x + shift."""

    shifted: Values
    over_x: Values
    over_shifted: Values
    remainder: Values
    slope: Values


@cache
def _series(shift: float, degree: int) -> tuple[list[float], list[float]]:
    """Return polynomial coefficients in 1 / y for y δ(y) and for y² δ′(y).

    The remainder δ is that of Burnside's formula if `shift` is ½, and of Stirling's if it is 1.
    """

    def scaled(inverse: np.ndarray) -> np.ndarray:
        y = 1 / inverse
        main = (y + 0.5 - shift) * np.log(y) - y + _HALF_LOG_TAU
        return y * (special.gammaln(y + 1 - shift) - main)

    nodes = np.linspace(0.004, 1 / shift, 4000)
    values = np.array(
        Chebyshev.fit(nodes, scaled(nodes), degree).convert(kind=Polynomial).coef, float
    )
    return values.tolist(), (-values * np.arange(1, degree + 2)).tolist()


def _argument(x: Values, shift: float) -> _Argument:
    shifted = x + shift
    both = 1 / (x * shifted)  # One division gives both inverses.
    over_x, inverse = both * shifted, both * x
    values, slopes = _series(shift, _DEGREE[x.dtype.itemsize])
    slope = inverse * (inverse * polynomial(slopes, inverse) + (0.5 - shift)) - over_x
    return _Argument(shifted, over_x, inverse, inverse * polynomial(values, inverse), slope)


def _log_near_one(ratio: Values, excess: Values) -> Values:
    """Return log(ratio). Near 1, use a series in `excess` = ratio − 1, which is more accurate."""
    near, least = (0.1, 1e-35) if ratio.dtype == jnp.float32 else (0.005, 1e-300)
    series = excess * polynomial([(-1) ** k / (k + 1) for k in range(7)], excess)
    return jnp.where(jnp.abs(excess) < near, series, simd_log(jnp.maximum(ratio, least)))


@jax.custom_jvp
def series_softplus(x: Values) -> Values:
    """Return log(1 + e^x), by a series for small e^x, as XLA does not vectorise float32 log1p."""
    return _log_near_one(1 + _odds(x), _odds(x)) + jnp.maximum(x - _LINEAR, 0)


def _odds(x: Values) -> Values:
    """Return e^x, capped. The derivative reads x only through this, so XLA need not recompute x."""
    return jnp.exp(jnp.minimum(x, _LINEAR))


series_softplus.defjvps(lambda tangent, _, x: tangent * (_odds(x) / (1 + _odds(x))))


@jax.custom_jvp
def log_beta_binomial(a: Values, b: Values, p: Values, q: Values, n: Values) -> Values:
    """Return log B(a + np, b + nq) − log B(a, b) − n (p log p + q log q), where p + q = 1."""
    return _beta_binomial(a, b, p, q, n)[0]


def _beta_binomial(a: Values, b: Values, p: Values, q: Values, n: Values) -> tuple[Values, ...]:
    whole, whole_after = _argument(a + b, 1.0), _argument(a + b + n, 1.0)
    gap = p * (b + 0.5) - q * (a + 0.5)
    kept = whole.shifted * whole_after.over_shifted
    value, factor = whole.remainder - whole_after.remainder, (a + b + n) * whole.over_x
    slopes = []
    for x, share, own_gap in ((a, p, gap), (b, q, -gap)):
        before, after = _argument(x, 0.5), _argument(x + n * share, 0.5)
        of_prior = _log_near_one(
            after.shifted * before.over_shifted * kept,
            own_gap * before.over_shifted * (n * whole_after.over_shifted),
        )
        of_data = _log_near_one(
            share * whole_after.shifted * after.over_shifted, own_gap * after.over_shifted
        )
        value += before.shifted * of_prior - n * share * of_data
        value += after.remainder - before.remainder
        factor *= x * after.over_x
        slopes.append(of_prior + after.slope - before.slope + whole.slope - whole_after.slope)
    return value + simd_log(factor * jax.lax.rsqrt(kept)), *slopes


@jax.custom_jvp
def log_beta_density(a: Values, b: Values, p: Values, q: Values) -> Values:
    """Return (a + ½) log p + (b + ½) log q − log B(a, b), where p + q = 1."""
    return _beta_density(a, b, p, q)[0]


def _beta_density(a: Values, b: Values, p: Values, q: Values) -> tuple[Values, ...]:
    whole, gap = _argument(a + b, 1.0), p * (b + 0.5) - q * (a + 0.5)
    value, slopes = whole.remainder - _HALF_LOG_TAU, []
    for x, share, own_gap in ((a, p, gap), (b, q, -gap)):
        own = _argument(x, 0.5)
        log = _log_near_one(share * whole.shifted * own.over_shifted, own_gap * own.over_shifted)
        value += own.shifted * log - own.remainder
        slopes.append(log - own.slope + whole.slope)
    return value + simd_log(a * whole.over_x * b * jnp.sqrt(whole.over_shifted)), *slopes


def _with_slopes(function: Callable, primals: tuple, tangents: tuple) -> tuple[Values, Values]:
    """Return the value and its tangent in a and b only, as the other arguments are data."""
    value, by_a, by_b = function(*primals)
    return value, by_a * tangents[0] + by_b * tangents[1]


log_beta_binomial.defjvp(lambda *both: _with_slopes(_beta_binomial, *both))
log_beta_density.defjvp(lambda *both: _with_slopes(_beta_density, *both))
