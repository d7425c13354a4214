"""In the paper's corrected assignment step, trades choose tables and tables choose dishes."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jhpp._jaxext import random
from jhpp._jaxext.segments import count_up_to
from jhpp._jaxext.shards import Shards
from jhpp._jaxext.special import log
from jhpp._poisson.kernels.gibbs.assignments import Assignments, draw_assignments
from jhpp._poisson.kernels.gibbs.logits import build_logits, dish_densities, pack
from jhpp._poisson.kernels.gibbs.statistics import Times, tally_times
from jhpp._poisson.kernels.gibbs.sticks import add_dishes, break_stick
from jhpp._poisson.kernels.gibbs.table_dishes import draw_table_dishes
from jhpp._poisson.kernels.gibbs.weights import draw_measure
from jhpp._poisson.kernels.state import Measure, Overflow, State, Tables
from jhpp._poisson.kernels.target import Hyperparameters
from jhpp._poisson.kernels.tiles import TiledTrades


def draw_table_weights(key: random.Key, state: State, tables: Tables, shards: Shards) -> Measure:
    """Draw each day's weights on its tables and its rest, π_d ~ Dirichlet(n_d, γ_d)."""
    log_counts = log(jnp.maximum(tables.n_trades, 1).astype(float))
    shapes = Measure(log_counts, state.log_concentrations[-1])
    return draw_measure(key, shapes, tables.n_trades > 0, shards)


def draw_slices(
    key: random.Key,
    trades: TiledTrades,
    assignments: Assignments,
    log_weights: Float[Array, "days slots"],
) -> tuple[Float[Array, "blocks tiles width"], Float[Array, " days"]]:
    """Draw each trade's slice u ~ uniform(0, π of its table).

    Return each trade's log u, and each day's smallest log u.
    """
    own = log_weights[trades.day[..., None], assignments]
    slices = own - random.exponential(random.fold_in(key, trades.places()))
    slices = jnp.where(trades.live(), slices, jnp.inf)
    smallest = jax.ops.segment_min(slices.min(-1).ravel(), trades.day.ravel(), len(log_weights))
    return slices, smallest


def add_tables(
    key: random.Key, state: State, tables: Tables, weights: Measure, shards: Shards
) -> Measure:
    """Fill the empty slots with new tables, each with a Beta(1, γ_d) share of the day's rest."""
    is_empty = tables.n_trades == 0
    keys = shards.key_grid(key, *is_empty.shape)
    new = break_stick(keys, weights.rest, state.log_concentrations[-1], is_empty)
    return Measure(jnp.where(is_empty, new.dishes, weights.dishes), new.rest)


def serve_new_tables(
    key: random.Key, state: State, hyper: Hyperparameters, new: Bool[Array, "days tables"]
) -> tuple[State, Int[Array, "days tables"], Bool[Array, ""]]:
    """Draw each new table's dish from the weights ν of its day's parent.

    Dishes are added to ν as needed, and all the days share them. The returned flag is True if the
    dishes' slots ran out.
    """
    level, parent = len(hyper.parents) - 1, hyper.parents[-1]
    depth = random.uniform(hyper.shards.key_grid(random.branch(key, "depths"), *new.shape))
    log_min_slice = least_by_parent(state, hyper, jnp.where(new, log(depth), jnp.inf))
    state, overflow = add_dishes(
        random.branch(key, "sticks"), state, hyper, level, log_min_slice, True
    )
    passed = jnp.cumsum(jnp.where(state.live, jnp.exp(state.weights[level].dishes), 0), 1)
    dish = jax.vmap(count_up_to)(passed[parent], 1 - depth).astype(jnp.int32)
    return state, jnp.clip(dish, 0, jnp.maximum(state.n_dishes - 1, 0)), overflow


def least_by_parent(
    state: State, hyper: Hyperparameters, values: Float[Array, "days tables"]
) -> Float[Array, " parents"]:
    """Return, for each parent, the smallest of `values` over all the tables of its days."""
    smallest = jax.ops.segment_min(values.min(1), hyper.parents[-1], len(state.weights[-2].rest))
    return hyper.shards.min(smallest)


def assign_to_tables(
    key: random.Key, state: State, tables: Tables, trades: TiledTrades, hyper: Hyperparameters
) -> tuple[State, Int[Array, "days tables"], Overflow]:
    """Run the paper's T step, in which each trade chooses a table.

    A trade x chooses among the tables whose weight π is above its slice, with probability
    proportional to f(x) under the table's dish.
    """
    weights = draw_table_weights(random.branch(key, "weights"), state, tables, hyper.shards)
    slices, log_min_slice = draw_slices(
        random.branch(key, "slices"), trades, state.assignments, weights.dishes
    )
    weights = add_tables(random.branch(key, "tables"), state, tables, weights, hyper.shards)
    above_slice = weights.dishes >= log_min_slice[:, None]
    new = above_slice & (tables.n_trades == 0)
    state, dish, overflow = serve_new_tables(random.branch(key, "dishes"), state, hyper, new)
    dish = jnp.where(tables.n_trades > 0, tables.dish, dish)

    densities = dish_densities(state, trades)
    logits = build_logits(
        densities, weights.dishes, above_slice, state.is_precise, sliced=True, dish=dish
    )
    assignments = draw_assignments(random.branch(key, "assignments"), trades, logits, slices)
    ran_out = Overflow(
        overflow, hyper.shards.any((weights.rest > log_min_slice).any()), densities.too_sharp()
    )
    return state._replace(assignments=assignments), dish, ran_out


def drop_empty_tables(
    trades: TiledTrades, assignments: Assignments, dish: Int[Array, "days tables"]
) -> tuple[Assignments, Tables, Times]:
    """Remove the empty tables. Return the new assignments, the tables and their time statistics."""
    counts, times = tally_times(trades, assignments, dish.shape[1], by_day=True)
    occupied = counts > 0
    place, source = pack(occupied)
    kept = jnp.arange(dish.shape[1]) < occupied.sum(1, keepdims=True)
    times = Times._make(jnp.where(kept, jnp.take_along_axis(x, source, 1), 0) for x in times)
    tables = Tables(jnp.take_along_axis(dish, source, 1), times.n.astype(jnp.int32))
    return jnp.where(trades.live(), place[trades.day[..., None], assignments], 0), tables, times


def serve_tables(
    key: random.Key,
    state: State,
    tables: Tables,
    times: Times,
    trades: TiledTrades,
    hyper: Hyperparameters,
) -> tuple[State, Tables, Bool[Array, ""]]:
    """Run the paper's K step, in which each table chooses a dish.

    A table draws a slice w ~ uniform(0, ν of its dish), and then a dish whose weight ν is above w.
    """
    level, parent = len(hyper.parents) - 1, hyper.parents[-1]
    own = state.weights[level].dishes[parent[:, None], tables.dish]
    slices = own - random.exponential(
        hyper.shards.key_grid(random.branch(key, "slices"), *own.shape)
    )
    slices = jnp.where(tables.n_trades > 0, slices, jnp.inf)
    log_min_slice = least_by_parent(state, hyper, slices)
    state, overflow = add_dishes(random.branch(key, "sticks"), state, hyper, level, log_min_slice)
    slice_bounds = jnp.where(state.live, state.weights[level].dishes[parent], -jnp.inf)
    dish = draw_table_dishes(
        random.branch(key, "dishes"), state, trades, times, slice_bounds, slices
    )
    return state, tables._replace(dish=dish), overflow


def assign_through_tables(
    key: random.Key, state: State, tables: Tables, trades: TiledTrades, hyper: Hyperparameters
) -> tuple[State, Overflow]:
    """Assign the trades to tables, remove the empty tables, and assign the others to dishes."""
    state, dish, ran_out = assign_to_tables(key, state, tables, trades, hyper)
    assignments, tables, times = drop_empty_tables(trades, state.assignments, dish)
    state, tables, overflow = serve_tables(
        random.branch(key, "serving"),
        state._replace(assignments=assignments),
        tables,
        times,
        trades,
        hyper,
    )
    return state._replace(tables=tables), ran_out._replace(dishes=ran_out.dishes | overflow)
