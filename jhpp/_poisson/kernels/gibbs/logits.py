"""The logits of a trade's assignment, as coefficients for each day and slot.

For a trade at time t, slot j has log weight offset + (α − 1) log t + (β − 1) log(1 − t), plus its
dish's log probability of the trade's size. A slot is a dish, or under the paper's sampler a table.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Integer

from jhpp._jaxext.loops import batches, fori, set_row
from jhpp._jaxext.random import LOG_ZERO
from jhpp._poisson.kernels.state import State
from jhpp._poisson.kernels.tiles import TiledTrades
from jhpp._poisson.model.densities import log_beta_function, log_negbin
from jhpp._poisson.model.theta import Theta

GROUP = 16
"""Slots that the pass over trades weighs at a time: a power of two."""

SHARPEST_IN_FLOAT32 = 2.0**14
"""Past this α + β, float32 would round a log weight by more than about 0.001."""


class Densities(NamedTuple):
    """Each dish's log density, as coefficients.

    Attributes:
        alpha_minus_1, beta_minus_1: The coefficients of log t and of log(1 − t).
        offset: −log B(α, β).
        size_logpmf: The log probability of each distinct size.
        max_size_logpmf: Its largest value over the dishes.
    """

    alpha_minus_1: Float[Array, " dishes"]
    beta_minus_1: Float[Array, " dishes"]
    offset: Float[Array, " dishes"]
    size_logpmf: Float[Array, "dishes sizes"]
    max_size_logpmf: Float[Array, " sizes"]

    def too_sharp(self) -> Bool[Array, ""]:
        """Whether some dish is too narrow for float32 logits."""
        return (self.alpha_minus_1 + self.beta_minus_1).max() > SHARPEST_IN_FLOAT32


class LogitCoefficients(NamedTuple):
    """Each slot's coefficients, for logarithms in base 2.

    Attributes:
        alpha_minus_1, beta_minus_1: The coefficients of log t and of log(1 − t).
        offset: The constant term, which is about `LOG_ZERO` for a slot that no trade may take.
        slice_bound: The slot's natural log weight. A trade whose slice is above it may not take it.
        dish: The slot's dish.
    """

    alpha_minus_1: Float[Array, "days slots"]
    beta_minus_1: Float[Array, "days slots"]
    offset: Float[Array, "days slots"]
    slice_bound: Float[Array, "days slots"]
    dish: Integer[Array, "days slots"]


class LogitTables(NamedTuple):
    """All that the pass over trades looks up.

    Attributes:
        slots: The coefficients of every slot.
        packed: Those of the eligible slots, moved to the front of each day's row.
        slot: Which slot each packed entry holds.
        length: Each day's number of eligible slots.
        size_logpmf: Each dish's log probabilities of the sizes, less `max_size_logpmf`, in base 2.
        max_size_logpmf: As in `Densities`.
    """

    slots: LogitCoefficients
    packed: LogitCoefficients
    slot: Int[Array, "days slots"]
    length: Int[Array, " days"]
    size_logpmf: Float[Array, "dishes sizes"]
    max_size_logpmf: Float[Array, " sizes"]


def dish_densities(state: State, trades: TiledTrades) -> Densities:
    """The coefficients of each dish's log density, at the sizes that these trades have."""
    logs = Theta(*jnp.where(state.live[:, None], state.dishes, 0).T)
    size_logpmf, best = jnp.zeros((len(state.dishes), 1)), jnp.zeros(1)
    if logs.has_sizes:
        size_logpmf, best = _size_logpmf(state, trades.sizes, logs.r, logs.tau)
    offset = -log_beta_function(logs.alpha, logs.beta)
    return Densities(jnp.exp(logs.alpha) - 1, jnp.exp(logs.beta) - 1, offset, size_logpmf, best)


def _size_logpmf(
    state: State,
    sizes: Float[Array, " sizes"],
    log_r: Float[Array, " dishes"],
    log_tau: Float[Array, " dishes"],
) -> tuple[Float[Array, "dishes sizes"], Float[Array, " sizes"]]:
    """Each live dish's log probability of each size, and each size's largest."""
    slots = len(log_r)
    log_r, log_tau, live = (
        jnp.pad(x, (0, -slots % GROUP)).reshape(-1, GROUP, 1) for x in (log_r, log_tau, state.live)
    )

    def add_group(group: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        size_logpmf, best = carry
        logs = jnp.where(live[group], log_negbin(sizes, log_r[group], log_tau[group]), LOG_ZERO)
        return set_row(size_logpmf, group, logs), jnp.maximum(best, logs)

    start = (
        jnp.full((len(live), GROUP, len(sizes)), LOG_ZERO),
        jnp.full((GROUP, len(sizes)), LOG_ZERO),
    )
    size_logpmf, best = fori(batches(state.n_dishes, GROUP), add_group, start)
    return size_logpmf.reshape(-1, len(sizes))[:slots], best.max(0)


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
    """The logits of the slots that are `above_slice`, in float64 if `precise`.

    A slot's weight multiplies its density. If `sliced`, the weight instead bounds the slices of the
    trades that may take it. A slot is its own dish unless `dish` says otherwise.

    The slots are packed last to first. The last have the least weight, and a float32 sum keeps
    small terms only when they come before the large ones.
    """
    dtype = jnp.float64 if precise else jnp.float32

    def in_base_2(x: Array) -> Array:
        return (jnp.maximum(x, LOG_ZERO) / math.log(2)).astype(dtype)

    if dish is None:
        dish = jnp.indices(above_slice.shape, jnp.int32)[1]
    offset = densities.offset[dish] + (0 if sliced else log_weights)
    slots = LogitCoefficients(
        in_base_2(densities.alpha_minus_1[dish]),
        in_base_2(densities.beta_minus_1[dish]),
        in_base_2(jnp.where(above_slice, offset, LOG_ZERO)),
        log_weights.astype(dtype),
        dish.astype(jnp.uint32),
    )
    slot = above_slice.shape[1] - 1 - pack(above_slice[:, ::-1])[1]
    slot = jnp.pad(slot, [(0, 0), (0, -slot.shape[1] % GROUP)])
    length = above_slice.sum(1, dtype=jnp.int32)
    packed = jax.tree.map(lambda x: jnp.take_along_axis(x, slot, 1), slots)
    listed = jnp.arange(slot.shape[1]) < length[:, None]
    packed = packed._replace(offset=jnp.where(listed, packed.offset, LOG_ZERO))
    size_logpmf = in_base_2(densities.size_logpmf - densities.max_size_logpmf)
    return LogitTables(slots, packed, slot, length, size_logpmf, densities.max_size_logpmf)
