"""This module draws the concentration γ of every node."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jhpp._jaxext import random
from jhpp._jaxext.special import log, softplus
from jhpp._poisson.kernels.target import GammaPriors


def draw_concentrations(
    key: random.Key,
    log_concentrations: Float[Array, " nodes"],
    customers: Int[Array, " nodes"],
    tables: Int[Array, " nodes"],
    prior: GammaPriors,
    nodes: Int[Array, " nodes"],
) -> Float[Array, " nodes"]:
    """Draw each node's log γ by Escobar and West's step, given its n customers and m tables.

    The step draws η ~ Beta(γ + 1, n), s ~ Bernoulli(n / (n + γ)), and then γ ~ gamma(shape + m − s,
    rate − log η). It has the weights summed out, so they must be drawn again before they are used.
    A node with no customers draws γ from its prior. `nodes` holds the nodes' indices in the whole
    tree, which key their random numbers.
    """
    keys = random.fold_in(key, jnp.arange(4)[:, None], nodes)
    concentrations, n = jnp.exp(log_concentrations), customers.astype(float)
    sides = random.loggamma(keys[:2], jnp.stack([concentrations + 1, jnp.maximum(n, 1)]))
    log_eta = jnp.where(n > 0, -softplus(sides[1] - sides[0]), 0)
    s = random.uniform(keys[2]) * (n + concentrations) < n
    drawn = random.loggamma(keys[3], prior.shape + (tables - s)) - log(prior.rate - log_eta)
    return jnp.where(prior.learnt, drawn, log_concentrations)
