"""This module lets a step run inside `shard_map`, with the days split over devices.

A shard holds consecutive days, with their trades, counts, weights and concentrations. Every shard
also holds the dishes and the nodes above the days, and draws the same values for them from the same
keys. Only sums and other reductions over the days pass between shards. A shard with fewer days is
padded with empty days that have no parent.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jhpp._jaxext import random
from jhpp._jaxext.loops import Carry

AXIS = "days"


class Shards(NamedTuple):
    """This records where each shard begins, so days and trades get the keys of an unsplit run.

    Attributes:
        days: The index of each shard's first day, followed by the total number of days.
        places: The flat index of each shard's first trade in the tiles of an unsplit run.
    """

    days: Int[Array, " shards+1"] | None = None
    places: Int[Array, " shards"] | None = None

    @property
    def first_day(self) -> Int[Array, ""] | int:
        """Return the index of this shard's first day among all the days."""
        return 0 if self.days is None else self.days[lax.axis_index(AXIS)]

    @property
    def first_place(self) -> Int[Array, ""] | int:
        """Return the flat index of this shard's first trade, in the tiles of an unsplit run."""
        return 0 if self.places is None else self.places[lax.axis_index(AXIS)]

    @property
    def n_shards(self) -> int:
        """Return the number of shards."""
        return 1 if self.days is None else len(self.days) - 1

    def all_days(self, here: Int[Array, ""] | int) -> Int[Array, ""] | int:
        """Return the number of days in all the shards, or `here` if the days are not split."""
        return here if self.days is None else self.days[-1]

    def key_grid(self, key: random.Key, days: int, *shape: int) -> random.Keys:
        """Return `random.key_grid` for an array whose rows are this shard's days."""
        return random.key_grid(key, days, *shape, first=self.first_day)

    def sum(self, value: Carry) -> Carry:
        """Sum `value` across the shards. Like `min` and `any`, this reduces no axis of `value`."""
        return self._across(lax.psum, value)

    def min(self, value: Carry) -> Carry:
        return self._across(lax.pmin, value)

    def any(self, value: Bool[Array, "*shape"]) -> Bool[Array, "*shape"]:
        return value if self.days is None else self.sum(value.astype(jnp.int32)) > 0

    def share_of(self, value: Float[Array, ""]) -> Float[Array, ""]:
        """Return one shard's share of a term that they all hold, so that `sum` counts it once."""
        return value if self.days is None else value / self.n_shards

    def _across(self, combine: Callable, value: Carry) -> Carry:
        return value if self.days is None else combine(value, AXIS)


UNSHARDED = Shards()
"""This stands for a run that has all its days on one device."""
