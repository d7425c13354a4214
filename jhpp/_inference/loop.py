"""This module runs many epochs of any sampler in one compiled call."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jhpp._inference.sampler import EpochInfo, Sampler
from jhpp._jaxext.compiling import SHORT_RUN, tuned_jit
from jhpp._jaxext.loops import set_row

_MAX_NUMBERS = 2**22
"""A call returns fewer draws if one of their arrays would otherwise exceed this many numbers."""


class Schedule(NamedTuple):
    """Run until epoch `stop`, and keep every `thin`-th epoch after `warmup`."""

    warmup: Int[Any, ""]
    thin: Int[Any, ""]
    stop: Int[Any, ""]


class Chunk(NamedTuple):
    """One compiled call returns its last valid state, its last epoch's info, and `kept` draws.

    Attributes:
        records: The draws and their sampler statistics. Only the first `kept` rows are filled.
    """

    state: Any
    info: Any
    records: tuple[Any, dict[str, Array]]
    kept: Int[Any, ""]


def run_epochs(key: Any, state: Any, target: Any, schedule: Schedule, sampler: Sampler) -> Chunk:
    """Run until the schedule ends, the buffer of draws is full, or the host must step in."""

    @jax.jit
    def record(state: Any, info: EpochInfo) -> tuple[Any, dict[str, Array]]:
        return sampler.record(key, state, target), info.statistics()

    shapes = jax.eval_shape(record, state, sampler.blank_info())
    largest = max(x.size for x in jax.tree.leaves(shapes))
    room = max(min(sampler.max_draws, _MAX_NUMBERS // largest), 1)

    def unfinished(chunk: Chunk) -> Array:
        can_go_on = sampler.can_step(chunk.state) & ~chunk.info.is_discarded
        return (chunk.state.epoch < schedule.stop) & (chunk.kept < room) & can_go_on

    def step(chunk: Chunk) -> Chunk:
        state, info = sampler.step(key, chunk.state, target, schedule.warmup)
        past = state.epoch - schedule.warmup
        keep = ~info.is_discarded & (past > 0) & (past % schedule.thin == 0)
        row = lax.cond(keep, record, lambda *_: jax.tree.map(jnp.zeros_like, shapes), state, info)
        return Chunk(
            jax.tree.map(partial(jnp.where, info.is_discarded), chunk.state, state),
            info,
            jax.tree.map(lambda rows, x: set_row(rows, chunk.kept, x), chunk.records, row),
            chunk.kept + keep,
        )

    records = jax.tree.map(lambda x: jnp.zeros((room, *x.shape), x.dtype), shapes)
    start = Chunk(state, sampler.blank_info(), records, jnp.zeros((), int))
    return lax.while_loop(unfinished, step, start)


advance = tuned_jit(run_epochs, SHORT_RUN, static_argnames="sampler")
