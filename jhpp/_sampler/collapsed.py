"""The collapsed sampler's seating: dishes are the slots, and each day has a single slice."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jhpp._model.special import log
from jhpp._sampler import random
from jhpp._sampler.menus import Densities, build_menus, dish_densities
from jhpp._sampler.seats import Seats, draw_seats
from jhpp._sampler.shards import WHOLE, Shards
from jhpp._sampler.state import Model, State
from jhpp._sampler.sticks import add_dishes
from jhpp._sampler.trades import Loose, Trades


class Slices(NamedTuple):
    """Each day's log u*, its owner's place and values, and log(π_k − u*) where that is open."""

    floors: Float[Array, " days"]
    owners: Int[Array, " days"]
    owning: Loose
    is_open: Bool[Array, "days dishes"]
    log_excess: Float[Array, "days dishes"]


def draw_least_slices(
    key: random.Key, state: State, shards: Shards = WHOLE
) -> tuple[Float[Array, " days"], Int[Array, " days"]]:
    """log u* for each day and the dish that it falls in, where u_k = π_k · Beta(1, n_k).

    A day with no trades gets +∞, and so asks for no new dishes.
    """
    keys = shards.grid(key, *state.counts.shape)
    fraction = -jnp.expm1(-random.exponential(keys) / jnp.maximum(state.counts, 1))
    slices = jnp.where(state.counts > 0, state.weights[-1].dishes + log(fraction), jnp.inf)
    return slices.min(1), slices.argmin(1).astype(jnp.int32)


def draw_owners(
    key: random.Key, trades: Trades, seats: Seats, dish: Int[Array, " days"]
) -> Int[Array, " days"]:
    """The place of one trade a day, uniform among those at its `dish`. Negative if none.

    Each tile draws the largest of its trades' lots. The best tile of each day then picks a trade.
    """
    width = seats.shape[-1]
    is_at = (trades.live() & (seats == dish[trades.day, None])).reshape(-1, width)
    counts, tiles = is_at.sum(1, dtype=jnp.int32), jnp.arange(len(is_at))
    keys = random.fold(key, trades.shards.first_place + tiles * width)
    largest = jnp.exp(-random.exponential(keys) / counts)
    lots = jnp.where(counts > 0, (largest * (2**31 - 1)).astype(jnp.int64) << 32 | tiles, -1)
    best = jax.ops.segment_max(lots, trades.day.ravel(), len(dish))

    tile, luck = (
        best & 0xFFFFFFFF,
        trades.shards.grid(random.branch(key, "trade"), len(dish), width),
    )
    lane = jnp.where(is_at[tile], random.uniform(luck), 0).argmax(1)
    return jnp.where(best < 0, -1, tile * width + lane)


def draw_slices(
    key: random.Key, state: State, trades: Trades, model: Model
) -> tuple[State, Slices, Bool[Array, ""]]:
    """Each day's u* and its owner, and new dishes down to u*. Also: did they overflow?"""
    floors, floor_dish = draw_least_slices(random.branch(key, "slices"), state, model.shards)
    owners = draw_owners(random.branch(key, "owners"), trades, state.seats, floor_dish)
    state, overflow = add_dishes(
        random.branch(key, "sticks"), state, model, len(model.parents), floors
    )
    weights = state.weights[-1].dishes
    is_open = state.live & (weights > floors[:, None])
    log_excess = weights + jnp.log(-jnp.expm1(floors[:, None] - weights))
    owning = trades.pick(owners[:, None])
    return state, Slices(floors, owners, owning, is_open, log_excess), overflow


def weigh_owners(slices: Slices, densities: Densities) -> Float[Array, "days dishes"]:
    """log f_k(x) of each day's owner, for the dishes above u*."""
    owner = slices.owning
    logs = densities.offset + densities.early * owner.log_t + densities.late * owner.log_1mt
    return jnp.where(slices.is_open, logs + densities.marks[:, owner.size[:, 0]].T, random.NEVER)


def seat_owners(
    key: random.Key,
    trades: Trades,
    seats: Seats,
    slices: Slices,
    logs: Float[Array, "days dishes"],
) -> Seats:
    """The trade that owns u* picks among the dishes above it, with weight f_k(x) alone."""
    place = jnp.where(slices.owners >= 0, slices.owners, seats.size)
    gumbel = -log(random.exponential(trades.shards.grid(key, *logs.shape)))
    chosen = (logs + gumbel).argmax(1).astype(jnp.int32)
    return seats.ravel().at[place].set(chosen, mode="drop").reshape(seats.shape)


def reseat(
    key: random.Key, state: State, trades: Trades, slices: Slices, precise: bool
) -> tuple[State, Bool[Array, ""]]:
    """Each trade's dish, with weight max(π_k − u*, 0) · f_k(x). Also: was a dish too sharp?"""
    densities = dish_densities(state, trades)
    menus = build_menus(densities, slices.log_excess, slices.is_open, precise)
    seats = draw_seats(random.branch(key, "seats"), trades, state.seats, menus)
    owners = weigh_owners(slices, densities)
    seats = seat_owners(random.branch(key, "owners' seats"), trades, seats, slices, owners)
    return state._replace(seats=seats), densities.too_sharp()
