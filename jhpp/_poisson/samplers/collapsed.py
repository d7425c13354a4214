"""In the collapsed sampler, trades choose dishes directly, and each day has one slice variable."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jhpp._jaxext import random
from jhpp._poisson.kernels.gibbs.assignments import Assignments
from jhpp._poisson.kernels.gibbs.slices import Slices, assign_trades, draw_slices
from jhpp._poisson.kernels.state import MoveInfo, Overflow, State
from jhpp._poisson.kernels.target import Target
from jhpp._poisson.kernels.tiles import TiledTrades
from jhpp._poisson.samplers.base import SliceSampler, no_move
from jhpp._poisson.setup.init import state_from_data
from jhpp._poisson.setup.inputs import Setup


@dataclass(frozen=True)
class CollapsedSampler(SliceSampler):
    """This sampler keeps no tables in its state, so a trade's assignment is its dish."""

    def init(self, rng: np.random.Generator, setup: Setup) -> State:
        return state_from_data(rng, setup)

    def assign(
        self, key: random.Key, state: State, target: Target, adapting: Bool[Array, ""]
    ) -> tuple[State, Overflow, MoveInfo]:
        own_key = random.branch(key, "seating")
        state, slices, too_many = draw_slices(own_key, state, target.trades, target.hyper)
        state, slices, move = self.move_given_slices(key, state, slices, target, adapting)
        state, too_sharp = assign_trades(own_key, state, target.trades, slices)
        return state, Overflow(too_many, jnp.asarray(False), too_sharp), move

    def move_given_slices(
        self,
        key: random.Key,
        state: State,
        slices: Slices,
        target: Target,
        adapting: Bool[Array, ""],
    ) -> tuple[State, Slices, MoveInfo]:
        """Do nothing. A subclass may add a move here, while the slices make the mixture finite."""
        return state, slices, no_move()

    def dish_of_trade(self, state: State, trades: TiledTrades) -> Assignments:
        return state.assignments

    def relabel(self, state: State, moved_to: Int[Array, " dishes"]) -> State:
        return state._replace(assignments=moved_to[state.assignments])
