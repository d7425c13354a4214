"""New dishes, broken off the rest of the stick until the slices cannot reach what is left."""

import math

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jhpp._jaxext import random
from jhpp._poisson.kernels.gibbs.base_measure import draw_from_base
from jhpp._poisson.kernels.gibbs.weights import draw_measure, inherited
from jhpp._poisson.kernels.state import Measure, State
from jhpp._poisson.kernels.target import Hyperparameters

_BATCH = 16

LARGEST_CONCENTRATION = 1e5
"""The root's stick takes γ dishes to shrink by a factor of e, so past this an epoch never ends."""


def stick_diverges(state: State) -> Bool[Array, ""]:
    """Whether the root's concentration is so large that stick-breaking would not end."""
    return (state.log_concentrations[0][0] > math.log(LARGEST_CONCENTRATION)) & (state.n_dishes > 0)


def break_stick(
    keys: random.Keys,
    rest: Float[Array, " nodes"],
    log_concentrations: Float[Array, " nodes"],
    is_new: Bool[Array, "nodes slots"] | bool = True,
) -> Measure:
    """Each new slot in turn takes a Beta(1, γ) share of the rest. Weights are logs."""
    kept = -random.exponential(keys) * jnp.exp(-log_concentrations)[:, None]
    kept = jnp.maximum(kept, random.LOG_ZERO)
    after = rest[:, None] + jnp.cumsum(jnp.where(is_new, kept, 0), 1)
    before = jnp.column_stack([rest, after[:, :-1]])
    return Measure(before + jnp.log(-jnp.expm1(kept)), after[:, -1])


def _split_rests(
    key: random.Key, state: State, hyper: Hyperparameters, level: int
) -> list[Measure]:
    """A batch of new dishes' weights, and the rests that remain, from the root down to `level`.

    The root breaks its stick. Each other node splits its rest by Dirichlet(γ ν_new, γ ν*), with
    its parent's new weights and its parent's rest after them.
    """
    keys = random.key_grid(random.fold_in(key, 0), 1, _BATCH)
    new = [break_stick(keys, state.weights[0].rest, state.log_concentrations[0])]
    for below in range(1, level + 1):
        shapes = inherited(new[-1], hyper.parents[below - 1], state.log_concentrations[below])
        live = jnp.ones((1, _BATCH), bool)
        shares = draw_measure(random.fold_in(key, below), shapes, live, hyper.shards_of(below))
        rest = state.weights[below].rest
        new.append(Measure(rest[:, None] + shares.dishes, rest + shares.rest))
    return new


def add_dishes(
    key: random.Key,
    state: State,
    hyper: Hyperparameters,
    level: int,
    log_min_slice: Float[Array, " nodes"],
    keep_all: bool = False,
) -> tuple[State, Bool[Array, ""]]:
    """Add dishes until every node of `level` has a rest below its smallest slice.

    A new dish that is below every slice cannot be chosen, and takes no slot unless `keep_all`. The
    weights below `level` are left without the new dishes. The flag is set if slots ran out.
    """
    capacity, shards = len(state.dishes), hyper.shards_of(level)

    def unfinished(carry: tuple[Array, State]) -> Array:
        _, state = carry
        return shards.any((state.weights[level].rest > log_min_slice).any()) & (
            state.n_dishes <= capacity
        )

    def add_batch(carry: tuple[Array, State]) -> tuple[Array, State]:
        batch, state = carry
        new = _split_rests(
            random.fold_in(random.branch(key, "weights"), batch), state, hyper, level
        )
        keep = shards.any((new[level].dishes > log_min_slice[:, None]).any(0)) | keep_all
        slots = jnp.where(keep, state.n_dishes + jnp.cumsum(keep) - 1, capacity)
        extended = [
            Measure(old.dishes.at[:, slots].set(added.dishes, mode="drop"), added.rest)
            for old, added in zip(state.weights, new, strict=False)
        ]
        drawn = draw_from_base(
            random.fold_in(random.branch(key, "dishes"), batch), _BATCH, state, hyper
        )
        return batch + 1, state._replace(
            dishes=state.dishes.at[slots].set(drawn, mode="drop"),
            weights=(*extended, *state.weights[level + 1 :]),
            n_dishes=state.n_dishes + keep.sum(dtype=jnp.int32),
        )

    _, state = lax.while_loop(unfinished, add_batch, (jnp.asarray(0), state))
    overflow = state.n_dishes > capacity
    return state._replace(n_dishes=jnp.minimum(state.n_dishes, capacity)), overflow
