"""What an epoch reads and writes. Occupied slots come first, and the others are masked."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jhpp._jaxext.shards import UNSHARDED, Shards


class Measure(NamedTuple):
    """The log weights of one level's nodes: ν at the root, and π at the days."""

    dishes: Float[Array, "nodes dishes"]
    rest: Float[Array, " nodes"]


class Tables(NamedTuple):
    """Each day's tables. Only the paper's sampler keeps them from one epoch to the next."""

    dish: Int[Array, "days tables"]
    n_trades: Int[Array, "days tables"]


class Adaptation(NamedTuple):
    """The dual averaging of three step sizes, with blackjax's names."""

    log_step_size: Float[Array, "3"]
    log_step_size_avg: Float[Array, "3"]
    step: Float[Array, "3"]
    avg_error: Float[Array, "3"]
    mu: Float[Array, "3"]


class State(NamedTuple):
    """One chain between two epochs. The tuples run over the tree's levels, from the root down.

    Attributes:
        assignments: Each trade's dish, or its table when there are `tables`.
        dishes: log α and log β, then log r and log τ when there are sizes.
        counts: The trades that each dish serves on each day.
        log_rates: The rates of the base measure H.
    """

    epoch: Int[Array, ""]
    assignments: Int[Array, "blocks tiles width"]
    tables: Tables | None
    n_tables: Int[Array, " days"]
    n_dishes: Int[Array, ""]
    dishes: Float[Array, "dishes parameters"]
    counts: Int[Array, "days dishes"]
    weights: tuple[Measure, ...]
    log_concentrations: tuple[Float[Array, " _nodes"], ...]
    log_rates: Float[Array, " parameters"]
    tuning: Adaptation

    @property
    def live(self) -> Bool[Array, " dishes"]:
        return jnp.arange(len(self.dishes)) < self.n_dishes


class GammaPriors(NamedTuple):
    """Gamma priors, one an element. What is not `learnt` stays at its value in the state."""

    shape: Float[Array, " n"]
    rate: Float[Array, " n"]
    learnt: Bool[Array, " n"]


class HMCConfig(NamedTuple):
    """What an epoch with a mesh holds: the numbers of its `Plan`."""

    every: Int[Array, ""]
    steps: Int[Array, ""]
    first_hmc: Int[Array, ""]
    min_step: Float[Array, ""]


class Model(NamedTuple):
    """The tree and the prior as arrays, so that other values need no other compilation."""

    parents: tuple[Int[Array, " _nodes"], ...]
    base_shapes: Float[Array, " parameters"]
    rates: GammaPriors
    concentrations: GammaPriors
    total: Float[Array, "2"]
    warmup: Int[Array, ""]
    schedule: HMCConfig
    shards: Shards = UNSHARDED

    def shards_of(self, level: int) -> Shards:
        """Only the last level, the days', is split."""
        return self.shards if level == len(self.parents) else UNSHARDED


class Method(NamedTuple):
    """The choices that are compiled in. `precise` makes the trades' log weights float64.

    The sampler is not among them: the paper's has tables, and the accelerated one has a mesh.
    """

    component_step: str
    precise: bool = False


class Overflow(NamedTuple):
    """What an epoch lacked. If it lacked anything it is void, and must be run again with more."""

    dishes: Bool[Array, ""]
    tables: Bool[Array, ""]
    precision: Bool[Array, ""]

    def anything(self) -> Bool[Array, ""]:
        return self.dishes | self.tables | self.precision


class Info(NamedTuple):
    """How an epoch went.

    Attributes:
        slots: How many dishes were live at the most, the new empty ones included.
        moved: The share of trades that changed their seat.
        acceptance: The component step's rate of acceptance.
        step_size: Its step size, or how far the slice windows were stretched.
        glide: The glide's chance of acceptance, or 0 if there was none.
    """

    needs: Overflow
    slots: Int[Array, ""]
    moved: Float[Array, ""]
    acceptance: Float[Array, ""]
    step_size: Float[Array, ""]
    glide: Float[Array, ""]

    @classmethod
    def blank(cls) -> "Info":
        return cls(Overflow(*jnp.zeros(3, bool)), jnp.zeros((), jnp.int32), *jnp.zeros(4))
