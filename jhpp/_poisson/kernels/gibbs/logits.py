"""The logits of a trade's assignment, as terms for each day and slot.

A slot's log weight is its own offset, plus its dish's log density of the trade's time and of its
size. A slot is a dish, or under the paper's sampler a table.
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
"""Slots that the pass over trades weighs at a time: a power of two."""

SHARPEST_IN_FLOAT32 = 2.0**14
"""Past this α + β, float32 would round the linear form of a log weight by more than about 0.001."""


class Densities(NamedTuple):
    """Each dish's log density.

    Attributes:
        times: The rows of `TimeTerms`.
        size_logpmf: The log probability of each distinct size.
    """

    times: Float[Array, "terms dishes"]
    size_logpmf: Float[Array, "dishes sizes"]

    def too_sharp(self) -> Bool[Array, ""]:
        """Whether some dish is too narrow for these terms to be rounded to float32."""
        terms = TimeTerms(*self.times)
        is_sharp = (terms.alpha_minus_1 + terms.beta_minus_1).max() > SHARPEST_IN_FLOAT32
        return is_sharp & (terms.peak is None)


class LogitTables(NamedTuple):
    """All that the pass over trades looks up. Each day's eligible slots are packed at its front.

    Attributes:
        times: Each entry's rows of `TimeTerms`. Past the eligible ones, the offset is `LOG_ZERO`.
        slice_bound: Its slot's log weight. A trade whose slice is above that may not take it.
        dish, slot: The dish and the slot that each entry holds.
        length: Each day's number of eligible slots.
        size_logpmf: As in `Densities`.
    """

    times: Float[Array, "terms days entries"]
    slice_bound: Float[Array, "days entries"]
    dish: Integer[Array, "days entries"]
    slot: Int[Array, "days entries"]
    length: Int[Array, " days"]
    size_logpmf: Float[Array, "dishes sizes"]


def dish_densities(state: State, trades: TiledTrades) -> Densities:
    """The terms of each dish's log density, at the sizes that these trades have."""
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
    """Each live dish's log probability of each size. The others' rows mean nothing."""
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
    """Move each row's kept slots to the front: where each one goes, and what each place holds."""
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
    """The logits of the slots that are `above_slice`, rounded to float32 unless `precise`.

    A slot's weight multiplies its density. If `sliced`, the weight instead bounds the slices of the
    trades that may take it. A slot is its own dish unless `dish` says otherwise.

    The slots are packed last to first. The last have the least weight, and a float32 sum keeps
    small terms only when they come before the large ones.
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
