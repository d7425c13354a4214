"""Up the tree: how many tables serve each dish at each node."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jhpp._sampler import random
from jhpp._sampler.loops import batches, repeat
from jhpp._sampler.state import Model, State

_ROW = 32
_ROWS_AT_ONCE = 512


def draw_table_counts(
    key: random.Key, customers: Int[Array, "nodes dishes"], log_mass: Float[Array, "nodes dishes"]
) -> Int[Array, "nodes dishes"]:
    """m ~ CRT(n, a): customer i opens a table with chance a / (a + i), so the first always does.

    The later customers of all nodes and dishes are cut into short rows, and the rows are taken
    a batch at a time. The cost then follows the customers, not the fullest dish.
    """
    counts, mass = customers.ravel(), jnp.exp(log_mass).ravel()
    keys = random.grid(key, *customers.shape).ravel()
    rows = (counts + _ROW - 2) // _ROW
    ends = jnp.cumsum(rows)
    batch = min(_ROWS_AT_ONCE, max(counts.size // 4, 8))

    def seat_rows(index: Array, tables: Array) -> Array:
        row = index.astype(jnp.int32) * batch + jnp.arange(batch, dtype=jnp.int32)
        cell = jnp.searchsorted(ends[:-1], row, side="right", method="scan_unrolled")
        i = ((row - ends[cell] + rows[cell]) * _ROW)[:, None] + jnp.arange(1, _ROW + 1)
        a = mass[cell, None]
        opens = random.uniform(random.fold(keys[cell, None], i)) * (a + i) < a
        return tables.at[cell].add((opens & (i < counts[cell, None])).sum(1, dtype=jnp.int32))

    first = (counts > 0).astype(jnp.int32)
    return repeat(batches(ends[-1], batch), seat_rows, first).reshape(customers.shape)


def draw_tables(
    key: random.Key,
    state: State,
    model: Model,
    day_tables: Int[Array, "days dishes"] | None = None,
) -> tuple[list[Int[Array, "_nodes dishes"]], list[Int[Array, "_nodes dishes"]]]:
    """Each level's customers and tables: m_gk ~ CRT(n_gk, γ_g ν_parent,k).

    A node's customers are its children's tables, and the root has one table for each dish.
    The days' tables are drawn too, unless they are given.
    """
    customers: list[Array] = [state.counts]
    tables: list[Array] = []
    for level in range(len(model.parents), 0, -1):
        parent, above = model.parents[level - 1], state.weights[level - 1]
        if day_tables is not None and not tables:
            opened = day_tables
        else:
            log_mass = state.log_concentrations[level][:, None] + above.dishes[parent]
            opened = draw_table_counts(random.fold(key, level), customers[0], log_mass)
        tables.insert(0, opened)
        customers.insert(0, jax.ops.segment_sum(opened, parent, len(above.rest)))
    return customers, [(customers[0] > 0).astype(jnp.int32), *tables]
