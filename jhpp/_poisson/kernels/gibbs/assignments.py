"""Each trade's assignment: one categorical draw a trade, and nearly all of an epoch's work.

Trades fill the vector lanes, and a day's slots are taken `GROUP` at a time. One fused loop gives a
group's total weight and a candidate slot within it, and a second draw picks the group. So no array
of trades × slots is ever stored, and the loop ends at the day's last eligible slot.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Integer

from jhpp._jaxext import random
from jhpp._jaxext.loops import batches, fori, set_row
from jhpp._jaxext.special import EXP2_RANGE, exp2, log
from jhpp._poisson.kernels.gibbs.logits import GROUP, LogitTables
from jhpp._poisson.kernels.tiles import TiledTrades

Block = Float[Array, "tiles width"]
Assignments = Int[Array, "blocks tiles width"]

_SATURATED = 2.0 ** (EXP2_RANGE[1] - 1)


class AssignedBlock(NamedTuple):
    """The result of the pass over one block of trades.

    Attributes:
        assignments: Each trade's new slot.
        total: The sum of each trade's weights over the slots, divided by 2^`unit`.
        unit: The base-2 log weight of each trade's previous slot.
        candidates: Scratch space: each group's total weight, with its choice in the lowest bits.
    """

    assignments: Int[Array, "tiles width"]
    total: Block
    unit: Block
    candidates: Float[Array, "groups tiles width"]


def _weigher(
    trades: TiledTrades, logits: LogitTables, block: Array, assignments: Array, slices: Block | None
) -> tuple[Callable[[Array, Callable[[list[Block]], Block]], Block], Array, Block]:
    """A function that weighs one group for this block, the number of groups, and the log unit.

    The unit is the weight of the trade's current slot, which spares a pass to find the largest.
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

        def gather_group(x: Array) -> Array:
            return x.reshape(-1, GROUP).at[row].get(mode="promise_in_bounds")

        alpha_minus_1, beta_minus_1, offset, slice_bound, dish = map(gather_group, logits.packed)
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
    candidates: Float[Array, "groups tiles width"],
) -> AssignedBlock:
    weigh, groups, unit = _weigher(trades, logits, block, assignments, slices)
    bits = random.fold_in(key, trades.places(block))
    within = ((bits & 0x7FFFFFFF).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-31
    between = ((bits >> 32).astype(jnp.int32).astype(jnp.float64) + (2**31 + 0.5)) * 2.0**-32

    def candidate(terms: list[Block]) -> Block:
        """The group's total, with its choice in the lowest bits: XLA fuses a single result."""
        *sums, total = itertools.accumulate(terms)
        choice = sum((partial < within * total).astype(jnp.int32) for partial in sums)
        packed = (lax.bitcast_convert_type(total, jnp.int32) & -GROUP) | choice
        return lax.bitcast_convert_type(packed, jnp.float32)

    def add_group(group: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        candidates, total = carry
        made = weigh(group, candidate)
        return set_row(candidates, group, made), total + _without_choice(made)

    candidates, total = fori(groups, add_group, (candidates, jnp.zeros(bits.shape)))
    place = _pick_group(candidates, groups, between * total)
    chosen = logits.slot.at[trades.day[block, :, None], place].get(mode="promise_in_bounds")
    return AssignedBlock(chosen, total, unit, candidates)


def _without_choice(candidate: Block) -> Block:
    bits = lax.bitcast_convert_type(candidate, jnp.int32)
    return lax.bitcast_convert_type(bits & -GROUP, jnp.float32)


def _no_candidates(
    assignments: Assignments, logits: LogitTables
) -> Float[Array, "groups tiles width"]:
    return jnp.zeros((logits.slot.shape[1] // GROUP, *assignments.shape[1:]), jnp.float32)


def draw_assignments(
    key: random.Key,
    trades: TiledTrades,
    assignments: Assignments,
    logits: LogitTables,
    slices: Float[Array, "blocks tiles width"] | None = None,
) -> Assignments:
    """Draw each trade's slot from its day's logits, among those above its slice if it has one."""

    def add_block(block: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        drawn, candidates = carry
        block_slices = None if slices is None else slices[block]
        assigned = _assign_block(
            key, trades, logits, block, assignments[block], block_slices, candidates
        )
        return set_row(drawn, block, assigned.assignments), assigned.candidates

    return trades.over_blocks(
        add_block, (jnp.zeros_like(assignments), _no_candidates(assignments, logits))
    )[0]


def draw_scored_assignments(
    key: random.Key,
    trades: TiledTrades,
    assignments: Assignments,
    logits: LogitTables,
    is_active: Bool[Array, "blocks tiles width"],
) -> tuple[Assignments, Float[Array, ""]]:
    """`draw_assignments` and the sum of `log_densities` in one pass, for the active trades.

    After a large change in the logits, a trade's old slot may be so poor a unit that the weights
    reach the top of float32's range. Its block is then weighed again from the assignments just
    drawn, with the same random bits.
    """

    def add_block(block: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        drawn, score, candidates = carry
        live, blank = is_active[block], jnp.zeros(assignments.shape[1:])
        assigned = lax.while_loop(
            lambda last: (live & (last.total >= _SATURATED)).any(),
            lambda last: _assign_block(
                key, trades, logits, block, last.assignments, None, last.candidates
            ),
            AssignedBlock(
                assignments[block],
                blank + _SATURATED,
                blank.astype(logits.size_logpmf.dtype),
                candidates,
            ),
        )
        logs = log(assigned.total) + assigned.unit.astype(float) * math.log(2)
        logs += logits.max_size_logpmf[trades.size[block], None]
        chosen = jnp.where(live, assigned.assignments, assignments[block])
        return set_row(drawn, block, chosen), score + logs.sum(where=live), assigned.candidates

    start = jnp.zeros_like(assignments), jnp.zeros(()), _no_candidates(assignments, logits)
    drawn, score, _ = trades.over_blocks(add_block, start)
    return drawn, score


def _pick_group(
    candidates: Float[Array, "groups tiles width"], groups: Array, target: Block
) -> Integer[Array, "tiles width"]:
    """The packed index of the candidate of the group where the running total meets `target`."""

    def look(group: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        passed, place = carry
        choice = lax.bitcast_convert_type(candidates[group], jnp.uint32) & (GROUP - 1)
        # A product and a maximum, as a choice here would compile to a branch that is mispredicted.
        later = (passed < target) * (group * GROUP + choice)
        return passed + candidates[group], jnp.maximum(place, later)

    start = jnp.zeros_like(target), jnp.zeros(target.shape, jnp.uint32)
    return fori(groups, look, start)[1]


def log_densities(
    trades: TiledTrades, assignments: Assignments, logits: LogitTables
) -> Float[Array, " days"]:
    """Each day's Σ log Σ_j weight: the log density of its trades, assignments summed out."""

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
