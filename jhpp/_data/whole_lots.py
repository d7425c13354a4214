"""Both models need sizes in whole lots, so this module rounds sizes that hold fractions of a lot.

No trade is lost. A trade under one lot counts as one lot, and the trades after it make up the
difference, so a day's running total stays within a few lots of the true total. Where trades are
mostly smaller than a lot, the models count in tenths of a lot, or hundredths, and so on.
"""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Int, Real

from jhpp._data.events import Events, rearranged
from jhpp._data.lots import Lot
from jhpp._data.tree import days_by_group

_LEAST_MEAN_SIZE = 2
"""A stock whose sizes are rounded has a mean size of at least this many of the models' lots."""


def lot_divisor(events: Events) -> int:
    """Return how many of the models' lots make one of the user's lots. It is a power of ten."""
    if not _has_fractions(events):
        return 1
    least = 1.0 * _LEAST_MEAN_SIZE
    for days in days_by_group(events.groups).values():
        sizes = np.concatenate([np.asarray(events.sizes[day]) for day in days])
        if (sizes % 1).any():
            # Sizes are capped, so that a few block trades cannot hide that the others are small.
            least = min(least, sizes.clip(max=np.quantile(sizes, 0.9)).mean())
    return 10 ** int(np.ceil(np.log10(_LEAST_MEAN_SIZE / least)))


def in_whole_lots(events: Events, divisor: int) -> Events:
    """Return the events with sizes in whole lots. The result's `unrounded` holds the originals."""
    if events.unrounded is not None or not (divisor > 1 or _has_fractions(events)):
        return events
    sizes = tuple(_rounded(np.asarray(day) * divisor) for day in events.sizes)
    lot: Lot | None = events.lot
    if lot is not None and divisor > 1:
        lot = (
            {x: y / divisor for x, y in lot.items()} if isinstance(lot, Mapping) else lot / divisor
        )
    return rearranged(events, sizes=sizes, lot=lot, unrounded=events)


def exact(events: Events) -> Events:
    """Undo `in_whole_lots`."""
    return events if events.unrounded is None else events.unrounded


def _has_fractions(events: Events) -> bool:
    return any(day is not None and day.dtype.kind == "f" for day in events.sizes)


def _rounded(sizes: Real[np.ndarray, " trades"]) -> Int[np.ndarray, " trades"]:
    # This is the rounded running total of the lots that trades have beyond their first.
    extra = np.floor(np.cumsum(sizes - 1.0) + 0.5)
    extra = np.maximum.accumulate(extra).clip(0, max(extra[-1], 0)) if len(extra) else extra
    whole = 1 + np.diff(extra, prepend=0).astype(np.int64)
    whole.flags.writeable = False
    return whole
