"""The active set: the dishes that a trajectory moves, the heaviest that the grid can resolve.

Both tests, of weight and of breadth, are randomised. So a dish passes with a probability that is
smooth in what the trajectory changes. That probability is a factor of the move's target, which lets
the choice depend on the state.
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
    """The dishes that one trajectory moves.

    Attributes:
        slots: Their slots, padded with one past the last slot.
        n_dishes: How many there are.
        threshold: The highest noisy rank among the dishes that were left out.
    """

    slots: Int[Array, " free"]
    n_dishes: Int[Array, ""]
    threshold: Float[Array, ""]


def log_prob_broad(
    log_theta: Float[Array, "parameters dishes"], limits: Float[Array, "2"]
) -> Float[Array, " dishes"]:
    """The log probability that each dish passes as broad enough for the grid.

    It is a logistic step in log(α + β), and one in log rτ/(1 + τ), which is about 1 / variance of
    log q.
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
    """The log probability that each dish's rank, plus logistic noise, exceeds `threshold`.

    The rank is twice the log of its weight above the slices, in trades, summed over the days.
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
    """Of the dishes that pass as broad, take those of highest noisy rank."""
    u, noise = random.uniform(random.key_grid(key, 2, len(dishes)))
    is_broad = jnp.log(u) < log_prob_broad(dishes.T, grid.limits)
    ranks = _rank(log_excess, above_slice, shards) + jnp.log(noise / (1 - noise))
    ranks = jnp.where(is_broad & shards.any(above_slice.any(0)), ranks, LOG_ZERO)
    ranks = jnp.pad(ranks, (0, max(grid.free + 1 - len(ranks), 0)), constant_values=LOG_ZERO)
    ranks, slots = lax.top_k(ranks, grid.free + 1)
    is_active = ranks[:-1] > LOG_ZERO
    return ActiveSet(jnp.where(is_active, slots[:-1], len(dishes)), is_active.sum(), ranks[-1])
