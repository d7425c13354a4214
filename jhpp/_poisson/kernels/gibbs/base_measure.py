"""The base measure H: new dishes from it, and its rates from the dishes."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jhpp._jaxext import random
from jhpp._poisson.kernels.state import State
from jhpp._poisson.kernels.target import Hyperparameters


def draw_from_base(
    key: random.Key, count: int, state: State, hyper: Hyperparameters
) -> Float[Array, "count parameters"]:
    """log θ of this many dishes, where θ ~ H."""
    keys = random.key_grid(key, count, len(state.log_rates))
    return random.loggamma(keys, hyper.base_shapes) - state.log_rates


def draw_rates(
    key: random.Key, state: State, hyper: Hyperparameters
) -> Float[Array, " parameters"]:
    """log rate, where rate ~ gamma(a + K · shape, b + Σ θ_k) over the K occupied dishes."""
    prior = hyper.rates
    total = jnp.exp(state.dishes).sum(0, where=state.live[:, None])
    shape = prior.shape + state.n_dishes * hyper.base_shapes
    drawn = random.loggamma(random.key_grid(key, len(shape)), shape) - jnp.log(prior.rate + total)
    return jnp.where(prior.learnt, drawn, state.log_rates)
