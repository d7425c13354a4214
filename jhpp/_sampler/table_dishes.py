"""Each table's choice of dish, from its sufficient statistics."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jhpp._model.special import log
from jhpp._sampler import random
from jhpp._sampler.loops import batches, repeat
from jhpp._sampler.menus import GROUP, Densities
from jhpp._sampler.seats import Seats
from jhpp._sampler.trades import Trades

_TRADES_AT_ONCE = 128


def _log_probabilities_of_sizes(
    trades: Trades, seats: Seats, day: Array, marks: Float[Array, "sizes dishes"], tables: int
) -> Float[Array, "tables dishes"]:
    """For one day, the log probability of each table's sizes under each dish."""
    width = seats.shape[-1]
    batch = max(min(_TRADES_AT_ONCE // width, seats.shape[1]), 1)
    days = jnp.where(trades.filled > 0, trades.day, len(trades.day_counts)).ravel()
    start, stop = jnp.searchsorted(days, jnp.stack([day, day + 1]))

    def add(index: Array, sums: Array) -> Array:
        tile = start + index * batch + jnp.arange(batch)
        live = (tile < stop)[:, None] & (jnp.arange(width) < trades.filled.ravel()[tile, None])
        table = jnp.where(live, seats.reshape(-1, width)[tile], tables)
        return sums.at[table].add(marks[trades.size.ravel()[tile], None], mode="drop")

    sums = jnp.zeros((tables, marks.shape[1]))
    return repeat(batches(stop - start, batch), add, sums)


def draw_table_dishes(
    key: random.Key,
    trades: Trades,
    seats: Seats,
    sums: Float[Array, "days tables 3"],
    densities: Densities,
    bars: Float[Array, "days dishes"],
    slices: Float[Array, "days tables"],
) -> Int[Array, "days tables"]:
    """Among the dishes whose bar is above its slice, a table picks with weight Π f_k(x)."""
    days, tables = slices.shape
    marks, first_day = densities.marks.T, trades.shards.first_day
    coefficients = densities.offset, densities.early, densities.late

    def serve_day(day: Array, dish: Array) -> Array:
        of_sizes = jnp.zeros((tables, 1))
        if len(trades.sizes) > 1:
            of_sizes = _log_probabilities_of_sizes(trades, seats, day, marks, tables)

        def serve_group(group: Array, dish: Array) -> Array:
            table = group * GROUP + jnp.arange(GROUP)
            logs = of_sizes[table] + sum(
                sums[day, table, j, None] * coefficients[j] for j in range(3)
            )
            keys = random.fold(key, first_day + day, table[:, None], jnp.arange(bars.shape[1]))
            logs -= log(random.exponential(keys))
            logs = jnp.where(bars[day] >= slices[day, table, None], logs, -jnp.inf)
            return dish.at[day, table].set(logs.argmax(1).astype(jnp.int32))

        return repeat(batches((sums[day, :, 0] > 0).sum(), GROUP), serve_group, dish)

    return lax.fori_loop(0, days, serve_day, jnp.zeros(slices.shape, jnp.int32))
