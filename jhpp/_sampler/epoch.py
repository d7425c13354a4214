"""One epoch of each sampler, as a composition of the steps.

An epoch ends with the concentrations and the weights, so the state that it leaves is a whole draw.
"""

import jax.numpy as jnp
from jaxtyping import Array, Int

from jhpp._sampler import collapsed, paper, random
from jhpp._sampler.base_measure import draw_rates
from jhpp._sampler.components import draw_components
from jhpp._sampler.seats import Seats, share_moved
from jhpp._sampler.state import Info, Method, Model, State
from jhpp._sampler.statistics import drop_empty_dishes
from jhpp._sampler.trades import Trades
from jhpp._sampler.weights import refresh_tree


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
    before = served(state, trades)
    seating = random.branch(key, "seating")
    if state.tables is not None:
        state, dish, needs = paper.reseat_at_tables(
            seating, state, state.tables, trades, model, method.precise
        )
        seats, tables, sums = paper.drop_empty_tables(trades, state.seats, dish)
        state, tables, overflow = paper.serve_tables(
            random.branch(key, "serving"), state._replace(seats=seats), tables, sums, trades, model
        )
        state, needs = state._replace(tables=tables), needs._replace(dishes=needs.dishes | overflow)
    else:
        reseat = paper.reseat_plain if method.sampler == "paper" else collapsed.reseat
        state, needs = reseat(seating, state, trades, model, method.precise)
    slots, after = state.n_dishes, served(state, trades)

    state, statistics, moved_to = drop_empty_dishes(state, trades, after)
    state = _relabel(state, moved_to)
    state, acceptance, step_size = draw_components(
        random.branch(key, "components"), state, statistics, trades, model, method.component_step
    )
    state = state._replace(log_rates=draw_rates(random.branch(key, "rates"), state, model))
    state = refresh_tree(random.branch(key, "tree"), state, model, _tables_by_dish(state))

    needs = needs._replace(precision=needs.precision & (not method.precise))
    info = Info(needs, slots, share_moved(trades, before, after), acceptance, step_size)
    return state._replace(epoch=state.epoch + 1), info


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
