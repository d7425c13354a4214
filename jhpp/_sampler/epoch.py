"""One epoch of each sampler, as a composition of the steps.

An epoch ends with the concentrations and the weights, so the state that it leaves is a whole draw.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jhpp._sampler import collapsed, paper, random, tuning
from jhpp._sampler.base_measure import draw_rates
from jhpp._sampler.collapsed import Slices
from jhpp._sampler.components import draw_components
from jhpp._sampler.glide import glide
from jhpp._sampler.mesh import Mesh
from jhpp._sampler.seats import Seats
from jhpp._sampler.state import Info, Method, Model, Needs, State
from jhpp._sampler.statistics import drop_empty_dishes
from jhpp._sampler.trades import Trades
from jhpp._sampler.weights import refresh_tree

_GLIDE_ACCEPTANCE = 0.6


def served(state: State, trades: Trades) -> Seats:
    """Each trade's dish."""
    if state.tables is None:
        return state.seats
    return state.tables.dish[trades.day[..., None], state.seats]


def epoch(
    key: random.Key, state: State, trades: Trades, model: Model, method: Method
) -> tuple[State, Info]:
    """The next state of the chain that has this key. It is void if `info.needs` anything."""
    key, before, chance = random.fold(key, state.epoch), served(state, trades), jnp.zeros(())
    of_seating = random.branch(key, "seating")
    if state.tables is None:
        state, slices, overflow = collapsed.draw_slices(of_seating, state, trades, model)
        if trades.mesh is not None:
            state, slices, chance = _glide_if_due(key, state, slices, trades, trades.mesh, model)
        state, too_sharp = collapsed.reseat(of_seating, state, trades, slices, method.precise)
        needs = Needs(overflow, jnp.asarray(False), too_sharp)
    else:
        state, needs = paper.reseat(of_seating, state, trades, model, method.precise)
    needs = needs._replace(precision=needs.precision & (not method.precise))

    slots, dishes = state.n_dishes, served(state, trades)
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
    key: random.Key, state: State, slices: Slices, trades: Trades, mesh: Mesh, model: Model
) -> tuple[State, Slices, Float[Array, ""]]:
    step, schedule = tuning.step_sizes(state, model)[tuning.GLIDE], model.schedule
    is_due = (state.epoch >= schedule.first_glide) & ((state.epoch + 1) % schedule.every == 0)
    state, slices, chance = lax.cond(
        is_due,
        lambda: glide(
            random.branch(key, "glide"), state, slices, trades, mesh, model, step, schedule.steps
        ),
        lambda: (state, slices, jnp.zeros(())),
    )
    state = tuning.adapt(state, model, tuning.GLIDE, chance, _GLIDE_ACCEPTANCE, is_due)
    return state, slices, chance


def _share_moved(trades: Trades, before: Seats, after: Seats) -> Float[Array, ""]:
    moved = ((before != after) & trades.live()).sum(dtype=jnp.int32)
    moved, total = trades.shards.sum((moved.astype(float), trades.day_counts.sum()))
    return moved / jnp.maximum(total, 1)


def _relabel(state: State, moved_to: Int[Array, " dishes"]) -> State:
    if state.tables is None:
        return state._replace(seats=moved_to[state.seats])
    return state._replace(tables=state.tables._replace(dish=moved_to[state.tables.dish]))


def _tables_by_dish(state: State) -> Int[Array, "days dishes"] | None:
    if state.tables is None:
        return None
    day = jnp.arange(len(state.counts))[:, None]
    occupied = (state.tables.seated > 0).astype(jnp.int32)
    return jnp.zeros_like(state.counts).at[day, state.tables.dish].add(occupied)
