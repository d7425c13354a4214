"""This module defines the tiled layout in which the sampler holds the trades.

A tile holds a few trades of one day and one size. They share every coefficient of their log
weights, and together they fill a vector register. A block, here, is a run of tiles that is
processed at once: as many as fit in a CPU's cache, or on the vectorized path as many as the memory
budget allows. Each day is padded to whole tiles, never to the length of the longest day.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Integer, Shaped

from jhpp._jaxext.loops import Carry, fori
from jhpp._jaxext.segments import segment_sum
from jhpp._jaxext.shards import UNSHARDED, Shards
from jhpp._jaxext.vectorizing import is_vectorized
from jhpp._poisson.kernels.grid import Grid


class PickedTrades(NamedTuple):
    """This holds a few selected trades of each day, copied out of their tiles.

    Attributes:
        log_t, log_1mt: Each trade's log t and log(1 − t).
        size: Each trade's index into the distinct sizes.
        live: Whether each entry is a real trade, and not padding.
    """

    log_t: Float[Array, "days loose"]
    log_1mt: Float[Array, "days loose"]
    size: Int[Array, "days loose"]
    live: Bool[Array, "days loose"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TiledTrades:
    """This holds the trades in tiles, which are sorted by day and then size, with empty ones last.

    Attributes:
        log_t, log_1mt: Each trade's log t and log(1 − t).
        filled: How many trades each tile holds.
        day: Each tile's day.
        size: Each tile's index into `sizes`.
        sizes: The distinct values of q − 1 in order, padded with zeros.
        day_counts: Each day's number of trades.
        grid: The grid for the marginal HMC move, or None if the fit does not use that move.
        shards: How the days are split over devices.
    """

    log_t: Float[Array, "blocks tiles width"]
    log_1mt: Float[Array, "blocks tiles width"]
    filled: Int[Array, "blocks tiles"]
    day: Int[Array, "blocks tiles"]
    size: Int[Array, "blocks tiles"]
    sizes: Float[Array, " sizes"]
    day_counts: Int[Array, " days"]
    grid: Grid | None = None
    shards: Shards = UNSHARDED

    def places(self, block: Integer[Array, ""] | None = None) -> Integer[Array, "... tiles width"]:
        """Return each trade's flat index among the trades of all the shards.

        If `block` is given, return the indices of that block only, cut to their lowest 32 bits.
        """
        shape, first = self.log_t.shape, self.shards.first_place
        if block is None:
            return first + jnp.arange(self.log_t.size).reshape(shape)
        within = jnp.arange(shape[1] * shape[2], dtype=jnp.uint32).reshape(shape[1:])
        return jnp.asarray(first).astype(jnp.uint32) + block * within.size + within

    def live(self, block: Integer[Array, ""] | None = None) -> Bool[Array, "... tiles width"]:
        """Return a mask of the entries that hold a trade, for one block or for all the blocks."""
        filled = self.filled if block is None else self.filled[block]
        return jnp.arange(self.log_t.shape[-1]) < filled[..., None]

    def pick(
        self,
        places: Int[Array, "days loose"],
        among: Bool[Array, "blocks tiles width"] | None = None,
    ) -> PickedTrades:
        """Return the trades at the flat indices `places`.

        A trade is marked as not live if its index is negative, or if the mask `among` excludes it.
        """
        is_here, tile = places >= 0, places // self.log_t.shape[-1]
        found = self.log_t.ravel()[places], self.log_1mt.ravel()[places], self.size.ravel()[tile]
        log_t, log_1mt, size = (jnp.where(is_here, x, 0) for x in found)
        live = is_here if among is None else is_here & among.ravel()[places]
        return PickedTrades(log_t, log_1mt, size, live)

    def over_blocks(self, step: Callable[[Array, Carry], Carry], start: Carry) -> Carry:
        """Run `step` on each block of trades. The vectorized path usually has only one block."""
        if not is_vectorized():
            return fori((self.filled[:, 0] > 0).sum(), step, start)
        blocks = len(self.filled)
        return step(jnp.uint32(0), start) if blocks == 1 else fori(jnp.asarray(blocks), step, start)

    def add_by_day(
        self,
        sums: Shaped[Array, "days *shape"],
        block: Integer[Array, ""],
        by_tile: Shaped[Array, "tiles *shape"],
    ) -> Shaped[Array, "days *shape"]:
        """Add each tile's value in one block to its day's sum. An empty tile's value must be 0."""
        if not is_vectorized():
            return sums.at[self.day[block]].add(by_tile)
        day = jnp.where(self.filled[block] > 0, self.day[block], len(sums))
        return sums + segment_sum(by_tile, day, len(sums), is_sorted=True)
