"""The parameters θ of every dish, by vmapped blackjax steps."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Shaped

from jhpp._jaxext import random
from jhpp._jaxext.loops import batches, fori
from jhpp._poisson.kernels import adaptation
from jhpp._poisson.kernels.gibbs import conditionals
from jhpp._poisson.kernels.gibbs.statistics import Statistics
from jhpp._poisson.kernels.state import MoveInfo, State
from jhpp._poisson.kernels.target import Hyperparameters
from jhpp._poisson.kernels.tiles import TiledTrades
from jhpp._poisson.model.theta import TIMES

_SLICE_WIDTH = 6.0
_MAX_STRETCH = 1000
_LEAPFROG_STEPS = 4
_TARGET_ACCEPTANCE = 0.85
_DISHES_AT_ONCE = 16
_ALL_BUT_R, _R = slice(0, 3), slice(3, 4)

Position = Float[Array, " coordinates"]


class ComponentInfo(NamedTuple):
    """How the step on the dishes' parameters went.

    Attributes:
        acceptance: The mean acceptance rate over the occupied dishes.
        step_size: HMC's step size, or the factor by which the slice steps' windows were stretched.
        is_divergent: Whether any occupied dish's trajectory diverged.
    """

    acceptance: Float[Array, ""]
    step_size: Float[Array, ""]
    is_divergent: Bool[Array, ""]


Move = Callable[[PRNGKeyArray, Position, Callable, Position], tuple[Position, MoveInfo]]


def slice_move(
    key: PRNGKeyArray, position: Position, log_density: Callable, scales: Position
) -> tuple[Position, MoveInfo]:
    """One slice step along each coordinate, in a window that shrinks and is never stepped out."""
    from blackjax.mcmc import slice as slices  # blackjax is slow to import

    def window(key: PRNGKeyArray, _: Callable, width: Array, __: int) -> tuple:
        left = -width * jax.random.uniform(key)
        return left, left + width, 0, lambda _: True

    kernel = slices.build_coordinate_kernel(
        interval=window, coordinate_order=slices.fixed_order, initial_widths=_SLICE_WIDTH * scales
    )
    state, info = kernel(key, slices.init(position, log_density), log_density)
    return state.position, MoveInfo(info.is_accepted.astype(float), jnp.asarray(False))


def hmc_move(
    key: PRNGKeyArray, position: Position, log_density: Callable, scales: Position
) -> tuple[Position, MoveInfo]:
    """One HMC step. Its length is jittered, at times to little, for dishes far from their mode."""
    from blackjax.mcmc import hmc

    jitter_key, key = jax.random.split(key)
    step = jax.random.uniform(jitter_key) ** 0.5
    start = hmc.init(position, log_density)
    state, info = hmc.build_kernel()(key, start, log_density, step, scales**2, _LEAPFROG_STEPS)
    return state.position, MoveInfo(info.acceptance_rate, info.is_divergent)


def _move_times_and_mean(
    move: Move,
    step: Array,
    base: conditionals.Base,
    key: PRNGKeyArray,
    x: Array,
    data: conditionals.Summary,
) -> tuple[Array, MoveInfo]:
    """Move one dish's coordinates other than r. They need no histogram."""

    current = conditionals.Coordinates(*x)

    def log_density(moved: Position) -> Array:
        times = conditionals.log_density_of_times(moved[TIMES], data, base)
        if not current.has_sizes:
            return times
        return times + conditionals.log_density_of_sizes(moved[-1], current.log_r, data, base)

    scales = conditionals.scales_of_times(data, base)
    if current.has_sizes:
        scales = jnp.append(scales, conditionals.scale_of_mean(current.log_r, data, base))
    moved, info = move(key, x[_ALL_BUT_R], log_density, step * scales)
    return x.at[_ALL_BUT_R].set(moved), info


def _move_r(
    move: Move,
    step: Array,
    base: conditionals.Base,
    sizes: Array,
    columns: Array,
    key: PRNGKeyArray,
    x: Array,
    data: conditionals.Summary,
    histogram: Array,
) -> tuple[Array, MoveInfo]:
    """Move one dish's r, with its mean size fixed."""

    log_mean = conditionals.Coordinates(*x).log_mean_size

    def log_density(log_r: Position) -> Array:
        log_binomial = conditionals.sum_log_rising(log_r[0], histogram, sizes, columns)
        return log_binomial + conditionals.log_density_of_sizes(log_mean, log_r[0], data, base)

    scale = conditionals.scale_of_r(histogram.sum(where=sizes > 0), base)
    moved, info = move(key, x[_R], log_density, step * scale[None])
    return x.at[_R].set(moved), info


def _move_dish(
    move: Move,
    steps: Float[Array, "2"],
    base: conditionals.Base,
    sizes: Float[Array, " sizes"],
    columns: Int[Array, ""],
    keys: Shaped[PRNGKeyArray, " _pairs"],
    dish: Float[Array, " parameters"],
    statistics: Statistics,
) -> tuple[Float[Array, " parameters"], MoveInfo]:
    """One dish's new log θ, and how its two moves went."""
    histogram = None if statistics.sizes is None else statistics.sizes.astype(float)
    lots = jnp.zeros(()) if histogram is None else (histogram * sizes).sum()
    data, x = (
        conditionals.Summary._make([*statistics.times, lots]),
        conditionals.to_mean_precision(dish),
    )
    x, info = _move_times_and_mean(move, steps[0], base, keys[0], x, data)
    r_info = info
    if histogram is not None:
        x, r_info = _move_r(move, steps[1], base, sizes, columns, keys[1], x, data, histogram)
    return conditionals.from_mean_precision(x), jax.tree.map(
        lambda *both: jnp.stack(both), info, r_info
    )


def _move_dishes(
    key: random.Key, move_dish: Callable, state: State, statistics: Statistics
) -> tuple[Float[Array, "dishes parameters"], MoveInfo]:
    """Take the live dishes in batches by their largest size, since most histograms end early."""
    slots, columns = len(state.dishes), state.live.astype(int)
    if (sizes := statistics.sizes) is not None:
        columns = jnp.max(jnp.where(sizes > 0, jnp.arange(sizes.shape[1]) + 1, 0), 1)
    order = jnp.pad(jnp.argsort(-columns), (0, -slots % _DISHES_AT_ONCE), constant_values=slots)
    keys = random.key_grid(key, slots, 2)

    def move_batch(index: Array, carry: tuple[Array, MoveInfo]) -> tuple[Array, MoveInfo]:
        dishes, info = carry
        batch = order.reshape(-1, _DISHES_AT_ONCE)[index]
        moved, new_info = jax.vmap(partial(move_dish, columns[batch[0]]))(
            random.as_jax_keys(keys[batch]),
            *jax.tree.map(lambda field: field[batch], (dishes, statistics)),
        )
        return dishes.at[batch].set(moved), jax.tree.map(
            lambda x, y: x.at[batch].set(y), info, new_info
        )

    start = (
        jnp.where(state.live[:, None], state.dishes, -state.log_rates),
        MoveInfo(jnp.zeros((slots, 2)), jnp.zeros((slots, 2), bool)),
    )
    return fori(batches(state.n_dishes, _DISHES_AT_ONCE), move_batch, start)


def draw_components(
    key: random.Key,
    state: State,
    statistics: Statistics,
    trades: TiledTrades,
    hyper: Hyperparameters,
    component_step: str,
    adapting: Bool[Array, ""],
) -> tuple[State, ComponentInfo]:
    """Update each dish's θ given its trades, by a `component_step` of "slice" or "hmc".

    A masked slot that fills out a batch has no trades, so its target is the prior.
    """
    move: Move = hmc_move if component_step == "hmc" else slice_move
    if component_step == "hmc":
        steps = adaptation.step_sizes(state.tuning, adapting)[adaptation.COMPONENTS]
    else:  # Now and then the windows are far wider, for dishes that are far from their mode.
        stretch = 1 / random.uniform(random.key_grid(random.branch(key, "stretch"), 2))
        steps = jnp.minimum(stretch, _MAX_STRETCH)

    base = conditionals.Base(hyper.base_shapes, jnp.exp(state.log_rates))
    move_dish = partial(_move_dish, move, steps, base, trades.sizes)
    dishes, info = _move_dishes(key, move_dish, state, statistics)
    rates = info.acceptance.sum(0, where=state.live[:, None]) / state.n_dishes
    rates = jnp.where(state.n_dishes > 0, rates, _TARGET_ACCEPTANCE)
    if component_step == "hmc":
        tuning = adaptation.adapt(
            state.tuning, adaptation.COMPONENTS, rates, _TARGET_ACCEPTANCE, adapting
        )
        state = state._replace(tuning=tuning)
    is_divergent = (info.is_divergent & state.live[:, None]).any()
    return state._replace(dishes=dishes), ComponentInfo(rates.mean(), steps[0], is_divergent)
