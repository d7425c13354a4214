"""The parameters θ of every dish, by vmapped blackjax steps."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jhpp._sampler import random, targets
from jhpp._sampler.loops import batches, repeat
from jhpp._sampler.state import Model, State, Tuning
from jhpp._sampler.statistics import Statistics
from jhpp._sampler.trades import Trades

_SLICE_WIDTH = 6.0
_MOST_STRETCH = 1000
_LEAPFROG_STEPS = 4
_TARGET_ACCEPTANCE = 0.85
_DISHES_AT_ONCE = 16

Position = Float[Array, " coordinates"]
Move = Callable[[PRNGKeyArray, Position, Callable, Position], tuple[Position, Float[Array, ""]]]


def slice_move(
    key: PRNGKeyArray, position: Position, log_density: Callable, scales: Position
) -> tuple[Position, Float[Array, ""]]:
    """One slice step along each coordinate, in a window that shrinks and is never stepped out."""
    from blackjax.mcmc import slice as slices  # blackjax is slow to import

    def window(key: PRNGKeyArray, _: Callable, width: Array, __: int) -> tuple:
        left = -width * jax.random.uniform(key)
        return left, left + width, 0, lambda _: True

    kernel = slices.build_coordinate_kernel(
        interval=window, coordinate_order=slices.fixed_order, initial_widths=_SLICE_WIDTH * scales
    )
    state, info = kernel(key, slices.init(position, log_density), log_density)
    return state.position, info.is_accepted.astype(float)


def hmc_move(
    key: PRNGKeyArray, position: Position, log_density: Callable, scales: Position
) -> tuple[Position, Float[Array, ""]]:
    """One HMC step. Its length is jittered, at times to little, for dishes far from their mode."""
    from blackjax.mcmc import hmc

    jitter_key, key = jax.random.split(key)
    step = jax.random.uniform(jitter_key) ** 0.5
    start = hmc.init(position, log_density)
    state, info = hmc.build_kernel()(key, start, log_density, step, scales**2, _LEAPFROG_STEPS)
    return state.position, info.acceptance_rate


def _move_times_and_mean(
    move: Move, step: Array, base: targets.Base, key: PRNGKeyArray, x: Array, data: targets.Summary
) -> tuple[Array, Array]:
    """One dish's coordinates other than r. They need no histogram."""

    def log_density(moved: Position) -> Array:
        times = targets.log_density_of_times(moved[:2], data, base)
        if len(x) == 2:
            return times
        return times + targets.log_density_of_sizes(moved[2], x[3], data, base)

    scales = targets.scales_of_times(data, base)
    if len(x) == 4:
        scales = jnp.append(scales, targets.scale_of_mean(x[3], data, base))
    moved, accepted = move(key, x[:3], log_density, step * scales)
    return x.at[:3].set(moved), accepted


def _move_r(
    move: Move,
    step: Array,
    base: targets.Base,
    sizes: Array,
    columns: Array,
    key: PRNGKeyArray,
    x: Array,
    data: targets.Summary,
    histogram: Array,
) -> tuple[Array, Array]:
    """One dish's r, with its mean size held."""

    def log_density(log_r: Position) -> Array:
        ways = targets.sum_log_rising(log_r[0], histogram, sizes, columns)
        return ways + targets.log_density_of_sizes(x[2], log_r[0], data, base)

    scale = targets.scale_of_r(histogram.sum(where=sizes > 0), base)
    moved, accepted = move(key, x[3:], log_density, step * scale[None])
    return x.at[3:].set(moved), accepted


def _move_every_r(
    move_one: Callable,
    keys: random.Keys,
    x: Float[Array, "dishes 4"],
    data: targets.Summary,
    histograms: Array,
    live: Bool[Array, " dishes"],
) -> tuple[Float[Array, "dishes 4"], Float[Array, " dishes"]]:
    """Take the dishes in batches by their largest size, since most histograms end early."""
    columns = jnp.max(jnp.where(histograms > 0, jnp.arange(histograms.shape[1]) + 1, 0), 1)
    order = jnp.pad(jnp.argsort(-columns), (0, -len(x) % _DISHES_AT_ONCE), constant_values=len(x))
    order = order.reshape(-1, _DISHES_AT_ONCE)

    def move_batch(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        x, accepted = carry
        batch = order[index]
        moved, now_accepted = jax.vmap(partial(move_one, columns[batch[0]]))(
            random.as_jax_keys(keys[batch]),
            x[batch],
            jax.tree.map(lambda field: field[batch], data),
            histograms[batch].astype(float),
        )
        return x.at[batch].set(moved), accepted.at[batch].set(now_accepted)

    return repeat(batches(live.sum(), _DISHES_AT_ONCE), move_batch, (x, jnp.zeros(len(x))))


def draw_components(
    key: random.Key,
    state: State,
    statistics: Statistics,
    trades: Trades,
    model: Model,
    component_step: str,
) -> tuple[State, Float[Array, ""], Float[Array, "2"]]:
    """θ_k given its trades. Also the mean acceptance rate, and the step sizes that were used.

    A masked slot has no trades, so its target is the prior.
    """
    warming = state.epoch < model.warmup
    move: Move = slice_move
    # Now and then the windows are far wider, for dishes that are far from their mode.
    stretch = 1 / random.uniform(random.grid(random.branch(key, "stretch"), 2))
    steps = jnp.minimum(stretch, _MOST_STRETCH)
    if component_step == "hmc":
        move, tuning = hmc_move, state.tuning
        steps = jnp.exp(jnp.where(warming, tuning.log_step_size, tuning.log_step_size_avg))

    base = targets.Base(model.base_shapes, jnp.exp(state.log_rates))
    histograms = statistics.sizes
    lots = jnp.zeros(len(state.dishes)) if histograms is None else histograms @ trades.sizes
    data = targets.Summary._make([*statistics.times.T, lots])
    keys = random.grid(key, 2, len(state.dishes))
    typical = jnp.log(base.shapes) - state.log_rates
    x = jax.vmap(targets.to_coordinates)(jnp.where(state.live[:, None], state.dishes, typical))

    move_one = partial(_move_times_and_mean, move, steps[0], base)
    x, accepted = jax.vmap(move_one)(random.as_jax_keys(keys[0]), x, data)
    r_accepted = accepted
    if histograms is not None:
        move_one = partial(_move_r, move, steps[1], base, trades.sizes)
        x, r_accepted = _move_every_r(move_one, keys[1], x, data, histograms, state.live)

    rates = jnp.stack([accepted, r_accepted]).sum(1, where=state.live)
    rates = jnp.where(state.n_dishes > 0, rates / state.n_dishes, _TARGET_ACCEPTANCE)
    state = state._replace(dishes=jax.vmap(targets.from_coordinates)(x))
    if component_step == "hmc":
        state = state._replace(tuning=_adapt(state.tuning, rates, warming))
    return state, rates.mean(), steps


def _adapt(tuning: Tuning, acceptance: Float[Array, "2"], warming: Bool[Array, ""]) -> Tuning:
    """Dual averaging, in warm-up only."""
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    _, update, _ = dual_averaging_adaptation(_TARGET_ACCEPTANCE, gamma=0.2)
    adapted = Tuning(*update(tuning, acceptance))
    return jax.tree.map(partial(jnp.where, warming), adapted, tuning)
