"""A mesh of times and sizes, which stands in for the trades along a trajectory.

A day's log density is smooth, so its sum over the trades is nearly a weighted sum over the mesh,
with the weights of polynomial interpolation. Large sizes are too few to repay a row of the mesh,
so each day's largest trades stay loose. The mesh only steers: moves are accepted on the trades.
"""

from dataclasses import dataclass, field

import jax
from jaxtyping import Array, Float, Int

TIME_ORDER = 6
SIZE_ORDER = 4


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Grid:
    """The mesh's columns are times. Its rows are the first of the `knots`, which are sizes q − 1.

    Attributes:
        column: Each trade's fractional column. It is negative for loose trades and padding.
        loose: The places of each day's loose trades, and then −1.
        to_rows: For each distinct size, the weights that interpolate it from the rows.
        to_knots: The same from all the knots.
        limits: The log α + β and the log rτ/(1 + τ) past which a dish is too narrow for the mesh.
        free: As in `GridResolution`.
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
