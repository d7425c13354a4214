"""The collapsed sampler's seating: dishes are the slots, and each day has a single slice."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jhpp._model.special import log
from jhpp._sampler import random
from jhpp._sampler.menus import Densities, build_menus, dish_densities
from jhpp._sampler.seats import Seats, draw_seats
from jhpp._sampler.state import Model, Needs, State
from jhpp._sampler.sticks import add_dishes
from jhpp._sampler.trades import Trades


def draw_least_slices(
    key: random.Key, state: State
) -> tuple[Float[Array, " days"], Int[Array, " days"]]:
    """log u* for each day and the dish that it falls in, where u_k = π_k · Beta(1, n_k).

    A day with no trades gets +∞, and so asks for no new dishes.
    """
    keys = random.grid(key, *state.counts.shape)
    fraction = -jnp.expm1(-random.exponential(keys) / jnp.maximum(state.counts, 1))
    slices = jnp.where(state.counts > 0, state.weights[-1].dishes + log(fraction), jnp.inf)
    return slices.min(1), slices.argmin(1).astype(jnp.int32)


def draw_owners(
    key: random.Key, trades: Trades, seats: Seats, dish: Int[Array, " days"]
) -> Int[Array, " days"]:
    """The place of one trade a day, uniform among those at its `dish`. Negative if none."""
    places = trades.places()
    lots = (random.fold(key, places) >> 33).astype(jnp.int64) << 32 | places
    lots = jnp.where(trades.live() & (seats == dish[trades.day, None]), lots, -1)
    best = jax.ops.segment_max(lots.max(-1).ravel(), trades.day.ravel(), len(dish))
    best = trades.across(best, lax.pmax)
    return jnp.where(best < 0, -1, best & 0xFFFFFFFF)


def seat_owners(
    key: random.Key,
    trades: Trades,
    seats: Seats,
    owners: Int[Array, " days"],
    densities: Densities,
    is_open: Array,
) -> Seats:
    """The trade that owns u* picks among the dishes above it, with weight f_k(x) alone."""
    place = jnp.where((owners >= trades.first), owners - trades.first, seats.size)
    logs = (
        densities.offset
        + densities.early * trades.log_t.ravel()[place, None]
        + densities.late * trades.log_1mt.ravel()[place, None]
        + densities.marks[:, trades.size.ravel()[place // seats.shape[-1]]].T
    )
    gumbel = -log(random.exponential(random.grid(key, *logs.shape)))
    chosen = jnp.where(is_open, logs + gumbel, -jnp.inf).argmax(1).astype(jnp.int32)
    return seats.ravel().at[place].set(chosen, mode="drop").reshape(seats.shape)


def reseat(
    key: random.Key, state: State, trades: Trades, model: Model, precise: bool
) -> tuple[State, Needs]:
    """Slices, new dishes, and each trade's dish, with weight max(π_k − u*, 0) · f_k(x)."""
    floors, floor_dish = draw_least_slices(random.branch(key, "slices"), state)
    owners = draw_owners(random.branch(key, "owners"), trades, state.seats, floor_dish)
    state, overflow = add_dishes(
        random.branch(key, "sticks"), state, model, len(model.parents), floors
    )

    weights = state.weights[-1].dishes
    is_open = state.live & (weights > floors[:, None])
    above = weights + jnp.log(-jnp.expm1(floors[:, None] - weights))
    densities = dish_densities(state, trades)
    menus = build_menus(
        densities, jnp.arange(len(state.dishes), dtype=jnp.int32), above, is_open, precise
    )
    seats = draw_seats(random.branch(key, "seats"), trades, state.seats, menus)
    seats = seat_owners(
        random.branch(key, "owners' seats"), trades, seats, owners, densities, is_open
    )
    return state._replace(seats=seats), Needs(overflow, jnp.asarray(False), densities.too_sharp())
