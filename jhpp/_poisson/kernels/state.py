"""What an epoch reads and writes. Occupied slots come first, and the others are masked."""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jhpp._jaxext.dual_averaging import Adaptation
from jhpp._poisson.model.theta import Theta


class Measure(NamedTuple):
    """The log weights of one level's nodes: ν at the root, and π at the days.

    Attributes:
        dishes: Each node's log weight on each dish.
        rest: The log of what is left of its stick, for all the dishes that have no slot.
    """

    dishes: Float[Array, "*batches nodes dishes"]
    rest: Float[Array, "*batches nodes"]


class Tables(NamedTuple):
    """Each day's tables. Only the paper's sampler keeps them from one epoch to the next.

    Attributes:
        dish: The dish that each table serves.
        n_trades: The trades at each table, which is 0 for an empty slot.
    """

    dish: Int[Array, "days tables"]
    n_trades: Int[Array, "days tables"]


@jax.tree_util.register_static
class Precision(enum.Enum):
    """The type of the trades' log weights. It is compiled in, so a change compiles again."""

    SINGLE = "float32"
    DOUBLE = "float64"


class State(NamedTuple):
    """One chain between two epochs. The tuples run over the tree's levels, from the root down.

    Attributes:
        epoch: How many epochs have run.
        assignments: Each trade's dish, or its table when there are `tables`. They are in tiles
            on a device, and in the order of the events on the host.
        tables: None unless the sampler is the paper's.
        n_tables: Each day's number of tables.
        n_dishes: How many of the dishes' slots are in use.
        dishes: log α and log β, then log r and log τ when there are sizes.
        counts: The trades that each dish serves on each day.
        weights: Each node's log weights.
        log_concentrations: Each node's log γ.
        log_rates: The log rates of the base measure H.
        tuning: The adaptation of three step sizes.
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
        """Whether the assignments' logits are in float64."""
        return self.precision is Precision.DOUBLE

    @property
    def live(self) -> Bool[Array, " dishes"]:
        """Which of the dishes' slots are in use."""
        return jnp.arange(len(self.dishes)) < self.n_dishes


States = Any
"""One `State`, or on the vectorized path one whose arrays have a first axis over the chains."""


class Overflow(NamedTuple):
    """What an epoch ran out of. If anything, it is discarded, and run again with more.

    Attributes:
        dishes, tables: It needed more slots for these.
        precision: A dish became too narrow for float32.
    """

    dishes: Bool[Array, "*chains"]
    tables: Bool[Array, "*chains"]
    precision: Bool[Array, "*chains"]

    def anything(self) -> Bool[Array, "*chains"]:
        """Whether the epoch ran out of anything."""
        return self.dishes | self.tables | self.precision


class MoveInfo(NamedTuple):
    """The acceptance probability of a move, or of each of several, and whether it diverged."""

    acceptance: Float[Array, "..."]
    is_divergent: Bool[Array, "..."]
