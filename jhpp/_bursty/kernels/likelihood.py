"""The days' log likelihood on padded arrays: the fast form of `model/days.py`.

A *row* is one split of one day, or of several days on which it came out alike. A *tile* is a few
rows of one channel, stock and split, which share their parameters. A *block* is a cache's worth of
tiles, or on the vectorized path as many as the memory budget allows. The cost follows the rows, and
not the trades.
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
"""From twice this many blocks on, they are a multiple of it, and are taken a batch at a time."""


class Rows(NamedTuple):
    """Tiles run along the last axis, which is the one that is split over devices.

    Attributes:
        left, right: The two sides' shares.
        whole: What is being split. For bars, it is relative to a usual day's volume.
        offset: For extra lots, the logit of the trades' split. Bars have none, nor `by_size`.
        by_amount, by_size: What the `Scatter` of those names multiply.
        lean, inverse_share: The `trend_covariates`.
        weight: How many days the row stands for. It is 0 for padding.
        split: Each tile's place in an array over (channel, stock, split).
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
    """Which rows make up each day's log likelihood.

    Attributes:
        row: For each split of each day, its flat place in the rows. Padding is past their end.
        constant: Each day's terms that depend on no parameter.
    """

    row: Int[Any, "days entries"]
    constant: Float[Any, " days"]


class SplitTable(NamedTuple):
    """The splits of every layout, end to end. `design` maps a `Scatter` to a log concentration.

    The others are those of `Splits`, with `left` and `right` times the cells' widths. Only the
    vectorized path has `tiles`. For each place in an array over (channel, stock, split), it lists
    the flat indices of the tiles that read it. Padding is past their end.
    """

    left: Float[Any, "cells splits"]
    right: Float[Any, "cells splits"]
    design: Float[Any, "parameters splits"]
    parent: Int[Any, " splits"]
    side: Float[Any, " splits"]
    tiles: Int[Any, "places most"] | None = None

    @property
    def is_vectorized(self) -> bool:
        """Whether the rows are laid out for the vectorized path."""
        return self.tiles is not None


class _TileParameters(NamedTuple):
    """`expected` is the curve's share of the parent split. `named` is the start of a `Scatter`."""

    logit: Array
    narrow: Array
    expected: Array
    named: Array


class _RowParameters(NamedTuple):
    """The log concentrations are `narrow` and `wide`. Only bars have `others`."""

    logit: Array
    narrow: Array
    wide: Array
    wide_logit: Array
    others: Array | None


def mean_logits(
    log_curves: Float[Array, "channels stocks cells"], table: SplitTable
) -> Float[Array, "channels stocks splits"]:
    """The stocks' own splits. Those of the extra lots are relative to those of the trades."""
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
    """Of all the days, less terms that depend on no parameter."""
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
    """The same for each day, with those terms."""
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
    """The sum of all that the function gives, along the arguments' first axis."""
    return _summed_forward(function, parameters, rows)[0]


def _summed_forward(function: Callable, parameters: Any, rows: Rows) -> tuple[Array, Any]:
    """Each part's slopes are taken while it is in the cache.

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
    """`jnp.clip`, with a simpler slope."""
    return jnp.where(x < low, low, jnp.where(x > high, high, x))


def _of_counts(logit: Array, concentrations: list[Array], rows: Rows) -> list[Array]:
    """Beta-binomials."""
    odds = jnp.exp(logit)
    q = 1 / (1 + odds)
    return [log_beta_binomial(c * odds * q, c * q, *rows[:3]) for c in concentrations]


def _of_volumes(
    logit: Array, concentrations: list[Array], others: Array, rows: Rows
) -> list[Array]:
    """Betas, with atoms where a side is empty."""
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
