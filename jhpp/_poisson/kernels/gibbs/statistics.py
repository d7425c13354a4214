"""This module computes each dish's sufficient statistics, and removes dishes with no trades."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Shaped

from jhpp._jaxext.loops import fori
from jhpp._jaxext.segments import masked_sums
from jhpp._jaxext.special import softplus
from jhpp._jaxext.vectorizing import is_vectorized
from jhpp._jaxext.words import has_64_bits
from jhpp._poisson.kernels.state import Measure, State
from jhpp._poisson.kernels.tiles import TiledTrades
from jhpp._poisson.model.densities import divergence


class Times(NamedTuple):
    """This holds the sufficient statistics of some trades' times, for a beta density.

    Σ log t and Σ log(1 − t) are equivalent, but a narrow spread would be lost when float32 rounds
    those sums.

    Attributes:
        n: The number of trades.
        centre: The trades' mean of logit t.
        spread: The trades' mean `divergence` from the centre.
    """

    n: Float[Array, "..."]
    centre: Float[Array, "..."]
    spread: Float[Array, "..."]


class Statistics(NamedTuple):
    """This holds the statistics of each dish's times, and its number of trades of each size."""

    times: Times
    sizes: Int[Array, "*dishes sizes"] | None


def _by_tile(
    trades: TiledTrades,
    assignments: Int[Array, "blocks tiles width"],
    slots: int,
    block: Array,
    *terms: Float[Array, "tiles width"],
) -> list[Shaped[Array, "tiles slots"]]:
    """Return each tile's number of trades in each slot, and then its sums of these terms."""
    slot = jnp.where(trades.live(block), assignments[block], slots)
    return masked_sums(slot, slots, *terms)


def _tally(
    trades: TiledTrades,
    assignments: Int[Array, "blocks tiles width"],
    slots: int,
    terms: Callable[[Array, Array], tuple[Array, Array]],
) -> Float[Array, "3 days slots"]:
    """Return, for each day and slot, the number of trades and the sums of two terms over them.

    `terms` returns both terms for one block, given its index and its trades' flat (day, slot)
    cells.
    """

    def add_in_order(block: Array, sums: list[Array]) -> list[Array]:
        cell = trades.day[block, :, None] * slots + assignments[block]
        by_tile = _by_tile(trades, assignments, slots, block, *terms(block, cell))
        return [trades.add_by_day(x, block, y) for x, y in zip(sums, by_tile, strict=True)]

    def add(block: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        cell = trades.day[block, :, None] * slots + assignments[block]
        cell = jnp.where(trades.live(block), cell, cells).astype(jnp.uint32)
        pairs = jax.lax.complex(*terms(block, cell))
        return (
            sums[0].at[cell].add(1, mode="promise_in_bounds"),
            sums[1].at[cell].add(pairs, mode="promise_in_bounds"),
        )

    if is_vectorized():
        start = [jnp.zeros((len(trades.day_counts), slots), x) for x in ("i4", float, float)]
        return jnp.stack(trades.over_blocks(add_in_order, start))
    cells = len(trades.day_counts) * slots
    n, pairs = trades.over_blocks(add, (jnp.zeros(cells + 1, "i4"), jnp.zeros(cells + 1, complex)))
    return jnp.stack([n, pairs.real, pairs.imag])[:, :-1].reshape(3, -1, slots)


def tally_times(
    trades: TiledTrades,
    assignments: Int[Array, "blocks tiles width"],
    slots: int,
    by_day: bool = False,
) -> tuple[Int[Array, "days slots"], Times]:
    """Return each day's number of trades in each slot, and the statistics of each slot's times.

    The statistics pool all the days, unless `by_day` is True.
    """

    def means(sums: Array) -> tuple[Array, Array, Array]:
        n, first, second = sums if by_day else trades.shards.sum(sums.sum(1))
        return n, first / jnp.maximum(n, 1), second / jnp.maximum(n, 1)

    def about_centre(block: Array, cell: Array) -> tuple[Array, Array]:
        own = jnp.broadcast_to(centre, sums.shape[1:]).ravel()[cell]
        logit = trades.log_t[block] - trades.log_1mt[block]
        return logit - own, divergence(own, logit)

    sums = _tally(trades, assignments, slots, lambda at, _: (trades.log_t[at], trades.log_1mt[at]))
    n, log_t, log_1mt = means(sums)
    centre, counts = log_t - log_1mt, sums[0].astype(jnp.int32)
    if has_64_bits():
        return counts, Times(n, centre, -jnp.maximum(log_t, log_1mt) - softplus(-jnp.abs(centre)))
    _, shift, spread = means(_tally(trades, assignments, slots, about_centre))
    return counts, Times(n, centre + shift, spread - divergence(centre, centre + shift))


def tally_sizes(
    trades: TiledTrades, dishes: Int[Array, "blocks tiles width"], n: Int[Array, " slots"]
) -> Int[Array, "slots sizes"]:
    """Return the histogram of each dish's sizes, given its number of trades `n`.

    Many blocks hold only trades of the smallest size. That size's count is therefore found by
    subtraction from `n`, and a CPU skips those blocks.
    """
    slots, columns = len(n), len(trades.sizes)

    def add(block: Array, counts: Array) -> Array:
        def scatter(_: Array, counts: Array) -> Array:
            cell = dishes[block] * columns + trades.size[block, :, None]
            cell = jnp.where(trades.live(block), cell, 0).astype(jnp.uint32)
            return counts.at[cell].add(1, mode="promise_in_bounds")

        return fori(has_larger[block], scatter, counts)

    def add_by_tile(block: Array, counts: Array) -> Array:
        [by_tile] = _by_tile(trades, dishes, slots, block)
        size = jnp.where(trades.size[block] > 0, trades.size[block], columns)
        # A scatter is reproducible here, since a sum of integers does not depend on their order.
        return counts.at[size].add(by_tile, mode="drop")

    has_larger = trades.size.max(1) > 0
    if is_vectorized():
        counts = trades.over_blocks(add_by_tile, jnp.zeros((columns, slots), jnp.int32)).T
    else:
        counts = trades.over_blocks(add, jnp.zeros(slots * columns, jnp.int32))
    larger = trades.shards.sum(counts).reshape(slots, columns)[:, 1:]
    return jnp.column_stack([n - larger.sum(1, dtype=jnp.int32), larger])


def drop_empty_dishes(
    state: State, trades: TiledTrades, dish_of_trade: Int[Array, "blocks tiles width"]
) -> tuple[State, Statistics, Int[Array, " dishes"]]:
    """Compute the dishes' statistics, and sort the dishes by count so that the empty ones drop out.

    Return the new state, the statistics and each dish's new slot. The dropped weights are not added
    to the rests, because `refresh_tree` draws the rests again before anything reads them.
    """
    slots = len(state.dishes)
    counts, times = tally_times(trades, dish_of_trade, slots)
    n = trades.shards.sum(counts.sum(0, dtype=jnp.int32))
    order = jnp.argsort(-n)
    sizes = tally_sizes(trades, dish_of_trade, n)[order] if state.has_sizes else None
    state = state._replace(
        n_dishes=(n > 0).sum(dtype=jnp.int32),
        dishes=state.dishes[order],
        counts=counts[:, order],
        weights=tuple(Measure(level.dishes[:, order], level.rest) for level in state.weights),
    )
    moved_to = jnp.zeros(slots, jnp.int32).at[order].set(jnp.arange(slots, dtype=jnp.int32))
    return state, Statistics(Times._make(x[order] for x in times), sizes), moved_to
