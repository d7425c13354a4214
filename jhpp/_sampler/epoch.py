"""One epoch of each sampler, as a composition of the steps.

An epoch ends with the concentrations and the weights, so the state that it leaves is a whole draw.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jhpp._sampler import accelerated, collapsed, paper, random, tuning
from jhpp._sampler.base_measure import draw_rates
from jhpp._sampler.components import draw_components
from jhpp._sampler.mesh import Mesh
from jhpp._sampler.parents import draw_parents
from jhpp._sampler.seats import Seats
from jhpp._sampler.state import Info, Method, Model, Needs, State
from jhpp._sampler.statistics import drop_empty_dishes
from jhpp._sampler.trades import Trades
from jhpp._sampler.weights import refresh_tree

_GLIDE_ACCEPTANCE = 0.65


def served(state: State, trades: Trades) -> Seats:
    """Each trade's dish."""
    if state.tables is None:
        return state.seats
    return state.tables.dish[trades.day[..., None], state.seats]


def epoch(
    key: random.Key, state: State, trades: Trades, model: Model, method: Method
) -> tuple[State, Info]:
    """The next state of the chain that has this key. It is void if `info.needs` anything."""
    key = random.fold(key, state.epoch)
    if trades.mesh is None:
        state, info = _sweep(key, state, trades, model, method)
    else:
        state, info = _gliding_sweeps(key, state, trades, trades.mesh, model, method)
    return state._replace(epoch=state.epoch + 1), info


def _sweep(
    key: random.Key, state: State, trades: Trades, model: Model, method: Method
) -> tuple[State, Info]:
    reseat = collapsed.reseat if state.tables is None else paper.reseat
    seated, needs = reseat(random.branch(key, "seating"), state, trades, model, method.precise)
    needs = needs._replace(precision=needs.precision & (not method.precise))
    return _given_seats(key, state, seated, needs, trades, model, method)


def _gliding_sweeps(
    key: random.Key, state: State, trades: Trades, mesh: Mesh, model: Model, method: Method
) -> tuple[State, Info]:
    """A few collapsed sweeps. The first glides, and the others reach the dishes that it held."""
    step, schedule = tuning.step_sizes(state, model)[tuning.GLIDE], model.schedule
    steps = jnp.where(state.epoch < schedule.first_glide, 0, schedule.steps)

    def sweep(carry: tuple[Array, State, Info]) -> tuple[Array, State, Info]:
        index, state, so_far = carry
        of_sweep = random.fold(key, index)
        of_seating, length = random.branch(of_sweep, "seating"), steps * (index == 0)
        seated, needs, chance = accelerated.reseat(
            of_seating, state, trades, mesh, model, step, length
        )
        state, info = _given_seats(of_sweep, state, seated, needs, trades, model, method)
        return index + 1, state, info._replace(glide=so_far.glide + chance)

    def unfinished(carry: tuple[Array, State, Info]) -> Array:
        return (carry[0] < schedule.sweeps) & ~carry[2].needs.anything()

    _, state, info = lax.while_loop(unfinished, sweep, (jnp.asarray(0), state, Info.blank()))
    return tuning.adapt(state, model, tuning.GLIDE, info.glide, _GLIDE_ACCEPTANCE, steps > 0), info


def _given_seats(
    key: random.Key,
    before: State,
    state: State,
    needs: Needs,
    trades: Trades,
    model: Model,
    method: Method,
) -> tuple[State, Info]:
    """All that follows the seating: the dishes' parameters, H's rates, and the tree."""
    slots, dishes = state.n_dishes, served(state, trades)
    moved = _share_moved(trades, served(before, trades), dishes)
    state, statistics, moved_to = drop_empty_dishes(state, trades, dishes)
    state = _relabel(state, moved_to)
    state, acceptance, step_size = draw_components(
        random.branch(key, "components"), state, statistics, trades, model, method.component_step
    )
    state = state._replace(log_rates=draw_rates(random.branch(key, "rates"), state, model))
    info = Info(needs, slots, moved, acceptance, step_size[0], *jnp.zeros(2))
    if trades.mesh is not None and model.parents:
        state, chance = draw_parents(random.branch(key, "parents"), state, model)
        info = info._replace(parents=chance)
    state = refresh_tree(random.branch(key, "tree"), state, model, _tables_by_dish(state))
    return state, info


def _share_moved(trades: Trades, before: Seats, after: Seats) -> Float[Array, ""]:
    moved = trades.across(((before != after) & trades.live()).sum(dtype=jnp.int32))
    return moved.astype(float) / jnp.maximum(trades.day_counts.sum(), 1)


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
