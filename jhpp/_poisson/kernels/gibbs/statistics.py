"""The sufficient statistics of the assignments, and the removal of dishes that serve no one."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jhpp._poisson.kernels.state import Measure, State
from jhpp._poisson.kernels.tiles import TiledTrades


class Statistics(NamedTuple):
    """For each dish: n, Σ log t and Σ log(1 − t), and how many trades it has of each size."""

    times: Float[Array, "*dishes 3"]
    sizes: Int[Array, "*dishes sizes"] | None


def tally_times(
    trades: TiledTrades, assignments: Int[Array, "blocks tiles width"], slots: int
) -> Float[Array, "days slots 3"]:
    """n, Σ log t and Σ log(1 − t) for each slot of each day."""

    def add(block: Array, sums: Array) -> Array:
        cell = jnp.where(
            trades.live(block), trades.day[block, :, None] * slots + assignments[block], -1
        )
        terms = jnp.stack([jnp.ones(cell.shape), trades.log_t[block], trades.log_1mt[block]], -1)
        return sums.at[cell].add(terms, mode="drop", wrap_negative_indices=False)

    sums = trades.over_blocks(add, jnp.zeros((len(trades.day_counts) * slots, 3)))
    return sums.reshape(-1, slots, 3)


def tally_sizes(
    trades: TiledTrades, dishes: Int[Array, "blocks tiles width"], slots: int
) -> Int[Array, "slots sizes"]:
    """The histogram of each dish's sizes."""
    columns = len(trades.sizes)

    def add(block: Array, counts: Array) -> Array:
        cell = dishes[block] * columns + trades.size[block, :, None]
        cell = jnp.where(trades.live(block), cell, -1)
        return counts.at[cell].add(1, mode="drop", wrap_negative_indices=False)

    counts = trades.over_blocks(add, jnp.zeros(slots * columns, jnp.int32))
    return trades.shards.sum(counts).reshape(slots, columns)


def drop_empty_dishes(
    state: State, trades: TiledTrades, dish_of_trade: Int[Array, "blocks tiles width"]
) -> tuple[State, Statistics, Int[Array, " dishes"]]:
    """Tally the trades by `dish_of_trade`, and sort the dishes by count, so the empty ones go.

    Also returns each dish's new slot. The rests are not given the dropped weights, because
    `refresh_tree` draws them again before anything reads them.
    """
    slots = len(state.dishes)
    by_day = tally_times(trades, dish_of_trade, slots)
    times = trades.shards.sum(by_day.sum(0))
    order = jnp.argsort(-times[:, 0])
    sizes = tally_sizes(trades, dish_of_trade, slots)[order] if state.has_sizes else None
    state = state._replace(
        n_dishes=(times[:, 0] > 0).sum(dtype=jnp.int32),
        dishes=state.dishes[order],
        counts=by_day[:, order, 0].astype(jnp.int32),
        weights=tuple(Measure(level.dishes[:, order], level.rest) for level in state.weights),
    )
    moved_to = jnp.zeros(slots, jnp.int32).at[order].set(jnp.arange(slots, dtype=jnp.int32))
    return state, Statistics(times[order], sizes), moved_to
