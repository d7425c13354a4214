"""Loops whose length is known only when they run.

Their indices are unsigned and their writes unchecked. JAX would otherwise add small kernels to
every turn, which cost more to compile and to launch than they guard.
"""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Integer, Shaped

Carry = TypeVar("Carry")


def fori(count: Shaped[Array, ""], step: Callable[[Array, Carry], Carry], start: Carry) -> Carry:
    """`lax.fori_loop` from 0 to `count`, with an unsigned index."""
    return lax.fori_loop(jnp.uint32(0), count.astype(jnp.uint32), step, start)


def batches(count: Integer[Array, ""], size: int) -> Integer[Array, ""]:
    """How many batches of `size` cover `count`."""
    return (count + size - 1).astype(jnp.uint32) // size


def set_row(
    array: Shaped[Array, "rows *shape"], row: Integer[Array, ""], values: Shaped[Array, "*shape"]
) -> Shaped[Array, "rows *shape"]:
    """`array.at[row].set(values)`, as one dynamic update."""
    return lax.dynamic_update_index_in_dim(array, values.astype(array.dtype), row, 0)
