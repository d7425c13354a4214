"""This module takes slice and HMC steps on many independent target distributions at once."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jhpp._jaxext import random
from jhpp._jaxext.vectorizing import is_vectorized
from jhpp._poisson.kernels.state import MoveInfo

_SLICE_WIDTH = 6.0
_MAX_SHRINKS = 100
_CELLS, _FEW_SHRINKS = 32, 2
_LEAPFROG_STEPS = 4

Positions = Float[Array, "coordinates targets"]
Point = Float[Array, "coordinates *targets"]
LogDensity = Callable[[Point, Any], Array]
"""This is a log density as a function of a point and its data, for one target or for all.

The first axis of the data runs over the targets.
"""
Move = Callable[[random.Keys, Positions, LogDensity, Any, Positions], tuple[Positions, MoveInfo]]


Bracket = tuple[Array, Array, int, Callable[[Array], Array]]
"""This is what blackjax's slice step expects from a function that finds an interval.

It holds the interval's two ends, the number of expansions, and a further test of a point.
"""


def _window(key: PRNGKeyArray, in_slice: Callable, width: Array, cells: int) -> Bracket:
    """Place a window at random around 0, and find an interval within it by Neal's stepping out.

    The window is divided into `cells` equal cells, whose inner edges are all tested at once. On
    each side, the interval ends at the nearest edge that is outside the slice. With one cell, the
    interval is the whole window.
    """
    edges = (jnp.arange(cells + 1) / cells - jax.random.uniform(key)) * width
    left, right, inner = edges[0], edges[-1], edges[1:-1]
    if cells > 1:
        is_outside = ~jax.vmap(in_slice)(inner)
        left = jnp.where(is_outside & (inner <= 0), inner, left).max()
        right = jnp.where(is_outside & (inner > 0), inner, right).min()
    return left, right, 0, lambda _: jnp.asarray(True)


def slice_move(
    keys: random.Keys, start: Positions, log_density: LogDensity, data: Any, scales: Positions
) -> tuple[Positions, MoveInfo]:
    """Take one of blackjax's slice steps along each coordinate.

    All the targets must wait while any one is still shrinking its interval. The vectorized path
    therefore starts from a tight interval, and leaves a target where it is after a few rejected
    points. The step still preserves the target distribution exactly.
    """
    from blackjax.mcmc import slice as slices  # slow to import

    cells, shrinks = (_CELLS, _FEW_SHRINKS) if is_vectorized() else (1, _MAX_SHRINKS)

    def move(key: PRNGKeyArray, x: Array, data: Any, scales: Array) -> Array:
        def own_density(x: Array) -> Array:
            return log_density(x, data)

        def along(key: PRNGKeyArray, x: Array, _: Callable, axis: Array) -> Callable:
            return lambda shift: (
                slices.init(x + jnp.where(jnp.arange(len(x)) == axis, shift, 0), own_density),
                True,
            )

        # A CPU gets the starting density from a dummy step along axis −1, which moves nothing,
        # so that the density is compiled only once.
        first, axes = slices.SliceState(x, jnp.full((), -jnp.inf, x.dtype)), jnp.arange(-1, len(x))
        if is_vectorized():
            first, axes = slices.init(x, own_density), axes[1:]
        step = slices.build_coordinate_kernel(
            _window, along, lambda *_: axes, _SLICE_WIDTH * scales, cells, shrinks
        )
        return step(key, first, own_density)[0].position

    end = jax.vmap(move, (0, 1, 0, 1), 1)(random.as_jax_keys(keys), start, data, scales)
    return end, MoveInfo((end != start).mean(0, dtype=float), jnp.zeros(start.shape[1], bool))


def hmc_move(
    keys: random.Keys, start: Positions, log_density: LogDensity, data: Any, scales: Positions
) -> tuple[Positions, MoveInfo]:
    """Take one HMC transition for each target, with a random step size.

    The step size is occasionally very small, which lets a start that is far from its mode move.
    """
    from blackjax.mcmc import hmc  # slow to import

    def move(key: PRNGKeyArray, x: Array, data: Any, scales: Array) -> tuple[Array, MoveInfo]:
        def own_density(x: Array) -> Array:
            return log_density(x, data)

        jitter_key, key = jax.random.split(key)
        step, first = jax.random.uniform(jitter_key) ** 0.5, hmc.init(x, own_density)
        state, info = hmc.build_kernel()(key, first, own_density, step, scales**2, _LEAPFROG_STEPS)
        return state.position, MoveInfo(info.acceptance_rate, info.is_divergent)

    return jax.vmap(move, (0, 1, 0, 1), (1, 0))(random.as_jax_keys(keys), start, data, scales)
