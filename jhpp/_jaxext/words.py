"""This module provides unsigned 64-bit integers, or words, whether or not JAX has 64-bit types.

While JAX's 64-bit types are off, each word is a pair of 32-bit integers.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt32


def has_64_bits() -> bool:
    """Return whether the code being traced may use 64-bit types, so that `float` is float64."""
    return jax.dtypes.canonicalize_dtype(float) == np.float64


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Pairs:
    """This is an array of 64-bit words, held as two 32-bit halves, with arithmetic modulo 2⁶⁴.

    It has only the operations that the random number generator needs.
    """

    high: UInt32[Array, "*shape"]
    low: UInt32[Array, "*shape"]

    @classmethod
    def of(cls, values: Any) -> Pairs:
        return cls(*np.array(divmod(np.asarray(values, np.uint64), 2**32), np.uint32))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.low.shape

    def ravel(self) -> Pairs:
        return Pairs(self.high.ravel(), self.low.ravel())

    def __getitem__(self, index: Any) -> Pairs:
        return Pairs(self.high[index], self.low[index])

    def __add__(self, other: Pairs) -> Pairs:
        low = jnp.add(self.low, other.low)
        return Pairs(jnp.add(self.high, other.high) + (low < other.low), low)

    def __mul__(self, other: Pairs) -> Pairs:
        crossed = jnp.multiply(self.high, other.low) + jnp.multiply(self.low, other.high)
        return Pairs(crossed + _overflow(self.low, other.low), jnp.multiply(self.low, other.low))

    def __xor__(self, other: Pairs) -> Pairs:
        return Pairs(self.high ^ other.high, self.low ^ other.low)

    def __rshift__(self, bits: int) -> Pairs:
        """Shift right by `bits`, which must be from 1 to 31."""
        return Pairs(self.high >> bits, self.low >> bits | self.high << 32 - bits)


def _overflow(x: UInt32[Array, "*#shape"], y: UInt32[Array, "*#shape"]) -> UInt32[Array, "*shape"]:
    """Return the upper 32 bits of x · y, by long multiplication of their 16-bit digits."""
    (x1, x0), (y1, y0) = ((jnp.right_shift(z, 16), jnp.bitwise_and(z, 0xFFFF)) for z in (x, y))
    first = x1 * y0 + (x0 * y0 >> 16)
    return x1 * y1 + (first >> 16) + (x0 * y1 + (first & 0xFFFF) >> 16)


def constant(value: int) -> Any:
    """Return the word for an integer from 0 to 2⁶⁴ − 1."""
    return np.array(value, np.uint64) if has_64_bits() else Pairs.of(value)


def as_words(integers: Any) -> Any:
    """Convert integers to words. Negative integers wrap around modulo 2⁶⁴."""
    integers = jnp.asarray(integers)
    if has_64_bits():
        return integers.astype(jnp.uint64)
    return Pairs(-(integers < 0).astype(jnp.uint32), integers.astype(jnp.uint32))


def halves(words: Any) -> tuple[UInt32[Array, "*shape"], UInt32[Array, "*shape"]]:
    """Return the upper and the lower 32 bits of each word."""
    if isinstance(words, Pairs):
        return words.high, words.low
    return (words >> 32).astype(jnp.uint32), words.astype(jnp.uint32)


def joined(high: UInt32[Array, "*shape"], low: UInt32[Array, "*shape"]) -> Any:
    """Return the words that have these upper and lower 32 bits. This inverts `halves`."""
    return as_words(high) << 32 | as_words(low) if has_64_bits() else Pairs(high, low)
