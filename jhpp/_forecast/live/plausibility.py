"""Signs that one stock's volumes of a day are not what they are taken for.

A night's file and a live feed are both checked by these. Each gives a reason, or None.
"""

import math

import numpy as np
from jaxtyping import Float

Volumes = Float[np.ndarray, " bars"]

FAR_OFF = 25.0
"""Real news seldom moves a day's volume by this factor, and another unit does by 100 or more."""
ALL_AT_ONCE, LEAST_STOCKS = 7.0, 3
"""A whole market, of at least this many stocks, never moves by this factor in a day."""
COPIED = "its volumes are those of an earlier day"
_LEAST_BARS_TO_COPY = 5


def running_totals(volume: Volumes, odds: float) -> str | None:
    """`odds` is how unlikely it must be that the volumes are in rising order by chance."""
    steps = np.diff(volume[volume > 0])
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if rises > 20 * falls and math.lgamma(rises + 2) > math.log(odds):
        return "its volumes only ever rise, as running totals do"
    return None


def other_unit(ratio: float, limit: float) -> str | None:
    """`ratio` is the volume over what is usual for the same hours."""
    if 1 / limit < ratio < limit:
        return None
    return f"its volume is {ratio:.3g} times the usual, as in another unit or after a large split"


def copied(volume: Volumes, earlier: Float[np.ndarray, "days bars"]) -> str | None:
    """A day that is the same in every bar is no copy, but a steady stream."""
    is_varied = len(np.unique(volume[volume > 0])) >= _LEAST_BARS_TO_COPY
    if is_varied and (earlier == volume).all(1).any():
        return COPIED
    return None
