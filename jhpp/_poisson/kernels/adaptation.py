"""This module tunes the HMC step sizes by dual averaging early in warm-up, and then fixes them."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jhpp._jaxext.dual_averaging import Adaptation

COMPONENTS = slice(0, 2)
"""The step on the dishes' parameters has the first two step sizes, and marginal HMC the third."""
MARGINAL_HMC = 2

_MAX_ADAPTING = 200
"""Adaptation ends by this epoch, so that lengthening a warm-up beyond it leaves the chain as is."""
_SHRINKAGE = 0.2
_MAX_STEPS = (1e3, 1e3, 1.0)


def is_adapting(epoch: Int[Array, ""], warmup: Int[Array, ""]) -> Bool[Array, ""]:
    """Return whether the step sizes are still being adapted in this epoch."""
    return epoch < jnp.minimum(warmup, _MAX_ADAPTING)


def step_sizes(tuning: Adaptation, adapting: Bool[Array, ""]) -> Float[Array, "3"]:
    """Return the latest step sizes during adaptation, and their averages once it has ended."""
    steps = jnp.exp(jnp.where(adapting, tuning.log_step_size, tuning.log_step_size_avg))
    return jnp.minimum(steps, jnp.array(_MAX_STEPS))


def adapt(
    tuning: Adaptation,
    which: slice | int,
    acceptance: Float[Array, "..."],
    target: float,
    adapting: Bool[Array, ""],
) -> Adaptation:
    """Adapt the step sizes at `which` toward the target acceptance rate, if `adapting`."""
    from blackjax.adaptation.step_size import dual_averaging_adaptation  # slow to import

    _, update, _ = dual_averaging_adaptation(target, gamma=_SHRINKAGE)
    adapted = Adaptation(*update(tuning, jnp.zeros(3).at[which].set(acceptance)))
    changed = jnp.zeros(3, bool).at[which].set(adapting)
    return jax.tree.map(partial(jnp.where, changed), adapted, tuning)
