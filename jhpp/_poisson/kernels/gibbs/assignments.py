"""Each trade's assignment: one categorical draw a trade, and nearly all of an epoch's work.

Trades fill the vector lanes, and a day's slots are taken `GROUP` at a time. One fused loop adds a
group's weights to each trade's total, and draws whether one of its slots replaces the choice so
far. So no array of trades × slots is stored, and the loop ends at the day's last eligible slot.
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
"""A total in this range has lost nothing by `exp2`'s own."""
_CHOICES = 2 * GROUP
"""A total's lowest bits hold a choice: 0 to keep the one so far, or a slot's number from 1."""


class Weighed(NamedTuple):
    """The result of the pass over one block of trades.

    Attributes:
        entry: The entry of its day's `LogitTables` that each trade drew.
        total: The sum of each trade's weights over the slots, divided by 2^`unit`.
    """

    entry: UInt32[Array, "tiles width"]
    total: Block
    unit: Block

    def log_total(self) -> Block:
        return log(self.total.astype(float)) + self.unit.astype(float) * math.log(2)

    def in_unit(self, unit: Block) -> "Weighed":
        """Return the same result in a larger unit."""
        return Weighed(self.entry, self.total * exp2((self.unit - unit).astype(jnp.float32)), unit)


class _BlockLogits:
    """The base-2 log weights of one block's trades."""

    def __init__(
        self, trades: TiledTrades, logits: LogitTables, block: Array, slices: Block | None
    ) -> None:
        self.logits, dtype = logits, logits.times.dtype
        # Each row that was sliced off inside the loop over groups would cost a GPU a kernel there.
        self.terms = tuple(logits.times) if is_vectorized() else logits.times
        self.day, self.size = (x[block].astype(jnp.uint32) for x in (trades.day, trades.size))
        self.times = trades.log_t[block].astype(dtype), trades.log_1mt[block].astype(dtype)
        self.slices = None if slices is None else slices.astype(dtype)
        self.length = jnp.max(logits.length[self.day], where=trades.filled[block] > 0, initial=0)

    def gather(self, index: Array, count: int) -> tuple[TimeTerms, Float[Array, "tiles count"]]:
        """The terms and the slice bounds of each tile's entries, in the run `index` of `count`."""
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
    """Sum each trade's weights, and draw one of them if there are `keys`.

    The weights nearly always lie in float32's range as they are, which spares a pass to find the
    largest. If those of a `live` trade do not, the block is weighed again in units of the largest.
    The vectorized path never goes again, as it keeps each trade in units of its largest so far.
    """
    logs = _BlockLogits(trades, logits, block, slices)

    def add_group(group: Array, so_far: Weighed) -> Weighed:
        gathered = logs.gather(group, GROUP)
        if is_vectorized():
            entries = (logs.of_entry(*gathered, j) for j in range(GROUP))
            so_far = so_far.in_unit(functools.reduce(jnp.maximum, entries, so_far.unit))

        def total_and_choice() -> Integer[Array, "tiles width"]:
            """In one word, as XLA fuses a single result."""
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
        else:  # The test always holds. It keeps XLA from fusing the gathers into a CPU's loop.
            word = lax.cond(logs.length > 0, total_and_choice, lambda: jnp.zeros(live.shape, "i4"))
        choice = (word & (_CHOICES - 1)).astype(jnp.uint32)
        # A product and a maximum, as a choice here would compile to a branch that is mispredicted.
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
    """Draw each trade's slot from its day's logits, among those above its slice if it has one."""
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
    """For the active trades, `draw_assignments` and each tile's share of `log_densities`."""
    keys = _group_keys(key, logits)

    def add_block(block: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (drawn, scores), live = carry, is_active[block]
        weighed = _weigh(keys, trades, logits, block, live)
        drawn = set_row(drawn, block, _slots(trades, logits, block, weighed))
        return drawn, set_row(scores, block, weighed.log_total().sum(1, where=live))

    start = jnp.zeros(is_active.shape, jnp.int32), jnp.zeros(trades.day.shape)
    return trades.over_blocks(add_block, start)


def log_densities(trades: TiledTrades, logits: LogitTables) -> Float[Array, " days"]:
    """Each day's Σ log Σ_j weight: the log density of its trades, assignments summed out."""

    def add_block(block: Array, sums: Array) -> Array:
        live = trades.live(block)
        logs = _weigh(None, trades, logits, block, live).log_total()
        return trades.add_by_day(sums, block, logs.sum(1, where=live))

    return trades.over_blocks(add_block, jnp.zeros(len(trades.day_counts)))
