"""The parts of a dish's density that the kernels share, from the logs of its parameters.

They are the fast forms of `log_density.py`, and stay finite where a parameter underflows.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jhpp._jaxext.special import gammaln_from_log, log_rising, softplus


def log_beta_function(
    log_alpha: Float[Array, "*shape"], log_beta: Float[Array, "*shape"]
) -> Float[Array, "*shape"]:
    """log B(α, β), the normaliser of a dish's times."""
    log_sum = log_alpha + softplus(log_beta - log_alpha)
    terms = gammaln_from_log(jnp.stack([log_alpha, log_beta, log_sum]))
    return terms[0] + terms[1] - terms[2]


def log_negbin(
    x: Float[Array, "*#shape"], log_r: Float[Array, "*#shape"], log_tau: Float[Array, "*#shape"]
) -> Float[Array, "*shape"]:
    """log of Γ(r + x) / (x! Γ(r)) · τ^x / (1 + τ)^(r + x), where τ is the odds."""
    log_binomial = log_rising(log_r, x) - log_rising(jnp.zeros(()), x)
    return log_binomial - x * softplus(-log_tau) - jnp.exp(log_r) * softplus(log_tau)


TIME_EPS = 2.0**-53
"""Times are held this far inside (0, 1): the gap between 1 and the float64 before it."""
