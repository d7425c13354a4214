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
    """When the marginal HMC move runs, and for how long. `Plan` describes each field."""

    every: Int[Array, ""]
    steps: Int[Array, ""]
    first_hmc: Int[Array, ""]
    min_step: Float[Array, ""]


class Hyperparameters(NamedTuple):
    """The tree and the prior as arrays, so that other values need no other compilation."""

    parents: tuple[Int[Array, " _nodes"], ...]
    base_shapes: Float[Array, " parameters"]
    rates: GammaPriors
    concentrations: GammaPriors
    total: Float[Array, "2"]
    shards: Shards = UNSHARDED

    def shards_of(self, level: int) -> Shards:
        """Only the last level, the days', is split."""
        return self.shards if level == len(self.parents) else UNSHARDED


class Target(NamedTuple):
    trades: TiledTrades
    hyper: Hyperparameters
    hmc: HMCConfig
