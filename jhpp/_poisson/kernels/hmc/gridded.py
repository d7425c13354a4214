"""This module spreads the active dishes' trades on the grid, and gathers those that stay off it."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jhpp._jaxext.vectorizing import is_vectorized
from jhpp._poisson.kernels.grid import SIZE_ORDER, TIME_ORDER, Grid
from jhpp._poisson.kernels.tiles import PickedTrades, TiledTrades

_UNIT_OF_A_DAY = 2.0**-29
"""The fixed-point unit is this fraction of a day's number of trades.

An int32 at one point of the grid can then hold four times that number.
"""


class GriddedData(NamedTuple):
    """This holds the features that `Coefficients` multiply, and each point's count of trades.

    Attributes:
        times: The features of each column, which are 1, log t and log(1 − t).
        rows: The features of each row, which are 1, q − 1 and the knots' interpolation weights.
        counts: The interpolation weights of each day's trades, summed at each point of the grid.
        off_grid: The time and size features of each off-grid trade. A day's first two entries are
            both its owner, the trade that holds its smallest slice. The first adds the owner's
            special term, and the second removes the term that it would have as an ordinary trade.
        off_grid_counts: The count of each off-grid entry. It is 1 for a trade, −1 for the entry
            that removes the owner's ordinary term, and 0 for padding.
    """

    times: Float[Array, "times 3"]
    rows: Float[Array, "rows features"]
    counts: Float[Array, "rows days times"]
    off_grid: Float[Array, "days loose 3+features"]
    off_grid_counts: Float[Array, "days loose"]


def grid_trades(
    trades: TiledTrades,
    grid: Grid,
    is_active: Bool[Array, "blocks tiles width"],
    owners: PickedTrades,
) -> GriddedData:
    """Spread the active trades on the grid. `owners` are the trades with the smallest slices."""
    picked = zip(owners, owners, trades.pick(grid.loose, is_active), strict=True)
    log_t, log_1mt, size, live = map(jnp.hstack, picked)
    one, rows = jnp.ones(live.shape), grid.to_rows.shape[1]
    off_grid = jnp.dstack([one, log_t, log_1mt, one, trades.sizes[size], grid.to_knots[size]])
    features = (
        jnp.column_stack([jnp.ones(len(grid.log_t)), grid.log_t, grid.log_1mt]),
        jnp.column_stack([jnp.ones(rows), grid.knots[:rows], jnp.eye(rows, len(grid.knots))]),
        _spread(trades, grid, is_active).swapaxes(0, 1),
        off_grid,
        live * jnp.where(jnp.arange(live.shape[1]) == 1, -1, 1),
    )
    return GriddedData._make(x.astype(jnp.float32) for x in features)


def _lagrange(x: Float[Array, "*shape"]) -> Float[Array, "*shape order"]:
    """Return the Lagrange weights that interpolate at `x` from 0, 1, ..., `TIME_ORDER` − 1."""
    knots = range(TIME_ORDER)
    return jnp.stack([math.prod((x - j) / (i - j) for j in knots if j != i) for i in knots], -1)


def _spread(
    trades: TiledTrades, grid: Grid, is_active: Bool[Array, "blocks tiles width"]
) -> Float[Array, "days rows times"]:
    """Return the grid's counts, to which each active trade adds a patch of weights that sum to 1.

    The vectorized path adds the weights in fixed point, so that their order cannot change the sum.
    """
    days, rows, times = len(trades.day_counts), grid.to_rows.shape[1], len(grid.log_t)
    window = min(SIZE_ORDER, rows)
    first_rows = jnp.minimum((grid.to_rows != 0).argmax(1), rows - window)
    size_weights = jnp.take_along_axis(grid.to_rows, first_rows[:, None] + jnp.arange(window), 1)
    patches = lax.ScatterDimensionNumbers((2, 3), (), (0, 1))

    def add(block: Array, counts: Array) -> Array:
        column, size = grid.column[block].astype(float), trades.size[block]
        first = jnp.clip(jnp.ceil(column) - TIME_ORDER // 2, 0, times - TIME_ORDER)
        weights = _lagrange(column - first) * (is_active[block] & (column >= 0))[..., None]
        row = (trades.day[block] * rows + first_rows[size])[:, None]
        corners = jnp.stack(jnp.broadcast_arrays(row, first), -1).astype(jnp.int32)
        shares = size_weights[size][:, None, :, None] * weights[:, :, None]
        if is_vectorized():
            shares = jnp.rint(shares / unit[trades.day[block], None]).astype(jnp.int32)
        return lax.scatter_add(counts, corners, shares, patches, mode="promise_in_bounds")

    unit = jnp.maximum(trades.day_counts, 1)[:, None, None] * _UNIT_OF_A_DAY
    start = jnp.zeros((days * rows, times), jnp.int32 if is_vectorized() else float)
    counts = trades.over_blocks(add, start).reshape(days, rows, times)
    return counts * unit if is_vectorized() else counts
