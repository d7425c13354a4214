"""Which dishes a glide moves: the fullest of those that are broad enough for the mesh.

Both tests are noisy, so a dish passes with a chance that is smooth in what the glide changes. That
chance joins the glide's target, which lets the choice depend on the state.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jhpp._jaxext import random
from jhpp._jaxext.random import LOG_ZERO
from jhpp._jaxext.shards import UNSHARDED, Shards
from jhpp._jaxext.special import softplus
from jhpp._poisson.kernels.grid import Grid
from jhpp._poisson.model.theta import Theta

_WALL = 5.0


class ActiveSet(NamedTuple):
    """The active dishes' slots, padded with one past the last, and the rank that they beat."""

    slots: Int[Array, " free"]
    n_dishes: Int[Array, ""]
    threshold: Float[Array, ""]


def log_prob_broad(
    log_theta: Float[Array, "parameters dishes"], limits: Float[Array, "2"]
) -> Float[Array, " dishes"]:
    """A soft wall in α + β, and one in rτ/(1 + τ), which is 1 / variance of log q."""
    logs = Theta(*log_theta)
    narrowness = [logs.alpha + softplus(logs.beta - logs.alpha)]
    if logs.has_sizes:
        narrowness.append(logs.r - softplus(-logs.tau))
    return -softplus(_WALL * (jnp.stack(narrowness) - limits[: len(narrowness), None])).sum(0)


def _rank(
    log_excess: Float[Array, "days dishes"], above_slice: Bool[Array, "days dishes"], shards: Shards
) -> Float[Array, " dishes"]:
    return 2 * jnp.log(shards.sum(jnp.exp(log_excess).sum(0, where=above_slice)) + 1e-15)


def log_prob_ranked(
    log_excess: Float[Array, "days dishes"],
    above_slice: Bool[Array, "days dishes"],
    threshold: Float[Array, ""],
    shards: Shards,
) -> Float[Array, " dishes"]:
    """That a dish's rank, with logistic noise, is over the bar. The excess is in trades."""
    return -softplus(threshold - _rank(log_excess, above_slice, shards))


def draw_active_set(
    key: random.Key,
    dishes: Float[Array, "dishes parameters"],
    log_excess: Float[Array, "days dishes"],
    above_slice: Bool[Array, "days dishes"],
    grid: Grid,
    shards: Shards = UNSHARDED,
) -> ActiveSet:
    u, noise = random.uniform(random.key_grid(key, 2, len(dishes)))
    is_broad = jnp.log(u) < log_prob_broad(dishes.T, grid.limits)
    ranks = _rank(log_excess, above_slice, shards) + jnp.log(noise / (1 - noise))
    ranks = jnp.where(is_broad & shards.any(above_slice.any(0)), ranks, LOG_ZERO)
    ranks = jnp.pad(ranks, (0, max(grid.free + 1 - len(ranks), 0)), constant_values=LOG_ZERO)
    ranks, slots = lax.top_k(ranks, grid.free + 1)
    is_free = ranks[:-1] > LOG_ZERO
    return ActiveSet(jnp.where(is_free, slots[:-1], len(dishes)), is_free.sum(), ranks[-1])
