"""Which dishes a glide moves: the fullest of those that are broad enough for the mesh.

Both tests are noisy, so a dish passes with a chance that is smooth in what the glide changes. That
chance joins the glide's target, which lets the choice depend on the state.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jhpp._model.special import softplus
from jhpp._sampler import random
from jhpp._sampler.mesh import Mesh
from jhpp._sampler.random import NEVER
from jhpp._sampler.shards import WHOLE, Shards

_WALL = 5.0


class Free(NamedTuple):
    """The free dishes' slots, padded with one past the last. `bar` is the rank that they beat."""

    slots: Int[Array, " free"]
    n_dishes: Int[Array, ""]
    bar: Float[Array, ""]


def log_chance_of_breadth(
    logs: Float[Array, "parameters dishes"], limits: Float[Array, "2"]
) -> Float[Array, " dishes"]:
    """A soft wall in α + β, and one in rτ/(1 + τ), which is 1 / variance of log q."""
    narrowness = [logs[0] + softplus(logs[1] - logs[0])]
    if len(logs) == 4:
        narrowness.append(logs[2] - softplus(-logs[3]))
    return -softplus(_WALL * (jnp.stack(narrowness) - limits[: len(narrowness), None])).sum(0)


def _rank(
    log_excess: Float[Array, "days dishes"], is_open: Bool[Array, "days dishes"], shards: Shards
) -> Float[Array, " dishes"]:
    return 2 * jnp.log(shards.sum(jnp.exp(log_excess).sum(0, where=is_open)) + 1e-15)


def log_chance_of_rank(
    log_excess: Float[Array, "days dishes"],
    is_open: Bool[Array, "days dishes"],
    bar: Float[Array, ""],
    shards: Shards,
) -> Float[Array, " dishes"]:
    """That a dish's rank, with logistic noise, is over the bar. The excess is in trades."""
    return -softplus(bar - _rank(log_excess, is_open, shards))


def draw_free(
    key: random.Key,
    dishes: Float[Array, "dishes parameters"],
    log_excess: Float[Array, "days dishes"],
    is_open: Bool[Array, "days dishes"],
    mesh: Mesh,
    shards: Shards = WHOLE,
) -> Free:
    luck, noise = random.uniform(random.grid(key, 2, len(dishes)))
    is_broad = jnp.log(luck) < log_chance_of_breadth(dishes.T, mesh.limits)
    ranks = _rank(log_excess, is_open, shards) + jnp.log(noise / (1 - noise))
    ranks = jnp.where(is_broad & shards.any(is_open.any(0)), ranks, NEVER)
    ranks = jnp.pad(ranks, (0, max(mesh.free + 1 - len(ranks), 0)), constant_values=NEVER)
    ranks, slots = lax.top_k(ranks, mesh.free + 1)
    is_free = ranks[:-1] > NEVER
    return Free(jnp.where(is_free, slots[:-1], len(dishes)), is_free.sum(), ranks[-1])
