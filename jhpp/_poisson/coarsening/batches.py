"""One day's trades as the events that the sampler takes, with their block trades set aside.

Nothing here is random, and a day's events depend only on that day and on k. So every seed, every
process and every later update sees the same events. A saved fit relies on that: a change to these
rules needs a new format version.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

Sizes = Int[np.ndarray, " trades"] | None

_BATCH_CAP = 3.0
"""A batch's mean size is held to this many times the day's, once that is itself held."""

_TRADE_CAP, _SHARE_OF_DAY = 50.0, 0.01
"""A single trade is a block if it is over this many times the mean, and this share of the day."""

_LARGEST_EXTRA = 7
"""A batch's size is from 1 to 8, so that the batches of all stocks share one kernel."""

_GOLDEN_RATIO = (5**0.5 - 1) / 2


class SampledDay(NamedTuple):
    """The events that the sampler takes for one day, and the lots that it does not see.

    Attributes:
        times, sizes: Each event's time and size.
        block_times, block_lots: The time of each block, and its lots above the cap.
    """

    times: Float[np.ndarray, " events"]
    sizes: Int[np.ndarray, " events"] | None
    block_times: Float[np.ndarray, " blocks"] = np.empty(0)
    block_lots: Float[np.ndarray, " blocks"] = np.empty(0)


def batch_counts(
    trades: Int[np.ndarray, "*days"], k: Int[np.ndarray, "*days"]
) -> Int[np.ndarray, "*days"]:
    """Return how many batches a day has. A day with any trade has at least one."""
    return np.asarray(np.maximum((2 * trades + k) // (2 * k), trades > 0))


def batch_bounds(trades: int, k: int) -> Int[np.ndarray, " bounds"]:
    """Return the index of each batch's first trade, and then the number of trades.

    The batches share the trades evenly, so that no short batch is left at the close.
    """
    count = int(batch_counts(np.array(trades), np.array(min(k, trades + 1))))
    return np.arange(count + 1) * trades // max(count, 1)


def batched(times: Float[np.ndarray, " trades"], sizes: Sizes, k: int, number: int) -> SampledDay:
    """Make one event of each k consecutive trades.

    A batch takes the time of one of its trades. The day's `number` decides which, so that the days
    of a stock lean neither early nor late.

    A batch's size says how large its trades are beside the day's others. It is 1, plus its mean
    lots past the first in units of the day's mean, rounded so that the errors do not add up.
    """
    bounds = batch_bounds(len(times), k)
    first, lengths = bounds[:-1], np.diff(bounds)
    batch_times = times[first + ((0.5 + number * _GOLDEN_RATIO) % 1 * lengths).astype(int)]
    if sizes is None or not len(times):
        return SampledDay(batch_times, sizes)
    means = np.add.reduceat(sizes.astype(float), first) / lengths
    cap = _cap(means, _BATCH_CAP)
    extra = np.minimum(means, cap) - 1
    unit = max(extra.mean(), (cap - 1) / _LARGEST_EXTRA)
    rounded = np.diff(np.floor(extra.cumsum() / unit + 0.5), prepend=0).clip(max=_LARGEST_EXTRA)
    over = np.flatnonzero(means > cap)
    largest = [first[at] + sizes[first[at] : bounds[at + 1]].argmax() for at in over]
    block_lots = (means[over] - cap) * lengths[over]
    return SampledDay(batch_times, 1 + rounded.astype(np.int64), times[largest], block_lots)


def without_blocks(times: Float[np.ndarray, " trades"], sizes: Sizes) -> SampledDay:
    """Keep every trade as an event, and hold the size of each block trade to the day's cap."""
    if sizes is None or not len(times):
        return SampledDay(times, sizes)
    lots = sizes.astype(float)
    cap = np.ceil(max(_cap(lots, _TRADE_CAP), _SHARE_OF_DAY * np.median(lots) * len(lots)))
    if not (is_block := lots > cap).any():
        return SampledDay(times, sizes)
    return SampledDay(times, np.minimum(sizes, int(cap)), times[is_block], lots[is_block] - cap)


def _cap(sizes: Float[np.ndarray, " events"], multiple: float) -> float:
    """Return the size that is `multiple` times the mean of the sizes when they are held to it.

    A block does not raise this cap, however large it is.
    """
    cap, held = multiple * sizes.mean(), 0
    while (now := int(np.sum(sizes > cap))) > held:
        held, cap = now, multiple * sizes[sizes <= cap].sum() / (len(sizes) - multiple * now)
    return float(cap)
