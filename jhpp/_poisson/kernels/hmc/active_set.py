"""This module draws the active set, which is the set of dishes that one HMC trajectory moves.

The active dishes are the heaviest of those that are broad enough for the grid to resolve. The tests
of weight and of breadth are both randomised, so a dish's probability of passing is a smooth
function of the quantities that the trajectory changes. That probability is a factor of the move's
target density, so the move stays exact although the choice depends on the state.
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

_STEEPNESS = 5.0


class ActiveSet(NamedTuple):
    """This lists the dishes that one trajectory moves.

    Attributes:
        slots: The active dishes' slots, padded with the index one past the last slot.
        n_dishes: The number of active dishes.
        threshold: The highest noisy rank among the dishes that were left out.
    """

    slots: Int[Array, " free"]
    n_dishes: Int[Array, ""]
    threshold: Float[Array, ""]


def log_prob_broad(
    log_theta: Float[Array, "parameters dishes"], limits: Float[Array, "2"]
) -> Float[Array, " dishes"]:
    """Return the log probability that each dish passes the test of being broad enough for the grid.

    The probability is the product of two logistic functions, which fall around `limits`. One is of
    log(α + β). The other is of log rτ/(1 + τ), where rτ/(1 + τ) is about 1 / variance of log q.
    """
    logs = Theta(*log_theta)
    narrowness = [logs.alpha + softplus(logs.beta - logs.alpha)]
    if logs.has_sizes:
        narrowness.append(logs.r - softplus(-logs.tau))
    return -softplus(_STEEPNESS * (jnp.stack(narrowness) - limits[: len(narrowness), None])).sum(0)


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
    """Return the log probability that each dish's rank, plus logistic noise, exceeds `threshold`.

    A dish's rank is a score, not an ordinal. It is twice the log of the dish's weight above the
    slices, counted in trades and summed over the days.
    """
    return -softplus(threshold - _rank(log_excess, above_slice, shards))


def draw_active_set(
    key: random.Key,
    dishes: Float[Array, "dishes parameters"],
    log_excess: Float[Array, "days dishes"],
    above_slice: Bool[Array, "days dishes"],
    grid: Grid,
    shards: Shards = UNSHARDED,
) -> ActiveSet:
    """Test each dish for breadth, and take those that pass and have the highest noisy ranks."""
    u, noise = random.uniform(random.key_grid(key, 2, len(dishes)))
    is_broad = jnp.log(u) < log_prob_broad(dishes.T, grid.limits)
    ranks = _rank(log_excess, above_slice, shards) + jnp.log(noise / (1 - noise))
    ranks = jnp.where(is_broad & shards.any(above_slice.any(0)), ranks, LOG_ZERO)
    ranks = jnp.pad(ranks, (0, max(grid.free + 1 - len(ranks), 0)), constant_values=LOG_ZERO)
    ranks, slots = lax.top_k(ranks, grid.free + 1)
    is_active = ranks[:-1] > LOG_ZERO
    return ActiveSet(jnp.where(is_active, slots[:-1], len(dishes)), is_active.sum(), ranks[-1])
