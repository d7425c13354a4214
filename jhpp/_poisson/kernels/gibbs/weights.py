"""This module draws every node's weights, from the root down to the days."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jhpp._jaxext import random
from jhpp._jaxext.shards import UNSHARDED, Shards
from jhpp._jaxext.special import log
from jhpp._poisson.kernels.gibbs.concentrations import draw_concentrations
from jhpp._poisson.kernels.gibbs.tables import draw_tables
from jhpp._poisson.kernels.state import Measure, State
from jhpp._poisson.kernels.target import Hyperparameters


def draw_measure(
    key: random.Key,
    log_shapes: Measure,
    live: Bool[Array, "#nodes slots"],
    shards: Shards = UNSHARDED,
) -> Measure:
    """Draw each node's log Dirichlet weights on its live slots and its rest."""
    shapes = jnp.column_stack([log_shapes.rest, log_shapes.dishes])
    live = jnp.pad(live, [(0, 0), (1, 0)], constant_values=True)
    weights = random.log_dirichlet(shards.key_grid(key, *shapes.shape), shapes, live)
    return Measure(weights[:, 1:], weights[:, 0])


def inherited(
    above: Measure, parent: Int[Array, " nodes"], log_concentrations: Float[Array, " nodes"]
) -> Measure:
    """Return log γ_g ν_parent, the log Dirichlet shapes of each node g before it has customers."""
    return Measure(
        log_concentrations[:, None] + above.dishes[parent], log_concentrations + above.rest[parent]
    )


def draw_weights(
    key: random.Key,
    state: State,
    hyper: Hyperparameters,
    customers: Sequence[Int[Array, "_nodes dishes"]],
) -> tuple[Measure, ...]:
    """Draw each node's weights, given its numbers of customers n.

    The root's are Dirichlet(n, γ_0). Any other node's are Dirichlet(n + γ ν_parent, γ ν*_parent),
    where ν*_parent is its parent's rest.
    """
    weights: list[Measure] = []
    for level, (n, log_concentration) in enumerate(
        zip(customers, state.log_concentrations, strict=True)
    ):
        if level:
            prior = inherited(weights[-1], hyper.parents[level - 1], log_concentration)
        else:
            prior = Measure(jnp.full(n.shape, random.LOG_ZERO), log_concentration)
        shapes = jnp.where(n > 0, log(jnp.maximum(n, 1) + jnp.exp(prior.dishes)), prior.dishes)
        posterior, shards = Measure(shapes, prior.rest), hyper.shards_of(level)
        weights.append(
            draw_measure(random.fold_in(key, level), posterior, state.live[None], shards)
        )
    return tuple(weights)


def refresh_tree(
    key: random.Key,
    state: State,
    hyper: Hyperparameters,
    day_tables: Int[Array, "days dishes"] | None = None,
) -> State:
    """Draw the table counts, then the concentrations, then the weights. No trade is read."""
    customers, tables = draw_tables(random.branch(key, "tables"), state, hyper, day_tables)
    ends = np.cumsum([0, *map(len, customers)])[:-1]
    nodes = jnp.arange(ends[-1] + len(state.counts))
    drawn = draw_concentrations(
        random.branch(key, "concentrations"),
        jnp.concatenate(state.log_concentrations),
        jnp.concatenate(customers).sum(1),
        jnp.concatenate(tables).sum(1),
        hyper.concentrations,
        nodes + (nodes >= ends[-1]) * hyper.shards.first_day,
    )
    state = state._replace(
        log_concentrations=tuple(jnp.split(drawn, ends[1:])),
        n_tables=tables[-1].sum(1, dtype=jnp.int32),
    )
    return state._replace(
        weights=draw_weights(random.branch(key, "weights"), state, hyper, customers)
    )
