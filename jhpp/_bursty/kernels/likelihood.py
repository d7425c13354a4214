"""The days' log likelihood on padded arrays: the fast form of `model/days.py`.

A *row* is one split of one day, or of several days on which it came out alike. A *tile* is a few
rows of one channel, stock and split, which share their parameters. A *block* is a cache's worth of
tiles. The cost follows the rows, and not the trades.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jhpp._bursty.model.days import LOG_CONCENTRATIONS, MAX_LOGIT
from jhpp._bursty.model.prior import Scatter
from jhpp._jaxext.log_beta import log_beta
from jhpp._jaxext.random import LOG_ZERO
from jhpp._jaxext.special import simd_log, simd_softplus


class Rows(NamedTuple):
    """Tiles run along the last axis, which is the one that is split over devices.

    Attributes:
        left, right: The two sides' counts. For bars, the logs of their shares, with `LOG_ZERO` for
            an empty side.
        offset: For extra lots, the logit of the trades' split. For bars, the log of the volume
            that is split, relative to a usual day's.
        by_amount, by_size: What the `Scatter` of those names multiply.
        weight: How many days the row stands for. It is 0 for padding.
        index: Each tile's place in an array over (channel, stock, split).
    """

    left: Float[Any, "blocks lanes tiles"]
    right: Float[Any, "blocks lanes tiles"]
    offset: Float[Any, "blocks lanes tiles"]
    by_amount: Float[Any, "blocks lanes tiles"]
    by_size: Float[Any, "blocks lanes tiles"]
    weight: Float[Any, "blocks lanes tiles"]
    index: Int[Any, "blocks 1 tiles"]


class DayIndex(NamedTuple):
    """Which rows make up each day's log likelihood.

    Attributes:
        row: For each split of each day, its flat place in the rows.
        day: Its day, in order. Padding has a day past the last.
        constant: Each day's terms that depend on no parameter.
    """

    row: Int[Any, " entries"]
    day: Int[Any, " entries"]
    constant: Float[Any, " days"]


class SplitTable(NamedTuple):
    """The splits of every layout, end to end. `design` maps a `Scatter` to a log concentration.

    `left` and `right` are those of `Splits`, times the cells' widths.
    """

    left: Float[Any, "cells splits"]
    right: Float[Any, "cells splits"]
    design: Float[Any, "parameters splits"]


class _TileParameters(NamedTuple):
    logit: Array
    log_concentration: Array
    scatter: Scatter


def mean_logits(
    log_curves: Float[Array, "channels stocks cells"], table: SplitTable
) -> Float[Array, "channels stocks splits"]:
    """The stocks' own splits. Those of the extra lots are relative to those of the trades."""
    logs = log_curves.at[1:].add(log_curves[:1])
    heights = jnp.exp((logs - lax.stop_gradient(logs.max(-1, keepdims=True))).clip(min=-300))
    logits = simd_log((heights @ table.left) / (heights @ table.right))
    return logits.at[1:].add(-logits[:1])


def log_likelihood(
    logits: Float[Array, "channels stocks splits"],
    scatter: Float[Array, "channels stocks parameters"],
    table: SplitTable,
    rows: Rows,
    is_binned: bool,
) -> Float[Array, ""]:
    """Of all the days, less terms that depend on no parameter."""
    return _sum_blocks(is_binned, _by_tile(logits, scatter, table, rows), rows)


def row_log_likelihoods(
    logits: Float[Array, "channels stocks splits"],
    scatter: Float[Array, "channels stocks parameters"],
    table: SplitTable,
    rows: Rows,
    is_binned: bool,
) -> Float[Array, "blocks lanes tiles"]:
    """The same for each row, counted once."""
    blocks = _by_tile(logits, scatter, table, rows), rows
    return lax.map(lambda block: _of_block(*block, is_binned), blocks)


def _by_tile(logits: Array, scatter: Array, table: SplitTable, rows: Rows) -> _TileParameters:
    stock = rows.index // logits.shape[-1]
    named = Scatter.of(scatter.reshape(-1, scatter.shape[-1]))
    named = named._replace(at_open=None, at_close=None, by_depth=None)

    def gather(x: Array, index: Array) -> Array:
        return x.ravel().at[index].get(mode="promise_in_bounds")

    return _TileParameters(
        gather(logits, rows.index),
        gather(scatter @ table.design, rows.index),
        jax.tree.map(partial(gather, index=stock), named),
    )


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _sum_blocks(is_binned: bool, tiles: _TileParameters, rows: Rows) -> Array:
    return _sum_blocks_forward(is_binned, tiles, rows)[0]


def _sum_blocks_forward(
    is_binned: bool, tiles: _TileParameters, rows: Rows
) -> tuple[Array, _TileParameters]:
    """Each block's slopes are taken while it is in the cache, so that no row's are stored."""

    def of_block(block: tuple[_TileParameters, Rows]) -> tuple[Array, _TileParameters]:
        own, some = block
        values, pull_back = jax.vjp(partial(_of_block, rows=some, is_binned=is_binned), own)
        return (values * some.weight).sum(0), pull_back(some.weight)[0]

    values, slopes = lax.map(of_block, (tiles, rows))
    return values.sum(), slopes


def _sum_blocks_backward(_: bool, slopes: _TileParameters, scale: Array) -> tuple[Any, None]:
    return jax.tree.map(lambda x: scale * x, slopes), None


_sum_blocks.defvjp(_sum_blocks_forward, _sum_blocks_backward)


def _of_block(tiles: _TileParameters, rows: Rows, is_binned: bool) -> Float[Array, "lanes tiles"]:
    own = tiles.scatter
    logs = tiles.log_concentration + own.by_amount * rows.by_amount + own.by_size * rows.by_size
    concentrations = [jnp.exp(x.clip(*LOG_CONCENTRATIONS)) for x in (logs, logs - own.log_widening)]
    terms = _of_volumes if is_binned else _of_counts
    narrow, wide = terms(tiles, rows, concentrations)
    return narrow + simd_softplus(own.wide_logit + wide - narrow) - simd_softplus(own.wide_logit)


def _of_counts(tiles: _TileParameters, rows: Rows, concentrations: list[Array]) -> list[Array]:
    """Beta-binomials."""
    odds = jnp.exp((tiles.logit + rows.offset).clip(-MAX_LOGIT, MAX_LOGIT))
    shapes = [(c * odds / (1 + odds), c / (1 + odds)) for c in concentrations]
    return [log_beta(a + rows.left, b + rows.right) - log_beta(a, b) for a, b in shapes]


def _of_volumes(tiles: _TileParameters, rows: Rows, concentrations: list[Array]) -> list[Array]:
    """Betas, with atoms where a side is empty."""
    own, logit = tiles.scatter, tiles.logit.clip(-MAX_LOGIT, MAX_LOGIT)
    log_p, log_q = -simd_softplus(-logit), -simd_softplus(logit)
    others = 1 / (jnp.exp(-own.log_trades - rows.offset) + jnp.exp(-own.log_max_trades))
    others = jnp.maximum(others, math.exp(-MAX_LOGIT))
    p, q = (-jnp.exp(x) * jnp.expm1(others * x) for x in (log_p, log_q))
    no_left, no_right = rows.left <= LOG_ZERO, rows.right <= LOG_ZERO
    one_sided = (1 + others) * jnp.where(no_right, log_p, log_q)
    left, right = (jnp.where(no_left | no_right, 0, x) for x in (rows.left, rows.right))
    shapes = [(c * p / (p + q), c * q / (p + q)) for c in concentrations]
    shared = [simd_log(p + q) + a * left + b * right - log_beta(a, b) for a, b in shapes]
    return [jnp.where(no_left | no_right, one_sided, x) for x in shared]
