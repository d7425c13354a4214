"""A run of epochs as one compiled call."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jhpp._jaxext import random
from jhpp._jaxext.loops import set_row
from jhpp._poisson.kernels.gibbs.sticks import stick_diverges
from jhpp._poisson.kernels.record import record
from jhpp._poisson.kernels.state import Info, Method, Model, Overflow, State
from jhpp._poisson.kernels.tiles import TiledTrades
from jhpp._poisson.samplers.base import epoch

_MAX_DRAWS = 32
_MAX_WEIGHTS = 2**22


class Chunk(NamedTuple):
    """The last good state, the first `kept` of `draws`, and what the next epoch needs."""

    state: State
    draws: dict[str, Array]
    kept: Int[Array, ""]
    needs: Overflow


def draws_a_chunk(nodes: int, slots: int) -> int:
    """The draws that one call can return."""
    return max(min(_MAX_DRAWS, _MAX_WEIGHTS // (nodes * slots)), 1)


@partial(jax.jit, static_argnames="method")
def advance(
    key: random.Key,
    state: State,
    trades: TiledTrades,
    model: Model,
    stop: Int[Array, ""],
    thin: Int[Array, ""],
    method: Method,
) -> Chunk:
    """Run until epoch `stop`, until the draws are full, or until the next cannot be run."""
    room = draws_a_chunk(len(model.concentrations.shape), len(state.dishes))

    @jax.jit
    def take(state: State, info: Info) -> dict[str, Array]:
        return record(key, state, info, trades, model, method.precise)

    def unfinished(chunk: Chunk) -> Array:
        stuck = chunk.needs.anything() | stick_diverges(chunk.state)
        return (chunk.state.epoch < stop) & (chunk.kept < room) & ~stuck

    def step(chunk: Chunk) -> Chunk:
        state, info = epoch(key, chunk.state, trades, model, method)
        void, past = info.needs.anything(), state.epoch - model.warmup
        keep = ~void & (past > 0) & (past % thin == 0)
        draw = lax.cond(keep, take, lambda *_: blank, state, info)
        return Chunk(
            jax.tree.map(partial(jnp.where, void), chunk.state, state),
            jax.tree.map(lambda all_, one: set_row(all_, chunk.kept, one), chunk.draws, draw),
            chunk.kept + keep,
            info.needs,
        )

    shapes = jax.eval_shape(take, state, Info.blank())
    blank = jax.tree.map(jnp.zeros_like, shapes)
    draws = jax.tree.map(lambda x: jnp.zeros((room, *x.shape), x.dtype), shapes)
    start = Chunk(state, draws, jnp.zeros((), int), Info.blank().needs)
    return lax.while_loop(unfinished, step, start)
