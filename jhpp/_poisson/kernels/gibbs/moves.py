"""Slice and HMC steps on many independent targets at once."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jhpp._jaxext import random
from jhpp._jaxext.loops import fori
from jhpp._poisson.kernels.state import MoveInfo

_SLICE_WIDTH = 6.0
_MAX_SHRINKS = 100
_LEAPFROG_STEPS = 4

Positions = Float[Array, "coordinates targets"]
Point = Float[Array, "coordinates *targets"]
LogDensity = Callable[[Point, Any], Array]
"""Of a point and its data, for one target or for all. The data's first axis is the targets."""
Move = Callable[[random.Keys, Positions, LogDensity, Any, Positions], tuple[Positions, MoveInfo]]


def _shrink(
    keys: random.Keys, log_density: Callable[[Array], Array], widths: Float[Array, " targets"]
) -> Float[Array, " targets"]:
    """Neal's slice step from 0, in a window that shrinks and is never stepped out.

    The first turn finds the density at 0. A window closes on the point that is accepted. blackjax
    has this step too, but it traces the density at several places, and each is compiled.
    """
    offset, depth = random.uniform(random.fold_in(keys, jnp.array([[-1], [-2]])))
    depth = jnp.log(depth)

    def shrink(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        turn, left, right, start = carry
        x = jnp.where(
            turn > 0, left + (right - left) * random.uniform(random.fold_in(keys, turn)), 0
        )
        height = log_density(x)
        inside = (turn > 0) & (height - start >= depth)
        left, right = jnp.where(inside | (x < 0), x, left), jnp.where(inside | (x > 0), x, right)
        return turn + 1, left, right, jnp.where(turn > 0, start, height)

    def is_open(carry: tuple[Array, Array, Array, Array]) -> Array:
        turn, left, right, _ = carry
        return (left < right).any() & (turn < _MAX_SHRINKS)

    window = jnp.int32(0), -offset * widths, (1 - offset) * widths, jnp.zeros_like(widths)
    _, left, right, _ = lax.while_loop(is_open, shrink, window)
    return jnp.where(left == right, left, 0)


def slice_move(
    keys: random.Keys, start: Positions, log_density: LogDensity, data: Any, scales: Positions
) -> tuple[Positions, MoveInfo]:
    """One slice step along each coordinate."""

    def along(coordinate: Array, x: Positions) -> Positions:
        def moved(shift: Array) -> Positions:
            return x + jnp.where(jnp.arange(len(x))[:, None] == coordinate, shift, 0)

        own, widths = random.fold_in(keys, coordinate), _SLICE_WIDTH * scales[coordinate]
        return moved(_shrink(own, lambda shift: log_density(moved(shift), data), widths))

    end = fori(jnp.asarray(len(start)), along, start)
    return end, MoveInfo((end != start).mean(0, dtype=float), jnp.zeros(start.shape[1], bool))


def hmc_move(
    keys: random.Keys, start: Positions, log_density: LogDensity, data: Any, scales: Positions
) -> tuple[Positions, MoveInfo]:
    """One HMC step. Its length is jittered, at times to little, for a start far from its mode."""
    from blackjax.mcmc import hmc  # slow to import

    def move(key: PRNGKeyArray, x: Array, data: Any, scales: Array) -> tuple[Array, MoveInfo]:
        def own_density(x: Array) -> Array:
            return log_density(x, data)

        jitter_key, key = jax.random.split(key)
        step, first = jax.random.uniform(jitter_key) ** 0.5, hmc.init(x, own_density)
        state, info = hmc.build_kernel()(key, first, own_density, step, scales**2, _LEAPFROG_STEPS)
        return state.position, MoveInfo(info.acceptance_rate, info.is_divergent)

    return jax.vmap(move, (0, 1, 0, 1), (1, 0))(random.as_jax_keys(keys), start, data, scales)
