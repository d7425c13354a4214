"""This module provides loops whose length is known only at run time.

Their indices are unsigned and their writes are unchecked. JAX would otherwise add small
index-checking kernels to every iteration, which take time to compile and to launch.
"""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Integer, Shaped

Carry = TypeVar("Carry")


def fori(count: Shaped[Array, ""], step: Callable[[Array, Carry], Carry], start: Carry) -> Carry:
    """Run `lax.fori_loop` from 0 to `count`, with an unsigned index."""
    return lax.fori_loop(jnp.uint32(0), count.astype(jnp.uint32), step, start)


def batches(count: Integer[Array, ""], size: int) -> Integer[Array, ""]:
    """Return the number of batches of `size` items that are needed to cover `count` items."""
    return (count + size - 1).astype(jnp.uint32) // size


def set_row(
    array: Shaped[Array, "rows *shape"], row: Integer[Array, ""], values: Shaped[Array, "*shape"]
) -> Shaped[Array, "rows *shape"]:
    """Return `array.at[row].set(values)`, computed as a single dynamic update."""
    return lax.dynamic_update_index_in_dim(array, values.astype(array.dtype), row, 0)
