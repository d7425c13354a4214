"""In the paper's sampler, trades choose tables and tables choose dishes.

It corrects the printed algorithm, in the ways that docs/model.md lists.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jhpp._jaxext import random
from jhpp._poisson.kernels.gibbs.assignments import Assignments
from jhpp._poisson.kernels.gibbs.table_assignments import assign_through_tables
from jhpp._poisson.kernels.state import MoveInfo, Overflow, State, Tables
from jhpp._poisson.kernels.target import Target
from jhpp._poisson.kernels.tiles import TiledTrades
from jhpp._poisson.samplers.base import SliceSampler, no_move
from jhpp._poisson.samplers.collapsed import CollapsedSampler
from jhpp._poisson.setup.init import state_from_prior
from jhpp._poisson.setup.inputs import Setup


@dataclass(frozen=True)
class PaperSampler(SliceSampler):
    """This sampler keeps every table in its state, so a trade's assignment is its table."""

    def init(self, rng: np.random.Generator, setup: Setup) -> State:
        return state_from_prior(rng, setup)

    def assign(
        self, key: random.Key, state: State, target: Target, adapting: Bool[Array, ""]
    ) -> tuple[State, Overflow, MoveInfo]:
        state, overflow = assign_through_tables(
            random.branch(key, "seating"), state, _tables(state), target.trades, target.hyper
        )
        return state, overflow, no_move()

    def dish_of_trade(self, state: State, trades: TiledTrades) -> Assignments:
        return _tables(state).dish[trades.day[..., None], state.assignments]

    def relabel(self, state: State, moved_to: Int[Array, " dishes"]) -> State:
        tables = _tables(state)
        return state._replace(tables=tables._replace(dish=moved_to[tables.dish]))

    def tables_by_dish(self, state: State) -> Int[Array, "days dishes"]:
        tables, day = _tables(state), jnp.arange(len(state.counts))[:, None]
        occupied = (tables.n_trades > 0).astype(jnp.int32)
        return jnp.zeros_like(state.counts).at[day, tables.dish].add(occupied)


@dataclass(frozen=True)
class PlainPaperSampler(CollapsedSampler):
    """This is the paper's sampler for `hierarchical=False`, where each table is a dish.

    It differs from the collapsed sampler only in starting from the prior, as the paper does.
    """

    def init(self, rng: np.random.Generator, setup: Setup) -> State:
        return state_from_prior(rng, setup)


def _tables(state: State) -> Tables:
    assert state.tables is not None
    return state.tables
