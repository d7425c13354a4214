"""The arrays that define the posterior, and that every epoch reads but none changes."""

from typing import NamedTuple

from jaxtyping import Array, Bool, Float, Int

from jhpp._jaxext.shards import UNSHARDED, Shards
from jhpp._poisson.kernels.tiles import TiledTrades


class GammaPriors(NamedTuple):
    """Gamma priors, one an element. What is not `learnt` stays at its value in the state."""

    shape: Float[Array, " n"]
    rate: Float[Array, " n"]
    learnt: Bool[Array, " n"]


class HMCConfig(NamedTuple):
    """When the marginal HMC move runs, and for how long.

    Attributes:
        every: The epochs from one move to the next.
        steps: Its leapfrog steps.
        first_hmc: The first epoch that may have one.
        min_step: A lower bound on its adapted step size.
    """

    every: Int[Array, ""]
    steps: Int[Array, ""]
    first_hmc: Int[Array, ""]
    min_step: Float[Array, ""]


class Hyperparameters(NamedTuple):
    """The tree and the prior as arrays, so that other values need no other compilation.

    Attributes:
        parents: For each level below the root, each node's parent.
        base_shapes: The shapes of the base measure H.
        rates: The priors of its rates.
        concentrations: The prior of each node's γ, from the root down.
        min_sharpness: What H adds to each dish's α + β.
        total: The shape and rate of the prior of each day's Λ.
        shards: How the days are split over devices.
    """

    parents: tuple[Int[Array, " _nodes"], ...]
    base_shapes: Float[Array, " parameters"]
    rates: GammaPriors
    concentrations: GammaPriors
    min_sharpness: Float[Array, ""]
    total: Float[Array, "2"]
    shards: Shards = UNSHARDED

    def shards_of(self, level: int) -> Shards:
        """How a level of the tree is split over devices. Only the last, the days', is."""
        return self.shards if level == len(self.parents) else UNSHARDED


class Target(NamedTuple):
    """All that a step reads besides the state: the data, the prior and the HMC move's settings."""

    trades: TiledTrades
    hyper: Hyperparameters
    hmc: HMCConfig
