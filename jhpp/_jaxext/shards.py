"""The days, split over devices inside `shard_map`.

A shard holds a run of days: their trades, counts, weights and concentrations. Every shard holds
the dishes and the nodes above the days, and draws them alike from the same keys. Only sums over
days pass between shards. Shards with fewer days are padded with empty ones that have no parent.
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
    """Where each shard begins, so that a day's and a trade's keys are those of an unsplit run.

    Attributes:
        days: Each shard's first day, and then the number of days.
        places: The flat index of each shard's first trade in the tiles of an unsplit run.
    """

    days: Int[Array, " shards+1"] | None = None
    places: Int[Array, " shards"] | None = None

    @property
    def first_day(self) -> Int[Array, ""] | int:
        """The index, among all the days, of this shard's first."""
        return 0 if self.days is None else self.days[lax.axis_index(AXIS)]

    @property
    def first_place(self) -> Int[Array, ""] | int:
        """The flat index, in the tiles of an unsplit run, of this shard's first trade."""
        return 0 if self.places is None else self.places[lax.axis_index(AXIS)]

    @property
    def n_shards(self) -> int:
        """The number of shards."""
        return 1 if self.days is None else len(self.days) - 1

    def all_days(self, here: Int[Array, ""] | int) -> Int[Array, ""] | int:
        """The number of days in all the shards, or `here` if there is no split."""
        return here if self.days is None else self.days[-1]

    def key_grid(self, key: random.Key, days: int, *shape: int) -> random.Keys:
        """`random.key_grid` for an array whose rows are this shard's days."""
        return random.key_grid(key, days, *shape, first=self.first_day)

    def sum(self, value: Carry) -> Carry:
        """The sum over the shards. `min` and `any` likewise reduce across them, not within."""
        return self._across(lax.psum, value)

    def min(self, value: Carry) -> Carry:
        return self._across(lax.pmin, value)

    def any(self, value: Bool[Array, "*shape"]) -> Bool[Array, "*shape"]:
        return value if self.days is None else self.sum(value.astype(jnp.int32)) > 0

    def share_of(self, value: Float[Array, ""]) -> Float[Array, ""]:
        """A shard's part of a term that all of them hold, so that `sum` counts it once."""
        return value if self.days is None else value / self.n_shards

    def _across(self, combine: Callable, value: Carry) -> Carry:
        return value if self.days is None else combine(value, AXIS)


UNSHARDED = Shards()
"""All the days on one device."""
