"""Whether events come in bursts that no smooth intensity would give."""

import numpy as np
from scipy import special

from jhpp._data.events import Events

_EVENTS_A_CELL, _MAX_CELLS = 10, 390
_MIN_PAIRS = 10
"""With fewer in a day, the curve itself changes within a pair."""
_EXPECTED, _PLAINLY_MORE = 0.05, 0.2
_LEVEL = 1e-6


def share_of_uneven_pairs(events: Events) -> float | None:
    """The share of pairs of short neighbouring cells that differ, if it is plainly too large.

    Under any smooth intensity, a pair's events fall on either side with even odds, so about 5% of
    the pairs differ by two standard errors.
    """
    pairs = uneven = 0
    for times in events.times:
        if (half := min(len(times) // _EVENTS_A_CELL, _MAX_CELLS) // 2) >= _MIN_PAIRS:
            counts = np.diff(np.searchsorted(times, np.linspace(0, 1, 2 * half + 1)))
            left, right = counts.reshape(half, 2).T
            is_busy = left + right >= _EVENTS_A_CELL
            pairs += int(is_busy.sum())
            uneven += int(np.sum(is_busy & ((left - right) ** 2 > 4 * (left + right))))
    if uneven > _PLAINLY_MORE * pairs and special.bdtrc(uneven - 1, pairs, _EXPECTED) < _LEVEL:
        return uneven / pairs
    return None
