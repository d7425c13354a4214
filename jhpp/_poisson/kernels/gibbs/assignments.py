"""This module makes one categorical draw for each trade, which is nearly all of an epoch's work.

The trades fill the vector lanes, and a day's slots are taken in groups of `GROUP`. One fused loop
adds a group's weights to each trade's running total, and draws whether one of the group's slots
replaces the trade's choice so far. No array of trades × slots is ever stored, and the loop ends at
the last eligible slot of any day in the block.
"""

import functools
import itertools
import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Integer, UInt32

from jhpp._jaxext import random
from jhpp._jaxext.loops import batches, fori, set_row
from jhpp._jaxext.special import EXP2_RANGE, exp2, log
from jhpp._jaxext.vectorizing import is_vectorized
from jhpp._poisson.kernels.gibbs.logits import GROUP, LogitTables
from jhpp._poisson.kernels.tiles import TiledTrades
from jhpp._poisson.model.densities import TimeTerms, log_time_density

Block = Float[Array, "tiles width"]
Assignments = Int[Array, "blocks tiles width"]

_TOTALS = 2.0 ** (EXP2_RANGE[0] + 45), 2.0 ** (EXP2_RANGE[1] - 1)
"""A total weight in this range is unaffected by the way that `exp2` clamps its argument."""
_CHOICES = 2 * GROUP
"""A total's lowest bits store one of this many codes for the choice within a group.

The code 0 keeps the choice so far, and any other is a slot's position in the group, from 1.
"""


class Weighed(NamedTuple):
    """This holds each trade's choice and total weight, after the pass over one block of trades.

    Attributes:
        entry: The entry that each trade drew from its day's row of `LogitTables`.
        total: The sum of each trade's weights over the slots, divided by 2^`unit`.
        unit: The base-2 log of each trade's scale, which keeps `total` within float32's range.
    """

    entry: UInt32[Array, "tiles width"]
    total: Block
    unit: Block

    def log_total(self) -> Block:
        return log(self.total.astype(float)) + self.unit.astype(float) * math.log(2)

    def in_unit(self, unit: Block) -> "Weighed":
        """Return this result with its totals rescaled to `unit`, which is at least the old unit."""
        return Weighed(self.entry, self.total * exp2((self.unit - unit).astype(jnp.float32)), unit)


class _BlockLogits:
    """This computes the base-2 log weights of one block's trades."""

    def __init__(
        self, trades: TiledTrades, logits: LogitTables, block: Array, slices: Block | None
    ) -> None:
        self.logits, dtype = logits, logits.times.dtype
        # Split the rows here, since in the loop over groups a GPU would launch a kernel for each.
        self.terms = tuple(logits.times) if is_vectorized() else logits.times
        self.day, self.size = (x[block].astype(jnp.uint32) for x in (trades.day, trades.size))
        self.times = trades.log_t[block].astype(dtype), trades.log_1mt[block].astype(dtype)
        self.slices = None if slices is None else slices.astype(dtype)
        self.length = jnp.max(logits.length[self.day], where=trades.filled[block] > 0, initial=0)

    def gather(self, index: Array, count: int) -> tuple[TimeTerms, Float[Array, "tiles count"]]:
        """Return the terms and slice bounds of `count` consecutive entries of each tile's day.

        The first of those entries is number `index * count`.
        """
        logits = self.logits
        row = self.day * (logits.slot.shape[1] // count) + index

        def entries(x: Array) -> Array:
            return x.reshape(-1, count).at[row].get(mode="promise_in_bounds")

        offset, *others = map(entries, self.terms)
        sizes = logits.size_logpmf.at[entries(logits.dish), self.size[:, None]]
        offset += sizes.get(mode="promise_in_bounds")
        return TimeTerms(offset, *others), entries(logits.slice_bound)

    def of_entry(self, terms: TimeTerms, bounds: Array, j: int) -> Block:
        own = TimeTerms._make(None if x is None else x[:, j, None] for x in terms)
        logs = log_time_density(own, *self.times)
        if self.slices is not None:
            logs = jnp.where(bounds[:, j, None] >= self.slices, logs, random.LOG_ZERO)
        return logs * math.log2(math.e)

    def raise_to_entry(self, entry: Array, largest: Block) -> Block:
        return jnp.maximum(largest, self.of_entry(*self.gather(entry, 1), 0))


def _weigh(
    keys: UInt32[Array, "groups 2"] | None,
    trades: TiledTrades,
    logits: LogitTables,
    block: Array,
    live: Bool[Array, "tiles width"],
    slices: Block | None = None,
) -> Weighed:
    """Sum each trade's weights over the slots, and also draw a slot if `keys` is given.

    The unscaled weights nearly always lie in float32's range, so a CPU does not first search for
    the largest. If a `live` trade's total is out of range, the block is computed again with each
    trade's weights divided by its largest. The vectorized path needs no second attempt, because it
    always divides each trade's weights by its largest so far.
    """
    logs = _BlockLogits(trades, logits, block, slices)

    def add_group(group: Array, so_far: Weighed) -> Weighed:
        gathered = logs.gather(group, GROUP)
        if is_vectorized():
            entries = (logs.of_entry(*gathered, j) for j in range(GROUP))
            so_far = so_far.in_unit(functools.reduce(jnp.maximum, entries, so_far.unit))

        def total_and_choice() -> Integer[Array, "tiles width"]:
            """Pack the total and the choice in one word, since XLA fuses only a single result."""
            exponents = (logs.of_entry(*gathered, j) - so_far.unit for j in range(GROUP))
            weights = (exp2(x.astype(jnp.float32)) for x in exponents)
            *sums, total = itertools.accumulate(weights, initial=so_far.total)
            word = (lax.bitcast_convert_type(total, jnp.int32) + _CHOICES // 2) & -_CHOICES
            if keys is None:
                return word
            target = random.uniform_at(keys[group], trades.places(block)) * total
            return word + sum((partial < target).astype(jnp.int32) for partial in sums)

        if is_vectorized():
            word = total_and_choice()
        else:  # The condition is always true. It stops XLA fusing the gathers into a CPU's loop.
            word = lax.cond(logs.length > 0, total_and_choice, lambda: jnp.zeros(live.shape, "i4"))
        choice = (word & (_CHOICES - 1)).astype(jnp.uint32)
        # This uses a product and a maximum, since `where` would compile to a mispredicted branch.
        entry = jnp.maximum(so_far.entry, (choice > 0) * (group * GROUP + choice - 1))
        return Weighed(entry, lax.bitcast_convert_type(word & -_CHOICES, jnp.float32), so_far.unit)

    def attempt(carry: tuple[Array, Array, Weighed]) -> tuple[Array, Array, Weighed]:
        turn = carry[0]
        unit = fori(
            turn * logs.length,
            logs.raise_to_entry,
            jnp.where(turn > 0, random.LOG_ZERO, blank.unit),
        )
        found = fori(batches(logs.length, GROUP), add_group, blank._replace(unit=unit))
        is_lost = live & ((found.total < _TOTALS[0]) | (found.total > _TOTALS[1]))
        return turn + 1, (turn == 0) & (is_lost.astype(jnp.int32).max(0).max() > 0), found

    blank = Weighed._make(jnp.zeros(live.shape, x) for x in ("u4", "f4", logits.times.dtype))
    if is_vectorized():
        lowest = blank._replace(unit=blank.unit - jnp.inf)
        return fori(batches(logs.length, GROUP), add_group, lowest)
    start = jnp.int32(0), jnp.array(True), blank
    return lax.while_loop(lambda carry: carry[1], attempt, start)[2]


def _group_keys(key: random.Key, logits: LogitTables) -> UInt32[Array, "groups 2"]:
    return random.stacked_halves(random.key_grid(key, logits.slot.shape[1] // GROUP))


def _slots(
    trades: TiledTrades, logits: LogitTables, block: Array, weighed: Weighed
) -> Int[Array, "tiles width"]:
    first = trades.day[block, :, None].astype(jnp.uint32) * logits.slot.shape[1]
    return logits.slot.ravel().at[first + weighed.entry].get(mode="promise_in_bounds")


def draw_assignments(
    key: random.Key,
    trades: TiledTrades,
    logits: LogitTables,
    slices: Float[Array, "blocks tiles width"] | None = None,
) -> Assignments:
    """Draw each trade's slot from its day's logits.

    If `slices` is given, a trade chooses only among the slots whose weights reach its slice.
    """
    keys = _group_keys(key, logits)

    def add_block(block: Array, drawn: Array) -> Array:
        own = None if slices is None else slices[block]
        weighed = _weigh(keys, trades, logits, block, trades.live(block), own)
        return set_row(drawn, block, _slots(trades, logits, block, weighed))

    return trades.over_blocks(add_block, jnp.zeros(trades.log_t.shape, jnp.int32))


def draw_scored_assignments(
    key: random.Key,
    trades: TiledTrades,
    logits: LogitTables,
    is_active: Bool[Array, "blocks tiles width"],
) -> tuple[Assignments, Float[Array, "blocks tiles"]]:
    """Draw the active trades' slots, and sum their log densities by tile, in a single pass.

    The slots are drawn as in `draw_assignments`, and the densities are as in `log_densities`.
    """
    keys = _group_keys(key, logits)

    def add_block(block: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (drawn, scores), live = carry, is_active[block]
        weighed = _weigh(keys, trades, logits, block, live)
        drawn = set_row(drawn, block, _slots(trades, logits, block, weighed))
        return drawn, set_row(scores, block, weighed.log_total().sum(1, where=live))

    start = jnp.zeros(is_active.shape, jnp.int32), jnp.zeros(trades.day.shape)
    return trades.over_blocks(add_block, start)


def log_densities(trades: TiledTrades, logits: LogitTables) -> Float[Array, " days"]:
    """Return the log density of each day's trades, with their assignments summed out.

    It is the sum, over the trades, of the log of each trade's total weight on all the slots.
    """

    def add_block(block: Array, sums: Array) -> Array:
        live = trades.live(block)
        logs = _weigh(None, trades, logits, block, live).log_total()
        return trades.add_by_day(sums, block, logs.sum(1, where=live))

    return trades.over_blocks(add_block, jnp.zeros(len(trades.day_counts)))
