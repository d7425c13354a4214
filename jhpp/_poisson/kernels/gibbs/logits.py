"""This module builds the terms of the trades' assignment logits, for each day and slot.

A trade's logit for a slot is the slot's offset, plus the log density of the trade's time and size
under the slot's dish. A slot is a dish, except under the paper's sampler, where it is a table.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Integer

from jhpp._jaxext.loops import batches, fori, set_row
from jhpp._jaxext.random import LOG_ZERO
from jhpp._jaxext.vectorizing import is_vectorized
from jhpp._poisson.kernels.state import State
from jhpp._poisson.kernels.tiles import TiledTrades
from jhpp._poisson.model.densities import TimeTerms, log_negbin, time_terms
from jhpp._poisson.model.theta import Theta

GROUP = 16
"""The pass over the trades handles this many slots at a time. It must be a power of two."""

SHARPEST_IN_FLOAT32 = 2.0**14
"""Above this α + β, a logit formed as (α − 1) log t + (β − 1) log(1 − t) needs float64.

Float32 would round it by more than about 0.001.
"""


class Densities(NamedTuple):
    """This holds the terms of each dish's log density of a trade's time and size.

    Attributes:
        times: One row for each field of `TimeTerms`.
        size_logpmf: Each dish's log probability of each distinct size.
    """

    times: Float[Array, "terms dishes"]
    size_logpmf: Float[Array, "dishes sizes"]

    def too_sharp(self) -> Bool[Array, ""]:
        """Return whether any dish is too narrow for these terms to be rounded to float32."""
        terms = TimeTerms(*self.times)
        is_sharp = (terms.alpha_minus_1 + terms.beta_minus_1).max() > SHARPEST_IN_FLOAT32
        return is_sharp & (terms.peak is None)


class LogitTables(NamedTuple):
    """This holds the lookup tables for the pass over the trades.

    Each day has a row of entries, and the slots that its trades may choose are packed at the front.

    Attributes:
        times: Each entry's `TimeTerms`. The offset is `LOG_ZERO` after the eligible entries.
        slice_bound: The log weight of each entry's slot. A trade whose log slice is above this
            value may not choose the entry.
        dish, slot: The dish and the slot that each entry holds.
        length: Each day's number of eligible slots.
        size_logpmf: Each dish's log probability of each distinct size.
    """

    times: Float[Array, "terms days entries"]
    slice_bound: Float[Array, "days entries"]
    dish: Integer[Array, "days entries"]
    slot: Int[Array, "days entries"]
    length: Int[Array, " days"]
    size_logpmf: Float[Array, "dishes sizes"]


def dish_densities(state: State, trades: TiledTrades) -> Densities:
    """Return the terms of each dish's log density, at the distinct sizes of these trades."""
    logs = Theta(*jnp.where(state.live[:, None], state.dishes, 0).T)
    size_logpmf = jnp.zeros((len(state.dishes), 1))
    if logs.has_sizes:
        size_logpmf = _size_logpmf(state.n_dishes, trades.sizes, logs.r, logs.tau)
    return Densities(time_terms(logs.alpha, logs.beta), size_logpmf)


def _size_logpmf(
    n_dishes: Int[Array, ""],
    sizes: Float[Array, " sizes"],
    log_r: Float[Array, " dishes"],
    log_tau: Float[Array, " dishes"],
) -> Float[Array, "dishes sizes"]:
    """Return each live dish's log probability of each size. The other rows are meaningless."""
    if is_vectorized():
        return log_negbin(sizes, log_r[:, None], log_tau[:, None])
    slots = len(log_r)
    log_r, log_tau = (
        jnp.pad(x, (0, -slots % GROUP)).reshape(-1, GROUP, 1) for x in (log_r, log_tau)
    )

    def add_group(group: Array, size_logpmf: Array) -> Array:
        return set_row(size_logpmf, group, log_negbin(sizes, log_r[group], log_tau[group]))

    start = jnp.zeros((len(log_r), GROUP, len(sizes)))
    return fori(batches(n_dishes, GROUP), add_group, start).reshape(-1, len(sizes))[:slots]


def pack(
    keep: Bool[Array, "days slots"],
) -> tuple[Int[Array, "days slots"], Int[Array, "days slots"]]:
    """Return the indices that move each row's kept slots to its front.

    The first array gives each slot's new position, and the second gives the slot at each position.
    """
    days, slots = jnp.indices(keep.shape, jnp.int32, sparse=True)
    place = jnp.where(keep, jnp.cumsum(keep, 1, dtype=jnp.int32) - 1, keep.shape[1])
    return place, jnp.zeros(keep.shape, jnp.int32).at[days, place].set(slots, mode="drop")


def build_logits(
    densities: Densities,
    log_weights: Float[Array, "days slots"],
    above_slice: Bool[Array, "days slots"],
    precise: bool,
    sliced: bool = False,
    dish: Int[Array, "days slots"] | None = None,
) -> LogitTables:
    """Build the logits of the slots that are `above_slice`, rounded to float32 unless `precise`.

    Normally a slot's weight multiplies its density. If `sliced` is True, the weight is instead an
    upper bound on the slices of the trades that may choose the slot. `dish` gives each slot's dish,
    and by default slot k is dish k.

    The slots are packed in reverse order. The last slots have the least weight, and a float32 sum
    keeps small terms only when they come before the large ones.
    """

    def rounded(x: Array) -> Array:
        return jnp.maximum(x, LOG_ZERO).astype(float if precise else jnp.float32)

    def packed(x: Array) -> Array:
        return jnp.take_along_axis(x, slot.astype(jnp.uint32), 1, mode="promise_in_bounds")

    slot = above_slice.shape[1] - 1 - pack(above_slice[:, ::-1])[1]
    slot = jnp.pad(slot, [(0, 0), (0, -slot.shape[1] % GROUP)])
    length = above_slice.sum(1, dtype=jnp.int32)
    dish = (slot if dish is None else packed(dish)).astype(jnp.uint32)
    log_weights = packed(log_weights)
    offset, *others = densities.times[:, dish]
    is_listed = jnp.arange(slot.shape[1]) < length[:, None]
    offset = jnp.where(is_listed, offset + (0 if sliced else log_weights), LOG_ZERO)
    times, size_logpmf = rounded(jnp.stack([offset, *others])), rounded(densities.size_logpmf)
    return LogitTables(times, rounded(log_weights), dish, slot, length, size_logpmf)
