"""This module draws new dishes from the base measure H, and draws H's rates given the dishes."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jhpp._jaxext import random
from jhpp._jaxext.special import softplus
from jhpp._poisson.kernels.state import State
from jhpp._poisson.kernels.target import Hyperparameters
from jhpp._poisson.model.theta import TIMES


def add_floor(
    log_sharpness: Float[Array, "*shape"], min_sharpness: Float[Array, ""]
) -> Float[Array, "*shape"]:
    """Return log(α + β), given the log of the part of that sum which is above H's floor."""
    return log_sharpness + softplus(jnp.log(min_sharpness) - log_sharpness)


def log_share_above_floor(
    log_sharpness: Float[Array, "*shape"], min_sharpness: Float[Array, ""]
) -> Float[Array, "*shape"]:
    """Return the log of the share of α + β that is above H's floor, given log(α + β)."""
    share = -jnp.expm1(jnp.log(min_sharpness) - log_sharpness)
    return jnp.log(jnp.maximum(share, jnp.finfo(share.dtype).eps))


def _log_sharpness(log_theta: Float[Array, "dishes parameters"]) -> Float[Array, "dishes 1"]:
    return jnp.logaddexp(log_theta[:, :1], log_theta[:, 1:2])


def draw_from_base(
    key: random.Key, count: int, state: State, hyper: Hyperparameters
) -> Float[Array, "count parameters"]:
    """Draw the parameters θ of `count` dishes from H, and return their logs."""
    keys = random.key_grid(key, count, len(state.log_rates))
    gammas = random.loggamma(keys, hyper.base_shapes) - state.log_rates
    before = _log_sharpness(gammas)
    return gammas.at[:, TIMES].add(add_floor(before, hyper.min_sharpness) - before)


def draw_rates(
    key: random.Key, state: State, hyper: Hyperparameters
) -> Float[Array, " parameters"]:
    """Draw the log of each learned rate of H, from rate ~ gamma(a + K · shape, b + Σ θ_k).

    The sum runs over the K occupied dishes, after H's floor has been taken out of α and β. A rate
    that is not learned keeps its value.
    """
    prior = hyper.rates
    share = log_share_above_floor(_log_sharpness(state.dishes), hyper.min_sharpness)
    total = jnp.exp(state.dishes.at[:, TIMES].add(share)).sum(0, where=state.live[:, None])
    shape = prior.shape + state.n_dishes * hyper.base_shapes
    drawn = random.loggamma(random.key_grid(key, len(shape)), shape) - jnp.log(prior.rate + total)
    return jnp.where(prior.learnt, drawn, state.log_rates)
