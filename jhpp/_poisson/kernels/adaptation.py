"""Step sizes, which dual averaging adapts early in warm-up and then leaves alone."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jhpp._poisson.kernels.state import Adaptation, Model, State

COMPONENTS = slice(0, 2)
"""The places of the component step's two step sizes."""
MARGINAL_HMC = 2

_MAX_ADAPTING = 200
"""So that a longer warm-up is the same chain, and only keeps less of it."""
_MEMORY = 0.2
_LONGEST = (1e3, 1e3, 1.0)


def _is_adapting(state: State, model: Model) -> Bool[Array, ""]:
    return state.epoch < jnp.minimum(model.warmup, _MAX_ADAPTING)


def current_step_sizes(state: State, model: Model) -> Float[Array, "3"]:
    tuning, adapting = state.tuning, _is_adapting(state, model)
    steps = jnp.exp(jnp.where(adapting, tuning.log_step_size, tuning.log_step_size_avg))
    return steps.clip(
        jnp.zeros(3).at[MARGINAL_HMC].set(model.schedule.min_step), jnp.array(_LONGEST)
    )


def adapt(
    state: State,
    model: Model,
    which: slice | int,
    acceptance: Float[Array, "..."],
    target: float,
    ran: Bool[Array, ""] | bool = True,
) -> State:
    from blackjax.adaptation.step_size import dual_averaging_adaptation  # slow to import

    _, update, _ = dual_averaging_adaptation(target, gamma=_MEMORY)
    adapted = Adaptation(*update(state.tuning, jnp.zeros(3).at[which].set(acceptance)))
    changed = jnp.zeros(3, bool).at[which].set(ran & _is_adapting(state, model))
    return state._replace(tuning=jax.tree.map(partial(jnp.where, changed), adapted, state.tuning))
