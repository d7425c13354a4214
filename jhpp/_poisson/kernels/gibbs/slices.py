"""This module draws the collapsed sampler's slice variables and assigns trades to dishes.

The trades' slice variables are all integrated out except for each day's smallest, u*. The trade
that holds u* is called the day's owner, and it is assigned by a rule of its own.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jhpp._jaxext import random
from jhpp._jaxext.segments import count_up_to
from jhpp._jaxext.shards import UNSHARDED, Shards
from jhpp._jaxext.special import expm1, log
from jhpp._jaxext.words import halves
from jhpp._poisson.kernels.gibbs.assignments import Assignments, draw_assignments
from jhpp._poisson.kernels.gibbs.logits import Densities, build_logits, dish_densities
from jhpp._poisson.kernels.gibbs.sticks import add_dishes
from jhpp._poisson.kernels.state import State
from jhpp._poisson.kernels.target import Hyperparameters
from jhpp._poisson.kernels.tiles import PickedTrades, TiledTrades
from jhpp._poisson.model.densities import TimeTerms, log_time_density


class Slices(NamedTuple):
    """This holds each day's smallest slice u*, and the dishes that its trades may choose.

    Attributes:
        log_min_slice: Each day's log u*.
        owners: The flat index in the tiles of the trade that holds u*, or −1 on an empty day.
        owning: The time and size of each day's owner.
        above_slice: Whether each dish's weight π_k on each day is above u*.
        log_excess: log(π_k − u*). It is meaningful only where `above_slice` is True.
    """

    log_min_slice: Float[Array, " days"]
    owners: Int[Array, " days"]
    owning: PickedTrades
    above_slice: Bool[Array, "days dishes"]
    log_excess: Float[Array, "days dishes"]


def draw_least_slices(
    key: random.Key, state: State, shards: Shards = UNSHARDED
) -> tuple[Float[Array, " days"], Int[Array, " days"]]:
    """Draw each day's log u*, and return it with the dish of the trade that holds it.

    The smallest slice among dish k's n_k trades is π_k · Beta(1, n_k), and u* is the least of
    these. A day with no trades gets +∞, and so asks for no new dishes.
    """
    keys = shards.key_grid(key, *state.counts.shape)
    fraction = -expm1(-random.exponential(keys) / jnp.maximum(state.counts, 1))
    slices = jnp.where(state.counts > 0, state.weights[-1].dishes + log(fraction), jnp.inf)
    return slices.min(1), slices.argmin(1).astype(jnp.int32)


def draw_owners(
    key: random.Key,
    trades: TiledTrades,
    assignments: Assignments,
    dish: Int[Array, " days"],
    counts: Int[Array, " days"],
) -> Int[Array, " days"]:
    """Draw each day's owner uniformly from the `counts` trades that are assigned to `dish`.

    Return the owner's flat index in the tiles, or −1 for a day with no trades.
    """
    width = assignments.shape[-1]
    is_at = (trades.live() & (assignments == dish[trades.day, None])).reshape(-1, width)
    passed = jnp.cumsum(is_at.sum(1, dtype=jnp.int32))
    word, _ = halves(trades.shards.key_grid(key, len(dish)))
    rank = jnp.cumsum(counts) - 1 - (word % counts.astype(jnp.uint32)).astype(jnp.int32)
    tile = count_up_to(passed, rank).clip(max=len(passed) - 1)
    later = jnp.cumsum(is_at[tile, ::-1], 1, dtype=jnp.int32)
    lane = (later >= (passed[tile] - rank)[:, None]).sum(1) - 1
    return jnp.where(counts > 0, tile * width + lane, -1)


def draw_slices(
    key: random.Key, state: State, trades: TiledTrades, hyper: Hyperparameters
) -> tuple[State, Slices, Bool[Array, ""]]:
    """Draw each day's u* and owner, and add dishes until each day's rest is below its u*.

    The returned flag is True if the new dishes needed more slots than there are.
    """
    log_min_slice, min_slice_dish = draw_least_slices(
        random.branch(key, "slices"), state, hyper.shards
    )
    counts = jnp.take_along_axis(state.counts, min_slice_dish[:, None], 1)[:, 0]
    owners = draw_owners(
        random.branch(key, "owners"), trades, state.assignments, min_slice_dish, counts
    )
    state, overflow = add_dishes(
        random.branch(key, "sticks"), state, hyper, len(hyper.parents), log_min_slice
    )
    weights = state.weights[-1].dishes
    above_slice = state.live & (weights > log_min_slice[:, None])
    log_excess = weights + log(-expm1(jnp.where(above_slice, log_min_slice[:, None] - weights, -1)))
    owning = trades.pick(owners[:, None])
    return state, Slices(log_min_slice, owners, owning, above_slice, log_excess), overflow


def weigh_owners(slices: Slices, densities: Densities) -> Float[Array, "days dishes"]:
    """Return log f_k(x) for each day's owner x, or `LOG_ZERO` for a dish that is not above u*."""
    owner = slices.owning
    logs = log_time_density(TimeTerms(*densities.times), owner.log_t, owner.log_1mt)
    return jnp.where(
        slices.above_slice, logs + densities.size_logpmf[:, owner.size[:, 0]].T, random.LOG_ZERO
    )


def assign_owners(
    key: random.Key,
    trades: TiledTrades,
    assignments: Assignments,
    slices: Slices,
    logs: Float[Array, "days dishes"],
) -> Assignments:
    """Draw each owner's dish among those above u*, with probability proportional to f_k(x)."""
    place = jnp.where(slices.owners >= 0, slices.owners, assignments.size)
    gumbel = -log(random.exponential(trades.shards.key_grid(key, *logs.shape)))
    chosen = (logs + gumbel).argmax(1).astype(jnp.int32)
    return assignments.ravel().at[place].set(chosen, mode="drop").reshape(assignments.shape)


def assign_trades(
    key: random.Key, state: State, trades: TiledTrades, slices: Slices
) -> tuple[State, Bool[Array, ""]]:
    """Draw each trade's dish, with probability proportional to max(π_k − u*, 0) · f_k(x).

    Owners are drawn by `assign_owners` instead. The returned flag is True if a dish is too narrow
    for float32 logits.
    """
    densities = dish_densities(state, trades)
    logits = build_logits(densities, slices.log_excess, slices.above_slice, state.is_precise)
    assignments = draw_assignments(random.branch(key, "assignments"), trades, logits)
    owners = weigh_owners(slices, densities)
    assignments = assign_owners(
        random.branch(key, "owners' assignments"), trades, assignments, slices, owners
    )
    return state._replace(assignments=assignments), densities.too_sharp()
