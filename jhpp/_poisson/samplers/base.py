"""This module defines the epoch that the three samplers share.

Each sampler supplies the step in which trades choose their dishes. An epoch ends by drawing the
concentrations and the weights, so the state that it leaves is a complete posterior draw.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jhpp._inference.sampler import Sampler
from jhpp._jaxext import random
from jhpp._poisson.kernels import adaptation
from jhpp._poisson.kernels.gibbs.assignments import Assignments
from jhpp._poisson.kernels.gibbs.base_measure import draw_rates
from jhpp._poisson.kernels.gibbs.components import ComponentInfo, draw_components
from jhpp._poisson.kernels.gibbs.statistics import drop_empty_dishes
from jhpp._poisson.kernels.gibbs.sticks import stick_diverges
from jhpp._poisson.kernels.gibbs.weights import refresh_tree
from jhpp._poisson.kernels.state import MoveInfo, Overflow, State
from jhpp._poisson.kernels.target import Target
from jhpp._poisson.kernels.tiles import TiledTrades
from jhpp._poisson.posterior.draws import Draws
from jhpp._poisson.samplers.record import record

COMPONENT_STEPS = ("slice", "hmc")


class Info(NamedTuple):
    """This records the diagnostics of one epoch.

    Attributes:
        overflow: Whether the epoch ran out of slots or of precision.
        n_slots: The most dishes that the epoch held at once, including the new, empty ones.
        share_moved: The share of trades that changed their dish.
        components: The diagnostics of the step on the dishes' parameters.
        marginal_hmc: The diagnostics of the marginal HMC move, or zeros if the move did not run.
    """

    overflow: Overflow
    n_slots: Int[Array, ""]
    share_moved: Float[Array, ""]
    components: ComponentInfo
    marginal_hmc: MoveInfo

    @property
    def is_discarded(self) -> Bool[Array, "*chains"]:
        return self.overflow.anything()

    def statistics(self) -> dict[str, Array]:
        """Return the epoch's entries in ArviZ's `sample_stats`. Their names are public."""
        return {
            "n_slots": self.n_slots,
            "share_moved": self.share_moved,
            "acceptance_rate": self.components.acceptance,
            "step_size": self.components.step_size,
            "glide_acceptance": self.marginal_hmc.acceptance,
            "diverging": self.components.is_divergent | self.marginal_hmc.is_divergent,
        }


def no_move() -> MoveInfo:
    """Return the diagnostics to record for a move that did not run."""
    return MoveInfo(jnp.zeros(()), jnp.asarray(False))


@dataclass(frozen=True)
class SliceSampler(Sampler[State, Target]):
    """This sampler runs Gibbs sweeps in which slice variables truncate the Dirichlet processes.

    Attributes:
        component_step: The move that updates the dishes' parameters, one of `COMPONENT_STEPS`.
    """

    component_step: str

    @abstractmethod
    def assign(
        self, key: random.Key, state: State, target: Target, adapting: Bool[Array, ""]
    ) -> tuple[State, Overflow, MoveInfo]:
        """Draw the slices and any new dishes, and then each trade's assignment."""

    @abstractmethod
    def dish_of_trade(self, state: State, trades: TiledTrades) -> Assignments:
        """Return each trade's dish, whether its assignment is a dish or a table."""

    @abstractmethod
    def relabel(self, state: State, moved_to: Int[Array, " dishes"]) -> State:
        """Update the state's references to dishes, after dish k has moved to slot `moved_to[k]`."""

    def tables_by_dish(self, state: State) -> Int[Array, "days dishes"] | None:
        """Return each day's number of tables at each dish, or None if they must be drawn."""
        return None

    def step(
        self, key: random.Key, state: State, target: Target, warmup: Int[Array, ""]
    ) -> tuple[State, Info]:
        (trades, hyper, _), adapting = target, adaptation.is_adapting(state.epoch, warmup)
        key, before = random.fold_in(key, state.epoch), self.dish_of_trade(state, trades)
        with jax.named_scope("assignments"):
            state, overflow, move = self.assign(key, state, target, adapting)
        overflow = overflow._replace(precision=overflow.precision & (not state.is_precise))
        n_slots, after = state.n_dishes, self.dish_of_trade(state, trades)
        with jax.named_scope("components"):
            state, statistics, moved_to = drop_empty_dishes(state, trades, after)
            state, components = draw_components(
                random.branch(key, "components"),
                self.relabel(state, moved_to),
                statistics,
                trades,
                hyper,
                self.component_step,
                adapting,
            )
        with jax.named_scope("tree"):
            state = state._replace(log_rates=draw_rates(random.branch(key, "rates"), state, hyper))
            state = refresh_tree(
                random.branch(key, "tree"), state, hyper, self.tables_by_dish(state)
            )
        info = Info(overflow, n_slots, _share_moved(trades, before, after), components, move)
        return state._replace(epoch=state.epoch + 1), info

    def record(self, key: random.Key, state: State, target: Target) -> Draws:
        return record(key, state, target)

    def blank_info(self) -> Info:
        zero, no = no_move()
        components = ComponentInfo(zero, zero, no)
        return Info(Overflow(no, no, no), jnp.zeros((), jnp.int32), zero, components, no_move())

    def can_step(self, state: State) -> Bool[Array, ""]:
        return ~stick_diverges(state)


def _share_moved(trades: TiledTrades, before: Assignments, after: Assignments) -> Float[Array, ""]:
    moved = ((before != after) & trades.live()).sum(dtype=jnp.int32)
    moved, total = trades.shards.sum((moved.astype(float), trades.day_counts.sum()))
    return moved / jnp.maximum(total, 1)
