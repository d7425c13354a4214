"""The parts of a dish's density that the kernels share, from the logs of its parameters.

They are the fast forms of `log_density.py`, and stay finite where a parameter underflows.

With mean m = α / (α + β) and precision s = α + β, a dish's log density at time t is

    (α − 1) log t + (β − 1) log(1 − t) − log B(α, β)  =  peak − s · KL(m, t) − log t(1 − t)

where KL is the divergence between two coins. The terms on the left are of size s, and cancel near
the mean. Those on the right are small there, so float32 takes that form.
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
"""Times are held this far inside (0, 1): the gap between 1 and the float64 before it."""

_NEAR = 0.5
"""Up to this gap between two logits, the series below are good to float32's rounding."""
_EXP_SERIES = [1 / math.factorial(term) for term in range(2, 9)]
_LOG_SERIES = [(-1) ** term / (term + 1) for term in range(5)]


class TimeTerms(NamedTuple):
    """What a dish's log density of times is made of. The later fields are for float32 alone.

    Attributes:
        offset: A constant term, to which a caller may add. In float64 it is −log B(α, β).
        alpha_minus_1, beta_minus_1: The coefficients of log t and of log(1 − t).
        normaliser: −log B(α, β).
        logit_mean, mean, complement, precision, peak: logit m, m, 1 − m, s and the peak.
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
    """α log m + β log(1 − m) − log B(α, β), from the logs of α, β and their sum."""
    terms = log_gamma_peak(logs)
    return terms[0] + terms[1] - terms[2]


def log_beta_function(
    log_alpha: Float[Array, "*#shape"], log_beta: Float[Array, "*#shape"]
) -> Float[Array, "*shape"]:
    """log B(α, β), the normaliser of a dish's times."""
    logs, logit = _with_sum(log_alpha, log_beta), log_alpha - log_beta
    if has_64_bits():
        terms = gammaln_from_log(logs)
        return terms[0] + terms[1] - terms[2]
    entropy = jnp.exp(log_alpha) * softplus(-logit) + jnp.exp(log_beta) * softplus(logit)
    return -entropy - log_beta_peak(logs)


def time_terms(
    log_alpha: Float[Array, " dishes"], log_beta: Float[Array, " dishes"]
) -> Float[Array, "terms dishes"]:
    """The rows of `TimeTerms` that this precision needs."""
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
    """The terms and the times broadcast."""
    if terms.peak is None:
        return terms.offset + terms.alpha_minus_1 * log_t + terms.beta_minus_1 * log_1mt
    far = terms.normaliser + terms.alpha_minus_1 * log_t + terms.beta_minus_1 * log_1mt
    gap = (log_t - log_1mt) - terms.logit_mean
    near = terms.peak - terms.precision * _near_divergence(terms.mean, terms.complement, gap)
    return terms.offset + jnp.where(jnp.abs(gap) < _NEAR, near - (log_t + log_1mt), far)


def _near_divergence(p: Array, q: Array, gap: Array) -> Array:
    """log(p e^(q · gap) + q e^(−p · gap)), whose first-order terms cancel and are left out."""
    sums = q * polynomial(_EXP_SERIES, q * gap) + p * polynomial(_EXP_SERIES, -p * gap)
    excess = p * q * gap * gap * sums
    return excess * polynomial(_LOG_SERIES, excess)


def divergence(
    one: Float[Array, "*#shape"], other: Float[Array, "*#shape"]
) -> Float[Array, "*shape"]:
    """KL(m, t) = m log(m / t) + (1 − m) log((1 − m) / (1 − t)), from logit m and logit t."""
    log_p, log_q = -softplus(-one), -softplus(one)
    p, q, gap = jnp.exp(log_p), jnp.exp(log_q), other - one
    far = p * (log_p + softplus(-other)) + q * (log_q + softplus(other))
    if has_64_bits():
        return far
    return jnp.where(jnp.abs(gap) < _NEAR, _near_divergence(p, q, gap.clip(-1, 1)), far)


def log_binomial(
    log_r: Float[Array, "*#shape"], x: Float[Array, "*#shape"], whole: bool = True
) -> Float[Array, "*shape"]:
    """log of Γ(r + x) / (x! Γ(r)). Unless `whole`, it may lack a term that has no r."""
    if has_64_bits():
        return log_rising(log_r, x) - (log_rising(jnp.zeros(()), x) if whole else 0)
    log_x = jnp.log(jnp.maximum(x, 1))
    return jnp.where(x > 0, -log_beta_function(log_r, log_x) - log_x, 0)


def log_negbin(
    x: Float[Array, "*#shape"], log_r: Float[Array, "*#shape"], log_tau: Float[Array, "*#shape"]
) -> Float[Array, "*shape"]:
    """log of Γ(r + x) / (x! Γ(r)) · τ^x / (1 + τ)^(r + x), where τ is the odds."""
    return log_binomial(log_r, x) - x * softplus(-log_tau) - jnp.exp(log_r) * softplus(log_tau)
