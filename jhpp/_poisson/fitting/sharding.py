"""This module runs epochs in one compiled call on several devices, and says what is split."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
from jax.sharding import Mesh, PartitionSpec

from jhpp._inference.loop import Chunk, Schedule, run_epochs
from jhpp._inference.sampler import Sampler
from jhpp._inference.vectorized import VectorizedSampler
from jhpp._jaxext import random
from jhpp._jaxext.compiling import LONG_RUN, tuned_jit
from jhpp._jaxext.shards import AXIS
from jhpp._poisson.kernels.state import States
from jhpp._poisson.kernels.target import Target
from jhpp._poisson.kernels.tiles import TiledTrades

SPLIT, COPIED = PartitionSpec(AXIS), PartitionSpec()

Change = Callable[[Any], Any]


def map_state(state: States, tiles: Change, days: Change, common: Change) -> States:
    """Apply `tiles`, `days` or `common` to each array of a state, according to its first axis.

    That axis runs over blocks of tiles, over days, or over neither.
    """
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


def _trades_specs(trades: TiledTrades) -> TiledTrades:
    specs = jax.tree.map(lambda _: COPIED, trades)
    split: dict[str, Any] = dict.fromkeys(
        ["log_t", "log_1mt", "filled", "day", "size", "day_counts"], SPLIT
    )
    grid = specs.grid and replace(specs.grid, column=SPLIT, loose=SPLIT)
    return replace(specs, grid=grid, **split)


def _target_specs(target: Target) -> Target:
    specs = jax.tree.map(lambda _: COPIED, target)
    hyper = specs.hyper._replace(parents=(*specs.hyper.parents[:-1], SPLIT))
    return specs._replace(trades=_trades_specs(target.trades), hyper=hyper)


def _run_split_epochs(
    key: random.Keys,
    state: States,
    target: Target,
    schedule: Schedule,
    sampler: Sampler,
    devices: Mesh,
) -> Chunk:
    """Call `run_epochs` on every shard. The shards' draws are returned one after another."""
    split = PartitionSpec(None, AXIS) if isinstance(sampler, VectorizedSampler) else SPLIT
    state_specs = map_state(state, lambda _: split, lambda _: split, lambda _: COPIED)
    return jax.shard_map(
        partial(run_epochs, sampler=sampler),
        mesh=devices,
        in_specs=(COPIED, state_specs, _target_specs(target), COPIED),
        out_specs=Chunk._make([state_specs, COPIED, SPLIT, COPIED]),
        check_vma=False,
    )(key, state, target, schedule)


advance_split = tuned_jit(_run_split_epochs, LONG_RUN, static_argnames=("sampler", "devices"))
