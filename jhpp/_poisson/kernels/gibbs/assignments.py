"""The pass over trades: one categorical draw for each, and nearly all of an epoch's work.

Trades fill the vector lanes, and the menu is taken a group of slots at a time. One fused loop
gives a group's total weight and a choice within it, and a second draw picks the group. So no
array of trades × slots is ever stored, and the loop ends where the day's menu does.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jhpp._jaxext import random
from jhpp._jaxext.loops import batches, fori, set_row
from jhpp._jaxext.special import EXP2_RANGE, exp2, log
from jhpp._poisson.kernels.gibbs.logits import GROUP, LogitTables
from jhpp._poisson.kernels.tiles import TiledTrades

Block = Float[Array, "tiles width"]
Assignments = Int[Array, "blocks tiles width"]

_SATURATED = 2.0 ** (EXP2_RANGE[1] - 1)


class AssignedBlock(NamedTuple):
    """A block's new seats, each trade's total weight in units of 2^`unit`, and scratch space."""

    assignments: Int[Array, "tiles width"]
    total: Block
    unit: Block
    offers: Float[Array, "groups tiles width"]


def _weigher(
    trades: TiledTrades, logits: LogitTables, block: Array, assignments: Array, slices: Block | None
) -> tuple[Callable[[Array, Callable[[list[Block]], Block]], Block], Array, Block]:
    """A function that weighs one group for this block, the number of groups, and the log unit.

    The unit is the weight of the trade's own seat, which spares a pass to find the largest.
    """
    dtype = logits.size_logpmf.dtype
    day, size = (x[block][:, None].astype(jnp.uint32) for x in (trades.day, trades.size))
    log_t, log_1mt = trades.log_t[block].astype(dtype), trades.log_1mt[block].astype(dtype)
    own = jax.tree.map(
        lambda x: x.at[day, assignments.astype(jnp.uint32)].get(mode="clip"), logits.slots
    )
    unit = (
        own.offset
        + logits.size_logpmf[own.dish, size]
        + own.alpha_minus_1 * log_t
        + own.beta_minus_1 * log_1mt
    )

    def weigh(group: Array, reduce: Callable[[list[Block]], Block]) -> Block:
        row = day[:, 0] * (logits.slot.shape[1] // GROUP) + group

        def of_tiles(x: Array) -> Array:
            return x.reshape(-1, GROUP).at[row].get(mode="promise_in_bounds")

        alpha_minus_1, beta_minus_1, offset, slice_bound, dish = map(of_tiles, logits.packed)
        offset += logits.size_logpmf.at[dish, size].get(mode="promise_in_bounds")

        def weights() -> Block:
            terms = []
            for j in range(GROUP):
                x = (
                    offset[:, j, None]
                    + alpha_minus_1[:, j, None] * log_t
                    + beta_minus_1[:, j, None] * log_1mt
                )
                if slices is not None:
                    x = jnp.where(
                        slice_bound[:, j, None] >= slices.astype(dtype), x, random.LOG_ZERO
                    )
                terms.append(exp2((x - unit).astype(jnp.float32)))
            return reduce(terms)

        # Always true. The branch keeps XLA from fusing the gathers into the vectorised loop.
        return lax.cond(trades.filled[block, 0] > 0, weights, lambda: jnp.zeros(unit.shape, "f4"))

    longest = jnp.max(logits.length[day[:, 0]], where=trades.filled[block] > 0, initial=0)
    return weigh, batches(longest, GROUP), unit


def _assign_block(
    key: random.Key,
    trades: TiledTrades,
    logits: LogitTables,
    block: Array,
    assignments: Int[Array, "tiles width"],
    slices: Block | None,
    offers: Float[Array, "groups tiles width"],
) -> AssignedBlock:
    weigh, groups, unit = _weigher(trades, logits, block, assignments, slices)
    bits = random.fold_in(key, trades.places(block))
    within = ((bits & 0x7FFFFFFF).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-31
    between = ((bits >> 32).astype(jnp.int32).astype(jnp.float64) + (2**31 + 0.5)) * 2.0**-32

    def offer(terms: list[Block]) -> Block:
        """The group's total, with its choice in the lowest bits: XLA fuses a single result."""
        *sums, total = itertools.accumulate(terms)
        choice = sum((partial < within * total).astype(jnp.int32) for partial in sums)
        packed = (lax.bitcast_convert_type(total, jnp.int32) & -GROUP) | choice
        return lax.bitcast_convert_type(packed, jnp.float32)

    def add_group(group: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        offers, total = carry
        made = weigh(group, offer)
        return set_row(offers, group, made), total + _without_choice(made)

    offers, total = fori(groups, add_group, (offers, jnp.zeros(bits.shape)))
    place = _pick_group(offers, groups, between * total)
    chosen = logits.slot.at[trades.day[block, :, None], place].get(mode="promise_in_bounds")
    return AssignedBlock(chosen, total, unit, offers)


def _without_choice(offer: Block) -> Block:
    bits = lax.bitcast_convert_type(offer, jnp.int32)
    return lax.bitcast_convert_type(bits & -GROUP, jnp.float32)


def _no_offers(assignments: Assignments, logits: LogitTables) -> Float[Array, "groups tiles width"]:
    return jnp.zeros((logits.slot.shape[1] // GROUP, *assignments.shape[1:]), jnp.float32)


def draw_assignments(
    key: random.Key,
    trades: TiledTrades,
    assignments: Assignments,
    logits: LogitTables,
    slices: Float[Array, "blocks tiles width"] | None = None,
) -> Assignments:
    """Each trade takes a slot of its day's menu, in proportion to the slot's weight for it."""

    def add_block(block: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        drawn, offers = carry
        block_slices = None if slices is None else slices[block]
        seated = _assign_block(key, trades, logits, block, assignments[block], block_slices, offers)
        return set_row(drawn, block, seated.assignments), seated.offers

    return trades.over_blocks(
        add_block, (jnp.zeros_like(assignments), _no_offers(assignments, logits))
    )[0]


def draw_scored_assignments(
    key: random.Key,
    trades: TiledTrades,
    assignments: Assignments,
    logits: LogitTables,
    free: Bool[Array, "blocks tiles width"],
) -> tuple[Assignments, Float[Array, ""]]:
    """`draw_assignments` and the sum of `log_densities` in one pass, for the `free` trades.

    When the menus have moved, a trade's old seat may be so poor a unit that the weights reach the
    top of float32's range. Its block is then weighed again from the seats just drawn, with the
    same random bits.
    """

    def add_block(block: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        drawn, score, offers = carry
        live, blank = free[block], jnp.zeros(assignments.shape[1:])
        seated = lax.while_loop(
            lambda last: (live & (last.total >= _SATURATED)).any(),
            lambda last: _assign_block(
                key, trades, logits, block, last.assignments, None, last.offers
            ),
            AssignedBlock(
                assignments[block],
                blank + _SATURATED,
                blank.astype(logits.size_logpmf.dtype),
                offers,
            ),
        )
        logs = log(seated.total) + seated.unit.astype(float) * math.log(2)
        logs += logits.max_size_logpmf[trades.size[block], None]
        chosen = jnp.where(live, seated.assignments, assignments[block])
        return set_row(drawn, block, chosen), score + logs.sum(where=live), seated.offers

    start = jnp.zeros_like(assignments), jnp.zeros(()), _no_offers(assignments, logits)
    drawn, score, _ = trades.over_blocks(add_block, start)
    return drawn, score


def _pick_group(
    offers: Float[Array, "groups tiles width"], groups: Array, target: Block
) -> Int[Array, "tiles width"]:
    """The place that is offered by the group in which the running total meets `target`."""

    def look(group: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        passed, place = carry
        choice = lax.bitcast_convert_type(offers[group], jnp.uint32) & (GROUP - 1)
        return passed + offers[group], jnp.where(passed < target, group * GROUP + choice, place)

    start = jnp.zeros_like(target), jnp.zeros(target.shape, jnp.uint32)
    return fori(groups, look, start)[1]


def log_densities(
    trades: TiledTrades, assignments: Assignments, logits: LogitTables
) -> Float[Array, " days"]:
    """Each day's Σ log Σ_j weight: the log density of its trades with the indicators summed out."""

    def add_block(block: Array, sums: Array) -> Array:
        weigh, groups, unit = _weigher(trades, logits, block, assignments[block], None)
        total = fori(
            groups,
            lambda group, total: total + weigh(group, lambda terms: sum(terms[1:], terms[0])),
            jnp.zeros(unit.shape),
        )
        logs = log(total) + unit.astype(float) * math.log(2)
        logs += logits.max_size_logpmf[trades.size[block], None]
        return sums.at[trades.day[block]].add(logs.sum(1, where=trades.live(block)))

    return trades.over_blocks(add_block, jnp.zeros(len(trades.day_counts)))
