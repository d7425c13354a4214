"""This module updates the parameters θ of every dish, given its sufficient statistics."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jhpp._jaxext import random
from jhpp._jaxext.loops import batches, fori
from jhpp._jaxext.vectorizing import is_vectorized
from jhpp._poisson.kernels import adaptation
from jhpp._poisson.kernels.gibbs import conditionals
from jhpp._poisson.kernels.gibbs.base_measure import add_floor, log_share_above_floor
from jhpp._poisson.kernels.gibbs.moves import Move, Point, hmc_move, slice_move
from jhpp._poisson.kernels.gibbs.statistics import Statistics
from jhpp._poisson.kernels.state import MoveInfo, State
from jhpp._poisson.kernels.target import Hyperparameters
from jhpp._poisson.kernels.tiles import TiledTrades
from jhpp._poisson.model.theta import TIMES

_MAX_STRETCH = 1000
_TARGET_ACCEPTANCE = 0.85
_DISHES_AT_ONCE = 16
_SHARPNESS, _ALL_BUT_R, _R = 1, slice(0, 3), slice(3, 4)


class ComponentInfo(NamedTuple):
    """This records the diagnostics of the step on the dishes' parameters.

    Attributes:
        acceptance: The mean acceptance rate over the occupied dishes.
        step_size: HMC's step size, or the factor by which the slice steps' windows were stretched.
        is_divergent: Whether any occupied dish's trajectory diverged.
    """

    acceptance: Float[Array, ""]
    step_size: Float[Array, ""]
    is_divergent: Bool[Array, ""]


def _move_batch(
    move: Move,
    steps: Float[Array, "2"],
    base: conditionals.Base,
    sizes: Float[Array, " sizes"],
    columns: Int[Array, ""],
    keys: random.Keys,
    dishes: Float[Array, "dishes parameters"],
    statistics: Statistics,
) -> tuple[Float[Array, "dishes parameters"], MoveInfo]:
    """Update a batch of dishes in two moves.

    The first moves every coordinate but log r, and needs no histogram of sizes. The second moves
    log r with the mean size held fixed.
    """
    x, times = conditionals.to_mean_precision(dishes.T), statistics.times
    x = x.at[_SHARPNESS].add(log_share_above_floor(x[_SHARPNESS], base.min_sharpness))
    scales = conditionals.scales_of_times(times, base)

    def of_times(x: Point, times: Any) -> Array:
        return conditionals.log_density_of_times(x[TIMES], times, base)

    def of_all_but_r(x: Point, data: Any) -> Array:
        times, log_r, lots = data
        return of_times(x, times) + conditionals.log_density_of_sizes(
            x[-1], log_r, times.n, lots, base
        )

    def of_r(x: Point, data: Any) -> Array:
        log_mean, n, lots, histogram = data
        log_binomials = conditionals.sum_log_binomials(x[0], histogram, sizes, columns)
        return log_binomials + conditionals.log_density_of_sizes(log_mean, x[0], n, lots, base)

    if statistics.sizes is None:
        x, info = move(keys[:, 0], x, of_times, times, steps[0] * scales)
        r_info = info
    else:
        histogram, log_r = statistics.sizes.astype(float), conditionals.Coordinates(*x).log_r
        lots = (histogram * sizes).sum(1)
        scales = steps[0] * jnp.vstack(
            [scales, conditionals.scale_of_mean(log_r, times.n, lots, base)]
        )
        others, info = move(keys[:, 0], x[_ALL_BUT_R], of_all_but_r, (times, log_r, lots), scales)
        scales = steps[1] * conditionals.scale_of_r(
            times.n - histogram[:, 0] * (sizes[0] == 0), base
        )
        data = others[-1], times.n, lots, histogram
        r, r_info = move(keys[:, 1], x[_R], of_r, data, scales[None])
        x = jnp.vstack([others, r])
    both = jax.tree.map(lambda *both: jnp.stack(both, 1), info, r_info)
    x = x.at[_SHARPNESS].set(add_floor(x[_SHARPNESS], base.min_sharpness))
    return conditionals.from_mean_precision(x).T, both


def _move_dishes(
    key: random.Key, move_batch: Callable, state: State, statistics: Statistics
) -> tuple[Float[Array, "dishes parameters"], MoveInfo]:
    """Update the live dishes in batches, sorted by the largest size that each dish serves.

    Most dishes have no large trades, so most batches can skip the end of the histogram of sizes.
    The vectorized path takes all the slots as one batch.
    """
    slots, columns = len(state.dishes), state.live.astype(jnp.int32)
    if (sizes := statistics.sizes) is not None:
        columns = jnp.max(jnp.where(sizes > 0, jnp.arange(1, sizes.shape[1] + 1, dtype="i4"), 0), 1)
    order = jnp.pad(jnp.argsort(-columns), (0, -slots % _DISHES_AT_ONCE), constant_values=slots)

    def add_batch(index: Array, carry: tuple[Array, MoveInfo]) -> tuple[Array, MoveInfo]:
        batch = order.reshape(-1, _DISHES_AT_ONCE)[index]
        keys = random.fold_in(key, batch[:, None], jnp.arange(2))
        given = jax.tree.map(lambda field: field[batch], (carry[0], statistics))
        moved = move_batch(columns[batch[0]], keys, *given)
        return jax.tree.map(lambda x, y: x.at[batch].set(y), carry, moved)

    start = (
        jnp.where(state.live[:, None], state.dishes, -state.log_rates),
        MoveInfo(jnp.zeros((slots, 2)), jnp.zeros((slots, 2), bool)),
    )
    if is_vectorized():
        keys = random.key_grid(key, slots, 2)
        return move_batch(columns.max(), keys, start[0], statistics)
    return fori(batches(state.n_dishes, _DISHES_AT_ONCE), add_batch, start)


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

    A masked slot that pads a batch has no trades, so its target distribution is the prior.
    """
    move: Move = hmc_move if component_step == "hmc" else slice_move
    if component_step == "hmc":
        steps = adaptation.step_sizes(state.tuning, adapting)[adaptation.COMPONENTS]
    else:  # An occasional much wider slice window helps a dish that is far from its mode.
        stretch = 1 / random.uniform(random.key_grid(random.branch(key, "stretch"), 2))
        steps = jnp.minimum(stretch, _MAX_STRETCH)

    base = conditionals.Base(hyper.base_shapes, jnp.exp(state.log_rates), hyper.min_sharpness)
    move_batch = partial(_move_batch, move, steps, base, trades.sizes)
    dishes, info = _move_dishes(key, move_batch, state, statistics)
    rates = info.acceptance.sum(0, where=state.live[:, None]) / state.n_dishes
    rates = jnp.where(state.n_dishes > 0, rates, _TARGET_ACCEPTANCE)
    if component_step == "hmc":
        tuning = adaptation.adapt(
            state.tuning, adaptation.COMPONENTS, rates, _TARGET_ACCEPTANCE, adapting
        )
        state = state._replace(tuning=tuning)
    is_divergent = (info.is_divergent & state.live[:, None]).any()
    return state._replace(dishes=dishes), ComponentInfo(rates.mean(), steps[0], is_divergent)
