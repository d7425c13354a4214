"""This module adds dishes by stick-breaking, until the rest of the stick is below every slice."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jhpp._jaxext import random
from jhpp._jaxext.vectorizing import is_vectorized
from jhpp._poisson.kernels.gibbs.base_measure import draw_from_base
from jhpp._poisson.kernels.gibbs.weights import draw_measure, inherited
from jhpp._poisson.kernels.state import Measure, State
from jhpp._poisson.kernels.target import Hyperparameters

_BATCH, _LEAST_AT_ONCE = 16, 128

LARGEST_CONCENTRATION = 1e5
"""This is the largest root concentration γ that a chain may have.

The root's rest shrinks by a factor of e for every γ new dishes, so with a larger γ an epoch would
in practice never end.
"""


def stick_diverges(state: State) -> Bool[Array, ""]:
    """Return whether the root's concentration is too large for stick-breaking to finish."""
    return (state.log_concentrations[0][0] > math.log(LARGEST_CONCENTRATION)) & (state.n_dishes > 0)


def break_stick(
    keys: random.Keys,
    rest: Float[Array, " nodes"],
    log_concentrations: Float[Array, " nodes"],
    is_new: Bool[Array, "nodes slots"] | bool = True,
) -> Measure:
    """Give each new slot in turn a Beta(1, γ) share of the rest. All the weights are logs."""
    kept = -random.exponential(keys) * jnp.exp(-log_concentrations)[:, None]
    kept = jnp.maximum(kept, random.LOG_ZERO)
    after = rest[:, None] + jnp.cumsum(jnp.where(is_new, kept, 0), 1)
    before = jnp.column_stack([rest, after[:, :-1]])
    return Measure(before + jnp.log(-jnp.expm1(kept)), after[:, -1])


def _split_rests(
    keys: random.Keys, state: State, hyper: Hyperparameters, level: int
) -> list[Measure]:
    """Draw the weights of some batches of new dishes, at each level from the root to `level`.

    Each array has a first axis over the batches, and each rest is what remains after its batch. The
    root breaks its stick. Every other node splits its rest by Dirichlet(γ ν_new, γ ν*), where ν_new
    is its parent's weights on the new dishes and ν* is its parent's rest after them.
    """

    def shares_of_rest(key: random.Key, above: Measure | None, below: int) -> Measure:
        key, log_concentrations = random.fold_in(key, below), state.log_concentrations[below]
        if above is None:
            return break_stick(random.key_grid(key, 1, _BATCH), jnp.zeros(1), log_concentrations)
        shapes = inherited(above, hyper.parents[below - 1], log_concentrations)
        return draw_measure(key, shapes, jnp.ones((1, _BATCH), bool), hyper.shards_of(below))

    new: list[Measure] = []
    for below in range(level + 1):
        above, first = new[-1] if new else None, state.weights[below].rest
        shares = _each(partial(shares_of_rest, below=below), keys, above)
        after = first + jnp.cumsum(shares.rest, 0)
        before = jnp.vstack([first, after[:-1]])
        new.append(Measure(before[..., None] + shares.dishes, after))
    return new


def _each(function: Callable, keys: random.Keys, *others: Any) -> Any:
    """Map a function over the batches. A single batch skips `vmap`, which would slow its loops."""
    if keys.shape[0] > 1:
        return jax.vmap(function)(keys, *others)
    found = function(*jax.tree.map(lambda x: x[0], (keys, *others)))
    return jax.tree.map(lambda x: x[None], found)


def add_dishes(
    key: random.Key,
    state: State,
    hyper: Hyperparameters,
    level: int,
    log_min_slice: Float[Array, " nodes"],
    keep_all: bool = False,
) -> tuple[State, Bool[Array, ""]]:
    """Add dishes until every node of `level` has a rest below its smallest slice.

    A new dish whose weight is below every slice cannot be chosen, so it gets no slot unless
    `keep_all` is True. The levels below `level` are not given weights on the new dishes. The
    returned flag is True if the slots ran out.

    A CPU adds one batch of dishes at a time until it has enough. The vectorized path draws at least
    twice as many dishes as there are slots, masks the batches that it did not need, and also sets
    the flag if it needed more.
    """
    capacity, shards = len(state.dishes), hyper.shards_of(level)

    def is_reached(rests: Float[Array, "*batches nodes"]) -> Bool[Array, "*batches"]:
        return shards.any((rests > log_min_slice).any(-1))

    def add_batches(numbers: Int[Array, " batches"], state: State) -> State:
        of_weights, of_dishes = (
            random.fold_in(random.branch(key, name), numbers) for name in ("weights", "dishes")
        )
        new = _split_rests(of_weights, state, hyper, level)
        pairs = zip(state.weights, new, strict=False)
        rests = [jnp.vstack([old.rest, added.rest]) for old, added in pairs]
        is_needed = is_reached(rests[level][:-1]) if len(numbers) > 1 else np.ones(1, bool)
        keep = shards.any((new[level].dishes > log_min_slice[:, None]).any(1)) | keep_all
        keep &= is_needed[:, None]
        slots = jnp.where(keep, state.n_dishes + jnp.cumsum(keep).reshape(keep.shape) - 1, capacity)
        extended = [
            Measure(
                old.dishes.at[:, slots].set(added.dishes.swapaxes(0, 1), mode="drop"),
                rest[is_needed.sum()],
            )
            for old, added, rest in zip(state.weights, new, rests, strict=False)
        ]
        drawn = _each(lambda key: draw_from_base(key, _BATCH, state, hyper), of_dishes)
        return state._replace(
            dishes=state.dishes.at[slots].set(drawn, mode="drop"),
            weights=(*extended, *state.weights[level + 1 :]),
            n_dishes=state.n_dishes + keep.sum(dtype=jnp.int32),
        )

    if is_vectorized():
        state = add_batches(jnp.arange(max(2 * capacity, _LEAST_AT_ONCE) // _BATCH), state)
        overflow = (state.n_dishes > capacity) | is_reached(state.weights[level].rest)
    else:
        _, state = lax.while_loop(
            lambda carry: (
                is_reached(carry[1].weights[level].rest) & (carry[1].n_dishes <= capacity)
            ),
            lambda carry: (carry[0] + 1, add_batches(*carry)),
            (jnp.zeros(1, int), state),
        )
        overflow = state.n_dishes > capacity
    return state._replace(n_dishes=jnp.minimum(state.n_dishes, capacity)), overflow
