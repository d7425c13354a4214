"""This module computes the parts of a dish's density that the kernels share.

The functions are fast forms of those in `log_density.py`. They take the logs of the parameters, and
so stay finite where a parameter underflows.

With mean m = α / (α + β) and precision s = α + β, a dish's log density at time t is

    (α − 1) log t + (β − 1) log(1 − t) − log B(α, β)  =  peak − s · KL(m, t) − log t(1 − t)

where KL(m, t) is the Kullback-Leibler divergence of Bernoulli(m) from Bernoulli(t), and the peak is
given by `log_beta_peak`. The terms on the left are of order s and nearly cancel close to the mean,
which float32 cannot do accurately. The terms on the right are small there, so a float32 fit uses
the right-hand form close to the mean.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jhpp._jaxext.special import (
    gammaln_from_log,
    log_gamma_peak,
    log_rising,
    polynomial,
    softplus,
)
from jhpp._jaxext.words import has_64_bits

TIME_EPS = 2.0**-53
"""Times are kept at least this far from 0 and 1. It is the gap from 1 to the float64 below it."""

_NEAR = 0.5
"""The series below are accurate to float32's rounding while two logits differ by less than this."""
_EXP_SERIES = [1 / math.factorial(term) for term in range(2, 9)]
_LOG_SERIES = [(-1) ** term / (term + 1) for term in range(5)]


class TimeTerms(NamedTuple):
    """This holds the terms of a dish's log density of times.

    A float64 fit uses only the first three fields, and leaves the others as None.

    Attributes:
        offset: A constant term, to which a caller may add a log weight. It starts as −log B(α, β)
            in float64, and as 0 in float32.
        alpha_minus_1, beta_minus_1: The coefficients of log t and of log(1 − t).
        normaliser: −log B(α, β).
        logit_mean, mean, complement, precision, peak: logit m, m, 1 − m, s and the peak, as the
            module's docstring defines them.
    """

    offset: Any
    alpha_minus_1: Any
    beta_minus_1: Any
    normaliser: Any = None
    logit_mean: Any = None
    mean: Any = None
    complement: Any = None
    precision: Any = None
    peak: Any = None


def _with_sum(
    log_alpha: Float[Array, "*#shape"], log_beta: Float[Array, "*#shape"]
) -> Float[Array, "3 *shape"]:
    log_sum = log_alpha + softplus(log_beta - log_alpha)
    return jnp.stack(jnp.broadcast_arrays(log_alpha, log_beta, log_sum))


def log_beta_peak(logs: Float[Array, "3 *shape"]) -> Float[Array, "*shape"]:
    """Return the peak, α log m + β log(1 − m) − log B(α, β), from the logs of α, β and α + β."""
    terms = log_gamma_peak(logs)
    return terms[0] + terms[1] - terms[2]


def log_beta_function(
    log_alpha: Float[Array, "*#shape"], log_beta: Float[Array, "*#shape"]
) -> Float[Array, "*shape"]:
    """Return log B(α, β), the log of the normalising constant of a dish's density of times."""
    logs, logit = _with_sum(log_alpha, log_beta), log_alpha - log_beta
    if has_64_bits():
        terms = gammaln_from_log(logs)
        return terms[0] + terms[1] - terms[2]
    entropy = jnp.exp(log_alpha) * softplus(-logit) + jnp.exp(log_beta) * softplus(logit)
    return -entropy - log_beta_peak(logs)


def time_terms(
    log_alpha: Float[Array, " dishes"], log_beta: Float[Array, " dishes"]
) -> Float[Array, "terms dishes"]:
    """Return one row for each field of `TimeTerms` that the fit's floating-point type needs."""
    normaliser = -log_beta_function(log_alpha, log_beta)
    alpha, beta = jnp.exp(jnp.stack([log_alpha, log_beta]))
    if has_64_bits():
        return jnp.stack([normaliser, alpha - 1, beta - 1])
    logit, peak = log_alpha - log_beta, log_beta_peak(_with_sum(log_alpha, log_beta))
    shares = (jnp.exp(-softplus(x)) for x in (-logit, logit))
    linear = jnp.zeros_like(alpha), alpha - 1, beta - 1, normaliser
    return jnp.stack([*linear, logit, *shares, alpha + beta, peak])


def log_time_density(
    terms: TimeTerms, log_t: Float[Array, "..."], log_1mt: Float[Array, "..."]
) -> Float[Array, "..."]:
    """Return the log density of time t, plus any added offset. The terms and times broadcast."""
    if terms.peak is None:
        return terms.offset + terms.alpha_minus_1 * log_t + terms.beta_minus_1 * log_1mt
    far = terms.normaliser + terms.alpha_minus_1 * log_t + terms.beta_minus_1 * log_1mt
    gap = (log_t - log_1mt) - terms.logit_mean
    near = terms.peak - terms.precision * _near_divergence(terms.mean, terms.complement, gap)
    return terms.offset + jnp.where(jnp.abs(gap) < _NEAR, near - (log_t + log_1mt), far)


def _near_divergence(p: Array, q: Array, gap: Array) -> Array:
    """Return KL(m, t) for t close to m, where p = m, q = 1 − m and gap = logit t − logit m.

    It equals log(p e^(q · gap) + q e^(−p · gap)). The first-order terms of the exponentials' series
    cancel, so they are left out.
    """
    sums = q * polynomial(_EXP_SERIES, q * gap) + p * polynomial(_EXP_SERIES, -p * gap)
    excess = p * q * gap * gap * sums
    return excess * polynomial(_LOG_SERIES, excess)


def divergence(
    one: Float[Array, "*#shape"], other: Float[Array, "*#shape"]
) -> Float[Array, "*shape"]:
    """Return KL(m, t) = m log(m / t) + (1 − m) log((1 − m) / (1 − t)).

    `one` is logit m, and `other` is logit t.
    """
    log_p, log_q = -softplus(-one), -softplus(one)
    p, q, gap = jnp.exp(log_p), jnp.exp(log_q), other - one
    far = p * (log_p + softplus(-other)) + q * (log_q + softplus(other))
    if has_64_bits():
        return far
    return jnp.where(jnp.abs(gap) < _NEAR, _near_divergence(p, q, gap.clip(-1, 1)), far)


def log_binomial(
    log_r: Float[Array, "*#shape"], x: Float[Array, "*#shape"], whole: bool = True
) -> Float[Array, "*shape"]:
    """Return the log of Γ(r + x) / (x! Γ(r)). If `whole` is False, the x! may be left out."""
    if has_64_bits():
        return log_rising(log_r, x) - (log_rising(jnp.zeros(()), x) if whole else 0)
    log_x = jnp.log(jnp.maximum(x, 1))
    return jnp.where(x > 0, -log_beta_function(log_r, log_x) - log_x, 0)


def log_negbin(
    x: Float[Array, "*#shape"], log_r: Float[Array, "*#shape"], log_tau: Float[Array, "*#shape"]
) -> Float[Array, "*shape"]:
    """Return the negative binomial's log probability of x, where τ is the odds.

    The probability is Γ(r + x) / (x! Γ(r)) · τ^x / (1 + τ)^(r + x).
    """
    return log_binomial(log_r, x) - x * softplus(-log_tau) - jnp.exp(log_r) * softplus(log_tau)
