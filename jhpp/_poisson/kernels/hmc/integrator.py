"""This module integrates Hamiltonian dynamics whose scales σ change with the position.

Each coordinate obeys dx = σ v dt and dv = σ ∂ log p dt, with v standard normal. No σ depends on its
own coordinate, so the flow preserves both volume and log p − |v|²/2. A dish's weight can then grow
a hundredfold within one trajectory, which would be unstable with a fixed mass matrix.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jhpp._jaxext.loops import fori
from jhpp._jaxext.shards import UNSHARDED, Shards
from jhpp._jaxext.special import softplus
from jhpp._poisson.kernels.hmc.transforms import Position, scales


class IntegratorState(NamedTuple):
    """This is a point in phase space. The momentum is standard normal under the target."""

    position: Position
    momentum: Position

    def kinetic_energy(self, shards: Shards) -> Float[Array, ""]:
        weights, *others = self.momentum
        return (shards.sum((weights**2).sum()) + (jnp.vstack(others) ** 2).sum()) / 2


def leapfrog(
    start: IntegratorState,
    surrogate_grad: Callable[[Position], Position],
    above_slice: Bool[Array, "days dishes"],
    shapes: Float[Array, " parameters"],
    step: Float[Array, ""],
    steps: Int[Array, ""],
    shards: Shards = UNSHARDED,
) -> IntegratorState:
    """Take `steps` leapfrog steps of size `step`.

    The map is reversible and preserves volume, even if the gradient is only approximate. Each
    position update moves the weights, then the dishes' sharpness and tail, then their centre and
    odds. Each of these groups takes its scale at the midpoint of the moves of the groups before it,
    so the update is a shear and is symmetric in time.
    """

    def trades(weights: Array) -> Array:
        by_day = above_slice * softplus(weights.astype("f4")) ** 2
        return shards.sum(jnp.ones(len(above_slice), "f4") @ by_day)

    def one_step(
        index: Array, carry: tuple[IntegratorState, Array]
    ) -> tuple[IntegratorState, Array]:
        (position, momentum), n = carry
        kick = step * jnp.where((index == 0) | (index == steps), 0.5, 1)
        sizes = scales(n, position.dishes, shapes)
        momentum = jax.tree.map(
            lambda v, s, f: v + kick * s * f, momentum, sizes, surrogate_grad(position)
        )

        drift = jnp.where(index == steps, 0, step)
        weights = position.weights + drift * sizes.weights * momentum.weights
        after, x, shift = trades(weights), position.dishes, drift * momentum.dishes
        midway = x + scales((n + after) / 2, x, shapes).dishes * shift / 2
        x += scales((n + after) / 2, midway, shapes).dishes * shift
        parents = position.parents + drift * sizes.parents * momentum.parents
        return IntegratorState(Position(weights, x, parents), momentum), after

    return fori(steps + 1, one_step, (start, trades(start.position.weights)))[0]
