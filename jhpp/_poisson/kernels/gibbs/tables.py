"""This module draws how many tables serve each dish at each node, from the days up to the root."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jhpp._jaxext import random
from jhpp._jaxext.loops import batches, fori
from jhpp._jaxext.segments import count_up_to
from jhpp._jaxext.shards import UNSHARDED, Shards
from jhpp._jaxext.special import simd_log, simd_log1p
from jhpp._jaxext.vectorizing import is_vectorized
from jhpp._poisson.kernels.state import State
from jhpp._poisson.kernels.target import Hyperparameters

_CANDIDATES_A_RUN = 8.0
_RUNS_AT_ONCE = 128
_CUSTOMERS_A_RUN = 16
_MIN_MASS = 1e-30


def draw_table_counts(
    key: random.Key,
    customers: Int[Array, "nodes dishes"],
    log_mass: Float[Array, "nodes dishes"],
    shards: Shards = UNSHARDED,
) -> Int[Array, "nodes dishes"]:
    """Draw the number of tables m that n customers open, m ~ CRT(n, a), where a = e^`log_mass`.

    In this Chinese restaurant table distribution, customer i, counted from 0, opens a table with
    probability a / (a + i). The customers after the first are cut into runs, over each of which a +
    i grows by the same factor. The runs are handled a batch at a time, so the cost grows with the
    number of tables and not with the number of customers.
    """
    counts, mass = customers.ravel(), jnp.exp(log_mass).ravel().clip(min=_MIN_MASS)
    keys = shards.key_grid(key, *customers.shape).ravel()
    growth = simd_log1p(_CANDIDATES_A_RUN / mass)
    runs = (simd_log1p((counts - 1).clip(min=0) / (1 + mass)) / growth).astype(jnp.int32)
    runs += counts > 1
    ends = jnp.cumsum(runs)
    batch = min(_RUNS_AT_ONCE, max(counts.size // 4, 8))

    def seat_runs(index: Array, tables: Array) -> Array:
        place = index.astype(jnp.int32) * batch + jnp.arange(batch, dtype=jnp.int32)
        cell = jnp.searchsorted(ends[:-1], place, side="right", method="scan_unrolled")
        run, a = place - ends[cell] + runs[cell], mass[cell]
        edges = 1 + (1 + a) * jnp.expm1(growth[cell] * jnp.stack([run, run + 1]))
        start, stop = jnp.minimum(jnp.ceil(edges), counts[cell].clip(min=1))
        # The last run must end at the last customer, however its edge was rounded.
        stop = jnp.where(run + 1 == runs[cell], counts[cell], stop)
        return tables.at[cell].add(_count_openers(random.fold_in(keys[cell], run), a, start, stop))

    first = (counts > 0).astype(jnp.int32)
    return fori(batches(ends[-1], batch), seat_runs, first).reshape(customers.shape)


def _count_openers(
    keys: random.Keys,
    a: Float[Array, " runs"],
    start: Float[Array, " runs"],
    stop: Float[Array, " runs"],
) -> Int[Array, " runs"]:
    """Draw the number of tables that each run of customers, from `start` up to `stop`, opens.

    Candidates are found by geometric skips at the run's first, and largest, probability. They are
    then thinned to their own probabilities.
    """
    mean_gap = 1 / jnp.log1p(a / start)

    def skip(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        turn, i, opened = carry
        opens = random.uniform(random.fold_in(keys, 2 * turn)) * (a + i) < a + start
        gap = -simd_log(random.uniform(random.fold_in(keys, 2 * turn + 1))) * mean_gap
        return turn + 1, i + 1 + jnp.floor(gap), opened + (opens & (start <= i) & (i < stop))

    before = jnp.asarray(0), start - 1, jnp.zeros(len(a), jnp.int32)
    return lax.while_loop(lambda carry: (carry[1] < stop).any(), skip, before)[2]


def draw_table_counts_at_once(
    key: random.Key,
    customers: Int[Array, "nodes dishes"],
    log_mass: Float[Array, "nodes dishes"],
    most_customers: int,
    shards: Shards = UNSHARDED,
) -> Int[Array, "nodes dishes"]:
    """Draw from the distribution of `draw_table_counts`, by one Bernoulli trial per customer.

    All the trials are made at once. The customers are laid out in runs of one node and one dish,
    and the array has room for `most_customers` in all.
    """
    counts, mass = customers.ravel(), jnp.exp(log_mass).ravel().clip(min=_MIN_MASS)
    keys = shards.key_grid(key, *customers.shape).ravel()
    runs = -(-counts // _CUSTOMERS_A_RUN)
    ends = jnp.cumsum(runs)
    room = most_customers // _CUSTOMERS_A_RUN + min(counts.size, most_customers)
    place = jnp.arange(room, dtype=jnp.int32)[:, None]
    cell = count_up_to(ends[:-1], place)
    i = (place - ends[cell] + runs[cell]) * _CUSTOMERS_A_RUN + jnp.arange(_CUSTOMERS_A_RUN)
    a, luck = mass[cell], random.uniform(random.fold_in(keys[cell], i))
    opened = (((luck * (a + i) < a) | (i == 0)) & (i < counts[cell])).sum(1, dtype=jnp.int32)
    # Most runs open no table. They get an index out of bounds, so that the scatter skips them.
    cell = jnp.where(opened > 0, cell[:, 0], counts.size)
    return jnp.zeros(counts.size, "i4").at[cell].add(opened, mode="drop").reshape(customers.shape)


def draw_tables(
    key: random.Key,
    state: State,
    hyper: Hyperparameters,
    day_tables: Int[Array, "days dishes"] | None = None,
) -> tuple[list[Int[Array, "_nodes dishes"]], list[Int[Array, "_nodes dishes"]]]:
    """Draw the tables m_gk ~ CRT(n_gk, γ_g ν_parent,k) of each node g and dish k.

    Return each level's numbers of customers n and of tables m. A node's customers are its
    children's tables, and the root has one table for each dish. The days' tables are drawn too,
    unless `day_tables` gives them.
    """
    customers: list[Array] = [state.counts]
    tables: list[Array] = []
    for level in range(len(hyper.parents), 0, -1):
        parent, above = hyper.parents[level - 1], state.weights[level - 1]
        shards = hyper.shards_of(level)
        if day_tables is not None and not tables:
            opened = day_tables
        else:
            log_mass = state.log_concentrations[level][:, None] + above.dishes[parent]
            given = random.fold_in(key, level), customers[0], log_mass
            if is_vectorized():  # No node has more customers than there are trades under it.
                trades = state.assignments.size * hyper.shards.n_shards // shards.n_shards
                opened = draw_table_counts_at_once(*given, trades, shards)
            else:
                opened = draw_table_counts(*given, shards)
        tables.insert(0, opened)
        customers.insert(0, shards.sum(jax.ops.segment_sum(opened, parent, len(above.rest))))
    return customers, [(customers[0] > 0).astype(jnp.int32), *tables]
