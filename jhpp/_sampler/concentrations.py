"""The concentration γ of every node."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jhpp._model.special import log, softplus
from jhpp._sampler import random
from jhpp._sampler.state import Priors


def draw_concentrations(
    key: random.Key,
    log_concentrations: Float[Array, " nodes"],
    customers: Int[Array, " nodes"],
    tables: Int[Array, " nodes"],
    prior: Priors,
    nodes: Int[Array, " nodes"],
) -> Float[Array, " nodes"]:
    """Escobar and West's step, which has the weights summed out: draw them again before use.

    η ~ Beta(γ + 1, n), s ~ Bernoulli(n / (n + γ)), and γ ~ gamma(shape + m − s, rate − log η).
    A node with no customers gets its prior. `nodes` are their numbers in the whole tree.
    """
    keys = random.fold(key, jnp.arange(4)[:, None], nodes)
    concentrations, n = jnp.exp(log_concentrations), customers.astype(float)
    sides = random.log_gamma(keys[:2], jnp.stack([concentrations + 1, jnp.maximum(n, 1)]))
    log_eta = jnp.where(n > 0, -softplus(sides[1] - sides[0]), 0)
    s = random.uniform(keys[2]) * (n + concentrations) < n
    drawn = random.log_gamma(keys[3], prior.shape + (tables - s)) - log(prior.rate - log_eta)
    return jnp.where(prior.learnt, drawn, log_concentrations)
