"""A grid of times and sizes, which approximates the trades along an HMC trajectory.

A day's log density is smooth, so its sum over the trades is nearly a weighted sum over the grid,
with the weights of polynomial interpolation. Large sizes are too few to repay a row of the grid, so
each day's largest trades stay off it. Only the gradient uses the grid: moves are accepted on the
trades themselves.
"""

from dataclasses import dataclass, field

import jax
from jaxtyping import Array, Float, Int

TIME_ORDER = 6
SIZE_ORDER = 4


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Grid:
    """The grid's columns are times, and its rows are sizes.

    Attributes:
        column: Each trade's fractional column. It is negative for off-grid trades and padding.
        loose: The flat indices of each day's off-grid trades, padded with −1.
        log_t, log_1mt: log t and log(1 − t) of each column.
        knots: Sizes q − 1. The first are the rows, and the others reach up to the off-grid trades.
        to_rows: For each distinct size, the weights that interpolate it from the rows.
        to_knots: The same from all the knots.
        limits: The log(α + β) and the log rτ/(1 + τ) past which a dish is too narrow for the grid.
        free: The capacity of the active set: the most dishes that one trajectory moves.
    """

    column: Float[Array, "blocks tiles width"]
    loose: Int[Array, "days loose"]
    log_t: Float[Array, " times"]
    log_1mt: Float[Array, " times"]
    knots: Float[Array, " knots"]
    to_rows: Float[Array, "sizes rows"]
    to_knots: Float[Array, "sizes knots"]
    limits: Float[Array, "2"]
    free: int = field(metadata={"static": True})
