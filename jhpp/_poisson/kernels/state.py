"""This module defines the state that an epoch updates.

In each padded array the occupied slots come first, and the others are masked.
"""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jhpp._jaxext.dual_averaging import Adaptation
from jhpp._poisson.model.theta import Theta


class Measure(NamedTuple):
    """This holds the log weights of one level's nodes, which are ν at the root and π at the days.

    Attributes:
        dishes: Each node's log weight on each dish.
        rest: The log of each node's total weight on all the dishes that have no slot.
    """

    dishes: Float[Array, "*batches nodes dishes"]
    rest: Float[Array, "*batches nodes"]


class Tables(NamedTuple):
    """This holds each day's tables. Only the paper's sampler keeps them between epochs.

    Attributes:
        dish: The dish that each table serves.
        n_trades: The number of trades at each table, which is 0 for an empty slot.
    """

    dish: Int[Array, "days tables"]
    n_trades: Int[Array, "days tables"]


@jax.tree_util.register_static
class Precision(enum.Enum):
    """This is the floating-point type of the trades' log weights. Changing it recompiles."""

    SINGLE = "float32"
    DOUBLE = "float64"


class State(NamedTuple):
    """This is one chain's state between epochs. Its tuples run over the levels, root first.

    Attributes:
        epoch: How many epochs have run.
        assignments: Each trade's dish, or its table when there are `tables`. The trades are laid
            out in tiles on a device, and in the order of the events on the host.
        tables: Each day's tables under the paper's sampler, and otherwise None.
        n_tables: Each day's number of tables.
        n_dishes: How many of the dishes' slots are in use.
        dishes: Each dish's log α and log β, followed by log r and log τ when there are sizes.
        counts: The number of trades that each dish serves on each day.
        weights: Each node's log weights.
        log_concentrations: The log of each node's concentration γ.
        log_rates: The log rates of the base measure H.
        tuning: The dual-averaging state of the three HMC step sizes.
        precision: The floating-point type of the assignments' logits.
    """

    epoch: Int[Array, ""]
    assignments: Int[Array, "blocks tiles width"] | Int[Array, " trades"]
    tables: Tables | None
    n_tables: Int[Array, " days"]
    n_dishes: Int[Array, ""]
    dishes: Float[Array, "dishes parameters"]
    counts: Int[Array, "days dishes"]
    weights: tuple[Measure, ...]
    log_concentrations: tuple[Float[Array, " _nodes"], ...]
    log_rates: Float[Array, " parameters"]
    tuning: Adaptation
    precision: Precision = Precision.SINGLE

    @property
    def has_sizes(self) -> bool:
        return Theta(*range(len(self.log_rates))).has_sizes

    @property
    def is_precise(self) -> bool:
        """Return whether the assignments' logits are computed in float64."""
        return self.precision is Precision.DOUBLE

    @property
    def live(self) -> Bool[Array, " dishes"]:
        """Return a mask of the dishes' slots that are in use."""
        return jnp.arange(len(self.dishes)) < self.n_dishes


States = Any
"""This is one `State`. On the vectorized path, its arrays have a first axis over the chains."""


class Overflow(NamedTuple):
    """These flags say whether an epoch ran out of slots or of precision.

    If any flag is set, the epoch is discarded and run again with more of what it lacked.

    Attributes:
        dishes, tables: Whether the epoch needed more slots for dishes, or for tables.
        precision: Whether a dish became too narrow for float32 logits.
    """

    dishes: Bool[Array, "*chains"]
    tables: Bool[Array, "*chains"]
    precision: Bool[Array, "*chains"]

    def anything(self) -> Bool[Array, "*chains"]:
        """Return whether any of the flags is set."""
        return self.dishes | self.tables | self.precision


class MoveInfo(NamedTuple):
    """This records the acceptance probability of one or more moves, and whether each diverged."""

    acceptance: Float[Array, "..."]
    is_divergent: Bool[Array, "..."]
