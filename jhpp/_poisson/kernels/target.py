"""This module holds the arrays that define the posterior. Epochs read them and never write them."""

from typing import NamedTuple

from jaxtyping import Array, Bool, Float, Int

from jhpp._jaxext.shards import UNSHARDED, Shards
from jhpp._poisson.kernels.tiles import TiledTrades


class GammaPriors(NamedTuple):
    """This holds a gamma prior for each element of an array.

    An element whose `learnt` flag is False is fixed, and keeps the value that it has in the state.
    """

    shape: Float[Array, " n"]
    rate: Float[Array, " n"]
    learnt: Bool[Array, " n"]


class HMCConfig(NamedTuple):
    """These settings say in which epochs the marginal HMC move runs, and for how many steps.

    Attributes:
        every: The number of epochs from one move to the next.
        steps: The number of leapfrog steps in a move.
        first_hmc: The first epoch in which the move may run.
        min_step: A lower bound on the move's adapted step size.
    """

    every: Int[Array, ""]
    steps: Int[Array, ""]
    first_hmc: Int[Array, ""]
    min_step: Float[Array, ""]


class Hyperparameters(NamedTuple):
    """This holds the tree and the prior as arrays, so that new values need no recompilation.

    Attributes:
        parents: For each level below the root, each node's parent.
        base_shapes: The shapes of the gamma distributions in the base measure H.
        rates: The priors of the base measure's rates.
        concentrations: The prior of each node's concentration γ, from the root down.
        min_sharpness: The amount that H adds to each dish's α + β, which is a floor on that sum.
        total: The shape and rate of the prior of Λ, a day's expected number of trades.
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
        """Return how a level of the tree is split over devices. Only the days' level is split."""
        return self.shards if level == len(self.parents) else UNSHARDED


class Target(NamedTuple):
    """This holds all that a step reads besides the state: data, prior and HMC settings."""

    trades: TiledTrades
    hyper: Hyperparameters
    hmc: HMCConfig
