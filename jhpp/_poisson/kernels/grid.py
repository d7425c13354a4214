"""This module defines the grid of times and sizes that stands in for the trades during HMC.

A day's log density is smooth, so its sum over the trades is close to a weighted sum over the grid's
points, with weights from polynomial interpolation. Very large sizes are too rare to be worth a row
each, so each day's largest trades are kept off the grid and evaluated one by one. Only the gradient
uses the grid. A move is accepted or rejected on the trades themselves.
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
        column: Each trade's time, as a fractional column index. It is negative for off-grid trades
            and for padding.
        loose: The flat indices of each day's off-grid trades, padded with −1.
        log_t, log_1mt: log t and log(1 − t) of each column.
        knots: The sizes q − 1 from which other sizes are interpolated. The first knots are the
            grid's rows, and the later ones extend up to the sizes of the off-grid trades.
        to_rows: For each distinct size, the weights that interpolate it from the rows.
        to_knots: For each distinct size, the weights that interpolate it from all the knots.
        limits: The values of log(α + β) and of log rτ/(1 + τ) above which a dish is too narrow, in
            time or in size, for the grid to resolve.
        free: The capacity of the active set, which is the most dishes that one trajectory moves.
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
