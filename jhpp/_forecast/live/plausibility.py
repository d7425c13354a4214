"""These tests spot a stock's day whose volumes are running totals, in another unit, or copied.

They check both a nightly update and a live feed. Each returns a reason, or None.
"""

import math

import numpy as np
from jaxtyping import Float

Volumes = Float[np.ndarray, " bars"]

FAR_OFF = 25.0
"""Real news seldom changes a day's volume by this factor, while a change of unit gives 100 or
more."""
ALL_AT_ONCE, LEAST_STOCKS = 7.0, 3
"""The volume of a whole market, of `LEAST_STOCKS` or more, never changes by this factor in a
day."""
COPIED = "its volumes are those of an earlier day"
_LEAST_BARS_TO_COPY = 5


def running_totals(volume: Volumes, odds: float) -> str | None:
    """Return a reason if the volumes keep rising, with more than `odds` to 1 against chance."""
    steps = np.diff(volume[volume > 0])
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if rises > 20 * falls and math.lgamma(rises + 2) > math.log(odds):
        return "its volumes only ever rise, as running totals do"
    return None


def other_unit(ratio: float, limit: float) -> str | None:
    """Return a reason if the `ratio` of the volume to the usual is off by a factor of `limit`."""
    if 1 / limit < ratio < limit:
        return None
    return f"its volume is {ratio:.3g} times the usual, as in another unit or after a large split"


def copied(volume: Volumes, earlier: Float[np.ndarray, "days bars"]) -> str | None:
    """Return a reason if the volumes equal an earlier day's, and are not just a steady flow."""
    is_varied = len(np.unique(volume[volume > 0])) >= _LEAST_BARS_TO_COPY
    if is_varied and (earlier == volume).all(1).any():
        return COPIED
    return None
