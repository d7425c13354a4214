"""One epoch of each sampler, as a composition of the steps.

An epoch ends with the concentrations and the weights, so the state that it leaves is a whole draw.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jhpp._jaxext import random
from jhpp._poisson.kernels import adaptation
from jhpp._poisson.kernels.gibbs import table_assignments
from jhpp._poisson.kernels.gibbs.assignments import Assignments
from jhpp._poisson.kernels.gibbs.base_measure import draw_rates
from jhpp._poisson.kernels.gibbs.components import draw_components
from jhpp._poisson.kernels.gibbs.slices import Slices, assign_trades, draw_slices
from jhpp._poisson.kernels.gibbs.statistics import drop_empty_dishes
from jhpp._poisson.kernels.gibbs.weights import refresh_tree
from jhpp._poisson.kernels.grid import Grid
from jhpp._poisson.kernels.hmc.kernel import marginal_hmc
from jhpp._poisson.kernels.state import Info, Method, Model, Overflow, State
from jhpp._poisson.kernels.tiles import TiledTrades

_GLIDE_ACCEPTANCE = 0.6


def dish_of_trade(state: State, trades: TiledTrades) -> Assignments:
    """Each trade's dish."""
    if state.tables is None:
        return state.assignments
    return state.tables.dish[trades.day[..., None], state.assignments]


def epoch(
    key: random.Key, state: State, trades: TiledTrades, model: Model, method: Method
) -> tuple[State, Info]:
    """The next state of the chain that has this key. It is void if `info.needs` anything."""
    key, before, chance = (
        random.fold_in(key, state.epoch),
        dish_of_trade(state, trades),
        jnp.zeros(()),
    )
    of_seating = random.branch(key, "seating")
    if state.tables is None:
        state, slices, overflow = draw_slices(of_seating, state, trades, model)
        if trades.grid is not None:
            state, slices, chance = _glide_if_due(key, state, slices, trades, trades.grid, model)
        state, too_sharp = assign_trades(of_seating, state, trades, slices, method.precise)
        needs = Overflow(overflow, jnp.asarray(False), too_sharp)
    else:
        state, needs = table_assignments.assign_through_tables(
            of_seating, state, trades, model, method.precise
        )
    needs = needs._replace(precision=needs.precision & (not method.precise))

    slots, dishes = state.n_dishes, dish_of_trade(state, trades)
    state, statistics, moved_to = drop_empty_dishes(state, trades, dishes)
    state = _relabel(state, moved_to)
    state, acceptance, step_size = draw_components(
        random.branch(key, "components"), state, statistics, trades, model, method.component_step
    )
    state = state._replace(log_rates=draw_rates(random.branch(key, "rates"), state, model))
    state = refresh_tree(random.branch(key, "tree"), state, model, _tables_by_dish(state))
    moved = _share_moved(trades, before, dishes)
    info = Info(needs, slots, moved, acceptance, step_size[0], chance)
    return state._replace(epoch=state.epoch + 1), info


def _glide_if_due(
    key: random.Key, state: State, slices: Slices, trades: TiledTrades, grid: Grid, model: Model
) -> tuple[State, Slices, Float[Array, ""]]:
    step, schedule = (
        adaptation.current_step_sizes(state, model)[adaptation.MARGINAL_HMC],
        model.schedule,
    )
    is_due = (state.epoch >= schedule.first_hmc) & ((state.epoch + 1) % schedule.every == 0)
    state, slices, chance = lax.cond(
        is_due,
        lambda: marginal_hmc(
            random.branch(key, "glide"), state, slices, trades, grid, model, step, schedule.steps
        ),
        lambda: (state, slices, jnp.zeros(())),
    )
    state = adaptation.adapt(
        state, model, adaptation.MARGINAL_HMC, chance, _GLIDE_ACCEPTANCE, is_due
    )
    return state, slices, chance


def _share_moved(trades: TiledTrades, before: Assignments, after: Assignments) -> Float[Array, ""]:
    moved = ((before != after) & trades.live()).sum(dtype=jnp.int32)
    moved, total = trades.shards.sum((moved.astype(float), trades.day_counts.sum()))
    return moved / jnp.maximum(total, 1)


def _relabel(state: State, moved_to: Int[Array, " dishes"]) -> State:
    if state.tables is None:
        return state._replace(assignments=moved_to[state.assignments])
    return state._replace(tables=state.tables._replace(dish=moved_to[state.tables.dish]))


def _tables_by_dish(state: State) -> Int[Array, "days dishes"] | None:
    if state.tables is None:
        return None
    day = jnp.arange(len(state.counts))[:, None]
    occupied = (state.tables.n_trades > 0).astype(jnp.int32)
    return jnp.zeros_like(state.counts).at[day, state.tables.dish].add(occupied)
