"""This module computes the log likelihood on padded arrays. It is the fast form of `model/days.py`.

A *row* is one split of one day, or of several days on which that split had the same data. A *tile*
is a few rows of one channel, stock and split, which share their parameters, and a *lane* is a row's
position in its tile. A *block* is as many tiles as fit in the CPU's cache or, on the vectorized
path, in the memory budget. The cost grows with the number of rows, not of trades.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jhpp._bursty.kernels.beta import log_beta_binomial, log_beta_density, series_softplus
from jhpp._bursty.model.days import LOG_CONCENTRATIONS, MAX_LOGIT, MAX_SHORTFALL, MIN_LOG_HEIGHT
from jhpp._bursty.model.prior import N_NAMED, Scatter
from jhpp._jaxext.segments import take
from jhpp._jaxext.special import simd_log

BLOCKS_A_BATCH = 8
"""Blocks are processed in batches of this many, if there are at least two batches. The number of
blocks is then padded to a multiple of it."""


class Rows(NamedTuple):
    """This holds the data of every row. The last axis indexes tiles, and is sharded over devices.

    Attributes:
        left, right: The observed shares of the two sides.
        whole: The amount being split. For bars, it is relative to a usual day's volume.
        offset: For extra lots, the logit of the trades' observed split. It is None for bars.
        by_amount, by_size: The covariates that the `Scatter` fields of these names multiply. For
            bars, `by_size` is None.
        lean, inverse_share: The two results of `trend_covariates`.
        weight: The number of days that the row stands for. It is 0 for padding.
        split: Each tile's flat index into an array over (channel, stock, split).
    """

    left: Float[Any, "*blocks lanes tiles"]
    right: Float[Any, "*blocks lanes tiles"]
    whole: Float[Any, "*blocks lanes tiles"]
    offset: Float[Any, "*blocks lanes tiles"] | None
    by_amount: Float[Any, "*blocks lanes tiles"]
    by_size: Float[Any, "*blocks lanes tiles"] | None
    lean: Float[Any, "*blocks lanes tiles"]
    inverse_share: Float[Any, "*blocks lanes tiles"]
    weight: Float[Any, "*blocks lanes tiles"]
    split: Int[Any, "*blocks 1 tiles"]


class DayIndex(NamedTuple):
    """This lists the rows that make up each day's log likelihood.

    Attributes:
        row: The flat index into the rows of each split of each day. Padding is out of bounds.
        constant: The sum of each day's terms that depend on no parameter.
    """

    row: Int[Any, "days entries"]
    constant: Float[Any, " days"]


class SplitTable(NamedTuple):
    """This lists the splits of every layout, one layout after another.

    Attributes:
        left, right: The fields of `Splits` with these names, times the cells' widths.
        design: The matrix that maps a `Scatter` vector to each split's log concentration.
        parent, side: The fields of `Splits` with these names. `parent` indexes this table.
        tiles: For each entry of an array over (channel, stock, split), the flat indices of the
            tiles that read it. Padding is out of bounds. Only the vectorized path has this field.
    """

    left: Float[Any, "cells splits"]
    right: Float[Any, "cells splits"]
    design: Float[Any, "parameters splits"]
    parent: Int[Any, " splits"]
    side: Float[Any, " splits"]
    tiles: Int[Any, "places most"] | None = None

    @property
    def is_vectorized(self) -> bool:
        """Return whether the rows are laid out for the vectorized path."""
        return self.tiles is not None


class _TileParameters(NamedTuple):
    """These are the parameters that the rows of a tile share.

    `expected` is the share of the parent split's amount that the curve gives this split. `named`
    holds the fields of `Scatter` before `by_depth`.
    """

    logit: Array
    narrow: Array
    expected: Array
    named: Array


class _RowParameters(NamedTuple):
    """These are each row's parameters.

    `narrow` and `wide` are the components' log concentrations. Only bars have `others`, which is
    the effective number of trades in the split beyond the first.
    """

    logit: Array
    narrow: Array
    wide: Array
    wide_logit: Array
    others: Array | None


def mean_logits(
    log_curves: Float[Array, "channels stocks cells"], table: SplitTable
) -> Float[Array, "channels stocks splits"]:
    """Return the logit of the share that each stock's curve puts on the left of each split.

    The extra lots' logits are relative to the trades' logits.
    """
    logs = log_curves.at[1:].add(log_curves[:1])
    heights = jnp.exp(
        (logs - lax.stop_gradient(logs.max(-1, keepdims=True))).clip(min=MIN_LOG_HEIGHT)
    )
    logits = simd_log((heights @ table.left) / (heights @ table.right))
    return logits.at[1:].add(-logits[:1])


def log_likelihood(
    logits: Float[Array, "channels stocks splits"],
    scatter: Float[Array, "channels stocks parameters"],
    table: SplitTable,
    rows: Rows,
    is_binned: bool,
) -> Float[Array, ""]:
    """Return the log likelihood of all the days, without the terms that depend on no parameter."""
    tiles = _by_tile(logits, scatter, table, rows)
    batches = max(len(rows.left) // (1 if table.is_vectorized else BLOCKS_A_BATCH), 1)
    tiles, rows = jax.tree.map(lambda x: x.reshape(batches, -1, *x.shape[1:]), (tiles, rows))
    return _summed(_of_binned_batch if is_binned else _of_batch, tiles, rows)


def day_log_likelihoods(
    logits: Float[Array, "channels stocks splits"],
    scatter: Float[Array, "channels stocks parameters"],
    table: SplitTable,
    rows: Rows,
    is_binned: bool,
    days: DayIndex,
) -> Float[Array, " days"]:
    """Return each day's log likelihood, including the terms that depend on no parameter."""
    blocks = _by_row(_by_tile(logits, scatter, table, rows), rows, is_binned), rows
    by_row = lax.map(lambda block: _of_block(*block), blocks).ravel()
    return days.constant + by_row.at[days.row].get(mode="fill", fill_value=0).sum(1)


def _by_tile(logits: Array, scatter: Array, table: SplitTable, rows: Rows) -> _TileParameters:
    def gather(x: Array, index: Array) -> Array:
        return x.at[index].get(mode="promise_in_bounds")

    expected = jax.nn.sigmoid(table.side * take(logits, table.parent, -1))
    own, named = (logits, scatter @ table.design, expected), scatter[..., :N_NAMED]
    if table.is_vectorized:
        named = jnp.broadcast_to(named[..., None, :], (*logits.shape, N_NAMED))
        columns = jnp.concatenate([jnp.stack(own, -1), named], -1).reshape(logits.size, -1)
        found = _gather_for_tiles(columns, rows.split, table.tiles)
        return _TileParameters(found[..., 0], found[..., 1], found[..., 2], found[..., 3:])
    named = gather(named.reshape(-1, N_NAMED), rows.split // logits.shape[-1])
    return _TileParameters._make([*(gather(x.ravel(), rows.split) for x in own), named])


@jax.custom_vjp
def _gather_for_tiles(columns: Array, split: Array, tiles: Any) -> Array:
    """Return each tile's row of `columns`. Its gradient is summed in the order of `tiles`."""
    return columns.at[split].get(mode="promise_in_bounds")


def _gather_backward(tiles: Array, slopes: Array) -> tuple[Array, None, None]:
    by_tile = slopes.reshape(-1, slopes.shape[-1])
    return by_tile.at[tiles].get(mode="fill", fill_value=0).sum(1), None, None


_gather_for_tiles.defvjp(lambda *given: (_gather_for_tiles(*given), given[2]), _gather_backward)


def _by_row(tiles: _TileParameters, rows: Rows, is_binned: bool) -> _RowParameters:
    own, shortfall = Scatter.of(tiles.named), tiles.expected * rows.inverse_share
    logit = tiles.logit + own.trend * rows.lean * (1 - _clip(shortfall, 0, MAX_SHORTFALL))
    narrow, others = tiles.narrow + own.by_amount * rows.by_amount, None
    if is_binned:
        others = rows.whole / (jnp.exp(-own.log_trades) + rows.whole * jnp.exp(-own.log_max_trades))
    else:
        logit, narrow = logit + rows.offset, narrow + own.by_size * rows.by_size
    found = _RowParameters(logit, narrow, narrow - own.log_widening, own.wide_logit, others)
    return jax.tree.map(lambda x: jnp.broadcast_to(x, rows.left.shape), found)


def _of_batch(tiles: _TileParameters, rows: Rows, is_binned: bool = False) -> Float[Array, ""]:
    return _summed(_weighted, _by_row(tiles, rows, is_binned), rows)


_of_binned_batch = partial(_of_batch, is_binned=True)


def _weighted(own: _RowParameters, rows: Rows) -> Float[Array, "lanes tiles"]:
    return _of_block(own, rows) * rows.weight


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _summed(function: Callable, parameters: Any, rows: Rows) -> Float[Array, ""]:
    """Map `function` over the arguments' first axis, and sum all its results."""
    return _summed_forward(function, parameters, rows)[0]


def _summed_forward(function: Callable, parameters: Any, rows: Rows) -> tuple[Array, Any]:
    """Return the sum and its gradient, differentiating each part while it is still in the cache.

    A block's rows are summed outside its loop, as XLA does not vectorise what it fuses into a sum.
    """

    def of_part(part: tuple[Any, Rows]) -> tuple[Array, Any]:
        values, pull_back = jax.vjp(lambda own: function(own, part[1]), part[0])
        return values, pull_back(jnp.ones_like(values))[0]

    values, slopes = lax.map(of_part, (parameters, rows))
    return (values.sum(1) if values.ndim > 1 else values).sum(dtype=float), slopes


def _summed_backward(_: Callable, slopes: Any, scale: Array) -> tuple[Any, None]:
    return jax.tree.map(lambda x: scale.astype(x.dtype) * x, slopes), None


_summed.defvjp(_summed_forward, _summed_backward)


def _of_block(own: _RowParameters, rows: Rows) -> Float[Array, "lanes tiles"]:
    concentrations = [jnp.exp(_clip(x, *LOG_CONCENTRATIONS)) for x in (own.narrow, own.wide)]
    logit = _clip(own.logit, -MAX_LOGIT, MAX_LOGIT)
    if own.others is None:
        narrow, wide = _of_counts(logit, concentrations, rows)
    else:
        narrow, wide = _of_volumes(logit, concentrations, own.others, rows)
    return (
        narrow + series_softplus(own.wide_logit + wide - narrow) - series_softplus(own.wide_logit)
    )


def _clip(x: Array, low: float, high: float) -> Array:
    """Clip as `jnp.clip` does, but with a simpler derivative."""
    return jnp.where(x < low, low, jnp.where(x > high, high, x))


def _of_counts(logit: Array, concentrations: list[Array], rows: Rows) -> list[Array]:
    """Return the beta-binomial log likelihood of the counts, for each concentration."""
    odds = jnp.exp(logit)
    q = 1 / (1 + odds)
    return [log_beta_binomial(c * odds * q, c * q, *rows[:3]) for c in concentrations]


def _of_volumes(
    logit: Array, concentrations: list[Array], others: Array, rows: Rows
) -> list[Array]:
    """Return the beta log density of the shares for each concentration, with atoms at 0 and 1."""
    log_p, log_q = -series_softplus(-logit), -series_softplus(logit)
    others = _clip(others, math.exp(-MAX_LOGIT), math.inf)
    p, q = (-jnp.exp(x) * jnp.expm1(others * x) for x in (log_p, log_q))
    is_shared = (rows.left > 0) & (rows.right > 0)
    one_sided = (1 + others) * jnp.where(rows.left > 0, log_p, log_q)
    sides = [jnp.where(is_shared, x, 0.5) for x in (rows.left, rows.right)]
    shared = [
        log_beta_density(c * (p / (p + q)), c * (q / (p + q)), *sides) for c in concentrations
    ]
    return [jnp.where(is_shared, simd_log(p + q) + x, one_sided) for x in shared]
