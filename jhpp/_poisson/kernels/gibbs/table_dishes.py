"""This module draws each table's dish, given the sufficient statistics of the table's trades."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jhpp._jaxext import random
from jhpp._jaxext.loops import batches, fori
from jhpp._jaxext.special import log
from jhpp._jaxext.vectorizing import is_vectorized
from jhpp._poisson.kernels.gibbs.assignments import Assignments
from jhpp._poisson.kernels.gibbs.conditionals import log_likelihood_of_times, to_mean_precision
from jhpp._poisson.kernels.gibbs.logits import GROUP, dish_densities
from jhpp._poisson.kernels.gibbs.statistics import Times
from jhpp._poisson.kernels.state import State
from jhpp._poisson.kernels.tiles import TiledTrades
from jhpp._poisson.model.theta import TIMES

_TRADES_AT_ONCE = 128


def _log_probabilities_of_sizes(
    trades: TiledTrades,
    assignments: Assignments,
    day: Array,
    size_logpmf: Float[Array, "sizes dishes"],
    tables: int,
) -> Float[Array, "tables dishes"]:
    """Return, for one day, the log probability of each table's sizes under each dish."""
    width = assignments.shape[-1]
    batch = max(min(_TRADES_AT_ONCE // width, assignments.shape[1]), 1)
    days = jnp.where(trades.filled > 0, trades.day, len(trades.day_counts)).ravel()
    start, stop = jnp.searchsorted(days, jnp.stack([day, day + 1]))

    def add(index: Array, sums: Array) -> Array:
        tile = start + index * batch + jnp.arange(batch)
        live = (tile < stop)[:, None] & (jnp.arange(width) < trades.filled.ravel()[tile, None])
        table = jnp.where(live, assignments.reshape(-1, width)[tile], tables)
        return sums.at[table].add(size_logpmf[trades.size.ravel()[tile], None], mode="drop")

    sums = jnp.zeros((tables, size_logpmf.shape[1]))
    return fori(batches(stop - start, batch), add, sums)


def _all_log_probabilities_of_sizes(
    trades: TiledTrades,
    assignments: Assignments,
    size_logpmf: Float[Array, "sizes dishes"],
    tables: int,
) -> Float[Array, "days tables dishes"]:
    """Return `_log_probabilities_of_sizes` for all the days, from each table's size histogram."""
    day, size = trades.day[..., None], trades.size[..., None]
    table = jnp.where(trades.live(), assignments, tables)
    counts = jnp.zeros((len(trades.day_counts), tables, len(size_logpmf)), jnp.int32)
    counts = counts.at[day, table, size].add(1, mode="drop").astype(float)
    return jnp.matmul(counts, size_logpmf.clip(min=random.LOG_ZERO), precision="highest")


def draw_table_dishes(
    key: random.Key,
    state: State,
    trades: TiledTrades,
    times: Times,
    slice_bounds: Float[Array, "days dishes"],
    slices: Float[Array, "days tables"],
) -> Int[Array, "days tables"]:
    """Draw each table's dish among those whose weight ν is above the table's slice.

    Dish k's probability is proportional to the product of f_k(x) over the table's trades.
    """
    days, tables = slices.shape
    size_logpmf, first_day = dish_densities(state, trades).size_logpmf.T, trades.shards.first_day
    assignments, dishes = state.assignments, to_mean_precision(state.dishes.T[TIMES])

    def choose(day: Array, table: Array, logp_sizes: Array) -> Array:
        """Draw the dishes of some tables. The indices `day` and `table` broadcast."""
        own = Times._make(x[day, table, None] for x in times)
        logs = logp_sizes + log_likelihood_of_times(dishes[0], dishes[1], own)
        slots = jnp.arange(slice_bounds.shape[1])
        keys = random.fold_in(key, first_day + day[..., None], table[..., None], slots)
        logs -= log(random.exponential(keys))
        logs = jnp.where(slice_bounds[day] >= slices[day, table, None], logs, -jnp.inf)
        return logs.argmax(-1).astype(jnp.int32)

    def serve_day(day: Array, dish: Array) -> Array:
        logp_sizes = jnp.zeros((tables, 1))
        if len(trades.sizes) > 1:
            logp_sizes = _log_probabilities_of_sizes(trades, assignments, day, size_logpmf, tables)

        def serve_group(group: Array, dish: Array) -> Array:
            table = group * GROUP + jnp.arange(GROUP)
            return dish.at[day, table].set(choose(day, table, logp_sizes[table]))

        return fori(batches((times.n[day] > 0).sum(), GROUP), serve_group, dish)

    if is_vectorized():
        logp_sizes = jnp.zeros(())
        if len(trades.sizes) > 1:
            logp_sizes = _all_log_probabilities_of_sizes(trades, assignments, size_logpmf, tables)
        return choose(jnp.arange(days)[:, None], jnp.arange(tables), logp_sizes)
    return lax.fori_loop(0, days, serve_day, jnp.zeros(slices.shape, jnp.int32))
