"""These samplers run without JAX's 64-bit types, so their target is the float32 density.

They use JAX's own random number generator, and take a chain's 64-bit key as two 32-bit halves.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray, UInt32

from jhpp._bursty.kernels.samplers import HMCSampler, NormalSampler


def _key_of_epoch(halves: UInt32[Array, "2"], epoch: Array) -> PRNGKeyArray:
    return jax.random.fold_in(jax.random.wrap_key_data(halves, impl="threefry2x32"), epoch)


@dataclass(frozen=True)
class HMCSampler32(HMCSampler):
    def randomness(self, key: Any, epoch: Array) -> tuple[Float[Array, "3"], PRNGKeyArray]:
        own, of_trajectory = jax.random.split(_key_of_epoch(key, epoch))
        return jax.random.uniform(own, (3,)), of_trajectory

    def second_test(self, uniform: Array, log_ratio: Array) -> Bool[Array, ""]:
        """Always accept, as there is no float64 density to test against."""
        return jnp.asarray(True)


@dataclass(frozen=True)
class NormalSampler32(NormalSampler):
    def normals(self, key: Any, epoch: Array, size: int) -> Float[Array, " size"]:
        return jax.random.normal(_key_of_epoch(key, epoch), (size,))
