"""A run of epochs as one compiled call on several devices, and which arrays are split for it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Int

from jhpp._inference.loop import Chunk, advance
from jhpp._jaxext import random
from jhpp._jaxext.shards import AXIS
from jhpp._poisson.kernels.state import Method, Model, State
from jhpp._poisson.kernels.tiles import TiledTrades

SPLIT, COPIED = PartitionSpec(AXIS), PartitionSpec()

Change = Callable[[Any], Any]


def map_state(state: State, tiles: Change, days: Change, common: Change) -> State:
    """Change each array by what its first axis runs over: blocks of tiles, days, or neither."""
    changes = jax.tree.map(lambda _: common, state)
    by_day = jax.tree.map(lambda _: days, state)
    changes = changes._replace(
        assignments=tiles,
        tables=by_day.tables,
        n_tables=days,
        counts=days,
        weights=(*changes.weights[:-1], by_day.weights[-1]),
        log_concentrations=(*changes.log_concentrations[:-1], days),
    )
    return jax.tree.map(lambda change, x: change(x), changes, state)


def trades_specs(trades: TiledTrades) -> TiledTrades:
    specs = jax.tree.map(lambda _: COPIED, trades)
    split: dict[str, Any] = dict.fromkeys(
        ["log_t", "log_1mt", "filled", "day", "size", "day_counts"], SPLIT
    )
    grid = specs.grid and replace(specs.grid, column=SPLIT, loose=SPLIT)
    return replace(specs, grid=grid, **split)


def model_specs(model: Model) -> Model:
    specs = jax.tree.map(lambda _: COPIED, model)
    return specs._replace(parents=(*specs.parents[:-1], SPLIT))


@partial(jax.jit, static_argnames=("method", "devices"))
def advance_split(
    key: random.Key,
    state: State,
    trades: TiledTrades,
    model: Model,
    stop: Int[Array, ""],
    thin: Int[Array, ""],
    method: Method,
    devices: Mesh,
) -> Chunk:
    """`advance` on every shard. Their draws come one shard's after another's."""
    of_state = map_state(state, lambda _: SPLIT, lambda _: SPLIT, lambda _: COPIED)
    return jax.shard_map(
        partial(advance, method=method),
        mesh=devices,
        in_specs=(COPIED, of_state, trades_specs(trades), model_specs(model), COPIED, COPIED),
        out_specs=Chunk._make([of_state, SPLIT, COPIED, COPIED]),
        check_vma=False,
    )(key, state, trades, model, stop, thin)
