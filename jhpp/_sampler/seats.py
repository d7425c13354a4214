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

from jhpp._model.special import EXP2_RANGE, exp2, log
from jhpp._sampler import random
from jhpp._sampler.loops import batches, put, repeat
from jhpp._sampler.menus import GROUP, Menus
from jhpp._sampler.trades import Trades

Block = Float[Array, "tiles width"]
Seats = Int[Array, "blocks tiles width"]

_SATURATED = 2.0 ** (EXP2_RANGE[1] - 1)


class Seated(NamedTuple):
    """A block's new seats, each trade's total weight in units of 2^`unit`, and scratch space."""

    seats: Int[Array, "tiles width"]
    total: Block
    unit: Block
    offers: Float[Array, "groups tiles width"]


def _weigher(
    trades: Trades, menus: Menus, block: Array, seats: Array, slices: Block | None
) -> tuple[Callable[[Array, Callable[[list[Block]], Block]], Block], Array, Block]:
    """A function that weighs one group for this block, the number of groups, and the log unit.

    The unit is the weight of the trade's own seat, which spares a pass to find the largest.
    """
    dtype = menus.marks.dtype
    day, size = (x[block][:, None].astype(jnp.uint32) for x in (trades.day, trades.size))
    log_t, log_1mt = trades.log_t[block].astype(dtype), trades.log_1mt[block].astype(dtype)
    own = jax.tree.map(lambda x: x.at[day, seats.astype(jnp.uint32)].get(mode="clip"), menus.slots)
    unit = own.offset + menus.marks[own.dish, size] + own.early * log_t + own.late * log_1mt

    def weigh(group: Array, reduce: Callable[[list[Block]], Block]) -> Block:
        row = day[:, 0] * (menus.slot.shape[1] // GROUP) + group

        def of_tiles(x: Array) -> Array:
            return x.reshape(-1, GROUP).at[row].get(mode="promise_in_bounds")

        early, late, offset, bar, dish = map(of_tiles, menus.packed)
        offset += menus.marks.at[dish, size].get(mode="promise_in_bounds")

        def weights() -> Block:
            terms = []
            for j in range(GROUP):
                x = offset[:, j, None] + early[:, j, None] * log_t + late[:, j, None] * log_1mt
                if slices is not None:
                    x = jnp.where(bar[:, j, None] >= slices.astype(dtype), x, random.NEVER)
                terms.append(exp2((x - unit).astype(jnp.float32)))
            return reduce(terms)

        # Always true. The branch keeps XLA from fusing the gathers into the vectorised loop.
        return lax.cond(trades.filled[block, 0] > 0, weights, lambda: jnp.zeros(unit.shape, "f4"))

    longest = jnp.max(menus.length[day[:, 0]], where=trades.filled[block] > 0, initial=0)
    return weigh, batches(longest, GROUP), unit


def _seat_block(
    key: random.Key,
    trades: Trades,
    menus: Menus,
    block: Array,
    seats: Int[Array, "tiles width"],
    slices: Block | None,
    offers: Float[Array, "groups tiles width"],
) -> Seated:
    weigh, groups, unit = _weigher(trades, menus, block, seats, slices)
    bits = random.fold(key, trades.places(block))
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
        return put(offers, group, made), total + _without_choice(made)

    offers, total = repeat(groups, add_group, (offers, jnp.zeros(bits.shape)))
    place = _pick_group(offers, groups, between * total)
    chosen = menus.slot.at[trades.day[block, :, None], place].get(mode="promise_in_bounds")
    return Seated(chosen, total, unit, offers)


def _without_choice(offer: Block) -> Block:
    bits = lax.bitcast_convert_type(offer, jnp.int32)
    return lax.bitcast_convert_type(bits & -GROUP, jnp.float32)


def _no_offers(seats: Seats, menus: Menus) -> Float[Array, "groups tiles width"]:
    return jnp.zeros((menus.slot.shape[1] // GROUP, *seats.shape[1:]), jnp.float32)


def draw_seats(
    key: random.Key,
    trades: Trades,
    seats: Seats,
    menus: Menus,
    slices: Float[Array, "blocks tiles width"] | None = None,
) -> Seats:
    """Each trade takes a slot of its day's menu, in proportion to the slot's weight for it."""

    def add_block(block: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        drawn, offers = carry
        block_slices = None if slices is None else slices[block]
        seated = _seat_block(key, trades, menus, block, seats[block], block_slices, offers)
        return put(drawn, block, seated.seats), seated.offers

    return trades.over_blocks(add_block, (jnp.zeros_like(seats), _no_offers(seats, menus)))[0]


def draw_scored_seats(
    key: random.Key,
    trades: Trades,
    seats: Seats,
    menus: Menus,
    free: Bool[Array, "blocks tiles width"],
) -> tuple[Seats, Float[Array, ""]]:
    """`draw_seats` and the sum of `log_densities` in one pass, for the trades that are `free`.

    When the menus have moved, a trade's old seat may be so poor a unit that the weights reach the
    top of float32's range. Its block is then weighed again from the seats just drawn, with the
    same random bits.
    """

    def add_block(block: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        drawn, score, offers = carry
        live, blank = free[block], jnp.zeros(seats.shape[1:])
        seated = lax.while_loop(
            lambda last: (live & (last.total >= _SATURATED)).any(),
            lambda last: _seat_block(key, trades, menus, block, last.seats, None, last.offers),
            Seated(seats[block], blank + _SATURATED, blank.astype(menus.marks.dtype), offers),
        )
        logs = log(seated.total) + seated.unit.astype(float) * math.log(2)
        logs += menus.best_mark[trades.size[block], None]
        chosen = jnp.where(live, seated.seats, seats[block])
        return put(drawn, block, chosen), score + logs.sum(where=live), seated.offers

    start = jnp.zeros_like(seats), jnp.zeros(()), _no_offers(seats, menus)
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
    return repeat(groups, look, start)[1]


def log_densities(trades: Trades, seats: Seats, menus: Menus) -> Float[Array, " days"]:
    """Each day's Σ log Σ_j weight: the log density of its trades with the indicators summed out."""

    def add_block(block: Array, sums: Array) -> Array:
        weigh, groups, unit = _weigher(trades, menus, block, seats[block], None)
        total = repeat(
            groups,
            lambda group, total: total + weigh(group, lambda terms: sum(terms[1:], terms[0])),
            jnp.zeros(unit.shape),
        )
        logs = log(total) + unit.astype(float) * math.log(2)
        logs += menus.best_mark[trades.size[block], None]
        return sums.at[trades.day[block]].add(logs.sum(1, where=trades.live(block)))

    return trades.over_blocks(add_block, jnp.zeros(len(trades.day_counts)))
